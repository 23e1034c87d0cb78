//! Connections by the Rendezvous/Termination Protocol, carrying the Byte Stream Protocol.

mod connection;
mod interrupt;
mod listener;
mod receiver;
mod sender;
#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;
mod timer;

pub use connection::{Connection, Ending};
pub use listener::Listener;

use super::{Kind, Port, Pup};

/// A piece of a byte stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    Data(Vec<u8>),
    Mark(u8),
}

impl Item {
    /// The bytes that the item takes up in the stream.
    fn bytes(&self) -> &[u8] {
        match self {
            Item::Data(bytes) => bytes,
            Item::Mark(mark) => std::slice::from_ref(mark),
        }
    }

    /// Drops the first `count` bytes, which are fewer than it has.
    fn skip(&mut self, count: usize) {
        if let Item::Data(bytes) = self {
            bytes.drain(..count);
        }
    }
}

/// The two ports of a connection.
#[derive(Clone, Copy, Debug)]
struct Path {
    local: Port,
    remote: Port,
}

impl Path {
    fn pup(self, kind: Kind, id: u32, contents: Vec<u8>) -> Pup {
        Pup::new(kind, id, self.local, self.remote, contents)
    }
}
