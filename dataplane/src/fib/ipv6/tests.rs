use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};

use fastrand::Rng;

use super::*;
use crate::buffer::BURST;
use crate::fib::{FibReader, FibWriter, Forwarding, Reach};
use crate::{Prefix, Prefix6, Simd, input};

const MIB: usize = 1 << 20;
const DOCUMENTATION: u128 = 0x2001_0db8 << 96;

#[derive(Default)]
struct Model(HashMap<Prefix6, GroupId>);

impl Model {
    fn group(&self, address: u128) -> GroupId {
        let found = (0..=128).rev().find_map(|length| self.0.get(&prefix(address, length)));
        found.copied().unwrap_or(GroupId::NONE)
    }
}

fn prefix(address: u128, length: u8) -> Prefix6 {
    Prefix6::covering(address.into(), length)
}

fn edges(prefix: Prefix6) -> [u128; 4] {
    let (first, last) = (prefix.address().to_bits(), prefix.last().to_bits());
    [first.wrapping_sub(1), first, last, last.wrapping_add(1)]
}

fn groups(writer: &mut FibWriter, count: usize) -> Vec<GroupId> {
    let reach = [Reach::Networks, Reach::Hosts].into_iter().cycle().take(count);
    reach.map(|reach| writer.add_group(Forwarding::Blackhole, reach).unwrap()).collect()
}

fn halves(addresses: &[u128]) -> [[u64; BURST]; 2] {
    [64, 0].map(|shift| std::array::from_fn(|at| (addresses[at % addresses.len()] >> shift) as u64))
}

/// Looks up to 64 addresses in every way that there is, and gives what all of them found.
fn look_up(reader: &mut FibReader, addresses: &[u128], rng: &mut Rng) -> Vec<GroupId> {
    let (view, [high, low]) = (reader.view(), halves(addresses));
    let found: Vec<_> = addresses.iter().map(|to| view.group6((*to).into())).collect();
    for simd in Simd::available() {
        let mut lookup = Lookup6::new(simd);
        for lanes in [u64::MAX, 0, rng.u64(..), rng.u64(..) & rng.u64(..) & rng.u64(..)] {
            match rng.u8(..4) {
                0 => lookup.prefetch(view, &high, lanes | rng.u64(..)),
                1 => lookup.prefetch(view, &high, rng.u64(..)),
                2 => lookup.prefetch(view, &low, lanes),
                _ => {}
            }
            let due =
                |at| if lanes >> at & 1 == 1 { found[at % found.len()] } else { GroupId::NONE };
            assert_eq!(lookup.groups(view, &high, &low, lanes), std::array::from_fn(due), "{simd}");
        }
    }
    found
}

#[test]
fn equals_a_naive_model_under_random_adds_and_deletes() {
    Simd::to_test();
    for seed in 0..12 {
        let (mut rng, mut model) = (Rng::with_seed(seed), Model::default());
        let mut writer = FibWriter::on_nodes(&[0, 40][..seed as usize % 3]).unwrap();
        let groups = groups(&mut writer, [2, 5, 200][rng.usize(..3)]);
        let mut reader = writer.fib().reader_on(Some(40));
        // Each seed crowds its routes around other addresses and bits.
        let mut seen =
            [0, u128::MAX, DOCUMENTATION, rng.u128(..)].map(|to| prefix(to, 128)).to_vec();
        let longest = [40, 48, 64, 128][seed as usize % 4];
        let lengths = [0, 20, longest - 12][rng.usize(..3)]..=longest;
        for step in 0..1500 {
            let mut changed = seen[rng.usize(..seen.len())];
            if rng.u8(..10) < [2, 9, 3][step / 500] {
                model.0.remove(&changed);
                writer.remove(changed);
            } else {
                let length = rng.u8(lengths.clone());
                let flipped =
                    u128::from(rng.u16(..) >> rng.u8(..16)).unbounded_shl(128 - length as u32);
                changed = prefix(edges(changed)[rng.usize(1..3)] ^ flipped, length);
                let group = groups[rng.usize(..groups.len())];
                seen.push(changed);
                model.0.insert(changed, group);
                writer.insert(changed, group);
            }
            writer.reclaim();
            let probes = [changed, seen[rng.usize(..seen.len())]].map(edges).concat();
            let due: Vec<_> = probes.iter().map(|to| model.group(*to)).collect();
            assert_eq!(look_up(&mut reader, &probes, &mut rng), due, "seed {seed}, {changed}");
        }
        let mut at_once = FibWriter::new().unwrap();
        at_once.extend(model.0.clone());
        let all: Vec<_> = seen.iter().copied().flat_map(edges).collect();
        for probes in all.chunks(BURST) {
            let due: Vec<_> = probes.iter().map(|to| model.group(*to)).collect();
            assert_eq!(look_up(&mut reader, probes, &mut rng), due, "seed {seed}");
            assert_eq!(look_up(&mut at_once.fib().reader(), probes, &mut rng), due, "seed {seed}");
        }
        assert_eq!(writer.route_count(), model.0.len());
        seen.into_iter().for_each(|prefix| writer.remove(prefix));
        let words = Words::of(reader.view()).unwrap();
        assert!((0..1 << ROOT_BITS).all(|at| words.entry(ROOT + at) == Entry::default()));
    }
}

