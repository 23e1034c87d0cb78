//! What the router asks of each NIC's driver, seen through mock_nic.c.

use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use crate::common::{Dir, Namespace, Router, Run, have_root, wait_until};

static MOCK: LazyLock<PathBuf> = LazyLock::new(|| {
    let library = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("mock_nic.so");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/system/dpdk/mock_nic.c");
    let line = r#"cc -w -shared -fPIC -o "$0" "$1" $(pkg-config --cflags --libs libdpdk)"#;
    Command::new("sh").args(["-c", line]).arg(&library).arg(source).run().ok();
    library
});

/// `more` continues the port's table.
fn config(more: &str) -> String {
    format!(
        "control.socket = 'control.sock'\ndpdk.eal = ['--no-huge']\ncores.workers = [0]\n\
         [[port]]\nname = 'lan'\ndriver = 'dpdk'\ndevice = 'net_null0,no-rx=1'\nring = 64\n\
         address = '192.0.2.1/24'\n{more}"
    )
}

fn launch(driver: &str, text: &str) -> (Router, Namespace) {
    let (dir, inside) = (Dir::new(), Namespace::new());
    let mut command = inside.catenet(&["run", "-c"]);
    command.arg(dir.write("catenet.toml", text)).env("LD_PRELOAD", &*MOCK);
    let process = command.env("MOCK_DRIVER", driver).env("MOCK_RESET", dir.join("reset")).start();
    (Router { process, dir }, inside)
}

#[track_caller]
fn start(driver: &str, more: &str, lines: &[&str]) -> (Router, Namespace) {
    let (mut router, inside) = launch(driver, &config(more));
    router.process.wait_for_output("forwarding");
    lines.iter().for_each(|line| router.process.wait_for_output(line));
    (router, inside)
}

#[track_caller]
fn reload(router: &mut Router, more: &str, lines: &[&str]) {
    router.dir.write("catenet.toml", config(more));
    router.control(&["reload"]).run().ok();
    lines.iter().for_each(|line| router.process.wait_for_output(line));
}

fn vlans(ids: &[u16]) -> String {
    ids.iter().map(|id| format!("[[port.vlan]]\nid = {id}\n")).collect()
}

#[track_caller]
fn reset(router: &mut Router) {
    router.dir.write("reset", "");
    router.process.wait_for_output("has recovered");
    assert_eq!(router.log().matches("mock: start").count(), 2);
    wait_until("the link", || router.show("ports")[0]["up"] == true);
}

#[test]
fn a_virtual_functions_vlans_follow_reloads_and_resets() {
    if !have_root() {
        return;
    }
    let (mut router, _inside) =
        start("net_iavf", &vlans(&[10, 20]), &["VLAN filter", "VLAN 20 on"]);
    reload(&mut router, &vlans(&[10, 30]), &["VLAN 20 off", "VLAN 30 on"]);
    reset(&mut router);
    wait_until("the filter", || router.log().matches("VLAN 30 on").count() == 2);
    reload(&mut router, &vlans(&[10, 30, 40]), &["refuses to pass VLAN 40"]);
    router.stop();
}

#[test]
fn a_stripped_tag_is_put_back_unless_it_is_the_hosts_port_vlan() {
    if !have_root() {
        return;
    }
    let (mut router, _inside) = start("net_e1000_igb_vf", "", &[]);
    wait_until("an untagged frame", || router.show("ports")[0]["rx_bytes"] == 60);
    reload(&mut router, &vlans(&[10]), &["VLAN 10 on"]);
    wait_until("a frame on the VLAN", || router.show("ports")[1]["rx_packets"] == 1);
    router.stop();
}

#[test]
fn ena_gets_rss_and_its_mtu_and_its_watchdog_runs() {
    if !have_root() {
        return;
    }
    let (mut router, _inside) =
        start("net_ena", "queues = 2\nmtu = 9000", &["rx 2, RSS", "mock: MTU 9000"]);
    reset(&mut router);
    router.stop();
    let (mut router, _inside) = launch("net_ena", &config("mac = '02:00:00:00:00:01'"));
    assert!(router.process.wait().fails(1).contains("will not receive on 02:00:00:00:00:01"));
}

