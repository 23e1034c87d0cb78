//! Header layouts: views that are checked once, and builders.

pub mod ethernet;
pub mod experimental;
pub mod ipv4;
