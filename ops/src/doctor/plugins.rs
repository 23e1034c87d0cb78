//! The drivers in DPDK's plug-ins, each of which describes itself for `dpdk-pmdinfo`.

use std::path::PathBuf;
use std::{fmt, fs};

use catenet_dataplane::port::dpdk_plugin_folder;
use serde::Deserialize;

use super::machine::{Machine, PCI};

/// JSON follows it.
const MARK: &str = "PMD_INFO_STRING= ";
const ANY: u16 = 0xffff;

/// Vendor, device, and the subsystem's vendor and device.
#[derive(Clone, Copy, Deserialize)]
pub(super) struct PciId([u16; 4]);

impl PciId {
    pub(super) fn of(machine: &Machine, address: &str) -> Option<PciId> {
        let read = |file| {
            let text = machine.text(&format!("{PCI}/{address}/{file}"));
            u16::from_str_radix(text.trim_start_matches("0x"), 16).ok()
        };
        let [subvendor, subdevice] =
            ["subsystem_vendor", "subsystem_device"].map(|file| read(file).unwrap_or(ANY));
        Some(PciId([read("vendor")?, read("device")?, subvendor, subdevice]))
    }

    fn covers(&self, other: PciId) -> bool {
        self.0.iter().zip(other.0).all(|(ours, theirs)| *ours == ANY || *ours == theirs)
    }
}

impl fmt::Display for PciId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:04x}:{:04x}", self.0[0], self.0[1])
    }
}

#[derive(Deserialize)]
pub(super) struct PollModeDriver {
    pub(super) name: String,
    #[serde(default)]
    kmod: String,
    #[serde(default)]
    pci_ids: Vec<PciId>,
}

impl PollModeDriver {
    /// The kernel modules that it names, from a line such as `* ib_uverbs & mlx5_ib`.
    pub(super) fn modules(&self) -> Vec<&str> {
        self.kmod.split_whitespace().filter(|word| word.starts_with(char::is_alphabetic)).collect()
    }
}

/// The files are read only as far as a search needs.
pub(super) struct Plugins {
    unread: Vec<PathBuf>,
    drivers: Vec<PollModeDriver>,
}

impl Plugins {
    /// Those in DPDK's own folder, and those that `-d` names. None if the machine has no such folder.
    pub(super) fn find(machine: &Machine, eal: &[String]) -> Option<Plugins> {
        let folder = dpdk_plugin_folder().filter(|folder| machine.has(folder))?;
        let in_folder = |folder: &str, prefix: &str| {
            let names = machine.entries(folder).into_iter();
            let plugins = names.filter(|name| name.starts_with(prefix) && name.contains(".so"));
            Vec::from_iter(plugins.map(|name| machine.path(folder).join(name)))
        };
        let mut unread = in_folder(folder, "librte_net_");
        let after = eal.windows(2).filter(|pair| pair[0] == "-d").map(|pair| pair[1].as_str());
        for path in after.chain(eal.iter().filter_map(|word| word.strip_prefix("-d/"))) {
            unread.extend(in_folder(path, "").into_iter().chain([machine.path(path)]));
        }
        // Each has up to three names.
        let mut unread: Vec<_> = unread.iter().flat_map(fs::canonicalize).collect();
        unread.dedup();
        unread.reverse();
        Some(Plugins { unread, drivers: Vec::new() })
    }

    pub(super) fn for_nic(&mut self, id: PciId) -> Option<&PollModeDriver> {
        self.search(|driver| driver.pci_ids.iter().any(|known| known.covers(id)))
    }

    /// Whether a driver makes the virtual device, whose name begins with the driver's or an old one.
    pub(super) fn make(&mut self, device: &str) -> bool {
        let renamed = [("eth_bond", "net_bonding"), ("eth_", "net_"), ("virtio_", "net_virtio_")];
        let new = renamed
            .iter()
            .find_map(|(old, new)| Some(format!("{new}{}", device.strip_prefix(old)?)));
        let name = new.as_deref().unwrap_or(device);
        self.search(|driver| driver.pci_ids.is_empty() && name.starts_with(&driver.name)).is_some()
    }

    fn search(&mut self, fits: impl Fn(&PollModeDriver) -> bool) -> Option<&PollModeDriver> {
        while !self.drivers.iter().any(&fits) {
            let bytes = fs::read(self.unread.pop()?).unwrap_or_default();
            let described = memchr::memmem::find_iter(&bytes, MARK).filter_map(|at| {
                let mut json = serde_json::Deserializer::from_slice(&bytes[at + MARK.len()..]);
                PollModeDriver::deserialize(&mut json).ok()
            });
            self.drivers.extend(described);
        }
        self.drivers.iter().find(|driver| fits(driver))
    }
}
