use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicBool, Ordering};

use super::*;
use crate::{InterfaceId, MacAddr, Prefix};

fn neighbor(n: u32) -> Forwarding {
    let [_, _, high, low] = n.to_be_bytes();
    let mac = Some(MacAddr([2, 0, 0, 0, high, low]));
    let address = Ipv4Addr::from_bits(n + 1).into();
    Forwarding::Neighbor { interface: InterfaceId(low.into()), address, mac }
}

fn writer_with_groups(count: u32) -> (FibWriter, Vec<GroupId>) {
    let mut writer = FibWriter::new().unwrap();
    let groups =
        (0..count).map(|n| writer.add_group(neighbor(n), Reach::Networks).unwrap()).collect();
    (writer, groups)
}

fn longest_match(model: &HashMap<Prefix, GroupId>, address: Ipv4Addr) -> GroupId {
    let found = (0..=32).rev().find_map(|length| model.get(&Prefix::covering(address, length)));
    found.copied().unwrap_or(GroupId::NONE)
}

fn edges(prefix: Prefix) -> [Ipv4Addr; 4] {
    let (first, last) = (prefix.address().to_bits(), prefix.last().to_bits());
    [first.wrapping_sub(1), first, last, last.wrapping_add(1)].map(Ipv4Addr::from_bits)
}

#[test]
fn equals_a_naive_model_under_random_adds_and_deletes() {
    for seed in 0..4 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut writer, mut groups) = writer_with_groups(254);
        // Groups that `tbl24` cannot name.
        groups.extend((254..300).map(|n| writer.add_group(neighbor(n), Reach::Hosts).unwrap()));
        let mut reader = writer.fib().reader();
        let mut model = HashMap::new();
        let mut seen = vec![Prefix::DEFAULT];
        for step in 0..3000 {
            let around = [0, u32::MAX, 0x0a00_0000, 0x7fff_ffff][rng.usize(..4)];
            let address = around ^ rng.u32(..) >> rng.u32(8..32);
            let length = if step % 500 == 0 { rng.u8(..3) } else { rng.u8(10..=32) };
            let mut prefix = Prefix::covering(address.into(), length);
            if rng.u8(..3) == 0 {
                prefix = seen[rng.usize(..seen.len())];
                model.remove(&prefix);
                writer.remove(prefix);
            } else {
                let group = groups[rng.usize(..if length < 10 { 254 } else { 300 })];
                seen.push(prefix);
                model.insert(prefix, group);
                writer.insert(prefix, group);
            }
            writer.reclaim();
            let probes = [edges(prefix), edges(seen[rng.usize(..seen.len())])].concat();
            for address in probes {
                let found = reader.view().group(address);
                assert_eq!(found, longest_match(&model, address), "seed {seed}, {address}");
            }
        }
        assert_eq!(writer.route_count(), model.len());
    }
}

#[test]
fn each_node_reads_its_own_replica_and_all_say_the_same() {
    let (mut writer, mut rng) =
        (FibWriter::on_nodes(&[0, 40, 41]).unwrap(), fastrand::Rng::with_seed(1));
    let reach = |n| if n % 2 == 0 { Reach::Networks } else { Reach::Hosts };
    let mut groups =
        Vec::from_iter((0..8).map(|n| writer.add_group(neighbor(n), reach(n)).unwrap()));
    groups.push(writer.add_group(Forwarding::Blackhole, Reach::Networks).unwrap());
    let mut readers = [0, 40, 41].map(|node| writer.fib().reader_on(Some(node)));
    let places = readers.each_mut().map(|it| std::ptr::from_ref(it.view().tbl24()).addr());
    assert!(places[0] != places[1] && places[1] != places[2] && places[0] != places[2]);
    let mut model = HashMap::new();
    for step in 0..2000 {
        let prefix = Prefix::covering((0x0a00_0000 + rng.u32(..2048)).into(), rng.u8(22..=30));
        if step % 3 == 0 {
            model.remove(&prefix);
            writer.remove(prefix);
        } else {
            model.insert(prefix, groups[step % 9]);
            writer.insert(prefix, groups[step % 9]);
        }
        writer.set_group(groups[step % 8], neighbor(step as u32));
        writer.set_multipath(groups[8], &groups[step % 5..8]);
        writer.reclaim();
        for (address, flow) in edges(prefix).map(|address| (address, rng.u32(..))) {
            let expected = (longest_match(&model, address), readers[0].route(address, flow));
            for reader in &mut readers {
                assert_eq!((reader.view().group(address), reader.route(address, flow)), expected);
            }
        }
    }
}

