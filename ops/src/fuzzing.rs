//! The private parsers of the control socket, for the targets in fuzz/.

pub use super::watch::fuzzing::{describe, filter};

use super::acceptor::Protocol;
use super::control::Request;
use super::control_server::Server;

/// A whole request, or the frame that refuses it.
pub fn request(received: &[u8]) -> Result<Option<Request>, Vec<u8>> {
    let envelope = Server::parse(received).map_err(|why| Server::refusal(&why))?;
    Ok(envelope.map(|envelope| envelope.request))
}
