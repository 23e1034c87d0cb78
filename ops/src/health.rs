//! Whether every core is polling: for systemd's watchdog, the health endpoint and the log.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use parking_lot::Mutex;

use super::snapshot::core_name;
use super::text::listed;
use super::{Daemon, notify};

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// An idle core polls ten times a second. Looks are counted and not timed, so that a pause of the
/// whole machine is blamed on no core.
const STALLED_LOOKS: u32 = 8;

#[derive(Default)]
pub(super) struct Health(Mutex<Option<String>>);

impl Health {
    pub(super) fn fault(&self) -> Option<String> {
        self.0.lock().clone()
    }

    fn set(&self, fault: Option<String>) {
        let before = std::mem::replace(&mut *self.0.lock(), fault.clone());
        match fault {
            _ if fault == before => {}
            Some(fault) => log::error!("{fault}"),
            None => log::info!("every core is polling again"),
        }
    }
}

/// Stops on drop.
pub(super) struct Monitor(Option<(Sender<()>, JoinHandle<()>)>);

impl Monitor {
    pub(super) fn start(daemon: Arc<Daemon>) -> io::Result<Monitor> {
        let (stop, stopped) = bounded(0);
        let thread = thread::Builder::new().name("health".into());
        Ok(Monitor(Some((stop, thread.spawn(move || watch(&daemon, &stopped))?))))
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

struct Pulse {
    name: String,
    polls: u64,
    looks_without_a_poll: u32,
    polled_since_feeding: bool,
}

fn watch(daemon: &Daemon, stopped: &Receiver<()>) {
    let feed_every = notify::watchdog_timeout().map(|timeout| timeout / 4);
    let look_every = feed_every.unwrap_or(LOOK_EVERY).clamp(LOOK_EVERY / 5, LOOK_EVERY);
    let pulse = |(index, core)| Pulse {
        name: core_name(index, core),
        polls: 0,
        looks_without_a_poll: 0,
        polled_since_feeding: false,
    };
    let mut pulses: Vec<_> = daemon.handle.cores().iter().enumerate().map(pulse).collect();
    let mut fed: Option<Instant> = None;
    while stopped.recv_timeout(look_every) == Err(RecvTimeoutError::Timeout) {
        for (pulse, core) in pulses.iter_mut().zip(daemon.handle.cores()) {
            let polled = std::mem::replace(&mut pulse.polls, core.counts.polls) != pulse.polls;
            pulse.looks_without_a_poll =
                if polled { 0 } else { pulse.looks_without_a_poll.saturating_add(1) };
            pulse.polled_since_feeding |= polled;
        }
        let due = feed_every.is_some_and(|every| fed.is_none_or(|fed| fed.elapsed() >= every));
        if due && pulses.iter().all(|pulse| pulse.polled_since_feeding) {
            notify::feed_watchdog();
            fed = Some(Instant::now());
            pulses.iter_mut().for_each(|pulse| pulse.polled_since_feeding = false);
        }
        let stalled = pulses.iter().filter(|pulse| pulse.looks_without_a_poll >= STALLED_LOOKS);
        let names = listed(stalled.map(|pulse| &pulse.name));
        daemon.health.set((!names.is_empty()).then(|| format!("stalled: {names}")));
    }
}
