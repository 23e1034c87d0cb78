//! Loom runs the real writer against the real readers, in every order of events and with every
//! stale load that the memory orderings allow. A lookup must find a next hop that its address had
//! at some time: never a record that is half written, or that has been reused.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::LazyLock;

use super::*;
use crate::buffer::Pool;
use crate::stages::{Batch, Exits, OwnAddresses};
use crate::wire::{ethernet, ipv4};
use crate::{InterfaceId, MacAddr, PortId, Prefix, Prefix6, Simd};

const WATCHED: Ipv4Addr = Ipv4Addr::new(10, 0, 1, 1);
/// The lengths of the prefixes that hold it.
const NETWORK: u8 = 24;
const HOST: u8 = 32;
/// In the same /16, so that its records take the place of those that [`WATCHED`] has given up.
const OTHER: Ipv4Addr = Ipv4Addr::new(10, 0, 2, 1);
const WATCHED6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);
/// Under another entry of the root, and the same in the bits that nodes look at.
const OTHER6: Ipv6Addr = Ipv6Addr::new(0x3fff, 0xdb8, 0, 0, 0, 0, 0, 1);
/// The interface that [`WATCHED`] is never routed to.
const WRONG: u16 = 9;
const STACK: usize = 1 << 16;

fn group(fib: &mut FibWriter, interface: u16, reach: Reach) -> GroupId {
    let (interface, mac) = (InterfaceId(interface), Some(MacAddr([2, 0, 0, 0, 0, 1])));
    fib.add_group(Forwarding::Neighbor { interface, address: OTHER.into(), mac }, reach).unwrap()
}

/// Two bursts of one packet, so that the reader both wakes and passes a quiescent point.
fn as_worker(reader: &mut FibReader) -> Vec<Option<InterfaceId>> {
    static POOL: LazyLock<Pool> = LazyLock::new(|| Pool::new(4096, 64, None).unwrap());
    let (mac, own) = (MacAddr([2, 0, 0, 0, 0, 2]), OwnAddresses::new(&[]));
    let link = ethernet::Header { destination: mac, source: mac, ether_type: ethernet::TYPE_IPV4 };
    let frame = link.frame(&ipv4::Builder::new(OTHER, WATCHED, ipv4::UDP).build(&[]));
    let (mut batch, mut cache) = (Box::new(Batch::new(Simd::SCALAR)), POOL.cache());
    let mut exits = Exits::default();
    (0..=WRONG).for_each(|id| exits.add(InterfaceId(id), PortId(0), mac, None, 1500));
    let burst = |_| {
        batch.input().push(cache.copy_of(&frame).unwrap());
        let view = reader.view();
        assert_eq!(batch.validate(mac, false, &own), 0);
        batch.lookup(1, view, &exits, Default::default());
        batch.egress(0).interface()
    };
    (0..2).map(burst).collect()
}

fn as_slow_core(reader: &mut FibReader) -> Vec<Option<InterfaceId>> {
    match reader.route(WATCHED, 0) {
        Forwarding::Neighbor { interface, .. } => vec![Some(interface)],
        _ => vec![None],
    }
}

/// The worker sleeps between the two halves of its lookup.
fn as_ipv6_worker(reader: &mut FibReader) -> Vec<Option<InterfaceId>> {
    let [high, low] = [64, 0].map(|shift| [(WATCHED6.to_bits() >> shift) as u64; 64]);
    let mut lookup = Lookup6::new(Simd::SCALAR);
    lookup.prefetch(reader.view(), &high, 1);
    reader.offline();
    let view = reader.view();
    vec![view.adjacency(lookup.groups(view, &high, &low, 1)[0]).egress().interface()]
}

/// Takes the last byte of an IPv6 gateway for its interface, if all its bytes are alike.
fn as_ipv6_slow_core(reader: &mut FibReader) -> Vec<Option<InterfaceId>> {
    let Forwarding::Neighbor { address, .. } = reader.route(WATCHED6, 0) else { return vec![None] };
    vec![(1..=WRONG).find(|id| address == Ipv6Addr::from([*id as u8; 16])).map(InterfaceId)]
}

type Read = fn(&mut FibReader) -> Vec<Option<InterfaceId>>;

fn check<T: 'static>(prepare: fn(&mut FibWriter) -> T, change: fn(&mut FibWriter, T)) {
    check_with([as_worker, as_slow_core], prepare, change);
}

fn check_ipv6<T: 'static>(prepare: fn(&mut FibWriter) -> T, change: fn(&mut FibWriter, T)) {
    check_with([as_ipv6_worker, as_ipv6_slow_core], prepare, change);
}

