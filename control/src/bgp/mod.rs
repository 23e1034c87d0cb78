//! BGP-4 (RFC 4271) for IPv4 unicast. [`Speaker`] is the whole protocol; its caller owns the
//! sockets, the clock and the RIB.

mod adj_rib_out;
mod decision;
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

pub use filter::Filter;
pub use next_hops::Resolver;
pub use peer::{Command, CommandError, MAX_MESSAGE_BYTES};
pub use route::ConnectionId;
pub use settings::{Neighbor, Policy, Settings, Transport};
pub use speaker::{Action, Event, Speaker};
pub use status::{Counters, NeighborStatus, PathStatus, State};
pub use table::Selection;

pub(crate) use route::{Established, Route, by_route};
pub(crate) use session::Ending;
pub(crate) use speaker::Observation;
