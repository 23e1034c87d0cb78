//! The DPDK driver. Packets stay in their mbufs from receive to transmit.
#![allow(unsafe_code)]

mod eal;
mod filter;
mod hotplug;
mod mempool;
mod nic;
mod plan;
mod queue;
mod quirks;
mod steering;

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use super::{OpenError, Port, Receiver, Request, Transmitter};
use crate::MacAddr;
use crate::buffer::BURST;
pub use eal::{accepts_arguments, plugin_folder};
use filter::Filters;
use mempool::Mempool;
use nic::{Nic, State};
use plan::Plan;
use queue::Queue;
use steering::Steering;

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
    let devices: Vec<_> = requests.iter().map(|request| request.device).collect();
    let hugepages = eal::start(&devices, main_cpu, extra_arguments, hot_plug)?;
    let plans = requests.iter().map(|request| Plan::new(request, extra_arguments));
    let plans = plans.collect::<Result<Vec<_>, _>>()?;

    // Any node's mbufs may lie unfreed in every transmit ring, and in the cache of every worker,
    // the slow core and the main thread.
    let threads = requests.iter().map(|request| request.transmitters).fold(1, usize::max) + 2;
    let in_flight = plans.iter().map(Plan::in_tx_rings).sum::<usize>()
        + threads * (2 * mempool::CACHED + 4 * BURST);
    let mut needs = BTreeMap::new();
    for plan in &plans {
        let (count, room) = needs.entry(plan.port.socket).or_insert((in_flight, 0));
        *count += plan.in_rx_rings();
        *room = plan.room_for(frame_len).max(*room);
    }
    let are_first = mempool::count() == 0;
    let pools = needs.into_iter().map(|(socket, (count, room))| {
        Ok((socket, mempool::with_room(count, room as u16, socket, hugepages)?))
    });
    let pools = pools.collect::<Result<BTreeMap<_, _>, _>>()?;
    if !are_first && mempool::count() > 1 {
        mempool::KEPT_APART.store(true, Relaxed);
    }
    let one_pool = !are_first || pools.len() == 1;
    let started = plans.into_iter().zip(requests).map(|(plan, request)| {
        let pool = pools[&plan.port.socket];
        start(plan, request, pool, one_pool)
    });
    started.collect()
}

fn start(
    plan: Plan,
    request: &Request<'_>,
    pool: &'static Mempool,
    one_pool: bool,
) -> Result<Port, OpenError> {
    let in_rings = plan.in_rx_rings() + plan.in_tx_rings();
    let Plan { claim, name, driver, quirks, names_vlans, mut receivers, transmitters, mut port } =
        plan;
    let failure = |error| {
        let remedy = "see DPDK's lines above; try fewer `queues`, or another `ring` or `mtu`";
        OpenError::new(format!("DPDK device {name} did not start: {error}"), remedy)
    };
    let drops_by_queue = receivers.control && quirks.blocks_on_full_ring;
    let options = dpdk_sys::Options { one_pool, filters_vlans: names_vlans, drops_by_queue };
    // SAFETY: the port was just planned and has no queues yet, and the pointers outlive the calls.
    unsafe {
        result(dpdk_sys::catenet_port_watch(port.id)).map_err(failure)?;
        result(dpdk_sys::catenet_port_start_with(&mut port, pool.raw, options)).map_err(failure)?;
    }
    if receivers.control
        // SAFETY: the port is started, and only ours.
        && let Err(error) = result(unsafe { dpdk_sys::catenet_port_spread(port.id, receivers.ordinary) })
    {
        log::warn!("DPDK device {name} cannot keep a receive queue for control traffic: {error}");
        (receivers.ordinary, receivers.control) = (receivers.total(), false);
    }

    pool.in_rings.fetch_add(in_rings, Relaxed);
    let state = Mutex::new(State {
        steering: receivers.control.then(|| Steering::new(port.id, receivers.ordinary)),
        filters: Filters::new(port.id, quirks, names_vlans),
        drops: Default::default(),
        link_was_down: false,
        link_came_back: false,
        port: claim,
    });
    let (mtu, may_strip_tags) = (port.mtu, false.into());
    let nic = Nic {
        name: name.clone(),
        quirks,
        mtu,
        drops_by_queue,
        pool,
        in_rings,
        may_strip_tags,
        state,
    };
    if quirks.sets_mtu_apart {
        let is_fixed = |error: &io::Error| error.raw_os_error() == Some(libc::ENOTSUP);
        nic.give_mtu(mtu)
            .err()
            .filter(|error| !is_fixed(error))
            .map(failure)
            .map_or(Ok(()), Err)?;
    }
    nic.lock().filters.open(&name, MacAddr(port.mac), request.mac)?;

    let nic = Arc::new(nic);
    let queue = |number| Box::new(Queue::new(&port, number, nic.clone()));
    let receiver = |number| queue(number) as Box<dyn Receiver>;
    let transmitter = |number| queue(number) as Box<dyn Transmitter>;
    let features = [
        (port.spreads_flows && receivers.ordinary > 1, ", RSS"),
        (port.verifies_checksums, ", checksum offload"),
    ];
    let features: String = features.iter().filter(|(has, _)| *has).map(|(_, name)| *name).collect();
    Ok(Port {
        mac: Some(MacAddr(port.mac)).filter(|mac| *mac != MacAddr::ZERO),
        receivers: (0..receivers.ordinary).map(receiver).collect(),
        transmitters: (0..transmitters.ordinary)
            .take(request.transmitters)
            .map(transmitter)
            .collect(),
        control_receiver: receivers.control.then(|| receiver(receivers.ordinary)),
        control_transmitter: transmitters.control.then(|| transmitter(transmitters.ordinary)),
        description: format!("dpdk, {driver}{features}"),
        device: nic,
    })
}

/// DPDK gives an errno as a negative number.
fn result(status: i32) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(status.saturating_abs())) }
}
