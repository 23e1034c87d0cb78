//! The IPv6 routes.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::sync::{Arc, PoisonError, RwLock};

use super::{FibView, GroupId, Tables};
use crate::Prefix6;

#[derive(Default)]
pub(super) struct Table(RwLock<BTreeMap<Prefix6, GroupId>>);

impl FibView<'_> {
    /// The group of the longest prefix that holds `address`.
    pub fn group6(self, address: Ipv6Addr) -> GroupId {
        let routes = self.0.ipv6.0.read().unwrap_or_else(PoisonError::into_inner);
        let found = (0..=128).rev().find_map(|n| routes.get(&Prefix6::covering(address, n)));
        found.copied().unwrap_or(GroupId::NONE)
    }
}

pub(super) struct Writer(Arc<[Arc<Tables>]>);

impl Writer {
    pub(super) fn new(replicas: Arc<[Arc<Tables>]>) -> Writer {
        Writer(replicas)
    }

    pub(super) fn set(&mut self, prefix: Prefix6, group: Option<GroupId>) {
        for tables in &*self.0 {
            let mut routes = tables.ipv6.0.write().unwrap_or_else(PoisonError::into_inner);
            match group {
                Some(group) => routes.insert(prefix, group),
                None => routes.remove(&prefix),
            };
        }
    }

    pub(super) fn extend(&mut self, routes: Vec<(Prefix6, GroupId)>) {
        routes.into_iter().for_each(|(prefix, group)| self.set(prefix, Some(group)));
    }

    pub(super) fn route_count(&self) -> usize {
        self.0[0].ipv6.0.read().unwrap_or_else(PoisonError::into_inner).len()
    }
}
