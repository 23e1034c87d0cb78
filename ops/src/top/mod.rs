//! `catenet top`: the rates between two snapshots of a router's counters.

mod rates;
mod screen;
mod sections;

use std::sync::atomic::AtomicBool;
use std::time::Duration;

pub use rates::Rates;
pub use screen::watch;

use super::snapshot::Overview;
use super::{Client, Error, Request};

/// Watches the router for one `interval`.
pub fn measure(client: &Client, interval: Duration) -> Result<Rates, Error> {
    let before = fetch(client)?;
    std::thread::sleep(interval);
    Ok(Rates::between(&before, &fetch(client)?))
}

fn fetch(client: &Client) -> Result<Overview, Error> {
    let mut answer = Vec::new();
    client.ask(Request::Snapshot, true, &mut answer, &AtomicBool::new(false))?;
    serde_json::from_slice(&answer).map_err(|fault| {
        Error::Failed(format!(
            "cannot read the router's counters ({fault}); use the catenet that it runs"
        ))
    })
}
