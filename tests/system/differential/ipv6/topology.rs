//! One IPv6 router, as catenet and Linux are each told of it.

use std::net::Ipv6Addr;

use catenet_dataplane::MacAddr;

use crate::differential::topology::{Setup, router_mac};

pub(super) const fn address(subnet: u16, host: u16) -> Ipv6Addr {
    Ipv6Addr::new(0x2001, 0xdb8, subnet, 0, 0, 0, 0, host)
}

const fn link_local(high: u16, low: u16) -> Ipv6Addr {
    Ipv6Addr::new(0xfe80, 0, 0, 0, 0, if high == 0 { 0 } else { 0xff }, high, low)
}

pub(super) const ROUTER: Ipv6Addr = address(1, 1);
pub(super) const ROUTER_WAN: Ipv6Addr = address(2, 1);
pub(super) const ROUTER_LINK_LOCAL: Ipv6Addr = link_local(0xfe00, 1);
const ROUTER_WAN_LINK_LOCAL: Ipv6Addr = link_local(0xfe00, 2);
pub(super) const ANYCAST: Ipv6Addr = address(1, 0);
/// On a /127 of the LAN.
pub(super) const ROUTER_PAIRED: Ipv6Addr = address(0x4000, 1);
pub(super) const PAIRED: Ipv6Addr = address(0x4000, 0);
pub(super) const LAN_GATEWAY: Ipv6Addr = link_local(0, 3);
pub(super) const WAN_GATEWAY: Ipv6Addr = address(2, 2);
pub(super) const BEHIND_LAN: Ipv6Addr = address(0xa, 0);
pub(super) const FAR: Ipv6Addr = address(0xf0, 9);
pub(super) const BLACKHOLED: Ipv6Addr = address(0xf8, 1);
pub(super) const UNREACHABLE: Ipv6Addr = address(0xf9, 1);
pub(super) const UNROUTED: Ipv6Addr = address(0xfa, 1);
pub(super) const WAN_MTU: usize = 1300;
/// The last words of the known hosts on the LAN.
pub(super) const LAN_HOSTS: std::ops::Range<u16> = 10..250;

pub(super) fn mac_of(address: Ipv6Addr) -> MacAddr {
    let bytes = address.octets();
    MacAddr([2, 6, bytes[4], bytes[5], bytes[14], bytes[15]])
}

pub(in crate::differential) fn is_router(address: Ipv6Addr) -> bool {
    [ROUTER, ROUTER_WAN, ROUTER_PAIRED, ROUTER_LINK_LOCAL, ROUTER_WAN_LINK_LOCAL].contains(&address)
}

fn neighbors() -> impl Iterator<Item = (&'static str, Ipv6Addr, MacAddr)> {
    let lan = LAN_HOSTS.map(|host| address(1, host)).chain([LAN_GATEWAY, PAIRED]);
    let all = lan.map(|address| ("lan", address)).chain([("wan", WAN_GATEWAY)]);
    all.map(|(port, address)| (port, address, mac_of(address)))
}

/// The prefixes behind the WAN include addresses that no router should forward to.
const ROUTES: [(&str, Ipv6Addr, &str); 4] = [
    ("2001:db8:f0::/48", WAN_GATEWAY, "wan"),
    ("::/8", WAN_GATEWAY, "wan"),
    ("8000::/1", WAN_GATEWAY, "wan"),
    ("2001:db8:a::/48", LAN_GATEWAY, "lan"),
];
const SPECIAL_ROUTES: [(&str, &str); 2] =
    [("2001:db8:f8::/48", "blackhole"), ("2001:db8:f9::/48", "unreachable")];

pub(super) fn setup(reassembly_seconds: u8) -> Setup {
    Setup {
        config: catenet_config(reassembly_seconds),
        linux_settings: linux_settings(reassembly_seconds),
        linux_commands: linux_commands(),
    }
}

fn catenet_config(timeout: u8) -> String {
    let mut text = format!(
        "reassembly = {{ timeout = {timeout}, memory = '64 MiB' }}
         icmp = {{ error_rate = 1_000_000, error_rate_per_host = 1_000_000 }}
         [[port]]
         name = 'lan'\ndriver = 'pcap'\naddress = ['{ROUTER}/64', '{ROUTER_PAIRED}/127']
         [[port]]
         name = 'wan'\ndriver = 'pcap'\naddress = '{ROUTER_WAN}/64'\nmtu = {WAN_MTU}\n"
    );
    let neighbor = |(port, ip, mac)| {
        format!("[[neighbor]]\naddress = '{ip}'\nmac = '{mac}'\nport = '{port}'\n")
    };
    text.extend(neighbors().map(neighbor));
    let route =
        |(to, via, port)| format!("[[route]]\nprefix = '{to}'\nvia = '{via}'\nport = '{port}'\n");
    text.extend(ROUTES.map(route));
    text.extend(
        SPECIAL_ROUTES.map(|(to, kind)| format!("[[route]]\nprefix = '{to}'\nkind = '{kind}'\n")),
    );
    text
}

fn linux_commands() -> String {
    let (lan_mac, wan_mac) = (router_mac(0), router_mac(1));
    let mut text = format!(
        "link set dev lan address {lan_mac} up
         link set dev wan address {wan_mac} mtu {WAN_MTU} up
         address add {ROUTER_LINK_LOCAL}/64 dev lan nodad
         address add {ROUTER_WAN_LINK_LOCAL}/64 dev wan nodad
         address add {ROUTER_PAIRED}/127 dev lan nodad
         address add {ROUTER}/64 dev lan nodad
         address add {ROUTER_WAN}/64 dev wan nodad\n"
    );
    text.extend(
        neighbors().map(|(port, ip, mac)| format!("neighbor add {ip} lladdr {mac} dev {port}\n")),
    );
    text.extend(ROUTES.map(|(to, via, port)| format!("route add {to} via {via} dev {port}\n")));
    text.extend(SPECIAL_ROUTES.map(|(to, kind)| format!("route add {kind} {to}\n")));
    text
}

/// These lift Linux's rate limits, and choose as catenet does where the RFCs leave a choice.
fn linux_settings(reassembly_seconds: u8) -> Vec<(String, String)> {
    let global = [
        ("icmp/ratelimit", 0),
        ("icmp/ratemask", 255),
        ("auto_flowlabels", 0),
        ("ip6frag_time", reassembly_seconds),
        ("neigh/wan/retrans_time_ms", 50),
    ];
    let of_each = [
        ("addr_gen_mode", 1),
        ("disable_ipv6", 0),
        ("forwarding", 1),
        ("force_tllao", 1),
        ("ndisc_tclass", 0xc0),
        ("drop_unicast_in_l2_multicast", 1),
    ];
    let on_device = |device| of_each.map(|(key, value)| (format!("conf/{device}/{key}"), value));
    let global = global.map(|(key, value)| (key.to_owned(), value));
    let all = global.into_iter().chain(["all", "lan", "wan"].into_iter().flat_map(on_device));
    all.map(|(key, value)| (format!("net/ipv6/{key}"), value.to_string())).collect()
}
