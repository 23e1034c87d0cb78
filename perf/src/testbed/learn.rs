//! Filling a running router as its network would: neighbours by ARP, then routes one at a time.

use catenet_control::rib::{NextHopSet, Route, Source};
use catenet_dataplane::fib::Forwarding;

use super::peering::{Peering, bystander};
use super::{RouteTable, Shape, Testbed, eventually, text};

/// Within the worker's budget for ARP, as each lot is answered before the next is sent.
const REQUESTS_AT_ONCE: usize = 16;
/// As the BGP speaker has it.
const ROUTES_PER_LOCK: usize = 256;

impl Testbed {
    /// Has `count` hosts ask for the router, and waits until the FIB leads to each of them.
    pub(crate) fn learn_neighbors(&self, count: u16) -> Result<(), String> {
        let hosts = Vec::from_iter((0..count).map(bystander));
        for lot in hosts.chunks(REQUESTS_AT_ONCE) {
            let replies = self.arp_replies() + lot.len() as u64;
            self.send(lot.iter().map(|&(host, mac, router)| Shape::arp_from(host, mac, router)));
            if !eventually(|| self.arp_replies() >= replies) {
                return Err("the router does not answer ARP".to_owned());
            }
        }
        let fib = self.handle.routing().lock().fib();
        let known = || {
            let reader = fib.reader();
            hosts.iter().all(|host| matches!(reader.route(host.0, 0), Forwarding::Neighbor { .. }))
        };
        if eventually(known) { Ok(()) } else { Err("ARP's neighbours are not in the FIB".into()) }
    }

    /// Makes the calls to the RIB that the BGP speaker makes, in no order of address.
    pub(crate) fn learn_routes(&self, table: &RouteTable, peering: Peering) -> Result<(), String> {
        let gateways = |first| peering.paths_from(first).map(|hop| peering.address(hop));
        let route = |first| Route::new(Source::Bgp, NextHopSet::via(gateways(first)));
        let routes = Vec::from_iter(peering.all().map(route));
        let mut prefixes = table.prefixes().to_vec();
        table.random(10).shuffle(&mut prefixes);
        for chunk in prefixes.chunks(ROUTES_PER_LOCK) {
            let mut routing = self.handle.routing().lock();
            for &prefix in chunk {
                let route = &routes[usize::from(peering.first_path(prefix).0)];
                routing.add(Source::Bgp, prefix, route).map_err(text)?;
            }
        }
        Ok(())
    }
}
