"""The switch and the two hosts around a guest, each in a network namespace."""

import ctypes
import socket
import subprocess
from collections.abc import Callable

from checks import expect

A, LAN = "192.0.2.2", "192.0.2.1"
B, WAN = "198.51.100.1", "198.51.100.2"
PLACES = "switch", "a", "b"
SOL_PACKET, PACKET_AUXDATA, ETH_P_ALL = 263, 8, 3


class Network:
    def __init__(self, prefix: str, models: list[str], log: Callable[[str], None]) -> None:
        self.prefix, self.models, self.log = prefix, models, log

    def inside(self, place: str) -> list[str]:
        return ["ip", "netns", "exec", f"{self.prefix}-{place}"]

    def run(self, place: str, line: str) -> tuple[int, str]:
        done = subprocess.run(
            [*self.inside(place), "sh", "-ec", line],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=300,
            check=False,
        )
        self.log(f"{place}# {line}\n{done.stdout[:3000]}")
        return done.returncode, done.stdout

    def sh(self, place: str, line: str) -> str:
        status, out = self.run(place, line)
        expect(status == 0, f"{place}# {line}\n{out}")
        return out

    def ip(self, place: str, *lines: str) -> None:
        self.sh(place, "ip -batch - <<END\n" + "\n".join(lines) + "\nEND")

    def build(self) -> None:
        for place in PLACES:
            subprocess.run(["ip", "netns", "add", f"{self.prefix}-{place}"], check=True)
            self.run(place, "sysctl -qw net.ipv6.conf.default.disable_ipv6=1")
            self.ip(place, "link set lo up")
        self.run("switch", "sysctl -qw net.bridge.bridge-nf-call-iptables=0")
        for place, bridge, own, router in ("a", "lan", A, LAN), ("b", "wan", B, WAN):
            self.ip(
                "switch",
                f"link add {bridge} up type bridge mcast_snooping 0",
                f"link add to-{place} up mtu 9300 master {bridge} "
                f"type veth peer name eth0 netns {self.prefix}-{place}",
            )
            # Whole frames with finished checksums, as on a cable.
            self.sh(place, "ethtool -K eth0 tx off")
            self.ip(
                place,
                "link set eth0 up",
                f"address add {own}/24 dev eth0",
                f"route add default via {router}",
            )
        for model in self.models:
            queues = "multi_queue" if model == "virtio" else ""
            for tap in f"{model}-0", f"{model}-1":
                add = f"tuntap add {tap} mode tap vnet_hdr {queues}"
                self.ip("switch", add, f"link set {tap} mtu 9300 up")

    def plug(self, model: str, bridges: tuple[str, str] = ("lan", "wan"), mtu: int = 1500) -> None:
        """Cables one model's two NICs to the bridges, and unplugs the rest."""
        lines = [
            f"link set {each}-{side} " + (f"master {bridge}" if each == model else "nomaster")
            for each in self.models
            for side, bridge in enumerate(bridges)
        ]
        self.ip("switch", *lines)
        for place in "ab":
            self.ip(place, f"link set eth0 mtu {mtu}", "neigh flush all", "route flush cache")

    def packet_socket(self, place: str) -> socket.socket:
        setns = ctypes.CDLL(None).setns
        with (
            open("/proc/thread-self/ns/net") as home,
            open(f"/run/netns/{self.prefix}-{place}") as there,
        ):
            expect(setns(there.fileno(), 0) == 0, "setns failed")
            try:
                raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
                raw.bind(("eth0", ETH_P_ALL))
                # Linux takes a VLAN tag off, and reports it here.
                raw.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
                return raw
            finally:
                setns(home.fileno(), 0)

    def remove(self) -> None:
        for place in PLACES:
            delete = ["ip", "netns", "delete", f"{self.prefix}-{place}"]
            subprocess.run(delete, stderr=subprocess.DEVNULL, check=False)
