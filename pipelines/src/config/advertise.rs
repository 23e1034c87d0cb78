//! `advertise`: what an interface says in router advertisements (RFC 4861 6.2.1, RFC 8106).

use std::fmt;
use std::net::Ipv6Addr;
use std::time::Duration;

use catenet_dataplane::input::units::Span;
use catenet_dataplane::wire::ipv6::MIN_MTU;
use catenet_dataplane::wire::ndp::{RouterAdvertisement, RouterOption};
use catenet_dataplane::{Prefix6, is_martian6, is_routable6};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::ip::{lasts, within};
use super::route::{Shorthand, TextOrTable};
use super::{Config, Interface, Problem, one_or_many};

/// The length from which hosts make their addresses (RFC 4291 2.5.1).
const AUTONOMOUS_LENGTH: u8 = 64;
const MAX_PREFIXES: usize = 64;
const MAX_SERVERS: usize = 8;
/// With their lengths and ends, so that the list fits any advertisement.
const MAX_DOMAIN_BYTES: usize = 1024;
const SECOND: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Advertise {
    #[serde(deserialize_with = "given_prefixes")]
    prefixes: Option<Vec<Prefix>>,
    valid_lifetime: Span,
    preferred_lifetime: Option<Span>,
    #[serde(deserialize_with = "one_or_many")]
    dns: Vec<Ipv6Addr>,
    #[serde(deserialize_with = "one_or_many")]
    dns_search: Vec<String>,
    dns_lifetime: Option<Span>,
    managed: bool,
    other: bool,
    mtu: Option<usize>,
    lifetime: Option<Span>,
    preference: Preference,
    interval: Span,
    min_interval: Option<Span>,
    hop_limit: Option<u8>,
    reachable_time: Span,
    retransmit_time: Span,
}

