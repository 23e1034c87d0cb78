//! A port follows whatever Linux changes of its device.

use serde_json::Value;

use super::{A, B, LAN, Lab, WAN, assert_answers_once, assert_has, connect, exchange, port};
use crate::common::{CATENET, Dir, Namespace, Router, Run, have_root, wait_until};

const DRIVERS: [&str; 2] = ["af_packet", "af_xdp"];

fn shown(router: &Router, name: &str) -> Value {
    let ports = router.show("ports");
    ports.as_array().unwrap().iter().find(|port| port["name"] == name).unwrap().clone()
}

#[track_caller]
fn wait_for(router: &Router, name: &str, field: &str, value: impl Into<Value>) {
    let value = value.into();
    wait_until(&format!("{field} of {name} to be {value}"), || shown(router, name)[field] == value);
}

impl Lab {
    /// Under af_xdp a veth limits its peer's MTU until the port has followed.
    fn set_mtu(&self, mtu: u16) {
        self.middle.ip(&format!("link set lan mtu {mtu}\nlink set wan mtu {mtu}"));
        for host in [&self.a, &self.b] {
            wait_until("an MTU", || host.run(&format!("ip link set eth0 mtu {mtu}")).succeeded());
        }
    }

    fn carries(&self, len: u16) -> bool {
        self.a.run(&format!("ping -n -c 1 -W 1 -M do -s {} {B}", len - 28)).succeeded()
    }
}

#[test]
fn a_port_without_an_mtu_has_its_devices() {
    if !have_root() {
        return;
    }
    for driver in DRIVERS {
        let lab = Lab::new();
        lab.set_mtu(9000);
        let router = lab.start([driver; 2], "[[port.vlan]]\nid = 7\nname = 'tagged'");
        assert_eq!(shown(&router, "tagged")["mtu"], 9000);
        wait_until("a jumbo frame", || lab.carries(9000));
        exchange(&connect(&lab.a, &lab.b, B));
        assert!(!router.log().contains("generic"), "{}", router.log());
    }
}

#[test]
fn a_port_with_a_lower_mtu_than_its_link_tells_the_senders() {
    if !have_root() {
        return;
    }
    for driver in DRIVERS {
        let lab = Lab::new();
        lab.set_mtu(9000);
        let narrow = |name, address| port(name, driver, address) + "mtu = 1500\n";
        let _router = Router::start(&lab.middle, &(narrow("lan", LAN) + &narrow("wan", WAN)));
        exchange(&connect(&lab.a, &lab.b, B));
        assert_has(&lab.a.ip(&format!("route get {B}")), "mtu 1500");
    }
}

#[test]
fn an_mtu_is_followed_up_and_down() {
    if !have_root() {
        return;
    }
    for driver in DRIVERS {
        let lab = Lab::new();
        let mut router = lab.start([driver; 2], "host_tap = 'wan-host'");
        for mtu in [9000, 1400, 3000] {
            lab.set_mtu(mtu);
            ["lan", "wan"].iter().for_each(|name| wait_for(&router, name, "mtu", mtu));
            wait_until("a full frame", || lab.carries(mtu));
            assert_has(&lab.middle.ip("link show wan-host"), &format!("mtu {mtu}"));
        }
        router.stop();
    }
}

#[test]
fn a_configured_mtu_gives_way_to_the_device_and_comes_back() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let mut router = lab.start(["af_packet"; 2], "mtu = 1500");
    lab.middle.ip("link set wan mtu 1300");
    router.process.wait_for_output("`mtu = 1500`, but wan now carries only 1300");
    router.control(&["reload"]).run().ok();
    assert_has(&lab.a.run(&format!("ping -c 1 -W 30 -M do -s 1400 {B}")).stdout, "mtu = 1300");
    lab.middle.ip("link set wan mtu 1600");
    wait_for(&router, "wan", "mtu", 1500);
}

#[test]
fn a_frame_that_no_buffer_holds_is_logged() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    lab.set_mtu(20_000);
    let mut router = lab.start(["af_packet"; 2], "");
    assert_has(&router.log(), "lan has MTU 20000, but af_packet receives only 9216");
    lab.a.run(&format!("ping -c 1 -W 0.01 -s 15000 {B}"));
    router.process.wait_for_output("1 frames were dropped as `larger-than-buffer`");
}

