use catenet_dataplane::MacAddr;
use catenet_dataplane::test_frames::{
    extension_headers, udp_between, udp6_between, with_extension_headers,
};
use catenet_dataplane::wire::experimental::Framing;
use catenet_dataplane::wire::{ethernet, icmpv6, ipv4, ipv6};
use proptest::prelude::*;

use super::filter::Filter;
use super::packet::Packet;
use super::trace_assembly::Identity;

/// From 192.0.2.2 port 1000 to 203.0.113.9 port 53.
fn datagram(fragment: u16) -> Vec<u8> {
    let header = ipv4::Builder::new([192, 0, 2, 2].into(), [203, 0, 113, 9].into(), ipv4::UDP);
    udp_between(ipv4::Builder { fragment, ..header }, [1000, 53], &[])
}

fn frame(ether_type: u16, payload: &[u8]) -> Vec<u8> {
    ethernet::Header { destination: MacAddr::BROADCAST, source: MacAddr::ZERO, ether_type }
        .frame(payload)
}

fn matches(filter: &str, frame: &[u8]) -> bool {
    Filter::parse(filter).unwrap().matches(&Packet::read(frame, None))
}

#[test]
fn filters_mean_what_they_mean_to_tcpdump() {
    let query = frame(ethernet::TYPE_IPV4, &datagram(0));
    for filter in [
        "",
        "UDP DST PORT 53",
        "src 192.0.2.2 && dst net 203.0.113.0/24",
        "203.0.113.9",
        "ip proto 17 and portrange 50-60",
        "!(tcp||icmp)",
        "not tcp port 53",
        "udp dst port 80 or 53",
        "udp or (tcp and port 80)",
    ] {
        assert!(matches(filter, &query), "{filter}");
    }
    for filter in [
        "arp",
        "src port 53",
        "tcp port 80 or 53",
        "dst host 192.0.2.2",
        "fragment",
        "udp or tcp and port 80",
    ] {
        assert!(!matches(filter, &query), "{filter}");
    }
    let later_fragment = frame(ethernet::TYPE_IPV4, &datagram(1));
    assert!(matches("udp and fragment and not port 53", &later_fragment));
}

fn header6() -> ipv6::Builder {
    ipv6::Builder::new("2001:db8::2".parse().unwrap(), "fd00::9".parse().unwrap(), ipv4::UDP)
}

/// From 2001:db8::2 port 1000 to fd00::9 port 53.
fn frame6(headers: &[(u8, &[u8])]) -> Vec<u8> {
    let datagram = udp6_between(header6(), [1000, 53], &[]);
    frame(ethernet::TYPE_IPV6, &with_extension_headers(&datagram, headers))
}

fn solicitation() -> Vec<u8> {
    let body = &header6().destination.octets();
    let message = icmpv6::Message { kind: 135, code: 0, detail: [0; 4], body };
    frame(ethernet::TYPE_IPV6, &icmpv6::datagram(header6(), message))
}

const LATER_FRAGMENT: (u8, &[u8]) = (ipv6::FRAGMENT, &[0, 0, 0, 8, 0, 0, 0, 7]);

#[test]
fn tcpdump_picks_the_same_frames_of_both_families() {
    use catenet_dataplane::capture::LinkType;
    let v4 = |protocol| {
        let header = ipv4::Builder::new([192, 0, 2, 2].into(), [192, 0, 2, 3].into(), protocol);
        frame(ethernet::TYPE_IPV4, &header.build(&[0, 53, 0, 53, 0, 8, 0, 0]))
    };
    let icmp_in_ipv6 = ipv6::Builder { next_header: ipv4::ICMP, ..header6() }.build(&[0; 8]);
    let frames = [
        v4(ipv4::UDP),
        v4(ipv4::ICMP),
        v4(ipv6::ICMPV6),
        frame6(&[]),
        frame6(&[LATER_FRAGMENT]),
        frame(ethernet::TYPE_IPV6, &icmp_in_ipv6),
        solicitation(),
    ];
    // Each frame is marked by its source MAC address.
    let marked =
        frames.iter().zip(0..).map(|(frame, n)| [&frame[..11], &[n], &frame[12..]].concat());
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, catenet_dataplane::test_frames::pcap(LinkType::Ethernet, marked))
        .unwrap();
    for filter in [
        "ip",
        "ip6",
        "icmp",
        "icmp6",
        "udp",
        "proto 58",
        "ip6 proto 44",
        "ip6 protochain 17",
        "port 53",
        "ip6 and not udp dst port 80 or 53",
        "host FD00::9",
        "src host ::1 or 2001:db8::2",
        "dst host ::1 or fd00::9",
        "ip6 dst net 2001:db8::/32 or fc00::/7",
        "net ::/0",
        "net 0.0.0.0/0",
    ] {
        let mut tcpdump = std::process::Command::new("tcpdump");
        let input = file.reopen().unwrap();
        let Ok(output) = tcpdump.args(["-entqr", "-", filter]).stdin(input).output() else {
            return catenet_testing::skip("it needs tcpdump");
        };
        assert!(output.status.success(), "{filter}: {output:?}");
        let shown = String::from_utf8_lossy(&output.stdout);
        for (number, frame) in frames.iter().enumerate() {
            let picked = shown.contains(&format!("00:00:00:00:00:0{number} >"));
            assert_eq!(matches(filter, frame), picked, "{filter}: frame {number}");
        }
    }
}

