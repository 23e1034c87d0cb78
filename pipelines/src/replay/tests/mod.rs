//! The worker and the slow core together.

mod bonds;
mod ecmp;
mod features;
mod worker;
