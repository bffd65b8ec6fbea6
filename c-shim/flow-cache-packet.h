/* SPDX-License-Identifier: Apache-2.0 */

#ifndef FLOW_CACHE_PACKET_H
#define FLOW_CACHE_PACKET_H 1

/* What the cache is told about a packet: two hashes, and for the policies that
 * ask, a description. */

#include "dp-packet.h"
#include "dpif-netdev-dpcls.h"
#include "flow.h"
#include "packets.h"
#include "rust_emc.h"

/* Returns the hash that a packet is looked up by first: its RSS hash, told
 * apart by what commonly sends one 5-tuple to several megaflows.  The library
 * mixes it, so distinct is all that it needs to be.
 *
 * A packet without an RSS hash gets the one that the stock caches give it. */
static inline uint32_t
flow_cache_first_hash(struct dp_packet *packet,
                      const struct netdev_flow_key *key)
{
    const struct pkt_metadata *md = &packet->md;
    uint32_t hash = dpif_netdev_packet_get_rss_hash_orig_pkt(packet, &key->mf);

    hash += odp_to_u32(md->in_port.odp_port) * 0x9e3779b1;
    if (md->recirc_id) {
        hash += md->recirc_id * 0x85ebca6b + md->ct_state * 0x27d4eb2f;
    }
    if (MINIFLOW_IN_MAP(&key->mf, FLOW_U64_OFFSET(vlans))) {
        hash += miniflow_get_vid(&key->mf, 0) * 0xc2b2ae35;
    }
    return hash;
}

/* Returns a hash of every field, for packets whose first hash is taken by
 * another megaflow.  It owes nothing to the NIC. */
static inline uint32_t
flow_cache_second_hash(const struct netdev_flow_key *key)
{
    return hash_words64(miniflow_get_values(&key->mf),
                        miniflow_n_values(&key->mf), 0);
}

static inline void
flow_cache_copy_ipv6(uint8_t dst[16], const struct miniflow *mf, size_t index)
{
    if (MINIFLOW_IN_MAP(mf, index)) {
        memcpy(dst, miniflow_get__(mf, index), 16);
    }
}

static inline void
flow_cache_copy_ipv4(uint8_t dst[16], ovs_be32 address)
{
    struct in6_addr mapped = in6_addr_mapped_ipv4(address);

    memcpy(dst, &mapped, 16);
}

/* 'packet' is null if an upcall has consumed it. */
static inline void
flow_cache_describe(const struct dp_packet *packet,
                    const struct netdev_flow_key *key, long long int now,
                    struct rust_emc_packet *info)
{
    const struct miniflow *mf = &key->mf;
    ovs_be16 dl_type = MINIFLOW_GET_BE16(mf, dl_type);

    *info = (struct rust_emc_packet) {
        .time_us = now,
        .length = packet ? dp_packet_size(packet) : 0,
    };

    if (dl_type == htons(ETH_TYPE_IP)) {
        flow_cache_copy_ipv4(info->src_addr, MINIFLOW_GET_BE32(mf, nw_src));
        flow_cache_copy_ipv4(info->dst_addr, MINIFLOW_GET_BE32(mf, nw_dst));
        if (packet && dp_packet_l4(packet)) {
            const struct ip_header *ip = dp_packet_l3(packet);

            info->fragment = ntohs(ip->ip_frag_off);
        }
    } else if (dl_type == htons(ETH_TYPE_IPV6)) {
        flow_cache_copy_ipv6(info->src_addr, mf, FLOW_U64_OFFSET(ipv6_src));
        flow_cache_copy_ipv6(info->dst_addr, mf, FLOW_U64_OFFSET(ipv6_dst));
    } else {
        return;
    }

    info->protocol = MINIFLOW_GET_U8(mf, nw_proto);
    if (info->protocol == IPPROTO_TCP || info->protocol == IPPROTO_UDP) {
        info->src_port = ntohs(MINIFLOW_GET_BE16(mf, tp_src));
        info->dst_port = ntohs(MINIFLOW_GET_BE16(mf, tp_dst));
        info->tcp_flags = miniflow_get_tcp_flags(mf);
    }
}

#endif /* flow-cache-packet.h */
