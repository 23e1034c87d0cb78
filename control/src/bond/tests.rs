use catenet_dataplane::capture::Reader;
use proptest::prelude::*;

use super::MemberState::*;
use super::*;

const START: Time = Time::from_nanos(1 << 40);
const PORTS: [PortId; 3] = [PortId(0), PortId(1), PortId(2)];

fn mac(number: u8) -> MacAddr {
    MacAddr([2, 0, 0, 0, 0, number])
}

fn lacp(system: u8) -> Lacp {
    Lacp { system_priority: 1, system: mac(system), key: 1, active: true, fast: true, min_links: 1 }
}

fn members(count: usize) -> Vec<(PortId, MacAddr)> {
    PORTS[..count].iter().map(|port| (*port, mac(100 + port.0 as u8))).collect()
}

fn states(bond: &Bond) -> Vec<MemberState> {
    bond.members().iter().map(|member| member.state).collect()
}

/// A bond's position and one of its ports.
type End = (usize, PortId);

/// Bonds, and cables that each carry frames one way.
struct Network {
    bonds: Vec<Bond>,
    cables: Vec<(End, End)>,
    now: Time,
    sent: Vec<(End, Time)>,
}

impl Network {
    /// Every member has carrier, and none has a cable.
    fn new(systems: &[Lacp], ports: usize) -> Network {
        let bond = |lacp: &Lacp| {
            let mut bond = Bond::new(START, Mode::Lacp(*lacp), &members(ports));
            PORTS.into_iter().for_each(|port| bond.set_carrier(START, port, true));
            bond
        };
        Network {
            bonds: systems.iter().map(bond).collect(),
            cables: vec![],
            now: START,
            sent: vec![],
        }
    }

    fn pair(one: Lacp, other: Lacp) -> Network {
        let mut network = Network::new(&[one, other], 2);
        PORTS[..2].iter().for_each(|port| network.join((0, *port), (1, *port)));
        network
    }

    fn join(&mut self, one: End, other: End) {
        self.cables.extend([(one, other), (other, one)]);
    }

    /// Gives the states of the first bond's members afterwards.
    fn run(&mut self, seconds: f64) -> Vec<MemberState> {
        let end = self.now + Duration::from_secs_f64(seconds);
        loop {
            while self.deliver() {}
            let due = self.bonds.iter().map(Bond::next_deadline).min().unwrap();
            assert!(due > self.now, "a deadline in the past would spin the slow core");
            self.now = due.min(end);
            if due > end {
                return states(&self.bonds[0]);
            }
            self.bonds.iter_mut().for_each(|bond| bond.tick(due));
        }
    }

    fn deliver(&mut self) -> bool {
        let before = self.sent.len();
        for index in 0..self.bonds.len() {
            for (port, frame) in self.bonds[index].take_frames() {
                self.sent.push(((index, port), self.now));
                for (_, (to, port)) in self.cables.iter().filter(|(from, _)| *from == (index, port))
                {
                    let _ = self.bonds[*to].receive(self.now, *port, &frame);
                }
            }
        }
        self.sent.len() > before
    }

    fn sent_by(&self, end: End) -> Vec<Time> {
        self.sent.iter().filter(|(from, _)| *from == end).map(|(_, time)| *time).collect()
    }
}

/// Two bonds that are joined by links of these speeds.
fn at_speeds(speeds: [Option<u32>; 3], min_links: usize) -> Network {
    let mut network = Network::new(&[Lacp { min_links, ..lacp(1) }, lacp(2)], 3);
    for (port, speed) in PORTS.into_iter().zip(speeds) {
        network.bonds[0].set_speed(port, speed);
        network.join((0, port), (1, port));
    }
    network
}