#[test]
fn ports_and_protocols_are_found_behind_extension_headers() {
    let first_fragment = (ipv6::FRAGMENT, &[0, 0, 0, 1, 0, 0, 0, 7][..]);
    let behind = frame6(&[&extension_headers(3)[..], &[first_fragment]].concat());
    assert!(matches("udp dst port 53 and proto 60 and fragment and host fd00::9", &behind));
    assert!(matches("udp and fragment and not port 53", &frame6(&[LATER_FRAGMENT])));
    let endless = frame6(&extension_headers(ipv6::MAX_EXTENSION_HEADERS + 1));
    assert!(matches("ip6 and not (udp or port 53 or fragment)", &endless));
}

#[test]
fn ipv6_is_described_with_its_extension_headers() {
    let described = |frame: Vec<u8>| Packet::read(&frame, None).to_string();
    assert_eq!(
        described(frame6(&extension_headers(1))),
        "[2001:db8::2]:1000 > [fd00::9]:53 UDP, hop limit 64, 56 bytes, destination options"
    );
    assert!(described(frame6(&[LATER_FRAGMENT])).ends_with(", fragment at 8 of id 7"));
    assert!(described(solicitation()).contains("ICMPv6 neighbor solicitation for fd00::9,"));
}

#[test]
fn a_trace_tells_ipv6_datagrams_apart_and_follows_fragments_into_the_whole() {
    let identity = |frame: Vec<u8>| Identity::of(&Packet::read(&frame, None)).unwrap();
    let other = frame(ethernet::TYPE_IPV6, &udp6_between(header6(), [1000, 53], b"other"));
    let other_fragment = frame6(&[(ipv6::FRAGMENT, &[0, 0, 0, 8, 0, 0, 0, 8])]);
    assert!(identity(frame6(&[])) != identity(other));
    assert!(identity(frame6(&[LATER_FRAGMENT])) != identity(other_fragment));
    assert!(identity(frame6(&[LATER_FRAGMENT])) == identity(frame6(&[])));
}

#[test]
fn a_bad_filter_is_refused_with_its_fault() {
    let deep = "(".repeat(5000);
    for (filter, fault) in [
        ("hots 192.0.2.1", "\"hots\" is not a condition"),
        ("udp and", "a condition should follow"),
        ("(udp", "a `)` should follow"),
        ("udp)", "has no `(`"),
        ("port lan", "--port"),
        ("net 2001:db8::1/32", "host bits"),
        ("fe80::1%lan", "zone"),
        ("host 192.0.2.256", "192.0.2.256"),
        (&deep, "more than 128 words"),
    ] {
        let message = Filter::parse(filter).unwrap_err();
        assert!(message.contains(fault), "{message}");
    }
}

#[test]
fn a_packet_reads_the_same_in_every_encapsulation() {
    let ip = datagram(0);
    let behind = |header: &[u8]| [header, &ip].concat();
    for (bytes, framing) in [
        (frame(ethernet::TYPE_VLAN, &behind(&[0, 7, 8, 0])), None),
        (frame(36, &behind(&[0xaa, 0xaa, 3, 0, 0, 0, 8, 0])), None),
        (behind(&[1, 2, 2, 1]), Some(Framing::Raw)),
        (behind(&[0, 16, 1, 2, 2, 1]), Some(Framing::Counted)),
        (frame(0xbeef, &behind(&[0, 16, 1, 2, 2, 1])), Some(Framing::Beef)),
    ] {
        let packet = Packet::read(&bytes, framing);
        assert_eq!(
            packet.to_string(),
            "192.0.2.2:1000 > 203.0.113.9:53 UDP, ttl 64, id 0, 28 bytes"
        );
        assert!(framing.is_none() || packet.to_experimental() == behind(&[1, 2, 2, 1]));
    }
}

