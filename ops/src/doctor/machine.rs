//! Reading the kernel's files. One that is missing or unreadable is simply not known.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use catenet_pipelines::runtime::parse_cpus;

pub(super) const CPUS: &str = "/sys/devices/system/cpu";
pub(super) const NODES: &str = "/sys/devices/system/node";
pub(super) const PCI: &str = "/sys/bus/pci/devices";
pub(super) const NET: &str = "/sys/class/net";

pub(super) type CpuList = BTreeSet<usize>;

pub(super) struct Machine {
    root: PathBuf,
}

impl Machine {
    pub(super) fn at(root: &Path) -> Result<Machine, String> {
        let machine = Machine { root: root.to_owned() };
        match [CPUS, "/proc/self/status"].into_iter().find(|path| !machine.has(path)) {
            None => Ok(machine),
            Some(path) => Err(format!(
                "cannot read {}; /sys and /proc must be mounted",
                machine.path(path).display()
            )),
        }
    }

    pub(super) fn path(&self, path: &str) -> PathBuf {
        self.root.join(path.trim_start_matches('/'))
    }

    pub(super) fn has(&self, path: &str) -> bool {
        self.path(path).exists()
    }

    pub(super) fn text(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap_or_default().trim().to_owned()
    }

    pub(super) fn number<T: FromStr>(&self, path: &str) -> Option<T> {
        self.text(path).parse().ok()
    }

    /// The first word after `label`, on the line that starts with it.
    pub(super) fn field(&self, path: &str, label: &str) -> Option<String> {
        let text = self.text(path);
        let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
        rest.split_whitespace().next().map(str::to_owned)
    }

    /// The last part of a symbolic link's target.
    pub(super) fn symlink(&self, path: &str) -> Option<String> {
        Some(fs::read_link(self.path(path)).ok()?.file_name()?.to_string_lossy().into_owned())
    }

    pub(super) fn entries(&self, path: &str) -> BTreeSet<String> {
        let entries = fs::read_dir(self.path(path)).into_iter().flatten().flatten();
        entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect()
    }

    pub(super) fn cpus(&self, path: &str) -> CpuList {
        parse_cpus(&self.text(path))
    }

    /// Those that this process would be scheduled on.
    pub(super) fn allowed_cpus(&self) -> CpuList {
        let mask = self.field("/proc/self/status", "Cpus_allowed_list:").unwrap_or_default();
        &parse_cpus(&mask) & &self.cpus(&format!("{CPUS}/online"))
    }

    /// Empty on a kernel without NUMA.
    pub(super) fn nodes(&self) -> BTreeSet<u32> {
        let entries = self.entries(NODES);
        entries.iter().filter_map(|name| name.strip_prefix("node")?.parse().ok()).collect()
    }

    pub(super) fn cpus_of(&self, node: u32) -> CpuList {
        self.cpus(&format!("{NODES}/node{node}/cpulist"))
    }

    pub(super) fn siblings_of(&self, cpu: usize) -> CpuList {
        let mut threads = self.cpus(&format!("{CPUS}/cpu{cpu}/topology/thread_siblings_list"));
        threads.remove(&cpu);
        threads
    }
}

/// Writes the kernel's form.
pub(super) fn format_cpus(cpus: &CpuList) -> String {
    let cpus: Vec<_> = cpus.iter().collect();
    let runs = cpus.chunk_by(|a, b| **a + 1 == **b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cpu_lists_are_read_and_written_in_the_kernels_form() {
        assert_eq!(parse_cpus("0-2,8,10-11"), CpuList::from([0, 1, 2, 8, 10, 11]));
        assert_eq!(format_cpus(&parse_cpus("8,0-2,10,11")), "0-2,8,10-11");
        assert_eq!(parse_cpus("(null)"), CpuList::new());
        assert_eq!(parse_cpus("0-99999999999").len(), 8193);
    }
}
