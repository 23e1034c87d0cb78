use std::sync::mpsc::{Sender, channel};

use super::rig::*;
use crate::fast::observe::{Observer, Step};

impl Observer for Sender<(Step, Vec<u8>)> {
    fn select(&mut self, burst: &mut catenet_dataplane::stages::Batch) -> u64 {
        burst.live()
    }

    fn see(&mut self, step: Step, _packet: usize, frame: &[u8]) {
        self.send((step, frame.to_vec())).unwrap();
    }
}

#[test]
fn an_observer_follows_a_packet_to_its_end_even_if_that_comes_later() {
    let (observer, seen) = channel();
    let mut rig = Rig::new("[arp]\nattempts = 1");
    rig.slow.set_observer(Some(Box::new(observer)));
    let steps = || seen.try_iter().map(|(step, _)| step).collect::<Vec<_>>();

    rig.give(&query(from_host_to(ROUTER), icmp::ECHO, &[]));
    assert_eq!(steps(), [Step::Taken(LAN), Step::Queued(LAN), Step::Local, Step::Done]);
    rig.give(&udp_packet(from_host_to(FAR), 1200));
    let leaving = [Step::Routed(WAN), Step::Fragmented(2), Step::Queued(WAN), Step::Queued(WAN)];
    assert_eq!(steps()[1..5], leaving);

    let held = udp_packet(from_host_to(STRANGER), 8);
    rig.give(&held);
    rig.wait(1.0);
    let death = Step::Dropped(LAN, DropReason::NeighborUnresolved);
    assert_eq!(seen.try_iter().last(), Some((death, framed(rig.mac(LAN), &held))));
}
