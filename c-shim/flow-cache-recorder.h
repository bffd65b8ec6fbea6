/* SPDX-License-Identifier: Apache-2.0 */

#ifndef FLOW_CACHE_RECORDER_H
#define FLOW_CACHE_RECORDER_H 1

/* Recording the packets that reach the flow cache, stock or not.
 *
 * All threads add to one buffer of a fixed size, without a lock.  A thread of
 * the recording's own waits until that is full, and writes it to a file. */

#include <stdbool.h>

#include "openvswitch/types.h"
#include "ovs-rcu.h"

struct dp_packet_batch;
struct ds;
struct flow_cache_recorder;
struct json;

/* Null unless packets are being recorded. */
struct flow_cache_recorder_ref {
    OVSRCU_TYPE(struct flow_cache_recorder *) active;
};
extern struct flow_cache_recorder_ref flow_cache_recorder_ref;

/* For the packet path. */
static inline struct flow_cache_recorder *
flow_cache_recorder_get(void)
{
    return ovsrcu_get(struct flow_cache_recorder *,
                      &flow_cache_recorder_ref.active);
}

void flow_cache_record(struct flow_cache_recorder *,
                       const struct dp_packet_batch *, bool md_is_valid,
                       odp_port_t port_no, unsigned int core_id,
                       long long int now);

/* For the main thread. */
void flow_cache_recorder_unixctl_init(void);
void flow_cache_recorder_show(struct json *, struct ds *);

#endif /* flow-cache-recorder.h */
