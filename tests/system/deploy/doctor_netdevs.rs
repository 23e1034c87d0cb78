//! What `catenet doctor` finds about the drivers on Linux devices.

use super::doctor::{assert_finds, on};
use super::server::Server;
use super::{assert_says, port};
use crate::common::{Dir, Lab, Router, Run, have_root};

const ETH1: &str = "sys/class/net/eth1";

#[test]
fn what_stops_a_kernel_driver_is_found_first() {
    let spoiled = |file: &str, value| {
        let server = Server::new();
        server.set(file, value);
        server
    };
    let (xdp, packet) = (on("af_xdp", "eth1"), on("af_packet", "eth1"));
    let bond = spoiled(&format!("{ETH1}/bonding/mode"), "802.3ad 4");
    assert_finds(&bond, &xdp, &["fault device", "eth1 is a Linux bond", "use af_packet"]);
    assert_finds(&bond, &packet, &[]);
    assert_finds(&bond, &on("tap", "eth1"), &["fault device", "is no tap"]);
    assert_finds(&bond, &on("tap", "sixteen-letters-"), &["fault device", "cannot be the name"]);
    let tun = spoiled(&format!("{ETH1}/type"), "65534");
    assert_finds(&tun, &packet, &["fault device", "not an Ethernet device"]);
    assert_finds(&spoiled(&format!("{ETH1}/mtu"), "1400"), &packet, &[]);
    let old = spoiled("proc/sys/kernel/osrelease", "5.10.0-28-amd64");
    assert_finds(&old, &format!("{xdp}busy_poll = true"), &["fault driver", "needs Linux 5.11"]);
    old.set(&format!("{ETH1}/mtu"), "9000");
    assert_finds(&old, &xdp, &["warning device", "takes only 3600"]);
    assert_finds(&old, &format!("{xdp}mtu = 9000"), &["fault device", "takes only 3600"]);
    assert_finds(&spoiled("proc/net/protocols", "PACKET 1"), &xdp, &["has no XDP sockets"]);
    let limited = spoiled("proc/self/limits", "Max open files  100  100  files");
    assert_finds(&limited, &format!("{packet}queues = 128"), &["fault queues", "ulimit -n"]);
    let few = format!("{xdp}ring = 4096\n[buffers]\ncount = 4096");
    assert_finds(&Server::new(), &few, &["fault queues", "rings take 4096"]);
}

#[test]
fn many_queues_and_lost_tags_draw_warnings() {
    let (server, xdp) = (Server::new(), on("af_xdp", "eth1"));
    server.set(&format!("{ETH1}/bridge/stp_state"), "0");
    assert_finds(&server, &format!("{xdp}vlan = [{{ id = 7 }}]"), &["VLANs receive nothing"]);
    (0..96).for_each(|queue| server.set(&format!("{ETH1}/queues/rx-{queue}/rps_cpus"), "0"));
    assert_finds(&server, &xdp, &["warning queues", "96 receive", "$ ethtool -L eth1 combined 2"]);
}

#[test]
fn interrupts_belong_on_the_nics_node_and_off_the_workers() {
    let (server, xdp) = (Server::new(), on("af_xdp", "eth1"));
    let land = |irq: u32, cpu| {
        server.set(&format!("{ETH1}/device/msi_irqs/{irq}"), "msix");
        server.set(&format!("proc/irq/{irq}/effective_affinity_list"), cpu);
    };
    land(99, "7");
    land(100, "5");
    let remedy = "$ echo 4 >/proc/irq/100/smp_affinity_list  #";
    assert_finds(&server, &xdp, &["warning interrupts", "CPU 5, where they take a worker", remedy]);
    let polling = format!("{xdp}busy_poll = true");
    assert_finds(&server, &polling, &[]);
    land(100, "1");
    assert_finds(&server, &xdp, &["CPU 1, away from the NIC's node", remedy]);
    land(100, "12");
    assert_finds(&server, &xdp, &[]);
    server.set(&format!("{ETH1}/napi_defer_hard_irqs"), "0");
    assert_finds(&server, &polling, &["$ echo 2 >/sys/class/net/eth1/napi_defer_hard_irqs"]);
}

#[test]
fn a_device_that_another_router_holds_is_found() {
    if !have_root() {
        return;
    }
    for (driver, fault) in [("af_xdp", "has an XDP program"), ("af_packet", "another catenet")] {
        let (lab, dir, config) = (Lab::new(), Dir::new(), port("lan", driver, "lan"));
        let router = Router::start(&lab.middle, &config);
        let doctor = |file| lab.middle.catenet(&["doctor", "-c"]).arg(file).run().stdout;
        let other = format!("{config}[control]\nsocket = {:?}", dir.join("other.sock"));
        assert_says(&doctor(dir.write("other.toml", other)), &[fault]);
        assert!(!doctor(router.dir.join("catenet.toml")).contains(fault));
    }
}
