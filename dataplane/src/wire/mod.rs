//! Header layouts: views that are checked once, and builders.

pub mod arp;
pub mod ethernet;
pub mod experimental;
pub mod flow;
pub mod icmp;
pub mod ipv4;
pub mod options;
pub mod trailer;
pub mod udp;
