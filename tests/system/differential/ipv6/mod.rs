//! The comparison for IPv6.

mod chosen;
mod intended;
mod random;
mod topology;

use std::collections::BTreeSet;
use std::net::Ipv6Addr;

use catenet_dataplane::fragment;
use catenet_dataplane::test_frames::data;
use catenet_dataplane::wire::ipv6::{self, Builder, Datagram};
use catenet_dataplane::wire::{ethernet, icmpv6, ipv4};

use intended::DIFFERENCES;
pub(super) use topology::is_router;
use topology::{BEHIND_LAN, LAN_HOSTS, setup};

use super::packet::{Case, Output, link};
use super::{RANDOM_CASES, assert_all_shown, compare, replay, seed, tshark_finds};
use crate::common::{Dir, have_root};

impl Case {
    fn of6(datagram: Vec<u8>) -> Case {
        Case::in_pieces6(datagram.clone(), &[datagram])
    }

    fn in_pieces6(datagram: Vec<u8>, pieces: &[Vec<u8>]) -> Case {
        let frames = pieces.iter().map(|piece| link(ethernet::TYPE_IPV6).frame(piece)).collect();
        let group = Datagram::parse_quoted(&datagram)
            .map(Datagram::destination)
            .filter(Ipv6Addr::is_multicast);
        let case = Case { frames, datagram, awaited: 0 };
        group.map(ipv6::multicast_mac).into_iter().fold(case, Case::sent_to)
    }

    fn fragmented6(datagram: Vec<u8>, mtu: usize, id: u32) -> Case {
        let pieces = fragment::split6(Datagram::parse(&datagram).unwrap(), mtu, id);
        Case::in_pieces6(datagram, &pieces)
    }

    fn ip6(&self) -> Option<Datagram<'_>> {
        Datagram::parse(&self.datagram).ok()
    }
}

impl Output {
    /// The type and code of an ICMPv6 message of the router's own.
    fn icmp6_kind(&self) -> Option<(u8, u8)> {
        let is_icmp = self.is_generated() && self.fixed[ipv6::NEXT_HEADER_AT] == ipv6::ICMPV6;
        is_icmp.then(|| (self.payload[0], self.payload[1]))
    }
}

/// Gives each case a source of its own, so that none meets another's fragments or rate limits.
#[derive(Default)]
struct Senders {
    remote: u16,
    neighbors: usize,
}

impl Senders {
    fn to(&mut self, destination: Ipv6Addr) -> Builder {
        self.remote += 1;
        Builder::new(
            (BEHIND_LAN.to_bits() + u128::from(self.remote)).into(),
            destination,
            ipv4::UDP,
        )
    }

    /// From the LAN itself, for as long as it has unused hosts.
    fn neighbor_to(&mut self, destination: Ipv6Addr) -> Builder {
        let (header, host) = (self.to(destination), LAN_HOSTS.clone().nth(self.neighbors));
        self.neighbors += 1;
        Builder { source: host.map_or(header.source, |host| topology::address(1, host)), ..header }
    }
}

fn icmp(header: Builder, kind: u8, len: usize) -> Vec<u8> {
    icmpv6::datagram(header, icmpv6::Message::query(kind, 7, 9, &data(len)))
}

#[test]
fn chosen_ipv6_packets_come_out_as_from_linux() {
    if !have_root() {
        return;
    }
    let cases = [chosen::well_formed(), chosen::malformed()].concat();
    let mut seen = compare(&setup(255), DIFFERENCES, &cases);
    for case in chosen::timeouts() {
        seen.extend(compare(&setup(1), DIFFERENCES, &[case]));
    }
    assert_all_shown(DIFFERENCES, &seen);
}

#[test]
fn random_ipv6_packets_come_out_as_from_linux() {
    if have_root() {
        compare(&setup(255), DIFFERENCES, &random::cases(seed(), RANDOM_CASES));
    }
}

#[test]
fn tshark_finds_nothing_malformed_in_the_ipv6_that_is_sent() {
    let (dir, mut setup) = (Dir::new(), setup(1));
    let advertise =
        "advertise = { dns = '2001:db8::53', dns_search = ['example.com'], other = true }";
    setup.config = setup.config.replace("name = 'lan'", &format!("name = 'lan'\n{advertise}"));
    let cases = [chosen::well_formed(), chosen::queries(), chosen::timeouts()].concat();
    let times =
        Vec::from_iter((0..cases.len() as u64).map(|second| replay::at(second * 1_000_000)));
    replay::run(&dir, &setup, &cases, &times);
    let own = "eth.src[0:5] == 02:00:00:00:00 && ipv6.hlim != 63";
    let kinds = tshark_finds(&dir, own, &["-Tfields", "-Eoccurrence=f", "-eicmpv6.type"]);
    let kinds: BTreeSet<u8> = kinds.lines().filter_map(|kind| kind.parse().ok()).collect();
    assert!(
        kinds.is_superset(&[1, 2, 3, 4, 129, 131, 134, 135, 136, 137, 143].into()),
        "{kinds:?}"
    );
    let faulty =
        "_ws.malformed || _ws.expert.severity == error || icmpv6.checksum.status == 0 || !ipv6";
    assert_eq!(tshark_finds(&dir, faulty, &[]), "");
    let advertised = "icmpv6.nd.ra.flag.o == 1 && icmpv6.opt.prefix == 2001:db8:1:: && icmpv6.opt.mtu == 1500 \
                      && icmpv6.opt.rdnss == 2001:db8::53 && icmpv6.opt.dnssl == \"example.com\"";
    assert_ne!(tshark_finds(&dir, advertised, &[]), "");
}