#[test]
fn a_member_is_too_slow_if_the_others_carry_more_without_it() {
    for (speeds, min_links, expected) in [
        ([1000, 100, 1000], 1, [Active, TooSlow, Active]),
        ([1000, 100, 1000], 3, [Active; 3]),
        ([10_000, 10_000, 25_000], 1, [Active; 3]),
        ([10_000, 10_000, 40_000], 1, [TooSlow, TooSlow, Active]),
        ([10_000, 10_000, 40_000], 2, [Active; 3]),
        ([1000, 1000, 3000], 1, [Active; 3]),
    ] {
        assert_eq!(at_speeds(speeds.map(Some), min_links).run(5.0), expected, "{speeds:?}");
    }
    assert_eq!(at_speeds([None, Some(100), Some(1000)], 1).run(5.0), [Active, TooSlow, Active]);
}

#[test]
fn a_slow_member_stands_by_at_both_ends_and_takes_over() {
    let speeds = [Some(100), Some(10_000), Some(100)];
    let mut network = at_speeds(speeds, 1);
    assert_eq!(network.run(5.0), [TooSlow, Active, TooSlow]);
    assert_eq!(states(&network.bonds[1]), [PartnerOutOfSync, Active, PartnerOutOfSync]);
    PORTS.into_iter().zip(speeds).for_each(|(port, it)| network.bonds[1].set_speed(port, it));
    assert_eq!(network.run(5.0), [TooSlow, Active, TooSlow]);
    network.cables.retain(|(from, _)| from.1 != PORTS[1]);
    assert_eq!(network.run(4.0), [Active, PartnerTimedOut, Active]);
}

#[test]
fn of_two_backups_the_faster_takes_over() {
    let mode = Mode::ActiveBackup { primary: None, up_delay: Duration::ZERO };
    let mut bond = Bond::new(START, mode, &members(3));
    for (port, speed) in PORTS.into_iter().zip([100, 100, 1000]) {
        bond.set_speed(port, Some(speed));
        bond.set_carrier(START, port, true);
    }
    assert_eq!(states(&bond), [Active, Backup, Backup]);
    bond.set_carrier(START, PORTS[0], false);
    assert_eq!(states(&bond), [NoCarrier, Backup, Active]);
}

#[test]
fn one_active_end_is_enough_and_two_passive_ones_stay_silent() {
    let passive = |system| Lacp { active: false, ..lacp(system) };
    for (one, other) in [(lacp(1), lacp(2)), (lacp(1), passive(2)), (passive(1), lacp(2))] {
        let mut network = Network::pair(one, other);
        assert_eq!(network.run(1.0), [Active; 2]);
        assert_eq!(states(&network.bonds[1]), [Active; 2]);
    }
    let mut network = Network::pair(passive(1), passive(2));
    assert_eq!(network.run(100.0), [NoPartner; 2]);
    assert_eq!(network.sent, []);
}

#[test]
fn each_end_sends_at_the_rate_that_the_other_asks_for() {
    let mut network = Network::pair(lacp(1), Lacp { fast: false, ..lacp(2) });
    network.run(10.0);
    network.sent.clear();
    assert_eq!(network.run(300.0), [Active; 2]);
    assert_eq!([0, 1].map(|bond| network.sent_by((bond, PORTS[0])).len()), [10, 300]);
}

#[test]
fn a_silent_partner_is_out_after_three_periods_and_back_when_it_speaks() {
    for (fast, period) in [(true, 1.0), (false, 30.0)] {
        let mut network = Network::pair(Lacp { fast, ..lacp(1) }, lacp(2));
        network.run(5.0);
        let cut = network.cables.remove(1);
        let silent_for = (network.now - *network.sent_by(cut.0).last().unwrap()).as_secs_f64();
        assert_eq!(network.run(3.0 * period - silent_for - 0.01), [Active; 2]);
        assert_eq!(network.run(0.02), [PartnerTimedOut, Active]);
        assert!(!network.bonds[1].members()[0].state.is_distributing(), "the partner is told");
        assert_eq!(network.run(10.0), [PartnerTimedOut, Active]);
        assert_eq!(states(&network.bonds[1]), [PartnerDisagrees, Active]);
        network.cables.push(cut);
        assert_eq!(network.run(2.0), [Active; 2]);
        assert_eq!(network.bonds[0].members()[0].counts.deactivations, 1);
    }
}

