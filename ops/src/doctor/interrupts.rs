//! Where a NIC's interrupts land. Linux receives on that CPU, whichever worker reads the socket.

use catenet_pipelines::config::Driver;

use super::machine::{CPUS, CpuList, Machine, NET, format_cpus};
use super::report::{Check, Finding, shell_word};
use super::requirements::{Device, RequiredPort, Requirements};

const INTERRUPTS: Check = Check("interrupts");

/// What keeps interrupts off while a worker polls, with the values of Linux's AF_XDP sample.
const DEFERRALS: [(&str, u32); 2] = [("napi_defer_hard_irqs", 2), ("gro_flush_timeout", 200_000)];

pub(super) fn check(machine: &Machine, needs: &Requirements) -> Vec<Finding> {
    let of_port = |port: &RequiredPort| match (&port.device, port.settings.driver) {
        (Device::Linux(name), _) if port.settings.busy_poll => check_deferral(machine, port, name),
        (Device::Linux(name), Driver::AfXdp | Driver::AfPacket) => {
            check_affinity(machine, needs, port, name)
        }
        _ => None,
    };
    needs.ports.iter().filter_map(of_port).collect()
}

/// Each interrupt that a driver has taken, with the CPUs that it goes to.
fn interrupts_of(machine: &Machine, name: &str) -> Vec<(u32, CpuList)> {
    // A virtio NIC's PCI device is one level up.
    let folders = ["msi_irqs", "../msi_irqs"].map(|folder| format!("{NET}/{name}/device/{folder}"));
    let listed = folders.iter().find(|folder| machine.has(folder)).map(|it| machine.entries(it));
    let mut numbers: Vec<u32> = listed.iter().flatten().filter_map(|it| it.parse().ok()).collect();
    numbers.sort_unstable();
    let landing = |number| {
        let lists = ["effective_affinity_list", "smp_affinity_list"];
        let mut lists =
            lists.iter().map(|file| machine.cpus(&format!("/proc/irq/{number}/{file}")));
        Some((number, lists.find(|cpus| !cpus.is_empty())?))
    };
    numbers.into_iter().filter_map(landing).collect()
}

fn check_affinity(
    machine: &Machine,
    needs: &Requirements,
    port: &RequiredPort,
    name: &str,
) -> Option<Finding> {
    let interrupts = interrupts_of(machine, name);
    let used: CpuList = interrupts.iter().flat_map(|(_, cpus)| cpus).copied().collect();
    let online = machine.cpus(&format!("{CPUS}/online"));
    let near = port.node.map(|node| &machine.cpus_of(node) & &online).filter(|it| !it.is_empty());
    let near = near.unwrap_or(online);
    let subject = format!("port {}: the interrupts of {name} land on CPU", port.settings.name);
    let (shared, far) = (&used & &needs.workers, &used - &near);
    let message = if used.is_empty() {
        return None;
    } else if !shared.is_empty() {
        format!("{subject} {}, where they take a worker's time", format_cpus(&shared))
    } else if !far.is_empty() {
        format!("{subject} {}, away from the NIC's node", format_cpus(&far))
    } else {
        return Some(
            INTERRUPTS.ok(format!("{subject} {}, beside the workers", format_cpus(&used))),
        );
    };
    let siblings: CpuList = needs.workers.iter().flat_map(|it| machine.siblings_of(*it)).collect();
    let spare = &near - &needs.workers;
    let best = Some(&spare - &siblings).filter(|cpus| !cpus.is_empty()).unwrap_or(spare);
    if best.is_empty() {
        let remedy =
            needs.edit("leave the NIC's node a CPU, or with af_xdp set `busy_poll = true`");
        return Some(INTERRUPTS.warning(message, remedy));
    }
    // One CPU for each, since Linux uses only the first of a list.
    let astray = interrupts.iter().filter(|(_, cpus)| !cpus.is_subset(&best));
    let moves = astray.zip(best.iter().cycle());
    let moves =
        moves.map(|((irq, _), cpu)| format!("echo {cpu} >/proc/irq/{irq}/smp_affinity_list"));
    let remedy = moves.collect::<Vec<_>>().join("; ") + "  # irqbalance would undo this";
    Some(INTERRUPTS.warning(message, remedy))
}

fn check_deferral(machine: &Machine, port: &RequiredPort, name: &str) -> Option<Finding> {
    let set = |(file, value)| {
        let path = format!("{NET}/{name}/{file}");
        (machine.number(&path) == Some(0)).then(|| format!("echo {value} >{}", shell_word(&path)))
    };
    let missing: Vec<_> = DEFERRALS.into_iter().filter_map(set).collect();
    let subject = format!("port {}: {name}", port.settings.name);
    machine.has(&format!("{NET}/{name}")).then(|| match missing.is_empty() {
        true => INTERRUPTS.ok(format!("{subject} holds its interrupts back while workers poll")),
        false => INTERRUPTS.warning(
            format!("{subject} interrupts at once, so `busy_poll` gains nothing"),
            missing.join("; "),
        ),
    })
}
