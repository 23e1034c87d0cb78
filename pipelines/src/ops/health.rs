//! Whether every core is turning: for systemd's watchdog, the health endpoint and the log.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use parking_lot::Mutex;

use super::snapshot::core_name;
use super::text::listed;
use super::{Station, notify};

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// An idle core turns ten times a second. Looks are counted and not timed, so that a pause of the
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
            None => log::info!("every core is turning again"),
        }
    }
}

/// Stops on drop.
pub(super) struct Monitor(Option<(Sender<()>, JoinHandle<()>)>);

impl Monitor {
    pub(super) fn start(station: Arc<Station>) -> io::Result<Monitor> {
        let (stop, stopped) = bounded(0);
        let thread = thread::Builder::new().name("health".into());
        Ok(Monitor(Some((stop, thread.spawn(move || watch(&station, &stopped))?))))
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
    turns: u64,
    looks_without_a_turn: u32,
    turned_since_feeding: bool,
}

fn watch(station: &Station, stopped: &Receiver<()>) {
    let feed_every = notify::watchdog_timeout().map(|timeout| timeout / 4);
    let look_every = feed_every.unwrap_or(LOOK_EVERY).clamp(LOOK_EVERY / 5, LOOK_EVERY);
    let pulse = |(index, core)| Pulse {
        name: core_name(index, core),
        turns: 0,
        looks_without_a_turn: 0,
        turned_since_feeding: false,
    };
    let mut pulses: Vec<_> = station.handle.cores().iter().enumerate().map(pulse).collect();
    let mut fed: Option<Instant> = None;
    while stopped.recv_timeout(look_every) == Err(RecvTimeoutError::Timeout) {
        for (pulse, core) in pulses.iter_mut().zip(station.handle.cores()) {
            let turned = std::mem::replace(&mut pulse.turns, core.counts.turns) != pulse.turns;
            pulse.looks_without_a_turn =
                if turned { 0 } else { pulse.looks_without_a_turn.saturating_add(1) };
            pulse.turned_since_feeding |= turned;
        }
        let due = feed_every.is_some_and(|every| fed.is_none_or(|fed| fed.elapsed() >= every));
        if due && pulses.iter().all(|pulse| pulse.turned_since_feeding) {
            notify::feed_watchdog();
            fed = Some(Instant::now());
            pulses.iter_mut().for_each(|pulse| pulse.turned_since_feeding = false);
        }
        let stalled = pulses.iter().filter(|pulse| pulse.looks_without_a_turn >= STALLED_LOOKS);
        let names = listed(stalled.map(|pulse| &pulse.name));
        station.health.set((!names.is_empty()).then(|| format!("stalled: {names}")));
    }
}
