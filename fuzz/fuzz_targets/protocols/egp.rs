//! An EGP core gateway with a neighbour of each dialect, and one whose dialect it must find.

use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_control::egp::{Dialect, Intervals, Role, Settings, Speaker, Thresholds};
use catenet_dataplane::{InterfaceId, checksum};
use catenet_fuzz::{START, pause, pick, samples, script, steps};

const LINK: InterfaceId = InterfaceId(0);
/// In a step's first byte: keep the message's sequence number, whatever we last asked.
const OWN_SEQUENCE: u8 = 0x80;

fn neighbor((host, dialect): (u8, Option<Dialect>)) -> Settings {
    Settings {
        address: Ipv4Addr::new(192, 0, 2, host),
        asn: 64499 + u16::from(host),
        interface: LINK,
        local: "192.0.2.1/24".parse().unwrap(),
        local_asn: 64500,
        role: Role::Core,
        dialect,
        accept_default: true,
        mode: None,
        initiate: true,
        intervals: Intervals { hello: 30, poll: 120 },
        retry: Duration::from_secs(30),
        thresholds: Thresholds::default(),
    }
}

pub fn speaker(input: &[u8]) {
    let neighbors = [(2, Some(Dialect::Rfc888)), (3, Some(Dialect::Rfc904)), (4, None)].map(neighbor);
    let (mut speaker, mut now) = (Speaker::default(), START);
    speaker.configure(now, neighbors);
    // The sequence number of our last command of each type to each host.
    let mut asked = std::collections::HashMap::new();
    for ([control, wait], body) in steps(input) {
        now = now + pause(wait);
        speaker.tick(now);
        while let Some(sent) = speaker.next_outgoing() {
            assert_eq!(checksum::sum(&sent.payload), 0xffff);
            if let [_, kind, 0, _, _, _, _, _, high, low, ..] = sent.payload[..] {
                asked.insert((sent.destination, kind), [high, low]);
            }
        }
        let (source, mut message) = (pick(&neighbors, control).address, body.to_vec());
        if let [_, kind, _, _, _, _, _, _, high, low, ..] = &mut message[..] {
            // An update answers a poll.
            let command = asked.get(&(source, if *kind == 1 { 2 } else { *kind }));
            if let Some(sequence) = command.filter(|_| control & OWN_SEQUENCE == 0) {
                [*high, *low] = *sequence;
            }
            checksum::fill(&mut message, 4);
        }
        let _ = speaker.receive(now, LINK, source, &message);
        assert!(speaker.next_deadline() >= now, "a timer that stays due would spin the slow core");
    }
}

pub fn sessions() -> Vec<Vec<u8>> {
    let session = |peer, asn, host| {
        let messages = samples::egp(asn, host).into_iter().zip([5, 6].into_iter().cycle());
        messages.map(move |(message, wait)| ([peer, wait], message))
    };
    let both = session(0, "fbf5", "02").zip(session(1, "fbf6", "03"));
    vec![
        script(session(0, "fbf5", "02")),
        script(session(1, "fbf6", "03")),
        script(session(2, "fbf7", "04")),
        script(both.flat_map(|(first, (_, second))| [first, ([1, 0], second)])),
    ]
}
