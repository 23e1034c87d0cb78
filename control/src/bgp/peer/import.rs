//! From a peer's UPDATEs into its Adj-RIB-In: loop checks, the import filter and the prefix limit.

use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::sync::Arc;

use catenet_dataplane::{IpPrefix, Prefix6, Time, is_link_local, is_martian};

use super::Peer;
use crate::bgp::route::{DEFAULT_PREFERENCE, Established, Path, Route};
use crate::bgp::session::{Ending, Identity};
use crate::bgp::speaker::{Observation, Outputs};
use crate::bgp::table::LocRib;
use crate::bgp::wire::{Attributes, Update, code};
use crate::bgp::{Counters, PerFamily, Policy, Resolver};

/// The peer's share of the table, which holds the paths themselves.
#[derive(Default)]
pub(super) struct AdjRibIn {
    pub(super) counts: PerFamily<Counts>,
    routes: HashSet<Arc<Route>>,
    /// How many of `routes` were in use when they were last counted.
    in_use: usize,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub(super) received: u64,
    pub(super) accepted: u64,
    pub(super) end_of_rib: bool,
}

impl AdjRibIn {
    fn share(&mut self, route: Route) -> Arc<Route> {
        if let Some(known) = self.routes.get(&route) {
            return Arc::clone(known);
        }
        if self.routes.len() >= self.in_use + self.in_use / 2 + 1024 {
            self.routes.retain(|route| Arc::strong_count(route) > 1);
            self.in_use = self.routes.len();
        }
        let route = Arc::new(route);
        self.routes.insert(Arc::clone(&route));
        route
    }

    fn forget(&mut self, prefix: IpPrefix, path: &Path) {
        let counts = &mut self.counts[prefix.family()];
        counts.received -= 1;
        counts.accepted -= u64::from(path.accepted);
    }
}

/// Why a route cannot be used, whatever its prefix.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Objection {
    AsPathLoop,
    ClusterLoop,
    OriginatorLoop,
    NextHop,
}

impl Objection {
    /// RFC 4271 9.1.2 and 6.3, RFC 4456 8. Our cluster identifier is the router's.
    fn find(
        route: &Route,
        own: Identity,
        session: &Established,
        policy: &Policy,
    ) -> Option<Objection> {
        let attributes = &route.attributes;
        let names_us = |code| attributes.words(code).any(|id| id == own.router_id.to_bits());
        if attributes.as_path.contains(own.asn) {
            Some(Objection::AsPathLoop)
        } else if names_us(code::CLUSTER_LIST) {
            Some(Objection::ClusterLoop)
        } else if names_us(code::ORIGINATOR_ID) {
            Some(Objection::OriginatorLoop)
        } else {
            (!policy.allows_gateway(route, session)).then_some(Objection::NextHop)
        }
    }

    fn count(self, counters: &mut Counters) {
        match self {
            Objection::AsPathLoop => counters.as_path_loops += 1,
            Objection::ClusterLoop => counters.cluster_loops += 1,
            Objection::OriginatorLoop => counters.originator_loops += 1,
            Objection::NextHop => counters.bad_next_hops += 1,
        }
    }
}

impl Policy {
    fn imports(&self, prefix: IpPrefix) -> bool {
        !is_never_forwarded(prefix) && self.import.permits(prefix)
    }

    fn allows_gateway(&self, route: &Route, session: &Established) -> bool {
        let (gateway, link) = (route.gateway(), &self.link_subnets);
        let address = gateway.address;
        let is_own = address == session.local.ip() || self.link_addresses.contains(&address);
        let is_on_link = if is_link_local(address) {
            gateway.link.is_some()
        } else {
            link.is_empty() || link.iter().any(|subnet| subnet.contains(address))
        };
        is_on_link && !is_own && !address.is_unspecified()
    }

    fn preference(&self, attributes: &Attributes) -> u32 {
        self.local_pref.or(attributes.local_pref).unwrap_or(DEFAULT_PREFERENCE)
    }
}

fn is_never_forwarded(prefix: IpPrefix) -> bool {
    match prefix {
        IpPrefix::V4(prefix) => {
            // A short prefix at address zero, such as the default route, is more than network 0.
            let wide = prefix.address().is_unspecified() && prefix.length() < 8;
            !wide && is_martian(prefix.address()) && is_martian(prefix.last())
        }
        IpPrefix::V6(prefix) => {
            let unspecified_and_loopback = Prefix6::covering(0.into(), 127);
            let mapped = Prefix6::covering(Ipv4Addr::UNSPECIFIED.to_ipv6_mapped(), 96);
            let blocks =
                [unspecified_and_loopback, mapped, Prefix6::LINK_LOCAL, Prefix6::MULTICAST];
            blocks.iter().any(|block| block.subtree().contains(&prefix))
        }
    }
}

