//! What one peer has been told and has yet to be told (RFC 4271 9.2). Messages are made only when
//! its socket has room, so a slow peer costs one entry a prefix however much the routes churn.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::Ipv4Addr;

use catenet_dataplane::Prefix;

use super::Policy;
use super::route::{Established, Path, by_route};
use super::wire::{self, Attributes, code};

/// Prefixes that are packed together at a time.
const BATCH: usize = 8192;
const NO_EXPORT: u32 = 0xffff_ff01;
const NO_ADVERTISE: u32 = 0xffff_ff02;
const NO_EXPORT_SUBCONFED: u32 = 0xffff_ff03;

/// For each neighbour, the attributes that are not relayed to it or from it.
pub(super) type Stripped = BTreeMap<Ipv4Addr, BTreeSet<u8>>;

#[derive(Default)]
pub(super) struct AdjRibOut {
    advertised: HashMap<Prefix, Path>,
    pending: BTreeMap<Prefix, Option<Path>>,
    /// Everything is to be sent again, once `pending` has drained.
    resend: bool,
}

/// The receiver of the routes.
#[derive(Clone, Copy)]
pub(super) struct Audience<'a> {
    pub(super) session: &'a Established,
    pub(super) policy: &'a Policy,
    pub(super) own_asn: u32,
}

impl AdjRibOut {
    pub(super) fn advertised(&self) -> usize {
        self.advertised.len()
    }

    pub(super) fn is_drained(&self) -> bool {
        self.pending.is_empty() && !self.resend
    }

    pub(super) fn resend(&mut self) {
        self.resend = true;
    }

    pub(super) fn offer(&mut self, prefix: Prefix, best: Option<&Path>, to: Audience<'_>) {
        let wanted = best.filter(|path| to.may_have(prefix, path));
        match (wanted, self.advertised.get(&prefix)) {
            (None, None) => drop(self.pending.remove(&prefix)),
            // A pending entry may be part of a resend, which must not be cancelled.
            (Some(new), Some(old)) if new.same_as(old) && !self.pending.contains_key(&prefix) => {}
            _ => drop(self.pending.insert(prefix, wanted.cloned())),
        }
    }

    /// Appends the next batch of UPDATEs, and returns how many.
    pub(super) fn write(
        &mut self,
        to: Audience<'_>,
        stripped: &Stripped,
        out: &mut Vec<u8>,
    ) -> u64 {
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
        let mut messages = 0;
        let mut send = |message: &[u8]| {
            out.extend_from_slice(message);
            messages += 1;
        };
        for (path, prefixes) in by_route(announced) {
            let attributes = to.rewrite(&path, stripped).encode(to.session.dialect.four_byte_as);
            // RFC 4271 9.2: a route that does not fit in a message is not advertised.
            if attributes.len() + 5 > wire::ROOM {
                withdrawn.extend(prefixes);
            } else {
                wire::announce(&attributes, &prefixes, &mut send);
                self.advertised.extend(prefixes.into_iter().map(|prefix| (prefix, path.clone())));
            }
        }
        withdrawn.retain(|prefix| self.advertised.remove(prefix).is_some());
        wire::withdraw(&withdrawn, &mut send);
        messages
    }
}

impl Audience<'_> {
    fn may_have(self, prefix: Prefix, path: &Path) -> bool {
        let (route, external) = (&path.route, self.session.dialect.external);
        // RFC 1997.
        let forbids = |community| match community {
            NO_EXPORT | NO_EXPORT_SUBCONFED => external,
            community => community == NO_ADVERTISE,
        };
        self.policy.export.permits(prefix)
            && route.peer() != Some(self.session.id.peer)
            && (external || !route.is_internal())
            && !route.attributes.words(code::COMMUNITIES).any(forbids)
    }

    /// RFC 4271 5.1.
    fn rewrite(self, path: &Path, stripped: &Stripped) -> Attributes {
        let external = self.session.dialect.external;
        let ends = [path.route.peer(), Some(self.session.id.peer)].map(|peer| stripped.get(&peer?));
        let is_stripped = |code| ends.iter().flatten().any(|codes| codes.contains(&code));
        let mut attributes = path.route.attributes.relayed(external, is_stripped);
        if external {
            let times = 1 + usize::from(self.policy.prepend);
            attributes.as_path = attributes.as_path.prepended(self.own_asn, times);
            attributes.med = None;
        }
        attributes.local_pref = (!external).then_some(path.preference);
        let points_at_peer = attributes.next_hop == self.session.id.peer;
        if external || self.policy.next_hop_self || path.route.from.is_none() || points_at_peer {
            attributes.next_hop = self.policy.next_hop.unwrap_or(*self.session.local.ip());
        }
        attributes
    }
}