#[test]
fn a_reader_of_any_replica_holds_back_reuse() {
    let mut writer = FibWriter::on_nodes(&[0, 40]).unwrap();
    let mut reader = writer.fib().reader_on(Some(40));
    let group = writer.add_group(neighbor(1), Reach::Networks).unwrap();
    reader.view();
    writer.remove_group(group);
    assert_ne!(writer.add_group(neighbor(2), Reach::Networks).unwrap(), group);
    reader.offline();
    assert_eq!(writer.add_group(neighbor(3), Reach::Networks).unwrap(), group);
}

#[test]
fn every_length_nests_at_both_ends_of_the_address_space() {
    for end in [Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST] {
        let (mut writer, groups) = writer_with_groups(33);
        let reader = writer.fib().reader();
        (0..=32).for_each(|n| writer.insert(Prefix::covering(end, n), groups[usize::from(n)]));
        for length in (0..=32).rev() {
            assert_eq!(reader.route(end, 0), neighbor(length.into()));
            writer.remove(Prefix::covering(end, length));
        }
        assert_eq!(reader.route(end, 0), Forwarding::NoRoute);
    }
}

#[test]
fn holds_four_million_routes_with_a_million_hosts() {
    let (mut writer, groups) = writer_with_groups(7);
    let network = |n: u32| Prefix::covering(((n * 5) << 8).into(), 24);
    let host = |n: u32| Prefix::host(((n * 15) << 8 | (n % 255 + 1)).into());
    let group = |n: u32| groups[n as usize % 7];
    writer.extend((0..3_000_000).map(|n| (network(n), group(n))));
    writer.extend((0..1_000_000).map(|n| (host(n), group(n + 1))));
    assert_eq!(writer.route_count(), 4_000_000);
    let mut reader = writer.fib().reader();
    let view = reader.view();
    assert!((0..3_000_000).all(|n| view.group(network(n).address()) == group(n)));
    assert!((0..1_000_000).all(|n| view.group(host(n).address()) == group(n + 1)));
}

#[test]
fn every_address_of_a_crowded_slash_24_finds_its_route() {
    let (mut writer, groups) = writer_with_groups(5);
    let (mut rng, mut reader, mut model) =
        (fastrand::Rng::with_seed(1), writer.fib().reader(), HashMap::new());
    let host = |byte| Ipv4Addr::new(10, 0, 0, byte);
    for _ in 0..600 {
        let (prefix, group) =
            (Prefix::covering(host(rng.u8(..)), rng.u8(30..=33).min(32)), groups[rng.usize(..5)]);
        model.insert(prefix, group);
        writer.insert(prefix, group);
        assert!((0..=255).map(host).all(|to| reader.view().group(to) == longest_match(&model, to)));
    }
}

#[test]
fn groups_past_those_that_tbl24_names_forward_too() {
    let (mut writer, groups) = writer_with_groups(70_000);
    let network = |n: u32| Prefix::covering((10 << 24 | n << 8).into(), 24);
    writer.extend((0..60_000).map(|n| (network(n), groups[n as usize + 10_000])));
    let reader = writer.fib().reader();
    assert!((0..60_000).all(|n| reader.route(network(n).last(), 0) == neighbor(n + 10_000)));
}

const FLOWS: u32 = 40_000;

/// The position in `all` of the path that each flow takes, among those that have a weight.
fn paths(all: &[u32], weights: &[u32]) -> Vec<usize> {
    let (mut writer, spread) = writer_with_groups(1);
    let mut members = Vec::new();
    for (n, &weight) in all.iter().zip(weights).filter(|(_, weight)| **weight > 0) {
        members
            .push(Member { group: writer.add_group(neighbor(*n), Reach::Hosts).unwrap(), weight });
    }
    writer.set_multipath(spread[0], &members);
    writer.insert(Prefix::DEFAULT, spread[0]);
    let (reader, to) = (writer.fib().reader(), Ipv4Addr::new(10, 0, 0, 1));
    let found = |flow: u32| reader.route(to, crate::wire::ipv4::flow_hash(flow.into(), to, 17, 1));
    let position = |found| all.iter().position(|n| neighbor(*n) == found).unwrap();
    (0..FLOWS).map(found).map(position).collect()
}

