"""A virtual function of each igb. Linux keeps the physical functions."""

import contextlib
from collections.abc import Iterator

import dpdk
import ipv6
import traffic
from checks import until
from lab import DOCTOR, PATIENCE, Lab, config
from machine import NICS

FOLDERS = " ".join(f"/sys/bus/pci/devices/{nic}" for nic in NICS["igb"].addresses)


@contextlib.contextmanager
def made(lab: Lab) -> Iterator[tuple[list[str], list[str]]]:
    """Gives Linux's names for the physical functions, and the virtual ones' addresses."""
    parents = lab.interfaces("igb")
    lab.net.plug("igb")
    try:
        lab.sh(
            f"for pf in {FOLDERS}; do echo 0 >$pf/sriov_drivers_autoprobe; "
            "echo 1 >$pf/sriov_numvfs; echo 1 >$pf/sriov_drivers_autoprobe; done"
        )
        for side, name in enumerate(parents):
            lab.sh(f"ip link set {name} up && ip link set {name} vf 0 mac 02:00:00:00:78:0{side}")
        listing = f"for pf in {FOLDERS}; do basename $(readlink $pf/virtfn0); done"
        yield parents, lab.sh(listing).split()
    finally:
        lab.stop()
        lab.sh(f"for pf in {FOLDERS}; do echo 0 >$pf/sriov_numvfs; done")
        lab.sh(f"for nic in {' '.join(parents)}; do ip link set $nic down; done")


def on_dpdk(lab: Lab) -> None:
    def survives_reset() -> None:
        lab.sh(f"ip link set {parents[0]} down; ip link set {parents[0]} up")
        recovered = until(PATIENCE, lambda: "port lan has recovered" in lab.journal())
        lab.expect(recovered, "the log tells of no recovery")
        lab.forwards()
        traffic.tagged(lab)

    def hides_port_vlan() -> None:
        """The cable has VLAN 100, and the router sees it as untagged."""
        lab.sh(f"ip link set {parents[0]} vf 0 vlan 100")
        lab.write(config("dpdk", nics))
        lab.start()
        lab.expect(until(PATIENCE, lambda: lab.ports()["lan"]["up"]), "the link stayed down")
        traffic.arp_on_vlan(lab, 100, "192.0.2")

    with made(lab) as (parents, nics):
        dpdk.bind(lab, nics)
        text = config("dpdk", nics, traffic.USUAL)
        lab.write(text)
        lab.check_sh("doctor finds no fault", DOCTOR)
        if lab.check("forwards", lab.starts_and_forwards):
            lab.check("TCP both ways", lambda: traffic.tcp(lab))
            lab.check("VLAN", lambda: traffic.tagged(lab))
            # QEMU's igb ignores the bit by which a virtual function passes all multicast.
            lab.check("IPv6 unicast", lambda: ipv6.forwards(lab, text, has_multicast=False))
            lab.check("recovers from a reset by the physical function", survives_reset)
            lab.check("stops cleanly", lambda: traffic.stops_cleanly(lab))
            lab.check("the host's port VLAN stays hidden", hides_port_vlan)


def on_kernel_drivers(lab: Lab) -> None:
    """Linux's igbvf does not tell ethtool of its queues."""

    def forwards() -> None:
        lab.write(config(driver, names))
        lab.starts_and_forwards()
        traffic.tcp(lab)

    def forwards_ipv6() -> None:
        ipv6.forwards(lab, config(driver, names))

    with made(lab) as (_, nics):
        lab.sh(f"catenet-host-setup unbind {' '.join(nics)} && udevadm settle")
        names = lab.names_of(nics)
        for driver in "af_xdp", "af_packet":
            lab.check(f"{driver} forwards TCP", forwards)
            lab.check(f"{driver} forwards IPv6", forwards_ipv6)
