//! Two routers under keepalived, between a host on each of two switches.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use super::{mac_of, neighbor};
use crate::common::{Dir, Namespace, Process, Router, Run, have_root, wait_until};
use crate::live::{A, B, assert_answers_once, assert_has, connect, exchange, port};

const LAN_GATEWAY: &str = "192.0.2.254";
const WAN_GATEWAY: &str = "198.51.100.254";
const VIRTUAL_MAC: &str = "00:00:5e:00:01:01";

struct Member {
    router: Router,
    _keepalived: Process,
    _files: Dir,
    namespace: Namespace,
    config: String,
}

impl Member {
    fn start(switch: &Namespace, number: u8, options: &str) -> Member {
        let (namespace, mut config) = (Namespace::new(), String::new());
        let mut settings = String::from(
            "global_defs {\n vrrp_version 3\n dynamic_interfaces\n}\n\
             vrrp_sync_group both {\n group {\n lan\n wan\n }\n}\n",
        );
        for (id, name, gateway) in [(1, "lan", LAN_GATEWAY), (2, "wan", WAN_GATEWAY)] {
            namespace.veth(name, switch, &format!("{name}{number}"));
            switch.ip(&format!("link set {name}{number} master {name}"));
            config += &port(name, "af_packet", &gateway.replace("254", &format!("1{number}")));
            config += &format!("host_tap = '{name}-host'\n");
            settings += &format!(
                "vrrp_instance {name} {{\n interface {name}-host\n virtual_router_id {id}\n \
                 priority {}\n advert_int 0.5\n {options}\n virtual_ipaddress {{\n {gateway}/24\n }}\n}}\n",
                200 - number
            );
        }
        let (router, files) = (Router::start(&namespace, &config), Dir::new());
        let mut command = namespace.line("keepalived --dont-fork --log-console --no-syslog --vrrp");
        command.arg("-f").arg(files.write("keepalived.conf", settings));
        command.arg("-p").arg(files.join("pid")).arg("-r").arg(files.join("vrrp.pid"));
        let _keepalived = command.env("TMPDIR", files.path()).start();
        Member { router, _keepalived, _files: files, namespace, config }
    }

    fn is_master(&self) -> bool {
        let addresses = self.namespace.ip("address");
        addresses.contains(LAN_GATEWAY) && addresses.contains(WAN_GATEWAY)
    }
}

/// Gives whether a datagram gets from `a` to `b`, and one back, at once.
fn round_trip(a: &Namespace, b: &Namespace) -> impl Fn() -> bool {
    let near = a.enter(|| UdpSocket::bind((A, 0))).unwrap();
    let far = b.enter(|| UdpSocket::bind((B, 0))).unwrap();
    move || {
        [(&near, &far), (&far, &near)].iter().all(|(from, to)| {
            to.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
            from.send_to(b"?", to.local_addr().unwrap()).is_ok() && to.recv(&mut [0]).is_ok()
        })
    }
}

fn fail_over(options: &str, gateway_mac: impl Fn(&Member) -> String) {
    let switch = Namespace::new();
    let a = &switch.host("a", &format!("{A}/24"), LAN_GATEWAY);
    let b = &switch.host("b", &format!("{B}/24"), WAN_GATEWAY);
    for (host, bridge, device) in [(a, "lan", "a"), (b, "wan", "b")] {
        switch.bridge(bridge, &[device]);
        // So that the failover cannot be the work of the hosts' own timers.
        host.sysctl("net/ipv4/neigh/eth0/base_reachable_time_ms", "600000");
        host.sysctl("net/ipv4/neigh/eth0/delay_first_probe_time", "600");
    }
    let [mut first, second] = [1, 2].map(|number| Member::start(&switch, number, options));
    let assert_serves = |master: &Member| {
        wait_until("the gateway", || a.reaches(LAN_GATEWAY) && a.reaches(B));
        assert_answers_once(a, B);
        assert_has(&neighbor(a, LAN_GATEWAY), &gateway_mac(master));
        exchange(&connect(a, &master.namespace, LAN_GATEWAY));
    };
    wait_until("an election", || first.is_master() && !second.is_master());
    assert_serves(&first);

    let (passes, killed) = (round_trip(a, b), Instant::now());
    first.router.process.signal(libc::SIGKILL);
    first.router.process.wait();
    wait_until("traffic by the backup", passes);
    println!("traffic was back after {:?}, of which VRRP takes up to 1.61 s", killed.elapsed());
    assert!(second.is_master());
    assert_serves(&second);

    first.router = Router::start(&first.namespace, &first.config);
    wait_until("the master's return", || first.is_master() && !second.is_master());
    assert_serves(&first);
}

#[test]
fn traffic_follows_the_master() {
    if have_root() {
        fail_over("", |master| mac_of(&master.namespace, "lan"));
    }
}

#[test]
fn traffic_follows_the_virtual_mac() {
    if have_root() {
        fail_over("use_vmac", |_| VIRTUAL_MAC.to_owned());
    }
}