#[test]
fn short_frames_are_padded_with_zeros() {
    if !have_root() {
        return;
    }
    let (mut router, _inside) = start("net_bnxt", "", &["mock: sent"]);
    router.control(&["ping", "-c1", "-W10ms", "192.0.2.2"]).run().fails(1);
    wait_until("a second frame", || router.log().matches("mock: sent").count() > 1);
    let log = router.stop().stderr;
    assert_eq!(log.matches("mock: sent").count(), log.matches("sent 60 bytes, clean").count());
}

#[test]
fn vmxnet3_gets_a_power_of_two_queues_and_its_own_address_back() {
    if !have_root() {
        return;
    }
    let port = "queues = 3\nmac = '02:00:00:00:00:01'\n";
    let (mut router, _inside) =
        start("net_vmxnet3", port, &["rx 2, RSS\n", "address 02:00:00:00:00:01"]);
    reload(&mut router, &format!("{port}mtu = 1600"), &["address 02:00:00:00:00:99"]);
    let log = router.stop().stderr;
    assert_eq!(log.matches("address 02:00:00:00:00:99").count(), 2);
    assert!(!log.contains("mock: MTU"), "it would restart under the workers");
}

#[test]
fn e1000_gets_buffers_that_it_does_not_round_down() {
    if !have_root() {
        return;
    }
    start("net_e1000_em", "mtu = 9000\nqueues = 2", &["rx 1\n", "buffers of 16384"]).0.stop();
}

#[test]
fn mlx4_is_found_by_its_device() {
    if !have_root() {
        return;
    }
    start("net_mlx4", "", &["dpdk, net_mlx4"]).0.stop();
}

#[test]
fn control_traffic_is_steered_or_the_log_says_why_not() {
    if !have_root() {
        return;
    }
    let steered = [
        "rx 3, RSS\n",
        "dropping",
        "RSS up to queue 1",
        "steer type 0806 to queue 2",
        "steer type 8809 to queue 2",
        "steer c0000201 ports 0-179 to queue 2",
        "refuses rules for BFD, EGP, OSPF, VRRP,",
    ];
    let vlan = "queues = 2\n[[port.vlan]]\nid = 5\naddress = '198.51.100.1/24'";
    let (mut router, _inside) = start("net_ixgbe", vlan, &steered);
    reload(&mut router, "queues = 2", &["unsteer c6336401 ports 179-0"]);
    assert!(!router.log().contains("unsteer c0000201"));
    router.stop();
    start("net_iavf", "", &["cannot keep a receive queue for control traffic"]).0.stop();
}

#[test]
fn ipv6_gets_its_rules_and_its_groups_and_gives_them_back() {
    if !have_root() {
        return;
    }
    let wanted = [
        "steer 2001:db8::7 ports 0-179 to queue 2",
        "steer fe80::ff:fe00:99 ICMPv6 to queue 2",
        "steer ff02::1:ff00:7 ICMPv6 to queue 2",
        "IPv6 BFD, IPv6 VRRP, OSPF, OSPFv3,",
        "group 33:33:00:00:00:02",
        "group 33:33:FF:00:00:07",
    ];
    let vlan = "queues = 2\n[[port.vlan]]\nid = 5\naddress = '2001:db8::7/64'";
    let (mut router, _inside) = start("net_ixgbe", vlan, &wanted);
    assert!(!router.log().contains("2001:db8::7 ICMPv6"), "a ping flood would fill the queue");
    reload(&mut router, "queues = 2", &["unsteer ff02::1:ff00:7 ICMPv6", "mock: 0 groups"]);
    router.stop();
}

#[test]
fn a_bonds_member_is_told_lacps_group() {
    if !have_root() {
        return;
    }
    let bond = config("[[bond]]\nname = 'trunk'\nmembers = ['lan']");
    let text = bond.replace("address = '192.0.2.1/24'", "");
    let (mut router, _inside) = launch("net_ixgbe_vf", &text);
    router.process.wait_for_output("group 01:80:C2:00:00:02");
    router.stop();
}

#[test]
fn flow_control_is_set_or_the_log_says_why_not() {
    if !have_root() {
        return;
    }
    let (mut router, _inside) = start("net_i40e", "flow_control = 'both'", &["pause full at 77"]);
    reload(&mut router, "flow_control = 'rx'", &["pause rx at 77"]);
    assert_eq!(router.stop().stderr.matches("mock: start").count(), 1);
    start("net_iavf", "flow_control = 'off'", &["refuses flow control"]).0.stop();
}