#[test]
fn every_length_nests_at_both_ends_of_the_address_space() {
    for end in [0, DOCUMENTATION | 0x5555_5555_5555_5555_5555_5555, u128::MAX] {
        let (mut writer, mut rng) = (FibWriter::new().unwrap(), Rng::with_seed(1));
        let (groups, mut reader) = (groups(&mut writer, 129), writer.fib().reader());
        (0..=128)
            .for_each(|length| writer.insert(prefix(end, length), groups[usize::from(length)]));
        for length in (0..=128).rev() {
            assert_eq!(look_up(&mut reader, &[end], &mut rng), [groups[usize::from(length)]]);
            writer.remove(prefix(end, length));
        }
        assert_eq!(look_up(&mut reader, &[end], &mut rng), [GroupId::NONE]);
    }
}

#[test]
fn nothing_is_mapped_before_the_first_route() {
    let mut writer = FibWriter::new().unwrap();
    let (groups, mut reader) = (groups(&mut writer, 1), writer.fib().reader());
    writer.extend([(Prefix::DEFAULT, groups[0])]);
    writer.remove(Prefix6::DEFAULT);
    assert_eq!(look_up(&mut reader, &[DOCUMENTATION], &mut Rng::with_seed(1)), [GroupId::NONE]);
    assert!(Words::of(reader.view()).is_none());
}

#[test]
fn holds_two_million_routes_with_a_million_scattered_hosts() {
    let (mut writer, mut rng) = (FibWriter::new().unwrap(), Rng::with_seed(1));
    let (groups, empty) = (groups(&mut writer, 7), writer.lookup_bytes());
    let network = |n: u128| prefix(0x2a00 << 112 | (n * 5) << 80, 48);
    // A quarter each over all global addresses, a /32, a /48 and a /64.
    let spreads = [(1 << 125, 3), (DOCUMENTATION, 32), (DOCUMENTATION, 48), (DOCUMENTATION, 64)];
    let hosts =
        spreads.iter().cycle().map(|(first, bits)| prefix(first | rng.u128(..) >> bits, 128));
    let all = (0..1_000_000).map(network).chain(hosts.take(1_000_000));
    let routes: Vec<_> = all.zip(groups.iter().copied().cycle()).collect();
    writer.extend(routes.iter().copied());
    assert_eq!(writer.route_count(), 2_000_000);
    assert!(writer.lookup_bytes() - empty < 150 * MIB, "{}", writer.lookup_bytes() - empty);
    let mut reader = writer.fib().reader();
    let view = reader.view();
    assert!(routes.iter().all(|(prefix, group)| view.group6(prefix.last()) == *group));
}

