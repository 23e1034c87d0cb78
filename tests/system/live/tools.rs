//! Unmodified ping, traceroute, tracepath and iperf3, with tshark judging what the router sends.

use std::process::Command;

use super::{A, B, LAN, Lab, WAN, assert_has, connect, exchange};
use crate::common::{CATENET, Dir, Namespace, Process, Run, have_root, wait_until};

#[test]
fn on_af_packet() {
    hosts_work_through(["af_packet"; 2]);
}

#[test]
fn on_af_xdp() {
    hosts_work_through(["af_xdp"; 2]);
}

#[test]
#[cfg(feature = "dpdk")]
fn on_dpdk() {
    hosts_work_through(["dpdk"; 2]);
}

fn hosts_work_through(drivers: [&str; 2]) {
    if !have_root() {
        return;
    }
    let (lab, dir) = (Lab::new(), Dir::new());
    let captures =
        [(&lab.a, "a.pcap"), (&lab.b, "b.pcap")].map(|(host, file)| capture(host, &dir, file));
    let mut router = lab.start(drivers, "mtu = 1400");
    pings(&lab.a);
    options(&lab.a);
    traceroutes(&lab.a);
    path_mtu(&lab.a);
    tcp(&lab, B);
    router.stop();
    captures.into_iter().for_each(|mut capture| drop(capture.stop()));
    nothing_is_malformed(&dir, &[":arp", ":ip:icmp:ip:udp", ":ip:udp", ":ip:tcp"]);
}

pub(super) fn ping(host: &Namespace, arguments: &str) -> String {
    let ran = host.run(&format!("ping -n -c 1 -W 30 {arguments}"));
    ran.stdout + &ran.stderr
}

fn pings(a: &Namespace) {
    assert_has(&ping(a, B), "ttl=63");
    for target in [B, LAN, WAN] {
        assert_has(&ping(a, &format!("-s 20000 {target}")), &format!("20008 bytes from {target}"));
    }
    assert_has(&ping(a, "203.0.113.1"), "Destination Net Unreachable");
    assert_has(&ping(a, &format!("-t 1 {B}")), "Time to live exceeded");
}

/// The addresses in `text`, in order.
pub(super) fn addresses(text: &str) -> Vec<&str> {
    text.split_whitespace().filter(|word| word.parse::<std::net::IpAddr>().is_ok()).collect()
}

fn options(a: &Namespace) {
    let after = |label: &str, arguments: &str| {
        let text = ping(a, &format!("{arguments} {B}"));
        assert_has(&text, label);
        text.split(label).nth(1).unwrap().split("---").next().unwrap().to_owned()
    };
    assert_eq!(addresses(&after("RR:", "-R")), [A, WAN, B, B, LAN, A]);
    assert_eq!(after("TS:", "-T tsonly").trim().lines().count(), 6);
    let stamped = after("TS:", "-T tsandaddr");
    assert!(matches!(addresses(&stamped)[..], [A, LAN | WAN, B, B]), "{stamped}");
    assert_eq!(addresses(&after("TS:", &format!("-T tsprespec {WAN} {B}"))), [WAN, B]);
}

fn traceroutes(a: &Namespace) {
    for (target, hops) in [(B, &[LAN, B][..]), (LAN, &[LAN]), (WAN, &[WAN])] {
        for method in ["", "-I", "-T"] {
            let text = a.run(&format!("traceroute -n -q 1 -N 1 -m 4 -w 30 {method} {target}")).ok();
            let found = addresses(text.split_once('\n').unwrap().1);
            // RFC 1812 4.3.2.4 lets an error come from the interface that it leaves by.
            assert!(found == hops || (target == WAN && found == [LAN]), "{method}\n{text}");
        }
    }
}

fn path_mtu(a: &Namespace) {
    assert_has(&ping(a, &format!("-M do -s 1372 {B}")), "1380 bytes from");
    a.ip("route flush cache");
    assert_has(&ping(a, &format!("-M do -s 1373 {B}")), "Frag needed and DF set (mtu = 1400)");
    // It gives each probe only a second.
    wait_until("tracepath", || {
        a.ip("route flush cache");
        a.run(&format!("tracepath -n -m 4 {B}")).ok().contains("Resume: pmtu 1400 hops 2")
    });
}

pub(super) fn tcp(lab: &Lab, b: &str) {
    lab.a.ip("route flush cache");
    exchange(&connect(&lab.a, &lab.b, b));
    let mut server = lab.b.line("iperf3 --server --one-off --forceflush").start();
    server.wait_for_output("listening");
    let report = lab.a.run(&format!("iperf3 --json --client {b} --bytes 8M")).json();
    assert!(report["end"]["sum_received"]["bytes"].as_u64() > Some(1 << 20), "{report}");
}

/// Records the first frames that a host gets from the router.
pub(super) fn capture(host: &Namespace, dir: &Dir, file: &str) -> Process {
    let mut command = host.line("tcpdump -Z root -i eth0 -Q in --immediate-mode -s 1600 -c 800 -w");
    let mut capture = command.arg(dir.join(file)).start();
    capture.wait_for_output("listening");
    capture
}

pub(super) fn nothing_is_malformed(dir: &Dir, expected: &[&str]) {
    let merge = ["-w", "both.pcap", "a.pcap", "b.pcap"];
    Command::new("mergecap").args(merge).current_dir(dir.path()).run().ok();
    let mut tshark = Command::new("tshark");
    tshark.current_dir(dir.path()).args(["-n", "-r", "both.pcap"]);
    // Or a random port would pick a dissector that the payload does not suit.
    tshark.args(["-d", "tcp.port==1-65535,data", "-d", "udp.port==1-65535,data"]);
    for protocol in ["ip", "tcp", "udp"] {
        tshark.args(["-o", &format!("{protocol}.check_checksum:TRUE")]);
    }
    // Only outer headers count: an ICMP error quotes its cause as that was sent.
    tshark.args("-T fields -E occurrence=f -e frame.protocols -e _ws.malformed".split(' '));
    for protocol in ["ip", "icmp", "icmpv6", "tcp", "udp"] {
        tshark.args(["-e", &format!("{protocol}.checksum.status")]);
    }
    let table = tshark.run().ok();
    for row in table.lines() {
        let [_, malformed, ip, icmp, icmpv6, tcp, udp] = row.split('\t').collect::<Vec<_>>()[..]
        else {
            panic!("tshark printed {row:?}")
        };
        let transport = [icmp, icmpv6, tcp, udp].into_iter().find(|status| !status.is_empty());
        let sound = |status| matches!(status, "" | "1");
        assert!(malformed.is_empty() && sound(ip) && transport.is_none_or(sound), "{row:?}");
    }
    expected.iter().for_each(|seen| assert_has(&table, seen));
}

#[test]
fn the_lab_script_runs_a_command_on_a_host() {
    if !have_root() {
        return;
    }
    let tour = format!(
        "on b ping -n -c 1 -w 30 {A} && on b ping -n -c 1 -w 30 2001:db8:1::2 && router show neighbors && echo $LAB_NAME"
    );
    let mut lab = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/lab"));
    let text = lab.env("CATENET", CATENET).args(["sh", "-c", &tour]).run().ok();
    assert_eq!(text.matches("ttl=63").count(), 2, "{text}");
    assert_has(&text, B);
    let name = format!("{}-", text.lines().last().unwrap());
    assert!(!Command::new("ip").arg("netns").run().ok().contains(&name));
}
