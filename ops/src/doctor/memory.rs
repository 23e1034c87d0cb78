//! Hugepages on each NUMA node, and the limit on locked memory.

use catenet_dataplane::hugepages;
use catenet_pipelines::config::Driver;

use super::machine::{Machine, NODES};
use super::privileges::IPC_LOCK;
use super::report::{Check, Finding, HOST_SETUP, Status};
use super::requirements::{RequiredPort, Requirements};

const HUGEPAGES: Check = Check("hugepages");
const MEMLOCK: Check = Check("memlock");

/// Room for the FIB, the caches and DPDK's own heap, beside the ports' buffers.
const BASE_MIB: usize = 128;
/// What is advised leaves room for more ports and longer rings.
const ADVISED_STEP_MIB: usize = 512;

pub(super) fn check_hugepages(machine: &Machine, needs: &Requirements) -> Vec<Finding> {
    let nodes = machine.nodes();
    let runs_on = |node: &u32| !machine.cpus_of(*node).is_disjoint(&needs.workers);
    // A device that belongs to no node gets its memory where the workers are.
    let home = nodes.iter().copied().find(runs_on).or(nodes.first().copied());
    let places: Vec<_> =
        if nodes.is_empty() { vec![None] } else { nodes.iter().copied().map(Some).collect() };
    let findings = places.into_iter().filter_map(|node| {
        let place = |port: &RequiredPort| port.node.filter(|node| nodes.contains(node)).or(home);
        let ports: Vec<_> = needs.ports.iter().filter(|port| place(port) == node).collect();
        let has_cpus = node.is_none_or(|node| !machine.cpus_of(node).is_empty());
        let used = !ports.is_empty() || (needs.config.is_none() && has_cpus);
        used.then(|| check_node(machine, needs, node, &ports))
    });
    findings.collect()
}

fn check_node(
    machine: &Machine,
    needs: &Requirements,
    node: Option<u32>,
    ports: &[&RequiredPort],
) -> Finding {
    let (name, folder, option) = match node {
        Some(n) => (format!("node {n}"), format!("{NODES}/node{n}"), format!(" --node {n}")),
        None => ("this machine".to_owned(), "/sys/kernel/mm".to_owned(), String::new()),
    };
    let declined =
        |config: &catenet_pipelines::Config| config.dpdk.eal.iter().any(|word| word == "--no-huge");
    let required = ports.iter().any(|port| port.is_pci()) && !needs.config.is_some_and(declined);
    // catenet's own pools take only 2 MiB pages, but DPDK takes any.
    let any_size = required || needs.config.is_none();
    let (total, free) = total_and_free_mib(machine, &folder, any_size);
    let wanted = BASE_MIB + (ports.iter().map(|port| port.buffer_bytes).sum::<usize>() >> 20);
    let state = format!("{name} has {free} of {total} MiB free");
    let reserve = |mebibytes: usize| {
        let advised = mebibytes.next_multiple_of(ADVISED_STEP_MIB);
        format!("{HOST_SETUP} hugepages {advised}M{option}")
    };
    if free >= wanted {
        HUGEPAGES.ok(state)
    } else if total >= wanted {
        let message = format!("{state}; about {wanted} are wanted, unless this router holds them");
        HUGEPAGES.warning(message, reserve(total - free + wanted))
    } else {
        let why = if required { "DPDK needs" } else { "full speed takes" };
        let message = format!("{state}, and {why} about {wanted}");
        HUGEPAGES.found(
            Status::fault_if(required),
            message,
            reserve(total - free.min(total) + wanted),
        )
    }
}

fn total_and_free_mib(machine: &Machine, folder: &str, any_size: bool) -> (usize, usize) {
    let sizes = hugepages::read(&machine.path(folder).join("hugepages"));
    sizes.filter(|size| any_size || size.page_kib == 2048).fold((0, 0), |(total, free), size| {
        let mib = |pages: u64| (pages.saturating_mul(size.page_kib) >> 10) as usize;
        (total + mib(size.total), free + mib(size.free))
    })
}

/// AF_XDP and vfio pin their buffers, which counts against the limit.
pub(super) fn check_locking(machine: &Machine, needs: &Requirements) -> Vec<Finding> {
    let pins = |port: &RequiredPort| port.is_pci() || port.settings.driver == Driver::AfXdp;
    let needed = needs.ports.iter().any(pins);
    let wanted = (BASE_MIB << 20) + needs.ports.iter().map(|port| port.buffer_bytes).sum::<usize>();
    let limit = machine.field("/proc/self/limits", "Max locked memory");
    let finding = match limit.and_then(|limit| limit.parse::<usize>().ok()) {
        _ if needs.config.is_some() && !needed => MEMLOCK.ok("no port locks memory"),
        _ if IPC_LOCK.is_held(machine) => {
            MEMLOCK.ok("CAP_IPC_LOCK lifts the limit on locked memory")
        }
        None => MEMLOCK.ok("locked memory is unlimited"),
        Some(limit) if limit >= wanted => MEMLOCK.ok(format!("{} MiB may be locked", limit >> 20)),
        Some(limit) => MEMLOCK.found(
            Status::fault_if(needed),
            format!(
                "only {} KiB may be locked, and af_xdp or DPDK may lock {} MiB",
                limit >> 10,
                wanted >> 20
            ),
            "ulimit -l unlimited  # the systemd unit needs no change",
        ),
    };
    vec![finding]
}
