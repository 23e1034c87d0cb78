//! The router: configuration, workers, the slow core and what runs them.

pub mod bgp;
pub mod bmp;
mod config;
mod counters;
pub mod doctor;
mod fast;
mod host;
mod kernel_mirror;
mod observe;
pub mod ops;
mod punt;
pub mod pup_host;
pub mod replay;
mod ring;
pub mod route_file;
pub mod routing;
pub mod runtime;
mod slow;

pub use config::{Config, ConfigError, Interface};
pub use counters::{Counts, Fates, STAGES, Traffic};
