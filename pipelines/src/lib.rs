//! The router: configuration, workers, the slow core and what runs them.

pub mod doctor;
pub mod route_file;
