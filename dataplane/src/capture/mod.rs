//! Packet captures: reading pcap and pcapng in constant memory, and writing both.
//!
//! The readers are our own: pcap-file ignores the timestamp resolution, and pcap-parser reads the
//! time offset of a big-endian section as little-endian and allocates for each packet's options.

mod link;
mod pcap;
mod pcapng;
mod reader;
mod writer;

#[cfg(test)]
mod tests;

pub use link::{LinkError, LinkType};
pub use reader::{MAX_RECORD, Reader, Record};
pub use writer::{Direction, PcapWriter, PcapngWriter};
