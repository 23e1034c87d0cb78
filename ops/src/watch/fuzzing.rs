//! The filter and the packet reader, for the targets in fuzz/.

use catenet_dataplane::wire::experimental::Framing;

use super::filter::Filter;
use super::packet::Packet;

/// Whether a frame matches.
pub fn filter(text: &str, frame: &[u8]) -> Result<bool, String> {
    Ok(Filter::parse(text)?.matches(&Packet::read(frame, None)))
}

/// A frame as `trace` prints it, and as `capture` stores it for a 3 Mbit port.
pub fn describe(frame: &[u8], framing: Option<Framing>) -> (String, Vec<u8>) {
    let packet = Packet::read(frame, framing);
    (packet.to_string(), packet.to_experimental())
}
