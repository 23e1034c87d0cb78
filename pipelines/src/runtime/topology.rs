//! Where CPUs and NICs are in the machine, as Linux's `/sys` tells.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use catenet_dataplane::port::kernel::netdev_of;
use catenet_dataplane::port::pci_address;

use crate::config::{Driver, Port};

/// The kernel's own limit.
const MAX_CPUS: usize = 8192;

#[derive(Clone, Debug)]
pub struct Topology {
    sys: PathBuf,
    /// Each NUMA node's CPUs. Empty on a kernel without NUMA.
    nodes: BTreeMap<u32, BTreeSet<usize>>,
}

impl Topology {
    pub(super) fn of_this_machine() -> Topology {
        Topology::read(Path::new("/sys"))
    }

    pub fn read(sys: &Path) -> Topology {
        let folders = fs::read_dir(sys.join("devices/system/node")).into_iter().flatten().flatten();
        let nodes = folders.filter_map(|folder| {
            let node = folder.file_name().to_str()?.strip_prefix("node")?.parse().ok()?;
            Some((node, parse_cpus(&fs::read_to_string(folder.path().join("cpulist")).ok()?)))
        });
        Topology { sys: sys.to_owned(), nodes: nodes.collect() }
    }

    fn text(&self, path: &str) -> String {
        fs::read_to_string(self.sys.join(path)).unwrap_or_default()
    }

    pub(super) fn is_numa(&self) -> bool {
        self.nodes.len() > 1
    }

    pub(super) fn node_of_cpu(&self, cpu: usize) -> Option<u32> {
        self.nodes.iter().find(|(_, cpus)| cpus.contains(&cpu)).map(|(node, _)| *node)
    }

    /// None for a virtual device, and where the firmware does not say.
    pub fn node_of_port(&self, port: &Port) -> Option<u32> {
        let device = port.device.as_deref()?;
        let of_netdev = |name| format!("class/net/{name}/device");
        let folder = match (port.driver, pci_address(device)) {
            (Driver::AfPacket | Driver::AfXdp, _) => of_netdev(device),
            (Driver::Dpdk, Some(address)) => format!("bus/pci/devices/{address}"),
            (Driver::Dpdk, None) => of_netdev(netdev_of(device)?),
            _ => return None,
        };
        self.text(&format!("{folder}/numa_node")).trim().parse().ok()
    }

    /// The other threads of its physical core.
    pub(super) fn siblings(&self, cpu: usize) -> impl Iterator<Item = usize> {
        let list = self.text(&format!("devices/system/cpu/cpu{cpu}/topology/thread_siblings_list"));
        parse_cpus(&list).into_iter().filter(move |other| *other != cpu)
    }
}

/// Reads the kernel's form, such as `0-3,8`.
pub fn parse_cpus(text: &str) -> BTreeSet<usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse::<usize>().ok()?..=last.parse::<usize>().ok()?.min(MAX_CPUS))
    };
    text.trim().split(',').filter_map(range).flatten().collect()
}
