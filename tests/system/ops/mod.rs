//! Operating a running router.

mod control;
mod counters;
mod metrics;
mod reload;
mod rig;
mod routes;
mod service;
mod socket;
mod watch;
