//! Telling addresses from other words, and reading the usual prefix quickly.

use std::borrow::Cow;
use std::net::Ipv6Addr;

use catenet_dataplane::{IpFamily, IpPrefix, Prefix, Prefix6};

use super::Ipv6;
use crate::config::next_hop::is_never_forwarded;

pub(super) fn family_of(address: &str) -> IpFamily {
    if address.contains(':') { IpFamily::V6 } else { IpFamily::V4 }
}

/// An address or prefix without what tools add to an IPv6 one, and its zone: `fe80::1%eth0`,
/// `fe80::%eth0/64`, `[::]/0`.
pub(super) fn split_zone(text: &str) -> (Cow<'_, str>, Option<&str>) {
    if !text.contains(':') || !text.contains(['%', '[']) {
        return (text.into(), None);
    }
    let (address, length) = text.split_at(text.find('/').unwrap_or(text.len()));
    let address = address.strip_prefix('[').and_then(|it| it.strip_suffix(']')).unwrap_or(address);
    let (address, zone) = address.split_once('%').unwrap_or((address, ""));
    ([address, length].concat().into(), Some(zone).filter(|zone| !zone.is_empty()))
}

/// Whether this is an IPv6 address, with or without a length.
pub(super) fn is_ipv6(text: &str) -> bool {
    let (text, _) = split_zone(text);
    let (address, length) = text.split_once('/').unwrap_or((&text, "0"));
    address.parse::<Ipv6Addr>().is_ok() && length.parse::<u8>().is_ok_and(|length| length <= 128)
}

/// Whether this is meant as an address or prefix, be it right or wrong.
pub(super) fn looks_like_address(word: &str) -> bool {
    looks_like_ipv4(word) || looks_like_ipv6(word)
}

pub(super) fn looks_like_ipv4(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_digit())
        && word.bytes().filter(|byte| matches!(byte, b'.' | b'/')).count() >= 3
}

/// Neither a time of day nor a MAC address does.
fn looks_like_ipv6(word: &str) -> bool {
    word.split_once(':').is_some_and(|(group, _)| {
        let is_group = group.len() <= 4 && group.bytes().all(|byte| byte.is_ascii_hexdigit());
        is_group
            && !word.starts_with(":::")
            && (word.contains("::") || word.matches(':').count() >= 6)
    })
}

/// Reads the `ADDRESS/LENGTH` that nearly every line starts with, and gives the rest. Whatever
/// is not plainly valid is left to the full parser, which can say what is wrong.
#[inline]
pub(super) fn leading_prefix(line: &str, ipv6: Ipv6) -> Option<(IpPrefix, &str)> {
    match leading_prefix4(line) {
        Some((prefix, rest)) => Some((prefix.into(), rest)),
        None if ipv6 == Ipv6::Read => leading_prefix6(line),
        None => None,
    }
}

fn leading_prefix6(line: &str) -> Option<(IpPrefix, &str)> {
    let (address, rest) = leading_address6(line.as_bytes())?;
    let (length, rest) = leading_byte(rest)?;
    let prefix = Prefix6::new(address, length).ok()?.into();
    (ends_word(rest) && !is_never_forwarded(prefix))
        .then(|| (prefix, &line[line.len() - rest.len()..]))
}

/// Groups of hexadecimal digits with at most one `::`, and what follows the `/` after them. It is
/// faster than the general parser, which first tries each group as an IPv4 address.
fn leading_address6(bytes: &[u8]) -> Option<(Ipv6Addr, &[u8])> {
    let (mut groups, mut count, mut gap, mut rest) = ([0; 8], 0, None, bytes);
    loop {
        rest = match rest {
            [b'/', after @ ..] if (count == 8) != gap.is_some() => {
                groups[gap.unwrap_or(count)..].rotate_right(8 - count);
                return Some((groups.into(), after));
            }
            [b':', b':', after @ ..] if gap.is_none() => {
                gap = Some(count);
                after
            }
            [b':', after @ ..] if count > 0 && gap != Some(count) => {
                leading_group(after, groups.get_mut(count)?).inspect(|_| count += 1)?
            }
            _ if count == 0 || gap == Some(count) => {
                leading_group(rest, groups.get_mut(count)?).inspect(|_| count += 1)?
            }
            _ => return None,
        };
    }
}

#[inline]
fn leading_group<'a>(bytes: &'a [u8], group: &mut u16) -> Option<&'a [u8]> {
    let mut digits = 0;
    for digit in bytes.iter().take(4).map_while(|byte| char::from(*byte).to_digit(16)) {
        (*group, digits) = (*group << 4 | digit as u16, digits + 1);
    }
    (digits > 0).then(|| &bytes[digits..])
}

#[inline]
fn leading_prefix4(line: &str) -> Option<(Prefix, &str)> {
    let (mut bytes, mut octets) = (line.as_bytes(), [0; 4]);
    for (octet, separator) in octets.iter_mut().zip(*b".../") {
        let (value, rest) = leading_byte(bytes)?;
        (*octet, bytes) = (value, rest.strip_prefix(&[separator])?);
    }
    let (length, rest) = leading_byte(bytes)?;
    let prefix = Prefix::new(octets.into(), length).ok().filter(|_| ends_word(rest))?;
    Some((prefix, &line[line.len() - rest.len()..]))
}

#[inline]
fn leading_byte(bytes: &[u8]) -> Option<(u8, &[u8])> {
    match bytes {
        [a @ b'1'..=b'2', b @ b'0'..=b'9', c @ b'0'..=b'9', rest @ ..] => {
            Some((((a - b'0') * 100).checked_add((b - b'0') * 10 + (c - b'0'))?, rest))
        }
        [a @ b'1'..=b'9', b @ b'0'..=b'9', rest @ ..] => Some(((a - b'0') * 10 + (b - b'0'), rest)),
        [a @ b'0'..=b'9', rest @ ..] => Some((a - b'0', rest)),
        _ => None,
    }
}

#[inline]
fn ends_word(rest: &[u8]) -> bool {
    matches!(rest, [] | [b' ' | b'\t' | b',' | b';', ..])
}
