//! Linux's counts of hugepages.

use std::fs;
use std::path::Path;

/// The whole machine's counts. Each NUMA node has a folder of the same form.
pub const SYSFS: &str = "/sys/kernel/mm/hugepages";

/// The pages of one size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hugepages {
    pub page_kib: u64,
    pub total: u64,
    pub free: u64,
    /// Promised to a mapping, but counted as free until they are touched. A node does not say.
    pub reserved: u64,
}

/// Every size in `folder`. A count that cannot be read is zero.
pub fn read(folder: &Path) -> impl Iterator<Item = Hugepages> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(|size| {
        let name = size.file_name().into_string().ok()?;
        let page_kib = name.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
        let count = |file| fs::read_to_string(size.path().join(file)).ok()?.trim().parse().ok();
        let [total, free, reserved] = ["nr_hugepages", "free_hugepages", "resv_hugepages"]
            .map(|file| count(file).unwrap_or(0));
        Some(Hugepages { page_kib, total, free, reserved })
    })
}
