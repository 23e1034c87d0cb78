//! Tests of the whole program, one module a topic. They are one binary because linking is slow.

mod bench;
mod bgp;
mod common;
mod conformance;
mod deploy;
mod differential;
#[cfg(feature = "dpdk")]
mod dpdk;
mod egp;
mod files;
mod imports;
mod kernel_mirror;
mod limits;
mod live;
mod ops;
mod perf;
#[cfg(not(feature = "dpdk"))]
mod plain_build;
mod pup;
mod released;
mod replay;
mod signals;
mod traffic;
