//! Whether a machine is ready for a router, judged only by reading `/sys`, `/proc` and `/dev`.

mod configuration;
mod cores;
mod devices;
mod dpdk;
mod interrupts;
mod kernel_drivers;
mod machine;
mod memory;
mod plugins;
mod privileges;
mod report;
mod requirements;
mod service;
mod vfio;

use std::path::Path;

use catenet_pipelines::Config;
use machine::Machine;
pub use report::Report;
use requirements::Requirements;

/// Examines the machine whose `sys`, `proc` and `dev` lie in `root`. Without a configuration no
/// driver is known to be needed, so whatever one would lack is only a warning.
pub fn examine(root: &Path, config: Option<&Config>) -> Result<Report, String> {
    let machine = Machine::at(root)?;
    let needs = Requirements::new(&machine, config);
    let checks = [
        configuration::check,
        privileges::check,
        memory::check_hugepages,
        memory::check_locking,
        vfio::check_iommu,
        devices::check,
        dpdk::check,
        cores::check,
        kernel_drivers::check,
        interrupts::check,
    ];
    Ok(Report::new(checks.iter().flat_map(|check| check(&machine, &needs)).collect()))
}
