//! Damaged and senseless traffic, with every switch on and every limit low.

use fastrand::Rng;

use super::rig::*;

const SETTINGS: &str = "host_tap = 'wan-host'
[ip]\nsource_route = true\nzero_broadcast = true
[icmp]\nanswer_broadcasts = true\nsource_quench = true\ninformation = true\naddress_mask = true
[arp]\nqueue = 2\nmax_entries = 3\nlifetime = '2s'
[reassembly]\ntimeout = '5s'\nmemory = '128 KiB'";

fn address(rng: &mut Rng) -> Ipv4Addr {
    let odd = ["0.0.0.0", "0.0.0.9", "255.255.255.255", "224.0.0.1", "192.0.2.255", "10.1.0.7"];
    match rng.u8(..8) {
        0 => ip(rng.choice(odd).unwrap()),
        1 => Ipv4Addr::new(198, 51, 100, rng.u8(..12)),
        _ => rng.choice([ROUTER, ROUTER, ROUTER_WAN, HOST, HOST, FAR, STRANGER]).unwrap(),
    }
}

fn options(rng: &mut Rng) -> Vec<u8> {
    let mut bytes = Vec::new();
    while rng.bool() {
        let (kind, entries) = (rng.choice([7, 68, 131, 137, 130]).unwrap(), rng.u8(..5));
        let fixed = if kind == 68 { 4 } else { 3 };
        bytes.extend([kind, fixed + 4 * entries, fixed + 1 + 4 * rng.u8(..=entries)]);
        bytes.extend((kind == 68).then(|| rng.u8(..) & 0xf3));
        bytes.extend((0..entries).flat_map(|_| address(rng).octets()));
    }
    bytes.truncate(40);
    bytes
}

fn datagram(rng: &mut Rng) -> Vec<u8> {
    let header = Builder {
        ttl: rng.choice([0, 1, 2, 64, 64]).unwrap(),
        id: rng.u16(..3),
        fragment: rng.choice([0, 0, 0, 0x4000, 0x2000, 0x2001, 1, 2, 0x1fff]).unwrap(),
        options: &options(rng),
        ..Builder::new(address(rng), address(rng), rng.choice([6, 17, 17, 200]).unwrap())
    };
    let len = rng.choice([0, 0, 0, 5, 12, 1200]).unwrap();
    let mut bytes = if rng.bool() {
        query(header, rng.u8(..19), &vec![69; len])
    } else {
        udp_packet(header, len)
    };
    if rng.u8(..4) == 0 {
        let at = rng.usize(1..bytes.len().min(70));
        bytes[at] = rng.u8(..) >> rng.u8(..8);
        ipv4::fill_checksum(&mut bytes);
    }
    bytes
}

fn outputs(seed: u64) -> Vec<Sent> {
    let (mut rng, mut sent) = (Rng::with_seed(seed), Vec::new());
    let mut rig = Rig::with_lan("reassemble = true\nmtu = 68", SETTINGS);
    for _ in 0..10_000 {
        let on = rng.choice([LAN, WAN]).unwrap();
        sent.extend(match rng.u8(..100) {
            0 => rig.set_link(on, rng.u8(..5) > 0),
            1..5 => rig.wait(rng.f64()),
            5..15 => {
                let (sender, target) = (address(&mut rng), address(&mut rng));
                let (sender_mac, target_mac) = (mac_of(sender), MacAddr::ZERO);
                let operation = Operation::Request;
                rig.give_arp(on, Arp { operation, sender_mac, sender, target_mac, target })
            }
            15..20 => {
                let frame = framed(rig.mac(on), &datagram(&mut rng));
                rig.slow.receive_from_host(rig.now, WAN, &frame, &mut rig.wires);
                rig.give_frame(on, &frame[..rng.usize(..frame.len())])
            }
            _ => rig.give_at(on, rig.mac(on), &datagram(&mut rng)),
        });
        assert!(rig.slow.stats().neighbors <= 3);
    }
    let packets = rig.packets();
    assert!(
        packets.forwarded > 50 && packets.local > 500 && packets.dropped.len() > 15,
        "{packets:?}"
    );
    sent
}

#[test]
fn random_traffic_is_all_counted_and_gives_the_same_valid_frames_twice() {
    let sent = outputs(792);
    assert!(sent == outputs(792));
    for datagram in sent.iter().filter(|sent| sent.frame[12..14] == [8, 0]) {
        assert!(datagram.ip().bytes().len() <= [68, 1000][datagram.interface.index()]);
    }
}
