"""af_xdp and af_packet, on NICs that keep their Linux driver."""

import contextlib
from collections.abc import Iterator

import traffic
from checks import expect, until
from lab import CONFIG, DOCTOR, PATIENCE, Lab, config


@contextlib.contextmanager
def borrowed(lab: Lab, model: str) -> Iterator[list[str]]:
    names = lab.interfaces(model)
    each = f"for nic in {' '.join(names)}; do"
    lab.run(f"{each} ethtool -L $nic combined 2; done")
    try:
        yield names
    finally:
        lab.stop()
        # A router that was killed could not put these back. QEMU's vmxnet3 takes no jumbo frame
        # without LRO, even for Linux itself.
        offloads = "ethtool -K $nic rxvlan on; ethtool -K $nic lro on"
        lab.run(f"{each} ip link set $nic down mtu 1500; {offloads}; done")


def leaves_no_trace(lab: Lab, driver: str, names: list[str]) -> None:
    state = f"ethtool -k {names[0]}; ip -d link show {names[0]} | grep -o 'promiscuity .'"
    before = lab.sh(state)
    lab.write(config(driver, names, traffic.USUAL))
    lab.start()
    lab.stop()
    changed = set(lab.sh(state).splitlines()) - set(before.splitlines())
    expect(not changed, changed)


def on_model(driver: str, model: str, lab: Lab) -> None:
    with borrowed(lab, model) as names:
        lab.check("puts the NIC's offloads back", lambda: leaves_no_trace(lab, driver, names))
        traffic.check_all(lab, driver, model, names)


def settings(lab: Lab) -> None:
    """What only a NIC's own driver shows."""

    def serves_a_new_queue() -> None:
        lab.sh(f"ethtool -L {names[0]} combined 1")
        lab.write(config("af_xdp", names))
        lab.starts_and_forwards()
        lab.sh(f"ethtool -L {names[0]} combined 2")
        served = until(PATIENCE, lambda: len(lab.ports()["lan"]["rx_queues"]) == 2)
        lab.expect(served, "the new queue has no socket")
        lab.forwards()
        traffic.spreads(lab)

    def polls_busily() -> None:
        lab.write(config("af_xdp", names, both="busy_poll = true"))
        lab.starts_and_forwards()
        lab.sh("catenet show ports | grep 'busy polling'")
        traffic.tcp(lab)

    def sets_flow_control() -> None:
        before = lab.sh(f"systemctl stop catenet; ethtool -a {names[0]}")
        lab.write(config("af_packet", names, both='flow_control = "rx"'))
        lab.starts_and_forwards()
        lab.sh(f"ethtool -a {names[0]} | xargs | grep 'RX: on TX: off'")
        after = lab.sh(f"systemctl stop catenet; ethtool -a {names[0]}")
        lab.expect(before.split()[:6] == after.split()[:6], before + after)

    def tells_of_generic_mode() -> None:
        lab.sh(f"systemctl stop catenet; ip link set {names[0]} mtu 9000")
        lab.write(config("af_xdp", names, "mtu = 1500"))
        lab.starts_and_forwards()
        lab.expect("refuses native XDP at MTU 9000" in lab.journal(), "the log does not tell")

    lab.net.plug("igb")
    with borrowed(lab, "igb") as names:
        lab.check("af_xdp serves a queue that ethtool adds", serves_a_new_queue)
        lab.check("af_xdp polls busily", polls_busily)
        lab.check("flow control is set, and put back", sets_flow_control)
        lab.check("af_xdp says why it is in generic mode", tells_of_generic_mode)


def on_linux_bond(lab: Lab) -> None:
    def forwards() -> None:
        lab.write(config("af_packet", ["lag", wan], traffic.USUAL))
        lab.starts_and_forwards()
        traffic.tagged(lab)

    lab.net.plug("igb")
    with borrowed(lab, "igb") as (lan, wan):
        lab.sh("ip link add lag up type bond mode active-backup miimon 100")
        try:
            lab.sh(f"ip link set {lan} down && ip link set {lan} master lag")
            lab.write(config("af_xdp", ["lag", wan]))
            lab.check_refusal("doctor finds af_xdp on it", DOCTOR, "is a Linux bond")
            run = f"timeout 60 catenet run -c {CONFIG}"
            lab.check_refusal("af_xdp refuses it with the remedy", run, "use af_packet")
            lab.check("af_packet forwards, also on a VLAN", forwards)
        finally:
            lab.sh("systemctl stop catenet; ip link delete lag")
