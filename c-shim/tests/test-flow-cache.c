/* SPDX-License-Identifier: Apache-2.0 */

/* Unit tests of the shim, run as "ovstest test-flow-cache". */

#include <config.h>
#undef NDEBUG

#include "flow-cache-megaflow.h"
#include "flow-cache-packet.h"
#include "ovs-rcu.h"
#include "random.h"
#include "tests/ovstest.h"

#define PORT u32_to_odp(1)
#define OTHER u32_to_odp(2)

static struct dp_packet *
compose(const struct flow *flow, struct netdev_flow_key *key)
{
    struct dp_packet *packet = dp_packet_new(0);

    flow_compose(packet, flow, NULL, 0, false);
    pkt_metadata_from_flow(&packet->md, flow);
    miniflow_extract(packet, &key->mf);
    return packet;
}

/* Draws each field from so few values that packets often agree on it. */
static void
random_key(struct netdev_flow_key *key)
{
    static const uint16_t types[] = { ETH_TYPE_IP, ETH_TYPE_IP, ETH_TYPE_IPV6,
                                      ETH_TYPE_IPV6, ETH_TYPE_ARP, 0x1234 };
    static const uint8_t protocols[] = { IPPROTO_UDP, IPPROTO_TCP, 47 };
    struct flow flow;

    memset(&flow, 0, sizeof flow);
    flow.in_port.odp_port = PORT;
    flow.pkt_mark = !random_range(8);
    flow.recirc_id = !random_range(8);
    flow.ct_state = random_range(8) ? 0 : CS_TRACKED;
    flow.tunnel.ip_dst = htonl(!random_range(16));
    flow.dl_dst.ea[5] = random_range(2);
    flow.dl_src.ea[5] = random_range(2);
    flow.vlans[0].tci = random_range(8) ? 0 : htons(VLAN_CFI | 1);
    flow.dl_type = htons(types[random_range(ARRAY_SIZE(types))]);
    flow.nw_src = htonl(random_range(2));
    flow.nw_dst = htonl(random_range(2));
    flow.ipv6_src.s6_addr[0] = random_range(2);
    flow.ipv6_dst.s6_addr[15] = random_range(2);
    flow.nw_proto = protocols[random_range(ARRAY_SIZE(protocols))];
    flow.tcp_flags = htons(random_range(2));
    flow.tp_src = htons(random_range(2));
    flow.tp_dst = htons(random_range(2));
    dp_packet_delete(compose(&flow, key));
}

/* Returns a megaflow that covers 'key'.  Its mask, which the caller must keep,
 * has each word with a chance of 'eighths' / 8, often only in part. */
static struct dp_netdev_flow *
create_megaflow(const struct netdev_flow_key *key, int eighths,
                struct netdev_flow_key *mask)
{
    struct dp_netdev_flow *megaflow = xzalloc(sizeof *megaflow);
    uint64_t *values = miniflow_values(&megaflow->cr.flow.mf);
    uint64_t *masks = miniflow_values(&mask->mf);
    struct flow *flow = CONST_CAST(struct flow *, &megaflow->flow);
    size_t n = 0;

    miniflow_expand(&key->mf, flow);
    flowmap_init(&mask->mf.map);
    for (size_t i = 0; i < FLOW_U64S; i++) {
        /* A word that the packet lacks is masked less often. */
        int range = flowmap_is_set(&key->mf.map, i) ? 8 : 64;

        if (random_range(range) < eighths && n < FLOW_MAX_PACKET_U64S) {
            flowmap_set(&mask->mf.map, i, 1);
            masks[n] = random_range(2) ? UINT64_MAX : random_uint64();
            values[n] = flow_u64_value(flow, i) & masks[n];
            n++;
        }
    }
    megaflow->cr.flow.mf.map = mask->mf.map;
    megaflow->cr.mask = mask;
    ovs_refcount_init(&megaflow->ref_cnt);
    return megaflow;
}

static void
kill_megaflow(struct dp_netdev_flow *megaflow)
{
    megaflow->dead = true;
    dp_netdev_flow_unref(megaflow);
}

