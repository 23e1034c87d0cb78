//! Wire formats, checksums, buffers, the FIB and port drivers.

mod drop;
mod mac;
mod pages;
mod prefix;
mod printable;
mod simd;
mod text_table;
mod time;

pub mod buffer;
pub mod capture;
pub mod checksum;
pub mod fib;
pub mod fragment;
pub mod hugepages;
pub mod input;
pub mod port;
pub mod reassembly;
pub mod stages;
#[doc(hidden)]
pub mod test_frames;
pub mod ticks;
pub mod wire;

pub use drop::DropReason;
pub use mac::MacAddr;
pub use prefix::{InterfaceAddress, Prefix, PrefixError, is_martian, parse_address};
pub use printable::printable;
pub use simd::Simd;
pub use text_table::TextTable;
pub use time::Time;

/// An IP interface of any kind. It keeps its number for as long as it exists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterfaceId(pub u16);

impl InterfaceId {
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// A device with queues. It keeps its number for as long as it exists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub u16);

impl PortId {
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// Gives a type the serde form of its `Display` and `FromStr`.
macro_rules! serde_as_text {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                String::deserialize(from)?.trim().parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
use serde_as_text;
