//! A BMP message as a station prints it.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use serde::Serialize;

use super::Version;

#[derive(Debug, Serialize)]
pub struct Report {
    pub(super) version: Version,
    #[serde(rename = "type")]
    pub(super) kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) peer: Option<Peer>,
    #[serde(flatten)]
    pub(super) body: Body,
}

impl Report {
    /// What is wrong with a message that could be framed but not read.
    pub fn error(&self) -> Option<&str> {
        match &self.body {
            Body::Malformed { error } => Some(error),
            _ => None,
        }
    }

    /// After this message the station must close the connection (RFC 7854 4.5).
    pub fn is_termination(&self) -> bool {
        matches!(self.body, Body::Termination { .. })
    }
}

#[derive(Debug, Serialize)]
pub(super) struct Peer {
    pub(super) address: IpAddr,
    pub(super) asn: u32,
    pub(super) router_id: Ipv4Addr,
    #[serde(rename = "type")]
    pub(super) kind: u8,
    pub(super) distinguisher: u64,
    pub(super) post_policy: bool,
    pub(super) adj_rib_out: bool,
    /// Seconds since 1970.
    pub(super) time: Option<f64>,
    #[serde(skip)]
    pub(super) two_byte_as: bool,
}

impl Peer {
    /// RFC 9069's type of peer, which has other flags, no address and made-up OPENs.
    pub(super) const LOC_RIB: u8 = 3;
}

#[derive(Debug, Serialize)]
#[serde(untagged)]
pub(super) enum Body {
    Routes(Routes),
    Statistics { statistics: BTreeMap<String, u64> },
    PeerDown { reason: u8, notification: Option<Notice>, fsm_event: Option<u16> },
    PeerUp { local: SocketAddr, remote_port: u16, sent_open: Opening, received_open: Opening },
    Initiation { name: Option<String>, description: Option<String>, strings: Vec<String> },
    Termination { reason: Option<u16>, strings: Vec<String> },
    Unread { bytes: usize },
    Malformed { error: String },
}

#[derive(Debug, Serialize)]
pub(super) struct Notice {
    pub(super) code: u8,
    pub(super) subcode: u8,
    pub(super) text: String,
}

#[derive(Debug, Serialize)]
pub(super) struct Opening {
    pub(super) asn: u32,
    pub(super) router_id: Ipv4Addr,
    pub(super) hold_time: u16,
}

#[derive(Debug, Default, Serialize)]
pub(super) struct Routes {
    pub(super) announced: Vec<Destination>,
    pub(super) withdrawn: Vec<Destination>,
    pub(super) end_of_rib: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) origin: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) as_path: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) med: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) local_pref: Option<u32>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) communities: Vec<String>,
    /// `AFI/SAFI` of routes that are neither unicast nor VPN. Only multicast ones are listed.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) other_families: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) bad_attributes: Vec<String>,
}

#[derive(Debug, Serialize)]
pub(super) struct Destination {
    pub(super) prefix: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) next_hop: Option<IpAddr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) link_local_next_hop: Option<Ipv6Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) route_distinguisher: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) path_id: Option<u32>,
    /// It is for multicast's reverse-path checks (SAFI 2), not for forwarding.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) multicast: bool,
}
