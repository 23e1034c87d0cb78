//! A device of known capacity between two ports, on simulated time.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use catenet_dataplane::MacAddr;
use catenet_dataplane::buffer::{Burst, Cache, Packet, Pool};
use catenet_dataplane::port::{Port, Receiver, Transmitter};

use super::FlowRanges;
use super::tester::{Clock, End, Tester};

/// A queue in front of a server that takes the same time for each frame.
pub(crate) struct Device {
    pub(crate) pps: f64,
    /// How many frames it can hold.
    pub(crate) depth: usize,
    /// How far time moves whenever the generator looks at its clock.
    pub(crate) step: u64,
    /// The most frames that the generator's port takes at a time.
    pub(crate) intake: usize,
    /// While the generator is off its CPU.
    pub(crate) stall: Range<u64>,
    /// When the user presses Ctrl-C.
    pub(crate) interrupt: u64,
    /// Turns each frame that comes in into those that go out.
    pub(crate) tamper: Option<Tamper>,
}

pub(crate) type Tamper = Box<dyn FnMut(&[u8]) -> Vec<Vec<u8>> + Send>;

impl Default for Device {
    fn default() -> Device {
        let (stall, interrupt) = (0..0, u64::MAX);
        Device { pps: 1e9, depth: 256, step: 50_000, intake: 64, stall, interrupt, tamper: None }
    }
}

struct State {
    device: Device,
    now: u64,
    /// Each frame with the time at which it comes out.
    queue: VecDeque<(f64, Packet)>,
    stop: Arc<AtomicBool>,
}

#[derive(Clone)]
struct Shared(Arc<Mutex<State>>);

impl Device {
    pub(crate) fn tester(self) -> Tester {
        let stop = Arc::new(AtomicBool::new(false));
        let state = State { device: self, now: 0, queue: VecDeque::new(), stop: stop.clone() };
        let shared = Shared(Arc::new(Mutex::new(state)));
        let port = Port {
            mac: None,
            receivers: vec![Box::new(shared.clone())],
            transmitters: vec![Box::new(shared.clone())],
            device: Arc::new(()),
            description: "simulated".to_owned(),
            ..Port::default()
        };
        let end = End::unaddressed("simulated", port, MacAddr([2, 0, 0, 0, 0, 1]), 1500);
        let cache = Pool::new(900, 1514, None).unwrap().cache();
        Tester::new(vec![end], true, cache, Box::new(shared), stop)
    }
}

pub(crate) fn one_flow() -> FlowRanges {
    let [source_port, destination_port] = ["1024", "9"].map(|port| port.parse().unwrap());
    FlowRanges { source: None, destination: None, source_port, destination_port, scatter: false }
}

impl State {
    fn admit(&mut self, packet: Packet) {
        let now = self.now as f64;
        let (service, free_at) = (1e9 / self.device.pps, self.queue.back().map_or(now, |it| it.0));
        let out_at = free_at.max(now) + service;
        if out_at - now <= service * self.device.depth as f64 {
            self.queue.push_back((out_at, packet));
        }
    }
}

impl Clock for Shared {
    fn now(&mut self) -> u64 {
        let mut state = self.0.lock().unwrap();
        state.now += state.device.step;
        if state.device.stall.contains(&state.now) {
            state.now = state.device.stall.end;
        }
        state.stop.store(state.now >= state.device.interrupt, Ordering::Relaxed);
        state.now
    }

    fn nap(&mut self) {
        self.0.lock().unwrap().now += 200_000;
    }
}

impl Transmitter for Shared {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        let mut state = self.0.lock().unwrap();
        burst.drain_front(burst.len().min(state.device.intake), |packet| {
            match state.device.tamper.as_mut().map(|tamper| tamper(packet.frame())) {
                None => state.admit(packet),
                Some(frames) => {
                    frames.iter().for_each(|it| state.admit(cache.copy_of(it).unwrap()))
                }
            }
        });
    }
}

impl Receiver for Shared {
    fn receive(&mut self, burst: &mut Burst, _: &mut Cache) {
        let mut state = self.0.lock().unwrap();
        let now = state.now as f64;
        while !burst.is_full()
            && let Some((_, packet)) = state.queue.pop_front_if(|(out_at, _)| *out_at <= now)
        {
            burst.push(packet);
        }
    }
}
