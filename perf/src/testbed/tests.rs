use std::net::Ipv4Addr;

use catenet_dataplane::buffer::Burst;
use catenet_dataplane::wire::ethernet::HEADER_LEN;
use catenet_dataplane::wire::ipv4::{self, Datagram};
use catenet_dataplane::{IpPrefix, Prefix, Prefix6};

use super::table::second_exit;
use super::traffic::Owed;
use super::*;

fn prefix(text: &str) -> IpPrefix {
    text.parse().unwrap()
}

fn ipv4(table: &RouteTable) -> impl Iterator<Item = Prefix> {
    table.prefixes().iter().filter_map(|prefix| prefix.v4())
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
    let table = RouteTable::internet(USUAL_SEED);
    let with_length = |length| table.prefixes().iter().filter(|p| p.length() == length).count();
    assert_eq!((table.prefixes().len(), with_length(8), with_length(24)), (1_042_325, 16, 657_365));
    assert!(!table.prefixes().iter().any(|prefix| prefix.contains(topology::NOWHERE)));
    // The real table's routes begin in 94,430 different /18s.
    let mut blocks: Vec<_> = ipv4(&table).map(|p| p.address().to_bits() >> 14).collect();
    blocks.dedup();
    assert!((90_000..100_000).contains(&blocks.len()), "{}", blocks.len());
}

