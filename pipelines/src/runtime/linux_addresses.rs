//! Following what Linux's programs do to the host taps and to `lo`.
//!
//! An ordinary thread hears netlink and changes the running configuration much as a reload does,
//! so neither the slow core nor a worker ever waits for Linux.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::IpPrefix;
use catenet_dataplane::port::kernel::Survey;
use catenet_dataplane::port::kernel::rtnetlink::Netlink;

use super::Handle;
use super::links::Watcher;
use super::reload::only_in;
use crate::fast::WorkerConfig;
use crate::{Config, routing};

/// How often to look up from the socket.
const PATIENCE: Duration = Duration::from_millis(100);
/// Lets a program finish a series of changes, and keeps a busy machine from busying this thread.
const PAUSE: Duration = Duration::from_millis(2);
/// A dump that meets a change fails, and is no cause for a warning unless it keeps failing.
const FAILURES_TO_WARN: u32 = 10;

/// Follows what is there now before it returns.
pub(super) fn watch(router: Handle) -> io::Result<Watcher> {
    let mut follower = Follower { router, changes: None, failures: 0 };
    follower.poll();
    Watcher::start("host-taps", move || follower.poll())
}

struct Follower {
    router: Handle,
    /// Open while there are host taps.
    changes: Option<Netlink>,
    /// In a row.
    failures: u32,
}

impl Follower {
    /// Gives how long to wait before the next call.
    fn poll(&mut self) -> Duration {
        if self.router.config().interfaces().iter().all(|it| it.host_tap.is_none()) {
            self.changes = None;
            return PATIENCE;
        }
        let Err(error) = self.follow_next_change() else {
            self.failures = 0;
            return PAUSE;
        };
        self.failures = self.failures.saturating_add(1);
        if self.failures == FAILURES_TO_WARN {
            log::warn!("cannot follow the host taps' addresses, and will keep trying: {error}");
        }
        (PAUSE * self.failures).min(PATIENCE)
    }

    fn follow_next_change(&mut self) -> io::Result<()> {
        if let Some(changes) = &mut self.changes {
            let is_due = self.failures > 0 || self.router.0.links.lock().taps.has_repeats_due();
            // An overrun says as well as a message that something has changed.
            if !is_due && changes.read().is_err_and(|error| error.kind() == ErrorKind::WouldBlock) {
                return Ok(());
            }
            changes.discard_backlog();
        } else {
            self.changes = Some(Survey::changes(PATIENCE)?);
        }
        self.router.follow_linux()
    }
}

impl Handle {
    fn follow_linux(&self) -> io::Result<()> {
        let mut mirror = self.0.mirror.lock();
        let Some(mirror) = mirror.as_mut() else { return Ok(()) };
        let (old, mut retiring) = (self.config(), self.0.retiring.lock());
        let replaced = self.0.links.lock().taps.replace_deleted(&old);
        if replaced {
            self.publish(old.clone());
        }
        let (survey, mut new) = (Survey::take()?, Config::clone(&old));
        self.0.links.lock().taps.follow(&survey, &mut new, &old, &retiring);
        if new == *old {
            return Ok(());
        }
        routing::apply(self.routing(), routing::prepare_addresses(&new))
            .map_err(io::Error::other)?;
        retiring.extend(only_in(&old, &new));
        let workers = WorkerConfig::live(&new, |port| self.0.ports.read()[&port].mac);
        self.configure_workers(workers);
        let new = Arc::new(new);
        self.publish(new.clone());
        self.0.links.lock().filters.update(self, &new);
        log_difference(&old, &new);
        // The mirror starts afresh, which a virtual router's next address should not wait for.
        if subnets(&old) != subnets(&new)
            && let Err(error) = mirror.reconfigure(&new)
        {
            log::warn!("{error}");
        }
        self.free_ids(&mut retiring);
        Ok(())
    }
}

/// Those that can hold a gateway.
fn subnets(config: &Config) -> BTreeSet<IpPrefix> {
    let addresses = config.interfaces().iter().flat_map(|on| on.routed_addresses());
    addresses
        .filter(|own| own.subnet() != IpPrefix::host(own.address()))
        .map(|own| own.subnet())
        .collect()
}

fn log_difference(old: &Config, new: &Config) {
    let [before, after] = [old, new].map(|config| {
        let each = config.interfaces().iter().flat_map(|on| {
            on.ip_addresses().map(|own| (on.name.as_str(), own.address(), own.subnet().length()))
        });
        each.collect::<BTreeSet<_>>()
    });
    for (name, address, length) in before.difference(&after) {
        log::info!("{name}: Linux has removed {address}/{length}");
    }
    for (name, address, length) in after.difference(&before) {
        log::info!("{name}: Linux has added {address}/{length}");
    }
}
