use std::net::Ipv4Addr;

use catenet_dataplane::Prefix;
use catenet_dataplane::buffer::Burst;
use catenet_dataplane::wire::ethernet::HEADER_LEN;
use catenet_dataplane::wire::ipv4::{self, Datagram};

use super::table::second_exit;
use super::traffic::Owed;
use super::*;

fn prefix(text: &str) -> Prefix {
    text.parse().unwrap()
}

fn nested_table() -> RouteTable {
    let mut random = fastrand::Rng::with_seed(1);
    let route = |_| Prefix::covering((10 << 24 | random.u32(..1 << 19)).into(), random.u8(14..=32));
    RouteTable::of((0..300).map(route))
}

fn start(table: &RouteTable, mix: Mix) -> Testbed {
    let traffic = Traffic::new(table, &Model::new(table, Changes::default()), mix);
    let setup = Setup { bursts_per_check: 1, ..Setup::USUAL };
    Testbed::start(&CpuOrder::allowed(), setup, "", vec![traffic]).unwrap()
}

fn forward(testbed: Testbed, packets: u64) -> Audit {
    testbed.offer(testbed.full_load());
    assert!(eventually(|| testbed.sent() >= packets));
    testbed.finish()
}

#[test]
fn the_made_up_table_has_the_size_and_shape_of_a_real_one() {
    let table = RouteTable::internet();
    let with_length = |length| table.prefixes().iter().filter(|p| p.length() == length).count();
    assert_eq!((table.prefixes().len(), with_length(8), with_length(24)), (1_042_325, 16, 657_365));
    assert!(!table.prefixes().iter().any(|prefix| prefix.contains(topology::NOWHERE)));
    // The real table's routes begin in 94,430 different /18s.
    let mut blocks: Vec<_> = table.prefixes().iter().map(|p| p.address().to_bits() >> 14).collect();
    blocks.dedup();
    assert!((90_000..100_000).contains(&blocks.len()), "{}", blocks.len());
}

#[test]
fn the_model_agrees_with_a_search_of_every_route() {
    let table = nested_table();
    let model = Model::new(&table, Changes::default());
    let edges = table.prefixes().iter().flat_map(|p| [p.address().to_bits(), p.last().to_bits()]);
    let near_edges = edges.flat_map(|edge| [edge - 1, edge, edge + 1]).chain([0, u32::MAX]);
    for address in near_edges.map(Ipv4Addr::from) {
        let holding = table.prefixes().iter().filter(|prefix| prefix.contains(address));
        let longest = holding.max_by_key(|prefix| prefix.length());
        assert_eq!(model.verdict(address).required_exit(), longest.copied().map(exit), "{address}");
    }
}

#[test]
fn only_a_changing_route_excuses_its_packets() {
    let [outer, middle, inner] = ["10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24"].map(prefix);
    let changes = Changes { churned: &[middle], flapping: None };
    let model = Model::new(&RouteTable::of([outer, inner]), changes);
    assert_eq!(model.verdict(outer.address()), Verdict::must_take(exit(outer)));
    assert_eq!(model.verdict(inner.address()), Verdict::must_take(exit(inner)));
    let (verdict, exits) =
        (model.verdict(middle.address()), [exit(outer), exit(middle), second_exit(middle)]);
    assert!(!verdict.is_required() && exit(middle) != second_exit(middle));
    assert!(PORTS.into_iter().all(|port| verdict.allows(port) == exits.contains(&port)));
}

#[test]
fn a_port_finds_each_kind_of_damage() {
    let table = RouteTable::one_route();
    let traffic =
        Traffic::new(&table, &Model::new(&table, Changes::default()), Mix::plain(SMALLEST));
    let (mut burst, port) = (Burst::default(), exit(table.prefixes()[0]));
    traffic.fill(&mut 0, 1, &mut burst, &mut Pool::new(4, 64, None).unwrap().cache());
    let mut frame = burst[0].frame().to_vec();
    assert!(Datagram::parse(&frame[HEADER_LEN..]).is_ok());
    frame[..12]
        .copy_from_slice(&[topology::neighbor_mac(port).0, topology::router_mac(port).0].concat());
    frame[HEADER_LEN + ipv4::TTL_AT] -= 1;
    ipv4::fill_checksum(&mut frame[HEADER_LEN..]);
    let link = Link::new(port, EXIT_MTU, 1);
    assert_eq!(link.fault_in(&frame), None);
    for at in 0..HEADER_LEN + ipv4::MIN_HEADER_LEN {
        let mut damaged = frame.clone();
        damaged[at] ^= 1;
        assert!(link.fault_in(&damaged).is_some(), "byte {at}");
    }
    assert!((0..frame.len()).all(|len| link.fault_in(&frame[..len]).is_some()));
    assert_eq!(Link::new(port, 40, 1).fault_in(&frame), Some("it exceeds the MTU"));
}

#[test]
fn what_is_owed_follows_the_loop_from_where_it_began() {
    let frame =
        |len, port| Shape::udp(len, |_| ()).addressed([10; 4].into(), Verdict::must_take(port));
    let traffic = Traffic::Frames(vec![frame(46, 1), frame(576, 2), frame(1500, 3)]);
    let mut owed = Owed::default();
    traffic.add_owed(2, 5, 576, &mut owed);
    assert_eq!(owed.frames, [0, 2, 1, 6]);
}

#[test]
fn each_exception_meets_its_own_end() {
    let table = nested_table();
    let testbed = start(&table, Mix::with_exceptions(IMIX, 0.01));
    testbed.learn(&table).unwrap();
    let audit = forward(testbed, 20_000);
    assert_eq!((audit.check(), audit.check_arp()), (Ok(()), Ok(())));
    let packets = &audit.counts.packets;
    for reason in
        ["ttl-expired", "no-route", "bad-checksum", "martian-source", "fragmentation-needed"]
    {
        assert!(packets.dropped.contains_key(reason), "{reason} in {packets:?}");
    }
    assert!(packets.local > audit.arp_replies && audit.arp_replies > 0 && packets.fragmented > 0);
}

#[test]
fn the_audit_fails_a_router_that_loses_or_misroutes() {
    let table = RouteTable::one_route();
    let without_routes = forward(start(&table, Mix::plain(SMALLEST)), 100).check().unwrap_err();
    assert!(without_routes.contains("frames and got 0"), "{without_routes}");

    let halves = ["203.0.113.0/25", "203.0.113.128/25", "203.0.113.0/26"].map(prefix);
    let testbed = start(&table, Mix::plain(SMALLEST));
    testbed.learn(&RouteTable::of(halves)).unwrap();
    let with_other_routes = forward(testbed, 1000).check().unwrap_err();
    assert!(with_other_routes.contains("should not leave by this port"), "{with_other_routes}");
}
