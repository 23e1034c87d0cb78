//! What one peer has been told and has yet to be told (RFC 4271 9.2). Messages are made only when
//! its socket has room, so a slow peer costs one entry a prefix however much the routes churn.

use std::collections::{BTreeMap, HashMap};

use catenet_dataplane::{FamilyPrefix, IpFamily, IpPrefix, Prefix, Prefix6};

use super::audience::{Audience, Stripped};
use super::route::{Path, by_route};
use super::wire;

/// Prefixes that are packed together at a time.
const BATCH: usize = 8192;

#[derive(Default)]
pub(super) struct AdjRibOut {
    ipv4: Table<Prefix>,
    ipv6: Table<Prefix6>,
}

impl AdjRibOut {
    pub(super) fn advertised(&self, family: IpFamily) -> usize {
        match family {
            IpFamily::V4 => self.ipv4.advertised.len(),
            IpFamily::V6 => self.ipv6.advertised.len(),
        }
    }

    pub(super) fn is_drained(&self, family: IpFamily) -> bool {
        match family {
            IpFamily::V4 => self.ipv4.is_drained(),
            IpFamily::V6 => self.ipv6.is_drained(),
        }
    }

    pub(super) fn resend(&mut self, family: IpFamily) {
        match family {
            IpFamily::V4 => self.ipv4.resend = true,
            IpFamily::V6 => self.ipv6.resend = true,
        }
    }

    pub(super) fn resend_all(&mut self) {
        IpFamily::ALL.into_iter().for_each(|family| self.resend(family));
    }

    pub(super) fn offer(&mut self, prefix: IpPrefix, best: Option<&Path>, to: Audience<'_>) {
        let wanted = best.filter(|path| to.may_have(prefix, path));
        match prefix {
            IpPrefix::V4(prefix) => self.ipv4.offer(prefix, wanted),
            IpPrefix::V6(prefix) => self.ipv6.offer(prefix, wanted),
        }
    }

    /// Appends the next batch of each family's UPDATEs, and returns how many.
    pub(super) fn write(
        &mut self,
        to: Audience<'_>,
        stripped: &Stripped,
        out: &mut Vec<u8>,
    ) -> u64 {
        let mut messages = 0;
        while messages == 0 && !(self.ipv4.is_drained() && self.ipv6.is_drained()) {
            let mut send = |message: &[u8]| {
                out.extend_from_slice(message);
                messages += 1;
            };
            self.ipv4.write(to, stripped, &mut send);
            self.ipv6.write(to, stripped, &mut send);
        }
        messages
    }
}

/// One family's share.
struct Table<P> {
    advertised: HashMap<P, Path>,
    pending: BTreeMap<P, Option<Path>>,
    /// Everything is to be sent again, once `pending` has drained.
    resend: bool,
}

impl<P> Default for Table<P> {
    fn default() -> Table<P> {
        Table { advertised: HashMap::new(), pending: BTreeMap::new(), resend: false }
    }
}

impl<P: FamilyPrefix> Table<P> {
    fn is_drained(&self) -> bool {
        self.pending.is_empty() && !self.resend
    }

    fn offer(&mut self, prefix: P, wanted: Option<&Path>) {
        match (wanted, self.advertised.get(&prefix)) {
            (None, None) => drop(self.pending.remove(&prefix)),
            // A pending entry may be part of a resend, which must not be cancelled.
            (Some(new), Some(old)) if new.same_as(old) && !self.pending.contains_key(&prefix) => {}
            _ => drop(self.pending.insert(prefix, wanted.cloned())),
        }
    }

    fn write(&mut self, to: Audience<'_>, stripped: &Stripped, mut send: impl FnMut(&[u8])) {
        if self.pending.is_empty() && std::mem::take(&mut self.resend) {
            let all = self.advertised.iter().map(|(prefix, path)| (*prefix, Some(path.clone())));
            self.pending = all.collect();
        }
        let (mut withdrawn, mut announced) = (Vec::new(), Vec::new());
        for (prefix, path) in std::iter::from_fn(|| self.pending.pop_first()).take(BATCH) {
            match path {
                Some(path) => announced.push((prefix, path)),
                None => withdrawn.push(prefix),
            }
        }
        let widened =
            |list: &[P]| -> Vec<IpPrefix> { list.iter().map(|it| (*it).into()).collect() };
        for (path, prefixes) in by_route(announced) {
            let attributes = to.rewrite(P::FAMILY, &path, stripped);
            let encoded = attributes.map(|it| it.announcement(to.session.dialect.four_byte_as));
            // RFC 4271 9.2: a route that does not fit in a message is not advertised.
            if let Some(announcement) = encoded.filter(|it| it.fits(P::FAMILY)) {
                announcement.write(&widened(&prefixes), &mut send);
                self.advertised.extend(prefixes.into_iter().map(|prefix| (prefix, path.clone())));
            } else {
                withdrawn.extend(prefixes);
            }
        }
        withdrawn.retain(|prefix| self.advertised.remove(prefix).is_some());
        wire::withdraw(&widened(&withdrawn), send);
    }
}
