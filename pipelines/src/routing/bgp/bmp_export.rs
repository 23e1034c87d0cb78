//! Keeps a connection to each monitoring station, on the BGP thread.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use catenet_control::bgp::{Event, Speaker};
use catenet_control::bmp::{Feed, FeedSettings, Overflow, Version};
use catenet_dataplane::Time;
use serde::{Deserialize, Serialize};
use socket2::TcpKeepalive;

use super::stream::{Reactor, Stream};

const FIRST_RETRY: Duration = Duration::from_secs(1);
/// Also how long a connection must last for the next to be tried promptly.
const LONGEST_RETRY: Duration = Duration::from_secs(60);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// So that a backlog shows in our queue, and is not hidden in megabytes of socket buffer.
const UNSENT_IN_KERNEL: u32 = 128 << 10;
/// Finds a station that has vanished while we have nothing to send.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new().with_time(Duration::from_secs(60));

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StationStatus {
    pub address: SocketAddr,
    pub version: Version,
    pub connected: bool,
    pub dumping: bool,
    pub queued_bytes: u64,
    pub connections: u64,
    /// Connections that we dropped because the station fell too far behind.
    pub overflows: u64,
    pub bytes_sent: u64,
    pub last_error: Option<String>,
}

#[derive(Default)]
pub(crate) struct Stations(Vec<Station>);

impl Stations {
    /// A station whose settings are unchanged keeps its connection.
    pub(crate) fn configure(
        &mut self,
        now: Time,
        wanted: Vec<(SocketAddr, FeedSettings)>,
        reactor: &mut Reactor,
    ) {
        let mut before = std::mem::take(&mut self.0);
        for (address, settings) in wanted {
            let same = before.iter().position(|s| s.address == address && s.settings == settings);
            let kept = same.map(|place| before.swap_remove(place));
            self.0.push(kept.unwrap_or_else(|| Station::new(now, address, settings)));
        }
        for old in before {
            let for_good = self.0.iter().all(|station| station.address != old.address);
            old.close(for_good, reactor);
        }
    }

    pub(crate) fn shut_down(&mut self, reactor: &mut Reactor) {
        self.0.drain(..).for_each(|station| station.close(false, reactor));
    }

    pub(crate) fn observe(&mut self, now: Time, events: &[Event]) {
        for station in &mut self.0 {
            if let StationState::Up { feed, .. } = &mut station.link
                && let Err(overflow) = events.iter().try_for_each(|event| feed.observe(event))
            {
                station.fail(now, &overflow.into());
            }
        }
    }

    pub(crate) fn turn(&mut self, now: Time, speaker: &Speaker, reactor: &mut Reactor) {
        for station in &mut self.0 {
            let connected = station.connect(now, speaker, reactor).map_err(Trouble::Connecting);
            if let Err(trouble) = connected.and_then(|()| station.send(now, speaker, reactor)) {
                station.fail(now, &trouble);
            }
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        let deadline = |station: &Station| match &station.link {
            StationState::Down { until } | StationState::Connecting { until, .. } => *until,
            StationState::Up { feed, .. } => feed.next_deadline(),
        };
        self.0.iter().map(deadline).fold(Time::NEVER, Time::min)
    }

    pub(crate) fn status(&self) -> Vec<StationStatus> {
        self.0.iter().map(Station::status).collect()
    }
}

#[derive(Debug, thiserror::Error)]
enum Trouble {
    #[error("cannot connect: {0}")]
    Connecting(io::Error),
    #[error("it closed the connection")]
    Closed,
    #[error("the connection failed: {0}")]
    Failed(io::Error),
    #[error("{0}, and will get a new dump")]
    Overflow(#[from] Overflow),
}

impl From<io::Error> for Trouble {
    fn from(error: io::Error) -> Trouble {
        if error.kind() == ErrorKind::UnexpectedEof {
            Trouble::Closed
        } else {
            Trouble::Failed(error)
        }
    }
}

enum StationState {
    Down { until: Time },
    Connecting { stream: Stream, until: Time },
    Up { stream: Stream, feed: Feed, since: Time },
}

struct Station {
    address: SocketAddr,
    settings: FeedSettings,
    link: StationState,
    backoff: Duration,
    connections: u64,
    overflows: u64,
    bytes_sent: u64,
    last_error: Option<String>,
}

impl Station {
    fn new(now: Time, address: SocketAddr, settings: FeedSettings) -> Station {
        Station {
            address,
            settings,
            link: StationState::Down { until: now },
            backoff: FIRST_RETRY,
            connections: 0,
            overflows: 0,
            bytes_sent: 0,
            last_error: None,
        }
    }