#[test]
fn the_real_table_is_small_whether_loaded_at_once_or_route_by_route() {
    let Some(path) = catenet_testing::test_data("tables/ris-20260511-as3333-ipv6.txt.gz") else {
        return;
    };
    let (mut lines, mut routes) = (input::Lines::new(input::open(&path).unwrap()).unwrap(), vec![]);
    let mut rng = Rng::with_seed(1);
    while let Some(line) = lines.next_line().unwrap() {
        routes.push((line.text.trim().parse::<Prefix6>().unwrap(), GroupId(rng.u32(1..600))));
    }
    routes.push((Prefix6::DEFAULT, GroupId(600)));
    rng.shuffle(&mut routes);
    let mut writers = [(); 2].map(|()| FibWriter::new().unwrap());
    let empty = writers[0].lookup_bytes();
    writers[0].extend(routes.iter().copied());
    routes.iter().for_each(|(prefix, group)| writers[1].insert(*prefix, *group));
    let probes: Vec<_> = routes[..5000].iter().flat_map(|(prefix, _)| edges(*prefix)).collect();
    let model = Model(routes.into_iter().collect());
    for writer in writers {
        assert!(writer.lookup_bytes() - empty < 16 * MIB, "{}", writer.lookup_bytes() - empty);
        for probes in probes.chunks(BURST) {
            let due: Vec<_> = probes.iter().map(|to| model.group(*to)).collect();
            assert_eq!(look_up(&mut writer.fib().reader(), probes, &mut rng), due);
        }
    }
}

#[test]
fn a_lookup_does_not_go_on_from_a_line_that_was_reused_since_its_prefetch() {
    for simd in Simd::to_test() {
        let mut writer = FibWriter::new().unwrap();
        let (groups, mut reader) = (groups(&mut writer, 3), writer.fib().reader());
        let (mut lookup, [high, low]) = (Lookup6::new(simd), halves(&[DOCUMENTATION]));
        writer.insert(prefix(DOCUMENTATION, 32), groups[0]);
        lookup.prefetch(reader.view(), &high, u64::MAX);
        writer.insert(prefix(DOCUMENTATION, 32), groups[1]);
        reader.offline();
        writer.reclaim();
        writer.insert(prefix(0x3fff_0db8 << 96, 32), groups[2]);
        assert_eq!(lookup.groups(reader.view(), &high, &low, u64::MAX), [groups[1]; BURST]);
    }
}

#[test]
fn churn_neither_disturbs_a_reader_nor_grows_the_table() {
    let mut writer = FibWriter::new().unwrap();
    let groups = groups(&mut writer, 3);
    let length = |n: usize| [32, 40, 48, 64, 128][n % 5];
    let place = |n: usize, offset: u128| {
        prefix((0x2001 + n as u128) << 112 | offset << (128 - length(n)), length(n))
    };
    let stable: Vec<_> = (0..BURST).map(|n| place(n % 10, 1).address().to_bits()).collect();
    (0..10).for_each(|n| writer.insert(place(n, 1), groups[n % 2]));
    // Neighbours come and go in crowds, so that lines become tables and tables lines.
    let churn = |writer: &mut FibWriter, rounds: usize| {
        for round in 0..rounds {
            let crowd = || (1..20).map(|n| place(round % 10, n * 13));
            crowd().for_each(|prefix| writer.insert(prefix, groups[2]));
            writer.reclaim();
            crowd().for_each(|prefix| writer.remove(prefix));
            writer.reclaim();
        }
    };
    let (stop, [high, low]) = (&AtomicBool::new(false), halves(&stable));
    let due: [GroupId; BURST] = std::array::from_fn(|n| groups[n % 2]);
    let mut reader = writer.fib().reader();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let mut lookups: Vec<_> = Simd::available().into_iter().map(Lookup6::new).collect();
            while !stop.load(Ordering::Relaxed) {
                for lookup in &mut lookups {
                    assert_eq!(lookup.groups(reader.view(), &high, &low, u64::MAX), due);
                    lookup.prefetch(reader.view(), &high, u64::MAX);
                }
            }
        });
        churn(&mut writer, 3000);
        stop.store(true, Ordering::Relaxed);
    });
    churn(&mut writer, 100);
    let settled = writer.lookup_bytes();
    churn(&mut writer, 2000);
    assert_eq!(writer.lookup_bytes(), settled);
}
