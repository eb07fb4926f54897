"""Two network namespaces, joined only through a relay that loses packets. It needs no netem in the kernel."""

import multiprocessing
import os
import random
import select
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from ctypes import CDLL
from importlib import metadata
from pathlib import Path

import pytest

from support import ROOT

EVERY_PROTOCOL, CLONE_NEWNET = 3, 0x40000000


class Link:
    def __init__(self):
        self._counts, self._cut = multiprocessing.RawArray("q", 3), multiprocessing.RawArray("d", 2)

    packets, lost, cut_packets = (property(lambda self, row=row: self._counts[row]) for row in range(3))

    def cut(self, after, seconds):
        self._cut[:] = time.monotonic() + after, time.monotonic() + after + seconds

    def relay(self, namespace, loss):
        with Path("/run/netns", namespace).open() as file:
            assert CDLL(None).setns(file.fileno(), CLONE_NEWNET) == 0
        ends, rng = (
            [socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(EVERY_PROTOCOL)) for _ in "ab"],
            random.Random(0),
        )
        for number, end in enumerate(ends):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
            end.bind((f"port{number}", 0))
        while True:
            for end in select.select(ends, [], [])[0]:
                data, (_, _, kind, *_) = end.recvfrom(2**16)
                if kind != socket.PACKET_OUTGOING and self._passes(rng, loss):
                    ends[1 - ends.index(end)].send(without_udp_checksum(data))

    def _passes(self, rng, loss):
        if self._cut[0] < time.monotonic() < self._cut[1]:
            self._counts[2] += 1
            return False
        self._counts[0] += 1
        self._counts[1] += (lost := rng.random() < loss)
        return not lost


def without_udp_checksum(frame):
    """A veth leaves it for hardware to finish. Zero means that there is none."""
    is_udp = (
        frame[12:14] == b"\x08\x00"
        and frame[23] == socket.IPPROTO_UDP
        and not int.from_bytes(frame[20:22], "big") % 8192
    )
    return frame[:40] + b"\0\0" + frame[42:] if is_udp else frame


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


@contextmanager
def two_hosts(loss):
    """Yields the command prefix of each host, and the link."""
    wire, *hosts = (f"planetary-nav-{os.getpid()}-{name}" for name in ("wire", "a", "b"))
    with ExitStack() as made:
        for name in (wire, *hosts):
            if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode:
                pytest.skip("making network namespaces needs iproute2 and CAP_SYS_ADMIN")
            made.callback(ip, "netns", "del", name)
        for number, host in enumerate(hosts):
            ip(
                "-n",
                wire,
                "link",
                "add",
                "name",
                f"port{number}",
                "up",
                "type",
                "veth",
                "peer",
                "name",
                "eth0",
                "netns",
                host,
            )
            ip("-n", host, "address", "add", f"192.0.2.{number + 1}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                ip("-n", host, "link", "set", device, "up")
        link = Link()
        (
            relay := multiprocessing.get_context("fork").Process(target=link.relay, args=(wire, loss), daemon=True)
        ).start()
        made.callback(relay.kill)
        profile = ROOT / "config/fastdds_network.xml"  # UDP alone, so that shared memory is no way round the link
        variable = "FASTDDS_DEFAULT_PROFILES_FILE"
        if metadata.version("rclpy").startswith("7."):  # as the profile says for Jazzy
            text, variable = profile.read_text(), "FASTRTPS_DEFAULT_PROFILES_FILE"
            profile = Path(made.enter_context(tempfile.TemporaryDirectory()), profile.name)
            profile.write_text(text.replace("heartbeat_period", "heartbeatPeriod"))
        settings = ["env", "ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET", f"{variable}={profile}"]
        yield *(["ip", "netns", "exec", host, *settings] for host in hosts), link
