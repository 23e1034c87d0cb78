//! What one station is sent over one connection: the Adj-RIBs-In, then their changes.
//!
//! The dump is made a slice at a time, as the station takes it. Changes wait in a queue of bounded
//! size, and a station that overruns it must be disconnected and start again.

use std::collections::VecDeque;
use std::time::Duration;

use catenet_dataplane::{IpFamily, IpPrefix, Time};

use super::Version;
use super::encode::Writer;
use crate::bgp::{Established, Event, FIRST_PREFIX, Observation, Route, Speaker, by_route, wire};

/// Prefixes that one call of `transmit` dumps.
const DUMP_SLICE: usize = 2048;
const CHUNK_BYTES: usize = 64 << 10;
const TRANSMIT_BYTES: usize = 1 << 20;
const ADMINISTRATIVELY_CLOSED: u16 = 0;
const PERMANENTLY_CLOSED: u16 = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FeedSettings {
    pub version: Version,
    /// The router's name, of at most 255 bytes.
    pub name: String,
    pub statistics_interval: Option<Duration>,
    /// How many bytes may wait for the station.
    pub queue_limit: usize,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("it fell too far behind")]
pub struct Overflow;

pub struct Feed {
    settings: FeedSettings,
    /// Each chunk ends with a whole message.
    queue: VecDeque<Vec<u8>>,
    queued: usize,
    /// The first prefix that the dump has not reached.
    dump: Option<IpPrefix>,
    statistics_at: Time,
}

impl Feed {
    /// Every event that the speaker has made so far must have been taken, here and before each call
    /// of [`Feed::transmit`] or [`Feed::tick`].
    pub fn new(now: Time, settings: FeedSettings, speaker: &Speaker) -> Feed {
        let statistics_at = settings.statistics_interval.map_or(Time::NEVER, |wait| now + wait);
        let (name, dump) = (settings.name.clone(), Some(FIRST_PREFIX));
        let mut feed = Feed { settings, queue: VecDeque::new(), queued: 0, dump, statistics_at };
        feed.enqueue(|writer| {
            writer.initiation(&name);
            speaker.sessions().for_each(|session| writer.peer_up(session));
        });
        feed
    }

    pub fn observe(&mut self, event: &Event) -> Result<(), Overflow> {
        let (time, peer, dump) = (event.time, &*event.session, self.dump);
        // The dump will find the others as they are by then.
        let dumped = |prefixes: &[IpPrefix]| -> Vec<IpPrefix> {
            prefixes.iter().copied().filter(|prefix| dump.is_none_or(|at| *prefix < at)).collect()
        };
        self.enqueue(|writer| match &event.what {
            Observation::Up => writer.peer_up(peer),
            Observation::Down(ending) => writer.peer_down(peer, time, ending),
            Observation::Announced(route, prefixes) => {
                announce(writer, route, time, &dumped(prefixes));
            }
            Observation::Withdrawn(prefixes) => wire::withdraw(&dumped(prefixes), |update| {
                writer.route_monitoring(peer, time, update);
            }),
            Observation::EndOfRib(family) if dump.is_none() => {
                end_of_rib(writer, peer, *family, time)
            }
            Observation::EndOfRib(_) => {}
        });
        self.within_limit()
    }

    pub fn tick(&mut self, now: Time, speaker: &Speaker) -> Result<(), Overflow> {
        let due = self.settings.statistics_interval.filter(|_| now >= self.statistics_at);
        let Some(interval) = due else { return Ok(()) };
        self.statistics_at = now + interval;
        self.enqueue(|writer| {
            for (session, status) in speaker.sessions_with_status(now) {
                writer.statistics(session, now, &status);
            }
        });
        self.within_limit()
    }

    pub fn next_deadline(&self) -> Time {
        self.statistics_at
    }

    /// Appends the next bytes for the station. Call it only when the earlier ones have been sent.
    pub fn transmit(&mut self, speaker: &Speaker, out: &mut Vec<u8>) {
        while out.len() < TRANSMIT_BYTES
            && let Some(chunk) = self.queue.pop_front()
        {
            self.queued -= chunk.len();
            out.extend(chunk);
        }
        // A slice shows the present, so it must not overtake older changes.
        while let Some(first) = self.dump.filter(|_| self.queue.is_empty()) {
            let writer = &mut Writer { version: self.settings.version, out };
            self.dump = dump_slice(writer, speaker, first);
            if !out.is_empty() {
                break;
            }
        }
    }

    pub fn is_dumping(&self) -> bool {
        self.dump.is_some()
    }

    pub fn queued_bytes(&self) -> usize {
        self.queued
    }

    /// The last bytes for the station. `for_good` says that we will not connect to it again.
    pub fn finish(mut self, for_good: bool) -> Vec<u8> {
        let reason = if for_good { PERMANENTLY_CLOSED } else { ADMINISTRATIVELY_CLOSED };
        self.enqueue(|writer| writer.termination(reason));
        self.queue.make_contiguous().concat()
    }

    fn enqueue(&mut self, write: impl FnOnce(&mut Writer<'_>)) {
        let mut chunk = self.queue.pop_back_if(|last| last.len() < CHUNK_BYTES).unwrap_or_default();
        let before = chunk.len();
        write(&mut Writer { version: self.settings.version, out: &mut chunk });
        self.queued += chunk.len() - before;
        if chunk.len() >= CHUNK_BYTES {
            chunk.shrink_to_fit();
        }
        if !chunk.is_empty() {
            self.queue.push_back(chunk);
        }
    }

    fn within_limit(&self) -> Result<(), Overflow> {
        if self.queued > self.settings.queue_limit { Err(Overflow) } else { Ok(()) }
    }
}

/// Returns the prefix to go on from. We do not keep the time at which each route came, which a
/// zero timestamp says.
fn dump_slice(writer: &mut Writer<'_>, speaker: &Speaker, first: IpPrefix) -> Option<IpPrefix> {
    let mut table = speaker.received(first);
    let slice = table.by_ref().take(DUMP_SLICE);
    let paths = slice.flat_map(|(prefix, routes)| routes.map(move |route| (prefix, route)));
    for (route, prefixes) in by_route(paths) {
        announce(writer, route, Time::ZERO, &prefixes);
    }
    let next = table.next().map(|(prefix, _)| prefix);
    if next.is_none() {
        for session in speaker.sessions() {
            let families = session.dialect.families.iter();
            families.for_each(|family| end_of_rib(writer, session, family, Time::ZERO));
        }
    }
    next
}

fn announce(writer: &mut Writer<'_>, route: &Route, time: Time, prefixes: &[IpPrefix]) {
    if let Some(peer) = route.from.as_ref().filter(|_| !prefixes.is_empty()) {
        route.attributes.announcement(true).write(prefixes, |update| {
            writer.route_monitoring(peer, time, update);
        });
    }
}

/// RFC 7854 5. The draft has no such marker.
fn end_of_rib(writer: &mut Writer<'_>, peer: &Established, family: IpFamily, time: Time) {
    if writer.version == Version::Rfc7854 {
        writer.route_monitoring(peer, time, &wire::end_of_rib(family));
    }
}
