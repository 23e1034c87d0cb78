//! How the slow core and the RIB talk, with no lock: updates go one way through a bounded queue,
//! and snapshots come back.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::thread::Thread;

use catenet_control::egp::OwnNetwork;
use catenet_control::rib::{Route, Source};
use catenet_dataplane::fib::FibReader;
use catenet_dataplane::{InterfaceId, MacAddr, Prefix};
use crossbeam_queue::ArrayQueue;

use super::Routing;

/// What does not fit stays with the sender, where later changes replace earlier ones.
const MAX_UPDATES: usize = 1024;

/// A neighbour that routes lead to and that ARP or neighbour discovery must find.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gateway {
    pub(crate) interface: InterfaceId,
    pub(crate) address: IpAddr,
    /// Some route is usable only while it answers.
    pub(crate) tracked: bool,
}

pub(crate) type Gateways = Vec<Gateway>;
/// Those of the networks that EGP is to announce which can be reached now.
pub(crate) type OwnNetworks = BTreeMap<Prefix, OwnNetwork>;

pub(crate) enum Update {
    /// `None` means that the neighbour has expired or does not answer.
    Neighbor(InterfaceId, IpAddr, Option<MacAddr>),
    EgpRoute(Prefix, Option<Route>),
}

/// All that the slow core has of the RIB.
pub(crate) struct RibClient {
    pub(crate) fib: FibReader,
    pub(crate) updates: UpdateQueue,
    pub(crate) gateways: Snapshots<Gateways>,
    pub(crate) own_networks: Snapshots<OwnNetworks>,
}

/// Only one thread may push.
#[derive(Clone)]
pub(crate) struct UpdateQueue {
    queue: Arc<ArrayQueue<Update>>,
    pub(super) rib_thread: Arc<OnceLock<Thread>>,
}

impl UpdateQueue {
    pub(crate) fn room(&self) -> usize {
        self.queue.capacity() - self.queue.len()
    }

    /// There must be [`UpdateQueue::room`].
    pub(crate) fn push(&self, update: Update) {
        assert!(self.queue.push(update).is_ok(), "only one thread fills the queue");
        self.wake_rib_thread();
    }

    pub(super) fn wake_rib_thread(&self) {
        self.rib_thread.get().into_iter().for_each(Thread::unpark);
    }
}

/// Holds the latest snapshot until its one reader takes it.
#[derive(Clone)]
pub(crate) struct Snapshots<T>(Arc<ArrayQueue<T>>);

impl<T> Snapshots<T> {
    /// `None` if nothing has been published since the last call.
    pub(crate) fn take(&self) -> Option<T> {
        self.0.pop()
    }
}

struct Publisher<T> {
    snapshots: Snapshots<T>,
    /// Of what the last snapshot was made from.
    version: Option<u64>,
}

impl<T> Publisher<T> {
    fn new() -> Publisher<T> {
        Publisher { snapshots: Snapshots(Arc::new(ArrayQueue::new(1))), version: None }
    }

    fn publish(&mut self, version: u64, snapshot: T) {
        self.version = Some(version);
        self.snapshots.0.force_push(snapshot);
    }
}

/// The RIB's end of a [`RibClient`].
pub(super) struct Server {
    pub(super) updates: UpdateQueue,
    gateways: Publisher<Gateways>,
    own_networks: Publisher<OwnNetworks>,
}

impl Server {
    pub(super) fn new() -> Server {
        let queue = Arc::new(ArrayQueue::new(MAX_UPDATES));
        let updates = UpdateQueue { queue, rib_thread: Arc::default() };
        Server { updates, gateways: Publisher::new(), own_networks: Publisher::new() }
    }
}

impl Routing {
    /// For the one slow core. The first snapshots are there already.
    pub(crate) fn client(&mut self) -> RibClient {
        self.publish();
        RibClient {
            fib: self.fib().reader(),
            updates: self.server.updates.clone(),
            gateways: self.server.gateways.snapshots.clone(),
            own_networks: self.server.own_networks.snapshots.clone(),
        }
    }

    /// Stands in for a [`super::RibThread`] where results must not depend on timing.
    pub(crate) fn serve_client(&mut self) {
        self.take_updates();
        self.publish();
    }

    pub(super) fn take_updates(&mut self) {
        for _ in 0..MAX_UPDATES {
            match self.server.updates.queue.pop() {
                None => break,
                Some(Update::Neighbor(on, address, mac)) => self.set_neighbor(on, address, mac),
                Some(Update::EgpRoute(network, route)) => {
                    if let Err(error) = self.set(Source::Egp, network, route.as_slice()) {
                        log::warn!("EGP's route to {network} is refused: {error}");
                    }
                }
            }
        }
    }

    pub(super) fn is_published(&self) -> bool {
        self.server.gateways.version == Some(self.gateways_version())
            && self.server.own_networks.version == Some(self.interior_version)
    }

    pub(super) fn publish(&mut self) {
        self.publish_gateways();
        // Until its next hops are resolved again, a route may only seem usable.
        let version = self.interior_version;
        if self.server.own_networks.version != Some(version) && !self.rib.has_stale_groups() {
            let reachable = self.egp_networks.reachable(self);
            self.server.own_networks.publish(version, reachable);
        }
    }

    pub(super) fn publish_gateways(&mut self) {
        let version = self.gateways_version();
        if self.server.gateways.version != Some(version) {
            let gateways = self.gateways();
            self.server.gateways.publish(version, gateways);
        }
    }
}
