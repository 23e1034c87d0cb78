//! Traffic generation, benchmarks, rate search, history and dashboard.

#[cfg(test)]
mod noise;
mod progress;
mod statistics;
mod table;

pub mod bench;
pub mod compare;
pub mod dashboard;
pub mod export;
pub mod generator;
pub mod history;
pub mod result;
pub mod search;
