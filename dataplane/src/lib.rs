//! Wire formats, checksums, buffers, the FIB and port drivers.

mod mac;
mod prefix;
mod time;

pub mod capture;
pub mod input;

pub use mac::MacAddr;
pub use prefix::{InterfaceAddress, Prefix, PrefixError, is_martian, parse_address};
pub use time::Time;

/// A port or one of its VLAN sub-interfaces. Ports come first, in configuration order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterfaceId(pub u16);

impl InterfaceId {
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
