//! The router: configuration, workers, the slow core and what runs them.
//!
//! A folder imports only those before it in this order: `config`, `fast`, `routing`, `slow`,
//! `runtime`, `replay`.

pub mod config;
pub mod fast;
pub mod replay;
pub mod routing;
pub mod runtime;
pub mod slow;

pub use config::{Config, ConfigError, Interface, InterfaceKind};
pub use fast::counters::{Counts, PacketCounts, STAGES, Traffic, latency_bound};
