"""Two ports of a TRex server: one that sends, and one that receives."""

import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from . import trex_api
from .streams import Stream, fixed, is_long, numbers, varying

USER = "emc-lab"
LINK_WAIT_SECONDS = 5.0
MOST_FIXED_STREAMS = 4096
PROBE_GROUP = 1
PROBES_PER_SECOND = 2000

# How much longer than asked TRex may take to send a trial's packets.
LATENESS_SECONDS = 0.02

# RFC 2544 waits two seconds for the last frames. Queues here are far shorter.
DRAIN_SECONDS = 0.1


class LabError(Exception):
    """A message for the user."""


class Generator:
    """Unconnected at first, so that a search needs no server."""

    def __init__(self) -> None:
        self._api: Any = None
        self._client: Any = None
        self._tx = self._rx = 0
        self._made_promiscuous = False
        self._is_memif = False

    def connect(
        self, server: str, rpc_port: int, publisher_port: int, ports: list[int]
    ) -> None:
        """Takes the ports."""
        where = f"{server} port {rpc_port}"
        try:
            socket.create_connection((server, rpc_port), timeout=5).close()
        except OSError as error:
            cause = error.strerror or error
            raise LabError(f"no TRex server answers at {where}: {cause}") from None

        self._api = trex_api.load()
        self._tx, self._rx = ports
        with self._explained(f"cannot use {where} as a stateless TRex server"):
            client = self._api.STLClient(
                USER, server, rpc_port, publisher_port, verbose_level="none"
            )
            client.connect()
            self._client = client
            self._acquire()
            [tx] = client.get_port_info([self._tx])
            self._is_memif = "memif" in tx["driver"]
            [rx] = client.get_port_info([self._rx])
            if rx["prom"] == "off" and rx["prom_supported"] == "yes":
                client.set_port_attr([self._rx], promiscuous=True)
                self._made_promiscuous = True

    def _acquire(self) -> None:
        count = self._client.get_port_count()
        for port in (self._tx, self._rx):
            if port >= count:
                raise LabError(f"TRex has no port {port}, only 0 to {count - 1}")
            with self._explained(f"TRex's port {port} is busy"):
                self._client.acquire([port])

    def wait_for_links(self) -> dict[str, object]:
        """Returns a description of the server, once both links are up."""
        client = self._client
        deadline = time.monotonic() + LINK_WAIT_SECONDS
        with self._explained("TRex does not describe its ports"):
            for port in (self._rx, self._tx):
                while (info := client.get_port_info([port])[0])["link"] == "DOWN":
                    if time.monotonic() > deadline:
                        raise LabError(f"the link of TRex's port {port} is down")
                    time.sleep(0.1)
            return {
                "trex_version": client.get_server_version()["version"],
                "trex_driver": info["driver"],
                "link_gigabits": info["speed"],
            }

    def trial(
        self, streams: list[Stream], pps: float, seconds: float, probe: bool
    ) -> dict[str, object]:
        """Offers `pps` for `seconds`. A `probe` stream measures latency."""
        client, ports = self._client, [self._tx, self._rx]
        profile = self._profile(streams, pps)
        if probe:
            profile.append(self._probe(streams[0]))

        self.wait_for_links()
        with self._explained("TRex could not run the trial"):
            client.remove_all_streams([self._tx])
            client.add_streams(profile, [self._tx])
            client.clear_stats(ports, clear_xstats=False)
            # Without force, TRex refuses rates above what it takes for line rate.
            client.start([self._tx], duration=seconds, force=True)
            started = time.monotonic()
            time.sleep(seconds + LATENESS_SECONDS)

            # A TRex that falls behind goes on until it has sent everything.
            late = client.is_traffic_active([self._tx])
            if late:
                client.stop([self._tx], rx_delay_ms=0)
            elapsed = time.monotonic() - started if late else seconds
            time.sleep(DRAIN_SECONDS)
            stats = client.get_stats(ports)

        sent = stats[self._tx]["opackets"]
        probes = stats["latency"][PROBE_GROUP]["latency"] if probe else {}
        return {
            "intended": max(sent, round(pps * seconds)) if late else sent,
            "sent": sent,
            "received": stats[self._rx]["ipackets"],
            "elapsed_seconds": elapsed,
            "latency_histogram": sorted(probes.get("histogram", {}).items()),
        }

    def _profile(self, streams: list[Stream], pps: float) -> list[Any]:
        # memif passes a frame's pieces on, and OVS aborts when it gets those.
        long = [stream for stream in streams if self._is_memif and is_long(stream)]
        if sum(len(numbers(stream)) for stream in long) > MOST_FIXED_STREAMS:
            raise LabError(
                "over memif, TRex needs a stream for each flow and long frame size, "
                f"and {MOST_FIXED_STREAMS} is the most: use fewer flows and no mice, "
                "or frames=min"
            )
        profile = [varying(self._api, s, pps) for s in streams if s not in long]
        return profile + [one for s in long for one in fixed(self._api, s, pps)]

    def _probe(self, stream: Stream) -> Any:
        api = self._api
        return api.STLStream(
            packet=api.STLPktBuilder(pkt_buffer=bytes(stream["frame"])),
            mode=api.STLTXCont(pps=PROBES_PER_SECOND),
            flow_stats=api.STLFlowLatencyStats(pg_id=PROBE_GROUP),
        )

    @contextmanager
    def _explained(self, what: str) -> Iterator[None]:
        try:
            yield
        except self._api.TRexError as error:
            plain = re.sub(r"\x1b\[[0-9;]*m|\*\*\*", "", str(error.brief()))
            raise LabError(f"{what}: {' '.join(plain.split())}") from None

    def close(self) -> None:
        """Leaves the ports as they were found."""
        if self._client is not None:
            # The server may be gone.
            with suppress(self._api.TRexError):
                if ours := self._client.get_acquired_ports():
                    self._client.stop(ours)
                    self._client.remove_all_streams(ours)
                if self._made_promiscuous:
                    self._client.set_port_attr([self._rx], promiscuous=False)
            with suppress(self._api.TRexError):
                self._client.disconnect()
