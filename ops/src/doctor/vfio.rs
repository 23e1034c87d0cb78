//! The IOMMU, and whether DPDK can take a NIC.

use rustix::fs::{Access, access};

use super::machine::{Machine, PCI};
use super::report::{Check, Finding, HOST_SETUP, Status, boot_with};
use super::requirements::Requirements;

const IOMMU: Check = Check("iommu");
const BINDING: Check = Check("binding");

/// Linux drivers that DPDK works through, and that must stay bound.
const SHARED_DRIVERS: [&str; 3] = ["mlx4_core", "mlx5_core", "mana"];
const UIO_DRIVERS: [&str; 2] = ["uio_pci_generic", "igb_uio"];
/// Drivers that leave their IOMMU group usable by vfio.
const HARMLESS_DRIVERS: [&str; 3] = ["vfio-pci", "pci-stub", "pcieport"];

pub(super) fn driver_of(machine: &Machine, address: &str) -> Option<String> {
    machine.symlink(&format!("{PCI}/{address}/driver"))
}

pub(super) fn check_iommu(machine: &Machine, needs: &Requirements) -> Vec<Finding> {
    let does_without = |driver: String| {
        SHARED_DRIVERS.contains(&driver.as_str()) || UIO_DRIVERS.contains(&driver.as_str())
    };
    let needed =
        needs.pci_addresses().any(|nic| !driver_of(machine, nic).is_some_and(does_without));
    if needs.config.is_some() && !needed {
        return Vec::new();
    }
    if !machine.entries("/sys/class/iommu").is_empty() {
        return vec![IOMMU.ok("the IOMMU is on")];
    }
    let remedy = boot_with("iommu", "intel_iommu=on iommu=pt");
    vec![if machine.text("/sys/module/vfio/parameters/enable_unsafe_noiommu_mode") == "Y" {
        IOMMU.warning("vfio runs without an IOMMU, so a NIC can write to any memory", remedy)
    } else {
        let message = "no IOMMU is on, and DPDK's vfio-pci needs one; \
                       VT-d or AMD-Vi must be enabled in the firmware too";
        IOMMU.found(Status::fault_if(needed), message, remedy)
    }]
}

pub(super) fn check_binding(
    machine: &Machine,
    needs: &Requirements,
    port: &str,
    address: &str,
) -> Finding {
    let nic = format!("port {port}: {address}");
    if !machine.has(&format!("{PCI}/{address}")) {
        let remedy = needs.edit("set `device` to a NIC that `catenet doctor` lists");
        return BINDING.fault(format!("{nic} is no PCI device of this machine"), remedy);
    }
    let bind = format!("{HOST_SETUP} bind {address}");
    match driver_of(machine, address).as_deref() {
        Some("vfio-pci") => check_group(machine, &nic, address),
        Some(driver) if SHARED_DRIVERS.contains(&driver) => {
            BINDING.ok(format!("{nic} is bound to {driver}, which DPDK shares with Linux"))
        }
        Some(driver) if UIO_DRIVERS.contains(&driver) => BINDING.warning(
            format!("{nic} is bound to {driver}, which needs root and no IOMMU guards"),
            bind,
        ),
        driver => {
            let driver = driver.unwrap_or("no driver");
            BINDING.fault(format!("{nic} is bound to {driver}, not to vfio-pci"), bind)
        }
    }
}

/// vfio hands out a whole IOMMU group or nothing.
fn check_group(machine: &Machine, nic: &str, address: &str) -> Finding {
    let folder = format!("{PCI}/{address}/iommu_group");
    let group = machine.symlink(&folder).unwrap_or_default();
    let mut held = Vec::from_iter(machine.entries(&format!("{folder}/devices")));
    held.retain(|other| {
        driver_of(machine, other).is_some_and(|driver| !HARMLESS_DRIVERS.contains(&driver.as_str()))
    });
    if !held.is_empty() {
        let held = held.join(" ");
        let message = format!(
            "{nic} shares IOMMU group {group} with {held}, which Linux drives; \
             if Linux needs that, move the NIC to another slot"
        );
        return BINDING.fault(message, format!("{HOST_SETUP} bind {held}"));
    }
    let files = [format!("/dev/vfio/{group}"), format!("/dev/vfio/noiommu-{group}")];
    let file = files.iter().find(|file| machine.has(file)).unwrap_or(&files[0]);
    match access(machine.path(file), Access::READ_OK | Access::WRITE_OK) {
        Ok(()) => BINDING.ok(format!("{nic} is bound to vfio-pci")),
        Err(error) => BINDING.fault(
            format!("{nic} is bound to vfio-pci, but this user cannot open {file}: {error}"),
            format!("{HOST_SETUP} bind {address}  # opens it to the group catenet"),
        ),
    }
}
