//! Reads the table once and then follows its changes, starting over when it may have missed one.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use catenet_control::rib::{MAX_ROUTES, RibError, Route, RouteSet, Source};
use catenet_dataplane::port::kernel::rtnetlink::{self, Netlink};
use catenet_dataplane::{IpFamily, IpPrefix};
use netlink_packet_core::{NLM_F_EXCL, NLM_F_REPLACE};
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use super::edit::{edit, edit_ipv6};
use super::translate::{KernelRoute, MirrorConfig, Translator};
use crate::routing::{self, Routing};

const RTNLGRP_NEXTHOP: u32 = 32;
/// Linux deletes routes without a word when a device, an address or a next-hop object goes.
const GROUPS: [u32; 4] =
    [libc::RTNLGRP_IPV4_ROUTE, libc::RTNLGRP_LINK, libc::RTNLGRP_IPV4_IFADDR, RTNLGRP_NEXTHOP];
const RTM_NEWNEXTHOP: u16 = 104;
/// How often to look up from the socket, and how long to let a disturbance finish.
const PAUSE: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_secs(2);

pub(super) struct Follower {
    changes: Netlink,
    translator: Translator,
    routing: Arc<Mutex<Routing>>,
    resync_at: Option<Instant>,
    /// How many of the table's routes we could not use when it was last read.
    skipped: usize,
    /// The prefixes for which Linux has several routes with one metric. These may differ only in
    /// what we do not keep, such as `proto`, so the loss of one means reading the table again.
    crowded: FxHashSet<IpPrefix>,
    /// The same before the last reading, for the changes that were made during it.
    were_crowded: FxHashSet<IpPrefix>,
}

impl Follower {
    pub(super) fn open(
        settings: MirrorConfig,
        routing: Arc<Mutex<Routing>>,
    ) -> io::Result<Follower> {
        let mut groups = GROUPS.to_vec();
        // IPv6 tells of the routes that go with an address.
        groups.extend(
            settings.families().contains(&IpFamily::V6).then_some(libc::RTNLGRP_IPV6_ROUTE),
        );
        let (changes, translator) =
            (Netlink::subscribe(&groups, PAUSE)?, Translator::new(settings));
        Ok(Follower {
            changes,
            translator,
            routing,
            resync_at: Some(Instant::now()),
            skipped: 0,
            crowded: FxHashSet::default(),
            were_crowded: FxHashSet::default(),
        })
    }

    pub(super) fn run(mut self, stop: &AtomicBool) {
        let table = self.translator.settings.kernel.table;
        while !stop.load(Relaxed) {
            if self.resync_at.take_if(|due| *due <= Instant::now()).is_some()
                && let Err(error) = self.resync()
            {
                log::warn!("cannot mirror kernel table {table}, and will try again: {error}");
                self.resync_at = Some(Instant::now() + RETRY);
            }
            let Err(error) = self.follow() else { continue };
            if error.raw_os_error() == Some(libc::ENOBUFS) {
                log::warn!("netlink overrun: reading kernel table {table} afresh");
            } else if error.kind() == ErrorKind::WouldBlock {
                continue;
            } else {
                log::warn!("cannot follow kernel table {table}: {error}");
                std::thread::sleep(PAUSE);
            }
            self.resync_at.get_or_insert_with(|| Instant::now() + PAUSE);
        }
    }

    /// Changes made during the dump are applied again after it, which ends in the same table.
    fn resync(&mut self) -> io::Result<()> {
        self.changes.discard_backlog();
        self.translator.set_devices(&rtnetlink::devices()?);
        let (mut set, mut shared, mut skipped) = (RouteSet::default(), FxHashMap::default(), 0);
        let (mut crowded, mut previous) = (FxHashSet::default(), None);
        let families = self.translator.settings.families();
        let mut take = |body: &[u8]| {
            let given = self.translator.translate(body);
            if let Some(KernelRoute { prefix, metric, .. }) = given
                && previous.replace((prefix, metric)) == Some((prefix, metric))
            {
                crowded.insert(prefix);
            }
            match given {
                _ if set.len() > MAX_ROUTES => {
                    return Err(io::Error::other(RibError::TooManyRoutes(MAX_ROUTES)));
                }
                Some(KernelRoute { prefix, route: Some(route), .. }) => {
                    let index = *shared
                        .entry(route)
                        .or_insert_with_key(|new: &Route| set.share(new.clone()));
                    set.push_shared(prefix, index);
                }
                unusable => skipped += usize::from(unusable.is_some()),
            }
            Ok(())
        };
        families.iter().try_for_each(|family| rtnetlink::dump_routes(*family, &mut take))?;
        self.were_crowded = std::mem::replace(&mut self.crowded, crowded);
        if std::mem::replace(&mut self.skipped, skipped) != skipped && skipped > 0 {
            log::info!("kernel routes that are not mirrored: {skipped}");
        }
        routing::replace(&self.routing, Source::Kernel, set).map_err(io::Error::other)
    }

    fn follow(&mut self) -> io::Result<()> {
        let mut changed = Vec::new();
        for message in self.changes.read()? {
            let kind = message.kind;
            if kind == libc::RTM_NEWROUTE || kind == libc::RTM_DELROUTE {
                let Some(given) = self.translator.translate(message.body) else { continue };
                changed.push((given, (kind == libc::RTM_NEWROUTE).then_some(message.flags)));
            } else if kind != RTM_NEWNEXTHOP {
                self.resync_at.get_or_insert_with(|| Instant::now() + PAUSE);
            }
        }
        for (given, flags) in changed {
            if !self.apply(given, flags) {
                self.resync_at.get_or_insert_with(|| Instant::now() + PAUSE);
            }
        }
        Ok(())
    }

    /// Takes an addition with these flags, or with `None` a deletion. Says whether that was enough
    /// to know what Linux now has.
    fn apply(&mut self, given: KernelRoute, flags: Option<u16>) -> bool {
        let (prefix, is_ipv4) = (given.prefix, given.prefix.family() == IpFamily::V4);
        let lacks = |flag| flags.is_some_and(|flags| flags & flag == 0);
        if is_ipv4 && lacks(NLM_F_REPLACE) {
            // Linux marks as exclusive an IPv4 route that is the first with its metric.
            self.crowded.extend(lacks(NLM_F_EXCL).then_some(prefix));
        } else if self.crowded.contains(&prefix) || self.were_crowded.contains(&prefix) {
            return false;
        }
        let mut routing = self.routing.lock();
        let mut routes = routing.routes_of(Source::Kernel, prefix);
        if is_ipv4 {
            edit(&mut routes, given, flags);
        } else if !edit_ipv6(&mut routes, given, flags) {
            return false;
        }
        if let Err(error) = routing.set(Source::Kernel, prefix, &routes) {
            log::warn!("the kernel's route to {prefix} is refused: {error}");
        }
        true
    }
}
