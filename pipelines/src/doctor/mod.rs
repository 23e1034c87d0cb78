//! Whether a host is ready for a router, judged only by reading `/sys`, `/proc` and `/dev`.

mod cores;
mod devices;
mod host;
mod memory;
mod plan;
mod privileges;
mod report;
mod vfio;

use std::path::Path;

use crate::Config;
use host::Host;
use plan::Plan;
pub use report::Report;

/// Examines the host whose `sys`, `proc` and `dev` lie in `root`. Without a configuration no driver
/// is known to be needed, so whatever one would lack is only a warning.
pub fn examine(root: &Path, config: Option<&Config>) -> Result<Report, String> {
    let host = Host::at(root)?;
    let plan = Plan::new(&host, config);
    let checks = [
        privileges::check,
        memory::check_hugepages,
        memory::check_locking,
        vfio::check_iommu,
        devices::check,
        cores::check,
    ];
    Ok(Report::new(checks.iter().flat_map(|check| check(&host, &plan)).collect()))
}