    fn connect(&mut self, now: Time, speaker: &Speaker, reactor: &mut Reactor) -> io::Result<()> {
        self.link = match std::mem::replace(&mut self.link, StationState::Down { until: now }) {
            StationState::Down { until } if now >= until => {
                let stream = reactor.connect(self.address, |socket| {
                    socket.set_tcp_keepalive(&KEEPALIVE)?;
                    socket.set_tcp_notsent_lowat(UNSENT_IN_KERNEL)
                })?;
                StationState::Connecting { stream, until: now + CONNECT_TIMEOUT }
            }
            StationState::Connecting { mut stream, until } => {
                match stream.newly_connected(reactor)? {
                    Some(_) => {
                        log::info!("BMP station {} is connected", self.address);
                        self.connections += 1;
                        let feed = Feed::new(now, self.settings.clone(), speaker);
                        StationState::Up { stream, feed, since: now }
                    }
                    None if now >= until => return Err(ErrorKind::TimedOut.into()),
                    None => StationState::Connecting { stream, until },
                }
            }
            unchanged => unchanged,
        };
        Ok(())
    }

    fn send(&mut self, now: Time, speaker: &Speaker, reactor: &mut Reactor) -> Result<(), Trouble> {
        let StationState::Up { stream, feed, .. } = &mut self.link else { return Ok(()) };
        // Whatever a station says is discarded (RFC 7854 3.2); reading shows when it closes.
        stream.read(reactor)?;
        feed.tick(now, speaker)?;
        self.bytes_sent += stream.write(reactor, |out| feed.transmit(speaker, out))? as u64;
        Ok(())
    }

    fn fail(&mut self, now: Time, trouble: &Trouble) {
        let cause = trouble.to_string();
        let was_up = matches!(self.link, StationState::Up { .. });
        if was_up || self.last_error.as_ref() != Some(&cause) {
            log::warn!("BMP station {}: {cause}", self.address);
        }
        self.last_error = Some(cause);
        self.overflows += u64::from(matches!(trouble, Trouble::Overflow(_)));
        if matches!(self.link, StationState::Up { since, .. } if now - since >= LONGEST_RETRY) {
            self.backoff = FIRST_RETRY;
        }
        self.link = StationState::Down { until: now + self.backoff };
        self.backoff = (self.backoff * 2).min(LONGEST_RETRY);
    }

    fn close(self, for_good: bool, reactor: &mut Reactor) {
        if let StationState::Up { stream, feed, .. } = self.link {
            reactor.close(stream, &feed.finish(for_good));
        }
    }

    fn status(&self) -> StationStatus {
        let feed = match &self.link {
            StationState::Up { feed, .. } => Some(feed),
            _ => None,
        };
        StationStatus {
            address: self.address,
            version: self.settings.version,
            connected: feed.is_some(),
            dumping: feed.is_some_and(Feed::is_dumping),
            queued_bytes: feed.map_or(0, Feed::queued_bytes) as u64,
            connections: self.connections,
            overflows: self.overflows,
            bytes_sent: self.bytes_sent,
            last_error: self.last_error.clone(),
        }
    }
}
