//! What passes over the control socket. A request is one line of JSON. The answer is frames of a
//! kind byte, a 32-bit big-endian length and a body; the router formats what the client prints.
//! A client that closes its sending side asks a trace, capture or ping to finish.

use std::io::{self, Read};
use std::net::IpAddr;
use std::time::Duration;

use catenet_dataplane::IpPrefix;
use catenet_pipelines::routing::GivenPath;
use serde::{Deserialize, Serialize};

pub(crate) const VERSION: u32 = 1;
pub(super) const MAX_FRAME_BYTES: usize = 1 << 16;

#[derive(Serialize, Deserialize)]
pub(crate) struct Envelope {
    pub(crate) version: u32,
    #[serde(default)]
    pub(crate) json: bool,
    pub(crate) request: Request,
}

/// What a running router can be asked.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Request {
    Ports,
    Bonds,
    Port {
        name: String,
    },
    ClearCounters {
        port: Option<String>,
    },
    Routes {
        within: Option<IpPrefix>,
        source: Option<String>,
        all: bool,
        /// Lists the routes that hold this address instead.
        #[serde(default)]
        covering: Option<IpAddr>,
    },
    Neighbors,
    Drops {
        all: bool,
    },
    Egp,
    Bgp {
        prefix: Option<IpPrefix>,
    },
    BgpNeighbor {
        neighbor: catenet_control::bgp::NeighborName,
        command: catenet_control::bgp::Command,
    },
    Pup,
    RouteAdd {
        prefix: IpPrefix,
        target: RouteAction,
        metric: u32,
    },
    RouteDel {
        prefix: IpPrefix,
        #[serde(default)]
        metric: Option<u32>,
    },
    RouteGet {
        address: IpAddr,
    },
    Reload,
    /// Every counter, for `top`.
    Snapshot,
    Trace(Watch),
    Capture(Capture),
    Ping(Ping),
}

impl Request {
    /// Whether the answer has no bound on its length or its time.
    pub(crate) fn lasts(&self) -> bool {
        use Request::*;
        matches!(self, Routes { .. } | Trace(_) | Capture(_) | Ping(_))
    }
}

/// Where a route sends its packets.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RouteAction {
    Via(Vec<IpAddr>),
    Paths { paths: Vec<GivenPath>, tracked: bool },
    Blackhole,
    Unreachable,
}

/// Which packets to trace or capture, and when to finish.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Watch {
    /// Every port if empty.
    pub ports: Vec<String>,
    pub filter: String,
    pub drops: bool,
    pub count: Option<u64>,
    pub duration: Option<Duration>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Capture {
    pub watch: Watch,
    pub inbound: bool,
    pub outbound: bool,
    pub snap_len: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ping {
    pub destination: IpAddr,
    /// The link of a link-local destination.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub port: Option<String>,
    pub source: Option<IpAddr>,
    pub count: u16,
    pub interval: Duration,
    pub timeout: Duration,
    pub size: u16,
    pub ttl: u8,
    pub dont_fragment: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request, or a file that it made the router read, is wrong.
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    Failed(String),
    /// The answer could not be written.
    #[error(transparent)]
    Output(#[from] io::Error),
}

impl From<serde_json::Error> for Error {
    fn from(cause: serde_json::Error) -> Error {
        Error::Output(cause.into())
    }
}

pub(crate) mod kind {
    /// For standard output.
    pub(crate) const OUTPUT: u8 = b'O';
    /// A line for standard error.
    pub(crate) const NOTE: u8 = b'N';
    /// The last frame is one of these three.
    pub(crate) const DONE: u8 = b'D';
    pub(crate) const BAD_INPUT: u8 = b'I';
    pub(crate) const FAILED: u8 = b'F';
}

pub(crate) fn frame(kind: u8, body: &[u8]) -> Vec<u8> {
    let body = &body[..body.len().min(MAX_FRAME_BYTES)];
    [&[kind][..], &(body.len() as u32).to_be_bytes(), body].concat()
}

pub(super) fn read_frame(mut from: impl Read) -> io::Result<(u8, Vec<u8>)> {
    let mut header = [0; 5];
    from.read_exact(&mut header)?;
    let [kind, length @ ..] = header;
    let length = u32::from_be_bytes(length) as usize;
    if length > MAX_FRAME_BYTES {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut body = vec![0; length];
    from.read_exact(&mut body)?;
    Ok((kind, body))
}
