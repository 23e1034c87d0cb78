//! ICMP and ICMPv6: the errors that the router sends, the queries that it answers, and its own pings.

mod errors;
mod errors6;
mod limit;
mod ping;
mod ping6;
mod queries;

pub(super) use errors::{IcmpErrors, report_to_host_tap, unreachable_for};
pub(super) use errors6::{report_to_host_tap6, unreachable6_for};
pub(super) use ping::Pings;
pub use ping::{Answer, Probe};
pub(super) use queries::{answer_on_network_zero, answer_query};
