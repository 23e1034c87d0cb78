//! Import and export filters: everything, nothing, or an ordered prefix list.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use catenet_dataplane::{IpFamily, IpPrefix};
use rustc_hash::FxHashMap;
use serde::de::{self, Deserialize, Deserializer};

/// Written as `"all"`, `"none"` or a list of `[permit|deny] PREFIX [ge N] [le N]`. The first entry
/// that matches decides, and a prefix that matches none is denied. The default denies everything.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Filter(Arc<Index>);

/// Entries by prefix, so that a list made from a routing registry costs no more than a short one.
#[derive(Debug, Default, PartialEq, Eq)]
struct Index {
    entries: FxHashMap<IpPrefix, Vec<(usize, Entry)>>,
    lengths: Vec<u8>,
}

#[derive(Debug, PartialEq, Eq)]
struct Entry {
    permit: bool,
    prefix: IpPrefix,
    lengths: RangeInclusive<u8>,
}

impl Filter {
    pub fn all() -> Filter {
        let whole = |family: IpFamily| Entry {
            permit: true,
            prefix: family.default_prefix(),
            lengths: 0..=family.bits(),
        };
        Filter::of(IpFamily::ALL.map(whole))
    }

    fn of(entries: impl IntoIterator<Item = Entry>) -> Filter {
        let mut index = Index::default();
        for (position, entry) in entries.into_iter().enumerate() {
            if !index.lengths.contains(&entry.prefix.length()) {
                index.lengths.push(entry.prefix.length());
            }
            index.entries.entry(entry.prefix).or_default().push((position, entry));
        }
        Filter(Arc::new(index))
    }

    pub(super) fn permits(&self, prefix: IpPrefix) -> bool {
        let covering = self.0.lengths.iter().filter(|length| **length <= prefix.length());
        covering
            .filter_map(|length| self.0.entries.get(&IpPrefix::covering(prefix.address(), *length)))
            .flatten()
            .filter(|(_, entry)| entry.lengths.contains(&prefix.length()))
            .min_by_key(|(position, _)| position)
            .is_some_and(|(_, entry)| entry.permit)
    }
}

impl Entry {
    fn parse(text: &str) -> Result<Entry, String> {
        let text = text.to_ascii_lowercase();
        let words: Vec<_> = text.split_whitespace().collect();
        let (permit, prefix, bounds) = match &words[..] {
            ["permit", prefix, bounds @ ..] => (true, prefix, bounds),
            ["deny", prefix, bounds @ ..] => (false, prefix, bounds),
            [prefix, bounds @ ..] => (true, prefix, bounds),
            [] => return Err("an entry of a prefix list is empty".to_owned()),
        };
        let prefix = prefix.parse::<IpPrefix>().map_err(|error| error.to_string())?;
        let (shortest, longest) = (prefix.length(), prefix.family().bits());
        let bound = |word: &str| {
            let length = word.parse().ok().filter(|length| (shortest..=longest).contains(length));
            length.ok_or_else(|| format!("{word:?} is not a length from {shortest} to {longest}"))
        };
        let lengths = match bounds {
            [] => shortest..=shortest,
            ["ge", low] => bound(low)?..=longest,
            ["le", high] => shortest..=bound(high)?,
            ["ge", low, "le", high] | ["le", high, "ge", low] => bound(low)?..=bound(high)?,
            _ => return Err(format!("{text:?} is not `[permit|deny] PREFIX [ge N] [le N]`")),
        };
        if lengths.is_empty() {
            return Err(format!("{text:?} matches nothing, because `ge` is above `le`"));
        }
        Ok(Entry { permit, prefix, lengths })
    }
}

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Entry, D::Error> {
        Entry::parse(&String::deserialize(from)?).map_err(de::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Filter {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Filter, D::Error> {
        from.deserialize_any(FilterVisitor)
    }
}

struct FilterVisitor;

impl<'de> de::Visitor<'de> for FilterVisitor {
    type Value = Filter;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(r#""all", "none" or a prefix list such as ["203.0.113.0/24 le 28"]"#)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Filter, E> {
        match text.trim().to_ascii_lowercase().as_str() {
            "all" => Ok(Filter::all()),
            "none" => Ok(Filter::default()),
            _ => Err(E::invalid_value(de::Unexpected::Str(text), &self)),
        }
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Filter, A::Error> {
        Vec::<Entry>::deserialize(de::value::SeqAccessDeserializer::new(list)).map(Filter::of)
    }
}

#[cfg(test)]
impl Filter {
    pub(super) fn list(entries: &[&str]) -> Filter {
        Filter::of(entries.iter().map(|text| Entry::parse(text).unwrap()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_match_decides_and_no_match_denies() {
        let filter = Filter::list(&[
            "198.18.7.0/24",
            "Deny 198.18.0.0/16 le 32",
            "permit\t198.18.0.0/15 ge 16 le 24",
            "203.0.113.0/24 ge 28",
        ]);
        let permits = |prefix: &str| filter.permits(prefix.parse().unwrap());
        for prefix in ["198.18.7.0/24", "198.19.0.0/16", "198.19.3.0/24", "203.0.113.9/32"] {
            assert!(permits(prefix), "{prefix}");
        }
        for prefix in ["198.18.7.0/25", "198.18.0.0/15", "198.19.3.0/25", "203.0.113.0/27"] {
            assert!(!permits(prefix), "{prefix}");
        }
        assert!(!permits("default") && Filter::all().permits(crate::bgp::FIRST_PREFIX));
    }

    #[test]
    fn an_entry_matches_only_its_own_family() {
        let filter = Filter::list(&["deny 2001:DB8::/32 ge 49", "2000::/3 le 64", "default le 8"]);
        let permits = |prefix: &str| filter.permits(prefix.parse().unwrap());
        assert!(["2001:db8:1::/48", "3fff::/64", "32.0.0.0/8"].into_iter().all(permits));
        assert!(!["2001:db8::/49", "3fff::/65", "::/0", "32.1.0.0/16"].into_iter().any(permits));
        assert!(Filter::all().permits("2001:db8::1".parse().unwrap()));
        assert!(Entry::parse("::/0 le 129").unwrap_err().contains("from 0 to 128"));
    }

    #[test]
    fn a_bad_entry_names_its_cause() {
        let error = |text| Entry::parse(text).unwrap_err();
        assert!(error("192.0.2.1/24").contains("host bits"));
        assert!(error("192.0.2.0/24 le 23").contains("from 24 to 32"));
        assert!(error("192.0.2.0/24 ge 30 le 28").contains("matches nothing"));
        assert!(error("192.0.2.0/24 orlonger").contains("[ge N]"));
    }
}
