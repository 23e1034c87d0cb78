//! BGP's dealings with the shared RIB.

use std::net::Ipv4Addr;
use std::sync::Arc;

use catenet_control::bgp::{Resolver, Selection};
use catenet_control::rib::{INTERNAL_BGP_PREFERENCE, NextHopSet, RibError, Route, Source};
use parking_lot::{Mutex, MutexGuard};

use crate::routing::Routing;

/// Changes made under one hold of the lock, which the RIB's thread also needs.
const CHUNK: usize = 256;

pub(super) struct Rib(Arc<Mutex<Routing>>);

impl Rib {
    pub(super) fn new(routing: Arc<Mutex<Routing>>) -> Rib {
        Rib(routing)
    }

    pub(super) fn install(&self, selections: &[Selection]) {
        let mut refusal = None;
        for chunk in selections.chunks(CHUNK) {
            let mut routing = self.0.lock();
            for selection in chunk {
                if let Err(cause) = apply(&mut routing, selection) {
                    // Or traffic would go on following the path that this one replaces.
                    routing.withdraw(Source::Bgp, selection.prefix);
                    refusal = Some((selection.prefix, cause));
                }
            }
            MutexGuard::unlock_fair(routing);
        }
        if let Some((prefix, cause)) = refusal {
            log::error!("cannot install the BGP route to {prefix}: {cause}");
        }
    }
}

fn apply(routing: &mut Routing, selection: &Selection) -> Result<(), RibError> {
    if selection.next_hops.is_empty() {
        routing.withdraw(Source::Bgp, selection.prefix);
        return Ok(());
    }
    let mut route = Route::new(Source::Bgp, NextHopSet::via(selection.next_hops.iter().copied()));
    if selection.internal {
        route.preference = INTERNAL_BGP_PREFERENCE;
    }
    routing.add(Source::Bgp, selection.prefix, &route)
}

impl Resolver for Rib {
    fn cost(&mut self, next_hop: Ipv4Addr) -> Option<u32> {
        self.0.lock().next_hop_cost(next_hop)
    }
}
