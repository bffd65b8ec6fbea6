/* SPDX-License-Identifier: Apache-2.0 */

#ifndef FLOW_CACHE_PACKET_H
#define FLOW_CACHE_PACKET_H 1

/* What the cache is told about a packet: two hashes, and for the policies that
 * ask, a description. */

#include "dp-packet.h"
#include "flow-cache.h"
#include "flow.h"
#include "packets.h"
#include "rust_emc.h"

/* Returns the hash that a packet is looked up by first: its RSS hash, told
 * apart by what commonly sends one 5-tuple to several megaflows.  The library
 * mixes it, so distinct is all that it needs to be. */
static inline uint32_t ALWAYS_INLINE
flow_cache_first_hash(const struct dp_packet *packet, odp_port_t in_port,
                      ovs_be16 vlan_tci, bool fresh)
{
    const struct pkt_metadata *md = &packet->md;
    uint32_t hash = dp_packet_get_rss_hash(packet);

    hash += odp_to_u32(in_port) * 0x9e3779b1u;
    hash += (OVS_FORCE uint16_t) (vlan_tci & htons(VLAN_VID_MASK))
            * 0xc2b2ae35u;
    if (!fresh) {
        hash += md->recirc_id * 0x85ebca6bu + md->ct_state * 0x27d4eb2fu;
    }
    return hash;
}

/* Returns a hash of every field, for packets whose first hash is taken by
 * another megaflow.  It owes nothing to the NIC.
 *
 * This is NH, from UMAC (Black and others, 1999), under a random 'secret'.
 * CRC and MurmurHash both have inputs that collide whatever their basis is. */
static inline uint32_t
flow_cache_second_hash(const struct netdev_flow_key *key,
                       const uint64_t secret[FLOW_U64S])
{
    const uint64_t *values = miniflow_get_values(&key->mf);
    const size_t n = miniflow_n_values(&key->mf);
    uint64_t sum = 0;

    for (size_t i = 0; i < n; i++) {
        uint32_t low = values[i] + secret[i];
        uint32_t high = (values[i] >> 32) + (secret[i] >> 32);

        sum += (uint64_t) low * high;
    }
    return sum * (secret[FLOW_U64S - 1] | 1) >> 32;
}

/* 'packet' must have its offsets set.  The rest is as in struct flow. */
static inline void
flow_cache_describe(const struct dp_packet *packet, ovs_be16 dl_type,
                    uint8_t nw_proto, ovs_be16 tp_src, ovs_be16 tp_dst,
                    ovs_be16 tcp_flags, struct rust_emc_packet *info)
{
    *info = (struct rust_emc_packet) { .length = dp_packet_size(packet) };

    /* Only a valid IP header has a transport header after it. */
    if (!dp_packet_l4(packet)) {
        return;
    } else if (dl_type == htons(ETH_TYPE_IP)) {
        const struct ip_header *ip = dp_packet_l3(packet);
        struct in6_addr src, dst;

        src = in6_addr_mapped_ipv4(get_16aligned_be32(&ip->ip_src));
        dst = in6_addr_mapped_ipv4(get_16aligned_be32(&ip->ip_dst));
        memcpy(info->src_addr, &src, sizeof info->src_addr);
        memcpy(info->dst_addr, &dst, sizeof info->dst_addr);
        info->fragment = ntohs(ip->ip_frag_off);
    } else {
        const struct ovs_16aligned_ip6_hdr *ip = dp_packet_l3(packet);

        memcpy(info->src_addr, &ip->ip6_src, sizeof info->src_addr);
        memcpy(info->dst_addr, &ip->ip6_dst, sizeof info->dst_addr);
    }

    info->protocol = nw_proto;
    if (nw_proto == IPPROTO_TCP || nw_proto == IPPROTO_UDP) {
        info->src_port = ntohs(tp_src);
        info->dst_port = ntohs(tp_dst);
        info->tcp_flags = ntohs(tcp_flags);
    }
}

static inline void
flow_cache_describe_parsed(const struct dp_packet *packet,
                           const struct miniflow *mf,
                           struct rust_emc_packet *info)
{
    flow_cache_describe(packet, MINIFLOW_GET_BE16(mf, dl_type),
                        MINIFLOW_GET_U8(mf, nw_proto),
                        MINIFLOW_GET_BE16(mf, tp_src),
                        MINIFLOW_GET_BE16(mf, tp_dst),
                        MINIFLOW_GET_BE16(mf, tcp_flags), info);
}

/* Those that have not been 'parsed' must have raw keys. */
static inline void
flow_cache_describe_batch(struct flow_cache_batch *batch, uint32_t parsed)
{
    for (size_t i = 0; i < batch->n; i++) {
        struct rust_emc_packet *info = &batch->descriptions[i];
        const union raw_key *raw = &batch->raw[i];

        if (OVS_UNLIKELY(ULLONG_GET(parsed, i))) {
            flow_cache_describe_parsed(batch->packets[i], &batch->keys[i].mf,
                                       info);
        } else {
            flow_cache_describe(batch->packets[i],
                                raw->layout & RAW_IPV4 ? htons(ETH_TYPE_IP)
                                                       : htons(ETH_TYPE_IPV6),
                                raw->nw_proto, raw->tp_src, raw->tp_dst,
                                raw->tcp_flags, info);
        }
        info->time_us = batch->now;
    }
}

#endif /* flow-cache-packet.h */
