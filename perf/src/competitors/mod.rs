//! Other people's programs, set to do the same work as catenet so that both can be timed in turn.

mod child;
mod compile;
mod library;
mod null_ports;
mod veths;
mod workload;

use std::path::Path;

use catenet_dataplane::hugepages;

pub(crate) use child::Child;
pub(crate) use compile::Toolchain;
pub(crate) use library::Routine;
pub(crate) use null_ports::NullPorts;
pub(crate) use veths::Veths;
pub(crate) use workload::Workload;

/// DPDK takes no device, and leaves no file behind.
const EAL: [&str; 3] = ["--no-pci", "--in-memory", "--no-telemetry"];

/// Fails, naming the remedy, unless this many 2 MiB pages are free. On smaller pages DPDK would
/// run, but slower than it can.
fn need_hugepages(wanted: u64) -> Result<(), String> {
    let mut sizes = hugepages::read(Path::new(hugepages::SYSFS));
    let free = sizes.find(|size| size.page_kib == 2048).map_or(0, |size| size.free);
    if wanted <= free {
        return Ok(());
    }
    Err(format!(
        "it needs {wanted} free hugepages and there are {free} (sysctl vm.nr_hugepages=1024)"
    ))
}
