//! Joining the cores' records into the trace of each packet.

use std::mem::discriminant;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use catenet_dataplane::Time;

use super::TraceRecord;
use super::packet::Packet;
use super::probe::{Interest, WatchSettings};
use catenet_pipelines::fast::observe::Step;

/// How long a sent packet may yet be refused by its driver.
const SETTLE: Duration = Duration::from_millis(50);
/// Longer than ARP or neighbour discovery takes to give up.
const PATIENCE: Duration = Duration::from_secs(10);
/// The slow core's records that one trace keeps; a datagram can leave in a thousand pieces.
const MAX_RECORDS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Progress {
    OnWorker,
    Sent,
    Taken,
    /// The slow core keeps it, for a neighbour or for the other fragments.
    Held,
    /// The slow core has settled its fate, and may yet answer it.
    Settled,
    Ended,
}

/// What stays the same while a datagram is held, rewritten, cut up or put together.
#[derive(Clone, Copy)]
pub(super) struct Identity(IpAddr, u8, Mark);

/// What tells a datagram from the others of its source and protocol.
#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Id(u32),
    /// IPv6 numbers only fragments. A whole datagram has a checksum or a sequence number here.
    Start([u8; 8]),
}

impl Identity {
    pub(super) fn of(packet: &Packet<'_>) -> Option<Identity> {
        let source = packet.addresses()?.0;
        let Some(datagram) = packet.ipv6() else {
            return Some(Identity(source, packet.protocol()?, Mark::Id(packet.id()?.into())));
        };
        let start = |bytes: &[u8]| Mark::Start(bytes.first_chunk().copied().unwrap_or_default());
        Some(match packet.upper_layer() {
            Some(it) => Identity(
                source,
                it.protocol,
                it.fragment.map_or(start(it.bytes), |it| Mark::Id(it.id)),
            ),
            None => Identity(source, datagram.next_header(), start(datagram.payload())),
        })
    }
}

/// An IPv6 fragment passes for any whole datagram, as nothing else is left of it after reassembly.
impl PartialEq for Identity {
    fn eq(&self, other: &Identity) -> bool {
        (self.0, self.1) == (other.0, other.1)
            && (self.2 == other.2 || discriminant(&self.2) != discriminant(&other.2))
    }
}

pub(super) struct Trace {
    /// Never empty.
    pub(super) records: Vec<TraceRecord>,
    pub(super) progress: Progress,
    pub(super) identity: Option<Identity>,
    destination: Option<IpAddr>,
}

pub(super) struct Traces<'a> {
    settings: &'a WatchSettings,
    slow_core: usize,
    open: Vec<Trace>,
}

