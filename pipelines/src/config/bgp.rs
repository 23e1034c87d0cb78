//! `[bgp]` and `[[bgp.neighbor]]`.

use std::collections::{BTreeSet, HashSet};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use catenet_control::bgp::{self, Filter, Policy, Settings, Transport};
use catenet_dataplane::fib::MAX_PATHS;
use catenet_dataplane::input::units::Span;
use catenet_dataplane::{Prefix, is_martian};
use serde::Deserialize;

use super::{Config, Problem, one_or_many};

const PORT: u16 = 179;
const AS_TRANS: u32 = 23456;
const MAX_NEIGHBORS: usize = 512;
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
pub struct Bgp {
    asn: u32,
    router_id: Option<Ipv4Addr>,
    #[serde(default = "any_address", deserialize_with = "one_or_many")]
    pub listen: Vec<SocketAddrV4>,
    #[serde(default, deserialize_with = "one_or_many")]
    networks: Vec<Prefix>,
    max_paths: Option<usize>,
    #[serde(default, rename = "neighbor")]
    neighbors: Vec<Neighbor>,
}

fn any_address() -> Vec<SocketAddrV4> {
    vec![SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, PORT)]
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Neighbor {
    address: Ipv4Addr,
    asn: u32,
    import: Option<Filter>,
    export: Option<Filter>,
    max_prefixes: Option<u32>,
    local_pref: Option<u32>,
    #[serde(default)]
    prepend: u8,
    next_hop: Option<Ipv4Addr>,
    #[serde(default)]
    next_hop_self: bool,
    #[serde(default)]
    strip_attributes: BTreeSet<u8>,
    #[serde(default)]
    keep_attributes: BTreeSet<u8>,
    password: Option<String>,
    port: Option<u16>,
    local_address: Option<Ipv4Addr>,
    ttl: Option<u8>,
    ttl_security: Option<u8>,
    #[serde(default)]
    passive: bool,
    hold_time: Option<Span>,
    connect_retry: Option<Span>,
}

impl Bgp {
    pub(super) fn check(&self, config: &Config) -> Result<(), Problem> {
        check_asn(self.asn, "bgp.asn")?;
        let message = "BGP needs a `router_id` other than 0.0.0.0, or a port with an address";
        Problem::unless(!self.router_id(config).is_unspecified(), "bgp.router_id", message)?;
        let in_range = self.max_paths.is_none_or(|paths| (1..=MAX_PATHS).contains(&paths));
        Problem::unless(in_range, "bgp.max_paths", format!("use from 1 to {MAX_PATHS} paths"))?;
        for (index, address) in self.listen.iter().enumerate() {
            let key = format!("bgp.listen.{index}");
            Problem::unless(address.port() != 0, &key, "the port cannot be 0")?;
            Problem::unless(!self.listen[..index].contains(address), &key, "this is given twice")?;
        }
        let message = format!("BGP has at most {MAX_NEIGHBORS} neighbours");
        Problem::unless(self.neighbors.len() <= MAX_NEIGHBORS, "bgp.neighbor", message)?;
        let mut seen = HashSet::new();
        for (index, neighbor) in self.neighbors.iter().enumerate() {
            let key = |name: &str| format!("bgp.neighbor.{index}.{name}");
            let first = seen.insert(neighbor.address);
            Problem::unless(first, key("address"), "this neighbour is given twice")?;
            let reachable = !neighbor.passive || !self.listen.is_empty();
            Problem::unless(
                reachable,
                key("passive"),
                "`listen` is empty, so nobody would connect",
            )?;
            neighbor.check_transport(config, key)?;
            neighbor.check_policy(self.asn, key)?;
        }
        Ok(())
    }

    fn router_id(&self, config: &Config) -> Ipv4Addr {
        self.router_id.or(config.primary_address).unwrap_or(Ipv4Addr::UNSPECIFIED)
    }

    pub(crate) fn settings(&self, config: &Config) -> Settings {
        Settings {
            asn: self.asn,
            router_id: self.router_id(config),
            networks: self.networks.clone(),
            max_paths: self.max_paths.unwrap_or(1),
            neighbors: self
                .neighbors
                .iter()
                .map(|neighbor| neighbor.settings(self.asn, config))
                .collect(),
        }
    }
}

