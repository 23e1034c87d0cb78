"""A bond of two igb NICs against Linux's bonding on two e1000e NICs, in the one guest.

near 192.0.2.2 --------- Linux's -- e1000e 0 -- igb 0 -- catenet's
far 203.0.113.2, VLAN 10    bond -- e1000e 1 -- igb 1 -- bond
"""

import contextlib
from collections.abc import Iterator

import dpdk
from checks import until
from lab import PATIENCE, Lab
from machine import NICS
from network import LAN, A

OURS, THEIRS = "igb", "e1000e"
FAR, FAR_ROUTER = "203.0.113.2", "203.0.113.1"
NEAR = "ip netns exec near"
BOTH = ["active", "active"]


def config(driver: str, devices: list[str], keys: str) -> str:
    ports = "".join(
        f'[[port]]\nname = "m{side}"\ndriver = "{driver}"\ndevice = "{device}"\n'
        for side, device in enumerate(devices)
    )
    return f"""[metrics]
listen = "127.0.0.1:9464"
[cores]
workers = [1]
{ports}[[bond]]
name = "lan"
members = ["m0", "m1"]
address = "{LAN}/24"
vlan = [{{ id = 10, address = "{FAR_ROUTER}/24" }}]
{keys}
"""


def cable(lab: Lab, side: int, passes: bool) -> None:
    """A bridge passes LACP only if told to. A cable that passes nothing still has carrier."""
    lines = []
    for tap in f"{OURS}-{side}", f"{THEIRS}-{side}":
        lines.append(f"link set {tap} " + (f"master cable{side}" if passes else "nomaster"))
        lines += [f"link set {tap} type bridge_slave group_fwd_mask 4 learning off"] * passes
    lab.net.ip("switch", *lines)


def carrier(lab: Lab, side: int, up: bool) -> None:
    for model in OURS, THEIRS:
        lab.machine.monitor("set_link", name=f"{model}-{side}", up=up)


@contextlib.contextmanager
def linux_bond(lab: Lab, options: str) -> Iterator[None]:
    names = " ".join(lab.interfaces(THEIRS))
    try:
        for side in 0, 1:
            lab.net.ip("switch", f"link add cable{side} up type bridge mcast_snooping 0")
            cable(lab, side, True)
        lab.sh(f"""set -e; ip netns add near; ip netns add far
            ip -n near link add lag up type bond miimon 100 {options}
            for nic in {names}; do
                ip link set $nic netns near; ip -n near link set $nic master lag
            done
            ip -n near link add link lag name tagged netns far type vlan id 10
            ip -n near address add {A}/24 dev lag; ip -n near route add default via {LAN}
            ip -n far link set tagged up; ip -n far address add {FAR}/24 dev tagged
            ip -n far route add default via {FAR_ROUTER}""")
        yield
    finally:
        lab.stop()
        lab.run(f"""for nic in {names}; do ip -n near link set $nic netns 1; done
            ip netns delete far; ip netns delete near""")
        for side in 0, 1:
            carrier(lab, side, True)
            lab.net.run("switch", f"ip link delete cable{side}")


def reaches(lab: Lab, states: list[str]) -> None:
    """The members come to these states, and the router then forwards."""

    def current() -> list[str]:
        return [member["state"] for member in lab.json("show bonds")[0]["members"]]

    def answers() -> bool:
        return lab.run(f"{NEAR} ping -nqc1 -W1 {FAR}")[0] == 0

    good = until(PATIENCE, lambda: current() == states) and until(PATIENCE, answers)
    lab.expect(good, lab.run(f"catenet show bonds; {NEAR} cat /proc/net/bonding/lag")[1])


def spreads(lab: Lab) -> None:
    def linux_uses_both() -> bool:
        state = lab.sh(f"{NEAR} ip -d link show master lag")
        return state.count("in_sync,collecting,distributing") == 4

    lab.expect(until(PATIENCE, linux_uses_both), "Linux does not aggregate both links")
    before = lab.ports()
    lab.sh(f"""timeout 120 ip netns exec far iperf3 -s -1 >/dev/null &
        until ip netns exec far ss -ltn | grep -q :5201; do sleep 0.2; done
        timeout 120 {NEAR} iperf3 -c {FAR} -n 2M -l 8K -P16 -w32K -i0 >/dev/null""")
    after = lab.ports()
    for name in "m0", "m1":
        for way in "rx_packets", "tx_packets":
            lab.expect(after[name][way] > before[name][way] + 20, f"{name} has too few {way}")


def loses_carrier(lab: Lab, without: list[str], again: list[str]) -> None:
    carrier(lab, 0, False)
    reaches(lab, without)
    lab.sh("""curl -s 127.0.0.1:9464/metrics | grep 'port="m0",state="no-carrier"} 1'""")
    carrier(lab, 0, True)
    reaches(lab, again)


def falls_silent(lab: Lab) -> None:
    cable(lab, 1, False)
    reaches(lab, ["active", "partner-timed-out"])
    cable(lab, 1, True)
    reaches(lab, BOTH)


def starts(lab: Lab, text: str, states: list[str]) -> None:
    lab.write(text)
    lab.start()
    reaches(lab, states)


def check_all(lab: Lab, driver: str, devices: list[str]) -> None:
    fast = config(driver, devices, 'lacp_rate = "fast"\nhash = "ports"')
    passive = config(driver, devices, 'lacp = "passive"')
    with linux_bond(lab, "mode 802.3ad lacp_rate fast xmit_hash_policy layer3+4"):
        if lab.check("LACP agrees with Linux", lambda: starts(lab, fast, BOTH)):
            lab.check("TCP uses both members both ways", lambda: spreads(lab))
            lab.check("a lost carrier", lambda: loses_carrier(lab, ["no-carrier", "active"], BOTH))
            lab.check("a cable that falls silent", lambda: falls_silent(lab))
            lab.check("passive and slow", lambda: starts(lab, passive, BOTH))
    backed_up = config(driver, devices, 'mode = "active-backup"\nprimary = "m0"')
    usual, failed = ["active", "backup"], ["no-carrier", "active"]
    with linux_bond(lab, "mode active-backup"):
        first = lab.sh(f"{NEAR} cut -d' ' -f1 /sys/class/net/lag/bonding/slaves").strip()
        lab.sh(f"ip -n near link set lag type bond primary {first}")
        if lab.check("active-backup", lambda: starts(lab, backed_up, usual)):
            lab.check("it fails over and back", lambda: loses_carrier(lab, failed, usual))


def on_driver(driver: str, lab: Lab) -> None:
    if driver == "dpdk":
        with dpdk.bound(lab, NICS[OURS].addresses):
            check_all(lab, driver, NICS[OURS].addresses)
    else:
        check_all(lab, driver, lab.interfaces(OURS))
