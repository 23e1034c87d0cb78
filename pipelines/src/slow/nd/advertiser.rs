//! Router advertisements (RFC 4861 6.2): when they are sent, and how they take back what they said.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::time::Duration;

use catenet_dataplane::wire::ipv6;
use catenet_dataplane::wire::ndp::{RouterAdvertisement, RouterOption};
use catenet_dataplane::{InterfaceId, MacAddr, Time};

use super::within;
use crate::config::Advertised;
use crate::slow::TICK_BUDGET;
use crate::slow::arrival::Arrival6;
use crate::slow::output::IpOutput;
use crate::slow::timers::Timers;

/// RFC 4861 10.
const INITIAL_ADVERTISEMENTS: u8 = 3;
const MAX_INITIAL_INTERVAL: Duration = Duration::from_secs(16);
const MIN_DELAY_BETWEEN_MULTICASTS: Duration = Duration::from_secs(3);
const MAX_ANSWER_DELAY: Duration = Duration::from_millis(500);
/// More hosts than this that ask at once share one multicast.
const MAX_SOLICITORS: usize = 16;
/// A host keeps an address for this long however short a lifetime it is told (RFC 4862 5.5.3).
const WITHDRAWAL: Duration = Duration::from_hours(2);
const MAX_WITHDRAWN: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum To {
    AllNodes,
    Solicitors,
}

struct Link {
    from: Ipv6Addr,
    advertised: Advertised,
    /// What is no longer so, with lifetimes of zero (RFC 9096 3.5), and until when that is said.
    withdrawn: Vec<(RouterOption, Time)>,
    initial_left: u8,
    /// The earliest time for the next multicast.
    quiet_until: Time,
    solicitors: BTreeMap<Ipv6Addr, MacAddr>,
}

#[derive(Default)]
pub(in crate::slow) struct Advertiser {
    links: BTreeMap<InterfaceId, Link>,
    timers: Timers<(InterfaceId, To)>,
}

impl Advertiser {
    /// Begins, changes or ends the advertisements of an interface whose link is up.
    pub(in crate::slow) fn update(&mut self, ip: &mut IpOutput, on: InterfaceId) {
        let (config, now) = (ip.env.config, ip.env.now);
        let wanted = config.advertised(config.interface(on)).zip(ip.link_local(on));
        // Hosts know a router by its link-local address, so with another it is a new one.
        if self.links.get(&on).map(|link| link.from) != wanted.as_ref().map(|(_, from)| *from) {
            self.cease(ip, on);
        }
        let Some((advertised, from)) = wanted else { return };
        if self.links.get(&on).is_some_and(|link| link.advertised == advertised) {
            return;
        }
        let link = self.links.entry(on).or_insert_with(|| Link {
            from,
            advertised: advertised.clone(),
            withdrawn: Vec::new(),
            initial_left: 0,
            quiet_until: now,
            solicitors: BTreeMap::new(),
        });
        link.replace(now, advertised);
        self.timers.hasten((on, To::AllNodes), link.quiet_until.max(now));
    }

    /// RFC 4861 6.2.5: a last one says that this is no longer a router. Addresses stay good, since
    /// the router may only be restarting, or have a twin.
    pub(in crate::slow) fn cease(&mut self, ip: &mut IpOutput, on: InterfaceId) {
        if let Some(link) = self.links.get(&on) {
            let header = RouterAdvertisement { lifetime: 0, ..link.advertised.header };
            let last = |option: RouterOption| match option {
                RouterOption::Prefix { .. } => option,
                _ => option.expired(),
            };
            let options: Vec<_> = link.options().map(last).collect();
            for datagram in header.datagrams(link.from, ipv6::ALL_NODES, &options) {
                ip.multicast(on, &datagram);
            }
        }
        self.forget(on);
    }

    pub(super) fn forget(&mut self, on: InterfaceId) {
        self.links.remove(&on);
        [To::AllNodes, To::Solicitors].into_iter().for_each(|to| self.timers.cancel((on, to)));
    }

    /// RFC 4861 6.2.6, by unicast where that can be (RFC 7772 5.1). Says whether it will be answered.
    pub(super) fn hear_solicitation(
        &mut self,
        ip: &mut IpOutput,
        arrival: Arrival6,
        source_mac: Option<MacAddr>,
    ) -> bool {
        let (on, source) = (arrival.interface, arrival.datagram.source());
        let Some(link) = self.links.get_mut(&on) else { return false };
        let due = within(ip, MAX_ANSWER_DELAY);
        if source.is_unspecified() || link.solicitors.len() == MAX_SOLICITORS {
            self.timers.hasten((on, To::AllNodes), due + (link.quiet_until - ip.env.now));
        } else {
            if link.solicitors.is_empty() {
                self.timers.set((on, To::Solicitors), due);
            }
            link.solicitors.insert(source, source_mac.unwrap_or(arrival.ethernet.source));
        }
        true
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.timers.next_deadline()
    }

    pub(super) fn tick(&mut self, ip: &mut IpOutput) {
        let now = ip.env.now;
        for _ in 0..TICK_BUDGET {
            let Some((on, to)) = self.timers.pop_due(now) else { break };
            let Some(link) = self.links.get_mut(&on) else { continue };
            link.withdrawn.retain(|(_, until)| *until > now);
            if to == To::Solicitors {
                let solicitors = std::mem::take(&mut link.solicitors);
                solicitors.into_iter().for_each(|(host, mac)| link.send(ip, on, host, mac));
                continue;
            }
            link.send(ip, on, ipv6::ALL_NODES, ipv6::multicast_mac(ipv6::ALL_NODES));
            link.quiet_until = now + MIN_DELAY_BETWEEN_MULTICASTS;
            link.initial_left = link.initial_left.saturating_sub(1);
            let (least, most) = link.advertised.interval;
            let latest =
                if link.initial_left > 0 { now + MAX_INITIAL_INTERVAL } else { Time::NEVER };
            self.timers.set((on, to), latest.min(within(ip, most - least) + least));
        }
    }
}

impl Link {
    fn replace(&mut self, now: Time, advertised: Advertised) {
        let old = std::mem::replace(&mut self.advertised, advertised);
        self.withdrawn.extend(old.options.iter().map(|it| (it.expired(), now + WITHDRAWAL)));
        let current = &self.advertised.options;
        self.withdrawn.retain_mut(|(option, _)| option.keep_only_outside(current));
        self.withdrawn.drain(..self.withdrawn.len().saturating_sub(MAX_WITHDRAWN));
        self.initial_left = INITIAL_ADVERTISEMENTS;
    }

    fn options(&self) -> impl Iterator<Item = RouterOption> {
        self.advertised.options.iter().chain(self.withdrawn.iter().map(|(it, _)| it)).cloned()
    }

    fn send(&self, ip: &mut IpOutput, on: InterfaceId, to: Ipv6Addr, mac: MacAddr) {
        let options: Vec<_> = self.options().collect();
        for datagram in self.advertised.header.datagrams(self.from, to, &options) {
            ip.originate_to(on, mac, &datagram);
        }
    }
}
