//! Xerox's Pup protocols, after Taft and Metcalfe's "Pup Specifications" of 1978.

mod checksum;
mod echo;
mod error;
mod gateway;
mod information;
mod misc_services;
mod packet;
mod port;
mod stream;
mod workstation;

pub use echo::{ECHO_SOCKET, EchoEvent, EchoResult, Pinger};
pub use error::Notice;
pub use gateway::{Arrival, Attachment, Fate, Gateway, StaticRoute, Status, Transmit};
pub use misc_services::MiscServices;
pub use packet::{Kind, MAX_CONTENTS, ParseError, Pup};
pub use port::Port;
pub use stream::{Connection, Ending, Item, Listener};
pub use workstation::Workstation;