#[test]
fn the_model_agrees_with_a_search_of_every_route() {
    let table = nested_table();
    let model = Model::new(&table, Changes::default());
    let edges = ipv4(&table).flat_map(|p| [p.address().to_bits(), p.last().to_bits()]);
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

fn peering(layout: Layout, next_hops: u16) -> Peering {
    Peering { layout, next_hops, seed: USUAL_SEED }
}

/// Traffic for one peering, through a router that has the routes of another.
fn forward_on_rings(expected: Peering, routed: Peering) -> (Audit, Model) {
    let (table, routes) = (nested_table().over(expected), nested_table().over(routed));
    let model = Model::new(&table, Changes::default());
    let traffic = vec![Traffic::peering(&table, &model, expected)];
    let setup =
        Setup { nic: Nic::Ring, peering: Some(expected), bursts_per_check: 1, ..Setup::USUAL };
    let testbed = Testbed::start(&CpuOrder::allowed(), setup, &routes.section().unwrap(), traffic);
    (forward(testbed.unwrap(), 8 * RING_LEN as u64), model)
}

#[test]
fn next_hops_share_the_routes_by_zipfs_law_and_the_seed_reorders_them() {
    const ROUTES: u32 = 100_000;
    let shares = |seed| {
        let (peering, mut counts) = (Peering { seed, ..peering(Layout::Plain, 600) }, [0; 600]);
        for route in (0..ROUTES).map(|index| Prefix::covering((index << 8).into(), 24)) {
            counts[usize::from(peering.first_path(route.into()).0)] += 1;
        }
        let mut ranked = Vec::from_iter(counts.into_iter().zip(0..));
        ranked.sort_unstable_by(|a, b| b.cmp(a));
        ranked
    };
    let (ranked, total) = (shares(1), (1..=600).map(|rank| 1.0 / f64::from(rank)).sum::<f64>());
    for rank in [1, 2, 3, 10] {
        let expected = f64::from(ROUTES) / total / rank as f64;
        assert!((f64::from(ranked[rank - 1].0) / expected - 1.0).abs() < 0.08, "rank {rank}");
    }
    assert!(ranked[599].0 > 0 && ranked[0].1 != shares(2)[0].1);
}

#[test]
fn next_hops_and_equal_paths_are_distinct_for_any_count() {
    let distinct = |addresses: &mut dyn Iterator<Item = Ipv4Addr>| {
        std::collections::BTreeSet::from_iter(addresses).len()
    };
    for layout in [Layout::Plain, Layout::Tagged, Layout::ExitsOnly] {
        let peering = peering(layout, MOST_NEXT_HOPS);
        let bystanders = (0..1000).map(|number| peering::bystander(number).0);
        let mut all = peering.all().map(|hop| peering.address(hop)).chain(bystanders);
        assert_eq!(distinct(&mut all), usize::from(MOST_NEXT_HOPS) + 1000);
    }
    for count in (1..=20).chain([600, MOST_NEXT_HOPS]) {
        let peering = peering(Layout::Multipath, count);
        let mut paths = peering.paths(Prefix::DEFAULT.into()).map(|hop| peering.address(hop));
        assert_eq!(distinct(&mut paths), MOST_PATHS.min(count.into()));
    }
}

#[test]
fn every_port_of_the_ring_nic_receives_and_sends() {
    for peering in [Layout::Tagged, Layout::Multipath].map(|layout| peering(layout, 40)) {
        let (audit, model) = forward_on_rings(peering, peering);
        assert_eq!((audit.check(), audit.seen().required), (Ok(()), audit.sent));
        assert!(audit.check_next_hops(peering, &model).unwrap() > 20);
        assert!(audit.seen.iter().all(|port| port.required > 0));
        assert!(
            PORTS.into_iter().all(|port| audit.counts.interfaces[usize::from(port)].rx_packets > 0)
        );
    }
}

#[test]
fn the_audit_fails_a_wrong_next_hop_and_unused_paths() {
    let equal_paths = peering(Layout::Multipath, 40);
    let (audit, model) = forward_on_rings(equal_paths, peering(Layout::Plain, 40));
    assert_eq!(audit.check(), Ok(()));
    let fault = audit.check_next_hops(equal_paths, &model).unwrap_err();
    assert_eq!(fault, "only 1 of 4 equal paths were used");
    let fault = audit.check_next_hops(Peering { seed: 2, ..equal_paths }, &model).unwrap_err();
    assert!(fault.contains("was sent to the wrong next hop"), "{fault}");
}

#[test]
fn a_port_finds_each_kind_of_damage_to_a_tagged_frame() {
    let peering = peering(Layout::Tagged, 600);
    let table = RouteTable::one_route().over(peering);
    let traffic = Traffic::peering(&table, &Model::new(&table, Changes::default()), peering);
    let (_, mut frame) = traffic.peering_frames().next().unwrap();
    assert!(Datagram::parse(&frame[HEADER_LEN + TAG_LEN..]).is_ok());
    let hop = peering.first_path(table.prefixes()[0]);
    let port = peering.port(hop);
    frame[..12].copy_from_slice(&[hop.mac().0, topology::router_mac(port).0].concat());
    frame[HEADER_LEN..][..2].copy_from_slice(&peering.vlan(hop).unwrap().to_be_bytes());
    frame[HEADER_LEN + TAG_LEN + ipv4::TTL_AT] -= 1;
    ipv4::fill_checksum(&mut frame[HEADER_LEN + TAG_LEN..]);
    let link = Link::of(Some(peering), port, EXIT_MTU, 1);
    assert_eq!(link.fault_in(&frame), None);
    for at in 0..HEADER_LEN + TAG_LEN + ipv4::MIN_HEADER_LEN {
        let mut damaged = frame;
        damaged[at] ^= 0x81;
        assert!(link.fault_in(&damaged).is_some(), "byte {at}");
    }
    assert!((0..frame.len()).all(|len| link.fault_in(&frame[..len]).is_some()));
    let untagged = [&frame[..12], &frame[12 + TAG_LEN..]].concat();
    assert_eq!(link.fault_in(&untagged), Some("its VLAN tag is wrong"));
}

#[test]
fn the_made_up_ipv6_table_has_the_size_and_crowding_of_a_real_one() {
    let table = RouteTable::internet6(USUAL_SEED);
    let blocks = |length| {
        let longer = table.prefixes().iter().filter(|prefix| prefix.length() > length);
        let mut blocks = Vec::from_iter(longer.map(|it| IpPrefix::covering(it.address(), length)));
        blocks.dedup();
        blocks.len() as f64
    };
    assert_eq!(table.prefixes().len(), 246_175);
    // The real table's counts.
    for (length, real) in [(24, 8058.0), (32, 16_201.0), (40, 28_728.0)] {
        assert!((0.8..1.25).contains(&(blocks(length) / real)), "/{length}: {}", blocks(length));
    }
}

#[test]
fn a_port_finds_each_kind_of_damage_in_traffic_of_both_families() {
    let (peering, route6) = (peering(Layout::Plain, 600), "3fff::/20".parse::<Prefix6>().unwrap());
    let table = RouteTable::one_route().and(&RouteTable::of([route6])).over(peering);
    let traffic = Traffic::peering(&table, &Model::new(&table, Changes::default()), peering);
    let (ipv4, ipv6): (Vec<_>, Vec<_>) = traffic.peering_frames().partition(|(to, _)| to.is_ipv4());
    assert_eq!((ipv6.len(), traffic.mean_frame_bytes()), (traffic.len() * 2 / 5, 68.0));
    assert!(ipv4.iter().all(|(_, frame)| Datagram::parse(&frame[HEADER_LEN..]).is_ok()));
    let (hop, mut frame) = (peering.first_path(route6.into()), ipv6[0].1);
    let link = Link::of(Some(peering), peering.port(hop), EXIT_MTU, 1);
    frame[..12].copy_from_slice(&[hop.mac().0, topology::router_mac(peering.port(hop)).0].concat());
    assert_eq!(link.fault_in(&frame), Some("its TTL is not one less"));
    frame[HEADER_LEN + catenet_dataplane::wire::ipv6::HOP_LIMIT_AT] -= 1;
    frame::stamp(&mut frame, 7);
    assert_eq!((link.fault_in(&frame), frame::stamp_of(&frame)), (None, Some(7)));
    assert_eq!(frame::destination_of(&frame), Some(ipv6[0].0));
    for at in (0..HEADER_LEN).chain([frame::verdict_at(&frame)]) {
        let mut damaged = frame;
        damaged[at] ^= 0xf9;
        assert!(link.fault_in(&damaged).is_some(), "byte {at}");
    }
    assert!((0..frame.len()).all(|len| link.fault_in(&frame[..len]).is_some()));
}

#[test]
fn the_audit_fails_equal_shares_where_weights_were_due() {
    let weighted = peering(Layout::Weighted, 40);
    let (audit, model) = forward_on_rings(weighted, weighted);
    assert!(audit.check_next_hops(weighted, &model).is_ok());
    let (audit, model) = forward_on_rings(weighted, peering(Layout::Multipath, 40));
    assert!(audit.check_next_hops(weighted, &model).unwrap_err().contains("weights 1 to 4 took"));
}
