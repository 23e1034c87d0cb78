//! Removing interfaces, so that whatever takes their ids inherits nothing.

use std::collections::BTreeSet;
use std::ops::Bound;

use catenet_dataplane::{InterfaceId, IpPrefix};

use super::sweep::{PREFIXES_READ_PER_SLICE, PREFIXES_WRITTEN_PER_SLICE};
use super::table::Candidate;
use super::{NextHopSet, Path, Rib, Route, Source};

/// A pass over the table for the routes that name removed interfaces.
pub struct Removal {
    interfaces: BTreeSet<InterfaceId>,
    cursor: Bound<IpPrefix>,
}

impl Removal {
    fn takes(&self, path: &Path) -> bool {
        matches!(path, Path::ViaOn(_, on) | Path::OnLink(on) if self.interfaces.contains(on))
    }

    /// What is left of a route, if anything.
    fn remainder(&self, route: Route) -> Option<Route> {
        let paths = route.next_hop_set.paths();
        if !paths.iter().any(|path| self.takes(path)) {
            return Some(route);
        }
        let left = route.next_hop_set.weighted_paths().filter(|(path, _)| !self.takes(path));
        let next_hop_set = NextHopSet::weighted(left).tracking(route.next_hop_set.is_tracked());
        (!next_hop_set.paths().is_empty()).then_some(Route { next_hop_set, ..route })
    }
}

impl Rib {
    /// Takes the interfaces out of service. [`Rib::remove_some`] does the rest.
    pub fn begin_removal(&mut self, interfaces: &[InterfaceId]) -> Removal {
        self.links_down.extend(interfaces);
        self.next_hop_sets.disturb_all();
        Removal { interfaces: interfaces.iter().copied().collect(), cursor: Bound::Unbounded }
    }

    /// Takes the paths through the interfaces out of the next few routes, and says whether any
    /// remain. The last slice forgets the neighbours and the state of the links.
    pub fn remove_some(&mut self, removal: &mut Removal) -> bool {
        let (mut due, mut next) = (BTreeSet::new(), None);
        for (read, (prefix, routes)) in self.table.from(removal.cursor).enumerate() {
            if read == PREFIXES_READ_PER_SLICE || due.len() >= PREFIXES_WRITTEN_PER_SLICE {
                next = Some(prefix);
                break;
            }
            let is_hit = |route: &&Candidate| {
                let paths = self.next_hop_sets[route.next_hop_set].key.next_hop_set.paths();
                paths.iter().any(|path| removal.takes(path))
            };
            due.extend(routes.iter().filter(is_hit).map(|route| (prefix, route.source)));
        }
        due.into_iter().for_each(|(prefix, source)| self.prune(removal, source, prefix));
        if let Some(prefix) = next {
            removal.cursor = Bound::Included(prefix);
            return true;
        }
        let all = self.neighbors.all();
        let gone: Vec<_> = all.filter(|to| removal.interfaces.contains(&to.interface)).collect();
        for (interface, address) in gone.iter().filter_map(|to| Some((to.interface, to.address?))) {
            self.set_neighbor(interface, address, None);
        }
        self.links_down.retain(|interface| !removal.interfaces.contains(interface));
        false
    }

    fn prune(&mut self, removal: &Removal, source: Source, prefix: IpPrefix) {
        let routes = self.routes_of(source, prefix).into_iter();
        let left: Vec<Route> = routes.filter_map(|route| removal.remainder(route)).collect();
        // With no room for one more set of next hops, the route is better gone than wrong.
        if self.set(source, prefix, &left).is_err() {
            self.withdraw(source, prefix);
        }
    }
}
