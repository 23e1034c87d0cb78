//! Bonds, against Open vSwitch in user space and a Linux bridge.

use std::process::Command;

use super::lifecycle::has_route;
use super::{A, B, LAN, WAN, assert_answers_once, assert_has, connect, exchange, port};
use crate::common::{Dir, Namespace, Process, Router, Run, have_root, wait_until};

/// Open vSwitch with one bridge, all of whose files are in `dir`.
struct Switch {
    _daemons: [Process; 2],
    dir: Dir,
}

impl Switch {
    fn start(inside: &Namespace, ports: &str) -> Switch {
        let dir = Dir::new();
        let command = |line: &str| with_files(inside.line(line), &dir);
        command("ovsdb-tool create").run().ok();
        let database = command("ovsdb-server --remote=punix:db.sock").start();
        let bridge = format!("add-br br0 -- set bridge br0 datapath_type=netdev -- {ports}");
        wait_until("the switch's database", || dir.join("db.sock").exists());
        command(&format!("ovs-vsctl --retry --no-wait init -- {bridge}")).run().ok();
        Switch { _daemons: [command("ovs-vswitchd --pidfile").start(), database], dir }
    }

    /// Waits until the switch too uses just these links.
    #[track_caller]
    fn wait_for_members(&self, wanted: &[&str]) {
        wait_until("the switch's members", || {
            let mut show = with_files(Command::new("ovs-appctl"), &self.dir);
            let text = show.arg("bond/show").run().stdout;
            let enabled =
                text.lines().filter_map(|it| it.strip_prefix("member ")?.strip_suffix(": enabled"));
            enabled.eq(wanted.iter().copied())
        });
    }
}

fn with_files(mut command: Command, dir: &Dir) -> Command {
    command.envs(
        ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"]
            .map(|name| (name, dir.join(""))),
    );
    command
}

/// The router's `m0` and `m1` are cabled to the switch's `s0` and `s1`. Host `a` is on the switch,
/// and `b` beyond the router.
struct Rack {
    middle: Namespace,
    switch: Namespace,
    a: Namespace,
    b: Namespace,
}

impl Rack {
    fn new() -> Rack {
        let (middle, switch) = (Namespace::new(), Namespace::new());
        middle.veth("m0", &switch, "s0");
        middle.veth("m1", &switch, "s1");
        let a = switch.host("to-a", &format!("{A}/24"), LAN);
        let b = middle.host("wan", &format!("{B}/24"), WAN);
        a.run("ethtool -K eth0 tx off").ok();
        Rack { middle, switch, a, b }
    }
}

/// Members of unlike drivers. `bond` continues the bond's section.
fn config(members: &[&str], bond: &str) -> String {
    let member = |name: &&str| {
        let driver = if *name == "m0" { "af_packet" } else { "af_xdp" };
        format!("[[port]]\nname = '{name}'\ndriver = '{driver}'\ndevice = '{name}'\n")
    };
    let ports = port("wan", "af_packet", WAN) + &String::from_iter(members.iter().map(member));
    format!("{ports}[[bond]]\nname = 'lan'\nmembers = {members:?}\n{bond}\n")
}

#[track_caller]
fn wait_for_states(router: &Router, wanted: &[&str]) {
    wait_until(&format!("members that are {wanted:?}"), || {
        let members = router.show("bonds")[0]["members"].take();
        members.as_array().unwrap().iter().map(|member| &member["state"]).eq(wanted)
    });
}

#[track_caller]
fn reload(router: &Router, config: &str) {
    router.rewrite(config);
    router.control(&["reload"]).run().ok();
}

fn shown_port(router: &Router, name: &str) -> serde_json::Value {
    router
        .show("ports")
        .as_array()
        .unwrap()
        .iter()
        .find(|port| port["name"] == name)
        .unwrap()
        .clone()
}

#[test]
fn lacp_agrees_with_open_vswitch_through_failures_and_reloads() {
    if !have_root() {
        return;
    }
    let rack = Rack::new();
    let switch = Switch::start(
        &rack.switch,
        "add-port br0 to-a tag=10 -- add-bond br0 up s0 s1 lacp=passive bond_mode=balance-tcp",
    );
    let vlan =
        format!("hash = 'ports'\nvlan = [{{ id = 10, address = '{LAN}/24', host_tap = 'tap' }}]");
    let mut router = Router::start(&rack.middle, &config(&["m0", "m1"], &vlan));
    wait_for_states(&router, &["active", "active"]);
    switch.wait_for_members(&["s0", "s1"]);
    wait_until("a path through the router", || rack.a.reaches(B));
    assert_answers_once(&rack.a, B);
    exchange(&connect(&rack.a, &rack.middle, LAN));
    let counts = || {
        let members = ["m0", "m1"].map(|name| shown_port(&router, name));
        ["rx_packets", "tx_packets"]
            .map(|way| members.each_ref().map(|it| it[way].as_u64().unwrap()))
    };
    let before = counts();
    (0..40).for_each(|_| drop(connect(&rack.a, &rack.b, B)));
    let after = counts();
    assert!(
        before.as_flattened().iter().zip(after.as_flattened()).all(|(old, new)| *new > old + 3)
    );
    let (stream, mac) = (connect(&rack.a, &rack.b, B), router.show("bonds")[0]["mac"].take());

    rack.switch.ip("link set s1 down");
    wait_for_states(&router, &["active", "no-carrier"]);
    assert_has(&router.log(), "bond lan: member m1: no-carrier: its link is down");
    assert_has(&router.control(&["show", "ports"]).run().ok(), "no-carrier in lan");
    assert_has(&router.control(&["show", "bonds"]).run().ok(), "1 of 2 members active");
    exchange(&stream);

    reload(&router, &config(&["m0", "m1"], &format!("min_links = 2\n{vlan}")));
    wait_for_states(&router, &["too-few-links", "no-carrier"]);
    switch.wait_for_members(&[]);
    wait_until("the bond's routes to go", || !has_route(&router, "192.0.2.0/24"));
    assert_eq!(shown_port(&router, "lan.10")["up"], false);
    rack.switch.ip("link set s1 up");
    wait_for_states(&router, &["active", "active"]);

    // The switch would wait 90 s for a member that left without a word.
    reload(&router, &config(&["m1"], &vlan));
    switch.wait_for_members(&["s1"]);
    assert_eq!(router.show("bonds")[0]["mac"], mac, "the bond keeps its first member's address");
    exchange(&stream);
    reload(&router, &config(&["m0", "m1"], &vlan));
    switch.wait_for_members(&["s0", "s1"]);
    router.stop();
    switch.wait_for_members(&[]);
}

