//! Traffic generation, benchmarks, rate search, history and dashboard.

mod capture;
mod competitors;
mod markdown;
#[cfg(test)]
mod noise;
mod progress;
mod statistics;
mod testbed;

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
