/* SPDX-License-Identifier: Apache-2.0 */

#ifndef FLOW_CACHE_PRIVATE_H
#define FLOW_CACHE_PRIVATE_H 1

/* What the shim's own files share, and the datapath need not see. */

#include "flow-cache.h"

#include "flow-cache-megaflow.h"
#include "ovs-atomic.h"
#include "rust_emc.h"

/* The name of Open vSwitch's own EMC and SMC in a cache spec. */
#define FLOW_CACHE_STOCK "stock"

enum flow_cache_stat {
    /* Gauges. */
    FLOW_CACHE_BYTES,
    FLOW_CACHE_OCCUPANCY,
    FLOW_CACHE_MEGAFLOWS,

    /* Counters, which "pmd-stats-clear" resets. */
    FLOW_CACHE_HITS,
    FLOW_CACHE_MISSES,
    FLOW_CACHE_FAILED_VERIFICATIONS,
    FLOW_CACHE_INSERTS,
    FLOW_CACHE_EVICTIONS,

    FLOW_CACHE_N_STATS
};

struct flow_cache {
    /* Constant. */
    char *spec;
    struct rust_emc_cache_info info;

    /* For the owning thread only. */
    struct rust_emc_cache *microflows;
    struct megaflow_table megaflows;
    uint32_t n_second_rounds;
    long long int last_sweep;   /* In microseconds. */

    /* Written by the owning thread, read by the main thread. */
    atomic_uint64_t stats[FLOW_CACHE_N_STATS];

    /* For the main thread only: 'stats' when they were last cleared. */
    uint64_t zero[FLOW_CACHE_N_STATS];
};

void flow_cache_publish_stats(struct flow_cache *);

static inline char *
rust_emc_str_clone(struct rust_emc_str str)
{
    return xmemdup0(str.data, str.len);
}

#endif /* flow-cache-private.h */
