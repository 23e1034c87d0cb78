//! `[[bgp.neighbor]]`.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use catenet_control::bgp::{self, Families, Filter, NeighborName, PerFamily, Policy, Transport};
use catenet_dataplane::input::units::Span;
use catenet_dataplane::{IpFamily, IpPrefix, is_link_local, is_martian_ip};
use serde::{Deserialize, Deserializer, de};

use super::{PORT, check_asn, given};
use crate::config::addresses::check_host;
use crate::config::{Config, Interface, Problem, one_or_many};

const MAX_PREPEND: u8 = 32;
/// Linux's limit on a TCP MD5 key.
const MAX_PASSWORD: usize = 80;
const HOLD_TIME: Duration = Duration::from_secs(90);
const CONNECT_RETRY: Duration = Duration::from_secs(30);
const MAX_PREFIXES: u32 = 2_000_000;
/// The attributes that the speaker itself reads or writes for each peer.
const NOT_STRIPPABLE: [u8; 11] = [1, 2, 3, 4, 5, 9, 10, 14, 15, 17, 18];

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Neighbor {
    #[serde(deserialize_with = "without_zone")]
    pub(super) address: IpAddr,
    interface: Option<String>,
    asn: u32,
    #[serde(default, deserialize_with = "given")]
    families: Option<Vec<IpFamily>>,
    extended_next_hop: Option<bool>,
    import: Option<Filter>,
    export: Option<Filter>,
    max_prefixes: Option<u32>,
    max_prefixes_ipv6: Option<u32>,
    local_pref: Option<u32>,
    #[serde(default)]
    prepend: u8,
    #[serde(default, deserialize_with = "one_or_many")]
    next_hop: Vec<IpAddr>,
    #[serde(default)]
    next_hop_self: bool,
    #[serde(default)]
    strip_attributes: BTreeSet<u8>,
    #[serde(default)]
    keep_attributes: BTreeSet<u8>,
    password: Option<String>,
    port: Option<u16>,
    local_address: Option<IpAddr>,
    ttl: Option<u8>,
    ttl_security: Option<u8>,
    #[serde(default)]
    pub(super) passive: bool,
    hold_time: Option<Span>,
    connect_retry: Option<Span>,
}

/// `show bgp` writes a link-local neighbour with its zone, and so people will.
fn without_zone<'de, D: Deserializer<'de>>(from: D) -> Result<IpAddr, D::Error> {
    match NeighborName::deserialize(from)? {
        NeighborName { address, zone: None } => Ok(address),
        NeighborName { address, zone: Some(zone) } => {
            Err(de::Error::custom(format!("write \"{address}\", and add interface = {zone:?}")))
        }
    }
}

impl Neighbor {
    pub(super) fn check_beside(
        &self,
        other: &Neighbor,
        key: impl Fn(&str) -> String,
    ) -> Result<(), Problem> {
        if self.address != other.address {
            return Ok(());
        }
        let message = "this neighbour is given twice";
        Problem::unless(self.interface != other.interface, key("address"), message)?;
        let message =
            "Linux has one password for an address, so give it to each neighbour that has this one";
        Problem::unless(self.password == other.password, key("password"), message)
    }

    pub(super) fn check_addresses(
        &self,
        config: &Config,
        key: impl Fn(&str) -> String,
    ) -> Result<(), Problem> {
        for (name, address) in
            [("address", Some(self.address)), ("local_address", self.local_address)]
        {
            let checked = address.filter(|it| !it.is_loopback()).map_or(Ok(()), check_host);
            checked.map_err(|message| Problem::at(key(name), message))?;
        }
        let kind = |address: IpAddr| (address.is_ipv4(), is_link_local(address));
        let matches = self.local_address.is_none_or(|local| kind(local) == kind(self.address));
        let message = "this must be of the neighbour's family, and link-local only if that is";
        Problem::unless(matches, key("local_address"), message)?;
        let is_own = match (&self.interface, is_link_local(self.address)) {
            (None, false) => config.is_own(self.address),
            (None, true) => {
                let message = "a link-local neighbour needs `interface`, the name of its link";
                return Err(Problem::at(key("address"), message));
            }
            (Some(_), false) => {
                return Err(Problem::at(
                    key("interface"),
                    "this is only for a link-local `address`",
                ));
            }
            (Some(name), true) => {
                let link = self.link(config).filter(|link| link.link_local().is_some());
                let message = format!("there is no port, bond or VLAN {name:?} with IPv6");
                link.ok_or_else(|| Problem::at(key("interface"), message))?
                    .has_address(self.address)
            }
        };
        Problem::unless(!is_own, key("address"), "this is the router's own address")
    }

