//! The `sys`, `proc` and `dev` of a made-up server.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use crate::common::Dir;

pub(super) const CPUS: &str = "sys/devices/system/cpu";
pub(super) const PCI: &str = "sys/bus/pci/devices";
/// On node 1, bound to vfio-pci, in IOMMU group 7.
pub(super) const TAKEN: &str = "0000:3b:00.0";
/// On node 1, bound to ixgbe as `eth1`, in IOMMU group 8.
pub(super) const SPARE: &str = "0000:3b:00.1";

pub(super) struct Server(pub(super) Dir);

impl Server {
    /// Tuned for workers on CPUs 5 and 6. Node 0 has CPUs 0-3 and node 1 has 4-7; the
    /// hyperthread sibling of each is 8 higher.
    pub(super) fn new() -> Server {
        let server = Server(Dir::new());
        for (file, list) in [("online", "0-15"), ("present", "0-17"), ("isolated", "5-6,13-14")] {
            server.set(&format!("{CPUS}/{file}"), list);
        }
        for cpu in 0..16 {
            let threads = format!("{},{}", cpu % 8, cpu % 8 + 8);
            server.set(&format!("{CPUS}/cpu{cpu}/topology/thread_siblings_list"), &threads);
            server.set(&format!("{CPUS}/cpu{cpu}/cpufreq/scaling_governor"), "performance");
        }
        for (node, cpus) in [(0, "0-3,8-11"), (1, "4-7,12-15")] {
            server.set(&format!("sys/devices/system/node/node{node}/cpulist"), cpus);
            server.set_hugepages(node, 512, 512);
        }
        server.set_capabilities("000001ffffffffff");
        server.set("proc/self/limits", "Max locked memory         8388608     8388608     bytes");
        for file in
            ["sys/class/iommu/dmar0", "sys/bus/pci/drivers_probe", "dev/net/tun", "dev/vfio/7"]
        {
            server.set(file, "");
        }
        server.add_nic(TAKEN, "vfio-pci", 7, None);
        server.add_nic(SPARE, "ixgbe", 8, Some("eth1"));
        server
    }

    /// Makes the folders on the way.
    fn place(&self, path: &str) -> PathBuf {
        let path = self.0.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    pub(super) fn set(&self, path: &str, value: &str) {
        fs::write(self.place(path), format!("{value}\n")).unwrap();
    }

    pub(super) fn get(&self, path: &str) -> String {
        self.0.read(path).trim().to_owned()
    }

    pub(super) fn remove(&self, path: &str) {
        fs::remove_file(self.0.join(path)).unwrap();
    }

    /// `target` is within the server unless it is absolute.
    pub(super) fn link(&self, path: &str, target: &str) {
        symlink(self.0.join(target), self.place(path)).unwrap();
    }

    pub(super) fn set_capabilities(&self, mask: &str) {
        self.set("proc/self/status", &format!("CapEff:\t{mask}\nCpus_allowed_list:\t0-4,7-12,15"));
    }

    pub(super) fn set_hugepages(&self, node: u8, total: u32, free: u32) {
        self.set(&hugepages(node, "nr"), &total.to_string());
        self.set(&hugepages(node, "free"), &free.to_string());
    }

    pub(super) fn add_nic(&self, address: &str, driver: &str, group: u8, interface: Option<&str>) {
        let (device, driver) =
            (format!("{PCI}/{address}"), format!("sys/bus/pci/drivers/{driver}"));
        let group = format!("sys/kernel/iommu_groups/{group}");
        for (file, value) in
            [("class", "0x020000"), ("numa_node", "1"), ("driver_override", "(null)")]
        {
            self.set(&format!("{device}/{file}"), value);
        }
        self.set(&format!("{driver}/bind"), "");
        self.set(&format!("{driver}/unbind"), "");
        self.link(&format!("{device}/driver"), &driver);
        self.link(&format!("{group}/devices/{address}"), &device);
        self.link(&format!("{device}/iommu_group"), &group);
        if let Some(name) = interface {
            self.set(&format!("{device}/net/{name}/mtu"), "1500");
            self.link(&format!("{device}/net/{name}/device"), &device);
            self.link(&format!("sys/class/net/{name}"), &format!("{device}/net/{name}"));
        }
    }

    /// Builds a bond, bridge or VLAN on an interface.
    pub(super) fn stack(&self, lower: &str, upper: &str) {
        self.set(&format!("sys/class/net/{upper}/mtu"), "1500");
        self.link(
            &format!("sys/class/net/{lower}/upper_{upper}"),
            &format!("sys/class/net/{upper}"),
        );
    }
}

/// `count` is `nr` or `free`.
pub(super) fn hugepages(node: u8, count: &str) -> String {
    format!("sys/devices/system/node/node{node}/hugepages/hugepages-2048kB/{count}_hugepages")
}
