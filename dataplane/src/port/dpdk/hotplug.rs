//! Finding a device's port, probing the device if need be, and removing it again.
#![allow(unsafe_code)]

use std::collections::BTreeSet;
use std::ffi::CString;
use std::sync::{Mutex, PoisonError};

use super::eal;
use crate::port::OpenError;

static CLAIMED: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());

/// Sole use of one of DPDK's ports. Dropping it closes the port and removes its device.
pub(super) struct Claim(pub(super) u16);

impl Claim {
    /// None if there is no such device, or it cannot be opened.
    pub(super) fn of(device: &str, eal_arguments: &[String]) -> Result<Option<Claim>, OpenError> {
        let name = eal::device_name(device);
        // As at start, a `--vdev` in `dpdk.eal` decides a virtual device's options.
        let mut given = eal_arguments.iter().map(|word| word.trim_start_matches("--vdev="));
        let options = given.find(|word| !eal::is_pci(word) && eal::device_name(word) == name);
        let [c_name, options] = [name.as_str(), options.unwrap_or(device).trim()]
            .map(|text| CString::new(text).unwrap_or_default());
        let mut port = 0;
        // SAFETY: the EAL is up, and the pointers outlive the calls.
        let found = unsafe {
            let mut find =
                || dpdk_sys::rte_eth_dev_get_port_by_name(c_name.as_ptr(), &mut port) == 0;
            find() || (dpdk_sys::rte_dev_probe(options.as_ptr()) == 0 && find())
        };
        if found && !CLAIMED.lock().unwrap_or_else(PoisonError::into_inner).insert(port) {
            let cause = format!("another port already uses DPDK device {name}");
            return Err(OpenError::new(cause, "give each port its own `device`"));
        }
        Ok(found.then(|| Claim(port)))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // SAFETY: every queue holds the `Nic` that holds this, so none is in use any more.
        unsafe { dpdk_sys::catenet_port_unplug(self.0) };
        CLAIMED.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.0);
    }
}