#[test]
fn a_lost_carrier_or_a_farewell_takes_effect_at_once() {
    let mut network = Network::pair(lacp(1), lacp(2));
    network.run(5.0);
    network.bonds[0].set_carrier(network.now, PORTS[0], false);
    network.bonds[1].withdraw(network.now, PORTS[1]);
    assert_eq!(network.run(0.0), [NoCarrier, PartnerOutOfSync]);
}

#[test]
fn below_min_links_the_partner_is_kept_from_sending() {
    let mut network = Network::pair(Lacp { min_links: 2, ..lacp(1) }, lacp(2));
    assert_eq!(network.run(5.0), [Active; 2]);
    network.bonds[0].set_carrier(network.now, PORTS[0], false);
    assert_eq!(network.run(0.0), [NoCarrier, TooFewLinks]);
    assert_eq!(network.bonds[1].members()[1].state, PartnerOutOfSync);
    network.bonds[0].set_carrier(network.now, PORTS[0], true);
    assert_eq!(network.run(2.0), [Active; 2]);
}

#[test]
fn miscabled_members_are_left_out_and_the_larger_group_wins() {
    let mut network = Network::new(&[lacp(1), lacp(2), lacp(3)], 3);
    network.join((0, PORTS[0]), (1, PORTS[0]));
    assert_eq!(network.run(1.9), [Waiting, NoPartner, NoPartner]);
    assert_eq!(network.run(3.0), [Active, NoPartner, NoPartner]);
    network.join((0, PORTS[1]), (2, PORTS[0]));
    assert_eq!(network.run(5.0), [Active, OtherPartner, NoPartner]);
    network.join((0, PORTS[2]), (2, PORTS[1]));
    assert_eq!(network.run(5.0), [OtherPartner, Active, Active]);

    let mut network = Network::new(&[lacp(1)], 2);
    network.join((0, PORTS[0]), (0, PORTS[1]));
    assert_eq!(network.run(5.0), [Looped; 2]);
}

#[test]
fn a_new_rate_or_member_disturbs_no_other_and_a_new_identity_is_agreed_again() {
    let mut network = Network::pair(lacp(1), lacp(2));
    network.run(5.0);
    for (fast, count) in [(false, 3), (true, 2)] {
        network.bonds[0].reconfigure(
            network.now,
            Mode::Lacp(Lacp { fast, ..lacp(1) }),
            &members(count),
        );
        assert_eq!(network.run(100.0)[..2], [Active; 2]);
    }
    let all = network.bonds.iter().flat_map(Bond::members);
    assert_eq!(all.map(|member| member.counts.deactivations).sum::<u64>(), 0);
    network.bonds[0].reconfigure(network.now, Mode::Lacp(lacp(9)), &members(2));
    assert_eq!(states(&network.bonds[0]), [PartnerDisagrees; 2]);
    assert_eq!(network.run(2.0), [Active; 2]);
    network.bonds[0].reconfigure(network.now, Mode::Lacp(lacp(9)), &members(1));
    network.run(0.0);
    assert_eq!(states(&network.bonds[1]), [Active, PartnerOutOfSync]);
}

#[test]
fn a_marker_is_answered_on_its_own_link_seven_times_a_second() {
    let bond = &mut Network::new(&[lacp(1)], 2).bonds[0];
    bond.take_frames();
    let marker = Pdu::Marker([7; 12]).frame(mac(50));
    assert_eq!((0..20).filter(|_| bond.receive(START, PORTS[1], &marker).is_ok()).count(), 7);
    let response = Pdu::MarkerResponse([7; 12]).frame(mac(101));
    bond.receive(START, PORTS[1], &response).unwrap();
    assert_eq!(bond.take_frames(), vec![(PORTS[1], response); 7]);
}

