//! The DPDK driver. Packets stay in their mbufs from receive to transmit.
#![allow(unsafe_code)]

mod eal;
mod hotplug;
mod mempool;
mod queue;

use std::collections::BTreeMap;
use std::ffi::{CStr, CString};
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Device, DeviceBuffers, DeviceDrops, OpenError, Port, Receiver, Request, Transmitter};
use crate::MacAddr;
use crate::buffer::BURST;
use hotplug::Claim;
use mempool::Mempool;
use queue::Queue;

/// A smaller MTU is enforced by the router alone: many devices cannot be set to one.
const LEAST_DEVICE_MTU: u16 = 1500;

/// Opens ports, starting DPDK if they are its first. `frame_len` is the longest frame of any port
/// of the router, and `main_cpu` one that no worker uses. `hot_plug` says that the router is
/// running, and must be able to try again after a failure.
pub fn open_all(
    requests: &[Request<'_>],
    frame_len: usize,
    main_cpu: usize,
    extra_arguments: &[String],
    hot_plug: bool,
) -> Result<Vec<Port>, OpenError> {
    // A bad virtual device would fail the EAL's one start, but only its own probe.
    let devices = requests.iter().map(|request| request.device);
    let devices: Vec<_> = devices.filter(|device| !hot_plug || eal::is_pci(device)).collect();
    let hugepages = eal::start(&devices, main_cpu, extra_arguments)?;
    let plans = requests.iter().map(|request| plan(request, extra_arguments));
    let plans = plans.collect::<Result<Vec<_>, _>>()?;

    // Any node's mbufs may lie unfreed in every transmit ring, and in every thread's cache.
    let threads = requests.iter().map(|request| request.transmitters).fold(1, usize::max) + 1;
    let in_flight = plans.iter().map(|(plan, _)| in_tx_rings(plan)).sum::<usize>()
        + threads * (2 * mempool::CACHED + 4 * BURST);
    let mut counts = BTreeMap::new();
    for (plan, _) in &plans {
        *counts.entry(plan.socket).or_insert(in_flight) += in_rx_rings(plan);
    }
    let are_first = mempool::count() == 0;
    let pools = counts.into_iter().map(|(socket, count)| {
        Ok((socket, mempool::with_room(count, frame_len, socket, hugepages)?))
    });
    let pools = pools.collect::<Result<BTreeMap<_, _>, _>>()?;
    if !are_first && mempool::count() > 1 {
        mempool::KEPT_APART.store(true, Relaxed);
    }
    let one_pool = !are_first || pools.len() == 1;
    let started = plans.into_iter().zip(requests);
    started
        .map(|((plan, claim), request)| start(plan, claim, request, pools[&plan.socket], one_pool))
        .collect()
}

fn in_rx_rings(plan: &dpdk_sys::Port) -> usize {
    usize::from(plan.receivers) * (usize::from(plan.rx_ring) + 2 * BURST)
}

fn in_tx_rings(plan: &dpdk_sys::Port) -> usize {
    usize::from(plan.transmitters) * (usize::from(plan.tx_ring) + 2 * BURST)
}

fn plan(
    request: &Request<'_>,
    eal_arguments: &[String],
) -> Result<(dpdk_sys::Port, Claim), OpenError> {
    let claim = Claim::of(request.device, eal_arguments)?;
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
    let errno = -unsafe { dpdk_sys::catenet_port_plan(c_name.as_ptr(), &mut plan) };
    let (cause, remedy) = match (errno, claim) {
        (0, Some(claim)) if plan.transmitters > 0 => return Ok((plan, claim)),
        (0, _) => ("has no transmit queue", "correct the options in `device`"),
        (libc::EMSGSIZE, _) => ("cannot carry the port's MTU", "lower `mtu`"),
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
    claim: Claim,
    request: &Request<'_>,
    pool: &'static Mempool,
    one_pool: bool,
) -> Result<Port, OpenError> {
    let in_rings = in_rx_rings(&plan) + in_tx_rings(&plan);
    pool.in_rings.fetch_add(in_rings, Relaxed);
    let nic = Arc::new(Nic { port: Mutex::new(claim), pool, in_rings });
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
        ..Port::default()
    })
}

struct Nic {
    /// Locked because DPDK's control calls on one port must not overlap.
    port: Mutex<Claim>,
    pool: &'static Mempool,
    in_rings: usize,
}

impl Nic {
    fn port(&self) -> MutexGuard<'_, Claim> {
        self.port.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Device for Nic {
    fn link_up(&self) -> bool {
        // SAFETY: the port is open, and locked for the call.
        unsafe { dpdk_sys::catenet_port_link_up(self.port().0) }
    }

    fn drops(&self) -> DeviceDrops {
        // SAFETY: the port is open, and locked for the call.
        let dpdk_sys::Drops { rx_missed, rx_errors, rx_no_buffer, tx_errors } =
            unsafe { dpdk_sys::catenet_port_drops(self.port().0) };
        DeviceDrops { rx_missed, rx_errors, rx_no_buffer, tx_errors }
    }

    fn buffers(&self) -> Option<DeviceBuffers> {
        // SAFETY: a mempool is never freed.
        let available = unsafe { dpdk_sys::rte_mempool_avail_count(self.pool.raw) } as usize;
        Some(DeviceBuffers { name: self.pool.name.clone(), capacity: self.pool.count, available })
    }

    fn set_mtu(&self, mtu: u16) -> Result<(), OpenError> {
        if mtu <= LEAST_DEVICE_MTU {
            return Ok(());
        }
        // SAFETY: the port is open, and locked for the call. A driver that must be stopped refuses.
        match -unsafe { dpdk_sys::rte_eth_dev_set_mtu(self.port().0, mtu) } {
            0 => Ok(()),
            errno => {
                let cause = format!(
                    "the device refuses MTU {mtu}: {}",
                    io::Error::from_raw_os_error(errno)
                );
                Err(OpenError::new(cause, "the port must be reopened"))
            }
        }
    }
}

impl Drop for Nic {
    fn drop(&mut self) {
        self.pool.in_rings.fetch_sub(self.in_rings, Relaxed);
    }
}