impl Neighbor {
    fn check_transport(
        &self,
        config: &Config,
        key: impl Fn(&str) -> String,
    ) -> Result<(), Problem> {
        for (name, address) in
            [("address", Some(self.address)), ("local_address", self.local_address)]
        {
            let host = address.is_none_or(|address| !is_martian(address) || address.is_loopback());
            Problem::unless(host, key(name), "this cannot be a host's address")?;
        }
        let foreign = !config.is_own(self.address);
        Problem::unless(foreign, key("address"), "this is the router's own address")?;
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

    fn check_policy(&self, own_asn: u32, key: impl Fn(&str) -> String) -> Result<(), Problem> {
        let internal = self.asn == own_asn;
        for (name, filter) in [("import", &self.import), ("export", &self.export)] {
            let message = format!(
                "an external neighbour needs `{name}`: \"all\", \"none\" or a prefix list (RFC 8212)"
            );
            Problem::unless(internal || filter.is_some(), key(name), message)?;
        }
        let message = "the limit must be at least 1; to take no routes, use import = \"none\"";
        Problem::unless(self.max_prefixes != Some(0), key("max_prefixes"), message)?;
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
        let usable = self.next_hop.is_none_or(|hop| !is_martian(hop) && hop != self.address);
        Problem::unless(usable, key("next_hop"), "the neighbour cannot forward to this address")
    }

    /// Those of the link to a one-hop external neighbour (RFC 4271 6.3). A TTL of 255 says nothing
    /// of distance, since that is what the other end's TTL security asks for.
    fn link_subnets(&self, own_asn: u32, config: &Config) -> Vec<Prefix> {
        let one_hop = matches!(self.ttl_security.or(self.ttl), None | Some(1 | 255));
        let link = config.attached(self.address).filter(|_| one_hop && self.asn != own_asn);
        link.iter().flat_map(|link| &link.addresses).map(|own| own.subnet).collect()
    }

    fn settings(&self, own_asn: u32, config: &Config) -> bgp::Neighbor {
        let far = self.asn == own_asn || self.ttl_security.is_some();
        let transport = Transport {
            asn: self.asn,
            port: self.port.unwrap_or(PORT),
            local_address: self.local_address,
            password: self.password.clone(),
            ttl: self.ttl.unwrap_or(if far { 255 } else { 1 }),
            min_ttl: self.ttl_security.map_or(0, |hops| 255 - hops + 1),
            hold_time: self.hold_time.map_or(HOLD_TIME, |span| span.0).as_secs() as u16,
        };
        let policy = Policy {
            import: self.import.clone().unwrap_or_else(Filter::all),
            export: self.export.clone().unwrap_or_else(Filter::all),
            max_prefixes: self.max_prefixes.unwrap_or(MAX_PREFIXES),
            local_pref: self.local_pref,
            prepend: self.prepend,
            next_hop: self.next_hop,
            next_hop_self: self.next_hop_self,
            strip_attributes: self.strip_attributes.clone(),
            keep_attributes: self.keep_attributes.clone(),
            link_subnets: self.link_subnets(own_asn, config),
        };
        let connect_retry = self.connect_retry.map_or(CONNECT_RETRY, |span| span.0);
        bgp::Neighbor {
            address: self.address,
            passive: self.passive,
            connect_retry,
            transport,
            policy,
        }
    }
}

/// RFC 7607 and RFC 6793 9.
fn check_asn(asn: u32, key: &str) -> Result<(), Problem> {
    Problem::unless(asn != 0 && asn != AS_TRANS, key, format!("AS {asn} is reserved"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(neighbor: &str) -> Result<Settings, String> {
        let text = format!(
            "[[port]]\nname = 'lan'\ndriver = 'tap'\ndevice = 't0'\naddress = '192.0.2.1/24'\n\
             [bgp]\nasn = 64500\n[[bgp.neighbor]]\naddress = '192.0.2.2'\n{neighbor}"
        );
        let config = Config::parse(&text, "r.toml".as_ref()).map_err(|error| error.to_string())?;
        Ok(config.bgp.as_ref().unwrap().settings(&config))
    }

    #[test]
    fn only_an_external_neighbor_needs_its_policy_written() {
        let internal = parse("asn = 64500").unwrap();
        assert_eq!(internal.router_id, Ipv4Addr::new(192, 0, 2, 1));
        assert_eq!(internal.neighbors[0].policy.import, Filter::all());
        assert!(parse("asn = 64501\nexport = 'none'").unwrap_err().contains("needs `import`"));
        assert!(parse("asn = 64501\nimport = 'ALL'").unwrap_err().contains("needs `export`"));
        let external = parse("asn = 64501\nimport = ['10.0.0.0/8 le 24']\nexport = []").unwrap();
        assert_eq!(external.neighbors[0].transport.ttl, 1);
    }

    #[test]
    fn only_a_one_hop_external_neighbor_is_held_to_its_link() {
        let held = |lines: &str| !parse(lines).unwrap().neighbors[0].policy.link_subnets.is_empty();
        let lines = ["", "ttl = 255", "ttl_security = 1", "ttl = 2", "ttl_security = 2"];
        let external =
            lines.map(|line| held(&format!("asn = 1\nimport = []\nexport = []\n{line}")));
        assert_eq!((external, held("asn = 64500")), ([true, true, true, false, false], false));
    }

    #[test]
    fn faults_name_their_line_and_cause() {
        for (line, cause) in [
            ("hold_time = 2", "from 3 to 65535"),
            ("password = ''", "1 to 80 bytes"),
            ("ttl_security = 0", "from 1 to 254"),
            ("ttl = 2\nttl_security = 1", "leave `ttl` out"),
            ("strip_attributes = [40, 2]", "attribute 2"),
            ("keep_attributes = [40]\nstrip_attributes = [40]", "in `strip_attributes` too"),
            ("prepend = 1", "only to an external"),
            ("import = 'some'", "or a prefix list"),
            ("import = ['10.0.0.1/8']", "host bits"),
            ("max_prefix = 1", "did you mean `max_prefixes`"),
            ("next_hop = '192.0.2.2'", "cannot forward"),
        ] {
            let error = parse(&format!("asn = 64500\n{line}")).unwrap_err();
            assert!(error.starts_with("r.toml:11:") && error.contains(cause), "{error}");
        }
    }
}
