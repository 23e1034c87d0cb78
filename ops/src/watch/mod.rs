//! Watching packets in a running router: `catenet trace` and `catenet capture`.

pub(super) mod capture;
mod describe;
mod filter;
#[cfg(fuzzing)]
pub(super) mod fuzzing;
mod packet;
mod probe;
mod scope;
#[cfg(test)]
mod tests;
pub(super) mod trace;
mod trace_assembly;
mod trace_report;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use catenet_dataplane::Time;
use catenet_dataplane::stages::Batch;
use parking_lot::Mutex;

use super::Daemon;
use super::control::{Error, Reply, Watch};
use super::snapshot::core_name;
use catenet_pipelines::fast::observe::{Observer, Step};
use catenet_pipelines::runtime::CoreStatus;
use probe::{Event, Interest, Probe, ProbeReader, WatchSettings};
use scope::Scope;

/// Each costs every core time and a ring.
const MAX_WATCHES: usize = 8;
const POLL: Duration = Duration::from_millis(5);

/// One watch's probes, by core. Only its core ever locks a probe; the lock is there so that the
/// probe can move to the core's next observer.
type Probes = Vec<Arc<Mutex<Probe>>>;

/// The traces and captures that are running.
#[derive(Default)]
pub(super) struct Watches(Mutex<Vec<(Arc<WatchSettings>, Probes)>>);

impl Watches {
    /// Brings every scope up to the configuration in force.
    pub(super) fn follow_reload(&self, daemon: &Daemon) {
        let (watches, mut any) = (self.0.lock(), false);
        let config = daemon.handle.config();
        for (settings, _) in &*watches {
            let mut scope = settings.scope.lock();
            if !Arc::ptr_eq(&scope.config, &config) {
                (*scope, any) = (Arc::new(scope.under(config.clone())), true);
            }
        }
        if any {
            install(daemon, &watches);
        }
    }
}

/// All the probes of one core, each with its scope.
struct CoreProbes(Vec<(Arc<Mutex<Probe>>, Arc<Scope>)>);

impl Observer for CoreProbes {
    fn select(&mut self, burst: &mut Batch) -> u64 {
        let each =
            self.0.iter().filter_map(|(probe, scope)| Some(probe.try_lock()?.select(scope, burst)));
        each.fold(0, |all, selected| all | selected)
    }

    fn see(&mut self, step: Step, packet: usize, frame: &[u8]) {
        for (probe, scope) in &self.0 {
            if let Some(mut probe) = probe.try_lock() {
                probe.see(scope, step, packet, frame);
            }
        }
    }
}

fn install(daemon: &Daemon, watches: &[(Arc<WatchSettings>, Probes)]) {
    daemon.handle.observe(|core, _| {
        let probes: Vec<_> =
            watches.iter().map(|(watch, probes)| (probes[core].clone(), watch.scope())).collect();
        (!probes.is_empty()).then(|| Box::new(CoreProbes(probes)) as Box<dyn Observer>)
    });
}

/// What one core saw.
#[derive(Clone)]
struct TraceRecord {
    core: usize,
    event: Event,
    frame: Vec<u8>,
}

/// A running watch. Its probes leave the cores on drop.
struct Session<'a> {
    daemon: &'a Daemon,
    settings: Arc<WatchSettings>,
    /// By core, the slow one last.
    readers: Vec<ProbeReader>,
    core_names: Vec<String>,
    deadline: Option<Instant>,
    /// The router's clock and the wall clock, which may have been set since the router started.
    clocks: (Time, SystemTime),
}

impl<'a> Session<'a> {
    fn start(
        daemon: &'a Daemon,
        watch: &Watch,
        interest: Interest,
        snap_len: usize,
    ) -> Result<Session<'a>, Error> {
        if watch.count == Some(0) {
            return Err(Error::Input("--count starts at 1".into()));
        }
        let settings = Arc::new(WatchSettings {
            scope: Mutex::new(
                Scope::new(daemon.handle.config(), watch).map_err(Error::Input)?.into(),
            ),
            interest: if watch.drops { Interest::Drops } else { interest },
            snap_len: snap_len.min(u16::MAX.into()),
            wanted: watch.count.unwrap_or(u64::MAX).into(),
            lost: 0.into(),
        });
        let mut watches = daemon.watches.0.lock();
        if watches.len() == MAX_WATCHES {
            let full = format!("{MAX_WATCHES} traces and captures are running; end one first");
            return Err(Error::Failed(full));
        }
        let cores = daemon.handle.cores();
        let core_names =
            cores.iter().enumerate().map(|(index, core)| core_name(index, core)).collect();
        let probe = |core: &CoreStatus| {
            let (probe, reader) = Probe::new(settings.clone(), core.is_slow);
            (Arc::new(Mutex::new(probe)), reader)
        };
        let (probes, readers) = cores.iter().map(probe).unzip();
        let clocks = (Time::now(), SystemTime::now());
        watches.push((settings.clone(), probes));
        install(daemon, &watches);
        let deadline = watch.duration.and_then(|duration| Instant::now().checked_add(duration));
        Ok(Session { daemon, settings, readers, core_names, deadline, clocks })
    }

    /// Waits a little unless `busy`, and tells whether to go on.
    fn pause(&self, reply: &mut Reply<'_>, busy: bool) -> Result<bool, Error> {
        let wanted = reply.pause(if busy { POLL / 10 } else { POLL })?;
        Ok(wanted && self.deadline.is_none_or(|deadline| Instant::now() < deadline))
    }

    /// In order of time. The slow core's ring is read first, so that whatever it has taken has
    /// already been seen arriving at a worker.
    fn drain(&mut self) -> Vec<TraceRecord> {
        let mut all = Vec::new();
        for (core, reader) in self.readers.iter_mut().enumerate().rev() {
            all.extend(reader.drain().map(|(event, frame)| TraceRecord { core, event, frame }));
        }
        all.sort_by_key(|record| record.event.time);
        self.daemon.watches.follow_reload(self.daemon);
        all
    }

    fn wall_time(&self, time: Time) -> SystemTime {
        self.clocks.1 + (time - self.clocks.0)
    }

    fn lost(&self) -> u64 {
        self.settings.lost.load(Relaxed)
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        let mut watches = self.daemon.watches.0.lock();
        watches.retain(|(settings, _)| !Arc::ptr_eq(settings, &self.settings));
        install(self.daemon, &watches);
    }
}
