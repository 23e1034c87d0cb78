//! `[pup]`, `[[pup.route]]`, a port's `pup` key, and the addresses that a 3 Mbit link allows.

use catenet_dataplane::wire::experimental::mac_host;
use serde::Deserialize;

use super::{Config, Port, Problem};

/// A Pup is discarded at its sixteenth gateway.
const MAX_HOPS: u8 = 15;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Pup {
    #[serde(rename = "route")]
    pub(crate) routes: Vec<Route>,
    /// The server that broadcast requests for the time and for names go to.
    pub(crate) relay: Option<PortAddress>,
    pub(crate) serve_time: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    pub(crate) network: u8,
    pub(crate) via: PortAddress,
    /// Gateways between this one and the network.
    #[serde(default = "one_hop")]
    pub(crate) hops: u8,
}

fn one_hop() -> u8 {
    1
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PortAddress {
    pub(crate) network: u8,
    pub(crate) host: u8,
}

impl PortAddress {
    fn check(&self, key: &str) -> Result<(), Problem> {
        Problem::unless(self.network != 0, format!("{key}.network"), NETWORK_ZERO)?;
        Problem::unless(self.host != 0, format!("{key}.host"), "host 0 is broadcast; use 1 to 255")
    }
}

const NETWORK_ZERO: &str = "network 0 means \"this network\"; use 1 to 255";

pub(super) fn check(config: &Config) -> Result<(), Problem> {
    for (index, port) in config.ports.iter().enumerate() {
        check_pup_address(port, &config.ports[..index], &format!("port.{index}.pup"))?;
        let host = mac_host(config.interfaces[index].mac);
        check_ip_addresses(port, host, &format!("port.{index}.address"))?;
    }
    if let Some(server) = config.pup.as_ref().and_then(|pup| pup.relay.as_ref()) {
        server.check("pup.relay")?;
        let foreign = attached(&config.ports, server.network).is_none_or(|(_, own)| own != server);
        Problem::unless(foreign, "pup.relay", "this is the gateway's own address")?;
    }
    let routes = config.pup.as_ref().map_or(&[][..], |pup| &pup.routes);
    routes.iter().enumerate().try_for_each(|(index, route)| {
        check_route(route, &routes[..index], &config.ports, &format!("pup.route.{index}"))
    })
}

fn attached(ports: &[Port], network: u8) -> Option<(&str, &PortAddress)> {
    let mut addresses =
        ports.iter().filter_map(|port| Some((port.name.as_str(), port.pup.as_ref()?)));
    addresses.find(|(_, own)| own.network == network)
}

fn check_pup_address(port: &Port, earlier: &[Port], key: &str) -> Result<(), Problem> {
    let Some(own) = &port.pup else { return Ok(()) };
    Problem::unless(port.framing().is_some(), key, "Pup needs link = \"experimental-ethernet\"")?;
    own.check(key)?;
    attached(earlier, own.network).map_or(Ok(()), |(name, _)| {
        let message = format!("network {} is already attached to {name:?}", own.network);
        Err(Problem::at(format!("{key}.network"), message))
    })
}

fn check_ip_addresses(port: &Port, host: u8, key: &str) -> Result<(), Problem> {
    let Some(framing) = port.framing() else { return Ok(()) };
    for (index, own) in port.addresses.iter().enumerate() {
        let Some(own) = own.v4() else { continue };
        let key = format!("{key}.{index}");
        Problem::unless(framing.carries_ip(), &key, "this framing carries only Pups")?;
        let low_byte = own.address.octets()[3];
        Problem::unless(
            low_byte != 0,
            &key,
            "the last byte is the host number, and 0 is broadcast",
        )?;
        let differs = format!("the last byte must be the port's host number, {host} (RFC 895)");
        Problem::unless(low_byte == host, &key, differs)?;
    }
    Ok(())
}

fn check_route(route: &Route, earlier: &[Route], ports: &[Port], key: &str) -> Result<(), Problem> {
    let Route { network, via, hops } = route;
    let (network_key, via_key) = (format!("{key}.network"), format!("{key}.via"));
    Problem::unless(*network != 0, &network_key, NETWORK_ZERO)?;
    let is_new = earlier.iter().all(|other| other.network != *network);
    Problem::unless(is_new, &network_key, "this network is given twice")?;
    let in_range = (1..=MAX_HOPS).contains(hops);
    Problem::unless(in_range, format!("{key}.hops"), format!("use 1 to {MAX_HOPS} hops"))?;
    via.check(&via_key)?;
    let (_, own) = attached(ports, via.network)
        .ok_or_else(|| Problem::at(&via_key, format!("no port is on network {}", via.network)))?;
    Problem::unless(own != via, &via_key, "this is the gateway's own address")
}

#[cfg(test)]
mod tests {
    use super::*;

    const PORT: &str = "[[port]]\nname = \"alto\"\ndriver = \"pcap\"\n\
                        link = \"experimental-ethernet\"\npup = { network = 3, host = 1 }\n";

    #[test]
    fn addresses_that_cannot_work_are_refused_at_their_line() {
        let route = |via: &str| format!("{PORT}[[pup.route]]\nnetwork = 9\nvia = {{ {via} }}\n");
        let good = route("network = 3, host = 2");
        assert!(Config::parse(&good, "c".as_ref()).is_ok());
        let cases = [
            (PORT.replace("host = 1", "host = 0"), 5, "broadcast"),
            (PORT.replace("network = 3", "network = 0"), 5, "this network"),
            (PORT.replace("experimental-", ""), 5, "needs link"),
            (format!("{PORT}{}", PORT.replace("alto", "b")), 10, "already attached"),
            (format!("{PORT}address = \"192.0.2.7/24\""), 6, "host number, 1"),
            (format!("{PORT}address = \"192.0.2.1/24\"\nframing = \"bare\""), 6, "only Pups"),
            (route("network = 4, host = 2"), 8, "no port is on network 4"),
            (route("network = 3, host = 1"), 8, "own address"),
            (format!("{PORT}[pup]\nrelay = {{ network = 3, host = 1 }}"), 7, "own address"),
            (format!("{good}hops = 16"), 9, "1 to 15"),
            (format!("{good}{}", &good[PORT.len()..]), 10, "twice"),
        ];
        for (text, line, cause) in cases {
            let message = Config::parse(&text, "c".as_ref()).unwrap_err().to_string();
            assert!(message.starts_with(&format!("c:{line}:")), "{message}");
            assert!(message.contains(cause), "{message}");
        }
    }
}
