//! Finding a device's port, probing the device if need be, and removing it again.
#![allow(unsafe_code)]

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};
use std::sync::{Mutex, PoisonError};

use super::eal;
use crate::port::{OpenError, pci_members};

static CLAIMED: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());

/// Sole use of one of DPDK's ports. Dropping it closes the port and removes its device.
pub(super) struct Claim(pub(super) u16);

impl Claim {
    /// None if there is no such device, or it cannot be opened.
    pub(super) fn of(device: &str, eal_arguments: &[String]) -> Result<Option<Claim>, OpenError> {
        let name = eal::device_name(device);
        for member in pci_members(device) {
            find_or_probe(&member, eal_arguments);
        }
        let Some(port) = find_or_probe(device, eal_arguments) else { return Ok(None) };
        if !CLAIMED.lock().unwrap_or_else(PoisonError::into_inner).insert(port) {
            let cause = format!("another port already uses DPDK device {name}");
            return Err(OpenError::new(cause, "give each port its own `device`"));
        }
        Ok(Some(Claim(port)))
    }
}

fn find_or_probe(device: &str, eal_arguments: &[String]) -> Option<u16> {
    let name = eal::device_name(device);
    find(&name).or_else(|| {
        // As at start, `dpdk.eal` decides the options of a device that it names.
        let options = eal::named_in(eal_arguments, device).unwrap_or(device);
        let options = CString::new(eal::in_full(options)).ok()?;
        // SAFETY: the EAL is up, and copies the string.
        (unsafe { dpdk_sys::rte_dev_probe(options.as_ptr()) } == 0).then(|| find(&name))?
    })
}

/// By the port's name, or else by its device's: mlx4 and mana name their ports otherwise.
fn find(name: &str) -> Option<u16> {
    let (c_name, mut port) = (CString::new(name).ok()?, 0);
    // SAFETY: the EAL is up, and the pointers outlive the call.
    if unsafe { dpdk_sys::rte_eth_dev_get_port_by_name(c_name.as_ptr(), &mut port) } == 0 {
        return Some(port);
    }
    // Another thread may be making control calls on the ports that are claimed.
    let claimed = CLAIMED.lock().unwrap_or_else(PoisonError::into_inner).clone();
    (0..dpdk_sys::catenet_port_limit()).filter(|port| !claimed.contains(port)).find(|port| {
        // SAFETY: the name lasts as long as the device, which only a claim's end removes.
        unsafe {
            let device = dpdk_sys::catenet_port_device(*port);
            !device.is_null() && eal::device_name(&CStr::from_ptr(device).to_string_lossy()) == name
        }
    })
}

impl Drop for Claim {
    fn drop(&mut self) {
        // SAFETY: every queue holds the `Nic` that holds this, so none is in use any more.
        unsafe { dpdk_sys::catenet_port_unplug(self.0) };
        CLAIMED.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.0);
    }
}
