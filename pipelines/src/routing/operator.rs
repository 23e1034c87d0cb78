//! The routes that an operator gives to, or takes from, the running router.

use catenet_control::rib::{NextHopSet, Route, Source};
use catenet_dataplane::{Prefix, is_martian};

use super::{Routing, RoutingError};

impl Routing {
    /// Adds a route that lasts through reloads, in place of the last such route for `prefix`.
    pub fn add_static(
        &mut self,
        prefix: Prefix,
        next_hop_set: NextHopSet,
        metric: u32,
    ) -> Result<(), RoutingError> {
        for gateway in next_hop_set.paths().iter().filter_map(|path| path.gateway()) {
            let cause = if is_martian(gateway) {
                "cannot be a host's address"
            } else if !self.rib.routes_of(Source::Local, Prefix::host(gateway)).is_empty() {
                "is this router's own address, or a broadcast"
            } else {
                continue;
            };
            return Err(RoutingError::Refused(format!("{gateway} {cause}")));
        }
        let route = Route { metric, ..Route::new(Source::Command, next_hop_set) };
        Ok(self.add(Source::Command, prefix, &route)?)
    }

    /// Removes the route that was added for `prefix`, or else the configured ones until a reload.
    pub fn remove_static(&mut self, prefix: Prefix) -> Result<(), RoutingError> {
        if self.withdraw(Source::Command, prefix) || self.withdraw(Source::Static, prefix) {
            return Ok(());
        }
        let mut holders = Source::ALL.into_iter();
        let holder = holders.find(|source| !self.rib.routes_of(*source, prefix).is_empty());
        Err(RoutingError::Refused(match holder.map(Source::name) {
            Some(name) => format!("{prefix} has no static route; its source is {name}"),
            None => format!("there is no route for {prefix}"),
        }))
    }
}
