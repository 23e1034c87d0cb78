//! The slow path on a virtual clock. `docs/conformance.md` cites these tests by name.

mod arp;
mod errors;
mod fragments;
mod host;
mod interfaces;
mod ipv6;
mod local;
mod next_hops;
mod observe;
mod options;
mod ping;
mod random;
mod rig;
mod table_load;
