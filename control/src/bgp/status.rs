//! What a speaker reports about itself.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use catenet_dataplane::IpFamily;
use serde::{Deserialize, Serialize};

use super::NeighborName;

/// RFC 4271 8.2.2, in order of progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    Idle,
    Active,
    Connect,
    OpenSent,
    OpenConfirm,
    Established,
}

impl fmt::Display for State {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            State::Idle => "idle",
            State::Active => "active",
            State::Connect => "connect",
            State::OpenSent => "open-sent",
            State::OpenConfirm => "open-confirm",
            State::Established => "established",
        })
    }
}

/// Totals since the neighbour was configured.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub messages_received: u64,
    pub messages_sent: u64,
    pub updates_received: u64,
    pub updates_sent: u64,
    pub sessions_established: u64,
    /// Messages that cost their connection.
    pub malformed_messages: u64,
    pub updates_treated_as_withdraw: u64,
    pub attributes_discarded: u64,
    /// Prefixes that the import filter denied.
    pub prefixes_rejected: u64,
    pub duplicate_announcements: u64,
    pub duplicate_withdrawals: u64,
    pub cluster_loops: u64,
    pub as_path_loops: u64,
    pub originator_loops: u64,
    /// Announcements whose next hop is our own address, or off a one-hop peer's link.
    #[serde(default)]
    pub bad_next_hops: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NeighborStatus {
    pub address: NeighborName,
    pub asn: u32,
    pub state: State,
    /// An operator has shut it down.
    #[serde(default)]
    pub shut_down: bool,
    /// How long the session has been up, or down.
    pub state_seconds: u64,
    pub router_id: Option<Ipv4Addr>,
    pub hold_time: Option<u16>,
    /// The size of the Adj-RIB-In.
    pub prefixes_received: u64,
    pub prefixes_accepted: u64,
    pub prefixes_advertised: u64,
    /// Those that are configured.
    #[serde(default)]
    pub families: Vec<FamilyStatus>,
    /// Both ends take IPv4 routes with IPv6 next hops.
    #[serde(default)]
    pub extended_next_hop: bool,
    pub last_error: Option<String>,
    pub counters: Counters,
}

/// One address family's share of a session.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FamilyStatus {
    pub family: IpFamily,
    /// The session is up, and the peer offers it too.
    pub negotiated: bool,
    /// The peer has said that its first table is complete.
    pub end_of_rib: bool,
    pub prefixes_received: u64,
    pub prefixes_accepted: u64,
    pub prefixes_advertised: u64,
}

/// One peer's route to a prefix.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PathStatus {
    /// None for a network of our own.
    pub neighbor: Option<NeighborName>,
    /// `best`, `multipath`, `backup`, `unreachable`, `rejected` or `not-installed`.
    pub verdict: String,
    pub next_hop: Option<IpAddr>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link_local_next_hop: Option<Ipv6Addr>,
    pub local_pref: u32,
    pub med: Option<u32>,
    pub origin: String,
    pub as_path: String,
    pub communities: Vec<String>,
}
