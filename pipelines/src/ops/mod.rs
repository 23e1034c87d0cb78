//! Operating a running router: logs, the control socket and its client, and metrics.

pub mod logging;
mod text;
