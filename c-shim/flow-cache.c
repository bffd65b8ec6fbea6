/* SPDX-License-Identifier: Apache-2.0 */

/* The packet path: batched lookups and inserts.
 *
 * A packet is looked up by its first hash.  If that leads to a live megaflow
 * which does not cover the packet, the hash is "contested": the NIC's hash is
 * poor, or the packets differ in a field that it leaves out, such as the TCP
 * flags.  Those packets get a second round, by a hash of all their fields, and
 * are inserted under that one, so that they do not evict each other. */

#include <config.h>
#include "flow-cache-private.h"

#include "flow-cache-packet.h"

/* Every so many second rounds, the hits take over their first hashes.  A first
 * hash thus ends up with its busiest user, and not with a stale handle. */
#define TAKEOVER_PERIOD 32

/* The arguments of one call into the library. */
struct request {
    size_t n;
    uint32_t hashes[NETDEV_MAX_BURST];
    uint32_t handles[NETDEV_MAX_BURST];
    struct rust_emc_packet packets[NETDEV_MAX_BURST];
};

static inline void ALWAYS_INLINE
count(struct flow_cache *cache, enum flow_cache_stat stat, size_t n)
{
    uint64_t value;

    /* There is one writer, so this needs no locked instruction. */
    atomic_read_relaxed(&cache->stats[stat], &value);
    atomic_store_relaxed(&cache->stats[stat], value + n);
}

/* Copies the figures that only the owning thread can get to where the main
 * thread can read them. */
void
flow_cache_publish_stats(struct flow_cache *cache)
{
    const struct megaflow_table *table = &cache->megaflows;
    uint64_t record_bytes = (table->n_records - 1) * sizeof *table->records;
    atomic_uint64_t *out = cache->stats;
    struct rust_emc_cache_stats stats;

    if (!rust_emc_cache_get_stats(cache->microflows, &stats)) {
        atomic_store_relaxed(&out[FLOW_CACHE_OCCUPANCY], stats.occupancy);
        atomic_store_relaxed(&out[FLOW_CACHE_INSERTS], stats.inserts);
        atomic_store_relaxed(&out[FLOW_CACHE_EVICTIONS], stats.evictions);
    }
    atomic_store_relaxed(&out[FLOW_CACHE_MEGAFLOWS], table->n_megaflows);
    atomic_store_relaxed(&out[FLOW_CACHE_BYTES],
                         cache->info.bytes + record_bytes);
}

/* Adds packet 'i' of 'batch' to 'request'. */
static inline void ALWAYS_INLINE
request_add(struct request *request, const struct flow_cache *cache,
            const struct flow_cache_batch *batch, size_t i,
            uint32_t hash, uint32_t handle)
{
    size_t n = request->n++;

    request->hashes[n] = hash;
    request->handles[n] = handle;
    if (cache->info.wants_packets) {
        flow_cache_describe(batch->packets[i], &batch->keys[i], batch->now,
                            &request->packets[n]);
    }
}

/* The status is of no use here: a call that fails amounts to misses. */
static inline void ALWAYS_INLINE
request_lookup(struct request *request, struct flow_cache *cache)
{
    const struct megaflow_record *records = cache->megaflows.records;
    size_t n = request->n;

    if (n) {
        rust_emc_cache_lookup(cache->microflows, request->hashes,
                              request->packets, n, request->handles);
    }
    for (size_t i = 0; i < n; i++) {
        megaflow_record_prefetch(&records[request->handles[i]]);
    }
}

static void
request_insert(const struct request *request, struct flow_cache *cache)
{
    if (request->n) {
        rust_emc_cache_insert(cache->microflows, request->hashes,
                              request->packets, request->n, request->handles);
        flow_cache_publish_stats(cache);
    }
}

static inline bool ALWAYS_INLINE
verify(const struct megaflow_record *record,
       const struct flow_cache_batch *batch, size_t i)
{
    return megaflow_record_matches(record, &batch->keys[i],
                                   batch->packets[i]->md.in_port.odp_port);
}

/* Looks up by their second hashes the packets in 'failed', whose candidates
 * from the 'first' round did not hold.  Returns those that hit. */
