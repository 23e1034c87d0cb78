//! We are 192.0.2.1 of system 64500, and hear what GateD 3.6 sent from 192.0.2.2 in captures.

use super::*;

const REQUEST: &str = "020300000170fbf50001001e0078";
const BAD_HEADER: &str = "0208000201fffbf500000001020500000206fbf400000000";
const I_HEARD_YOU: &str = "020501020103fbf50000";
/// It has network 0 at distance 2.
const UPDATE: &str = "0201000103fefbf500010100c000020002020002c00002cb00710204000aac10c0a807";
const HELLO_888: &str = "020500000206fbf40000";
const HELLO_904: &str = "020500020204fbf40000";

struct Session(Gateway, Time);

impl Session {
    fn new(edit: impl FnOnce(&mut Settings)) -> Session {
        let usual =
            settings(("192.0.2.1", 64500), ("192.0.2.2", 64501), Role::Core, Dialect::Rfc888);
        let (mut settings, mut gateway) = (Settings { dialect: None, ..usual }, Gateway::default());
        edit(&mut settings);
        gateway.speaker.configure(Time::ZERO, [settings]);
        Session(gateway, Time::ZERO)
    }

    /// The last message that we send in answer.
    fn hear(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        self.0.speaker.receive(self.1, LINK, ip("192.0.2.2"), bytes).unwrap();
        std::iter::from_fn(|| self.0.speaker.next_outgoing()).last().map(|sent| sent.payload)
    }

    fn status(&self) -> NeighborStatus {
        self.0.speaker.status(self.1).remove(0)
    }

    fn come_up(&mut self) {
        assert_eq!(self.hear(&hex(REQUEST)), Some(hex(HELLO_888)));
        assert_eq!(self.hear(&hex(BAD_HEADER)), Some(hex(HELLO_904)));
        assert_eq!(self.status().last_problem.unwrap(), "it reports an error: bad header format");
        for _ in 0..3 {
            self.hear(&hex(I_HEARD_YOU));
            self.1 += Duration::from_secs(if self.status().state == State::Up { 0 } else { 32 });
            self.0.speaker.tick(self.1);
        }
        assert_eq!((self.status().state, self.status().version), (State::Up, Dialect::Rfc904));
        self.hear(&hex(UPDATE));
    }
}

#[test]
fn with_no_version_gated_comes_up_and_its_default_route_is_reported() {
    let mut session = Session::new(|_| {});
    session.come_up();
    assert_eq!(session.0.routes().len(), 4);
    assert!(session.status().last_problem.unwrap().contains("`accept_default`"));
}

#[test]
fn a_default_route_is_used_when_asked_for_and_never_passed_on() {
    let mut session = Session::new(|settings| settings.accept_default = true);
    session.come_up();
    assert_eq!(session.0.routes()[0], "0.0.0.0/0 [192.0.2.2] 2");
    let other = settings(("192.0.2.1", 64500), ("192.0.2.3", 3), Role::Core, Dialect::Rfc904);
    let view = session.0.speaker.view_for(&other);
    let update = announce::Told::default().update(view, ip("192.0.2.0"), ip("192.0.2.1"));
    assert_eq!(update.blocks().map(|block| block.networks.len()).sum::<usize>(), 4);
}

#[test]
fn a_configured_version_is_kept() {
    let mut session = Session::new(|settings| settings.dialect = Some(Dialect::Rfc888));
    session.hear(&hex(REQUEST));
    assert_eq!((session.hear(&hex(BAD_HEADER)), session.status().version), (None, Dialect::Rfc888));
}

#[test]
fn only_a_code_that_rfc_888_lacks_changes_the_version() {
    let (good, damaged) = (wire::quote(&hex(HELLO_888)), wire::quote(&hex("020500000207fbf40000")));
    for (body, rfc888, rfc904) in [
        (Body::Request(USUAL), 0, 1),
        (Body::Confirm(USUAL), 0, 2),
        (Body::Poll(ip("192.0.2.0")), 0, 1),
        (Body::Cease, 2, 5),
        (Body::Refuse, 2, 4),
        (Body::Error(1, damaged), 0, 2),
    ] {
        let mut session = Session::new(|_| {});
        for (status, dialect) in [rfc888, rfc904].into_iter().zip(DIALECTS) {
            let message = Message { status, asn: 64501, sequence: 0, body: body.clone() };
            session.hear(&message.encode(dialect));
            assert_eq!(session.status().version, dialect, "{message:?}");
        }
    }
    let mut session = Session::new(|_| {});
    let error = Message { status: 0, asn: 64501, sequence: 0, body: Body::Error(1, good) };
    session.hear(&error.encode(Dialect::Rfc904));
    assert_eq!(session.status().version, Dialect::Rfc904);
}
