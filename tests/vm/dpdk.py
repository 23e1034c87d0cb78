"""DPDK's drivers on vfio, and the guards around binding."""

import contextlib
from collections.abc import Iterator

import traffic
from checks import expect
from lab import DOCTOR, Lab, config
from machine import NICS, UNSUPPORTED_NIC, mac_of
from network import LAN


def bind(lab: Lab, nics: list[str]) -> None:
    lab.sh(f"catenet-host-setup hugepages 512M && catenet-host-setup bind {' '.join(nics)}")


def unbind(lab: Lab, nics: list[str]) -> None:
    lab.sh(f"systemctl stop catenet; catenet-host-setup unbind {' '.join(nics)} && udevadm settle")


@contextlib.contextmanager
def bound(lab: Lab, nics: list[str]) -> Iterator[None]:
    try:
        bind(lab, nics)
        yield
    finally:
        unbind(lab, nics)


def back_to_linux(lab: Lab, model: str) -> None:
    unbind(lab, NICS[model].addresses)
    lab.net.plug(model)
    name = lab.interfaces(model)[0]
    mac = lab.sh(
        f"ip address add {LAN}/24 dev {name} && ip link set {name} up && "
        f"cat /sys/class/net/{name}/address"
    )
    try:
        lab.forwards(LAN)
        expect(mac.strip() == mac_of(model, 0), f"its address is now {mac}")
    finally:
        lab.sh(f"ip address flush {name}; ip link set {name} down")


def starts_with(lab: Lab, model: str, text: str) -> None:
    """Each worker's transmit queue gets some of the flows."""
    lab.net.plug(model)
    lab.write(text)
    lab.starts_and_forwards()
    traffic.tcp(lab)


def on_model(model: str, lab: Lab) -> None:
    nics = NICS[model].addresses
    if lab.check("host-setup binds", lambda: bind(lab, nics)):
        traffic.check_all(lab, "dpdk", model, nics)
    if model == "vmxnet3":
        three = config("dpdk", nics, workers="0, 1, 2")
        lab.check("three workers", lambda: starts_with(lab, model, three))
    if model == "e1000":
        one = config("dpdk", nics, both="queues = 1")
        lab.check("one queue for two workers", lambda: starts_with(lab, model, one))
    lab.check("Linux gets the NICs back as they were", lambda: back_to_linux(lab, model))


def hot_plug(lab: Lab) -> None:
    nics = NICS["igb"].addresses
    virtual = config("dpdk", ["net_null0,no-rx=1", "net_null1,no-rx=1"])

    def comes_and_goes() -> None:
        lab.reload(virtual)
        lab.sh(f"catenet-host-setup unbind {nics[0]} && catenet-host-setup bind {nics[0]}")
        lab.reloads_and_forwards(config("dpdk", nics))

    def survives_a_bad_nic() -> None:
        lab.write(config("dpdk", [nics[0], UNSUPPORTED_NIC]))
        lab.sh("! catenet reload")
        lab.forwards()

    def sets_flow_control() -> None:
        lab.reloads_and_forwards(config("dpdk", nics, both='flow_control = "both"'))
        lab.expect("flow control" not in lab.journal(), "the NIC refused")

    def bonding_driver() -> None:
        bond = f"net_bonding0,mode=1,slave={nics[0]}"
        lab.write(
            config("dpdk", [bond, "net_null1,no-rx=1"]) + f'[dpdk]\neal = ["-a", "{nics[0]}"]'
        )
        lab.start()
        lab.forwards(LAN)

    lab.net.plug("igb")
    with bound(lab, nics):
        lab.write(virtual)
        lab.check("starts with virtual devices only", lab.start)
        lab.check("a reload adds the NICs", lambda: lab.reloads_and_forwards(config("dpdk", nics)))
        lab.check("a removed NIC is free, and can come back", comes_and_goes)
        lab.check("a NIC that cannot be opened leaves the rest running", survives_a_bad_nic)
        lab.check("a reload sets flow control", sets_flow_control)
        lab.check("DPDK's bonding driver gets the NIC that `dpdk.eal` allows", bonding_driver)


def binding_guards(lab: Lab) -> None:
    first, second = NICS["igb"].addresses
    name = lab.interfaces("igb")[0]
    lab.sh(f"catenet-host-setup hugepages 0; ip address add {LAN}/24 dev {name}")
    lab.sh(f"ip link set {name} up")
    line = f"catenet-host-setup bind {second} {name}"
    lab.check_refusal("bind refuses a NIC with a route", line, "own route")
    lab.sh(f"ip address flush {name}; ip link set {name} down")
    lab.write(config("dpdk", [first, second]))
    lab.check_refusal("doctor finds the NICs unbound", DOCTOR, "not to vfio-pci")
    mend = f"{DOCTOR} | grep -A1 ^FAULT | sed -n 's/^ *[$] //p' | bash -e && {DOCTOR}"
    lab.check_sh("doctor's own commands mend the host", mend)
    lab.net.plug("igb")
    if lab.check("it then forwards", lab.starts_and_forwards):
        line = f"catenet-host-setup unbind {first}"
        lab.check_refusal("unbind refuses a NIC in use", line, "in use")
        lab.check("the watchdog ends a frozen router", lambda: traffic.survives_signal(lab, "STOP"))
    line = f"systemctl stop catenet; chown root:root /dev/vfio/[0-9]*; {DOCTOR}"
    lab.check_refusal("doctor finds a NIC that the service may not open", line, "user catenet")
    lab.check_sh("and its command mends that", mend)


def guards(lab: Lab) -> None:
    nics, shared = NICS["igb"].addresses, NICS["e1000"].addresses[0]
    try:
        binding_guards(lab)
        hide = "mount -t tmpfs none /usr/lib/x86_64-linux-gnu/dpdk/pmds-*"
        line = f"unshare -m bash -c '{hide} && {DOCTOR}'"
        lab.check_refusal("doctor finds a missing plug-in", line, "librte-meta-allpmds")
        for name, nic, words in [
            ("a shared IOMMU group", shared, "shares IOMMU group"),
            ("a NIC that DPDK cannot drive", UNSUPPORTED_NIC, "no installed DPDK driver"),
        ]:
            lab.write(config("dpdk", [nic, nics[1]]))
            line = f"catenet-host-setup bind {nic}; {DOCTOR}"
            lab.check_refusal(f"doctor finds {name}", line, words)
    finally:
        unbind(lab, [*nics, shared, UNSUPPORTED_NIC])