static uint32_t
lookup_second_round(struct flow_cache *cache, struct flow_cache_batch *batch,
                    const struct request *first, uint32_t failed)
{
    const struct megaflow_record *records = cache->megaflows.records;
    size_t i, n = 0, n_failed = count_1bits(failed);
    uint32_t contested = 0, hits = 0;
    struct request second, takeover;
    bool take_over;

    second.n = takeover.n = 0;
    ULLONG_FOR_EACH_1 (i, failed) {
        const struct dp_netdev_flow *rival = records[first->handles[i]].flow;

        if (rival && !rival->dead) {
            batch->keys[i].hash = flow_cache_second_hash(&batch->keys[i]);
            request_add(&second, cache, batch, i, batch->keys[i].hash, 0);
            ULLONG_SET1(contested, i);
        }
    }
    request_lookup(&second, cache);

    take_over = !(++cache->n_second_rounds % TAKEOVER_PERIOD);
    ULLONG_FOR_EACH_1 (i, contested) {
        uint32_t handle = second.handles[n++];
        const struct megaflow_record *record = &records[handle];

        if (verify(record, batch, i) && !record->flow->dead) {
            batch->flows[i] = record->flow;
            ULLONG_SET1(hits, i);
            if (take_over) {
                request_add(&takeover, cache, batch, i, first->hashes[i],
                            handle);
            }
        } else if (handle) {
            n_failed++;
        }
    }
    request_insert(&takeover, cache);

    count(cache, FLOW_CACHE_FAILED_VERIFICATIONS, n_failed);
    return hits;
}

/* Fills in the output members of 'batch'.  Each flow that it finds is alive
 * and covers its packet.  Returns the packets that missed. */
uint32_t
flow_cache_lookup(struct flow_cache *cache, struct flow_cache_batch *batch)
{
    const struct megaflow_record *records = cache->megaflows.records;
    uint32_t missed = 0, failed = 0;
    const size_t n = batch->n;
    struct request first;

    /* Each loop starts the memory accesses that the next one waits for. */
    first.n = 0;
    for (size_t i = 0; i < n; i++) {
        struct netdev_flow_key *key = &batch->keys[i];

        miniflow_extract(batch->packets[i], &key->mf);
        key->hash = flow_cache_first_hash(batch->packets[i], key);
        batch->tcp_flags[i] = miniflow_get_tcp_flags(&key->mf);
        request_add(&first, cache, batch, i, key->hash, 0);
    }
    request_lookup(&first, cache);

    for (size_t i = 0; i < n; i++) {
        const struct megaflow_record *record = &records[first.handles[i]];

        if (OVS_LIKELY(first.handles[i] && verify(record, batch, i))) {
            batch->flows[i] = record->flow;
            OVS_PREFETCH(&record->flow->dead);
            OVS_PREFETCH(&record->flow->batch);
        } else {
            batch->flows[i] = NULL;
        }
    }

    for (size_t i = 0; i < n; i++) {
        struct dp_netdev_flow *flow = batch->flows[i];

        if (OVS_LIKELY(flow && !flow->dead)) {
            OVS_PREFETCH(ovsrcu_get(struct dp_netdev_actions *,
                                    &flow->actions));
        } else {
            batch->flows[i] = NULL;
            ULLONG_SET1(missed, i);
            failed |= (uint32_t) !!first.handles[i] << i;
        }
    }

    if (OVS_UNLIKELY(failed)) {
        missed &= ~lookup_second_round(cache, batch, &first, failed);
    }
    count(cache, FLOW_CACHE_HITS, n - count_1bits(missed));
    count(cache, FLOW_CACHE_MISSES, count_1bits(missed));
    return missed;
}

/* Offers the cache the flows that have been put in 'batch' for the packets
 * that 'missed'.  A flow may still be null, and so may a packet that an upcall
 * has consumed. */
void
flow_cache_insert(struct flow_cache *cache,
                  const struct flow_cache_batch *batch, uint32_t missed)
{
    struct request request;
    size_t i;

    request.n = 0;
    ULLONG_FOR_EACH_1 (i, missed) {
        const struct netdev_flow_key *key = &batch->keys[i];
        struct dp_netdev_flow *flow = batch->flows[i];
        uint32_t handle;

        handle = flow ? megaflow_table_handle(&cache->megaflows, flow, key)
                      : 0;
        if (OVS_LIKELY(handle)) {
            request_add(&request, cache, batch, i, key->hash, handle);
        }
    }
    request_insert(&request, cache);
}
