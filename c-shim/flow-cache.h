/* SPDX-License-Identifier: Apache-2.0 */

#ifndef FLOW_CACHE_H
#define FLOW_CACHE_H 1

/* rust-emc's flow caches in the userspace datapath.
 *
 * A datapath has a 'flow_cache_setting', from "other_config:flow-cache".  Each
 * of its threads has a 'flow_cache_slot', which follows the setting and holds
 * a 'flow_cache' unless the setting is "stock".  All-zero-bytes initializes a
 * setting or a slot.
 *
 *
 * Thread-safety
 * =============
 *
 * A slot and its cache belong to one PMD thread, or else to whichever thread
 * holds 'non_pmd_mutex'.  The sections below say which thread may call
 * what. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "dp-packet.h"
#include "flow-cache-compat.h"
#include "flow-cache-raw.h"
#include "flow-cache-recorder.h"
#include "ovs-atomic.h"
#include "ovs-rcu.h"
#include "rust_emc.h"

struct dp_netdev_flow;
struct dp_netdev_pmd_thread;
struct flow_cache;
struct flow_cache_config;
struct flow_cache_port;
struct pmd_perf_stats;
struct unixctl_conn;

struct flow_cache_setting {
    OVSRCU_TYPE(struct flow_cache_config *) config; /* Last valid one. */
    char *text;                 /* As last seen in the database. */
};

struct flow_cache_slot {
    OVSRCU_TYPE(struct flow_cache *) cache; /* Null while stock is in use. */
    struct flow_cache *pending; /* Replaces 'cache' once it has its memory. */
    uint64_t loaded_version;    /* Of the config that was last acted on. */
    atomic_uint64_t settled_version;    /* Of the last that was finished. */
};

/* For the main thread. */
bool flow_cache_setting_update(struct flow_cache_setting *, const char *text);
void flow_cache_setting_destroy(struct flow_cache_setting *);
void flow_cache_slot_await(struct flow_cache_slot *,
                           struct flow_cache_setting *);
void flow_cache_slot_clear_stats(struct flow_cache_slot *);
void flow_cache_unixctl_init(void (*show)(struct unixctl_conn *, int argc,
                                          const char *argv[], void *aux),
                             void *aux);
void flow_cache_unixctl_show(struct unixctl_conn *,
                             struct dp_netdev_pmd_thread **, size_t n,
                             const unsigned int *core_id);

/* For the owning thread, between batches. */
void flow_cache_slot_load(struct flow_cache_slot *,
                          struct flow_cache_setting *);
void flow_cache_slot_run__(struct flow_cache_slot *, long long int now);
void flow_cache_slot_finish(struct flow_cache_slot *);
void flow_cache_slot_idle(struct flow_cache_slot *);
void flow_cache_slot_destroy(struct flow_cache_slot *);

static inline struct flow_cache *
flow_cache_slot_get(struct flow_cache_slot *slot)
{
    return ovsrcu_get(struct flow_cache *, &slot->cache);
}

/* Does a little housekeeping.  'now' is in microseconds. */
static inline void
flow_cache_slot_run(struct flow_cache_slot *slot, long long int now)
{
    if (slot->pending || flow_cache_slot_get(slot)) {
        flow_cache_slot_run__(slot, now);
    }
}

/* Packets on their way through the cache. */
struct flow_cache_batch {
    /* Input.  The packets' metadata must be valid, with one input port. */
    size_t n;
    bool fresh;                 /* It is as pkt_metadata_init() left it. */
    long long int now;          /* In microseconds. */
    struct pmd_perf_stats *clock;
    struct dp_packet *packets[NETDEV_MAX_BURST];

    /* Output. */
    struct dp_netdev_flow *flows[NETDEV_MAX_BURST];     /* For the hits. */
    union raw_key raw[NETDEV_MAX_BURST];    /* 'tcp_flags' is always set. */
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE)
        struct netdev_flow_key keys[NETDEV_MAX_BURST];  /* For the misses. */

    /* From flow_cache_lookup() for flow_cache_finish(). */
    bool cached;                    /* False if it went round the cache. */
    uint32_t contested;             /* Those that took a second round. */
    struct flow_cache_port *port;
    uint64_t start_cycles;          /* 0 unless it is being timed. */
    uint32_t hashes[NETDEV_MAX_BURST];
    struct rust_emc_packet descriptions[NETDEV_MAX_BURST];
};

typedef struct dp_netdev_flow *
flow_cache_classify_cb(const struct netdev_flow_key *, void *aux);

/* For the owning thread: the packet path.  Packets are named by bitmaps. */
BUILD_ASSERT_DECL(NETDEV_MAX_BURST <= 32);
uint32_t flow_cache_lookup(struct flow_cache *, struct flow_cache_batch *,
                           flow_cache_classify_cb *, void *aux);
void flow_cache_finish(struct flow_cache *, const struct flow_cache_batch *,
                       uint32_t missed);

#endif /* flow-cache.h */
