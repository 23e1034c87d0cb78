//! The prefixes that we originate, each for as long as the router can deliver to it.

use std::collections::BTreeMap;
use std::sync::Arc;

use catenet_dataplane::IpPrefix;

use super::route::{DEFAULT_PREFERENCE, Path, Route};
use super::table::LocRib;
use super::wire::Attributes;
use super::{FIRST_PREFIX, Resolver};

/// How many networks one check asks about.
const CHECK_BATCH: usize = 256;

pub(super) struct Networks {
    /// Whether each is in the table.
    announced: BTreeMap<IpPrefix, bool>,
    resume_at: IpPrefix,
    /// One for all, so that they can share an UPDATE.
    path: Path,
}

impl Default for Networks {
    fn default() -> Networks {
        let route = Arc::new(Route { from: None, attributes: Attributes::default() });
        let path = Path { route, preference: DEFAULT_PREFERENCE, accepted: true, selected: false };
        Networks { announced: BTreeMap::new(), resume_at: FIRST_PREFIX, path }
    }
}

impl Networks {
    pub(super) fn is_empty(&self) -> bool {
        self.announced.is_empty()
    }

    pub(super) fn down(&self) -> impl Iterator<Item = IpPrefix> {
        self.announced.iter().filter(|(_, announced)| !**announced).map(|(network, _)| *network)
    }

    pub(super) fn configure(
        &mut self,
        wanted: &[IpPrefix],
        table: &mut LocRib,
        rib: &mut dyn Resolver,
    ) {
        let mut before = std::mem::take(&mut self.announced);
        self.announced = wanted.iter().map(|it| (*it, before.get(it) == Some(&true))).collect();
        before.retain(|network, _| !self.announced.contains_key(network));
        for network in before.into_keys() {
            table.remove(network, None, rib);
        }
        self.resume_at = FIRST_PREFIX;
        self.check_some(usize::MAX, table, rib);
    }

    /// Asks again about the next few.
    pub(super) fn check(&mut self, table: &mut LocRib, rib: &mut dyn Resolver) {
        self.check_some(CHECK_BATCH, table, rib);
    }

    fn check_some(&mut self, count: usize, table: &mut LocRib, rib: &mut dyn Resolver) {
        let mut rest = self.announced.range_mut(self.resume_at..);
        for (&network, announced) in rest.by_ref().take(count) {
            let up = !rib.is_down(network);
            match (std::mem::replace(announced, up), up) {
                (false, true) => drop(table.insert(network, self.path.clone(), rib)),
                (true, false) => drop(table.remove(network, None, rib)),
                _ => {}
            }
        }
        self.resume_at = rest.next().map_or(FIRST_PREFIX, |(network, _)| *network);
    }
}
