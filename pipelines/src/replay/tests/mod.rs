//! The worker and the slow core together.

mod features;
mod worker;
