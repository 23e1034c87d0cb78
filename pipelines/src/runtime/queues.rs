//! Giving the ports' queues to the workers, and taking them back.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use catenet_dataplane::buffer::{Burst, Cache};
use catenet_dataplane::port::{Device, DeviceDrops, Transmitter};
use catenet_dataplane::{InterfaceId, MacAddr, PortId};
use parking_lot::Mutex;

use super::Handle;
use super::placement::Cpus;
use super::pools::PoolShare;
use super::ports::OpenedPort;
use crate::config::{self, Config};
use crate::fast::counters::{CoreCounters, InterfaceCounters};
use crate::fast::{ControlQueue, RxQueue};

/// A port whose transmit queues are with the workers, or that is closed for being reopened.
pub(super) struct AttachedPort {
    pub(super) device: Arc<dyn Device>,
    pub(super) mac: MacAddr,
    pub(super) description: String,
    pub(super) share: PoolShare,
    /// The worker of each receive queue.
    pub(super) pollers: Vec<usize>,
    /// The worker of the control receive queue, if the device has one.
    control_poller: Option<usize>,
    /// What the device was last told to steer there.
    steered: Mutex<Option<Vec<IpAddr>>>,
    /// By queue. They outlast a reopening.
    rx_counters: BTreeMap<Option<usize>, Arc<InterfaceCounters>>,
    untagged: InterfaceId,
    transmitters: usize,
    has_control_transmitter: bool,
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

/// A queue's traffic with one worker.
pub struct QueueStatus {
    /// None for the control queue.
    pub number: Option<usize>,
    pub worker: usize,
    pub packets: u64,
    pub bytes: u64,
}

impl AttachedPort {
    pub(super) fn rx_queues(&self) -> Vec<QueueStatus> {
        let ordinary = self.pollers.iter().enumerate().map(|(queue, it)| (Some(queue), *it));
        let queues = ordinary.chain(self.control_poller.map(|worker| (None, worker)));
        let status = |(number, worker)| {
            let traffic = self.rx_counters[&number].read();
            QueueStatus { number, worker, packets: traffic.rx_packets, bytes: traffic.rx_bytes }
        };
        queues.map(status).collect()
    }

    /// A worker has one transmit queue on a port, so its own counters are that queue's. The slow
    /// core's, which come last in `cores`, are the control queue's.
    pub(super) fn tx_queues(&self, cores: &[Arc<CoreCounters>]) -> Vec<QueueStatus> {
        let workers = cores.len() - 1;
        let status = |(core, counters): (usize, &Arc<CoreCounters>)| {
            let traffic = counters.interfaces[self.untagged.index()].read();
            let number = (core < workers).then_some(core % self.transmitters);
            let worker = if core < workers { core } else { 0 };
            QueueStatus { number, worker, packets: traffic.tx_packets, bytes: traffic.tx_bytes }
        };
        let count = workers + usize::from(self.has_control_transmitter);
        cores[..count].iter().enumerate().map(status).collect()
    }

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

/// The workers that may poll a port.
pub(super) struct Pollers {
    workers: Vec<usize>,
    are_named: bool,
}

impl Pollers {
    pub(super) fn new(config: &Config, cpus: &Cpus, port: &config::Port, queues: usize) -> Pollers {
        let (workers, are_named) = (cpus.pollers(config, port), port.workers.is_some());
        if are_named && queues < workers.len() {
            let (name, named) = (&port.name, workers.len());
            log::warn!("port {name}: `workers` names {named} receive queues, but it has {queues}");
        }
        Pollers { workers, are_named }
    }

    /// The queues go to the workers in turn. Too few for all go to the least busy, unless the
    /// configuration says otherwise.
    fn choose(mut self, ports: &BTreeMap<PortId, AttachedPort>, queues: usize) -> Vec<usize> {
        if queues < self.workers.len() && !self.are_named {
            let taken = || ports.values().flat_map(|port| &port.pollers);
            self.workers.sort_by_cached_key(|it| taken().filter(|poller| *poller == it).count());
        }
        self.workers.into_iter().cycle().take(queues).collect()
    }
}

impl Handle {
    /// The workers can then send by the port. It is not yet polled.
    pub(super) fn attach(&self, opened: OpenedPort) {
        let OpenedPort { id, untagged, mac, port, share, pollers } = opened;
        let (workers, transmitters) = (&self.0.workers, port.transmitters.len());
        for (worker, transmitter) in workers.iter().zip(enough(port.transmitters, workers.len())) {
            let cache = share.pool.buffers.cache();
            worker.call(move |worker| worker.attach_tx(id, untagged, transmitter, cache));
        }
        let has_control_transmitter = port.control_transmitter.is_some();
        let control = ControlQueue::new(port.control_transmitter);
        workers[0].call(move |worker| worker.attach_control(id, control));

        let mut ports = self.0.ports.write();
        let pollers = pollers.choose(&ports, port.receivers.len());
        let control = port.control_receiver.map(|it| (None, it, *pollers.first().unwrap_or(&0)));
        let control_poller = control.as_ref().map(|(.., worker)| *worker);
        let ordinary = port.receivers.into_iter().enumerate();
        let ordinary = ordinary.map(|(number, it)| (Some(number), it, pollers[number]));
        let mut rx_counters = ports.get(&id).map(|it| it.rx_counters.clone()).unwrap_or_default();
        let mut queues: Vec<_> = workers.iter().map(|_| Vec::new()).collect();
        for (number, receiver, worker) in ordinary.chain(control) {
            let (is_control, counters) = (number.is_none(), rx_counters.entry(number).or_default());
            queues[worker].push(RxQueue {
                receiver,
                port: id,
                is_control,
                counters: counters.clone(),
            });
        }
        let attached = AttachedPort {
            device: port.device,
            mac,
            description: port.description,
            share,
            pollers,
            control_poller,
            steered: Mutex::default(),
            rx_counters,
            untagged,
            transmitters,
            has_control_transmitter,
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
        self.steer_control();
        super::links::poll(self);
        for (worker, mut queues) in waiting {
            worker.call(move |worker| {
                worker.attach_rx(&mut queues);
                queues
            });
        }
    }

    /// Tells the devices that have a control receive queue of the router's addresses.
    pub(super) fn steer_control(&self) {
        let config = self.config();
        let own = config.interfaces.iter().flat_map(|interface| interface.ip_addresses());
        let addresses: Vec<_> = own.map(|own| own.address()).collect();
        for port in self.0.ports.read().values().filter(|port| port.control_poller.is_some()) {
            let mut steered = port.steered.lock();
            if steered.as_ref() != Some(&addresses) {
                port.device.steer_control(steered.insert(addresses.clone()));
            }
        }
    }

    /// Frames that arrive from now on stay in the device.
    pub(super) fn stop_receiving(&self, id: PortId) {
        let room = self.0.ports.read()[&id].pollers.len() + 1;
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
        self.0.workers[0].call(move |worker| worker.detach_control(id));
        for worker in &self.0.workers {
            worker.call(move |worker| worker.detach_tx(id));
        }
        let mut ports = self.0.ports.write();
        let port = ports.get_mut(&id).expect("only an attached port is closed");
        (port.earlier_drops, port.in_service, port.share.in_rings) = (port.drops(), false, 0);
        port.pollers.clear();
        port.control_poller = None;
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
