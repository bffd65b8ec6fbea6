/* SPDX-License-Identifier: Apache-2.0 */

#ifndef REPLAY_TRACE_H
#define REPLAY_TRACE_H 1

/* The packets that a replay port receives, as emc-lab hands them over in
 * memory.  Numbers are in host byte order.
 *
 * A header is followed by records up to the end of the file.  A record's
 * packet is the header's base frame with the record's chunks laid over it, so
 * a synthetic packet takes 24 bytes and does little to the CPU's caches. */

#include <stdint.h>

#define REPLAY_MAGIC "EMCRPLY1"
#define REPLAY_BASE_LEN 64
#define REPLAY_CHUNK_LEN 16

struct replay_header {
    char magic[8];

    /* If not 0, the two bytes at this offset in each frame change with every
     * lap through the trace, and so does the hash: flows never come back. */
    uint64_t renewed_offset;

    uint8_t base[REPLAY_BASE_LEN];
};

struct replay_record {
    uint32_t hash;              /* As a NIC would give it for RSS. */
    uint16_t length;            /* Of the frame.  The payload is arbitrary. */
    uint8_t offset;             /* Where in the frame the chunks go. */
    uint8_t n_chunks;
    uint8_t chunks[][REPLAY_CHUNK_LEN];
};

#endif /* replay-trace.h */
