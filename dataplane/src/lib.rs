//! Wire formats, checksums, buffers, the FIB and port drivers.

mod address;
mod drop;
#[cfg(all(test, loom))]
mod loom_cells;
mod mac;
mod pages;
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

pub use address::{
    FamilyPrefix, InterfaceAddress, InterfaceAddress6, IpFamily, IpInterfaceAddress, IpPrefix,
    Prefix, Prefix6, PrefixError, is_link_local, is_martian, is_martian_ip, is_martian6,
    is_routable6, parse_address, parse_address6, parse_ip_address,
};
pub use drop::DropReason;
pub use mac::MacAddr;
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
