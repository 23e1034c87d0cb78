//! scripts/host-setup on a made-up server, whose routes are those of a namespace.

use std::process::Command;

use super::server::{PCI, SPARE, Server, TAKEN, hugepages};
use super::{assert_says, source};
use crate::common::{Namespace, Run, have_root};

const VFIO_BIND: &str = "sys/bus/pci/drivers/vfio-pci/bind";
const IXGBE_UNBIND: &str = "sys/bus/pci/drivers/ixgbe/unbind";

fn setup(server: &Server, inside: Option<&Namespace>, line: &str) -> Command {
    let mut command = inside.map_or_else(|| Command::new("bash"), |inside| inside.command("bash"));
    command.arg(source("scripts/host-setup")).args(line.split(' '));
    command.env("CATENET_HOST_ROOT", server.0.path());
    command
}

fn driver_override(server: &Server, nic: &str) -> String {
    server.get(&format!("{PCI}/{nic}/driver_override"))
}

#[test]
fn hugepages_are_reserved_by_node() {
    let server = Server::new();
    let run = |line| setup(&server, None, line).run();
    let reserved = || [0, 1].map(|node| server.get(&hugepages(node, "nr")));
    assert_says(&run("--dry-run hugepages 2G").ok(), &["echo 1024 >", &hugepages(1, "nr")]);
    assert_eq!(reserved(), ["512", "512"]);
    run("hugepages 2G").ok();
    run("hugepages 5MiB --node 1").ok();
    assert_says(&run("hugepages 1024").fails(2), &["not a size"]);
    assert_says(&run("hugepages 1G --node 2").fails(2), &["no NUMA node 2"]);
    assert_says(&run("hugepages 1G --page-size 1G").fails(2), &["no hugepages of 1G"]);
    assert_eq!(reserved(), ["1024", "3"]);
}

#[test]
fn a_nic_is_bound_and_is_given_back_if_vfio_refuses_it() {
    if !have_root() {
        return;
    }
    let (server, host) = (Server::new(), Namespace::new());
    let run = |line| setup(&server, Some(&host), line).run();
    // Neither a link-local route nor a route by a like name counts.
    host.ip("link add eth1 up type veth peer name eth10\nlink set eth10 up");
    host.sysctl("net/ipv6/conf/eth1/disable_ipv6", "0");
    host.ip("address add fe80::1/64 dev eth1 nodad\naddress add 192.0.2.1/24 dev eth10");

    assert_says(&run("bind eth1 --dry-run").ok(), &["driver/unbind", VFIO_BIND]);
    assert_says(&run("bind eth1 eth7").fails(2), &["eth7 is no PCI device"]);
    assert_eq!(driver_override(&server, SPARE), "(null)");
    run("bind eth1 3B:00.0").ok();
    assert_eq!(driver_override(&server, SPARE), "vfio-pci");
    assert_eq!([IXGBE_UNBIND, VFIO_BIND].map(|file| server.get(file)), [SPARE; 2]);

    server.remove(VFIO_BIND);
    server.link(VFIO_BIND, "sys");
    assert_says(&run("bind eth1").fails(1), &["vfio-pci refused"]);
    assert_eq!(driver_override(&server, SPARE), "");
    assert_eq!(server.get("sys/bus/pci/drivers_probe"), SPARE);
    server.remove(&format!("{PCI}/{SPARE}/iommu_group"));
    assert_says(&run("bind eth1").fails(1), &["no IOMMU"]);
}

#[test]
fn a_nic_that_carries_the_hosts_routes_is_refused() {
    if !have_root() {
        return;
    }
    let server = Server::new();
    server.add_nic("0000:01:00.0", "igb", 9, Some("eth2"));
    server.stack("eth1", "bond0");
    server.stack("bond0", "bond0.7");
    server.stack("bond0.7", "br0");
    for (carrier, route) in [
        ("eth1", "route add default dev eth1"),
        ("bond0", "route add 192.0.2.0/24 dev bond0 table 9"),
        ("bond0.7", "route add default nexthop dev peer nexthop dev bond0.7"),
        ("br0", "route add 2001:db8::/32 dev br0"),
    ] {
        let host = Namespace::new();
        host.ip(&format!("link add {carrier} up type veth peer name peer\nlink set peer up"));
        host.sysctl(&format!("net/ipv6/conf/{carrier}/disable_ipv6"), "0");
        host.ip(route);
        let error = setup(&server, Some(&host), "bind eth2 3b:00.1").run().fails(1);
        assert_says(&error, &["carries the host's own route", &format!("routes of {carrier}\n")]);
    }
    assert_eq!([SPARE, "0000:01:00.0"].map(|nic| driver_override(&server, nic)), ["(null)"; 2]);
}

#[test]
fn a_nic_is_unbound_once_nobody_has_it_open() {
    let server = Server::new();
    let run = || setup(&server, None, "unbind 3b:00.0 eth1").run();
    server.link("proc/4242/fd/9", "/dev/vfio/7");
    assert_says(&run().fails(1), &["in use by process 4242"]);
    server.remove("proc/4242/fd/9");
    run().ok();
    assert_eq!(server.get("sys/bus/pci/drivers/vfio-pci/unbind"), TAKEN);
    assert_eq!(server.get("sys/bus/pci/drivers_probe"), TAKEN);
    assert_eq!([driver_override(&server, TAKEN), server.get(IXGBE_UNBIND)], ["", ""]);
}
