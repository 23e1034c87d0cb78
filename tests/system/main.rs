//! Tests of the whole program, one module a topic. They are one binary because linking is slow.

mod bench;
mod bgp;
mod common;
mod files;
mod live_ports;
mod perf;
mod pup;
mod traffic;
