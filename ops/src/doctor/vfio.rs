//! The IOMMU, and whether DPDK can take a NIC.

use rustix::fs::{Access, access};

use super::devices::has_routes;
use super::machine::{Machine, PCI};
use super::report::{Check, Finding, HOST_SETUP, Status, boot_with};
use super::requirements::Requirements;
use super::service::Service;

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
    let (in_firmware, parameters) = iommu_of_cpu(machine);
    let remedy = boot_with("iommu", parameters);
    vec![if machine.text("/sys/module/vfio/parameters/enable_unsafe_noiommu_mode") == "Y" {
        let message = "vfio runs without an IOMMU, which needs root and lets a NIC write anywhere";
        IOMMU.found(needing_root(machine, needs), message, remedy)
    } else {
        let message = format!(
            "no IOMMU is on, and DPDK's vfio-pci needs one; {in_firmware} must be enabled in the \
             firmware too"
        );
        IOMMU.found(Status::fault_if(needed), message, remedy)
    }]
}

/// The IOMMU's name in the firmware, and the kernel's parameters. Only Intel's is off by default.
fn iommu_of_cpu(machine: &Machine) -> (&'static str, &'static str) {
    let cpus = machine.text("/proc/cpuinfo");
    if cpus.contains("AuthenticAMD") || cpus.contains("HygonGenuine") {
        ("AMD-Vi", "iommu=pt")
    } else if cpus.contains("CPU implementer") {
        ("the SMMU", "iommu.passthrough=1")
    } else {
        ("VT-d", "intel_iommu=on iommu=pt")
    }
}

fn needing_root(machine: &Machine, needs: &Requirements) -> Status {
    Service::find(machine, needs).map_or(Status::Warning, |service| service.status)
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
        Some("vfio-pci") => check_group(machine, needs, &nic, address),
        Some(driver) if SHARED_DRIVERS.contains(&driver) => {
            let interfaces = machine.entries(&format!("{PCI}/{address}/net"));
            match interfaces.iter().find(|name| has_routes(machine, name)) {
                Some(name) => BINDING.fault(
                    format!("{nic} is {name}, which carries Linux's own routes, and DPDK would take its traffic"),
                    needs.edit("choose another `device`, or move Linux's addresses to a `host_tap`"),
                ),
                None => BINDING.ok(format!("{nic} is bound to {driver}, which DPDK shares with Linux")),
            }
        }
        Some(driver) if UIO_DRIVERS.contains(&driver) => BINDING.found(
            needing_root(machine, needs),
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
fn check_group(machine: &Machine, needs: &Requirements, nic: &str, address: &str) -> Finding {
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
    let share = format!("{HOST_SETUP} bind {address}  # opens it to the group catenet");
    let bound = format!("{nic} is bound to vfio-pci");
    if let Err(error) = access(machine.path(file), Access::READ_OK | Access::WRITE_OK) {
        return BINDING.fault(format!("{bound}, but this user cannot open {file}: {error}"), share);
    }
    match Service::find(machine, needs) {
        Some(service) if !service.may_read_and_write(&machine.path(file)) => {
            let message = format!("{bound}, but the service's user catenet cannot open {file}");
            BINDING.found(service.status, message, share)
        }
        _ => BINDING.ok(bound),
    }
}
