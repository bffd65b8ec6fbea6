/* SPDX-License-Identifier: Apache-2.0 */

#ifndef RANDOM_TRAFFIC_H
#define RANDOM_TRAFFIC_H 1

/* Random packets and megaflows for the shim's tests.  Each field is drawn from
 * so few values that packets often agree on it. */

#include "dp-packet.h"
#include "flow-cache-compat.h"

/* The choices that make a packet.  Redrawing a few gives a similar packet. */
struct packet_genes {
    uint8_t genes[80];
};

void packet_genes_randomize(struct packet_genes *);
void packet_genes_mutate(struct packet_genes *);
struct dp_packet *packet_from_genes(const struct packet_genes *);

struct test_megaflow {
    struct dp_netdev_flow *flow;
    struct netdev_flow_key *mask;
};

struct test_megaflow test_megaflow_create(const struct netdev_flow_key *);
void test_megaflow_kill(struct test_megaflow *);

#endif /* random-traffic.h */
