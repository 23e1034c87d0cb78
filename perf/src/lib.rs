//! Traffic generation, benchmarks, rate search, history and dashboard.

pub mod bench;
pub mod dashboard;
pub mod generator;
pub mod history;
pub mod result;
pub mod search;
