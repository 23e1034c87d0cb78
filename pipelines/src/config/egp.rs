//! `[egp]` and `[[egp.neighbor]]`.

use std::collections::{BTreeSet, HashSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_control::egp::{
    Dialect, Intervals, MAX_INTERVALS, Mode, Role, Settings, Thresholds, is_network, network_of,
};
use catenet_dataplane::Prefix;
use serde::Deserialize;

use super::{Config, Problem, one_or_many};

/// As many as an update can name.
const MAX_NEIGHBORS: usize = 255;
/// RFC 888 6: "No gateway may poll another for an NR message more often than once per minute."
const LEAST_STANDARD_POLL: u32 = 60;
const NAMED_IN_WARNING: usize = 8;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Egp {
    asn: u32,
    #[serde(default)]
    pub(crate) role: Role,
    #[serde(default, deserialize_with = "some_prefixes")]
    networks: Option<Vec<Prefix>>,
    #[serde(default = "seconds::<30>")]
    hello_interval: u32,
    #[serde(default = "seconds::<120>")]
    poll_interval: u32,
    #[serde(default = "seconds::<30>")]
    retry_interval: u32,
    #[serde(default)]
    reachability: Thresholds,
    #[serde(default, rename = "neighbor")]
    neighbors: Vec<Neighbor>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Neighbor {
    address: Ipv4Addr,
    asn: u32,
    version: Option<Dialect>,
    #[serde(default)]
    accept_default: bool,
    mode: Option<Mode>,
    initiate: Option<bool>,
}

fn seconds<const DEFAULT: u32>() -> u32 {
    DEFAULT
}

fn some_prefixes<'de, D: serde::Deserializer<'de>>(
    from: D,
) -> Result<Option<Vec<Prefix>>, D::Error> {
    one_or_many(from).map(Some)
}

impl Egp {
    pub(crate) fn asn(&self) -> u16 {
        self.asn as u16
    }

    pub(crate) fn lists_networks(&self) -> bool {
        self.networks.is_some()
    }

    pub(crate) fn neighbors(&self, config: &Config) -> Vec<Settings> {
        self.neighbors.iter().filter_map(|neighbor| self.settings(config, neighbor).ok()).collect()
    }

    /// The prefixes to announce, and those that would be if EGP could express them.
    pub(crate) fn networks(&self, config: &Config) -> (Vec<Prefix>, Vec<Prefix>) {
        let wanted: BTreeSet<Prefix> = match &self.networks {
            Some(listed) => listed.iter().copied().collect(),
            None => {
                let own = config.interfaces.iter().flat_map(|interface| &interface.addresses);
                let is_news =
                    |subnet: &Prefix| self.neighbors.iter().any(|to| !subnet.contains(to.address));
                let routed = config.routes.iter().filter(|route| route.kind.is_none());
                let routed =
                    routed.filter_map(|route| route.prefix.v4()).filter(|net| net.length() > 0);
                own.map(|own| own.subnet).filter(is_news).chain(routed).collect()
            }
        };
        wanted.into_iter().partition(|prefix| is_network(*prefix))
    }

    fn settings(&self, config: &Config, neighbor: &Neighbor) -> Result<Settings, String> {
        let address = neighbor.address;
        let network = network_of(address).ok_or(format!("{address} cannot be a host's address"))?;
        if config.is_own(address) {
            return Err(format!("{address} is this router's own address"));
        }
        let interface = config.attached(address);
        let interface = interface.ok_or(format!("{address} is on no port's subnet"))?;
        let mut own = interface.addresses.iter();
        let local = own.find(|own| own.subnet.contains(address) && network.contains(own.address));
        let local = *local.ok_or(format!(
            "EGP neighbours share a class A, B or C network, and this router has no address in {network}"
        ))?;
        Ok(Settings {
            address,
            asn: neighbor.asn as u16,
            interface: interface.id,
            local,
            local_asn: self.asn(),
            role: self.role,
            dialect: neighbor.version,
            accept_default: neighbor.accept_default,
            mode: neighbor.mode,
            // RFC 888 3 leaves it to the stub. Between two cores, somebody must.
            initiate: neighbor
                .initiate
                .unwrap_or(self.role == Role::Stub || neighbor.asn == self.asn),
            intervals: Intervals {
                hello: self.hello_interval as u16,
                poll: self.poll_interval as u16,
            },
            retry: Duration::from_secs(self.retry_interval.into()),
            thresholds: self.reachability,
        })
    }

    pub(super) fn check(&self, config: &Config) -> Result<(), Problem> {
        check_asn(self.asn, "egp.asn")?;
        self.check_timing()?;
        let too_many = format!("at most {MAX_NEIGHBORS} EGP neighbours");
        Problem::unless(self.neighbors.len() <= MAX_NEIGHBORS, "egp.neighbor", too_many)?;
        let mut seen = HashSet::new();
        for (index, neighbor) in self.neighbors.iter().enumerate() {
            let key = format!("egp.neighbor.{index}.address");
            self.settings(config, neighbor).map_err(|cause| Problem::at(&key, cause))?;
            Problem::unless(seen.insert(neighbor.address), key, "this neighbour is given twice")?;
            check_asn(neighbor.asn, &format!("egp.neighbor.{index}.asn"))?;
        }
        for (index, prefix) in self.networks.iter().flatten().enumerate() {
            let whole = network_of(prefix.address());
            let hint =
                whole.map(|whole| format!("; its address is in {whole}")).unwrap_or_default();
            let message = format!(
                "EGP cannot express {prefix}, which is not a whole class A, B or C network{hint}"
            );
            Problem::unless(is_network(*prefix), format!("egp.networks.{index}"), message)?;
        }
        self.warn(config);
        Ok(())
    }

    fn check_timing(&self) -> Result<(), Problem> {
        for (key, seconds, most) in [
            ("egp.hello_interval", self.hello_interval, MAX_INTERVALS.hello),
            ("egp.poll_interval", self.poll_interval, MAX_INTERVALS.poll),
            ("egp.retry_interval", self.retry_interval, MAX_INTERVALS.hello),
        ] {
            let message = format!("give from 1 to {most} seconds");
            Problem::unless((1..=most.into()).contains(&seconds), key, message)?;
        }
        let Thresholds { k, n, j, m } = self.reachability;
        let fits = |some, of| (1..=of).contains(&some) && of <= Thresholds::MAX_WINDOW;
        let rule =
            format!("these need 1 <= k <= n <= {0} and 1 <= j <= m <= {0}", Thresholds::MAX_WINDOW);
        Problem::unless(fits(k, n) && fits(j, m), "egp.reachability", rule)
    }

    fn warn(&self, config: &Config) {
        let (_, left_out) = self.networks(config);
        if !left_out.is_empty() {
            let mut named: Vec<String> =
                left_out.iter().take(NAMED_IN_WARNING).map(Prefix::to_string).collect();
            if left_out.len() > named.len() {
                named.push(format!("{} more", left_out.len() - named.len()));
            }
            log::warn!(
                "EGP cannot express {}: it announces only whole class A, B and C networks; list those that you mean in `egp.networks`",
                named.join(", ")
            );
        }
        if self.poll_interval < LEAST_STANDARD_POLL {
            log::warn!("an EGP poll interval under a minute breaks RFC 888; keep it to the lab");
        }
    }
}

fn check_asn(asn: u32, key: &str) -> Result<(), Problem> {
    let fits = (1..=u16::MAX.into()).contains(&asn);
    Problem::unless(fits, key, "EGP's system numbers run from 1 to 65535")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(addresses: &str, egp: &str) -> Result<Config, String> {
        let port = format!("[[port]]\nname = 'a'\ndriver = 'pcap'\naddress = [{addresses}]\n");
        Config::parse(&format!("{port}[egp]\n{egp}"), "r.toml".as_ref()).map_err(|e| e.to_string())
    }

    fn neighbor(address: &str) -> String {
        format!("asn = 1\n[[egp.neighbor]]\naddress = '{address}'\nasn = 2\n")
    }

    #[test]
    fn a_subnet_is_reported_and_not_rounded() {
        let addresses = "'192.0.2.1/30', '198.51.100.1/24', '10.1.0.1/16'";
        let config = parse(addresses, &neighbor("192.0.2.2")).unwrap();
        let (announced, left_out) = config.egp.as_ref().unwrap().networks(&config);
        assert_eq!(format!("{announced:?} {left_out:?}"), "[198.51.100.0/24] [10.1.0.0/16]");
    }

    #[test]
    fn faults_name_their_cause() {
        for (egp, cause) in [
            ("asn = 70000", "1 to 65535"),
            ("asn = 1\nnetworks = ['10.1.0.0/16']", "its address is in 10.0.0.0/8"),
            ("asn = 1\nhello_interval = 0", "from 1 to 900"),
            ("asn = 1\nreachability = { k = 5 }", "k <= n"),
            ("asn = 1\nrole = 'cor'", "did you mean `core`"),
            (&neighbor("203.0.113.9"), "no port's subnet"),
            (&neighbor("192.168.0.1"), "own address"),
            (&neighbor("192.168.7.1"), "no address in 192.168.7.0/24"),
        ] {
            let message = parse("'192.168.0.1/16'", egp).unwrap_err();
            assert!(message.contains(cause), "{message}");
        }
    }
}
