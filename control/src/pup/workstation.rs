//! A host on one network: it learns that network's number and its gateways, and answers Echo.

use std::collections::BTreeMap;
use std::time::Duration;

use catenet_dataplane::Time;

use super::error::ErrorCode;
use super::information::{self, UNREACHABLE};
use super::{Kind, ParseError, Port, Pup, echo};

const ASK_INTERVAL: Duration = Duration::from_millis(500);
/// A gateway that has been silent this long gives way to any other.
const STALE: Duration = Duration::from_secs(90);

struct Route {
    gateway: u8,
    hops: u8,
    heard: Time,
}

pub struct Workstation {
    network: u8,
    host: u8,
    routes: BTreeMap<u8, Route>,
    next_ask: Time,
}

impl Workstation {
    /// With `network` 0 the number is learned from a gateway.
    pub fn new(network: u8, host: u8) -> Workstation {
        Workstation { network, host, routes: BTreeMap::new(), next_ask: Time::ZERO }
    }

    pub fn port(&self, socket: u32) -> Port {
        Port { network: self.network, host: self.host, socket }
    }

    /// The host on this network that takes Pups for `destination`, if one is known.
    pub fn next_hop(&self, destination: Port) -> Option<u8> {
        if [0, self.network].contains(&destination.network) {
            return Some(destination.host);
        }
        let route = self.routes.get(&destination.network).filter(|route| route.hops < UNREACHABLE);
        route.map(|route| route.gateway)
    }

    pub fn knows_a_gateway(&self) -> bool {
        !self.routes.is_empty()
    }

    /// A request for the gateways' routes, unless one has just been made.
    pub fn ask(&mut self, now: Time) -> Option<Pup> {
        (now >= self.next_ask).then(|| {
            self.next_ask = now + ASK_INTERVAL;
            information::request(self.network, self.host)
        })
    }

    /// Takes a Pup off the wire, and gives it back if it is for a socket that is `open`.
    /// Other Pups may be answered in `out`.
    pub fn receive(
        &mut self,
        now: Time,
        bytes: &[u8],
        open: impl Fn(u32) -> bool,
        out: &mut Vec<Pup>,
    ) -> Option<Pup> {
        let (pup, intact) = match Pup::parse(bytes) {
            Ok(pup) => (pup, true),
            Err(ParseError::Checksum(pup)) => (pup, false),
            Err(_) => return None,
        };
        let here = self.port(pup.destination.socket);
        let for_us = [here, Port { host: 0, ..here }].iter().any(|us| us.matches(pup.destination));
        if !for_us || pup.source.host == 0 {
            return None;
        }
        if let Some(answer) = echo::answer(&pup, intact, here) {
            out.push(answer);
        } else if !intact {
            out.extend(ErrorCode::BadChecksum.report(&pup, here));
        } else if here.socket == information::SOCKET && pup.kind == Kind::GATEWAY_RESPONSE {
            self.learn(now, &pup);
        } else if open(here.socket) {
            return Some(pup);
        } else {
            out.extend(ErrorCode::NoSocket.report(&pup, here));
        }
        None
    }

    fn learn(&mut self, now: Time, response: &Pup) {
        let Some(entries) = information::parse(&response.contents) else { return };
        if response.hops() > 0 {
            return;
        }
        self.network = self.port(0).on(response.source.network).network;
        let gateway = response.source.host;
        for entry in entries {
            let keep = self.routes.get(&entry.network).is_some_and(|known| {
                known.gateway != gateway && known.hops <= entry.hops && now < known.heard + STALE
            });
            if !keep {
                self.routes.insert(entry.network, Route { gateway, hops: entry.hops, heard: now });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hear(station: &mut Workstation, pup: &Pup) -> (Option<Pup>, Vec<Pup>) {
        let mut out = Vec::new();
        (station.receive(Time::ZERO, &pup.encode(), |socket| socket == 77, &mut out), out)
    }

    fn pup(kind: Kind, source: &str, destination: &str, contents: &[u8]) -> Pup {
        Pup::new(kind, 1, source.parse().unwrap(), destination.parse().unwrap(), contents.to_vec())
    }

    #[test]
    fn it_learns_its_network_and_the_nearest_gateway() {
        let (mut station, far) = (Workstation::new(0, 9), "7.1".parse().unwrap());
        assert_eq!(station.next_hop(far), None);
        assert!(station.ask(Time::ZERO).is_some() && station.ask(Time::ZERO).is_none());
        let offers = [(1, 3, Some(1)), (2, 1, Some(2)), (1, 2, Some(2)), (2, 16, None)];
        for (gateway, hops, expected) in offers {
            let source = format!("3.{gateway}.2");
            hear(&mut station, &pup(Kind::GATEWAY_RESPONSE, &source, "3.0.2", &[7, 5, 5, hops]));
            assert_eq!(station.next_hop(far), expected);
        }
        assert_eq!(station.port(77).to_string(), "3.9.77");
    }

    #[test]
    fn it_echoes_delivers_or_reports_a_closed_socket() {
        let mut station = Workstation::new(3, 9);
        let echo = hear(&mut station, &pup(Kind::ECHO_ME, "3.4.8", "0.0.5", b"abc"));
        assert_eq!(echo, (None, vec![pup(Kind::IM_AN_ECHO, "3.9.5", "3.4.8", b"abc")]));
        let data = pup(Kind::DATA, "3.4.8", "3.9.77", b"abc");
        assert_eq!(hear(&mut station, &data), (Some(data), vec![]));
        let (_, errors) = hear(&mut station, &pup(Kind::DATA, "3.4.8", "3.9.78", b""));
        assert_eq!(errors[0].contents[20..22], [0, 2]);
        assert_eq!(hear(&mut station, &pup(Kind::DATA, "3.4.8", "4.9.77", b"")), (None, vec![]));
    }
}