    pub(super) fn check_transport(&self, key: impl Fn(&str) -> String) -> Result<(), Problem> {
        check_asn(self.asn, &key("asn"))?;
        Problem::unless(self.port != Some(0), key("port"), "the port cannot be 0")?;
        Problem::unless(self.ttl != Some(0), key("ttl"), "the TTL must be from 1 to 255")?;
        let message = "give the most hops to the neighbour, from 1 to 254";
        Problem::unless(!matches!(self.ttl_security, Some(0 | 255)), key("ttl_security"), message)?;
        let agrees = self.ttl_security.is_none() || matches!(self.ttl, None | Some(255));
        Problem::unless(agrees, key("ttl"), "`ttl_security` sends with TTL 255; leave `ttl` out")?;
        let fits = self.password.as_ref().is_none_or(|p| (1..=MAX_PASSWORD).contains(&p.len()));
        Problem::unless(fits, key("password"), format!("use from 1 to {MAX_PASSWORD} bytes"))?;
        let allowed = self.hold_time.is_none_or(|Span(time)| {
            time.subsec_nanos() == 0 && matches!(time.as_secs(), 0 | 3..=65535)
        });
        Problem::unless(allowed, key("hold_time"), "use 0, or from 3 to 65535 whole seconds")?;
        let allowed =
            self.connect_retry.is_none_or(|Span(wait)| matches!(wait.as_secs(), 1..=65535));
        Problem::unless(allowed, key("connect_retry"), "use from 1 to 65535 seconds")
    }

    pub(super) fn check_policy(
        &self,
        own_asn: u32,
        key: impl Fn(&str) -> String,
    ) -> Result<(), Problem> {
        let internal = self.asn == own_asn;
        for (name, filter) in [("import", &self.import), ("export", &self.export)] {
            let message = format!(
                "an external neighbour needs `{name}`: \"all\", \"none\" or a prefix list (RFC 8212)"
            );
            Problem::unless(internal || filter.is_some(), key(name), message)?;
        }
        let message = "the limit must be at least 1; to take no routes, use import = \"none\"";
        Problem::unless(self.max_prefixes != Some(0), key("max_prefixes"), message)?;
        Problem::unless(self.max_prefixes_ipv6 != Some(0), key("max_prefixes_ipv6"), message)?;
        let message =
            format!("prepend at most {MAX_PREPEND} times, and only to an external neighbour");
        let most = if internal { 0 } else { MAX_PREPEND };
        Problem::unless(self.prepend <= most, key("prepend"), message)?;
        if let Some(code) = self.strip_attributes.iter().find(|it| NOT_STRIPPABLE.contains(it)) {
            let message = format!("BGP itself decides who is sent attribute {code}");
            return Err(Problem::at(key("strip_attributes"), message));
        }
        if let Some(code) = self.keep_attributes.intersection(&self.strip_attributes).next() {
            let message = format!("attribute {code} is in `strip_attributes` too");
            return Err(Problem::at(key("keep_attributes"), message));
        }
        let usable = |hop: &IpAddr| !is_martian_ip(*hop) && *hop != self.address;
        let message = "the neighbour cannot forward to this address";
        Problem::unless(self.next_hop.iter().all(usable), key("next_hop"), message)?;
        let message = "give a global address; our link-local one is added where it belongs";
        Problem::unless(
            !self.next_hop.iter().copied().any(is_link_local),
            key("next_hop"),
            message,
        )?;
        let of = |family| self.next_hop.iter().filter(|hop| IpFamily::of(**hop) == family).count();
        let is_single = IpFamily::ALL.into_iter().all(|family| of(family) < 2);
        Problem::unless(is_single, key("next_hop"), "give at most one address of each family")
    }

