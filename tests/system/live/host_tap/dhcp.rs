//! dnsmasq and udhcpc.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::{FAR, config, mac_of, neighbor, route_source, udp_echo};
use crate::common::{Dir, Lab, Namespace, Process, Router, Run, have_root, wait_until};
use crate::live::{A, B, LAN, WAN, assert_has, connect, exchange};

const LEASED_ON_LAN: &str = "192.0.2.100";
const LAN_RANGE: &str = "dhcp-range=192.0.2.100,192.0.2.100,255.255.255.0";
/// Debian's own script would also rewrite the machine's /etc/resolv.conf.
const CLIENT_SCRIPT: &str = r#"#!/bin/sh
case $1 in
deconfig) ip -4 address flush dev "$interface" ;;
bound) ip address add "$ip/$mask" dev "$interface" && ip route add default via "$router" ;;
esac
echo "done with $1"
"#;

fn dnsmasq(namespace: &Namespace, settings: &str) -> (Process, Dir) {
    let dir = Dir::new();
    let leases = dir.join("leases");
    let common = format!("no-resolv\nno-hosts\nno-ping\ndhcp-leasefile={}", leases.display());
    let file = dir.write("dnsmasq.conf", format!("{common}\n{settings}\n"));
    let mut process = namespace.line("dnsmasq --no-daemon -C").arg(file).start();
    process.wait_for_output("started");
    (process, dir)
}

/// Waits for a lease, which the server sends by unicast.
fn udhcpc(namespace: &Namespace, device: &str) -> (Process, Dir) {
    let dir = Dir::new();
    let script = dir.write("script", CLIENT_SCRIPT);
    fs::set_permissions(&script, fs::Permissions::from_mode(0o755)).unwrap();
    let mut process =
        namespace.line(&format!("udhcpc -f -t 60 -T 1 -i {device} -s")).arg(script).start();
    process.wait_for_output("done with bound");
    (process, dir)
}

/// dnsmasq makes a neighbour entry for its client, which Linux soon has to confirm.
fn assert_client_stays_reachable(Lab { middle, a, b }: &Lab) {
    middle.sysctl("net/ipv4/neigh/lan-host/delay_first_probe_time", "1");
    let _client = udhcpc(a, "eth0");
    wait_until("Linux to confirm its entry", || {
        udp_echo(a, LEASED_ON_LAN, middle, LAN, 100);
        neighbor(middle, LEASED_ON_LAN).contains("REACHABLE")
    });
    assert_has(&neighbor(middle, LEASED_ON_LAN), &mac_of(a, "eth0"));
    exchange(&connect(a, middle, LAN));
    exchange(&connect(a, b, B));
}

#[test]
fn dnsmasq_serves_a_lan() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let _router = Router::start(&lab.middle, &config(["af_packet"; 2], ""));
    let settings =
        format!("interface=lan-host\nbind-dynamic\n{LAN_RANGE}\naddress=/far.test/{FAR}");
    let _server = dnsmasq(&lab.middle, &settings);
    assert_client_stays_reachable(&lab);
    assert_has(&lab.a.run(&format!("busybox nslookup -type=a far.test {LAN}")).ok(), FAR);
}

#[test]
fn dnsmasq_relays_to_a_server_on_another_link() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let _router = Router::start(&lab.middle, &config(["af_packet"; 2], ""));
    let _server = dnsmasq(&lab.b, &format!("port=0\n{LAN_RANGE}\ndhcp-option=3,{LAN}"));
    let _relay = dnsmasq(&lab.middle, &format!("port=0\ndhcp-relay={LAN},{B}"));
    assert_client_stays_reachable(&lab);
}

#[test]
fn a_lease_is_an_uplinks_address() {
    if !have_root() {
        return;
    }
    const LEASED: &str = "198.51.100.100";
    let Lab { middle, a, b } = &Lab::new();
    b.ip(&format!("address add 198.18.0.7/32 dev lo\nroute replace default via {LEASED}"));
    // With a route for the offered address, a worker could forward the offer by itself.
    let backup =
        format!("[kernel]\n[[route]]\nprefix = '0.0.0.0/0'\nvia = '{A}'\npreference = 200");
    let config = config(["af_packet"; 2], &backup).replace(&format!("address = '{WAN}/24'"), "");
    let router = Router::start(middle, &config);
    wait_until("the backup's gateway", || a.reaches(LAN));
    let _server = dnsmasq(b, &format!("port=0\ndhcp-range={LEASED},{LEASED},255.255.255.0"));
    let (mut client, _files) = udhcpc(middle, "wan-host");
    wait_until("a way out by the lease", || a.reaches("198.18.0.7"));
    exchange(&connect(b, middle, LEASED));

    client.signal(libc::SIGUSR1);
    client.wait_for_output("done with renew");
    client.signal(libc::SIGUSR2);
    wait_until("the lease to go", || route_source(&router, "198.51.100.0/24").is_none());
}
