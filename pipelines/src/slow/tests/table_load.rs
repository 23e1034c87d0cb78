//! ARP and EGP beside a RIB that is busy. The clock is virtual, so the machine's load is no matter.

use std::sync::mpsc;
use std::time::Instant;

use catenet_control::egp::State;
use catenet_control::rib::{NextHopSet, Route, RouteSet, Source};
use catenet_dataplane::Prefix;

use super::rig::*;
use crate::routing::{self, RibThread};

const PATIENCE: Duration = Duration::from_secs(300);
const EGP: &str = "[arp]\nlifetime = '20s'\n[egp]\nasn = 1\nnetworks = ['192.0.2.0/24']
    [[egp.neighbor]]\naddress = '198.51.100.7'\nasn = 2";
const PEER: &str = "[[port]]\nname = 'p'\ndriver = 'pcap'\naddress = '198.51.100.7/24'
    mac = '02:00:c6:33:64:07'\n[egp]\nasn = 2\nrole = 'core'\nnetworks = ['198.18.0.0/24']
    [[egp.neighbor]]\naddress = '198.51.100.1'\nasn = 1";

/// Two routers on the WAN, and when the first sent what.
struct Pair {
    rig: Rig,
    peer: Rig,
    sent: Vec<(Time, Sent)>,
}

impl Pair {
    fn new() -> Pair {
        Pair { rig: Rig::new(EGP), peer: Rig::of(PEER), sent: Vec::new() }
    }

    fn run(&mut self, seconds: usize) {
        for _ in 0..seconds {
            let (mut ours, mut theirs) = (self.rig.wait(1.0), self.peer.wait(1.0));
            while !ours.is_empty() || !theirs.is_empty() {
                for sent in ours.drain(..) {
                    theirs.extend(self.peer.give_frame(InterfaceId(0), &sent.frame));
                    self.sent.push((self.rig.now, sent));
                }
                ours.extend(theirs.drain(..).flat_map(|it| self.rig.give_frame(WAN, &it.frame)));
            }
        }
    }

    /// Ten minutes must go as they do beside an idle RIB: byte for byte, and second for second.
    fn assert_keeps_time(&mut self) {
        let mut idle = Pair::new();
        idle.run(600);
        self.run(600);
        assert_eq!(self.sent, idle.sent);
        let is_arp = |(_, sent): &&(Time, Sent)| sent.frame[12..14] == [8, 6];
        let arp = self.sent.iter().filter(is_arp).count();
        assert!(arp >= 25 && self.sent.len() - arp >= 10, "{arp} of {}", self.sent.len());
        assert_eq!(self.rig.slow.egp_status(self.rig.now).neighbors[0].state, State::Up);
        assert!(self.peer.routing.lock().get(HOST).iter().any(|route| route.source == "egp"));
    }

    /// It takes both EGP's route and ARP's answer.
    fn has_learned(&self) -> bool {
        self.rig.mac_in_fib(NOWHERE) == Some(mac_of(STRANGER))
    }
}

fn wait_until(mut is_done: impl FnMut() -> bool) {
    let end = Instant::now() + PATIENCE;
    while !is_done() {
        assert!(Instant::now() < end);
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn arp_and_egp_keep_their_timing_while_the_rib_is_locked() {
    let mut pair = Pair::new();
    let routing = pair.rig.routing.clone();
    let _thread = RibThread::start(routing.clone()).unwrap();
    pair.rig.serves_rib = false;
    let locked = routing.lock();
    pair.assert_keeps_time();
    assert!(!pair.has_learned());
    drop(locked);
    wait_until(|| pair.has_learned());
}

#[test]
fn arp_and_egp_keep_their_timing_and_take_effect_while_ten_million_routes_load() {
    const ROUTES: u32 = 10_000_000;
    let address = |number: u32| Ipv4Addr::from_bits((11 << 24) + (number << 8));
    let mut table = RouteSet::default();
    let route = table.share(Route::new(Source::File, NextHopSet::via([GATEWAY])));
    (0..ROUTES).for_each(|n| table.push_shared(Prefix::covering(address(n), 24), route));

    let mut pair = Pair::new();
    let routing = pair.rig.routing.clone();
    let _thread = RibThread::start(routing.clone()).unwrap();
    pair.rig.serves_rib = false;
    let (done, loaded) = mpsc::channel();
    std::thread::spawn(move || done.send(routing::replace(&routing, Source::File, table)));
    let is_in = |pair: &Pair, number| pair.rig.mac_in_fib(address(number)).is_some();
    wait_until(|| is_in(&pair, 0));
    pair.assert_keeps_time();
    wait_until(|| pair.has_learned());
    assert!(!is_in(&pair, ROUTES - 1), "they waited for the load");
    loaded.recv().unwrap().unwrap();
    assert!(is_in(&pair, ROUTES - 1));
}

#[test]
fn changes_that_overflow_the_queue_reach_the_rib_later() {
    let mut rig = Rig::new("");
    rig.serves_rib = false;
    let senders = || (2..3000).map(|n| Ipv4Addr::from_bits(ip("10.1.0.0").to_bits() + n));
    for sender in senders() {
        only(rig.give_arp(LAN, who_has(ip("10.1.0.1"), sender)));
    }
    rig.serves_rib = true;
    rig.wait(0.01);
    assert!(senders().all(|sender| rig.mac_in_fib(sender) == Some(mac_of(sender))));
}
