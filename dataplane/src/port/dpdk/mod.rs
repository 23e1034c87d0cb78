//! The DPDK driver. Packets stay in their mbufs from receive to transmit.
#![allow(unsafe_code)]

mod eal;
mod queue;

use std::collections::BTreeMap;
use std::ffi::{CStr, CString};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Device, DeviceBuffers, DeviceDrops, OpenError, Port, Receiver, Request, Transmitter};
use crate::MacAddr;
use crate::buffer::BURST;
use queue::Queue;

/// Mbufs in each thread's mempool cache, which may swell by half before it is flushed.
const CACHED: usize = 256;
/// A smaller MTU is enforced by the router alone: many devices cannot be set to one.
const LEAST_DEVICE_MTU: u16 = 1500;

/// Starts DPDK and opens all its ports, which share a mempool on each NUMA node. `frame_len` is
/// the longest frame of any port of the router, and `main_cpu` one that no worker uses.
pub fn open_all(
    requests: &[Request<'_>],
    frame_len: usize,
    main_cpu: usize,
    extra_arguments: &[String],
) -> Result<Vec<Port>, OpenError> {
    let devices: Vec<_> = requests.iter().map(|request| request.device).collect();
    let hugepages = eal::start(&devices, main_cpu, extra_arguments)?;
    let plans = requests.iter().map(plan).collect::<Result<Vec<_>, _>>()?;

    // Any node's mbufs may lie unfreed in every transmit ring, and in every thread's cache.
    let ring = |queues: u16, len: u16| usize::from(queues) * (usize::from(len) + 2 * BURST);
    let threads = requests.iter().map(|request| request.transmitters).fold(1, usize::max) + 1;
    let in_flight = plans.iter().map(|plan| ring(plan.transmitters, plan.tx_ring)).sum::<usize>()
        + threads * (2 * CACHED + 4 * BURST);
    let mut counts = BTreeMap::new();
    for plan in &plans {
        *counts.entry(plan.socket).or_insert(in_flight) += ring(plan.receivers, plan.rx_ring);
    }
    let pools = counts
        .into_iter()
        .map(|(socket, count)| Ok((socket, Mempool::new(count, frame_len, socket)?)));
    let pools = pools.collect::<Result<BTreeMap<_, _>, _>>()?;
    for pool in pools.values() {
        let pages = if hugepages { "hugepages" } else { "plain pages" };
        log::info!("DPDK pool: {} buffers on {pages}", pool.count);
    }
    let started = plans.into_iter().zip(requests);
    started
        .map(|(plan, request)| start(plan, request, pools[&plan.socket], pools.len() == 1))
        .collect()
}

fn plan(request: &Request<'_>) -> Result<dpdk_sys::Port, OpenError> {
    let name = eal::device_name(request.device);
    let mut plan = dpdk_sys::Port {
        receivers: request.receivers as u16,
        transmitters: request.transmitters as u16,
        rx_ring: request.ring_len as u16,
        tx_ring: request.ring_len as u16,
        mtu: request.mtu.max(LEAST_DEVICE_MTU),
        ..Default::default()
    };
    let c_name = CString::new(name.as_str()).unwrap_or_default();
    // SAFETY: the EAL is up, and both pointers outlive the call.
    let (cause, remedy) = match -unsafe { dpdk_sys::catenet_port_plan(c_name.as_ptr(), &mut plan) }
    {
        0 if plan.transmitters > 0 => return Ok(plan),
        0 => ("has no transmit queue", "correct the options in `device`"),
        libc::EMSGSIZE => ("cannot carry the port's MTU", "lower `mtu`"),
        _ if eal::is_pci(&name) => (
            "was not found or cannot be opened",
            "bind it to vfio-pci, and stop any other program that has it; \
             `catenet doctor -c FILE` gives the command",
        ),
        _ => (
            "was not found or cannot be opened",
            "check its name and options, that its librte-net package is installed, and that this \
             process has the privileges that `catenet doctor -c FILE` asks for",
        ),
    };
    Err(OpenError::new(format!("DPDK device {name} {cause}"), remedy))
}

fn start(
    mut plan: dpdk_sys::Port,
    request: &Request<'_>,
    pool: Mempool,
    one_pool: bool,
) -> Result<Port, OpenError> {
    let nic = Arc::new(Nic { port: Mutex::new(plan.id), pool });
    // DPDK wants the address aligned to two bytes.
    let mac: Option<[u16; 3]> = request
        .mac
        .map(|mac| std::array::from_fn(|at| u16::from_ne_bytes(mac.0.as_chunks().0[at])));
    let mac = mac.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
    // SAFETY: the port was just planned and has no queues yet, and the pointers outlive the call.
    let status = unsafe { dpdk_sys::catenet_port_start(&mut plan, pool.raw, one_pool, mac) };
    if status != 0 {
        let error = io::Error::from_raw_os_error(-status);
        let cause =
            format!("DPDK device {} did not start: {error}", eal::device_name(request.device));
        return Err(OpenError::new(
            cause,
            "see DPDK's lines above; try fewer `queues`, or another `ring` or `mtu`",
        ));
    }
    let dpdk_sys::Port { id: port, verifies_checksums, .. } = plan;
    let queue = |number| Box::new(Queue { port, number, verifies_checksums, nic: nic.clone() });
    // SAFETY: a driver's name is a string constant in its plug-in, which stays loaded.
    let driver = unsafe { CStr::from_ptr(plan.driver) }.to_string_lossy();
    let features = [(plan.spreads_flows, ", RSS"), (verifies_checksums, ", checksum offload")];
    let features: String = features.iter().filter(|(has, _)| *has).map(|(_, name)| *name).collect();
    Ok(Port {
        mac: Some(MacAddr(plan.mac)).filter(|mac| *mac != MacAddr::ZERO),
        receivers: (0..plan.receivers).map(|number| queue(number) as Box<dyn Receiver>).collect(),
        transmitters: (0..plan.transmitters)
            .map(|number| queue(number) as Box<dyn Transmitter>)
            .collect(),
        description: format!("dpdk, {driver}{features}"),
        device: nic,
    })
}

/// Never freed, since a packet may outlive its port. The kernel takes the memory back at exit.
#[derive(Clone, Copy)]
struct Mempool {
    raw: *mut dpdk_sys::Mempool,
    count: usize,
    socket: i32,
}

// SAFETY: a mempool is made for use by many threads at once.
unsafe impl Send for Mempool {}
// SAFETY: as above.
unsafe impl Sync for Mempool {}

impl Mempool {
    fn name(socket: i32) -> String {
        if socket < 0 { "dpdk".to_owned() } else { format!("dpdk{socket}") }
    }

    fn new(count: usize, frame_len: usize, socket: i32) -> Result<Mempool, OpenError> {
        // Some NICs round their buffers down to whole KiB, and would then chain long frames.
        let room = frame_len.next_multiple_of(1024).max(2048) as u16;
        let name = CString::new(Mempool::name(socket)).unwrap_or_default();
        // SAFETY: the EAL is up, and copies the name.
        let raw = unsafe {
            dpdk_sys::catenet_pool_create(name.as_ptr(), count as _, CACHED as _, room, socket)
        };
        if raw.is_null() {
            let cause =
                format!("DPDK has no room for its {} MiB pool", (count * usize::from(room)) >> 20);
            return Err(OpenError::new(cause, eal::MORE_HUGEPAGES));
        }
        Ok(Mempool { raw, count, socket })
    }
}

struct Nic {
    /// Locked because DPDK's control calls on one port must not overlap.
    port: Mutex<u16>,
    pool: Mempool,
}

impl Nic {
    fn port(&self) -> MutexGuard<'_, u16> {
        self.port.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Device for Nic {
    fn link_up(&self) -> bool {
        // SAFETY: the port is open, and locked for the call.
        unsafe { dpdk_sys::catenet_port_link_up(*self.port()) }
    }

    fn drops(&self) -> DeviceDrops {
        // SAFETY: the port is open, and locked for the call.
        let dpdk_sys::Drops { rx_missed, rx_errors, rx_no_buffer, tx_errors } =
            unsafe { dpdk_sys::catenet_port_drops(*self.port()) };
        DeviceDrops { rx_missed, rx_errors, rx_no_buffer, tx_errors }
    }

    fn buffers(&self) -> Option<DeviceBuffers> {
        // SAFETY: a mempool is never freed.
        let available = unsafe { dpdk_sys::rte_mempool_avail_count(self.pool.raw) } as usize;
        Some(DeviceBuffers {
            name: Mempool::name(self.pool.socket),
            capacity: self.pool.count,
            available,
        })
    }

    fn set_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        if mtu <= LEAST_DEVICE_MTU {
            return Ok(());
        }
        // SAFETY: the port is open, and locked for the call. A driver that must be stopped refuses.
        match -unsafe { dpdk_sys::rte_eth_dev_set_mtu(*self.port(), mtu) } {
            0 => Ok(()),
            errno => {
                let cause = format!(
                    "the device refuses MTU {mtu}: {}",
                    io::Error::from_raw_os_error(errno)
                );
                Err(OpenError::new(cause, "restart catenet"))
            }
        }
    }
}

impl Drop for Nic {
    fn drop(&mut self) {
        let port = self.port();
        // SAFETY: every queue holds this `Nic`, so none is in use any more.
        unsafe {
            dpdk_sys::rte_eth_dev_stop(*port);
            dpdk_sys::rte_eth_dev_close(*port);
        }
    }
}
