/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "flow-cache-megaflow.h"

#include <errno.h>
#include <sys/mman.h>

#include "rust_emc.h"

/* Address space for every handle is reserved at the start, so that records
 * never move and adding one never allocates.  Only used ones take memory. */
#define TABLE_BYTES \
    ((RUST_EMC_MAX_HANDLE + 1) * sizeof(struct megaflow_record))

/* No packet has this layout, as miniflow_extract() fills in no registers. */
#define NO_LAYOUT MAP_MAX

/* Returns 0 if successful, otherwise a positive errno value. */
int
megaflow_table_init(struct megaflow_table *table)
{
    void *records = mmap(NULL, TABLE_BYTES, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (records == MAP_FAILED) {
        return errno;
    }
#ifdef MADV_HUGEPAGE
    madvise(records, TABLE_BYTES, MADV_HUGEPAGE);
#endif

    *table = (struct megaflow_table) { .records = records, .n_records = 1 };
    table->records[0].layout0 = NO_LAYOUT;
    return 0;
}

void
megaflow_table_destroy(struct megaflow_table *table)
{
    megaflow_table_clear(table);
    munmap(table->records, TABLE_BYTES);
}

/* Copies the match of 'record->flow' into 'record', laid out for packets like
 * the one that 'key' came from.  Returns false if it does not fit. */
static bool
record_compile(struct megaflow_record *record,
               const struct netdev_flow_key *key)
{
    const struct dpcls_rule *rule = &record->flow->cr;
    const uint64_t *masks = miniflow_get_values(&rule->mask->mf);
    const uint64_t *values = miniflow_get_values(&rule->flow.mf);
    size_t index;

    FLOWMAP_FOR_EACH_INDEX (index, rule->flow.mf.map) {
        uint64_t value = *values++;
        uint64_t mask = *masks++;

        if (index >= MAP_T_BITS) {
            record->layout1_span = (UINT64_C(2) << (index - MAP_T_BITS)) - 1;
        }

        if (flowmap_is_set(&key->mf.map, index)) {
            size_t n = record->n_words++;

            if (n == MEGAFLOW_MAX_WORDS) {
                return false;
            }
            record->offsets[n] = miniflow_get__(&key->mf, index)
                                 - miniflow_get_values(&key->mf);
            record->words[n].mask = mask;
            record->words[n].value = value;
        } else if (value) {
            /* An absent word reads as zero, so 'key' does not match. */
            return false;
        }
    }

    record->layout0 = key->mf.map.bits[0];
    record->layout1 = key->mf.map.bits[1];
    return true;
}

/* The slow half of megaflow_table_handle(). */
uint32_t
megaflow_table_add(struct megaflow_table *table, struct dp_netdev_flow *flow,
                   const struct netdev_flow_key *key)
{
    uint32_t handle = table->first_vacant ? table->first_vacant
                                          : table->n_records;
    struct megaflow_record *record;

    if (handle > RUST_EMC_MAX_HANDLE) {
        table->overflowed = true;
        return 0;
    }
    if (!ovs_refcount_try_ref_rcu(&flow->ref_cnt)) {
        return 0;
    }

    record = &table->records[handle];
    if (table->first_vacant) {
        table->first_vacant = record->next_vacant;
    } else {
        table->n_records++;
    }
    table->n_megaflows++;

    *record = (struct megaflow_record) {
        .flow = flow,
        .in_port = flow->flow.in_port.odp_port,
    };
    if (!record_compile(record, key)) {
        record->layout0 = NO_LAYOUT;
    }
    flow->cache_handle = handle;
    return handle;
}

/* megaflow_record_matches() for vacant records, long masks, and packets that
 * are laid out unlike the megaflow's first. */
bool
megaflow_record_matches_slowly(const struct megaflow_record *record,
                               const struct netdev_flow_key *key,
                               odp_port_t in_port)
{
    /* A reference keeps the flow but not its mask, which goes with the
     * subtable one RCU grace period after the flow's death. */
    return record->flow
           && !record->flow->dead
           && record->in_port == in_port
           && dpcls_rule_matches_key(&record->flow->cr, key);
}

static void
release(struct megaflow_table *table, uint32_t handle)
{
    struct megaflow_record *record = &table->records[handle];

    dp_netdev_flow_unref(record->flow);
    record->flow = NULL;
    record->layout0 = NO_LAYOUT;
    record->next_vacant = table->first_vacant;
    table->first_vacant = handle;
    table->n_megaflows--;
}

/* Releases the dead megaflows among the next 'max_records' records. */
void
megaflow_table_sweep(struct megaflow_table *table, uint64_t max_records)
{
    for (uint32_t n = MIN(max_records, table->n_records); n; n--) {
        uint32_t handle = table->sweep_position;
        const struct dp_netdev_flow *flow = table->records[handle].flow;

        if (flow && flow->dead) {
            release(table, handle);
        }
        table->sweep_position = handle + 1 < table->n_records ? handle + 1 : 0;
    }
}

/* Releases all megaflows. */
void
megaflow_table_clear(struct megaflow_table *table)
{
    for (uint32_t handle = 1; handle < table->n_records; handle++) {
        if (table->records[handle].flow) {
            release(table, handle);
        }
    }
}
