//! Each port's device, and whether it shares a NUMA node with the workers.

use super::cores::advised_workers;
use super::machine::{CPUS, Machine, NET, PCI, format_cpus};
use super::report::{Check, Finding, shell_word};
use super::requirements::{Device, RequiredPort, Requirements};
use super::vfio;
use catenet_pipelines::config::Driver;

const DRIVER: Check = Check("driver");
const DEVICE: Check = Check("device");
const NUMA: Check = Check("numa");

/// How the PCI class of a network controller begins.
const NETWORK_CLASS: &str = "0x02";

pub(super) fn check(machine: &Machine, needs: &Requirements) -> Vec<Finding> {
    let mut findings = Vec::new();
    if needs.config.is_none() {
        findings.extend(list_nics(machine));
    }
    if needs.uses(Driver::Dpdk) && !cfg!(feature = "dpdk") {
        let remedy = "apt-get install libdpdk-dev && cargo build --release --features dpdk";
        findings.push(DRIVER.fault("this catenet was built without the dpdk driver", remedy));
    }
    if (needs.uses(Driver::Tap) || needs.has_host_taps()) && !machine.has("/dev/net/tun") {
        findings.push(DRIVER.fault("taps need /dev/net/tun, which is missing", "modprobe tun"));
    }
    for port in &needs.ports {
        findings.extend(match &port.device {
            Device::Pci(nic) => Some(vfio::check_binding(machine, needs, &port.settings.name, nic)),
            Device::Linux(name) => Some(check_interface(machine, needs, port, name)),
            Device::Virtual => None,
        });
        findings.extend(check_node(machine, needs, port));
    }
    findings
}

fn list_nics(machine: &Machine) -> Vec<Finding> {
    let is_nic =
        |nic: &String| machine.text(&format!("{PCI}/{nic}/class")).starts_with(NETWORK_CLASS);
    let describe = |address: String| {
        let folder = format!("{PCI}/{address}");
        let driver = vfio::driver_of(machine, &address).unwrap_or("no driver".into());
        let mut text = format!("{address} is bound to {driver}");
        if let Some(node) = machine.number::<u32>(&format!("{folder}/numa_node")) {
            text += &format!(", on node {node}");
        }
        // A virtio NIC's interface lies one level deeper.
        let children =
            machine.entries(&folder).into_iter().filter(|name| name.starts_with("virtio"));
        let parents = children.chain([".".to_owned()]);
        for name in parents.flat_map(|parent| machine.entries(&format!("{folder}/{parent}/net"))) {
            let used = if has_routes(machine, &name) { " (Linux has routes by it)" } else { "" };
            text += &format!(", as {name}{used}");
        }
        DEVICE.ok(text)
    };
    machine.entries(PCI).into_iter().filter(is_nic).map(describe).collect()
}

/// Whether Linux's main table leads to the interface, or to a bond, bridge or VLAN above it.
pub(super) fn has_routes(machine: &Machine, interface: &str) -> bool {
    let mut stack = vec![interface.to_owned()];
    let mut next = 0;
    while let Some(name) = stack.get(next) {
        let entries = machine.entries(&format!("{NET}/{name}"));
        let uppers = entries.iter().filter_map(|entry| entry.strip_prefix("upper_"));
        let new: Vec<_> = uppers.map(str::to_owned).filter(|name| !stack.contains(name)).collect();
        stack.extend(new);
        next += 1;
    }
    let table = machine.text("/proc/net/route");
    let mut routed = table.lines().filter_map(|line| line.split_whitespace().next());
    routed.any(|name| stack.iter().any(|ours| ours == name))
}

fn check_interface(
    machine: &Machine,
    needs: &Requirements,
    port: &RequiredPort,
    name: &str,
) -> Finding {
    let subject = format!("port {}: {name}", port.settings.name);
    let Some(most) = machine.number::<u32>(&format!("{NET}/{name}/mtu")) else {
        let remedy = needs.edit("set `device` to one that `ip link` lists");
        return DEVICE.fault(format!("{subject} is no interface of this machine"), remedy);
    };
    let interface = needs.config.and_then(|config| config.interface_named(&port.settings.name));
    let is_fixed = port.settings.framing().is_none() && !port.settings.has_device_mtu();
    let mtu = interface.filter(|_| is_fixed).map_or(0, |found| found.mtu);
    if u32::from(mtu) > most {
        let remedy = format!("ip link set dev {} mtu {mtu}", shell_word(name));
        DEVICE.fault(format!("{subject} has MTU {most}, and the port needs {mtu}"), remedy)
    } else if has_routes(machine, name) {
        let effect = match port.settings.driver {
            Driver::AfXdp => "af_xdp would cut Linux off from it",
            _ => "both would answer its traffic",
        };
        let remedy =
            needs.edit("choose another `device`, or move Linux's addresses to a `host_tap`");
        DEVICE.warning(format!("{subject} carries Linux's own routes, and {effect}"), remedy)
    } else {
        DEVICE.ok(format!("{subject} is there, and Linux has no route by it"))
    }
}

fn check_node(machine: &Machine, needs: &Requirements, port: &RequiredPort) -> Option<Finding> {
    let node = port.node?;
    let near = Some(machine.cpus_of(node)).filter(|cpus| !cpus.is_empty())?;
    let online = machine.cpus(&format!("{CPUS}/online"));
    let (name, far) = (&port.settings.name, &(&port.pollers & &online) - &near);
    if far.is_empty() {
        return Some(NUMA.ok(format!("port {name} and the workers are on node {node}")));
    }
    let message =
        format!("port {name} is on node {node}, but not the worker on CPU {}", format_cpus(&far));
    let remedy = if needs.ports.iter().any(|other| other.node.is_some_and(|other| other != node)) {
        let near = format_cpus(&near);
        needs.edit(&format!("in [cores] and in port {name}, choose workers from {near}"))
    } else {
        needs.edit(&advised_workers(machine, needs, &near))
    };
    Some(NUMA.warning(message, remedy))
}
