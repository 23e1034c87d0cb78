//! A line without a header to explain it: `[TYPE] PREFIX [NETMASK] [NEXTHOP] [ORIGIN]`, and the
//! keywords of `ip route`.

use std::iter::Peekable;
use std::net::Ipv4Addr;

use catenet_dataplane::input::quoted;

use super::Kind;
use super::builder::Skip;
use super::fields::{Entry, is_one_of, no_length, number};
use super::spelling::{family_of, is_ipv6, looks_like_address};

/// Attributes that do not change where a packet goes.
#[rustfmt::skip]
const IGNORED_WITH_VALUE: &[&str] = &[
    "proto", "protocol", "scope", "src", "origin", "nhid", "mtu", "advmss", "window", "rtt",
    "rttvar", "rto_min", "ssthresh", "cwnd", "initcwnd", "initrwnd", "reordering", "hoplimit",
    "features", "quickack", "congctl", "fastopen_no_cookie", "realm", "realms", "expires", "error",
];
#[rustfmt::skip]
const IGNORED_FLAGS: &[&str] = &[
    "onlink", "linkdown", "dead", "pervasive", "notify", "offload", "trap", "rt_offload", "rt_trap",
    "rt_offload_failed", "unresolved",
];

/// The words before any comment. The separators of CSV count as spaces.
pub(super) fn split(line: &str) -> impl Iterator<Item = &str> {
    let is_separator = |c: char| {
        c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"' | '\'' | '\\' | '\u{feff}')
    };
    let line = line.split_once('#').map_or(line, |(before, _)| before);
    line.split(is_separator).filter(|word| !word.is_empty()).take_while(|w| !w.starts_with("//"))
}

pub(super) fn parse_route(line: &str, entry: &mut Entry) -> Result<(), String> {
    let mut words = split(line).peekable();
    words.next_if(|word| entry.set_kind(word));
    let destination = words.next().ok_or("the route has no prefix")?;
    let is_bare =
        !destination.contains('/') && looks_like_address(destination) && !entry.skips(destination);
    let length = if is_bare { separate_length(destination, &mut words)? } else { None };
    entry.set_prefix(destination, length)?;
    if is_bare && length.is_none() && (destination.ends_with(".0") || destination.ends_with("::")) {
        let rest = line.split_once(destination).map_or("", |(_, rest)| rest);
        let has_gap = [",,", ";;", "||"].iter().any(|gap| rest.starts_with(gap));
        if has_gap && words.peek().is_some() {
            return Err(no_length(destination));
        }
    }
    parse_attributes(words, entry)
}

/// The netmask or length that may follow a bare address.
fn separate_length<'a>(
    address: &str,
    words: &mut Peekable<impl Iterator<Item = &'a str>>,
) -> Result<Option<&'a str>, String> {
    if let Some(keyword) =
        words.next_if(|word| is_one_of(word, &["netmask", "mask", "prefixlen", "/"]))
    {
        return argument(keyword, words).map(Some);
    }
    let most = family_of(address).bits();
    if let Some(length) = words.next_if(|word| word.parse::<u8>().is_ok_and(|bits| bits <= most)) {
        // With a third field this is the layout of CAIDA's prefix-to-AS files.
        return words.peek().map(|_| Some(length)).ok_or_else(|| {
            format!(
                "{length} may be a prefix length or an origin AS; write {}, or add a header",
                quoted(&format!("{address}/{length}"))
            )
        });
    }
    Ok(words.next_if(|word| word.starts_with('/') || is_netmask(word)))
}

fn is_netmask(word: &str) -> bool {
    let bits = word.parse().map(Ipv4Addr::to_bits);
    word.starts_with("255.") || bits.is_ok_and(|bits| bits.leading_ones() == bits.count_ones())
}

