//! Duplicate address detection (RFC 4862 5.4), with RFC 7527's defence against looped probes.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

use catenet_dataplane::wire::{ipv6, ndp};
use catenet_dataplane::{InterfaceId, MacAddr, Time};

use crate::Interface;
use crate::slow::env::Env;
use crate::slow::output::IpOutput;
use crate::slow::timers::Timers;
use crate::slow::{NeighborStatus, TICK_BUDGET};

/// A duplicate is checked again after this, so that a rival which has gone does no lasting harm.
const RETRY: Duration = Duration::from_secs(10);
/// RFC 4862 allows a second before the first probe, for all of which the link would go unserved.
const FIRST_DELAY: Duration = Duration::from_millis(100);

type Own = (InterfaceId, Ipv6Addr);

fn all_of(on: InterfaceId) -> RangeInclusive<Own> {
    (on, Ipv6Addr::UNSPECIFIED)..=(on, Ipv6Addr::from_bits(u128::MAX))
}

struct Check {
    probes_left: usize,
    nonce: [u8; 6],
    /// Who was last heard to have the address.
    rival: Option<MacAddr>,
}

/// The addresses that the router has and may not yet use.
#[derive(Default)]
pub(in crate::slow) struct Dad {
    checks: BTreeMap<Own, Check>,
    timers: Timers<Own>,
}

impl Dad {
    pub(in crate::slow) fn is_usable(&self, on: InterfaceId, own: Ipv6Addr) -> bool {
        !self.checks.contains_key(&(on, own))
    }

    pub(in crate::slow) fn is_checking(&self, on: InterfaceId) -> bool {
        self.checks.range(all_of(on)).next().is_some()
    }

    pub(in crate::slow) fn next_deadline(&self) -> Time {
        self.timers.next_deadline()
    }

    pub(super) fn retain(&mut self, on: InterfaceId, keeps: impl Fn(Ipv6Addr) -> bool) {
        for (own, _) in self.checks.extract_if(all_of(on), |(_, address), _| !keeps(*address)) {
            self.timers.cancel(own);
        }
    }

    /// Another node has, or is checking, an address that is being checked here.
    pub(super) fn hear_rival(
        &mut self,
        env: Env,
        on: &Interface,
        address: Ipv6Addr,
        mac: MacAddr,
        nonce: Option<[u8; 6]>,
    ) {
        let check = self.checks.get_mut(&(on.id, address));
        let Some(check) = check.filter(|check| nonce != Some(check.nonce)) else { return };
        if check.rival.replace(mac).is_none() {
            log::error!("{address} on {} is not used, because {mac} has it too", on.name);
        }
        check.probes_left = env.config.nd.dad_transmits;
        self.timers.set((on.id, address), env.now + RETRY);
    }

    pub(in crate::slow) fn duplicates(&self) -> impl Iterator<Item = (Own, MacAddr)> {
        self.checks.iter().filter_map(|(own, check)| Some((*own, check.rival?)))
    }

    pub(in crate::slow) fn status(
        &self,
        config: &crate::Config,
    ) -> impl Iterator<Item = NeighborStatus> {
        self.duplicates().map(|((on, address), rival)| NeighborStatus {
            address: address.into(),
            mac: Some(rival),
            port: config.interface(on).name.clone(),
            state: "duplicate".to_owned(),
            age_seconds: None,
            queued: 0,
        })
    }
}

pub(super) fn begin(ip: &mut IpOutput, on: InterfaceId, address: Ipv6Addr) {
    let (probes_left, nonce) = (ip.env.config.nd.dad_transmits, [(); 6].map(|()| ip.rng.u8(..)));
    let due = super::within(ip, FIRST_DELAY);
    ip.dad.checks.insert((on, address), Check { probes_left, nonce, rival: None });
    ip.dad.timers.set((on, address), due);
}

/// Sends the probes that are due, and gives the addresses that have now been found unique.
pub(super) fn tick(ip: &mut IpOutput) -> Vec<Own> {
    let mut unique = Vec::new();
    for _ in 0..TICK_BUDGET {
        let Some(own @ (on, target)) = ip.dad.timers.pop_due(ip.env.now) else { break };
        let Some(check) = ip.dad.checks.get_mut(&own) else { continue };
        if check.probes_left == 0 {
            if let Some(rival) = check.rival {
                let name = &ip.env.config.interface(on).name;
                log::info!("{target} on {name} is in use, now that {rival} has given it up");
            }
            ip.dad.checks.remove(&own);
            unique.push(own);
            continue;
        }
        check.probes_left -= 1;
        let probe = ndp::Solicitation { target, source_mac: None, nonce: Some(check.nonce) };
        ip.dad.timers.set(own, ip.env.now + ip.env.config.arp.interval.0);
        ip.multicast(on, &probe.datagram(Ipv6Addr::UNSPECIFIED, ipv6::solicited_node(target)));
    }
    unique
}