#[test]
fn active_backup_fails_over_at_once_and_returns_only_to_a_primary() {
    let at = |seconds| START + Duration::from_secs(seconds);
    for (primary, finally) in [(Some(PORTS[0]), [Active, Backup]), (None, [Backup, Active])] {
        let mode = Mode::ActiveBackup { primary, up_delay: Duration::from_secs(5) };
        let mut bond = Bond::new(START, mode, &members(2));
        PORTS.into_iter().for_each(|port| bond.set_carrier(START, port, true));
        assert_eq!(states(&bond), [Active, UpDelay]);
        bond.set_carrier(at(10), PORTS[0], false);
        assert_eq!(states(&bond), [NoCarrier, Active]);
        bond.set_carrier(at(20), PORTS[0], true);
        assert_eq!((states(&bond), bond.next_deadline()), (vec![UpDelay, Active], at(25)));
        bond.tick(at(25));
        assert_eq!((states(&bond), bond.take_frames()), (finally.to_vec(), vec![]));
    }
}

/// Two Cisco switches. We stand in for the passive one, and hear what the other said.
#[test]
fn a_real_switchs_frames_are_read_whole_and_lead_to_agreement() {
    let Some(path) = catenet_testing::test_data("protocol-captures/lacp.pcap") else { return };
    let (system, port) = ("00:0e:83:16:f5:00".parse().unwrap(), PortId(24));
    let ours =
        Lacp { system_priority: 0x8000, system, key: 13, active: false, fast: false, min_links: 1 };
    let mut bond = Bond::new(Time::ZERO, Mode::Lacp(ours), &[(port, system)]);
    bond.set_carrier(Time::ZERO, port, true);
    let (mut capture, mut seen, mut theirs) = (Reader::open(&path).unwrap(), vec![], None);
    while let Some(record) = capture.next_record().unwrap() {
        let pdu = Pdu::parse(record.data).unwrap();
        let source = MacAddr(record.data[6..12].try_into().unwrap());
        // All but the collector's delay, which is theirs to choose.
        assert_eq!(pdu.frame(source)[..58], record.data[..58]);
        if matches!(pdu, Pdu::Lacp { actor, .. } if actor.system == system) {
            theirs = Some(pdu);
        } else {
            bond.receive(record.time, port, record.data).unwrap();
            seen.extend(states(&bond));
        }
    }
    seen.dedup();
    assert_eq!(seen, [PartnerOutOfSync, PartnerDisagrees, PartnerNotCollecting, Active]);
    let member = &bond.members()[0];
    assert_eq!(
        Some(Pdu::Lacp { actor: member.actor(), partner: member.partner().unwrap() }),
        theirs
    );
}

#[test]
fn malformed_frames_are_refused_for_their_own_reasons() {
    let good =
        Pdu::Lacp { actor: lacp(1).actor(PORTS[0]), partner: PortInfo::default() }.frame(mac(1));
    let patched = |at: usize, byte| Pdu::parse(&[&good[..at], &[byte], &good[at + 1..]].concat());
    assert!((0..good.len()).all(|len| Pdu::parse(&good[..len]).is_err()));
    assert_eq!(patched(5, 3), Err(DropReason::OtherMac));
    assert_eq!(patched(14, 3), Err(DropReason::UnsupportedEtherType));
    assert_eq!([patched(17, 19), patched(37, 0), patched(14, 2)], [Err(DropReason::BadLacp); 3]);
    assert_eq!(patched(15, 2), Pdu::parse(&good), "a later version is read as this one");
}

proptest! {
    #[test]
    fn whatever_a_partner_says_the_rate_is_kept_and_a_good_one_is_agreed_with_afterwards(
        noise in prop::collection::vec((0..2usize, 16..56usize, any::<u8>(), 0.0..0.7), 0..60),
    ) {
        let mut network = Network::pair(lacp(1), lacp(2));
        for (member, at, byte, pause) in noise {
            let [partner, actor] = [0, 1].map(|bond| network.bonds[bond].members()[member].actor());
            let mut frame = Pdu::Lacp { actor, partner }.frame(mac(2));
            frame[at] = byte;
            let _ = network.bonds[0].receive(network.now, PORTS[member], &frame);
            network.run(pause);
        }
        prop_assert_eq!(network.run(6.0), [Active; 2]);
        let sent = network.sent_by((0, PORTS[0]));
        prop_assert!(sent.windows(4).all(|four| four[3] - four[0] >= Duration::from_secs(1)));
    }
}