/// `prepare` runs before there is a reader, and `change` beside it.
fn check_with<T: 'static>(
    readers: [Read; 2],
    prepare: fn(&mut FibWriter) -> T,
    change: fn(&mut FibWriter, T),
) {
    for read in readers {
        let execution = move || {
            crate::loom_cells::zero_all();
            let mut fib = FibWriter::new().unwrap();
            let prepared = prepare(&mut fib);
            let mut reader = fib.fib().reader();
            let reading = spawn(move || read(&mut reader));
            change(&mut fib, prepared);
            for found in reading.join().unwrap() {
                assert!(matches!(found, Some(InterfaceId(1 | 2))), "misrouted to {found:?}");
            }
        };
        let mut model = loom::model::Builder::new();
        model.preemption_bound.get_or_insert(4);
        model.check(move || spawn(execution).join().unwrap());
    }
}

/// Loom's own stacks are too small for a batch, or for printing a panic.
fn spawn<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> loom::thread::JoinHandle<T> {
    loom::thread::Builder::new().stack_size(STACK).spawn(work).unwrap()
}

fn routed(fib: &mut FibWriter, length: u8, interface: u16, reach: Reach) -> GroupId {
    let group = group(fib, interface, reach);
    fib.insert(Prefix::covering(WATCHED, length), group);
    group
}

#[test]
fn a_group_is_published_whole_and_reused_only_when_unseen() {
    check(
        |fib| routed(fib, NETWORK, 1, Reach::Networks),
        |fib, old| {
            routed(fib, NETWORK, 2, Reach::Networks);
            fib.remove_group(old);
            group(fib, WRONG, Reach::Networks);
        },
    );
}

#[test]
fn a_route_moves_from_tbl24_to_a_tbl8() {
    check(
        |fib| routed(fib, NETWORK, 1, Reach::Networks),
        |fib, _| _ = routed(fib, HOST, 2, Reach::Hosts),
    );
}

#[test]
fn a_route_moves_from_an_extended_entry_to_tbl24() {
    check(
        |fib| routed(fib, NETWORK, 1, Reach::Hosts),
        |fib, _| _ = routed(fib, NETWORK, 2, Reach::Networks),
    );
}

#[test]
fn a_tbl8_is_published_whole_and_reused_only_when_unseen() {
    check(
        |fib| (routed(fib, HOST, 1, Reach::Hosts), group(fib, WRONG, Reach::Hosts)).1,
        |fib, wrong| {
            routed(fib, HOST, 2, Reach::Hosts);
            fib.reclaim();
            fib.insert(Prefix::host(OTHER), wrong);
        },
    );
}

#[test]
fn a_member_list_is_published_whole_and_reused_only_when_unseen() {
    check(
        |fib| {
            let groups = [1, 2, WRONG, WRONG].map(|to| group(fib, to, Reach::Networks));
            let spread = routed(fib, NETWORK, 1, Reach::Networks);
            fib.set_multipath(spread, &groups[..1]);
            (spread, groups)
        },
        |fib, (spread, [_, second, wrong, unused])| {
            fib.set_multipath(spread, &[second]);
            fib.reclaim();
            fib.set_multipath(unused, &[wrong]);
        },
    );
}

fn gateway6(interface: u16) -> Forwarding {
    let (address, mac) = ([interface as u8; 16].into(), Some(MacAddr([2, 0, 0, 0, 0, 1])));
    Forwarding::Neighbor { interface: InterfaceId(interface), address, mac }
}

/// Groups for interfaces 1, 2 and [`WRONG`], with a route of `LENGTH` to the first.
fn routed6<const LENGTH: u8>(fib: &mut FibWriter) -> (u8, [GroupId; 3]) {
    let groups = [1, 2, WRONG].map(|to| fib.add_group(gateway6(to), Reach::Hosts).unwrap());
    fib.insert(Prefix6::covering(WATCHED6, LENGTH), groups[0]);
    (LENGTH, groups)
}

#[test]
fn ipv6_ranges_and_spans_are_published_whole_and_reused_only_when_unseen() {
    for prepare in [routed6::<32>, routed6::<128>] {
        check_ipv6(prepare, |fib, (length, [_, second, wrong])| {
            fib.insert(Prefix6::covering(WATCHED6, length), second);
            fib.reclaim();
            fib.insert(Prefix6::covering(OTHER6, length), wrong);
        });
    }
}

#[test]
fn an_ipv6_gateway_is_published_whole_and_reused_only_when_unseen() {
    check_ipv6(routed6::<16>, |fib, (_, [first, _, wrong])| {
        fib.set_group(first, gateway6(2));
        fib.reclaim();
        fib.set_group(wrong, gateway6(WRONG));
    });
}
