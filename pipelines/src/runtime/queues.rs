//! Assigning the ports' queues to the workers.

use std::sync::Arc;

use catenet_dataplane::buffer::{Burst, Cache};
use catenet_dataplane::port::{Port, Transmitter};
use parking_lot::Mutex;

use crate::fast::{RxQueue, TxQueue};

#[derive(Default)]
pub(super) struct Assignment {
    pub(super) rx_queues: Vec<RxQueue>,
    pub(super) tx_queues: Vec<TxQueue>,
}

/// Queue `n` goes to worker `n`. Ports with too few receive queues for all take turns instead.
pub(super) fn assign(ports: Vec<(Port, usize)>, workers: usize) -> Vec<Assignment> {
    let mut assignments: Vec<Assignment> = (0..workers).map(|_| Assignment::default()).collect();
    let mut next = 0;
    for (index, (port, pool)) in ports.into_iter().enumerate() {
        let first = if port.receivers.len() < workers { next } else { 0 };
        next += port.receivers.len() % workers;
        for (queue, receiver) in port.receivers.into_iter().enumerate() {
            assignments[(first + queue) % workers]
                .rx_queues
                .push(RxQueue { receiver, port: index });
        }
        for (assignment, transmitter) in
            assignments.iter_mut().zip(enough(port.transmitters, workers))
        {
            assignment.tx_queues.push(TxQueue::new(transmitter, pool));
        }
    }
    assignments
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