#[test]
fn a_bridges_address_is_followed_as_a_member_leaves() {
    if !have_root() {
        return;
    }
    for driver in DRIVERS {
        let middle = Namespace::new();
        let a = middle.host("member", &format!("{A}/24"), LAN);
        let b = middle.host("wan", &format!("{B}/24"), WAN);
        // A bridge has the lowest address of its members.
        middle.ip("link set member address 02:00:00:00:00:22");
        middle.ip("link add name first address 02:00:00:00:00:11 type veth");
        middle.bridge("lan", &["member", "first"]);
        let lab = Lab { middle, a, b };
        let router = lab.start([driver; 2], "");
        assert_eq!(shown(&router, "lan")["mac"], "02:00:00:00:00:11");
        lab.middle.ip("link delete first");
        wait_until("the announcement", || lab.a.ip("neighbor").contains("02:00:00:00:00:22"));
        wait_until("a path through the router", || lab.a.reaches(B));
    }
}

#[test]
fn a_device_that_is_made_again_is_opened_again() {
    if !have_root() {
        return;
    }
    for driver in DRIVERS {
        let mut lab = Lab::new();
        let mut router = lab.start([driver; 2], "[[port.vlan]]\nid = 7");
        lab.middle.ip("link delete wan");
        router.process.wait_for_output("port wan: link is down");
        lab.b = lab.middle.host("wan", &format!("{B}/24"), WAN);
        wait_until("a path through the new device", || lab.a.reaches(B));
        assert_has(&lab.middle.run("ip -details link show wan").ok(), "promiscuity 1");

        // It comes back with the index that it had.
        let elsewhere = Namespace::new();
        lab.middle.give("wan", &elsewhere);
        elsewhere.give("wan", &lab.middle);
        wait_until("the port to reopen", || router.log().matches("has been replaced").count() == 2);
        wait_until("a path through the returned device", || lab.a.reaches(B));
        router.stop();
    }
}

#[test]
fn a_replacement_that_cannot_be_used_is_logged_and_the_next_is_opened() {
    if !have_root() {
        return;
    }
    let mut lab = Lab::new();
    let mut router = lab.start(["af_packet"; 2], "");
    lab.middle.ip("link delete wan\ntuntap add name wan mode tun");
    router.process.wait_for_output("is not an Ethernet device");
    assert!(!router.control(&["reload"]).run().succeeded());
    lab.middle.ip("link delete wan");
    lab.b = lab.middle.host("wan", &format!("{B}/24"), WAN);
    wait_until("a path through the new device", || lab.a.reaches(B));
}

#[test]
fn a_deleted_tap_is_made_again() {
    if !have_root() {
        return;
    }
    let inside = Namespace::new();
    let mut router = Router::start(&inside, &port("lan", "tap", LAN));
    inside.ip("link delete lan");
    router.process.wait_for_output("port lan follows its device");
    inside.ip(&format!("address add {A}/24 dev lan"));
    wait_until("an answer", || inside.reaches(LAN));
}

#[test]
fn a_renamed_device_is_kept_until_another_takes_its_name() {
    if !have_root() {
        return;
    }
    for driver in DRIVERS {
        let mut lab = Lab::new();
        let mut router = lab.start([driver; 2], "");
        lab.middle.ip("link set wan down\nlink set wan name uplink\nlink set uplink up");
        router.process.wait_for_output("port wan follows its device: uplink");
        if driver == "af_packet" {
            assert_has(&lab.middle.run("nft list tables").ok(), "catenet-uplink");
        }
        router.control(&["reload"]).run().ok();
        wait_until("a path through the renamed device", || lab.a.reaches(B));
        assert_answers_once(&lab.a, B);

        lab.b.ip("address flush dev eth0");
        lab.b = lab.middle.host("wan", &format!("{B}/24"), WAN);
        wait_until("a path through the new device", || lab.a.reaches(B));
    }
}

#[test]
fn af_xdp_serves_the_queues_that_are_added() {
    if !have_root() {
        return;
    }
    let inside = Namespace::new();
    inside.ip("link add name lan numrxqueues 4 type veth peer name peer numtxqueues 1");
    inside.run("ethtool -L lan rx 1").ok();
    let router = Router::start(&inside, &port("lan", "af_xdp", LAN));
    inside.run("ethtool -L lan rx 4").ok();
    wait_for(&router, "lan", "queues", 4);
}

