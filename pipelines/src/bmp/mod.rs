//! BMP on Linux's TCP: the router's connections to its stations, and a small station of our own.

mod capture;
mod export;
mod station;

pub use export::StationStatus;
pub(crate) use export::Stations;
pub use station::{Printer, StationError, listen, read};