#[test]
fn multipath_spreads_flows_by_weight() {
    for (first, weights) in
        (0..).step_by(7).zip([&[1; 2][..], &[1; 3], &[5; 16], &[1, 9], &[90, 9, 1, 40]].repeat(4))
    {
        let taken = paths(&Vec::from_iter(first..first + weights.len() as u32), weights);
        for (path, weight) in weights.iter().enumerate() {
            let due = f64::from(FLOWS * weight) / f64::from(weights.iter().sum::<u32>());
            let got = taken.iter().filter(|taken| **taken == path).count() as f64;
            assert!(
                (got - due).abs() < 0.01 * due + 4.0 * due.sqrt(),
                "{weights:?}: {got} for {due}"
            );
        }
    }
}

#[test]
fn a_path_that_goes_moves_no_other_flows_and_order_does_not_matter() {
    for weights in [[1, 1, 1, 1], [1, 2, 3, 4]] {
        let before = paths(&[1, 2, 3, 4], &weights);
        let after = paths(&[4, 3, 2, 1], &[weights[3], 0, weights[1], weights[0]]);
        assert!(before.iter().zip(after).all(|(was, is)| *was == 2 || *was == 3 - is));
    }
}

#[test]
fn multipath_follows_its_members() {
    let (mut writer, groups) = writer_with_groups(2);
    writer.set_multipath(groups[1], &groups[..1]);
    writer.insert(Prefix::DEFAULT, groups[1]);
    writer.set_group(groups[0], Forwarding::Connected(InterfaceId(9)));
    let found = writer.fib().reader().route(Ipv4Addr::LOCALHOST, 0);
    assert_eq!(found, Forwarding::Connected(InterfaceId(9)));
}

#[test]
fn a_group_is_reused_only_after_readers_have_moved_on() {
    let (mut writer, groups) = writer_with_groups(1);
    let mut reader = writer.fib().reader();
    reader.view();
    writer.remove_group(groups[0]);
    assert_ne!(writer.add_group(Forwarding::Local, Reach::Networks).unwrap(), groups[0]);
    reader.view();
    assert_eq!(writer.add_group(Forwarding::Local, Reach::Networks).unwrap(), groups[0]);
}

#[test]
fn churn_neither_disturbs_a_reader_nor_grows_the_table() {
    let (mut writer, groups) = writer_with_groups(3);
    let stable = |n: u32| Ipv4Addr::from_bits(0x0a00_0001 | n << 8);
    (0..16).for_each(|n| writer.insert(Prefix::host(stable(n)), groups[n as usize % 2]));
    let churn = |writer: &mut FibWriter, rounds: u32| {
        for round in 0..rounds {
            let flapping = Prefix::host((stable(round % 16).to_bits() + 1 + round % 200).into());
            writer.insert(flapping, groups[2]);
            writer.remove(flapping);
            writer.reclaim();
        }
    };
    let (mut reader, stop, groups) = (writer.fib().reader(), &AtomicBool::new(false), &groups);
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while !stop.load(Ordering::Relaxed) {
                let view = reader.view();
                assert!((0..16).all(|n| view.group(stable(n)) == groups[n as usize % 2]));
            }
        });
        churn(&mut writer, 100_000);
        stop.store(true, Ordering::Relaxed);
    });
    churn(&mut writer, 1000);
    let settled = writer.lookup_bytes();
    churn(&mut writer, 100_000);
    assert_eq!(writer.lookup_bytes(), settled);
}

#[test]
fn an_ipv6_neighbour_is_never_seen_torn_and_its_records_are_reused() {
    let gateway = |n: u8| Forwarding::Neighbor {
        interface: InterfaceId(1),
        address: [n; 16].into(),
        mac: None,
    };
    let mut writer = FibWriter::new().unwrap();
    let group = writer.add_group(gateway(1), Reach::Networks).unwrap();
    writer.insert(Prefix::DEFAULT, group);
    let churn = |writer: &mut FibWriter, rounds: u32| {
        for round in 0..rounds {
            writer.set_group(group, gateway(round as u8));
            let passing = writer.add_group(gateway(0), Reach::Hosts).unwrap();
            writer.remove_group(passing);
        }
    };
    let (reader, stop) = (writer.fib().reader(), &AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while !stop.load(Ordering::Relaxed) {
                let found = reader.route(Ipv4Addr::LOCALHOST, 0);
                assert!((0..=255).any(|n| found == gateway(n)), "{found:?}");
            }
        });
        churn(&mut writer, 50_000);
        stop.store(true, Ordering::Relaxed);
    });
    churn(&mut writer, 10);
    let settled = writer.lookup_bytes();
    churn(&mut writer, 100_000);
    assert_eq!(writer.lookup_bytes(), settled);
}
