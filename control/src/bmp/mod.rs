//! The BGP Monitoring Protocol, as RFC 7854 and as draft-ietf-grow-bmp-00. [`Feed`] is the
//! monitored router's side and [`Decoder`] the station's.
//!
//! The BMP headers are handled here, because no codec crate knows the draft's.

mod add_path;
mod decode;
mod encode;
mod feed;
mod framing;
mod nlri;
mod report;
mod routes;

#[cfg(test)]
mod station_tests;
#[cfg(test)]
mod tests;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use decode::Decoder;
pub use feed::{Feed, FeedSettings, Overflow};
pub use framing::StreamError;
pub use report::Report;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Version {
    #[default]
    #[serde(rename = "rfc7854")]
    Rfc7854,
    #[serde(rename = "draft-00")]
    Draft00,
    /// The draft's messages with the RFC's type numbers, as its one public receiver expects.
    #[serde(rename = "draft-00-from-0")]
    Draft00From0,
}

impl Version {
    fn is_draft(self) -> bool {
        self != Version::Rfc7854
    }

    /// The draft counts message and statistic types from 1, where the RFC counts from 0.
    fn first_type(self) -> u8 {
        u8::from(self == Version::Draft00)
    }
}

impl fmt::Display for Version {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Version::Rfc7854 => "rfc7854",
            Version::Draft00 => "draft-00",
            Version::Draft00From0 => "draft-00-from-0",
        })
    }
}

/// Message types, as the RFC numbers them. The draft has the first three.
mod kind {
    pub(super) const ROUTE_MONITORING: u8 = 0;
    pub(super) const STATISTICS: u8 = 1;
    pub(super) const PEER_DOWN: u8 = 2;
    pub(super) const PEER_UP: u8 = 3;
    pub(super) const INITIATION: u8 = 4;
    pub(super) const TERMINATION: u8 = 5;
    pub(super) const ROUTE_MIRRORING: u8 = 6;
}

const PEER_HEADER_LEN: usize = 42;
