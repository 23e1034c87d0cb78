//! Fitting a request to what a device can give, before any pool is made.
#![allow(unsafe_code)]

use std::ffi::CStr;

use super::hotplug::Claim;
use super::quirks::{QueueCount, Quirks, Vlans};
use super::{eal, result};
use crate::buffer::BURST;
use crate::port::{OpenError, Request};

/// A smaller MTU is enforced by the router alone: many devices cannot be set to one.
const LEAST_DEVICE_MTU: u16 = 1500;

pub(super) struct Plan {
    pub(super) claim: Claim,
    pub(super) name: String,
    pub(super) driver: String,
    pub(super) quirks: Quirks,
    pub(super) names_vlans: bool,
    pub(super) receivers: QueueCount,
    pub(super) transmitters: QueueCount,
    pub(super) port: dpdk_sys::Port,
}

impl Plan {
    pub(super) fn new(request: &Request<'_>, eal_arguments: &[String]) -> Result<Plan, OpenError> {
        let name = eal::device_name(request.device);
        let refusal = |cause, remedy| OpenError::new(format!("DPDK device {name} {cause}"), remedy);
        let missing = || refusal("was not found or cannot be opened", remedy_for_missing(&name));
        let claim = Claim::of(request.device, eal_arguments)?.ok_or_else(missing)?;
        let (mut offered, mut port_name) = (dpdk_sys::Capabilities::default(), [0; _]);
        // SAFETY: the port is ours, and the pointers outlive the calls. A driver's name is a string
        // constant in its plug-in, which stays loaded.
        let driver = unsafe {
            result(dpdk_sys::catenet_port_capabilities(claim.0, &mut offered))
                .and(result(dpdk_sys::rte_eth_dev_get_name_by_port(claim.0, &mut port_name)))
                .map_err(|_| missing())?;
            CStr::from_ptr(offered.driver).to_string_lossy().into_owned()
        };
        let quirks = Quirks::of(&driver);
        let [receivers, transmitters] = quirks.queues(
            [request.receivers as u16, request.transmitters as u16],
            [offered.receivers, offered.transmitters],
            request.control_queues,
        );
        if transmitters.ordinary == 0 {
            return Err(refusal("has no transmit queue", "correct the options in `device`"));
        }
        let mut port = dpdk_sys::Port {
            receivers: receivers.total(),
            transmitters: transmitters.total(),
            rx_ring: request.ring_len as u16,
            tx_ring: request.ring_len as u16,
            mtu: request.mtu.max(LEAST_DEVICE_MTU),
            ..Default::default()
        };
        // SAFETY: DPDK ended the name with a zero, and both pointers outlive the call.
        match -unsafe { dpdk_sys::catenet_port_plan(port_name.as_ptr().cast(), &mut port) } {
            0 => {}
            libc::EMSGSIZE => return Err(refusal("cannot carry the port's MTU", "lower `mtu`")),
            _ => return Err(missing()),
        }
        let names_vlans = offered.filters_vlans && quirks.vlans == Vlans::Named;
        Ok(Plan { claim, name, driver, quirks, names_vlans, receivers, transmitters, port })
    }

    pub(super) fn in_rx_rings(&self) -> usize {
        usize::from(self.port.receivers) * (usize::from(self.port.rx_ring) + 2 * BURST)
    }

    /// Drivers free what they have sent only as the ring fills again.
    pub(super) fn in_tx_rings(&self) -> usize {
        usize::from(self.port.transmitters) * (usize::from(self.port.tx_ring) + 2 * BURST)
    }

    /// What an mbuf must hold for the device to put a frame of `frame_len` in one.
    pub(super) fn room_for(&self, frame_len: usize) -> usize {
        // Intel's NICs round their buffers down to whole KiB.
        let room = frame_len.next_multiple_of(1024).max(2048);
        if self.quirks.power_of_two_buffers { room.next_power_of_two() } else { room }
    }
}

fn remedy_for_missing(name: &str) -> &'static str {
    if eal::is_pci(name) {
        "stop any other program that has it, or run `catenet doctor -c FILE`, which checks its \
         binding, its permissions and its driver"
    } else {
        "check its name and options, that its librte-net package is installed, and that this \
         process has the privileges that `catenet doctor -c FILE` asks for"
    }
}