impl Peer {
    pub(in crate::bgp) fn learn(
        &mut self,
        now: Time,
        update: Update,
        (table, rib): (&mut LocRib, &mut dyn Resolver),
        out: &mut Outputs,
    ) -> Result<(), Ending> {
        self.count_faults(now, &update);
        let Some(live) = &mut self.live else { return Ok(()) };
        let (session, adj_rib_in) = (&live.session, &mut live.adj_rib_in);
        let (policy, counters) = (&self.neighbor.policy, &mut self.counters);
        // The table may still hold paths from this peer's previous session.
        let current = |path: &Path| path.route.connection() == Some(session.id);

        for &prefix in &update.withdrawn {
            match table.remove(prefix, Some(session.id.peer), rib).filter(current) {
                Some(old) => adj_rib_in.forget(prefix, &old),
                None => counters.duplicate_withdrawals += u64::from(update.fault.is_none()),
            }
        }
        if !update.withdrawn.is_empty() {
            out.observe(now, session, Observation::Withdrawn(update.withdrawn));
        }
        let mut bad_next_hop = None;
        for (attributes, prefixes) in update.announced {
            let route = adj_rib_in.share(Route { from: Some(Arc::clone(session)), attributes });
            let objection = Objection::find(&route, self.own, session, policy);
            objection.inspect(|objection| objection.count(counters));
            if objection == Some(Objection::NextHop) {
                bad_next_hop = Some(route.gateway().address);
            }
            let preference = policy.preference(&route.attributes);
            for &prefix in &prefixes {
                let accepted = objection.is_none() && policy.imports(prefix);
                counters.prefixes_rejected += u64::from(objection.is_none() && !accepted);
                let counts = &mut adj_rib_in.counts[prefix.family()];
                counts.received += 1;
                counts.accepted += u64::from(accepted);
                let path =
                    Path { route: Arc::clone(&route), preference, accepted, selected: false };
                if let Some(old) = table.insert(prefix, path, rib).filter(current) {
                    counters.duplicate_announcements += u64::from(Arc::ptr_eq(&old.route, &route));
                    adj_rib_in.forget(prefix, &old);
                }
            }
            out.observe(now, session, Observation::Announced(route, prefixes));
        }
        if let Some(family) = update.end_of_rib {
            adj_rib_in.counts[family].end_of_rib = true;
            out.observe(now, session, Observation::EndOfRib(family));
        }
        if let Some(next_hop) = bad_next_hop {
            let cause = "is not another host on the link to it";
            self.complain(now, format_args!("ignored routes whose next hop {next_hop} {cause}"));
        }
        self.check_limit(now)
    }

    fn count_faults(&mut self, now: Time, update: &Update) {
        self.counters.updates_received += 1;
        self.counters.attributes_discarded += update.discarded.len() as u64;
        if let Some(fault) = update.fault {
            self.counters.updates_treated_as_withdraw += 1;
            let last = update.withdrawn.last().map_or("nothing".to_owned(), IpPrefix::to_string);
            self.complain(now, format_args!("UPDATE for {last} treated as withdrawal: {fault}"));
        } else if let Some(fault) = update.discarded.first() {
            self.complain(now, format_args!("discarded from an UPDATE: {fault}"));
        }
    }

    /// Applies today's policy to a stored path. False if its session has ended.
    pub(in crate::bgp) fn review(&mut self, prefix: IpPrefix, path: &mut Path) -> bool {
        let from = path.route.connection();
        let Some(live) = self.live.as_mut().filter(|live| Some(live.session.id) == from) else {
            return false;
        };
        let (policy, attributes) = (&self.neighbor.policy, &path.route.attributes);
        let accepted = &mut live.adj_rib_in.counts[prefix.family()].accepted;
        *accepted -= u64::from(path.accepted);
        path.accepted = policy.imports(prefix)
            && Objection::find(&path.route, self.own, &live.session, policy).is_none();
        path.preference = policy.preference(attributes);
        *accepted += u64::from(path.accepted);
        true
    }
}
