//! Giving the ports' queues to the workers, and taking them back.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use catenet_dataplane::buffer::{Burst, Cache};
use catenet_dataplane::port::{Device, DeviceDrops, Transmitter};
use catenet_dataplane::{MacAddr, PortId};
use parking_lot::Mutex;

use super::Handle;
use super::pools::PoolShare;
use super::ports::OpenedPort;
use crate::fast::RxQueue;

/// A port whose transmit queues are with the workers, or that is closed for being reopened.
pub(super) struct AttachedPort {
    pub(super) device: Arc<dyn Device>,
    pub(super) mac: MacAddr,
    pub(super) description: String,
    pub(super) share: PoolShare,
    /// The worker of each receive queue.
    pub(super) pollers: Vec<usize>,
    /// Until it is, its link counts as down.
    pub(super) in_service: bool,
    pub(super) link_up: AtomicBool,
    /// Those of the devices that it had before it was reopened.
    earlier_drops: DeviceDrops,
    /// Each worker's receive queues, until the port is put in service.
    idle_queues: Mutex<Vec<Vec<RxQueue>>>,
    /// No longer polled, but open for as long as the transmit queues are.
    stopped_queues: Mutex<Vec<RxQueue>>,
}

impl AttachedPort {
    pub(super) fn drops(&self) -> DeviceDrops {
        let (earlier, now) = (self.earlier_drops, self.device.drops());
        DeviceDrops {
            rx_missed: earlier.rx_missed + now.rx_missed,
            rx_errors: earlier.rx_errors + now.rx_errors,
            rx_no_buffer: earlier.rx_no_buffer + now.rx_no_buffer,
            tx_errors: earlier.tx_errors + now.tx_errors,
        }
    }
}

/// Queue `n` goes to worker `n`. Those of a port with too few for all go to the least busy.
fn choose_pollers(
    ports: &BTreeMap<PortId, AttachedPort>,
    queues: usize,
    workers: usize,
) -> Vec<usize> {
    if queues >= workers {
        return (0..workers).cycle().take(queues).collect();
    }
    let taken = || ports.values().flat_map(|port| &port.pollers);
    let mut by_load: Vec<_> = (0..workers).collect();
    by_load.sort_by_cached_key(|worker| taken().filter(|poller| *poller == worker).count());
    by_load.truncate(queues);
    by_load
}

impl Handle {
    /// The workers can then send by the port. It is not yet polled.
    pub(super) fn attach(&self, opened: OpenedPort) {
        let OpenedPort { id, untagged, mac, port, share } = opened;
        let workers = &self.0.workers;
        for (worker, transmitter) in workers.iter().zip(enough(port.transmitters, workers.len())) {
            let cache = share.pool.buffers.cache();
            worker.call(move |worker| worker.attach_tx(id, untagged, transmitter, cache));
        }
        let mut ports = self.0.ports.write();
        let pollers = choose_pollers(&ports, port.receivers.len(), workers.len());
        let mut queues: Vec<_> = workers.iter().map(|_| Vec::new()).collect();
        for (receiver, worker) in port.receivers.into_iter().zip(&pollers) {
            queues[*worker].push(RxQueue { receiver, port: id });
        }
        let attached = AttachedPort {
            device: port.device,
            mac,
            description: port.description,
            share,
            pollers,
            in_service: false,
            link_up: false.into(),
            earlier_drops: ports.get(&id).map(AttachedPort::drops).unwrap_or_default(),
            idle_queues: Mutex::new(queues),
            stopped_queues: Mutex::default(),
        };
        ports.insert(id, attached);
    }

    /// Raises the links of the ports that were attached since the last call, then has them polled.
    pub(super) fn put_ports_in_service(&self) {
        let mut waiting = Vec::new();
        for port in self.0.ports.write().values_mut() {
            let queues = port.idle_queues.get_mut();
            port.in_service |= !queues.is_empty();
            waiting.extend(self.0.workers.iter().zip(std::mem::take(queues)));
        }
        super::links::poll(self);
        for (worker, mut queues) in waiting {
            worker.call(move |worker| {
                worker.attach_rx(&mut queues);
                queues
            });
        }
    }

    /// Frames that arrive from now on stay in the device.
    pub(super) fn stop_receiving(&self, id: PortId) {
        let room = self.0.ports.read()[&id].pollers.len();
        for worker in &self.0.workers {
            let mut queues = Vec::with_capacity(room);
            let queues = worker.call(move |worker| {
                worker.detach_rx(id, &mut queues);
                queues
            });
            self.0.ports.read()[&id].stopped_queues.lock().extend(queues.into_iter().flatten());
        }
    }

    /// Closes the device, on this thread. The port stays listed, with its link down.
    pub(super) fn close(&self, id: PortId) {
        self.withdraw_member(id);
        self.stop_receiving(id);
        for worker in &self.0.workers {
            worker.call(move |worker| worker.detach_tx(id));
        }
        let mut ports = self.0.ports.write();
        let port = ports.get_mut(&id).expect("only an attached port is closed");
        (port.earlier_drops, port.in_service, port.share.in_rings) = (port.drops(), false, 0);
        port.pollers.clear();
        let queues =
            (std::mem::take(&mut port.idle_queues), std::mem::take(&mut port.stopped_queues));
        let device = std::mem::replace(&mut port.device, Arc::new(()));
        // Closing can take a while, and others read the list meanwhile.
        drop(ports);
        drop((queues, device));
    }
}

fn enough(transmitters: Vec<Box<dyn Transmitter>>, workers: usize) -> Vec<Box<dyn Transmitter>> {
    if transmitters.len() >= workers {
        return transmitters;
    }
    let shared: Vec<_> =
        transmitters.into_iter().map(|one| Shared(Arc::new(Mutex::new(one)))).collect();
    shared.into_iter().cycle().take(workers).map(|one| Box::new(one) as _).collect()
}

/// The one place where workers take a lock, once a burst: a device with too few transmit queues.
#[derive(Clone)]
struct Shared(Arc<Mutex<Box<dyn Transmitter>>>);

impl Transmitter for Shared {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        self.0.lock().transmit(burst, cache);
    }

    fn tidy(&mut self, cache: &mut Cache) {
        self.0.lock().tidy(cache);
    }
}
