//! An LACP bond of two members.

use catenet_control::bond::{Bond, Flags, Lacp, Mode, Pdu, PortInfo};
use catenet_dataplane::{MacAddr, PortId};
use catenet_fuzz::{START, pause, pick, script, steps};

const MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);
const PORTS: [PortId; 2] = [PortId(0), PortId(1)];
/// In a step's first byte.
const NO_CARRIER: u8 = 0x80;

fn new_bond() -> Bond {
    let lacp =
        Lacp { system_priority: 1, system: MAC, key: 1, active: true, fast: true, min_links: 1 };
    Bond::new(START, Mode::Lacp(lacp), &PORTS.map(|port| (port, MAC)))
}

pub fn bond(input: &[u8]) {
    let (mut bond, mut now) = (new_bond(), START);
    for ([control, wait], frame) in steps(input) {
        now += pause(wait);
        let port = *pick(&PORTS, control);
        bond.tick(now);
        bond.set_carrier(now, port, control & NO_CARRIER == 0);
        let _ = bond.receive(now, port, frame);
        if let Ok(pdu) = Pdu::parse(frame) {
            assert_eq!(Pdu::parse(&pdu.frame(MAC)), Ok(pdu));
        }
        assert!(bond.take_frames().iter().all(|(_, sent)| Pdu::parse(sent).is_ok()));
        assert!(bond.next_deadline() > now, "a timer that stays due would spin the slow core");
    }
}

pub fn exchanges() -> Vec<Vec<u8>> {
    let system = MacAddr([2, 0, 0, 0, 0, 2]);
    let agreeing = |member: u8| {
        let partner = new_bond().members()[usize::from(member)].actor();
        let flags = Flags { in_sync: true, collecting: true, ..partner.flags };
        let actor = PortInfo { system, flags, ..partner };
        ([member, 3], Pdu::Lacp { actor, partner }.frame(system))
    };
    vec![script([agreeing(0), agreeing(1), ([0, 5], Pdu::Marker([1; 12]).frame(system))])]
}
