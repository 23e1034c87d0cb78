//! One gateway, 10.0.0.1 of system 1, against the scripted 10.0.0.2 of system 2.

use super::*;

const THEM: &str = "10.0.0.2";
/// The usual intervals and the sixteenth that we add, rounded up.
const HELLO: u64 = 32;

struct Script {
    gateway: Gateway,
    dialect: Dialect,
    now: Time,
    answers_hellos: bool,
    /// That of our last poll.
    sequence: u16,
}

fn name(message: &Message) -> String {
    let detail = match message.body {
        Body::Error(reason, _) => reason,
        _ => message.status.into(),
    };
    let kind = format!("{:?}", message.body);
    format!("{}:{detail}", kind.split('(').next().unwrap())
}

impl Script {
    fn new(role: Role, dialect: Dialect, mode: Option<Mode>) -> Script {
        let mut gateway = Gateway::default();
        let usual = settings(("10.0.0.1", 1), (THEM, 2), role, dialect);
        gateway.speaker.configure(Time::ZERO, [Settings { mode, ..usual }]);
        Script { gateway, dialect, now: Time::ZERO, answers_hellos: false, sequence: 0 }
    }

    /// A core that has just sent its first poll.
    fn up(dialect: Dialect) -> Script {
        let mut script = Script::new(Role::Core, dialect, Some(Mode::Active));
        script.answers_hellos = true;
        script.say(0, 0, Body::Request(USUAL));
        while script.state() != State::Up {
            script.wait(1);
        }
        script
    }

    fn state(&self) -> State {
        self.gateway.state(THEM).unwrap()
    }

    fn collect(&mut self) -> Vec<Message> {
        let mut all = Vec::new();
        while let Some(sent) = self.gateway.speaker.next_outgoing() {
            let message = Message::parse(&sent.payload).unwrap();
            if let Body::Poll(_) = message.body {
                self.sequence = message.sequence;
            }
            if message.body == Body::Hello && self.answers_hellos {
                let answer = Message { asn: 2, body: Body::IHeardYou, ..message };
                self.deliver(&answer.encode(self.dialect));
            } else {
                all.push(message);
            }
        }
        all
    }

    fn deliver(&mut self, bytes: &[u8]) {
        let _ = self.gateway.speaker.receive(self.now, LINK, ip(THEM), bytes);
    }

    fn exchange(&mut self, status: u8, sequence: u16, body: Body) -> Vec<Message> {
        self.deliver(&Message { status, asn: 2, sequence, body }.encode(self.dialect));
        self.collect()
    }

    fn say(&mut self, status: u8, sequence: u16, body: Body) -> Vec<String> {
        self.exchange(status, sequence, body).iter().map(name).collect()
    }

    fn poll(&mut self, sequence: u16) -> Vec<String> {
        self.say(0, sequence, Body::Poll(ip("10.0.0.0")))
    }

    fn update(&mut self, status: u8, interior: Vec<Block>) -> Vec<String> {
        let update = Update { network: ip("10.0.0.0"), interior, exterior: Vec::new() };
        self.say(status, self.sequence, Body::Update(update))
    }

    fn answer_next_poll(&mut self, interior: Vec<Block>) -> Vec<String> {
        let last = self.sequence;
        while self.sequence == last {
            self.wait(1);
        }
        self.update(0, interior);
        self.gateway.routes()
    }

    fn wait(&mut self, seconds: u64) -> Vec<String> {
        let (end, mut all) = (self.now + Duration::from_secs(seconds), Vec::new());
        while self.gateway.speaker.next_deadline() <= end {
            self.now = self.now.max(self.gateway.speaker.next_deadline());
            self.gateway.speaker.tick(self.now);
            all.extend(self.collect().iter().map(name));
        }
        self.now = end;
        all
    }
}

const NOTHING: [&str; 0] = [];

#[test]
fn a_stub_asks_until_answered_and_rests_after_a_refusal() {
    let mut script = Script::new(Role::Stub, Dialect::Rfc888, None);
    assert_eq!(script.wait(300), ["Request:0"; 11]);
    assert_eq!(script.say(0, 9, Body::Confirm(USUAL)), NOTHING, "an unmatched reply");
    script.say(1, 0, Body::Refuse);
    assert_eq!(script.wait(119), NOTHING);
    assert_eq!(script.wait(1), ["Request:0"]);
    assert_eq!(script.say(0, 0, Body::Confirm(USUAL)), ["Hello:0"]);
    assert_eq!(script.say(0, 0, Body::IHeardYou), ["Poll:0"]);
    assert_eq!(script.say(0, 5, Body::Request(USUAL)), ["Confirm:0"], "already a neighbour");
    assert_eq!(script.state(), State::Up);
}

