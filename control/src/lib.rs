//! Routing and gateway protocols as state machines with no I/O and no clock.

pub mod bgp;
pub mod bmp;
pub mod bond;
pub mod egp;
pub mod pup;
pub mod rib;
