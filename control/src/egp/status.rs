//! The neighbours as operators see them.

use std::net::Ipv4Addr;

use catenet_dataplane::Time;
use serde::{Deserialize, Serialize};

use super::neighbor::Neighbor;
use super::{Dialect, Mode, Speaker, State};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counters {
    pub sent: u64,
    pub received: u64,
    pub polls_sent: u64,
    pub polls_received: u64,
    pub updates_sent: u64,
    pub updates_received: u64,
    pub errors_sent: u64,
    pub errors_received: u64,
    /// Its breaches of the protocol, whether or not an error was sent.
    pub faults: u64,
    /// Good messages that matched nothing or came in the wrong state.
    pub ignored: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NeighborStatus {
    pub address: Ipv4Addr,
    pub asn: u16,
    pub version: Dialect,
    /// False for a stand-in, and for one that is being ceased after a reload.
    pub configured: bool,
    pub state: State,
    pub seconds_in_state: u64,
    /// Once acquired.
    pub mode: Option<Mode>,
    /// How many it has reported.
    pub networks: usize,
    /// The other gateways that it has reported.
    pub indirect: Vec<Ipv4Addr>,
    pub counters: Counters,
    pub last_problem: Option<String>,
}

impl Speaker {
    pub fn status(&self, now: Time) -> Vec<NeighborStatus> {
        let status = |neighbor: &Neighbor| {
            let mode = if neighbor.session.passive { Mode::Passive } else { Mode::Active };
            let indirect = neighbor.learned.indirect.keys().copied();
            NeighborStatus {
                address: neighbor.settings.address,
                asn: neighbor.settings.asn,
                version: neighbor.dialect,
                configured: self.configured.contains_key(&neighbor.settings.address),
                state: neighbor.state,
                seconds_in_state: (now - neighbor.since).as_secs(),
                mode: neighbor.is_direct().then_some(mode),
                networks: neighbor.learned.networks.len(),
                indirect: indirect.filter(|_| neighbor.state == State::Up).collect(),
                counters: neighbor.counters,
                last_problem: neighbor.last_problem.clone(),
            }
        };
        self.neighbors.values().map(status).collect()
    }
}
