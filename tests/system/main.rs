//! Tests of the whole program, one module a topic. They are one binary because linking is slow.

mod bench;
mod bgp;
mod common;
#[cfg(feature = "dpdk")]
mod dpdk;
mod files;
mod ops;
mod live;
mod perf;
mod pup;
mod replay;
mod traffic;
