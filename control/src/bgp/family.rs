//! Keeping something for each address family.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::{Index, IndexMut};

use catenet_dataplane::{IpFamily, IpPrefix, Prefix, Prefix6};

/// Sorts before every other prefix.
pub(crate) const FIRST_PREFIX: IpPrefix = IpPrefix::V4(Prefix::DEFAULT);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PerFamily<T> {
    pub ipv4: T,
    pub ipv6: T,
}

/// A set of families.
pub type Families = PerFamily<bool>;

impl<T> PerFamily<T> {
    pub fn from_fn(mut value: impl FnMut(IpFamily) -> T) -> PerFamily<T> {
        PerFamily { ipv4: value(IpFamily::V4), ipv6: value(IpFamily::V6) }
    }
}

impl Families {
    pub const IPV4: Families = PerFamily { ipv4: true, ipv6: false };

    pub fn iter(self) -> impl Iterator<Item = IpFamily> {
        IpFamily::ALL.into_iter().filter(move |family| self[*family])
    }
}

impl<T> Index<IpFamily> for PerFamily<T> {
    type Output = T;

    fn index(&self, family: IpFamily) -> &T {
        if family == IpFamily::V4 { &self.ipv4 } else { &self.ipv6 }
    }
}

impl<T> IndexMut<IpFamily> for PerFamily<T> {
    fn index_mut(&mut self, family: IpFamily) -> &mut T {
        if family == IpFamily::V4 { &mut self.ipv4 } else { &mut self.ipv6 }
    }
}

/// An ordered map in which IPv4's keys do not pay for IPv6's width.
#[derive(Default)]
pub(super) struct PrefixMap<V> {
    ipv4: BTreeMap<Prefix, V>,
    ipv6: BTreeMap<Prefix6, V>,
}

impl<V: Default> PrefixMap<V> {
    pub(super) fn len(&self) -> usize {
        self.ipv4.len() + self.ipv6.len()
    }

    pub(super) fn get(&self, prefix: IpPrefix) -> Option<&V> {
        match prefix {
            IpPrefix::V4(prefix) => self.ipv4.get(&prefix),
            IpPrefix::V6(prefix) => self.ipv6.get(&prefix),
        }
    }

    pub(super) fn or_default(&mut self, prefix: IpPrefix) -> &mut V {
        match prefix {
            IpPrefix::V4(prefix) => self.ipv4.entry(prefix).or_default(),
            IpPrefix::V6(prefix) => self.ipv6.entry(prefix).or_default(),
        }
    }

    /// Changes the value, if there is one, and removes it if `keep` then says no.
    pub(super) fn retain_one(&mut self, prefix: IpPrefix, keep: impl FnOnce(&mut V) -> bool) {
        fn retain<K: Ord, V>(entry: Entry<'_, K, V>, keep: impl FnOnce(&mut V) -> bool) {
            if let Entry::Occupied(mut entry) = entry
                && !keep(entry.get_mut())
            {
                entry.remove();
            }
        }
        match prefix {
            IpPrefix::V4(prefix) => retain(self.ipv4.entry(prefix), keep),
            IpPrefix::V6(prefix) => retain(self.ipv6.entry(prefix), keep),
        }
    }

    pub(super) fn starting_at(&self, first: IpPrefix) -> impl Iterator<Item = (IpPrefix, &V)> {
        let ipv4 = first.v4().map(|first| self.ipv4.range(first..));
        let ipv6 = self.ipv6.range(first.v6().unwrap_or(Prefix6::DEFAULT)..);
        ipv4.into_iter().flatten().map(widen).chain(ipv6.map(widen))
    }

    pub(super) fn starting_at_mut(
        &mut self,
        first: IpPrefix,
    ) -> impl Iterator<Item = (IpPrefix, &mut V)> {
        let ipv4 = first.v4().map(|first| self.ipv4.range_mut(first..));
        let ipv6 = self.ipv6.range_mut(first.v6().unwrap_or(Prefix6::DEFAULT)..);
        ipv4.into_iter().flatten().map(widen).chain(ipv6.map(widen))
    }
}

fn widen<P: Copy + Into<IpPrefix>, V>((prefix, value): (&P, V)) -> (IpPrefix, V) {
    ((*prefix).into(), value)
}