#[test]
fn af_xdp_starts_on_96_queues_and_says_how_to_do_better() {
    if !have_root() {
        return;
    }
    let middle = Namespace::new();
    let queues = "numrxqueues 96 numtxqueues 96";
    middle.ip(&format!("link add name lan {queues} type veth peer name eth0 {queues}"));
    middle.ip(&format!("address add {A}/24 dev eth0\nlink set eth0 up"));
    let config = port("lan", "af_xdp", LAN) + "[cores]\nworkers = [0]\nslow = 0";
    let router = Router::start(&middle, &config);
    assert_has(&router.log(), "`ethtool -L lan combined 1`");
    assert_eq!(shown(&router, "lan")["queues"], 96);
    wait_until("an answer", || middle.reaches(LAN));
}

#[test]
fn a_vlan_opens_the_devices_filter_and_everything_is_put_back() {
    if !have_root() {
        return;
    }
    for driver in DRIVERS {
        let lab = Lab::new();
        let is_open = || lab.middle.run("ip -details link show lan").ok().contains("promiscuity 1");
        let strips = || lab.middle.run("ethtool -k lan").ok().contains("rx-vlan-offload: on");
        let plain = port("lan", driver, LAN);
        let mut router = Router::start(&lab.middle, &plain);
        assert_eq!((is_open(), strips()), (false, driver == "af_packet"));
        for vlan in ["[[port.vlan]]\nid = 10", "", "[[port.vlan]]\nid = 11"] {
            router.rewrite(&(plain.clone() + vlan));
            router.control(&["reload"]).run().ok();
            assert_eq!(is_open(), !vlan.is_empty());
        }
        if driver == "af_xdp" {
            assert_has(&router.log(), "`ethtool -K PEER txvlan off`");
            lab.middle.run("ethtool -K lan rxvlan on").ok();
            wait_until("tags to be kept again", || !strips());
        }
        router.stop();
        assert_eq!((is_open(), strips()), (false, true));
    }
}

#[test]
fn tcp_passes_inside_vxlan_with_default_offloads() {
    if !have_root() {
        return;
    }
    for driver in DRIVERS {
        let lab = Lab::new();
        let router = lab.start([driver; 2], "");
        for (id, checksum) in [(1, "udpcsum"), (2, "noudpcsum")] {
            for (host, remote, own) in [(&lab.a, B, 1), (&lab.b, A, 2)] {
                let tunnel = format!("id {id} remote {remote} dstport 478{id} dev eth0 {checksum}");
                host.ip(&format!(
                    "link add name vx{id} up type vxlan {tunnel}\n\
                     address add 10.0.{id}.{own}/24 dev vx{id}"
                ));
                host.sysctl(&format!("net/ipv6/conf/vx{id}/disable_ipv6"), "0");
                host.ip(&format!("address add fd00:{id}::{own}/64 dev vx{id} nodad"));
            }
            for address in [format!("10.0.{id}.2"), format!("fd00:{id}::2")] {
                exchange(&connect(&lab.a, &lab.b, &address));
            }
        }
        assert_eq!(router.show("drops")["dropped"]["larger-than-buffer"].as_u64().unwrap_or(0), 0);
        for host in [&lab.a, &lab.b] {
            let errors = host.run("nstat -asz TcpInCsumErrors UdpInCsumErrors").ok();
            let counts = errors.lines().skip(1).map(|line| line.split_whitespace().nth(1));
            assert!(counts.eq([Some("0"); 2]), "{errors}");
        }
    }
}

#[test]
fn af_xdp_locks_its_pool_once_for_all_queues_and_ports() {
    if !have_root() {
        return;
    }
    let inside = Namespace::new();
    for name in ["lan", "wan"] {
        inside.ip(&format!("link add name {name} numrxqueues 8 type veth peer numtxqueues 8"));
    }
    // A pool of 6 MiB, of which a second registration would pass the limit.
    let small = |name, address| port(name, "af_xdp", address) + "ring = 64\n";
    let dir = Dir::new();
    let rest = format!(
        "[cores]\nworkers = [0]\nslow = 0\n[buffers]\ncount = 1536\n[control]\nsocket = {:?}",
        dir.join("control.sock")
    );
    let file = dir.write("catenet.toml", small("lan", LAN) + &small("wan", WAN) + &rest);
    let mut confined = inside.line("prlimit --memlock=8388608 setpriv --bounding-set -ipc_lock");
    confined.args([CATENET, "run", "-c"]).arg(file).start().wait_for_output("forwarding");
}

#[test]
fn af_xdp_forwards_while_busy_polling() {
    if !have_root() {
        return;
    }
    let lab = Lab::new();
    let router = lab.start(["af_xdp"; 2], "busy_poll = true");
    assert_has(shown(&router, "wan")["description"].as_str().unwrap(), "busy polling");
    exchange(&connect(&lab.a, &lab.b, B));
}