/// Reads what follows the prefix, or a `nexthop` line.
pub(super) fn parse_attributes<'a>(
    mut words: impl Iterator<Item = &'a str>,
    entry: &mut Entry,
) -> Result<(), String> {
    while let Some(word) = words.next().filter(|_| entry.skip.is_none()) {
        let is = |names: &[&str]| is_one_of(word, names);
        if looks_like_address(word) {
            entry.add_via(word)?;
        } else if is(&["via", "gw"]) {
            match argument(word, &mut words)? {
                family if is_one_of(family, &["inet", "inet6"]) => {
                    entry.add_gateway(argument(word, &mut words)?)?
                }
                via => entry.add_via(via)?,
            }
        } else if is(&["dev"]) {
            entry.add_device(argument(word, &mut words)?)?;
        } else if is(&["nexthop"]) {
            entry.start_hop()?;
        } else if is(&["nh_info"]) {
            read_next_hop_object(&mut words, entry)?;
        } else if !is_origin(word) {
            parse_rarer_attribute(word, &mut words, entry)?;
        }
    }
    Ok(())
}

/// `ip -d route` describes a route's next-hop object, up to the next `nexthop`. That repeats the
/// route's own words, unless `nexthop_compat_mode` is off.
fn read_next_hop_object<'a>(
    words: &mut impl Iterator<Item = &'a str>,
    entry: &mut Entry,
) -> Result<(), String> {
    let is_news = entry.target.hops.is_empty() && entry.target.kind == Kind::Forward;
    while let Some(word) = words.next().filter(|_| entry.skip.is_none()) {
        match word {
            "nexthop" => return entry.start_hop().map(drop),
            // An object has its own family. An IPv6 route has said `pref` by now.
            "via" if is_news => entry.add_gateway(argument(word, words)?)?,
            "dev" if is_news => entry.add_device(argument(word, words)?)?,
            "encap" => return Err("catenet has no routes with `encap`; remove this one".into()),
            _ => {}
        }
    }
    Ok(())
}

fn parse_rarer_attribute<'a>(
    word: &str,
    words: &mut impl Iterator<Item = &'a str>,
    entry: &mut Entry,
) -> Result<(), String> {
    let is = |names: &[&str]| is_one_of(word, names);
    if is(IGNORED_WITH_VALUE) {
        if is_one_of(argument(word, words)?, &["lock"]) {
            argument(word, words)?;
        }
    } else if is(&["metric"]) {
        entry.target.metric = number("metric", argument(word, words)?)?;
    } else if is(&["weight"]) {
        entry.set_weight(argument(word, words)?)?;
    } else if is(&["table"]) {
        let is_main = is_one_of(argument(word, words)?, &["main", "254"]);
        entry.skip = (!is_main).then_some(Skip::NotMainUnicast);
    } else if is(&["pref"]) && (entry.prefix.length() == 0 || entry.prefix.v6().is_some()) {
        // Only IPv6 routes have a router preference.
        words.next();
        entry.settle_as_ipv6();
    } else if is(&["tos", "dsfield", "from", "encap"]) {
        if is(&["from"]) && words.next().is_some_and(is_ipv6) {
            entry.settle_as_ipv6();
        }
        if entry.skip.is_none() {
            return Err(format!("catenet has no routes with `{word}`; remove this one"));
        }
    } else if word.contains(':') {
        entry.add_via(word)?;
    } else if !is(IGNORED_FLAGS) && !entry.set_kind(word) {
        return Err(format!(
            "{} is not a next hop, an origin AS or a keyword of `ip route`; a header row lets a \
             file have other columns",
            quoted(word)
        ));
    }
    Ok(())
}

fn argument<'a>(key: &str, words: &mut impl Iterator<Item = &'a str>) -> Result<&'a str, String> {
    words.next().ok_or_else(|| format!("`{key}` has no value after it"))
}

/// `64500`, `AS64500`, `AS1.10`, or a part of a set such as `{64500,64501}` or `64500_64501`.
fn is_origin(word: &str) -> bool {
    let word = word.trim_matches(['{', '}']);
    match word.split_at_checked(2) {
        Some((head, "")) if is_one_of(head, &["as"]) => true,
        Some((head, tail)) if is_one_of(head, &["as"]) => tail.splitn(2, '.').all(is_as_number),
        _ => word.split('_').all(is_as_number),
    }
}

fn is_as_number(text: &str) -> bool {
    text.parse::<u32>().is_ok()
}
