//! One router, as catenet and Linux are each told of it.

use std::net::Ipv4Addr;

use catenet_dataplane::MacAddr;

pub(super) const PORTS: [&str; 2] = ["lan", "wan"];
pub(super) const ROUTER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
pub(super) const ROUTER_WAN: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
/// On a /31 of the LAN.
pub(super) const ROUTER_PAIRED: Ipv4Addr = Ipv4Addr::new(10, 2, 0, 0);
pub(super) const PAIRED: Ipv4Addr = Ipv4Addr::new(10, 2, 0, 1);
pub(super) const LAN_GATEWAY: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 3);
pub(super) const WAN_GATEWAY: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 2);
pub(super) const BEHIND_LAN: Ipv4Addr = Ipv4Addr::new(10, 64, 0, 0);
pub(super) const FAR: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 9);
pub(super) const BLACKHOLED: Ipv4Addr = Ipv4Addr::new(10, 8, 0, 1);
pub(super) const UNREACHABLE: Ipv4Addr = Ipv4Addr::new(10, 9, 0, 1);
pub(super) const UNROUTED: Ipv4Addr = Ipv4Addr::new(10, 10, 0, 1);
pub(super) const WAN_MTU: usize = 1000;
/// The last bytes of the known hosts on the LAN.
pub(super) const LAN_HOSTS: std::ops::Range<u8> = 10..250;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Switches {
    Default,
    /// Source routes, and answers to broadcasts.
    On,
    ShortTimers,
    /// With what Linux no longer has.
    Everything,
}

pub(super) fn router_mac(port: usize) -> MacAddr {
    MacAddr([2, 0, 0, 0, 0, port as u8 + 1])
}

pub(super) fn mac_of(address: Ipv4Addr) -> MacAddr {
    let [a, b, c, d] = address.octets();
    MacAddr([2, 0, a, b, c, d])
}

pub(super) fn is_router(address: Ipv4Addr) -> bool {
    [ROUTER, ROUTER_WAN, ROUTER_PAIRED].contains(&address)
}

fn neighbors() -> impl Iterator<Item = (&'static str, Ipv4Addr)> {
    let lan = LAN_HOSTS.map(|host| Ipv4Addr::new(192, 0, 2, host)).chain([LAN_GATEWAY, PAIRED]);
    lan.map(|address| ("lan", address)).chain([("wan", WAN_GATEWAY)])
}

/// The prefixes behind the WAN include ones that no router should forward to.
fn routes() -> impl Iterator<Item = (&'static str, Ipv4Addr)> {
    let wan = ["203.0.113.0/24", "0.0.0.0/8", "240.0.0.0/5"].map(|prefix| (prefix, WAN_GATEWAY));
    wan.into_iter().chain([("10.64.0.0/12", LAN_GATEWAY)])
}

const SPECIAL_ROUTES: [(&str, &str); 2] =
    [("10.8.0.0/16", "blackhole"), ("10.9.0.0/16", "unreachable")];

pub(super) struct Setup {
    pub(super) config: String,
    /// For `sysctl`, and then for `ip`.
    pub(super) linux_settings: Vec<(String, String)>,
    pub(super) linux_commands: String,
}

pub(super) fn setup(switches: Switches) -> Setup {
    let settings = linux_settings(switches).into_iter();
    Setup {
        config: catenet_config(switches),
        linux_settings: settings
            .map(|(key, value)| (format!("net/ipv4/{key}"), value.into()))
            .collect(),
        linux_commands: linux_commands(),
    }
}

fn catenet_config(switches: Switches) -> String {
    let on = matches!(switches, Switches::On | Switches::Everything);
    let old = switches == Switches::Everything;
    let timeout = if old || switches == Switches::ShortTimers { 1 } else { 255 };
    let mut text = format!(
        "ip = {{ source_route = {on} }}
         reassembly = {{ timeout = {timeout}, memory = '64 MiB' }}
         arp = {{ lifetime = '1h', queue = 2 }}
         [icmp]
         error_rate = 1_000_000\nerror_rate_per_host = 1_000_000\nanswer_broadcasts = {on}
         source_quench = {old}\ninformation = {old}\naddress_mask = {old}
         [[port]]
         name = 'lan'\ndriver = 'pcap'\naddress = ['{ROUTER}/24', '{ROUTER_PAIRED}/31']
         [[port]]
         name = 'wan'\ndriver = 'pcap'\naddress = '{ROUTER_WAN}/24'\nmtu = {WAN_MTU}\n"
    );
    let neighbor = |(_, ip)| format!("[[neighbor]]\naddress = '{ip}'\nmac = '{}'\n", mac_of(ip));
    text.extend(neighbors().map(neighbor));
    text.extend(routes().map(|(to, via)| format!("[[route]]\nprefix = '{to}'\nvia = '{via}'\n")));
    let special = |(to, kind)| format!("[[route]]\nprefix = '{to}'\nkind = '{kind}'\n");
    text.extend(SPECIAL_ROUTES.map(special));
    text
}

fn linux_commands() -> String {
    let (lan_mac, wan_mac) = (router_mac(0), router_mac(1));
    let mut text = format!(
        "link set dev lan address {lan_mac} up
         link set dev wan address {wan_mac} mtu {WAN_MTU} up
         address add {ROUTER}/24 dev lan
         address add {ROUTER_PAIRED}/31 dev lan
         address add {ROUTER_WAN}/24 dev wan\n"
    );
    // Linux takes a subnet's lowest address for a host, and would go on asking for it.
    let known = neighbors().chain([("wan", Ipv4Addr::new(198, 51, 100, 0))]);
    let neighbor = |(port, ip)| format!("neighbor add {ip} lladdr {} dev {port}\n", mac_of(ip));
    text.extend(known.map(neighbor));
    text.extend(routes().map(|(to, via)| format!("route add {to} via {via}\n")));
    text.extend(SPECIAL_ROUTES.map(|(to, kind)| format!("route add {kind} {to}\n")));
    text
}

/// Keys under `net/ipv4` that lift Linux's rate limits and choose RFC 1812's side of its switches.
fn linux_settings(switches: Switches) -> Vec<(String, &'static str)> {
    let on = switches == Switches::On;
    let global = [
        ("ip_forward", "1"),
        ("icmp_ratemask", "0"),
        ("icmp_echo_ignore_broadcasts", if on { "0" } else { "1" }),
        ("ipfrag_time", if switches == Switches::ShortTimers { "1" } else { "255" }),
        ("ipfrag_max_dist", "0"),
        ("neigh/wan/retrans_time_ms", "50"),
    ];
    let of_each = [
        ("accept_source_route", if on { "1" } else { "0" }),
        ("send_redirects", "1"),
        ("accept_redirects", "0"),
        ("shared_media", "0"),
        ("arp_ignore", "1"),
        ("drop_unicast_in_l2_multicast", "1"),
    ];
    let on_device = |device| of_each.map(|(key, value)| (format!("conf/{device}/{key}"), value));
    let global = global.map(|(key, value)| (key.to_owned(), value));
    global.into_iter().chain(["all", "lan", "wan"].into_iter().flat_map(on_device)).collect()
}
