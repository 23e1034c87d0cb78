//! Whether DPDK would take the user's arguments, and has a driver for each device.

use super::machine::{Machine, PCI};
use super::plugins::{PciId, Plugins};
use super::report::{Check, Finding};
use super::requirements::Requirements;
use super::vfio;
use catenet_dataplane::port::{dpdk_accepts_arguments, pci_address, pci_members};
use catenet_pipelines::config::Driver;

const EAL: Check = Check("eal");
const DRIVER: Check = Check("driver");

const INSTALL: &str = "apt-get install librte-meta-allpmds";
const ICE_PACKAGES: [&str; 2] =
    ["/lib/firmware/updates/intel/ice/ddp", "/lib/firmware/intel/ice/ddp"];

pub(super) fn check(machine: &Machine, needs: &Requirements) -> Vec<Finding> {
    let Some(config) = needs.config.filter(|_| needs.uses(Driver::Dpdk)) else { return Vec::new() };
    let mut findings = Vec::from_iter(check_arguments(needs, &config.dpdk.eal));
    let mut plugins = Plugins::find(machine, &config.dpdk.eal);
    for port in config.ports.iter().filter(|port| port.driver == Driver::Dpdk) {
        let device = port.device.as_deref().unwrap_or_default();
        for member in pci_members(device) {
            findings.push(vfio::check_binding(machine, needs, &port.name, &member));
        }
        let Some(plugins) = &mut plugins else { continue };
        let nics = pci_members(device).chain(pci_address(device));
        findings
            .extend(nics.filter_map(|nic| check_nic(machine, plugins, &port.name, device, &nic)));
        let name = device.split(',').next().unwrap_or_default().trim();
        // Other buses have names with other marks in them.
        let is_virtual =
            name.contains('_') && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        if is_virtual && !plugins.make(name) {
            let message = format!("port {}: no installed DPDK driver makes {name}", port.name);
            findings.push(DRIVER.fault(message, format!("{INSTALL}  # or correct `device`")));
        }
    }
    findings
}

fn check_arguments(needs: &Requirements, eal: &[String]) -> Option<Finding> {
    let given =
        |options: &[&str]| eal.iter().any(|word| options.iter().any(|it| word.starts_with(it)));
    let message = if eal.is_empty() {
        return None;
    } else if given(&["-h", "--help"]) || !dpdk_accepts_arguments(eal) {
        format!("DPDK refuses `{}`", eal.join(" "))
    } else if given(&["-a", "--allow"]) && given(&["-b", "--block"]) {
        "DPDK takes `-a` or `-b`, but not both".to_owned()
    } else if let Some(nic) = needs.pci_addresses().next().filter(|_| given(&["--no-pci"])) {
        format!("`--no-pci` hides {nic} from DPDK")
    } else {
        return Some(EAL.ok("DPDK can read `dpdk.eal`"));
    };
    Some(EAL.fault(message, needs.edit("correct `dpdk.eal`")))
}

fn check_nic(
    machine: &Machine,
    plugins: &mut Plugins,
    port: &str,
    device: &str,
    address: &str,
) -> Option<Finding> {
    let id = PciId::of(machine, address)?;
    let nic = format!("port {port}: {address}");
    let Some(driver) = plugins.for_nic(id) else {
        let message = format!("{nic} is a {id}, which no installed DPDK driver takes");
        return Some(DRIVER.fault(message, format!("{INSTALL}  # if that has none, use af_xdp")));
    };
    let modules = driver.modules();
    if modules.contains(&"ib_uverbs") && !machine.has(&format!("{PCI}/{address}/infiniband_verbs"))
    {
        let message = format!("{nic} has no verbs device, through which DPDK drives it");
        return Some(DRIVER.fault(message, format!("modprobe -a {}", modules.join(" "))));
    }
    let has_package =
        |folder: &&str| machine.entries(folder).iter().any(|it| it.starts_with("ice"));
    let wants_package = driver.name == "net_ice" && !device.contains("safe-mode-support=1");
    if wants_package && !ICE_PACKAGES.iter().any(has_package) {
        let message = format!("{nic} needs Intel's ice.pkg, which is missing");
        return Some(DRIVER.fault(message, "apt-get install firmware-misc-nonfree"));
    }
    Some(DRIVER.ok(format!("{nic} has DPDK's driver {}", driver.name)))
}
