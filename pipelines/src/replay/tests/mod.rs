//! The worker and the slow core together.

mod ecmp;
mod features;
mod worker;
