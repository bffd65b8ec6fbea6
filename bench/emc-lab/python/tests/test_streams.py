"""Frames that are made here, and not by TRex."""

import unittest

from emc_trex import streams


class FrameTest(unittest.TestCase):
    def test_the_number_replaces_its_bits_and_the_checksum_follows(self):
        ethernet = "020000000002 020000000001 0800"
        before = "4500002e 00000000 4011ffff 0a00ff01 0a000000 00000009"
        after = "4500002e 00000000 401171bd 0a00f501 0a000001 23450009"
        stream = {
            "frame": list(bytes.fromhex(ethernet + before)),
            "writes": [
                {"offset": 26, "shift": 8, "mask": 0xF00},
                {"offset": 32, "shift": 0, "mask": 0xFFFFFF},
            ],
        }
        self.assertEqual(
            streams.frame_of(stream, 0x12345), bytes.fromhex(ethernet + after)
        )
