//! The mempools, which the ports of a NUMA node share as far as they have room.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use super::eal;
use crate::port::OpenError;

/// Mbufs in each thread's mempool cache, which may swell by half before it is flushed.
pub(super) const CACHED: usize = 256;

static POOLS: Mutex<Vec<&Mempool>> = Mutex::new(Vec::new());

/// Set once a port has been hot-plugged among several pools. The pools were not sized for each
/// other's transmit rings, and a queue may have been promised mbufs of one pool (`FAST_FREE`), so
/// from then on a port copies what is not of its own. Workers learn of it with that port's queues.
pub(super) static KEPT_APART: AtomicBool = AtomicBool::new(false);

/// Never freed, since a packet may outlive its port, but used again by later ports.
pub(super) struct Mempool {
    pub(super) raw: *mut dpdk_sys::Mempool,
    pub(super) name: String,
    pub(super) count: usize,
    socket: i32,
    room: u16,
    /// Mbufs that the rings of open ports may hold.
    pub(super) in_rings: AtomicUsize,
}

// SAFETY: a mempool is made for use by many threads at once.
unsafe impl Sync for Mempool {}

pub(super) fn count() -> usize {
    POOLS.lock().unwrap_or_else(PoisonError::into_inner).len()
}

/// A pool that has `count` mbufs of `room` bytes to spare, made if there is none.
pub(super) fn with_room(
    count: usize,
    room: u16,
    socket: i32,
    hugepages: bool,
) -> Result<&'static Mempool, OpenError> {
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    let of_node = || pools.iter().filter(|pool| pool.socket == socket);
    let has_room = |pool: &Mempool| pool.count >= pool.in_rings.load(Relaxed) + count;
    if let Some(pool) = of_node().find(|pool| pool.room >= room && has_room(pool)) {
        return Ok(pool);
    }
    let mut name = if socket < 0 { "dpdk".to_owned() } else { format!("dpdk{socket}") };
    if let earlier @ 1.. = of_node().count() {
        name += &format!("-{earlier}");
    }
    let c_name = CString::new(name.as_str()).unwrap_or_default();
    // SAFETY: the EAL is up, and copies the name.
    let raw = unsafe {
        dpdk_sys::catenet_pool_create(c_name.as_ptr(), count as _, CACHED as _, room, socket)
    };
    if raw.is_null() {
        let mib = (count * usize::from(room)) >> 20;
        let cause = format!("DPDK has no room for its {mib} MiB pool");
        return Err(OpenError::new(cause, eal::MORE_HUGEPAGES));
    }
    let pages = if hugepages { "hugepages" } else { "plain pages" };
    log::info!("DPDK pool: {count} buffers on {pages}");
    let pool = Box::leak(Box::new(Mempool { raw, name, count, socket, room, in_rings: 0.into() }));
    pools.push(pool);
    Ok(pool)
}
