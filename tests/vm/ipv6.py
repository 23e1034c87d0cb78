"""IPv6 between the two hosts' kernels, which have it only meanwhile."""

from checks import until
from lab import PATIENCE, Lab
from network import LAN, WAN

SUBNETS = {"a": "2001:db8:a:", "b": "2001:db8:b:"}
# Its last 24 bits choose the group in which the router is solicited.
ROUTER = ":12:3456"


def with_addresses(text: str) -> str:
    for old, subnet in zip((LAN, WAN), SUBNETS.values()):
        text = text.replace(f'"{old}/24"', f'["{old}/24", "{subnet}{ROUTER}/64"]')
    return text


def forwards(lab: Lab, text: str, has_multicast: bool = True) -> None:
    """`text` is the running configuration. Without multicast, the hosts need not solicit."""

    def answers(address: str, flags: str = "") -> bool:
        return lab.net.run("a", f"ping -nqc1 -W1 {flags} {address}")[0] == 0

    lab.reload(with_addresses(text))
    try:
        for place, subnet in SUBNETS.items():
            lab.net.sh(place, "sysctl -qw net.ipv6.conf.eth0.disable_ipv6=0")
            address = f"address add {subnet}:2/64 dev eth0 nodad"
            lab.net.ip(place, address, f"route add default via {subnet}{ROUTER}")
        if not has_multicast:
            for (place, subnet), port in zip(SUBNETS.items(), ("lan", "wan")):
                mac = lab.ports()[port]["mac"]
                lab.net.ip(place, f"neigh replace {subnet}{ROUTER} lladdr {mac} dev eth0")
        solicited = until(PATIENCE, lambda: answers(SUBNETS["a"] + ROUTER))
        lab.expect(solicited, "a neighbour solicitation is not answered")
        full_size = until(PATIENCE, lambda: answers(SUBNETS["b"] + ":2", "-Mdo -s1452"))
        lab.expect(full_size, "a ping is not forwarded")
    finally:
        for place in SUBNETS:
            lab.net.sh(place, "sysctl -qw net.ipv6.conf.eth0.disable_ipv6=1")