#[test]
fn a_failover_is_announced_and_a_reload_makes_and_unmakes_the_bond() {
    if !have_root() {
        return;
    }
    let rack = Rack::new();
    rack.switch.bridge("br0", &["s0", "s1", "to-a"]);
    let plain = port("wan", "af_packet", WAN) + &port("m0", "af_packet", LAN);
    let mut router = Router::start(&rack.middle, &plain);
    wait_until("a path by the port", || rack.a.reaches(B));

    let bond = format!("mode = 'active-backup'\nprimary = 'm0'\naddress = '{LAN}/24'");
    reload(&router, &config(&["m0", "m1"], &bond));
    wait_for_states(&router, &["active", "backup"]);
    wait_until("a path by the bond", || rack.a.reaches(B));
    assert_answers_once(&rack.a, B);
    let mac = router.show("bonds")[0]["mac"].take();
    for (link, states, device) in
        [("down", ["no-carrier", "active"], "s1"), ("up", ["active", "backup"], "s0")]
    {
        rack.switch.ip(&format!("link set s0 {link}"));
        wait_for_states(&router, &states);
        let entry = format!("{} dev {device}", mac.as_str().unwrap());
        wait_until("the bridge to learn", || rack.switch.run("bridge fdb").ok().contains(&entry));
        assert_answers_once(&rack.a, B);
    }
    rack.a.reaches("192.0.2.99");
    assert!(router.show("drops")["dropped"]["bond-member-inactive"].as_u64() > Some(0));

    reload(&router, &plain);
    assert_eq!(router.show("bonds"), serde_json::json!([]));
    wait_until("a path by the port again", || rack.a.reaches(B));
    router.stop();
}

#[test]
fn tshark_reads_the_lacpdus_and_marker_responses_of_a_replay() {
    use catenet_control::bond::Pdu;
    use catenet_dataplane::MacAddr;
    use catenet_dataplane::capture::LinkType;
    use catenet_dataplane::test_frames::pcap;

    let dir = Dir::new();
    let keys = "mac = '02:00:00:00:00:99'\nlacp_rate = 'fast'\nsystem_priority = 7";
    dir.write("bond.toml", config(&["m0", "m1"], keys));
    let marker =
        Pdu::Marker([0, 5, 2, 0, 0, 0, 0, 6, 0, 0, 0, 7]).frame(MacAddr([2, 0, 0, 0, 0, 6]));
    dir.write("in.pcap", pcap(LinkType::Ethernet, [marker]));
    dir.catenet(&["replay", "-c", "bond.toml", "--in", "lan=in.pcap", "--out", "out"]).run().ok();
    let mut tshark = Command::new("tshark");
    tshark.arg("-r").arg(dir.join("out/m0.pcap")).args(["-T", "fields", "-E", "separator=/s"]);
    let fields = "frame.len lacp.actor.sys_priority lacp.actor.sysid lacp.actor.port lacp.actor.state \
                  marker.tlvType marker.requesterPort marker.requesterTransId _ws.expert";
    let text = tshark.args(fields.split(' ').flat_map(|field| ["-e", field])).run().ok();
    let words = Vec::from_iter(text.split_whitespace()).join(" ");
    assert_eq!(words, "124 7 02:00:00:00:00:99 2 0xc7 124 0x02,0x00 5 7");
}

#[test]
fn a_member_whose_link_comes_up_slow_stands_by() {
    if !have_root() {
        return;
    }
    let (near, far) = (Namespace::new(), Namespace::new());
    let on = |driver: &str| {
        let member =
            |it| format!("[[port]]\nname = '{it}'\ndriver = '{driver}'\ndevice = '{it}'\n");
        member("m0") + &member("m1") + "[[bond]]\nname = 'lan'\nmembers = ['m0', 'm1']\n"
    };
    // A tap tells whatever speed it is given.
    let _partner = Router::start(&far, &(on("tap") + "mac = '02:00:00:00:00:77'"));
    let negotiate = |member: &str, speed: u32| {
        near.run(&format!("ethtool -s {member} speed {speed} duplex full autoneg off")).ok();
        near.ip(&format!("link set {member} up"));
    };
    for (member, speed) in [("m0", 1000), ("m1", 100)] {
        far.give(member, &near);
        negotiate(member, speed);
    }
    let router = Router::start(&near, &on("af_packet"));
    wait_for_states(&router, &["active", "too-slow"]);
    near.ip("link set m1 down");
    wait_for_states(&router, &["active", "no-carrier"]);
    negotiate("m1", 1000);
    wait_for_states(&router, &["active", "active"]);
}
