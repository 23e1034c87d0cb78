//! How to speak to one neighbour.

use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_dataplane::{InterfaceAddress, InterfaceId};
use serde::{Deserialize, Serialize};

/// Both texts call themselves version 2, so only its codes hint at which one a message follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    #[default]
    Rfc888,
    Rfc904,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Announces only its own networks.
    #[default]
    Stub,
    /// Also passes on what its other neighbours announce.
    Core,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Sends Hellos and counts the answers.
    Active,
    /// Believes what the neighbour's Hellos say.
    Passive,
}

/// RFC 888 4: down on fewer than `k` answers to the last `n` Hellos, up on `j` of the last `m`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Thresholds {
    pub k: u8,
    pub n: u8,
    pub j: u8,
    pub m: u8,
}

impl Thresholds {
    pub const MAX_WINDOW: u8 = 32;
}

impl Default for Thresholds {
    fn default() -> Thresholds {
        Thresholds { k: 2, n: 4, j: 3, m: 4 }
    }
}

/// The shortest gaps, in seconds, that a gateway accepts between Hellos and between polls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Intervals {
    pub hello: u16,
    pub poll: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub address: Ipv4Addr,
    pub asn: u16,
    pub interface: InterfaceId,
    /// Ours on the subnet, and within the classful network, that we share with it.
    pub local: InterfaceAddress,
    pub local_asn: u16,
    pub role: Role,
    /// `None` is RFC 888 until the neighbour shows that it speaks RFC 904.
    pub dialect: Option<Dialect>,
    /// Take network 0 in its updates as a default route, as GateD means it.
    pub accept_default: bool,
    /// `None` is active under RFC 888, and negotiated under RFC 904.
    pub mode: Option<Mode>,
    /// Whether we ask to acquire it, or wait to be asked.
    pub initiate: bool,
    pub intervals: Intervals,
    /// Between retransmissions of a request or a cease.
    pub retry: Duration,
    pub thresholds: Thresholds,
}

impl Settings {
    pub(super) fn is_interior(&self) -> bool {
        self.asn == self.local_asn
    }
}
