//! A BGP speaker with three peers and a station of each BMP dialect; and a station alone.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use catenet_control::bgp::{
    Action, ConnectionId, Filter, Neighbor, NeighborName, PerFamily, Policy, Resolver,
    ScopedAddress, Settings, Speaker, Transport,
};
use catenet_control::bmp::{Decoder, Feed, FeedSettings, Version};
use catenet_dataplane::{InterfaceId, IpPrefix, Time};
use catenet_fuzz::samples::{self, bgp_open, bgp_updates};
use catenet_fuzz::{START, accepted, hex, pause, script, steps};

/// Each peer's host number and AS. The last is internal.
const PEERS: [(u8, u16); 3] = [(2, 64501), (3, 64502), (4, 64500)];
/// In a step's first byte: the body is not to be given a header.
const UNFRAMED: u8 = 0x80;

struct Rib;

impl Resolver for Rib {
    fn cost(&mut self, next_hop: ScopedAddress) -> Option<u32> {
        match next_hop.address {
            IpAddr::V4(address) => {
                (address.octets()[0] == 192).then_some(address.octets()[2].into())
            }
            IpAddr::V6(address) => Some(address.octets()[2].into()),
        }
    }

    fn is_down(&mut self, _: IpPrefix) -> bool {
        false
    }
}

fn host(number: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, number)
}

fn settings() -> Settings {
    let neighbor = |(number, asn): (u8, u16)| Neighbor {
        name: NeighborName::of(host(number)),
        passive: true,
        connect_retry: Duration::from_secs(30),
        transport: Transport {
            asn: asn.into(),
            port: 179,
            local_address: None,
            password: None,
            ttl: 1,
            min_ttl: 0,
            hold_time: 90,
            families: PerFamily { ipv4: true, ipv6: true },
            extended_next_hop: number != 3,
            link: (number != 3).then_some(InterfaceId(0)),
        },
        policy: Policy {
            import: Filter::all(),
            export: Filter::all(),
            max_prefixes: PerFamily { ipv4: 64, ipv6: 64 },
            link_addresses: ["2001:db8::1", "fe80::1"].map(|own| own.parse().unwrap()).into(),
            prepend: number,
            ..Policy::default()
        },
    };
    let (networks, neighbors) = (
        ["198.51.100.0/24", "2001:db8:1::/48"].map(|it| it.parse().unwrap()).into(),
        PEERS.map(neighbor).into(),
    );
    Settings { asn: 64500, router_id: host(1), networks, max_paths: 2, neighbors }
}

pub fn speaker(input: &[u8]) {
    let (mut speaker, mut now) = (Speaker::default(), START);
    speaker.configure(now, settings(), &mut Rib);
    let mut stations = [Version::Rfc7854, Version::Draft00, Version::Draft00From0].map(|version| {
        let statistics_interval = Some(Duration::from_secs(60));
        let settings =
            FeedSettings { version, name: "r".into(), statistics_interval, queue_limit: 1 << 30 };
        (Feed::new(now, settings, &speaker), Decoder::default())
    });
    let mut connections: [Option<ConnectionId>; 3] = [None; 3];
    for ([control, wait], body) in steps(input) {
        let peer = usize::from(control & !UNFRAMED) % PEERS.len();
        now = now + pause(wait);
        speaker.tick(now, &mut Rib);
        if connections[peer].is_none() {
            let ends = [1, PEERS[peer].0].map(|number| SocketAddr::from((host(number), 179)));
            connections[peer] = speaker.accept(now, ends[0], ends[1], None).map(|(id, _)| id);
        }
        match connections[peer] {
            Some(id) if body.is_empty() => speaker.closed(now, id, None),
            Some(id) if control & UNFRAMED != 0 => speaker.receive(now, id, body, &mut Rib),
            Some(id) => speaker.receive(now, id, &samples::bgp(body), &mut Rib),
            None => {}
        }
        for action in speaker.take_actions() {
            if let Action::Close { id, farewell } = action {
                check_framing(&farewell);
                connections.iter_mut().for_each(|open| _ = open.take_if(|open| *open == id));
            }
        }
        for id in connections.into_iter().flatten() {
            let mut sent = Vec::new();
            speaker.transmit(id, &mut sent);
            check_framing(&sent);
        }
        for selection in speaker.take_selections() {
            assert!(selection.next_hops.len() <= 2);
            speaker.paths(selection.prefix);
        }
        monitor(now, &mut speaker, &mut stations);
    }
    speaker.neighbors(now);
}

fn check_framing(mut sent: &[u8]) {
    while !sent.is_empty() {
        let length = usize::from(u16::from_be_bytes([sent[16], sent[17]]));
        assert!(sent[..16] == [0xff; 16] && (19..=4096).contains(&length));
        sent = &sent[length..];
    }
}

/// Whatever the peers say, a station can follow what we send it.
fn monitor(now: Time, speaker: &mut Speaker, stations: &mut [(Feed, Decoder)]) {
    let events = speaker.take_events();
    for (feed, decoder) in stations {
        events.iter().for_each(|event| feed.observe(event).unwrap());
        feed.tick(now, speaker).unwrap();
        let mut sent = Vec::new();
        feed.transmit(speaker, &mut sent);
        decoder.push(&sent);
        while decoder.next_report().unwrap().is_some() {}
        assert!(!decoder.is_inside_message());
    }
}

pub fn station(input: &[u8]) {
    let mut decoder = Decoder::default();
    for ([kind], body) in steps(input) {
        decoder.push(&if kind & UNFRAMED == 0 {
            samples::bmp_message(kind, body)
        } else {
            body.into()
        });
        loop {
            match accepted(decoder.next_report()) {
                Some(Some(report)) => drop(serde_json::to_string(&report).unwrap()),
                Some(None) => break,
                None => return,
            }
        }
    }
}

pub fn sessions() -> Vec<Vec<u8>> {
    let session = |first: u8, four_byte_as: bool| {
        let mut steps = Vec::new();
        for (peer, (number, asn)) in (0..).zip(PEERS) {
            let open = bgp_open(asn, number, four_byte_as == (peer != 1));
            steps.extend([([peer, 0], open), ([peer, 0], vec![4])]);
        }
        steps.extend(bgp_updates(four_byte_as).into_iter().map(|update| ([first, 3], update)));
        steps.push(([1, 3], bgp_updates(!four_byte_as).remove(0)));
        steps.extend([([1, 6], hex("05 0001 0001")), ([first, 0], hex("03 0602 03 627965"))]);
        script(steps)
    };
    vec![session(0, true), session(0, false), session(2, true)]
}

pub fn monitoring_streams() -> Vec<Vec<u8>> {
    let both_versions = |(kind, body): (u8, Vec<u8>)| {
        [script([([UNFRAMED], [&[1, kind + 1], &body[..]].concat())]), script([([kind], body)])]
    };
    samples::bmp().into_iter().flat_map(both_versions).collect()
}