/* A record must agree with the classifier on every packet. */
static void
test_verification(void)
{
    enum { N_KEYS = 2000, N_MEGAFLOWS = 2000 };
    struct netdev_flow_key *keys = xcalloc(N_KEYS, sizeof *keys);
    size_t n_near = 0, n_far = 0, n_long = 0;
    struct megaflow_table table;

    for (size_t i = 0; i < N_KEYS; i++) {
        random_key(&keys[i]);
    }

    ovs_assert(!megaflow_table_init(&table));
    for (size_t i = 0; i < N_MEGAFLOWS; i++) {
        const struct megaflow_record *record;
        struct dp_netdev_flow *megaflow;
        struct netdev_flow_key mask;
        size_t n_matches = 0;

        megaflow = create_megaflow(&keys[i], 1 + i % 8, &mask);
        record = &table.records[megaflow_table_handle(&table, megaflow,
                                                      &keys[i])];
        for (size_t j = 0; j < N_KEYS; j++) {
            bool matches = dpcls_rule_matches_key(&megaflow->cr, &keys[j]);

            ovs_assert(megaflow_record_matches(record, &keys[j], PORT)
                       == matches);
            ovs_assert(!megaflow_record_matches(record, &keys[j], OTHER));
            n_matches += matches;
        }
        n_near += record->n_words <= MEGAFLOW_NEAR_WORDS && n_matches > 1;
        n_far += record->n_words > MEGAFLOW_NEAR_WORDS && n_matches > 1;
        n_long += record->n_words > MEGAFLOW_MAX_WORDS;

        kill_megaflow(megaflow);
        megaflow_table_sweep(&table, UINT64_MAX);
        ovs_assert(!megaflow_record_matches(record, &keys[i], PORT));
        ovs_assert(!megaflow_record_matches(table.records, &keys[i], PORT));
    }

    /* Every kind of record came up, and they all shared one handle. */
    ovs_assert(n_near > 100 && n_far > 100 && n_long > 20);
    ovs_assert(table.n_records == 2 && !table.n_megaflows);
    megaflow_table_destroy(&table);
    free(keys);
}

static void
test_running_out_of_handles(void)
{
    struct dp_netdev_flow *first, *filler, *last;
    struct netdev_flow_key key, masks[3];
    struct megaflow_table table;

    random_key(&key);
    first = create_megaflow(&key, 4, &masks[0]);
    filler = create_megaflow(&key, 4, &masks[1]);
    last = create_megaflow(&key, 4, &masks[2]);

    ovs_assert(!megaflow_table_init(&table));
    ovs_assert(megaflow_table_handle(&table, first, &key) == 1);
    for (uint32_t handle = 2; handle <= RUST_EMC_MAX_HANDLE; handle++) {
        ovs_assert(megaflow_table_add(&table, filler, &key) == handle);
    }
    ovs_assert(megaflow_table_handle(&table, first, &key) == 1);
    ovs_assert(!table.overflowed);
    ovs_assert(!megaflow_table_handle(&table, last, &key));
    ovs_assert(table.overflowed);

    kill_megaflow(first);
    megaflow_table_sweep(&table, UINT64_MAX);
    ovs_assert(megaflow_table_handle(&table, last, &key) == 1);

    megaflow_table_destroy(&table);
    ovs_assert(ovs_refcount_read(&filler->ref_cnt) == 1);
    ovs_assert(ovs_refcount_read(&last->ref_cnt) == 1);
    kill_megaflow(filler);
    kill_megaflow(last);
}

static void
test_description(void)
{
    struct flow flow = {
        .dl_type = htons(ETH_TYPE_IP),
        .nw_src = htonl(0x0a000001),
        .nw_dst = htonl(0x0a000002),
        .ipv6_src.s6_addr = { 0x20, [15] = 3 },
        .ipv6_dst.s6_addr = { 0x20, [15] = 4 },
        .nw_proto = IPPROTO_TCP,
        .tp_src = htons(1234),
        .tp_dst = htons(80),
        .tcp_flags = htons(TCP_FIN | TCP_ACK),
    };
    struct rust_emc_packet info;
    struct netdev_flow_key key;
    struct dp_packet *packet;

    packet = compose(&flow, &key);
    ((struct ip_header *) dp_packet_l3(packet))->ip_frag_off = htons(0x4000);
    flow_cache_describe(packet, &key, 77, &info);
    dp_packet_delete(packet);
    ovs_assert(info.time_us == 77 && info.length == 54);
    ovs_assert(info.fragment == 0x4000);
    ovs_assert(!memcmp(&info.src_addr[9], "\0\xff\xff\x0a\0\0\x01", 7));
    ovs_assert(info.dst_addr[15] == 2);
    ovs_assert(info.src_port == 1234 && info.dst_port == 80);
    ovs_assert(info.protocol == IPPROTO_TCP && info.tcp_flags == 0x11);

    flow.dl_type = htons(ETH_TYPE_IPV6);
    flow.nw_proto = IPPROTO_UDP;
    dp_packet_delete(compose(&flow, &key));
    flow_cache_describe(NULL, &key, 0, &info);
    ovs_assert(!memcmp(info.src_addr, &flow.ipv6_src, sizeof info.src_addr));
    ovs_assert(!memcmp(info.dst_addr, &flow.ipv6_dst, sizeof info.dst_addr));
    ovs_assert(!info.length && !info.tcp_flags && info.dst_port == 80);
}

static void
test_flow_cache_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    random_set_seed(1);
    test_verification();
    test_running_out_of_handles();
    test_description();
    ovsrcu_exit();
}

OVSTEST_REGISTER("test-flow-cache", test_flow_cache_main);