impl Default for Advertise {
    fn default() -> Advertise {
        Advertise {
            prefixes: None,
            valid_lifetime: Span(Duration::from_hours(30 * 24)),
            preferred_lifetime: None,
            dns: Vec::new(),
            dns_search: Vec::new(),
            dns_lifetime: None,
            managed: false,
            other: false,
            mtu: None,
            lifetime: None,
            preference: Preference::Medium,
            interval: Span(Duration::from_mins(10)),
            min_interval: None,
            hop_limit: None,
            reachable_time: Span::default(),
            retransmit_time: Span::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Preference {
    Low = -1,
    Medium = 0,
    High = 1,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
struct Prefix {
    prefix: Prefix6,
    on_link: Option<bool>,
    autonomous: Option<bool>,
    valid_lifetime: Option<Span>,
    preferred_lifetime: Option<Span>,
}

impl From<Prefix6> for Prefix {
    fn from(prefix: Prefix6) -> Prefix {
        Prefix {
            prefix,
            on_link: None,
            autonomous: None,
            valid_lifetime: None,
            preferred_lifetime: None,
        }
    }
}

impl Shorthand for Prefix {
    const EXPECTED: &str = "a prefix, or a table with `prefix`";

    fn from_text(text: &str) -> Result<Prefix, String> {
        text.trim().parse::<Prefix6>().map(Prefix::from).map_err(|cause| cause.to_string())
    }

    fn from_table<'de, D: Deserializer<'de>>(table: D) -> Result<Prefix, D::Error> {
        Prefix::deserialize(table)
    }
}

impl<'de> Deserialize<'de> for Prefix {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Prefix, D::Error> {
        from.deserialize_any(TextOrTable(std::marker::PhantomData))
    }
}

fn given_prefixes<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Vec<Prefix>>, D::Error> {
    one_or_many(from).map(Some)
}

/// Reads `true`, `false` or a table.
pub(super) fn switch_or_table<'de, D: Deserializer<'de>>(
    from: D,
) -> Result<Option<Advertise>, D::Error> {
    struct Either;

    impl<'de> Visitor<'de> for Either {
        type Value = Option<Advertise>;

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("true or false without quotes, or a table")
        }

        fn visit_bool<E: de::Error>(self, is_on: bool) -> Result<Self::Value, E> {
            Ok(is_on.then(Advertise::default))
        }

        fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self::Value, A::Error> {
            Advertise::deserialize(MapAccessDeserializer::new(table)).map(Some)
        }
    }

    from.deserialize_any(Either)
}

/// An interface's advertisement, with every default filled in.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Advertised {
    pub(crate) header: RouterAdvertisement,
    pub(crate) options: Vec<RouterOption>,
    /// The least and the most between two that nobody asked for.
    pub(crate) interval: (Duration, Duration),
}

/// All ones stands for ever.
fn seconds(time: Duration) -> u32 {
    time.as_secs().try_into().unwrap_or(u32::MAX)
}

impl Advertise {
    fn min_interval(&self) -> Duration {
        self.min_interval.map_or((self.interval.0 / 3).max(3 * SECOND), |given| given.0)
    }

    /// The valid one and the preferred one.
    fn lifetimes(&self, of: &Prefix) -> (Duration, Duration) {
        let valid = of.valid_lifetime.unwrap_or(self.valid_lifetime).0;
        let usual = self.preferred_lifetime.map_or(Duration::from_hours(7 * 24), |given| given.0);
        (valid, of.preferred_lifetime.map_or(usual.min(valid), |given| given.0))
    }

    fn prefix_option(&self, of: &Prefix) -> RouterOption {
        let (valid, preferred) = self.lifetimes(of);
        RouterOption::Prefix {
            prefix: of.prefix,
            on_link: of.on_link.unwrap_or(true),
            autonomous: of.autonomous.unwrap_or(of.prefix.length() == AUTONOMOUS_LENGTH),
            valid: seconds(valid),
            preferred: seconds(preferred),
        }
    }

    /// `key` names the table.
    pub(super) fn check(&self, on: &Interface, key: &str) -> Result<(), Problem> {
        let at = |name: &str| format!("{key}.{name}");
        let needs_ipv6 =
            "router advertisements need an IPv6 address on this interface, or `ipv6 = true`";
        Problem::unless(on.has_ipv6(), key, needs_ipv6)?;
        lasts(&at("interval"), self.interval, 4 * SECOND..=1800 * SECOND)?;
        lasts(
            &at("min_interval"),
            Span(self.min_interval()),
            3 * SECOND..=self.interval.0 * 3 / 4,
        )?;
        // RFC 8319 4.
        if let Some(lifetime) = self.lifetime.filter(|it| !it.0.is_zero()) {
            lasts(&at("lifetime"), lifetime, self.interval.0..=SECOND * u16::MAX.into())?;
        }
        if let Some(mtu) = self.mtu.filter(|mtu| *mtu != 0) {
            within(&at("mtu"), mtu, MIN_MTU..=on.mtu.into())?;
        }
        for (name, time) in
            [("reachable_time", self.reachable_time), ("retransmit_time", self.retransmit_time)]
        {
            lasts(&at(name), time, Duration::ZERO..=Duration::from_hours(1))?;
        }
        if let Some(preferred) = self.preferred_lifetime {
            lasts(&at("preferred_lifetime"), preferred, Duration::ZERO..=self.valid_lifetime.0)?;
        }
        let prefixes = self.prefixes.as_deref().unwrap_or_default();
        let too_many = |most| format!("give at most {most}");
        Problem::unless(prefixes.len() <= MAX_PREFIXES, at("prefixes"), too_many(MAX_PREFIXES))?;
        for (index, it) in prefixes.iter().enumerate() {
            let checked = self.check_prefix(it, &prefixes[..index]);
            checked.map_err(|cause| Problem::at(at(&format!("prefixes.{index}")), cause))?;
        }
        Problem::unless(self.dns.len() <= MAX_SERVERS, at("dns"), too_many(MAX_SERVERS))?;
        if let Some(server) = self.dns.iter().find(|it| is_martian6(**it)) {
            return Err(Problem::at(at("dns"), format!("{server} cannot be a server's address")));
        }
        if let Some(name) = self.dns_search.iter().find(|it| !is_domain_name(it)) {
            let cause = format!("{name:?} is not a domain name such as example.com");
            return Err(Problem::at(at("dns_search"), cause));
        }
        let fits = self.dns_search.iter().map(|it| it.len() + 2).sum::<usize>() <= MAX_DOMAIN_BYTES;
        Problem::unless(fits, at("dns_search"), format!("these take over {MAX_DOMAIN_BYTES} bytes"))
    }

    fn check_prefix(&self, it: &Prefix, earlier: &[Prefix]) -> Result<(), String> {
        let (prefix, (valid, preferred)) = (it.prefix, self.lifetimes(it));
        if !is_routable6(prefix.address()) {
            Err(format!("{prefix} cannot be a link's prefix"))
        } else if earlier.iter().any(|other| other.prefix == prefix) {
            Err(format!("{prefix} is given twice"))
        } else if it.autonomous == Some(true) && prefix.length() != AUTONOMOUS_LENGTH {
            Err(format!("hosts make addresses only in a /{AUTONOMOUS_LENGTH}, not in {prefix}"))
        } else if preferred > valid {
            Err(format!("hosts ignore {prefix} if it is preferred for longer than it is valid"))
        } else {
            Ok(())
        }
    }
}

fn is_domain_name(name: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    let is_label = |label: &str| (1..=63).contains(&label.len()) && label.bytes().all(is_plain);
    (1..=253).contains(&name.len()) && name.split_terminator('.').all(is_label)
}

impl Config {
    pub(crate) fn advertised(&self, on: &Interface) -> Option<Advertised> {
        let it = on.advertise.as_ref()?;
        let mut options: Vec<_> = match &it.prefixes {
            Some(given) => given.iter().map(|prefix| it.prefix_option(prefix)).collect(),
            None => own_prefixes(on).map(|prefix| it.prefix_option(&prefix.into())).collect(),
        };
        let usual_lifetime = 3 * it.interval.0;
        let lifetime = seconds(it.dns_lifetime.map_or(usual_lifetime, |given| given.0));
        if !it.dns.is_empty() {
            options.push(RouterOption::DnsServers { servers: it.dns.clone(), lifetime });
        }
        if !it.dns_search.is_empty() {
            options.push(RouterOption::DnsSearchList { domains: it.dns_search.clone(), lifetime });
        }
        let header = RouterAdvertisement {
            hop_limit: it.hop_limit.unwrap_or(self.ip.ttl()),
            managed: it.managed,
            other_configuration: it.other,
            preference: it.preference as i8,
            lifetime: seconds(it.lifetime.map_or(usual_lifetime, |given| given.0)) as u16,
            reachable_time: it.reachable_time.0.as_millis() as u32,
            retransmit_time: it.retransmit_time.0.as_millis() as u32,
            source_mac: on.mac,
            mtu: Some(it.mtu.map_or(on.mtu, |given| given as u16)).filter(|mtu| *mtu != 0),
        };
        Some(Advertised { header, options, interval: (it.min_interval(), it.interval.0) })
    }
}

fn own_prefixes(on: &Interface) -> impl Iterator<Item = Prefix6> {
    let subnets = on.addresses6.iter().map(|own| own.subnet);
    let usable =
        subnets.filter(|it| it.length() == AUTONOMOUS_LENGTH && is_routable6(it.address()));
    std::collections::BTreeSet::from_iter(usable).into_iter()
}
