//! The whole router on one thread and a given clock: the same worker and slow path as under `run`,
//! on ports in memory.

use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::buffer::{Cache, Pool};
use catenet_dataplane::port::memory::Wire;
use catenet_dataplane::{DropReason, InterfaceId, Time};

use crate::fast::counters::CoreCounters;
use crate::fast::inject::{self, Injector};
use crate::fast::punt::Inbox;
use crate::fast::{ControlQueue, Parts, RxQueue, Worker, WorkerConfig};
use crate::routing::Routing;
use crate::runtime::{self, StartError};
use crate::slow::{Output, SlowPath};
use crate::{Config, Counts};

/// More than the fragments of one frame.
const WIRE_DEPTH: usize = 256;
const BUFFERS: usize = 1024;
const HOUSEKEEPING: Duration = Duration::from_millis(1);

/// Takes each frame that leaves: its port's position, the time and the bytes.
type Sink<'a> = dyn FnMut(usize, Time, &[u8]) + 'a;

pub struct Offline {
    pub(super) worker: Box<Worker>,
    pub(super) slow: SlowPath,
    /// Served after each call to `slow`, in place of a thread.
    routing: Routing,
    inbox: Inbox,
    injector: Injector,
    wires: Vec<Wire>,
    cache: Cache,
    counters: [Arc<CoreCounters>; 2],
    now: Time,
    next_housekeeping: Time,
}

impl Output for Injector {
    fn send(&mut self, interface: InterfaceId, frame: &[u8]) -> bool {
        self.originate(interface, frame)
    }

    fn forward(&mut self, interface: InterfaceId, frame: &[u8], received: u64) -> bool {
        Injector::forward(self, interface, frame, received)
    }

    /// There is no Linux here to answer.
    fn to_host(&mut self, _: InterfaceId, _: &[u8]) -> bool {
        true
    }
}

impl Offline {
    /// With `any_host`, 3 Mbit ports take frames for every host.
    pub fn new(config: Arc<Config>, any_host: bool, now: Time) -> Result<Offline, StartError> {
        let mut routing =
            Routing::new(&config).map_err(|error| StartError::Input(error.to_string()))?;
        let pool =
            Pool::new(BUFFERS, runtime::ports::frame_len(&config), None).map_err(|error| {
                StartError::System(format!("cannot map the packet buffers: {error}"))
            })?;
        let wires: Vec<_> = config.ports.iter().map(|_| Wire::new(WIRE_DEPTH)).collect();
        let counters = [(); 2].map(|()| Arc::new(CoreCounters::new(config.interfaces.len())));
        let (mut injector, injected) = inject::channel(counters[1].clone());
        let (inbox, mut punters) = Inbox::new(&config.punt, 1);
        let mut slow = SlowPath::new(config.clone(), routing.client(), counters[1].clone(), now);
        let parts = Parts {
            pool: &pool,
            punter: punters.remove(0),
            congestion: Arc::default(),
            injected: Some(injected),
            counters: counters[0].clone(),
            members: slow.member_states(),
        };
        let worker_config = Arc::new(WorkerConfig::replayed(&config, any_host));
        let mut worker =
            Worker::new(parts, worker_config, routing.fib().reader(), config.cores.simd());
        for ((port, interface), wire) in config.port_interfaces().zip(&wires) {
            let mut ends = wire.port();
            worker.attach_tx(port.id, interface.id, ends.transmitters.remove(0), pool.cache());
            worker.attach_control(port.id, ControlQueue::new(None));
            let receiver = ends.receivers.remove(0);
            worker.attach_rx(&mut vec![RxQueue {
                receiver,
                port: port.id,
                is_control: false,
                counters: Arc::default(),
            }]);
        }
        let cache = pool.cache();
        slow.presume_bonds_up(now, &mut injector);
        slow.start_advertising(now, &mut injector);
        Ok(Offline {
            worker,
            slow,
            routing,
            inbox,
            injector,
            wires,
            cache,
            counters,
            now,
            next_housekeeping: now,
        })
    }

    /// Lets time pass, running each timer at its own moment. The clock never goes back.
    pub fn advance(&mut self, until: Time, sink: &mut Sink<'_>) {
        /// Periodic timers would fill a gap of decades between two captures with their messages.
        const MAX_TIMERS: usize = 100_000;
        for timers in 0.. {
            let due = self.slow.next_deadline();
            if due > until || due == Time::NEVER {
                break;
            } else if timers == MAX_TIMERS {
                let days = (until - self.now).as_secs() / 86_400;
                log::warn!("{MAX_TIMERS} timers ran with no packet; the clock skips {days} days");
                break;
            }
            self.now = self.now.max(due);
            self.slow.tick(self.now, &mut self.injector);
            self.routing.serve_client();
            self.send(sink);
        }
        self.now = self.now.max(until);
        if self.now >= self.next_housekeeping {
            self.next_housekeeping = self.now + HOUSEKEEPING;
            self.worker.housekeeping(self.now);
        }
    }

    /// Runs to its end a frame that arrives on a port, or counts one that could not be read.
    pub fn receive(&mut self, port: usize, frame: Result<&[u8], DropReason>, sink: &mut Sink<'_>) {
        self.offer(port, frame);
        self.settle(sink);
    }

    /// Queues a frame for the next [`Offline::settle`].
    pub(super) fn offer(&mut self, port: usize, frame: Result<&[u8], DropReason>) {
        let mut packet =
            self.cache.copy_of(frame.unwrap_or_default()).expect("every buffer comes back");
        if let Err(reason) = frame {
            packet.mark_defective(reason);
        }
        assert!(self.wires[port].send(packet).is_ok(), "the wire is emptied at each turn");
    }

    pub(super) fn settle(&mut self, sink: &mut Sink<'_>) {
        self.worker.poll(1);
        self.collect(sink);
        if self.worker.take_punted() {
            let Offline { slow, routing, injector, now, .. } = self;
            while self.inbox.serve(|class, interface, frame| {
                slow.receive(*now, class, interface, frame, injector);
                routing.serve_client();
            }) {}
            self.send(sink);
        }
    }

    /// Gives a frame to the slow core as if a worker had.
    #[cfg(test)]
    pub(super) fn punt(
        &mut self,
        class: crate::fast::punt::Class,
        on: InterfaceId,
        frame: &[u8],
        sink: &mut Sink<'_>,
    ) {
        self.slow.receive(self.now, class, on, frame, &mut self.injector);
        self.routing.serve_client();
        self.send(sink);
    }

    fn send(&mut self, sink: &mut Sink<'_>) {
        while self.worker.send_injected() {
            self.collect(sink);
        }
    }

    fn collect(&mut self, sink: &mut Sink<'_>) {
        for (port, wire) in self.wires.iter().enumerate() {
            while let Some(packet) = wire.take() {
                sink(port, self.now, packet.frame());
                self.cache.free(packet);
            }
        }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// Counts what is still held and gives the totals. Time simply ends, so no goodbye is sent.
    /// Panics if a buffer has leaked.
    pub fn finish(mut self) -> Counts {
        let generated = self.counters[1].generated.get();
        self.slow.shutdown(self.now, &mut self.injector);
        let mut counts: Counts = self.counters.iter().map(|core| core.read()).sum();
        counts.packets.generated = generated;
        let pool = self.cache.pool().clone();
        drop(self);
        assert_eq!(pool.available(), pool.capacity(), "a packet buffer has leaked");
        counts
    }
}
