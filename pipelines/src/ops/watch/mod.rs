//! Watching packets in a running router: `catenet trace` and `catenet capture`.

pub(super) mod capture;
mod filter;
#[cfg(fuzzing)]
pub(super) mod fuzzing;
mod journey;
mod packet;
mod probe;
mod scope;
mod story;
#[cfg(test)]
mod tests;
pub(super) mod trace;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use catenet_dataplane::Time;
use parking_lot::Mutex;

use super::Station;
use super::control::{Error, Reply, Watch};
use super::snapshot::core_name;
use crate::observe::{Observer, Step};
use crate::runtime::CoreStatus;
use probe::{Brief, Event, Interest, Outlet, Probe};
use scope::Scope;

/// Each costs every core time and a ring.
const MAX_WATCHES: usize = 8;
const POLL: Duration = Duration::from_millis(5);

/// One watch's probes, by core. Only its core ever locks a probe; the lock is there so that the
/// probe can move to the core's next observer.
type Probes = Vec<Arc<Mutex<Probe>>>;

/// The traces and captures that are running.
#[derive(Default)]
pub(super) struct Watches(Mutex<Vec<(Arc<Brief>, Probes)>>);

impl Observer for Probes {
    fn see(&mut self, step: Step, packet: usize, frame: &[u8]) {
        for mut probe in self.iter().filter_map(|probe| probe.try_lock()) {
            probe.see(step, packet, frame);
        }
    }
}

fn install(station: &Station, watches: &[(Arc<Brief>, Probes)]) {
    station.handle.observe(|core, _| {
        let probes: Probes = watches.iter().map(|(_, probes)| probes[core].clone()).collect();
        (!probes.is_empty()).then(|| Box::new(probes) as Box<dyn Observer>)
    });
}

/// What one core saw.
#[derive(Clone)]
struct Sighting {
    core: usize,
    event: Event,
    frame: Vec<u8>,
}

/// A running watch. Its probes leave the cores on drop.
struct Session<'a> {
    station: &'a Station,
    brief: Arc<Brief>,
    /// By core, the slow one last.
    outlets: Vec<Outlet>,
    core_names: Vec<String>,
    deadline: Option<Instant>,
    /// The router's clock and the wall clock, which may have been set since the router started.
    clocks: (Time, SystemTime),
}

impl<'a> Session<'a> {
    fn start(
        station: &'a Station,
        watch: &Watch,
        interest: Interest,
        snap_len: usize,
    ) -> Result<Session<'a>, Error> {
        if watch.count == Some(0) {
            return Err(Error::Input("--count starts at 1".into()));
        }
        let brief = Arc::new(Brief {
            scope: Scope::new(station.handle.config(), watch).map_err(Error::Input)?,
            interest: if watch.drops { Interest::Drops } else { interest },
            snap_len: snap_len.min(u16::MAX.into()),
            wanted: watch.count.unwrap_or(u64::MAX).into(),
            lost: 0.into(),
        });
        let mut watches = station.watches.0.lock();
        if watches.len() == MAX_WATCHES {
            let full = format!("{MAX_WATCHES} traces and captures are running; end one first");
            return Err(Error::Failed(full));
        }
        let cores = station.handle.cores();
        let core_names =
            cores.iter().enumerate().map(|(index, core)| core_name(index, core)).collect();
        let probe = |core: &CoreStatus| {
            let (probe, outlet) = Probe::new(brief.clone(), core.is_slow);
            (Arc::new(Mutex::new(probe)), outlet)
        };
        let (probes, outlets) = cores.iter().map(probe).unzip();
        let clocks = (Time::now(), SystemTime::now());
        watches.push((brief.clone(), probes));
        install(station, &watches);
        let deadline = watch.duration.and_then(|duration| Instant::now().checked_add(duration));
        Ok(Session { station, brief, outlets, core_names, deadline, clocks })
    }

    /// Waits a little unless `busy`, and tells whether to go on.
    fn pause(&self, reply: &mut Reply<'_>, busy: bool) -> Result<bool, Error> {
        let wanted = reply.pause(if busy { POLL / 10 } else { POLL })?;
        Ok(wanted && self.deadline.is_none_or(|deadline| Instant::now() < deadline))
    }

    /// In order of time. The slow core's ring is read first, so that whatever it has taken has
    /// already been seen arriving at a worker.
    fn drain(&mut self) -> Vec<Sighting> {
        let mut all = Vec::new();
        for (core, outlet) in self.outlets.iter_mut().enumerate().rev() {
            all.extend(outlet.drain().map(|(event, frame)| Sighting { core, event, frame }));
        }
        all.sort_by_key(|sighting| sighting.event.time);
        all
    }

    fn wall_time(&self, time: Time) -> SystemTime {
        self.clocks.1 + (time - self.clocks.0)
    }

    fn lost(&self) -> u64 {
        self.brief.lost.load(Relaxed)
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        let mut watches = self.station.watches.0.lock();
        watches.retain(|(brief, _)| !Arc::ptr_eq(brief, &self.brief));
        install(self.station, &watches);
    }
}
