use std::sync::{Arc, Mutex};

use catenet_dataplane::buffer::BURST;
use catenet_dataplane::stages::bits;
use catenet_dataplane::test_frames::with_inserted;
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
use catenet_dataplane::{DropReason, InterfaceId};

use super::worker::{WAN, frame, router, to};
use crate::fast::features::{Datagrams, Feature, FeatureArc, Features};

/// The interface, identification and TTL of each datagram that a feature was shown.
type Seen = Arc<Mutex<Vec<(u16, u16, u8)>>>;

/// Drops the datagrams with an odd identification.
struct DropOdd(Seen);

impl Feature for DropOdd {
    fn apply(
        &mut self,
        datagrams: &mut dyn Datagrams,
        packets: u64,
        reasons: &mut [DropReason; BURST],
    ) -> u64 {
        reasons.fill(DropReason::Blackhole);
        bits(packets).fold(0, |odd, index| {
            let (InterfaceId(interface), bytes) = datagrams.get(index);
            let datagram = Datagram::parse(bytes).unwrap();
            self.0.lock().unwrap().push((interface, datagram.id(), datagram.ttl()));
            odd | u64::from(datagram.id() % 2) << index
        })
    }
}

fn arc(seen: &Seen) -> FeatureArc {
    FeatureArc(vec![Box::new(DropOdd(seen.clone()))])
}

/// Each way through the router, with an even and an odd identification from 0 on.
fn every_way() -> Vec<(usize, Vec<u8>)> {
    let far = to([10, 1, 0, 1]);
    let ways: [(usize, Builder<'_>, usize, &[u8]); 8] = [
        (0, far, 40, &[]),
        (0, Builder { options: &[1; 4], ..far }, 40, &[]),
        (0, to([198, 51, 100, 77]), 40, &[]),
        (0, far, 1000, &[]),
        (0, far, 40, &[0, 68, 0xaa, 0xaa, 3, 0, 0, 0]),
        (0, to([10, 7, 0, 1]), 40, &[0x81, 0, 0xe0, 0]),
        (1, far, 40, &[0x81, 0, 0, 8]),
        (0, to([192, 0, 2, 1]), 40, &[]),
    ];
    let each = (0..16).map(|id| {
        let (port, builder, payload, inserted) = ways[usize::from(id / 2)];
        let mut bytes = with_inserted(&frame(Builder { id, ..builder }, payload), inserted);
        if port == 1 {
            bytes[..6].copy_from_slice(&WAN.0);
        }
        (port, bytes)
    });
    each.collect()
}

/// Gives the identifications of the UDP datagrams that leave, and how many the features dropped.
fn run(features: Features, of_slow_core: FeatureArc) -> (Vec<u16>, u64) {
    let (mut router, mut sent) = (router(), Vec::new());
    router.worker.set_features(features);
    router.slow.set_egress_features(of_slow_core);
    every_way().iter().for_each(|(port, frame)| router.offer(*port, Ok(frame)));
    router.settle(&mut |_, _, frame| {
        let datagram = Datagram::parse(&frame[if frame[12] == 0x81 { 18 } else { 14 }..]).ok();
        let udp = datagram.filter(|datagram| datagram.protocol() == ipv4::UDP);
        sent.extend(udp.map(|datagram| datagram.id()));
    });
    sent.sort_unstable();
    let packets = router.finish().packets;
    assert_eq!(packets.forwarded + packets.local + packets.total_dropped(), 16);
    (sent, packets.dropped["blackhole"])
}

fn sorted(seen: &Seen) -> Vec<(u16, u16, u8)> {
    let mut seen = seen.lock().unwrap().clone();
    seen.sort_by_key(|(_, id, _)| *id);
    seen
}

#[test]
fn ingress_features_see_each_datagram_once_before_any_is_punted() {
    let seen = Seen::default();
    let features = Features { ingress: arc(&seen), ..Features::default() };
    assert_eq!(run(features, FeatureArc::default()), (vec![0, 2, 6, 6, 8, 10, 12], 8));
    let arrival = |id| if id / 2 == 6 { 3 } else { 0 };
    assert_eq!(sorted(&seen), Vec::from_iter((0..16).map(|id| (arrival(id), id, 64))));
}

#[test]
fn egress_features_also_see_what_the_slow_core_forwards() {
    let seen = Seen::default();
    let features = Features { egress: arc(&seen), ..Features::default() };
    assert_eq!(run(features, arc(&seen)), (vec![0, 2, 6, 6, 8, 10, 12], 7));
    let exit = |id| if id / 2 == 5 { 2 } else { 1 };
    assert_eq!(sorted(&seen), Vec::from_iter((0..14).map(|id| (exit(id), id, 64))));
}