proptest! {
    #[test]
    fn any_frame_is_described_and_falls_on_one_side_of_a_filter(
        ether_type in prop::sample::select(&[0x0800, 0x86dd, 0x0806, 0x0200, 0x8100, 40][..]),
        payload in prop::collection::vec(prop_oneof![0..3u8, Just(0x60), any::<u8>()], 0..96),
        framing in prop::sample::select(&[None, None, Some(Framing::Beef), Some(Framing::Bare)][..]),
    ) {
        let bytes = frame(ether_type, &payload);
        let packet = Packet::read(&bytes, framing);
        prop_assert!(!packet.to_string().is_empty());
        let holds = |filter| Filter::parse(filter).unwrap().matches(&packet);
        prop_assert_ne!(holds("port 1 or net 0.0.0.0/1"), holds("not port 1 and not net 0.0.0.0/1"));
    }
}

#[test]
fn a_burst_is_selected_as_its_packets_match_one_by_one() {
    use catenet_dataplane::buffer::{BURST, Pool};
    use catenet_dataplane::stages::{Batch, OwnAddresses, OwnAddresses6};
    let (mut rng, mac) = (fastrand::Rng::with_seed(1), MacAddr([2, 0, 0, 0, 0, 1]));
    let mut cache = Pool::new(4 * BURST, 1514, None).unwrap().cache();
    let mut burst = Batch::new(catenet_dataplane::Simd::best());
    let filters = [
        "",
        "ip",
        "arp",
        "not tcp",
        "fragment",
        "host 192.0.2.1",
        "dst net 192.0.2.2/31",
        "not port 1",
        "ip6",
        "icmp6 or icmp",
        "not src 3fff::1",
        "dst net 3fff::2/127 or net 3fff::/127 and tcp",
        "udp src portrange 1-2 or (icmp and not src 192.0.2.3)",
    ];
    for filter in filters.repeat(20) {
        let (mut frames, mut is_extended) = (Vec::new(), Vec::new());
        for _ in 0..BURST {
            let [source, destination] = [(); 2].map(|()| [192, 0, 2, rng.u8(..4)].into());
            let header = ipv4::Builder::new(source, destination, [1, 6, 17][rng.usize(..3)]);
            let fragment = [0, 0, ipv4::MORE_FRAGMENTS, 1][rng.usize(..4)];
            let payload = [0, rng.u8(..4), 0, rng.u8(..4), 0, 0, 0, 0];
            let datagram =
                ipv4::Builder { fragment, ..header }.build(&payload[..[2, 8, 8][rng.usize(..3)]]);
            let tag: &[u8] = if rng.bool() { &[0x81, 0, 0, 7] } else { &[] };
            let [source, destination] =
                [(); 2].map(|()| [0x3fff, 0, 0, 0, 0, 0, 0, rng.u16(..4)].into());
            let header = ipv6::Builder::new(source, destination, [1, 6, 17, 58][rng.usize(..4)]);
            let (plain, headers) = (header.build(&payload), extension_headers(rng.usize(..8) / 7));
            let (ether_type, datagram) = match rng.bool() {
                true => (ethernet::TYPE_IPV4, datagram),
                false => (ethernet::TYPE_IPV6, with_extension_headers(&plain, &headers)),
            };
            is_extended.push(ether_type == ethernet::TYPE_IPV6 && !headers.is_empty());
            frames.push([&mac.0, &mac.0, tag, &ether_type.to_be_bytes(), &datagram].concat());
            burst.input().push(cache.copy_of(frames.last().unwrap()).unwrap());
        }
        let not_ipv4 = burst.validate(mac, true, &OwnAddresses::new(&[]));
        assert_eq!(burst.validate6(&OwnAddresses6::new([])), not_ipv4);
        let selected = Filter::parse(filter).unwrap().select(&mut burst);
        for (index, frame) in frames.iter().enumerate() {
            assert_eq!(
                selected >> index & 1 != 0,
                matches(filter, frame) || frame.len() < 42 || is_extended[index],
                "{filter}: {frame:02x?}"
            );
        }
    }
}
