/* SPDX-License-Identifier: Apache-2.0 */

#ifndef FLOW_CACHE_INPUT_H
#define FLOW_CACHE_INPUT_H 1

/* The counterpart of dp_netdev_input__() for rust-emc's caches.
 *
 * This is a part of dpif-netdev.c, which includes it after
 * fast_path_processing(), because it needs that file's static functions. */

#include "flow-cache.h"

/* A packet that the NIC has classified. */
struct flow_cache_offloaded {
    struct dp_packet *packet;
    struct dp_netdev_flow *flow;
    size_t position;            /* Of the packet after it in the batch. */
};

/* Puts 'packets' in 'batch', except that it drops runts, and puts those that
 * the NIC has classified in 'offloaded'.  Returns the number of those. */
static inline size_t
flow_cache_receive(struct dp_netdev_pmd_thread *pmd,
                   struct dp_packet_batch *packets,
                   bool md_is_valid, odp_port_t port_no,
                   struct flow_cache_batch *batch,
                   struct flow_cache_offloaded *offloaded)
{
    const bool offload = dpif_offload_enabled() && !*recirc_depth_get();
    const size_t cnt = dp_packet_batch_size(packets);
    size_t n = 0, n_offloaded = 0;

    pmd_perf_update_counter(&pmd->perf_stats,
                            md_is_valid ? PMD_STAT_RECIRC : PMD_STAT_RECV,
                            cnt);
    for (size_t i = 0; i < cnt; i++) {
        struct dp_packet *packet = packets->packets[i];
        struct dp_netdev_flow *flow = NULL;

        if (OVS_UNLIKELY(dp_packet_size(packet) < ETH_HEADER_LEN)) {
            dp_packet_delete(packet);
            COVERAGE_INC(datapath_drop_rx_invalid_packet);
            continue;
        }

        OVS_PREFETCH(dp_packet_data(packet));
        if (!md_is_valid) {
            pkt_metadata_init(&packet->md, port_no);
        }

        if (OVS_UNLIKELY(offload) && dp_netdev_hw_flow(pmd, packet, &flow)) {
            /* The offload provider has consumed the packet. */
        } else if (flow) {
            offloaded[n_offloaded++] = (struct flow_cache_offloaded) {
                packet, flow, n
            };
        } else {
            batch->packets[n++] = packet;
        }
    }
    batch->n = n;
    dp_packet_batch_refill_init(packets);
    return n_offloaded;
}

/* Has the classifier find the flows that are missing from 'batch', and offers
 * them to 'cache'.  A packet whose flow stays null has gone to an upcall. */
static void
flow_cache_classify_misses(struct dp_netdev_pmd_thread *pmd,
                           struct flow_cache *cache,
                           struct flow_cache_batch *batch, uint32_t missed)
{
    struct dp_packet_flow_map flow_map[NETDEV_MAX_BURST];
    struct netdev_flow_key *keys[NETDEV_MAX_BURST];
    uint8_t index_map[NETDEV_MAX_BURST];
    struct dp_packet_batch packets;
    uint32_t upcalled = 0;
    size_t i, n = 0;

    dp_packet_batch_init(&packets);
    ULLONG_FOR_EACH_1 (i, missed) {
        dp_packet_batch_add(&packets, batch->packets[i]);
        flow_map[i].flow = NULL;
        keys[n] = &batch->keys[i];
        index_map[n++] = i;
    }
    fast_path_processing(pmd, &packets, keys, flow_map, index_map,
                         packets.packets[0]->md.in_port.odp_port);
    dp_packet_batch_destroy(&packets);

    ULLONG_FOR_EACH_1 (i, missed) {
        batch->flows[i] = flow_map[i].flow;
        if (OVS_UNLIKELY(!batch->flows[i])) {
            /* Let the next packet hit the flow that the upcall added. */
            batch->packets[i] = NULL;
            batch->flows[i] = dp_netdev_pmd_lookup_flow(pmd, &batch->keys[i],
                                                        NULL);
            ULLONG_SET1(upcalled, i);
        }
    }
    flow_cache_insert(cache, batch, missed);

    ULLONG_FOR_EACH_1 (i, upcalled) {
        batch->flows[i] = NULL;
    }
}

/* Not inlined, so that the stock caches do not pay for its stack frame. */
static void __attribute__((noinline))
flow_cache_input__(struct dp_netdev_pmd_thread *pmd, struct flow_cache *cache,
                   struct dp_packet_batch *packets,
                   bool md_is_valid, odp_port_t port_no)
{
    struct flow_cache_offloaded offloaded[NETDEV_MAX_BURST];
    struct packet_batch_per_flow batches[NETDEV_MAX_BURST];
    size_t n_offloaded, n_batches = 0;
    struct flow_cache_batch batch;
    uint32_t missed;

    n_offloaded = flow_cache_receive(pmd, packets, md_is_valid, port_no,
                                     &batch, offloaded);
    pmd_perf_update_counter(&pmd->perf_stats, PMD_STAT_PHWOL_HIT, n_offloaded);

    batch.now = pmd->ctx.now;
    missed = batch.n ? flow_cache_lookup(cache, &batch) : 0;
    pmd_perf_update_counter(&pmd->perf_stats, PMD_STAT_SMC_HIT,
                            batch.n - count_1bits(missed));
    if (missed) {
        flow_cache_classify_misses(pmd, cache, &batch, missed);
    }

    /* Only now, and in the order of arrival, so that no hit overtakes a miss
     * of the same flow. */
    for (size_t i = 0, j = 0; i <= batch.n; i++) {
        for (; OVS_UNLIKELY(j < n_offloaded) && offloaded[j].position == i;
             j++) {
            struct dp_packet *packet = offloaded[j].packet;

            dp_netdev_queue_batches(packet, offloaded[j].flow,
                                    parse_tcp_flags(packet, NULL, NULL, NULL),
                                    batches, &n_batches);
        }
        if (OVS_LIKELY(i < batch.n && batch.flows[i])) {
            dp_netdev_queue_batches(batch.packets[i], batch.flows[i],
                                    batch.tcp_flags[i], batches, &n_batches);
        }
    }

    /* All are detached before any runs, as a recirculation must start batches
     * of its own. */
    for (size_t i = 0; i < n_batches; i++) {
        batches[i].flow->batch = NULL;
    }
    for (size_t i = 0; i < n_batches; i++) {
        packet_batch_per_flow_execute(&batches[i], pmd);
        dp_packet_batch_destroy(&batches[i].array);
    }
}

/* Processes 'packets' like dp_netdev_input__() and returns true, if they are
 * for one of rust-emc's caches.  Otherwise just returns false. */
static inline bool
flow_cache_input(struct dp_netdev_pmd_thread *pmd,
                 struct dp_packet_batch *packets,
                 bool md_is_valid, odp_port_t port_no)
{
    struct flow_cache *cache = flow_cache_slot_get(&pmd->cache_slot);

    if (!cache || !pmd->ctx.use_cache_slot) {
        return false;
    }

    /* Simple match beats any cache.  It also counts as enabled for a port
     * that has no flows yet, but the first one should get into the cache. */
    if (!md_is_valid && dp_netdev_simple_match_enabled(pmd, port_no)
        && ccmap_find(&pmd->n_flows, odp_to_u32(port_no))) {
        return false;
    }

    flow_cache_input__(pmd, cache, packets, md_is_valid, port_no);
    return true;
}

#endif /* flow-cache-input.h */
