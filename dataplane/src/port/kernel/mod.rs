//! Drivers for devices that Linux owns.

pub mod af_packet;
pub mod af_xdp;
pub mod tap;
pub mod udp;
