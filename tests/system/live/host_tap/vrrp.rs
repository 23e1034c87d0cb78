//! Two routers under keepalived, between a host on each of two switches.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use super::{mac_of, neighbor};
use crate::common::{Dir, Namespace, Process, Router, Run, have_root, wait_until};
use crate::live::{assert_answers_once, assert_has, connect, exchange};

/// Three missed advertisements and the backup's skew time (RFC 9568 6.1).
const MASTER_DOWN: Duration = Duration::from_millis(1610);
const HOST: u8 = 2;
const GATEWAY: u8 = 254;

struct Family {
    /// How the addresses of `lan` and `wan` begin.
    networks: [&'static str; 2],
    length: u8,
    sysctl: &'static str,
    /// RFC 9568 5.2.9: an IPv6 router's first virtual address is link-local.
    first_address: &'static str,
    virtual_mac: &'static str,
}

const IPV4: Family = Family {
    networks: ["192.0.2.", "198.51.100."],
    length: 24,
    sysctl: "ipv4",
    first_address: "",
    virtual_mac: "00:00:5e:00:01:01",
};

const IPV6: Family = Family {
    networks: ["2001:db8:1::", "2001:db8:2::"],
    length: 64,
    sysctl: "ipv6",
    first_address: "fe80::254/64",
    virtual_mac: "00:00:5e:00:02:01",
};

impl Family {
    /// On `lan` and on `wan`.
    fn addresses(&self, number: u8) -> [String; 2] {
        self.networks.map(|network| format!("{network}{number}"))
    }
}

struct Member {
    router: Router,
    keepalived: Process,
    files: Dir,
    namespace: Namespace,
    config: String,
    gateways: [String; 2],
}

impl Member {
    fn start(switch: &Namespace, family: &Family, number: u8, options: &str) -> Member {
        let Family { length, first_address, .. } = family;
        let (namespace, mut config) = (Namespace::new(), String::new());
        let mut settings = String::from(
            "global_defs {\n vrrp_version 3\n dynamic_interfaces\n}\n\
             vrrp_sync_group both {\n group {\n lan\n wan\n }\n}\n",
        );
        for ((id, name), network) in (1..).zip(["lan", "wan"]).zip(family.networks) {
            namespace.veth(name, switch, &format!("{name}{number}"));
            switch.ip(&format!("link set {name}{number} master {name}"));
            config += &format!(
                "[[port]]\nname = '{name}'\ndriver = 'af_packet'\ndevice = '{name}'\n\
                 address = '{network}1{number}/{length}'\nhost_tap = '{name}-host'\n"
            );
            settings += &format!(
                "vrrp_instance {name} {{\n interface {name}-host\n virtual_router_id {id}\n \
                 priority {}\n advert_int 0.5\n {options}\n virtual_ipaddress {{\n \
                 {first_address}\n {network}{GATEWAY}/{length}\n }}\n}}\n",
                200 - number
            );
        }
        let (router, files) = (Router::start(&namespace, &config), Dir::new());
        files.write("keepalived.conf", settings);
        let keepalived = start_keepalived(&namespace, &files);
        Member { router, keepalived, files, namespace, config, gateways: family.addresses(GATEWAY) }
    }

    fn is_master(&self) -> bool {
        let addresses = self.namespace.ip("address");
        self.gateways.iter().all(|gateway| addresses.contains(&format!("{gateway}/")))
    }
}

fn start_keepalived(namespace: &Namespace, files: &Dir) -> Process {
    let mut command = namespace.line("keepalived --dont-fork --log-console --no-syslog --vrrp");
    command.arg("-f").arg(files.join("keepalived.conf"));
    command.arg("-p").arg(files.join("pid")).arg("-r").arg(files.join("vrrp.pid"));
    command.env("TMPDIR", files.path()).start()
}

/// Gives whether a datagram gets from `a` to `b`, and one back, at once.
fn round_trip(a: &Namespace, b: &Namespace, hosts: [&str; 2]) -> impl Fn() -> bool {
    let near = a.enter(|| UdpSocket::bind((hosts[0], 0))).unwrap();
    let far = b.enter(|| UdpSocket::bind((hosts[1], 0))).unwrap();
    move || {
        [(&near, &far), (&far, &near)].iter().all(|(from, to)| {
            to.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
            from.send_to(b"?", to.local_addr().unwrap()).is_ok() && to.recv(&mut [0]).is_ok()
        })
    }
}

fn fail_over(family: &Family, options: &str) {
    if !have_root() {
        return;
    }
    let (switch, [a, b]) = (Namespace::new(), &[(); 2].map(|()| Namespace::new()));
    let ([near, far], [gateway, far_gateway]) =
        (&family.addresses(HOST), &family.addresses(GATEWAY));
    for (host, bridge, device, own, via) in
        [(a, "lan", "a", near, gateway), (b, "wan", "b", far, far_gateway)]
    {
        switch.veth(device, host, "eth0");
        switch.bridge(bridge, &[device]);
        if family.sysctl == "ipv6" {
            host.add_ipv6(own, via);
        } else {
            host.ip(&format!("address add {own}/24 dev eth0\nroute add default via {via}"));
        }
        // So that the failover cannot be the work of the hosts' own timers.
        let timers = format!("net/{}/neigh/eth0", family.sysctl);
        host.sysctl(&format!("{timers}/base_reachable_time_ms"), "600000");
        host.sysctl(&format!("{timers}/delay_first_probe_time"), "600");
    }
    let [mut first, second] = [1, 2].map(|number| Member::start(&switch, family, number, options));
    let assert_serves = |master: &Member| {
        wait_until("the gateway", || a.reaches(gateway) && a.reaches(far));
        assert_answers_once(a, far);
        let mac =
            if options.is_empty() { &mac_of(&master.namespace, "lan") } else { family.virtual_mac };
        // A host stops using a gateway that says that it is no router (RFC 4861 7.2.5).
        let flag = if family.sysctl == "ipv6" { " router" } else { "" };
        assert_has(&neighbor(a, gateway), &format!("{mac}{flag}"));
        exchange(&connect(a, &master.namespace, gateway));
    };
    wait_until("an election", || first.is_master() && !second.is_master());
    assert_serves(&first);

    let (passes, killed) = (round_trip(a, b, [near, far]), Instant::now());
    first.router.process.signal(libc::SIGKILL);
    first.router.process.wait();
    wait_until("traffic by the backup", passes);
    let outage = killed.elapsed();
    assert!(outage < 6 * MASTER_DOWN, "traffic was back only after {outage:?}");
    assert!(second.is_master());
    assert_serves(&second);

    // keepalived 2.2.7 sends no IPv6 on a device that was made anew, be it a tap or a veth.
    let restarts = family.sysctl == "ipv6";
    if restarts {
        first.keepalived.stop();
    }
    first.router = Router::start(&first.namespace, &first.config);
    if restarts {
        first.keepalived = start_keepalived(&first.namespace, &first.files);
    }
    wait_until("the master's return", || first.is_master() && !second.is_master());
    assert_serves(&first);
}

#[test]
fn traffic_follows_the_master() {
    fail_over(&IPV4, "");
}

#[test]
fn traffic_follows_the_virtual_mac() {
    fail_over(&IPV4, "use_vmac");
}

#[test]
fn ipv6_follows_the_master() {
    fail_over(&IPV6, "");
}

#[test]
fn ipv6_follows_the_virtual_mac() {
    fail_over(&IPV6, "use_vmac");
}
