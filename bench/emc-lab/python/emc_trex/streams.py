"""emc-lab's streams, as TRex's."""

import random
import struct
from typing import Any, TypedDict

IP_HEADER_OFFSET = 14
IP_CHECKSUM_OFFSET = 24

# TRex sends a longer frame in two pieces, if it has to write to it.
LONGEST_WHOLE_FRAME = 128


class Write(TypedDict):
    """Puts bits of the flow's number in a big-endian word of the frame."""

    offset: int
    shift: int
    mask: int


class Stream(TypedDict):
    """As in `bench/emc-traffic/src/workload/streams.rs`."""

    frame: list[int]
    share: float
    first: int
    last: int
    count_from: int | None
    seed: int
    writes: list[Write]


def is_long(stream: Stream) -> bool:
    return len(stream["frame"]) > LONGEST_WHOLE_FRAME


def numbers(stream: Stream) -> range:
    return range(stream["first"], stream["last"] + 1)


def frame_of(stream: Stream, number: int) -> bytes:
    """What TRex would make of the stream's frame for one flow."""
    frame = bytearray(stream["frame"])
    for write in stream["writes"]:
        [word] = struct.unpack_from(">I", frame, write["offset"])
        word = word & ~write["mask"] | number << write["shift"] & write["mask"]
        struct.pack_into(">I", frame, write["offset"], word)
    struct.pack_into(">H", frame, IP_CHECKSUM_OFFSET, 0)
    total = sum(struct.unpack_from(">10H", frame, IP_HEADER_OFFSET))
    struct.pack_into(">H", frame, IP_CHECKSUM_OFFSET, -total % 0xFFFF)
    return bytes(frame)


def varying(api: Any, stream: Stream, pps: float) -> Any:
    """One stream, into whose frame TRex writes each flow's number."""
    number = api.STLVmFlowVar(
        "flow",
        init_value=stream["count_from"],
        min_value=stream["first"],
        max_value=stream["last"],
        op="random" if stream["count_from"] is None else "inc",
    )
    writes = [
        api.STLVmWrMaskFlowVar(
            "flow", write["offset"], 4, write["mask"], write["shift"]
        )
        for write in stream["writes"]
    ]
    program = api.STLScVmRaw([number, *writes, api.STLVmFixIpv4(IP_HEADER_OFFSET)])
    return api.STLStream(
        packet=api.STLPktBuilder(pkt_buffer=bytes(stream["frame"]), vm=program),
        mode=api.STLTXCont(pps=pps * stream["share"]),
        random_seed=stream["seed"],
    )


def fixed(api: Any, stream: Stream, pps: float) -> list[Any]:
    """A stream for each flow. Their frames stay in one piece."""
    each_pps = pps * stream["share"] / len(numbers(stream))
    phases = random.Random(stream["seed"])
    return [
        api.STLStream(
            packet=api.STLPktBuilder(pkt_buffer=frame_of(stream, number)),
            mode=api.STLTXCont(pps=each_pps),
            isg=phases.uniform(0, 1e6 / each_pps),
        )
        for number in numbers(stream)
    ]
