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

static inline void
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

static inline void
request_add(struct request *request, const struct flow_cache *cache,
            const struct dp_packet *packet, const struct netdev_flow_key *key,
            long long int now, uint32_t hash, uint32_t handle)
{
    size_t i = request->n++;

    request->hashes[i] = hash;
    request->handles[i] = handle;
    if (cache->info.wants_packets) {
        flow_cache_describe(packet, key, now, &request->packets[i]);
    }
}

/* The status is of no use here: a call that fails amounts to misses. */
static inline void
request_lookup(struct request *request, struct flow_cache *cache)
{
    rust_emc_cache_lookup(cache->microflows, request->hashes, request->packets,
                          request->n, request->handles);
    for (size_t i = 0; i < request->n; i++) {
        megaflow_record_prefetch(
            &cache->megaflows.records[request->handles[i]]);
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

/* Looks up the packets in the bitmap 'failed', whose first candidates did not
 * hold, by their second hashes.  Returns the number of hits. */
static size_t
lookup_second_round(struct flow_cache *cache, struct dp_packet **packets,
                    struct netdev_flow_key *keys, uint32_t failed,
                    const struct request *first, long long int now,
                    struct dp_netdev_flow **flows)
{
    const struct megaflow_record *records = cache->megaflows.records;
    size_t i, n_hits = 0, n_failed = count_1bits(failed);
    uint8_t positions[NETDEV_MAX_BURST];
    struct request second, takeover;
    bool take_over;

    second.n = takeover.n = 0;
    ULLONG_FOR_EACH_1 (i, failed) {
        const struct dp_netdev_flow *rival = records[first->handles[i]].flow;

        if (rival && !rival->dead) {
            keys[i].hash = flow_cache_second_hash(&keys[i]);
            positions[second.n] = i;
            request_add(&second, cache, packets[i], &keys[i], now,
                        keys[i].hash, 0);
        }
    }
    request_lookup(&second, cache);

    take_over = !(++cache->n_second_rounds % TAKEOVER_PERIOD);
    for (size_t j = 0; j < second.n; j++) {
        const struct megaflow_record *record = &records[second.handles[j]];

        i = positions[j];
        if (megaflow_record_matches(record, &keys[i],
                                    packets[i]->md.in_port.odp_port)
            && !record->flow->dead) {
            flows[i] = record->flow;
            n_hits++;
            if (take_over) {
                request_add(&takeover, cache, packets[i], &keys[i], now,
                            first->hashes[i], second.handles[j]);
            }
        } else if (second.handles[j]) {
            n_failed++;
        }
    }
    request_insert(&takeover, cache);

    count(cache, FLOW_CACHE_FAILED_VERIFICATIONS, n_failed);
    return n_hits;
}

/* Sets each of the 'n' 'flows' to the live megaflow that covers its packet, or
 * to null on a miss, and returns the number of hits.
 *
 * Each key must have its packet's miniflow and hash.  The hash is replaced by
 * the one that flow_cache_insert() needs; the packet's own is left alone. */
size_t
flow_cache_lookup(struct flow_cache *cache, struct dp_packet **packets,
                  struct netdev_flow_key *keys, size_t n, long long int now,
                  struct dp_netdev_flow **flows)
{
    const struct megaflow_record *records = cache->megaflows.records;
    struct request first;
    uint32_t failed = 0;
    size_t n_hits = 0;

    /* Each loop starts the memory accesses that the next one waits for. */
    first.n = 0;
    for (size_t i = 0; i < n; i++) {
        keys[i].hash = flow_cache_first_hash(packets[i], &keys[i]);
        request_add(&first, cache, packets[i], &keys[i], now, keys[i].hash, 0);
    }
    request_lookup(&first, cache);

    for (size_t i = 0; i < n; i++) {
        const struct megaflow_record *record = &records[first.handles[i]];

        flows[i] = NULL;
        if (OVS_UNLIKELY(!first.handles[i])) {
            continue;
        }
        if (OVS_LIKELY(megaflow_record_matches(
                           record, &keys[i],
                           packets[i]->md.in_port.odp_port))) {
            flows[i] = record->flow;
            OVS_PREFETCH(&record->flow->dead);
            OVS_PREFETCH(&record->flow->batch);
        } else {
            ULLONG_SET1(failed, i);
        }
    }

    for (size_t i = 0; i < n; i++) {
        if (OVS_UNLIKELY(!flows[i])) {
            continue;
        }
        if (OVS_LIKELY(!flows[i]->dead)) {
            OVS_PREFETCH(ovsrcu_get(struct dp_netdev_actions *,
                                    &flows[i]->actions));
            n_hits++;
        } else {
            flows[i] = NULL;
            ULLONG_SET1(failed, i);
        }
    }

    if (OVS_UNLIKELY(failed)) {
        n_hits += lookup_second_round(cache, packets, keys, failed, &first,
                                      now, flows);
    }
    count(cache, FLOW_CACHE_HITS, n_hits);
    count(cache, FLOW_CACHE_MISSES, n - n_hits);
    return n_hits;
}

/* Offers the cache the 'rules' that the classifier found for 'keys', which
 * missed in flow_cache_lookup().  Null rules are skipped.  'packets' is null
 * if an upcall has consumed them. */
void
flow_cache_insert(struct flow_cache *cache, struct dp_packet **packets,
                  const struct netdev_flow_key *const *keys, size_t n,
                  long long int now, struct dpcls_rule *const *rules)
{
    struct request request;

    request.n = 0;
    for (size_t i = 0; i < n; i++) {
        struct dp_netdev_flow *flow;
        uint32_t handle;

        if (OVS_UNLIKELY(!rules[i])) {
            continue;
        }
        flow = CONTAINER_OF(rules[i], struct dp_netdev_flow, cr);
        handle = megaflow_table_handle(&cache->megaflows, flow, keys[i]);
        if (OVS_LIKELY(handle)) {
            request_add(&request, cache, packets ? packets[i] : NULL, keys[i],
                        now, keys[i]->hash, handle);
        }
    }
    request_insert(&request, cache);
}
