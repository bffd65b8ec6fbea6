/* SPDX-License-Identifier: Apache-2.0 */

#ifndef FLOW_CACHE_MEGAFLOW_H
#define FLOW_CACHE_MEGAFLOW_H 1

/* Megaflow handles, and verifying packets against them.
 *
 * The cache proper stores an 18-bit handle for each microflow.  A handle
 * indexes a record, which holds a reference to a megaflow and a copy of its
 * match in a form that is quick to check.
 *
 * Nothing removes a handle from the cache when its megaflow dies.  A stale
 * handle leads to a vacant record, which matches nothing, or to another live
 * megaflow, which is the right answer for any packet that it matches.
 *
 *
 * Thread-safety
 * =============
 *
 * A table belongs to the thread whose cache it serves. */

#include "dpif-netdev-dpcls.h"
#include "dpif-netdev-flow.h"

/* Masked words in the first two CPU cache lines of a record, and in all three.
 * An IPv4 5-tuple takes 5, and an IPv6 one with Ethernet addresses 9. */
#define MEGAFLOW_NEAR_WORDS 5
#define MEGAFLOW_MAX_WORDS 9

struct megaflow_record {
    struct dp_netdev_flow *flow;    /* Referenced.  Null if vacant. */

    /* A miniflow leaves out absent fields, so 'offsets' holds only for packets
     * whose map equals this one, up to the last word of the mask. */
    map_t layout0;
    uint32_t layout1;
    uint32_t layout1_span;          /* The bits of unit 1 that count. */

    odp_port_t in_port;             /* The megaflow's mask omits it. */
    uint32_t next_vacant;           /* In a vacant record: a handle, or 0. */

    uint8_t n_words;
    uint8_t offsets[MEGAFLOW_MAX_WORDS];
    struct {
        uint64_t mask;
        uint64_t value;
    } words[MEGAFLOW_MAX_WORDS];    /* Zero beyond 'n_words'. */
};
BUILD_ASSERT_DECL(FLOWMAP_UNITS == 2 && FLOW_U64S <= MAP_T_BITS + 32);
BUILD_ASSERT_DECL(sizeof(struct megaflow_record) <= 192);

struct megaflow_table {
    struct megaflow_record *records;    /* Record 0 is always vacant. */
    uint32_t n_records;     /* Records ever used, vacant ones included. */
    uint32_t n_megaflows;   /* Records that are not vacant. */
    uint32_t first_vacant;  /* A handle, or 0. */
    uint32_t sweep_position;
    bool overflowed;        /* A megaflow went without a handle. */
};

int megaflow_table_init(struct megaflow_table *);
void megaflow_table_destroy(struct megaflow_table *);
uint32_t megaflow_table_add(struct megaflow_table *, struct dp_netdev_flow *,
                            const struct netdev_flow_key *);
void megaflow_table_sweep(struct megaflow_table *, uint64_t max_records);
void megaflow_table_clear(struct megaflow_table *);

bool megaflow_record_matches_slowly(const struct megaflow_record *,
                                    const struct netdev_flow_key *,
                                    odp_port_t in_port);

/* Returns the handle of 'flow', which 'key' must match, assigning one if need
 * be.  Returns 0 if there is none to be had. */
static inline uint32_t
megaflow_table_handle(struct megaflow_table *table,
                      struct dp_netdev_flow *flow,
                      const struct netdev_flow_key *key)
{
    uint32_t handle = flow->cache_handle;

    /* The handle may date from an earlier table. */
    if (OVS_LIKELY(handle < table->n_records
                   && table->records[handle].flow == flow)) {
        return handle;
    }
    return megaflow_table_add(table, flow, key);
}

static inline void
megaflow_record_prefetch(const struct megaflow_record *record)
{
    OVS_PREFETCH(record);
    OVS_PREFETCH(&record->words[MEGAFLOW_NEAR_WORDS - 1]);
}

/* Returns the bits in which 'values' differs from word 'i' of 'record'. */
static inline uint64_t
megaflow_record_diff(const struct megaflow_record *record,
                     const uint64_t *values, size_t i)
{
    return (values[record->offsets[i]] & record->words[i].mask)
           ^ record->words[i].value;
}

/* Returns true if 'record' has a megaflow that covers a packet with the given
 * 'key' and 'in_port'.  The caller must still check that it is not dead. */
static inline bool ALWAYS_INLINE
megaflow_record_matches(const struct megaflow_record *record,
                        const struct netdev_flow_key *key, odp_port_t in_port)
{
    const uint64_t *values = miniflow_get_values(&key->mf);
    const map_t *layout = key->mf.map.bits;
    uint64_t diff;

    if (OVS_UNLIKELY((layout[0] ^ record->layout0)
                     | ((layout[1] ^ record->layout1)
                        & record->layout1_span))) {
        return megaflow_record_matches_slowly(record, key, in_port);
    }

    /* Spelled out because GCC does not unroll at -O2, and without branches
     * because successive packets belong to unlike megaflows. */
    BUILD_ASSERT(MEGAFLOW_NEAR_WORDS == 5 && MEGAFLOW_MAX_WORDS == 9);
    diff = (odp_to_u32(in_port) ^ odp_to_u32(record->in_port))
           | megaflow_record_diff(record, values, 0)
           | megaflow_record_diff(record, values, 1)
           | megaflow_record_diff(record, values, 2)
           | megaflow_record_diff(record, values, 3)
           | megaflow_record_diff(record, values, 4);
    if (record->n_words > MEGAFLOW_NEAR_WORDS) {
        diff |= megaflow_record_diff(record, values, 5)
                | megaflow_record_diff(record, values, 6)
                | megaflow_record_diff(record, values, 7)
                | megaflow_record_diff(record, values, 8);
    }
    return !diff;
}

#endif /* flow-cache-megaflow.h */
