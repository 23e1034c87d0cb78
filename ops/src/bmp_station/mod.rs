//! A small BMP station, which prints what routers send it or what a recording holds.

mod capture;
mod station;

pub use station::{Printer, StationError, listen, read};
