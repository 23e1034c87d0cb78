//! BGP-4 (RFC 4271) for IPv4 and IPv6 unicast (RFC 4760). [`Speaker`] is the whole protocol; its
//! caller owns the sockets, the clock and the RIB.

mod address;
mod adj_rib_out;
mod audience;
mod decision;
mod family;
mod filter;
mod networks;
mod next_hops;
mod peer;
mod route;
mod session;
mod settings;
mod speaker;
mod status;
mod sweep;
mod table;
pub(crate) mod wire;

#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

pub use address::{NeighborName, ScopedAddress};
pub use family::{Families, PerFamily};
pub use filter::Filter;
pub use next_hops::Resolver;
pub use peer::{Command, CommandError, MAX_MESSAGE_BYTES};
pub use route::ConnectionId;
pub use settings::{Neighbor, Policy, Settings, Transport};
pub use speaker::{Action, Event, Speaker};
pub use status::{Counters, FamilyStatus, NeighborStatus, PathStatus, State};
pub use table::Selection;

pub(crate) use family::FIRST_PREFIX;
pub(crate) use route::{Established, Route, by_route};
pub(crate) use session::Ending;
pub(crate) use speaker::Observation;
