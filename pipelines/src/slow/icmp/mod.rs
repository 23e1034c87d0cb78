//! ICMP: the errors that the router sends, the queries that it answers, and its own pings.

mod errors;
mod limit;
mod ping;
mod queries;

pub(super) use errors::{IcmpErrors, report_to_host_tap, unreachable_for};
pub(super) use ping::Pings;
pub use ping::{Answer, Probe};
pub(super) use queries::{answer_on_network_zero, answer_query};