    pub(super) fn check_families(
        &self,
        config: &Config,
        key: impl Fn(&str) -> String,
    ) -> Result<(), Problem> {
        let families = self.families();
        let message = "give at least one of \"ipv4\" and \"ipv6\"";
        Problem::unless(families != Families::default(), key("families"), message)?;
        let message = "this is for IPv4 routes; add \"ipv4\" to `families`";
        let is_idle = self.extended_next_hop == Some(true) && !families.ipv4;
        Problem::unless(!is_idle, key("extended_next_hop"), message)?;
        let message = "this is for IPv6 routes; add \"ipv6\" to `families`";
        let is_idle = self.max_prefixes_ipv6.is_some() && !families.ipv6;
        Problem::unless(!is_idle, key("max_prefixes_ipv6"), message)?;
        if self.export == Some(Filter::default()) {
            return Ok(());
        }
        let on_link = self
            .link(config)
            .into_iter()
            .flat_map(Interface::ip_addresses)
            .map(|own| own.address());
        let own = on_link.chain(self.next_hop.iter().copied()).chain([self.address]);
        let mut have = Families::default();
        own.for_each(|address| have[IpFamily::of(address)] = true);
        have.ipv4 |= have.ipv6 && self.has_extended_next_hop();
        families.iter().try_for_each(|family| {
            let message = format!("our {family} routes need an {family} address in `next_hop`");
            Problem::unless(have[family], key("families"), message)
        })
    }

    /// By default, that of its address.
    fn families(&self) -> Families {
        let is_default = |family| family == IpFamily::of(self.address);
        Families::from_fn(|it| {
            self.families.as_ref().map_or(is_default(it), |all| all.contains(&it))
        })
    }

    fn has_extended_next_hop(&self) -> bool {
        self.families().ipv4 && self.extended_next_hop.unwrap_or(self.address.is_ipv6())
    }

    fn link<'a>(&self, config: &'a Config) -> Option<&'a Interface> {
        match &self.interface {
            Some(name) => config.interface_named(name),
            None => config.attached(self.address),
        }
    }

    /// Those of the link to a one-hop external neighbour (RFC 4271 6.3). A TTL of 255 says nothing
    /// of distance, since that is what the other end's TTL security asks for.
    fn link_subnets(&self, own_asn: u32, config: &Config) -> Vec<IpPrefix> {
        let one_hop = matches!(self.ttl_security.or(self.ttl), None | Some(1 | 255));
        let link = self.link(config).filter(|_| one_hop && self.asn != own_asn);
        link.into_iter().flat_map(Interface::ip_addresses).map(|own| own.subnet()).collect()
    }

    pub(super) fn settings(&self, own_asn: u32, config: &Config) -> bgp::Neighbor {
        let far = self.asn == own_asn || self.ttl_security.is_some();
        let (families, extended_next_hop) = (self.families(), self.has_extended_next_hop());
        let uses_ipv6 = families.ipv6 || extended_next_hop || self.address.is_ipv6();
        let link = self.link(config).filter(|_| uses_ipv6);
        let transport = Transport {
            asn: self.asn,
            port: self.port.unwrap_or(PORT),
            local_address: self.local_address,
            password: self.password.clone(),
            ttl: self.ttl.unwrap_or(if far { 255 } else { 1 }),
            min_ttl: self.ttl_security.map_or(0, |hops| 255 - hops + 1),
            hold_time: self.hold_time.map_or(HOLD_TIME, |span| span.0).as_secs() as u16,
            families,
            extended_next_hop,
            link: link.map(|link| link.id),
        };
        let most = self.max_prefixes.unwrap_or(MAX_PREFIXES);
        let policy = Policy {
            import: self.import.clone().unwrap_or_else(Filter::all),
            export: self.export.clone().unwrap_or_else(Filter::all),
            max_prefixes: PerFamily { ipv4: most, ipv6: self.max_prefixes_ipv6.unwrap_or(most) },
            local_pref: self.local_pref,
            prepend: self.prepend,
            next_hops: self.next_hop.clone(),
            link_addresses: link
                .into_iter()
                .flat_map(Interface::ip_addresses)
                .map(|own| own.address())
                .collect(),
            next_hop_self: self.next_hop_self,
            strip_attributes: self.strip_attributes.clone(),
            keep_attributes: self.keep_attributes.clone(),
            link_subnets: self.link_subnets(own_asn, config),
        };
        let connect_retry = self.connect_retry.map_or(CONNECT_RETRY, |span| span.0);
        bgp::Neighbor {
            name: NeighborName { address: self.address, zone: self.interface.clone() },
            passive: self.passive,
            connect_retry,
            transport,
            policy,
        }
    }
}
