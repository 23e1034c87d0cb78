//! A started port, as ordinary threads see it.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::net::IpAddr;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use dpdk_sys::{Xstat, XstatName};

use super::filter::Filters;
use super::hotplug::Claim;
use super::mempool::Mempool;
use super::quirks::Quirks;
use super::result;
use super::steering::Steering;
use crate::port::{
    Device, DeviceBuffers, DeviceDrops, FlowControl, LinkSpeed, OpenError, ReceiveFilter,
};

pub(super) struct Nic {
    pub(super) name: String,
    pub(super) quirks: Quirks,
    pub(super) mtu: u16,
    pub(super) drops_by_queue: bool,
    pub(super) pool: &'static Mempool,
    pub(super) in_rings: usize,
    /// Linux's igb and i40e strip a virtual function's tags once it has named a VLAN. Until then a
    /// stripped tag is that of the host's own port VLAN, which is meant to stay off.
    pub(super) may_strip_tags: AtomicBool,
    /// Locked because DPDK's control calls on one port must not overlap.
    pub(super) state: Mutex<State>,
}

pub(super) struct State {
    pub(super) steering: Option<Steering>,
    pub(super) filters: Filters,
    pub(super) drops: DeviceDrops,
    pub(super) link_was_down: bool,
    pub(super) link_came_back: bool,
    /// Last, since the others undo their settings while the port is open.
    pub(super) port: Claim,
}

impl State {
    fn was_reset(&self) -> bool {
        // SAFETY: the port is open.
        self.link_came_back || unsafe { dpdk_sys::catenet_port_was_reset(self.port.0) }
    }
}

impl Nic {
    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn give_mtu(&self, mtu: u16) -> std::io::Result<()> {
        // SAFETY: the port is open, and locked for the call.
        result(unsafe { dpdk_sys::rte_eth_dev_set_mtu(self.lock().port.0, mtu) })
    }
}

impl Device for Nic {
    fn link_up(&self) -> bool {
        let mut state = self.lock();
        // SAFETY: the port is open, and locked for the call.
        let up = !state.was_reset() && unsafe { dpdk_sys::catenet_port_link_up(state.port.0) };
        state.link_was_down |= !up;
        state.link_came_back |= up && state.link_was_down && self.quirks.resets_with_link;
        up && !state.link_came_back
    }

    fn was_reset(&self) -> bool {
        let state = self.lock();
        if self.quirks.uses_timers {
            // SAFETY: the EAL is up, and the trait gives this call to one thread.
            unsafe { dpdk_sys::catenet_run_timers() };
        }
        state.was_reset()
    }

    fn link_speed(&self) -> Option<LinkSpeed> {
        // SAFETY: the port is open, and locked for the call.
        let dpdk_sys::LinkSpeed { megabits, full_duplex } =
            unsafe { dpdk_sys::catenet_port_link_speed(self.lock().port.0) };
        (megabits > 0).then_some(LinkSpeed { megabits, full_duplex })
    }

    fn extended_statistics(&self) -> Vec<(String, u64)> {
        let state = self.lock();
        // SAFETY: the port is open and locked. Without room, DPDK only counts.
        let count = unsafe { dpdk_sys::rte_eth_xstats_get_names(state.port.0, null_mut(), 0) };
        let room = count.max(0) as u32;
        let mut names = vec![XstatName([0; _]); room as usize];
        let mut values = vec![Xstat::default(); room as usize];
        // SAFETY: as above, and each array has the room that DPDK is told of.
        let (named, filled) = unsafe {
            (
                dpdk_sys::rte_eth_xstats_get_names(state.port.0, names.as_mut_ptr(), room),
                dpdk_sys::rte_eth_xstats_get(state.port.0, values.as_mut_ptr(), room),
            )
        };
        let values = values.get(..filled as usize).filter(|_| named == count).unwrap_or_default();
        let with_name = |stat: &Xstat| {
            let name = CStr::from_bytes_until_nul(&names.get(stat.id as usize)?.0).ok()?;
            Some((name.to_string_lossy().into_owned(), stat.value))
        };
        values.iter().filter_map(with_name).collect()
    }

    fn drops(&self) -> DeviceDrops {
        let State { port, drops, .. } = &mut *self.lock();
        // SAFETY: the port is open, and locked for the calls.
        let (now, by_queue) = unsafe {
            let by_queue = self.drops_by_queue.then(|| dpdk_sys::catenet_port_queue_drops(port.0));
            (dpdk_sys::catenet_port_drops(port.0), by_queue.unwrap_or(0))
        };
        // A device that is being reset gives zeros.
        *drops = DeviceDrops {
            rx_missed: drops.rx_missed.max(now.rx_missed + by_queue),
            rx_errors: drops.rx_errors.max(now.rx_errors),
            rx_no_buffer: drops.rx_no_buffer.max(now.rx_no_buffer),
            tx_errors: drops.tx_errors.max(now.tx_errors),
        };
        *drops
    }

    fn buffers(&self) -> Option<DeviceBuffers> {
        // SAFETY: a mempool is never freed.
        let available = unsafe { dpdk_sys::rte_mempool_avail_count(self.pool.raw) } as usize;
        Some(DeviceBuffers { name: self.pool.name.clone(), capacity: self.pool.count, available })
    }

    fn set_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        let reopen = |cause: String| OpenError::new(cause, "the port must be reopened");
        if mtu <= self.mtu {
            Ok(())
        } else if self.quirks.software {
            self.give_mtu(mtu)
                .map_err(|error| reopen(format!("the device refuses MTU {mtu}: {error}")))
        } else {
            // Most refuse, and vmxnet3 would stop its queues under the workers.
            Err(reopen("a NIC takes a larger MTU only while it is stopped".into()))
        }
    }

    fn set_flow_control(&self, pause: FlowControl) -> Result<(), OpenError> {
        let rx = matches!(pause, FlowControl::Rx | FlowControl::Both);
        let tx = matches!(pause, FlowControl::Tx | FlowControl::Both);
        // SAFETY: the port is open, and locked for the call.
        let cause =
            match result(unsafe { dpdk_sys::catenet_port_set_pause(self.lock().port.0, rx, tx) }) {
                Ok(()) if tx && self.drops_by_queue => {
                    "drops at a full ring, for the control queue's sake, and sends no pause frame"
                        .into()
                }
                Ok(()) => return Ok(()),
                Err(error) => format!("refuses flow control: {error}"),
            };
        Err(OpenError::new(format!("DPDK device {} {cause}", self.name), "change `flow_control`"))
    }

    fn set_receive_filter(&self, filter: &ReceiveFilter) -> Result<(), OpenError> {
        let filters = &mut self.lock().filters;
        // Beforehand, so that no frame of a VLAN is ever taken for an untagged one.
        let is_naming = filters.names_vlans && !filter.vlans.is_empty();
        let did_strip = self.may_strip_tags.fetch_or(is_naming, Relaxed);
        let outcome = filters.apply(&self.name, filter);
        self.may_strip_tags.store(did_strip || filters.has_vlans(), Relaxed);
        outcome
    }

    fn steer_control(&self, addresses: &[IpAddr]) {
        if let Some(steering) = &mut self.lock().steering {
            steering.follow(&self.name, addresses);
        }
    }
}

impl Drop for Nic {
    fn drop(&mut self) {
        self.pool.in_rings.fetch_sub(self.in_rings, Relaxed);
    }
}
