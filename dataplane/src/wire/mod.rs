//! Header layouts: views that are checked once, and builders.

pub mod arp;
pub mod ethernet;
pub mod experimental;
pub mod flow;
pub mod icmp;
pub mod icmpv6;
pub mod ipv4;
pub mod ipv6;
pub mod mld;
pub mod ndp;
pub mod options;
pub mod trailer;
pub mod udp;