#[test]
fn strangers_are_not_heard_and_the_wrong_system_is_refused() {
    for (dialect, refusal) in DIALECTS.into_iter().zip(["Refuse:2", "Refuse:4"]) {
        let mut script = Script::new(Role::Core, dialect, None);
        let request = |asn| Message { status: 0, asn, sequence: 0, body: Body::Request(USUAL) };
        for (link, source) in [(LINK, "10.0.0.3"), (InterfaceId(1), THEM)] {
            let bytes = request(2).encode(dialect);
            let heard = script.gateway.speaker.receive(Time::ZERO, link, ip(source), &bytes);
            assert_eq!(heard, Err(Unheard::Stranger));
        }
        script.deliver(&request(3).encode(dialect));
        assert_eq!(script.collect().iter().map(name).collect::<Vec<_>>(), [refusal]);
        assert_eq!(script.wait(1000), NOTHING);
    }
}

#[test]
fn the_neighbours_longer_intervals_are_respected() {
    let mut script = Script::new(Role::Core, Dialect::Rfc888, None);
    script.say(0, 0, Body::Request(Intervals { hello: 100, poll: 600 }));
    assert_eq!(script.say(0, 0, Body::IHeardYou), ["Poll:0"]);
    script.update(0, vec![block(THEM, &[])]);
    assert_eq!(script.wait(100), NOTHING);
    assert_eq!(script.wait(10), ["Hello:1"]);
    script.answers_hellos = true;
    assert_eq!(script.wait(490), NOTHING);
    assert_eq!(script.wait(40), ["Poll:0"]);
}

#[test]
fn three_lost_hellos_of_four_take_it_down_and_three_answers_bring_it_back() {
    let mut script = Script::up(Dialect::Rfc888);
    script.update(0, vec![block(THEM, &[(1, "26.0.0.0/8")])]);
    let mut states = Vec::new();
    for answers in [false, true, false, true, false, false, true, true, true] {
        script.answers_hellos = answers;
        script.wait(HELLO);
        states.push(script.state() == State::Up);
        assert!(script.state() == State::Up || script.gateway.routes().is_empty());
    }
    assert_eq!(states, [true, true, true, true, true, true, false, false, true]);
}

#[test]
fn a_passive_stub_believes_the_status_of_hellos() {
    let mut script = Script::new(Role::Stub, Dialect::Rfc888, Some(Mode::Passive));
    script.wait(0);
    assert_eq!(script.say(0, 0, Body::Confirm(USUAL)), NOTHING);
    assert_eq!(script.say(0, 0, Body::Hello), ["IHeardYou:0"]);
    assert_eq!(script.say(1, 0, Body::Hello), ["IHeardYou:1", "Poll:0"]);
    assert_eq!(script.say(3, 0, Body::Hello), ["IHeardYou:2"]);
    script.say(1, 0, Body::Hello);
    assert!(script.wait(5 * HELLO).iter().all(|sent| !sent.starts_with("Hello")));
    assert_eq!(script.state(), State::Down, "its Hellos stopped");
}

#[test]
fn an_hour_unreachable_ends_the_neighbourship() {
    for (dialect, cease) in DIALECTS.into_iter().zip(["Cease:1", "Cease:5"]) {
        let mut script = Script::up(dialect);
        script.answers_hellos = false;
        script.wait(3590);
        assert_eq!(script.state(), State::Down);
        assert_eq!(script.wait(600).iter().filter(|sent| *sent == cease).count(), 4);
        assert_eq!((script.state(), script.wait(10_000)), (State::Idle, vec![]));
    }
}

#[test]
fn a_lost_link_counts_at_once_and_only_hellos_undo_it() {
    let mut script = Script::up(Dialect::Rfc888);
    script.update(0, vec![block(THEM, &[(1, "26.0.0.0/8")])]);
    script.gateway.speaker.set_link(script.now, LINK, false);
    assert_eq!((script.state(), script.gateway.routes()), (State::Down, vec![]));
    script.gateway.speaker.set_link(script.now, LINK, true);
    script.wait(2 * HELLO);
    assert_eq!(script.poll(1), ["Error:0", "Update:0"]);
    script.wait(HELLO);
    assert_eq!(script.state(), State::Up);
}

