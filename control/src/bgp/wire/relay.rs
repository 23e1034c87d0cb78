//! What becomes of a route's further attributes when it is passed on (RFC 4271 5).

use std::borrow::Cow;
use std::collections::HashSet;

use super::attributes::{OPTIONAL, PARTIAL, Raw, TRANSITIVE};
use super::code::*;
use super::{Attributes, expected_flags};

/// Meant for one administration's routers, and known to reset sessions when they leak: Connector,
/// PMSI Tunnel, Tunnel Encapsulation (RFC 9012 11), PE Distinguisher Labels, D-PATH, SFP, BFD
/// Discriminator, Prefix-SID (RFC 8669 4), BIER and ATTR_SET.
pub(crate) const INTERIOR_ATTRIBUTES: [u8; 10] = [20, 22, 23, 27, 36, 37, 38, 40, 41, 128];

/// Never passed on, whatever their flags say: the reserved code, and Traffic Engineering, AIGP
/// (RFC 7311 3.2), Entropy Label (RFC 7447 3), BGP-LS and BGPsec, which are not transitive.
const NEVER_RELAYED: [u8; 6] = [0, 24, 26, 28, 29, 33];

/// In the first byte of an extended community (RFC 4360 2, RFC 5701 2).
const NON_TRANSITIVE: u8 = 0x40;

impl Attributes {
    /// A copy for another peer, without the attributes whose code is `stripped`.
    pub(crate) fn relayed(&self, external: bool, stripped: impl Fn(u8) -> bool) -> Attributes {
        let mut others = Vec::with_capacity(self.others.len());
        for raw in self.others() {
            let Raw { flags, code, value } = raw;
            if flags & TRANSITIVE == 0 || NEVER_RELAYED.contains(&code) || stripped(code) {
                continue;
            }
            // RFC 4271 4.3: only an optional transitive attribute may be partial.
            let flags = match expected_flags(code) {
                None => flags | PARTIAL,
                Some(known) if known & OPTIONAL == 0 => known,
                Some(_) => flags,
            };
            let crosses = |community: &[u8]| community[0] & NON_TRANSITIVE == 0;
            let mut seen = HashSet::new();
            let kept = match code {
                EXTENDED_COMMUNITIES if external => those(value, 8, crosses),
                IPV6_EXTENDED_COMMUNITIES if external => those(value, 20, crosses),
                // RFC 8092 3: duplicates must not be sent.
                LARGE_COMMUNITIES => those(value, 12, |community| seen.insert(community)),
                _ => Cow::Borrowed(value),
            };
            // An empty list of communities would be malformed.
            if !kept.is_empty() || value.is_empty() {
                Raw { flags, code, value: &kept }.write(&mut others);
            }
        }
        Attributes { others: others.into(), as_path: self.as_path.clone(), ..*self }
    }
}

fn those<'a>(list: &'a [u8], size: usize, mut keep: impl FnMut(&'a [u8]) -> bool) -> Cow<'a, [u8]> {
    list.chunks(size).filter(|item| keep(item)).flatten().copied().collect()
}
