//! A Pup workstation on a UDP socket: what `catenet pup` runs.

mod echo;
mod endpoint;
mod pipes;
mod stream;

use std::io;
use std::net::SocketAddr;

use catenet_control::pup::Ending;
use catenet_dataplane::wire::experimental::Framing;

pub use echo::{EchoPlan, EchoReport, Reply};
pub use endpoint::Endpoint;

/// Where and who the workstation is.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub listen: SocketAddr,
    pub peer: SocketAddr,
    pub framing: Framing,
    /// With 0, a gateway is asked.
    pub network: u8,
    pub host: u8,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error("cannot exchange datagrams with {0}: {1}")]
    Network(SocketAddr, io::Error),
    #[error(
        "no gateway answered at {0}; check --listen and --peer, or name a host on this wire as 0.HOST"
    )]
    NoGateway(SocketAddr),
    #[error("no gateway offers a route to network {0}")]
    NoRoute(u8),
    #[error("cannot read the input: {0}")]
    Input(io::Error),
    #[error("cannot write the output: {0}")]
    Output(io::Error),
    #[error(transparent)]
    Connection(Ending),
    #[error("interrupted")]
    Interrupted,
}