#[test]
fn ceases_are_acknowledged_and_retransmitted() {
    let mut script = Script::up(Dialect::Rfc888);
    script.update(0, vec![block(THEM, &[(1, "26.0.0.0/8")])]);
    for _ in 0..2 {
        assert_eq!(script.say(1, 4, Body::Cease), ["CeaseAck:0"]);
    }
    assert_eq!((script.gateway.routes(), script.wait(1000)), (vec![], vec![]));
    assert_eq!(script.say(1, 4, Body::Hello), NOTHING);
    assert_eq!(script.poll(5), ["Error:4"]);

    let mut script = Script::up(Dialect::Rfc888);
    script.gateway.speaker.configure(script.now, []);
    assert_eq!(script.wait(31), ["Cease:2"; 2]);
    script.say(0, script.sequence, Body::CeaseAck);
    assert!(!script.gateway.speaker.has_neighbors());
}

#[test]
fn a_shutdown_repeats_its_cease_for_a_second() {
    let mut script = Script::up(Dialect::Rfc888);
    script.gateway.speaker.shut_down(script.now);
    assert_eq!(script.wait(1), ["Cease:1"; 4]);
    assert!(!script.gateway.speaker.has_neighbors());
}

#[test]
fn an_unanswered_poll_is_repeated_and_then_costs_all_routes() {
    let expected = [(3, ["Poll:0", "Error:8"]), (2, ["Poll:1", "Error:5"])];
    for (dialect, (copies, sent)) in DIALECTS.into_iter().zip(expected) {
        let mut script = Script::up(dialect);
        script.update(0, vec![block(THEM, &[(1, "26.0.0.0/8")])]);
        assert_eq!(script.wait(128 + (copies - 1) * HELLO), vec![sent[0]; copies as usize]);
        assert_eq!((script.sequence, script.gateway.routes().len()), (2, 1));
        assert_eq!(script.wait(HELLO), [sent[1]]);
        assert_eq!((script.state(), script.gateway.routes()), (State::Up, vec![]));
    }
}

#[test]
fn polls_are_answered_once_a_period_except_for_duplicates() {
    let mut script = Script::up(Dialect::Rfc888);
    script.update(0, vec![block(THEM, &[])]);
    assert_eq!(script.exchange(0, 41, Body::Poll(ip("10.0.0.0")))[0].sequence, 41);
    assert_eq!(script.poll(41), ["Update:0"]);
    assert_eq!(script.poll(42), ["Error:6"]);
    assert_eq!(script.say(0, 41, Body::Poll(ip("11.0.0.0"))), ["Error:2"]);
    script.wait(120);
    assert_eq!(script.poll(42), ["Update:0"]);
    assert_eq!((0..20).filter(|_| script.poll(42) == ["Update:0"]).count(), 8);
}

#[test]
fn one_unsolicited_update_a_period_each_way() {
    let mut script = Script::up(Dialect::Rfc888);
    let change = |script: &mut Script, networks| {
        script.gateway.speaker.set_own_networks(attached(networks));
        script.gateway.speaker.tick(script.now);
        script.collect()
    };
    assert_eq!(change(&mut script, &["26.0.0.0/8"]), [], "not before the first poll");
    script.poll(41);
    let interior = vec![block("10.0.0.1", &[(255, "26.0.0.0/8")])];
    let body = Body::Update(Update { network: ip("10.0.0.0"), interior, exterior: Vec::new() });
    assert_eq!(change(&mut script, &[]), [Message { status: 0x80, asn: 1, sequence: 41, body }]);
    assert_eq!(change(&mut script, &["27.0.0.0/8"]), []);

    script.update(0, vec![block(THEM, &[])]);
    assert_eq!(script.update(0x80, vec![block(THEM, &[(1, "18.0.0.0/8")])]), NOTHING);
    assert_eq!(script.update(0x80, vec![block(THEM, &[(1, "19.0.0.0/8")])]), ["Error:5"]);
    assert_eq!(script.gateway.routes(), ["18.0.0.0/8 [10.0.0.2] 1"]);
}

#[test]
fn omitted_networks_age_but_255_and_an_omitted_gateway_act_at_once() {
    let mut script = Script::up(Dialect::Rfc888);
    let direct = block(THEM, &[(1, "18.0.0.0/8"), (1, "19.0.0.0/8"), (1, "127.0.0.0/8")]);
    let unusable =
        [block("10.0.0.1", &[(0, "21.0.0.0/8")]), block("10.9.9.9", &[(0, "22.0.0.0/8")])];
    script.update(0, [[direct, block("10.0.0.7", &[(2, "20.0.0.0/8")])], unusable].concat());
    let all = ["18.0.0.0/8 [10.0.0.2] 1", "19.0.0.0/8 [10.0.0.2] 1", "20.0.0.0/8 [10.0.0.7] 2"];
    assert_eq!(script.gateway.routes(), all);
    assert_eq!(script.answer_next_poll(vec![block(THEM, &[(255, "19.0.0.0/8")])]), all[..1]);
    for _ in 0..3 {
        script.update(0, vec![block(THEM, &[])]);
    }
    assert_eq!(script.answer_next_poll(vec![block(THEM, &[])]), all[..1], "duplicates do not age");
    assert_eq!(script.answer_next_poll(vec![block(THEM, &[])]), NOTHING);
}

