//! The worker and the slow core together.

mod bonds;
mod congestion;
mod ecmp;
mod features;
mod floods;
mod ipv6;
mod worker;
