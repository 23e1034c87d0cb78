"""What every driver must do on every NIC."""

import json
import re
import socket
import subprocess
import time

import frames
import ipv6
from checks import expect, until
from lab import DOCTOR, PATIENCE, Lab, config, vlan
from network import LAN, A, B

USUAL = 'host_tap = "lan-host"\n' + vlan(10, "203.0.113.1")
OWN_MAC = "02:00:00:00:77:01"


def router_mac(lab: Lab) -> bytes:
    return bytes.fromhex(lab.ports()["lan"]["mac"].replace(":", ""))


def ping(lab: Lab, size: int, flags: str = "-M do", count: int = 3) -> None:
    out = lab.net.run("a", f"ping -nq -c{count} -i0.05 -W15 -l{count} -s{size} {flags} {B}")[1]
    lab.expect(f" {count} received" in out and "dup" not in out, out)


def long_pings(lab: Lab) -> None:
    ping(lab, 1472)
    ping(lab, 20000, "")


def tcp(lab: Lab) -> None:
    for way in "", "-R":
        command = [*lab.net.inside("b"), "iperf3", "-s", "-1"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
            try:
                until(PATIENCE, lambda: ":5201" in lab.net.sh("b", "ss -ltn"))
                out = lab.net.sh("a", f"timeout 120 iperf3 -c {B} -n 4M -P4 -w128K -i0 -J {way}")
                expect(json.loads(out)["end"]["sum_received"]["bytes"] > 2 << 20, out[-600:])
            finally:
                server.kill()


def arp_on_vlan(lab: Lab, number: int, subnet: str) -> bytes:
    """Gives the router's address."""
    host, replies = socket.inet_aton(f"{subnet}.2"), []

    def is_reply(frame: bytes) -> bool:
        replies.append(frame)
        return frame[12:14] == frames.ARP and frame[38:42] == host

    with lab.net.packet_socket("a") as raw:
        own = raw.getsockname()[4]
        request = frames.arp_request(own, f"{subnet}.2", f"{subnet}.1")
        raw.send(frames.BROADCAST + own + frames.tag(number) + request)
        got = frames.await_frame(raw, is_reply, 15)
    lab.expect(got == number, f"the ARP reply came on VLAN {got}")
    lab.expect(not any(replies[-1][42:]), f"its padding is not zeros: {replies[-1].hex()}")
    return replies[-1][6:12]


def tagged(lab: Lab, number: int = 10, subnet: str = "203.0.113") -> None:
    host, router = socket.inet_aton(f"{subnet}.2"), arp_on_vlan(lab, number, subnet)
    with lab.net.packet_socket("a") as raw:
        source = raw.getsockname()[4] + frames.tag(number)
        for length in 84, 1500:
            raw.send(router + source + frames.echo(f"{subnet}.2", length))

            def is_echo(frame: bytes, length: int = length) -> bool:
                return frame[30:34] == host and len(frame) == 14 + length

            got = frames.await_frame(raw, is_echo, 15)
            lab.expect(got == number, f"the echo reply of {length} bytes came on VLAN {got}")


def vlan_by_reload(lab: Lab, driver: str, devices: list[str]) -> None:
    lab.reload(config(driver, devices, USUAL + vlan(20, "198.18.20.1")))
    tagged(lab, 20, "198.18.20")
    tagged(lab)


def bad_checksum(lab: Lab) -> None:
    with lab.net.packet_socket("a") as a, lab.net.packet_socket("b") as b:
        a.send(router_mac(lab) + a.getsockname()[4] + frames.echo(A, 84, 0x7777, spoil=1))
        counted = until(15, lambda: lab.json("show drops")["dropped"].get("bad-checksum") == 1)
        lab.expect(counted, "it was not counted")
        passed = frames.await_frame(b, lambda frame: frame[18:20] == b"\x77\x77", 0.2)
        expect(passed is None, "it was forwarded")


def counters(lab: Lab) -> None:
    before = lab.ports()
    ping(lab, 1000, count=20)
    after = lab.ports()
    for name in "lan", "wan":
        old, new = before[name], after[name]
        for way in "rx", "tx":
            packets, size = (new[key] - old[key] for key in (f"{way}_packets", f"{way}_bytes"))
            # ARP may come between.
            exact = 20 <= packets <= 24 and 0 <= size - 20 * 1042 <= 60 * (packets - 20)
            expect(exact, f"{name} {way}: {packets} packets, {size} bytes")
        expect(new["device_drops"] == old["device_drops"], f"{old}\n{new}")


def statistics(lab: Lab, model: str) -> None:
    lan = lab.ports()["lan"]
    # A paravirtual NIC has no speed to tell.
    expect(model == "virtio" or lan["speed_megabits"] >= 1000, lan)
    expect(any(lan["extended_statistics"].values()), lan)
    expect(sum(queue["packets"] for queue in lan["rx_queues"]) >= lan["rx_packets"] > 20, lan)
    lab.sh("catenet clear counters")
    expect(lab.ports()["lan"]["rx_packets"] < 20, "the counters were not cleared")


def spreads(lab: Lab) -> None:
    def received() -> list[int]:
        out = lab.sh("curl -fsS 127.0.0.1:9464/metrics | grep ^catenet_packets_received_total")
        return [int(count) for count in re.findall(r"worker.* (\d+)$", out, re.MULTILINE)]

    def shares() -> list[int]:
        return [new - old for old, new in zip(before, received())]

    before, router = received(), router_mac(lab)
    with lab.net.packet_socket("a") as raw:
        # Replies, so that nothing comes back. The sources vary, as Linux's igb hashes no ports.
        for last in range(20, 220):
            reply = frames.echo(f"192.0.2.{last}", 84, kind=frames.ECHO_REPLY)
            raw.send(router + raw.getsockname()[4] + reply)
            time.sleep(0.002)
    even = until(15, lambda: sum(share > 50 for share in shares()) == 2)
    lab.expect(even, "" if even else f"200 flows fell to the workers as {shares()}")


def link(lab: Lab, model: str) -> None:
    def is_unreachable() -> bool:
        return "Unreachable" in lab.net.run("a", f"ping -nc1 -W1 {B}")[1]

    lab.machine.monitor("set_link", name=f"{model}-1", up=False)
    try:
        lab.expect(until(PATIENCE, lambda: not lab.ports()["wan"]["up"]), "the port stayed up")
        lab.expect(until(PATIENCE, is_unreachable), "no ICMP error came")
    finally:
        lab.machine.monitor("set_link", name=f"{model}-1", up=True)
    lab.forwards()


def host_tap(lab: Lab) -> None:
    server = lab.sh(
        "iperf3 -s &>/dev/null & echo $!\n"
        "for i in {1..200}; do ss -ltn | grep -q :5201 && break; sleep 0.1; done"
    )
    line = f"timeout 60 iperf3 -c {LAN} -n 1M -w64K -i0 --connect-timeout 20000"
    status, out = lab.net.run("a", line)
    state = lab.sh(f"ip -s -d link show lan-host; ss -tan; kill {server}")
    lab.expect(status == 0, state + out)
    lab.sh(f"ping -nqc1 -W15 {B}")


def survives_signal(lab: Lab, name: str) -> None:
    lab.sh(f"""old=$(systemctl show --value -p MainPID catenet)
        ((old > 1)) && kill -{name} $old && for i in {{1..240}}; do
            sleep 1; [[ ! -d /proc/$old ]] && systemctl -q is-active catenet && exit
        done; journalctl -u catenet -o cat -n 20; false""")
    lab.forwards()


def stops_cleanly(lab: Lab) -> None:
    lab.sh(
        "systemctl stop catenet; journalctl -u catenet -o cat -n 40; "
        "systemctl show -p Result catenet | grep -x Result=success"
    )


def generate(lab: Lab, driver: str, model: str, devices: list[str]) -> None:
    lab.net.plug(model, bridges=("lan", "lan"))
    ports = (
        f'[[port]]\nname = "{name}"\ndriver = "{driver}"\ndevice = "{device}"\n'
        f'address = "198.{number}.0.2/24"\n'
        for name, device, number in zip("ab", devices, (18, 19))
    )
    lab.write("".join(ports), "/root/gen.toml")
    out = lab.sh(
        "catenet gen -c /root/gen.toml --tx a --rx b --rate 500pps --count 500 --size imix --json"
    )
    expect(re.search(r'"received": *500\b', out), out[:1200])


def jumbo(lab: Lab, driver: str, model: str, devices: list[str]) -> None:
    """A reload must reopen both ports for this."""
    mtu = 3000 if driver == "af_xdp" else 9000
    text = config(driver, devices, f'mac = "{OWN_MAC}"', f"mtu = {mtu}")
    lab.net.plug(model, mtu=mtu)
    if driver == "dpdk":
        lab.reloads_and_forwards(text)
    else:
        # Linux's drivers limit the MTU while an XDP program is attached.
        lab.stop()
        lab.sh(f"for nic in {' '.join(devices)}; do ip link set $nic mtu {mtu}; done")
        lab.write(text)
        lab.starts_and_forwards()
    ping(lab, mtu - 28)


def check_all(lab: Lab, driver: str, model: str, devices: list[str]) -> None:
    lab.net.plug(model)
    lab.write(config(driver, devices, USUAL))
    lab.check_sh("doctor finds no fault", DOCTOR)
    if not (lab.check("starts", lab.start) and lab.check("forwards", lab.forwards)):
        return
    lab.check("full-size and fragmented pings", lambda: long_pings(lab))
    lab.check("counters", lambda: counters(lab))
    lab.check("speed, queues and the NIC's own counters", lambda: statistics(lab, model))
    lab.check("TCP both ways", lambda: tcp(lab))
    lab.check("VLAN", lambda: tagged(lab))
    lab.check("a VLAN added by reload", lambda: vlan_by_reload(lab, driver, devices))
    lab.check("a bad checksum is dropped", lambda: bad_checksum(lab))
    lab.check("host tap", lambda: host_tap(lab))
    if model in ("igb", "virtio"):
        lab.check("both workers get flows", lambda: spreads(lab))
    lab.check("link down and up", lambda: link(lab, model))
    lab.check("IPv6", lambda: ipv6.forwards(lab, config(driver, devices, USUAL)))
    lab.check("restarts after kill -9", lambda: survives_signal(lab, "KILL"))
    lab.check("jumbo frames and its own MAC address", lambda: jumbo(lab, driver, model, devices))
    lab.check("stops cleanly", lambda: stops_cleanly(lab))
    lab.check("gen through a switch", lambda: generate(lab, driver, model, devices))