#[test]
fn an_update_that_matches_no_poll_is_ignored() {
    let mut script = Script::up(Dialect::Rfc888);
    script.sequence += 1;
    script.update(0, vec![block(THEM, &[(1, "18.0.0.0/8")])]);
    assert_eq!(script.gateway.routes(), NOTHING);
}

#[test]
fn each_malformed_message_gets_its_dialects_error() {
    // The bytes, whether they get their checksum, and the reason in each dialect.
    let cases: [(&[u8], _, _); 8] = [
        (&[2, 5, 0, 0, 0, 0, 0, 2, 0, 0], false, [Some(1), None]),
        (&[1, 5, 0, 0, 0, 0, 0, 2, 0, 0], true, [Some(0), None]),
        (&[2, 9, 0, 0, 0, 0, 0, 2, 0, 0], true, [Some(3), Some(1)]),
        (&[2, 3, 5, 0, 0, 0, 0, 2, 0, 0], true, [Some(3), Some(1)]),
        (&[2, 2, 0, 0, 0, 0, 0, 2, 0, 0], true, [Some(0), Some(1)]),
        (&[2, 1, 0, 0, 0, 0, 0, 2, 0, 1, 1, 0, 10, 0, 0, 0], true, [Some(7), Some(2)]),
        (&[2, 1, 0, 0, 0, 0, 0, 2, 0, 1, 0, 0, 11, 0, 0, 0], true, [Some(2), Some(2)]),
        (&[2, 8, 9, 0, 0, 0, 0, 2, 0, 0], true, [None, None]),
    ];
    for (index, dialect) in DIALECTS.into_iter().enumerate() {
        let mut script = Script::up(dialect);
        for (bytes, sealed, reasons) in cases {
            let mut bytes = bytes.to_vec();
            if sealed {
                catenet_dataplane::checksum::fill(&mut bytes, 4);
            }
            script.deliver(&bytes);
            let expected = reasons[index].map(|reason| Body::Error(reason, wire::quote(&bytes)));
            assert_eq!(script.collect().pop().map(|sent| sent.body), expected, "{bytes:?}");
        }
        assert_eq!(script.state(), State::Up);
    }
}

#[test]
fn rfc904_negotiates_who_sends_hellos() {
    let (active, passive) = (Some(Mode::Active), Some(Mode::Passive));
    for (ours, offer, sent) in [
        (None, 0, &["Confirm:0", "Hello:2"][..]),
        (None, 1, &["Confirm:0"]),
        (None, 2, &["Confirm:0", "Hello:2"]),
        (active, 1, &["Confirm:1", "Hello:2"]),
        (passive, 0, &["Confirm:2"]),
        (passive, 2, &["Refuse:6"]),
    ] {
        let mut script = Script::new(Role::Core, Dialect::Rfc904, ours);
        assert_eq!(script.say(offer, 0, Body::Request(USUAL)), sent);
    }
}

#[test]
fn rfc904_follows_its_state_table() {
    let mut script = Script::new(Role::Stub, Dialect::Rfc904, Some(Mode::Passive));
    assert_eq!(script.wait(120), ["Request:2"; 4]);
    assert_eq!(script.say(0, 0, Body::Hello), ["Cease:7"], "idle after P5");
    let slow = Intervals { hello: 60_000, ..USUAL };
    assert_eq!(script.say(1, 0, Body::Request(slow)), ["Refuse:6"]);
    assert_eq!(script.say(1, 0, Body::Request(USUAL)), ["Error:4"]);
    script.wait(1);
    script.say(1, 0, Body::Request(USUAL));
    assert_eq!(script.poll(1), NOTHING, "polls are not processed while down");
    assert_eq!(script.say(1, 1, Body::Hello), ["IHeardYou:1", "Poll:1", "Update:129"]);
    assert_eq!(script.say(1, 1, Body::Hello), ["IHeardYou:1", "Error:4"]);
    assert_eq!(script.say(9, 1, Body::Hello), ["Error:1"]);
    script.wait(1);
    script.say(1, 0, Body::Request(USUAL));
    assert_eq!(script.state(), State::Down, "a request starts afresh");
    assert!(script.wait(200).contains(&"Cease:5".into()), "the abort timer");
    assert_eq!(script.say(1, 0, Body::Request(USUAL)), ["Cease:5"]);
}