impl<'a> Traces<'a> {
    pub(super) fn new(settings: &'a WatchSettings, slow_core: usize) -> Traces<'a> {
        Traces { settings, slow_core, open: Vec::new() }
    }

    pub(super) fn add(&mut self, seen: TraceRecord) {
        match (self.settings.interest, seen.event.step) {
            (Interest::Drops, _) if self.settings.claim() => self.begin(seen, Progress::Ended),
            (Interest::Drops, _) => {}
            _ if seen.core == self.slow_core => self.add_slow(seen),
            (_, Step::Received(_)) => self.begin(seen, Progress::OnWorker),
            _ => self.add_fast(seen),
        }
    }

    /// Takes the traces that are over by `now`; without a time, all of them.
    pub(super) fn finished(&mut self, now: Option<Time>) -> Vec<Trace> {
        let over = |trace: &mut Trace| {
            let wait = match trace.progress {
                Progress::Ended => Duration::ZERO,
                Progress::Sent => SETTLE,
                _ => PATIENCE,
            };
            now.is_none_or(|now| now - trace.records[0].event.time >= wait)
        };
        self.open.extract_if(.., over).collect()
    }

    fn packet<'f>(&self, seen: &'f TraceRecord) -> Packet<'f> {
        self.settings.scope().read(seen.event.step, &seen.frame)
    }

    fn begin(&mut self, seen: TraceRecord, progress: Progress) {
        let packet = self.packet(&seen);
        let (identity, destination) =
            (Identity::of(&packet), packet.addresses().map(|pair| pair.1));
        self.open.push(Trace { records: vec![seen], progress, identity, destination });
    }

    fn add_fast(&mut self, seen: TraceRecord) {
        let key = |record: &TraceRecord| (record.core, record.event.trace);
        let Some(trace) = self.open.iter_mut().rfind(|each| key(&each.records[0]) == key(&seen))
        else {
            return;
        };
        match seen.event.step {
            Step::Sent(_) => trace.progress = Progress::Sent,
            Step::Dropped(..) => trace.progress = Progress::Ended,
            _ => {}
        }
        // The slow core can take a frame before the worker has said that it punted it.
        let own = trace.records.partition_point(|earlier| earlier.core == seen.core);
        trace.records.insert(own, seen);
    }

    fn add_slow(&mut self, seen: TraceRecord) {
        let (step, packet) = (seen.event.step, self.packet(&seen));
        let identity = Identity::of(&packet);
        let is_taken = |each: &Trace| matches!(each.progress, Progress::Taken | Progress::Settled);
        let current = self.open.iter().position(is_taken);
        match (step, current) {
            (Step::Taken(_) | Step::Done, Some(at)) => {
                let trace = &mut self.open[at];
                let held = trace.progress == Progress::Taken && trace.identity.is_some();
                trace.progress = if held { Progress::Held } else { Progress::Ended };
                self.add_slow(seen);
            }
            (Step::Taken(_), None) => self.take(seen),
            (Step::Done, None) | (Step::Routed(_), _) => {}
            (Step::Fragmented(_), at) if at.is_none_or(|at| self.open[at].identity != identity) => {
            }
            (_, Some(at)) => {
                let own = identity == self.open[at].identity;
                if !self.release_held(&seen) || own {
                    let trace = &mut self.open[at];
                    if own || step == Step::Local {
                        trace.progress = Progress::Settled;
                    }
                    if trace.records.len() < MAX_RECORDS {
                        trace.records.push(seen);
                    }
                }
            }
            (_, None) => {
                if !self.release_held(&seen) && self.is_generated(&seen) && self.settings.claim() {
                    self.begin(seen, Progress::Ended);
                }
            }
        }
    }

    fn take(&mut self, seen: TraceRecord) {
        // Link headers are stripped on the way, so the copies are cut at different lengths.
        let same = |each: &Trace| {
            let (arrived, taken) = (self.packet(&each.records[0]), self.packet(&seen));
            arrived.ether_type == taken.ether_type
                && arrived.payload.iter().zip(taken.payload).all(|(a, b)| a == b)
        };
        let awaited = |each: &Trace| each.progress == Progress::OnWorker && same(each);
        if let Some(at) = self.open.iter().position(awaited) {
            self.open[at].progress = Progress::Taken;
            self.open[at].records.push(seen);
        }
    }

    /// Ends the traces of held packets that this record is of, and tells whether there were any.
    fn release_held(&mut self, seen: &TraceRecord) -> bool {
        let packet = self.packet(seen);
        let key = (Progress::Held, Identity::of(&packet), packet.addresses().map(|pair| pair.1));
        let held = self
            .open
            .iter_mut()
            .filter(|each| (each.progress, each.identity, each.destination) == key);
        held.fold(false, |_, trace| {
            trace.progress = Progress::Ended;
            trace.records.push(seen.clone());
            true
        })
    }

    fn is_generated(&self, seen: &TraceRecord) -> bool {
        let scope = self.settings.scope();
        // Duplicate address detection has no source yet.
        let is_own =
            |source: IpAddr| scope.config.is_own(source) || source == Ipv6Addr::UNSPECIFIED;
        let own = self.packet(seen).addresses().is_some_and(|(source, _)| is_own(source));
        own && matches!(seen.event.step, Step::Queued(_))
            && scope.holds(seen.event.step, &seen.frame)
    }
}
