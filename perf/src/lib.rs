//! Traffic generation, benchmarks, rate search, history and dashboard.

#[cfg(test)]
mod noise;
mod peers;
mod progress;
mod rig;
mod statistics;
mod table;

pub mod bench;
pub mod compare;
pub mod dashboard;
pub mod demo;
pub mod export;
pub mod generator;
pub mod history;
pub mod result;
pub mod search;
pub mod soak;
