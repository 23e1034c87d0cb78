use std::path::Path;
use std::sync::Arc;

use catenet_dataplane::Time;
use catenet_dataplane::test_frames::{ipv4_frame, udp_between};
use catenet_dataplane::wire::icmp::Error;
use catenet_dataplane::wire::ipv4::{self, Builder};

use super::worker::LAN;
use crate::Config;
use crate::replay::Offline;

const SERVICE: [u8; 4] = [203, 0, 113, 80];
const BY_PORTS: &str = "ecmp.hash = 'ports'";

/// Which of four servers, numbered from 1, each datagram is sent to.
fn servers(keys: &str, first_address: &str, datagrams: &[Vec<u8>]) -> Vec<u8> {
    let neighbor = |n| format!("{{ address = '198.51.100.{n}', mac = '02:00:00:00:01:0{n}' }}");
    let text = format!(
        "{keys}\nneighbor = [{}]\n\
         route = [{{ prefix = '203.0.113.80/32', via = {:?} }}]\n\
         port = [{{ name = 'a', driver = 'pcap', address = [{first_address} '192.0.2.1/24'] }},\n\
                 {{ name = 'b', driver = 'pcap', address = '198.51.100.9/24' }}]",
        [1, 2, 3, 4].map(neighbor).join(","),
        [1, 2, 3, 4].map(|n| format!("198.51.100.{n}")),
    );
    let config = Arc::new(Config::parse(&text, Path::new("ecmp.toml")).unwrap());
    let (mut router, mut taken) = (Offline::new(config, false, Time::ZERO).unwrap(), Vec::new());
    for datagram in datagrams {
        router
            .receive(0, Ok(&ipv4_frame(LAN, LAN, datagram)), &mut |_, _, sent| taken.push(sent[5]));
    }
    assert_eq!(taken.len(), datagrams.len());
    taken
}

fn from_client(client: u8) -> Builder<'static> {
    Builder::new([10, 0, 0, client].into(), SERVICE.into(), ipv4::UDP)
}

fn flows(header: Builder<'_>) -> Vec<Vec<u8>> {
    (0..400).map(|port| udp_between(header, [1000 + port, 443], &[0; 8])).collect()
}

#[test]
fn the_hash_of_ports_spreads_two_hosts_flows_but_not_their_fragments() {
    let shares = |keys, header| {
        let taken = servers(keys, "", &flows(header));
        [1, 2, 3, 4].map(|server| taken.iter().filter(|taken| **taken == server).count())
    };
    assert!(shares("", from_client(1)).contains(&400));
    assert!(shares(BY_PORTS, from_client(1)).iter().all(|share| (70..130).contains(share)));
    let first = shares(BY_PORTS, Builder { fragment: ipv4::MORE_FRAGMENTS, ..from_client(1) });
    assert!(first.contains(&400));
    assert_eq!(shares(BY_PORTS, Builder { fragment: 2, ..from_client(1) }), first);
}

#[test]
fn the_slow_core_chooses_as_a_worker_does() {
    let with_option = flows(Builder { options: &[1; 4], ..from_client(1) });
    assert_eq!(servers(BY_PORTS, "", &with_option), servers(BY_PORTS, "", &flows(from_client(1))));
}

#[test]
fn an_icmp_error_reaches_the_server_that_sent_the_packet() {
    let request = |client: u8| udp_between(from_client(client), [client.into(), 443], &[]);
    let error = |client: u8| {
        let answer = Builder::new(SERVICE.into(), [10, 0, 0, client].into(), ipv4::UDP);
        let answer = udp_between(answer, [443, client.into()], &[0; 100]);
        let message = Error::FragmentationNeeded { mtu: 68 }.quoting(&answer[..28]);
        Builder::new([10, 9, 9, 9].into(), SERVICE.into(), ipv4::ICMP).build(&message.to_bytes())
    };
    let (requests, errors): (Vec<_>, Vec<_>) = (1..=200).map(|n| (request(n), error(n))).unzip();
    for keys in ["", BY_PORTS] {
        assert_eq!(servers(keys, "", &errors), servers(keys, "", &requests));
    }
}

#[test]
fn the_seed_changes_the_choice_and_the_routers_addresses_do_not() {
    let flows = Vec::from_iter((1..=200).map(|client| from_client(client).build(&[])));
    assert_eq!(servers("", "'192.0.3.1/24',", &flows), servers("", "", &flows));
    assert_ne!(servers("ecmp.seed = 1", "", &flows), servers("", "", &flows));
}
