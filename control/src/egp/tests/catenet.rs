//! Several gateways, joined by networks that may lose and repeat messages.

use super::*;

type End = (&'static str, u16);

struct Catenet {
    gateways: Vec<Gateway>,
    dead: BTreeSet<usize>,
    now: Time,
    rng: fastrand::Rng,
    /// The chance in a hundred of loss, and the same of repetition.
    trouble: u8,
}

impl Catenet {
    fn new() -> Catenet {
        let rng = fastrand::Rng::with_seed(904);
        Catenet { gateways: Vec::new(), dead: BTreeSet::new(), now: Time::ZERO, rng, trouble: 0 }
    }

    fn add(&mut self, role: Role, dialect: Dialect, own: &[&str], pairs: &[(End, End)]) {
        let mut gateway = Gateway::default();
        let neighbors = pairs.iter().map(|(us, them)| settings(*us, *them, role, dialect));
        gateway.speaker.configure(self.now, neighbors);
        gateway.speaker.set_own_networks(attached(own));
        self.gateways.push(gateway);
    }

    fn run(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        while self.now < end {
            self.gateways.iter_mut().for_each(|gateway| gateway.speaker.tick(self.now));
            while let Some((from, message)) = self.next_message() {
                self.carry(from, &message);
            }
            let next = self.gateways.iter().map(|gateway| gateway.speaker.next_deadline());
            self.now = next.fold(end, Time::min).max(self.now);
        }
    }

    fn next_message(&mut self) -> Option<(usize, Outgoing)> {
        let mut all = self.gateways.iter_mut().enumerate();
        all.find_map(|(index, gateway)| Some((index, gateway.speaker.next_outgoing()?)))
    }

    fn carry(&mut self, from: usize, message: &Outgoing) {
        let owns = |gateway: &Gateway| {
            gateway.speaker.configured.values().any(|it| it.local.address == message.destination)
        };
        let Some(to) = self.gateways.iter().position(owns) else { return };
        let copies = match self.rng.u8(..100) {
            _ if self.dead.contains(&from) || self.dead.contains(&to) => 0,
            luck if luck < self.trouble => 0,
            luck if luck < 2 * self.trouble => 2,
            _ => 1,
        };
        for _ in 0..copies {
            let speaker = &mut self.gateways[to].speaker;
            let _ = speaker.receive(self.now, LINK, message.source, &message.payload);
        }
    }

    fn errors(&self) -> u64 {
        let all = self.gateways.iter().flat_map(|gateway| gateway.speaker.status(self.now));
        all.map(|status| status.counters.faults + status.counters.errors_received).sum()
    }
}

const WEST: End = ("192.0.2.2", 10);
const CORE_WEST: End = ("192.0.2.1", 1);
const CORE_EAST: End = ("128.9.0.1", 1);
const EAST: End = ("128.9.0.2", 20);
const WEST_ROUTES: [&str; 2] = ["27.0.0.0/8 [192.0.2.1] 128", "128.9.0.0/16 [192.0.2.1] 0"];

fn stub_core_stub(dialect: Dialect) -> Catenet {
    let mut all = Catenet::new();
    all.add(Role::Stub, dialect, &["26.0.0.0/8"], &[(WEST, CORE_WEST)]);
    all.add(Role::Stub, dialect, &["27.0.0.0/8"], &[(EAST, CORE_EAST)]);
    add_core(&mut all, dialect);
    all.run(240);
    all
}

fn add_core(all: &mut Catenet, dialect: Dialect) {
    let own = ["192.0.2.0/24", "128.9.0.0/16"];
    all.add(Role::Core, dialect, &own, &[(CORE_WEST, WEST), (CORE_EAST, EAST)]);
}

#[test]
fn stubs_learn_through_the_core_and_a_day_passes_without_an_error() {
    for dialect in DIALECTS {
        let mut all = stub_core_stub(dialect);
        assert_eq!(all.gateways[0].routes(), WEST_ROUTES);
        let core = ["26.0.0.0/8 [192.0.2.2] 0", "27.0.0.0/8 [128.9.0.2] 0"];
        assert_eq!(all.gateways[2].routes(), core);
        all.run(86_400);
        assert!(!all.gateways[0].speaker.has_route_changes());
        assert_eq!(all.errors(), 0);
    }
}

#[test]
fn routes_go_with_a_dead_stub_and_return_with_it() {
    for (dialect, outage) in DIALECTS.into_iter().flat_map(|it| [(it, 400), (it, 10_000)]) {
        let mut all = stub_core_stub(dialect);
        all.dead.insert(1);
        all.run(outage);
        assert_eq!(all.gateways[0].routes(), WEST_ROUTES[1..]);
        all.dead.clear();
        all.run(500);
        assert_eq!(all.gateways[0].routes(), WEST_ROUTES, "{dialect:?} {outage}");
    }
}

#[test]
fn stubs_find_a_core_that_restarted_without_a_word() {
    for dialect in DIALECTS {
        let mut all = stub_core_stub(dialect);
        all.gateways.pop();
        add_core(&mut all, dialect);
        all.run(600);
        assert_eq!(all.gateways[2].routes().len(), 2);
        assert_eq!(all.gateways[0].routes(), WEST_ROUTES);
    }
}

#[test]
fn hours_of_loss_and_duplicates_leave_no_lasting_harm() {
    for (dialect, trouble) in DIALECTS.into_iter().flat_map(|it| [(it, 10), (it, 40)]) {
        let mut all = stub_core_stub(dialect);
        for _ in 0..10 {
            all.trouble = trouble;
            all.run(3000);
            all.trouble = 0;
            all.run(700);
            assert_eq!(all.gateways[0].routes(), WEST_ROUTES, "{dialect:?} {trouble}");
        }
    }
}

#[test]
fn a_shutdown_takes_its_routes_away_at_once() {
    let mut all = stub_core_stub(Dialect::Rfc888);
    all.gateways[1].speaker.shut_down(all.now);
    all.run(1);
    assert_eq!(all.gateways[0].routes(), WEST_ROUTES[1..]);
    let problem = all.gateways[2].speaker.status(all.now)[0].last_problem.clone();
    assert_eq!(problem.as_deref(), Some("it ceased: going down"));
}

#[test]
fn a_stub_forwards_to_indirect_neighbours_and_acquires_one_when_its_core_fails() {
    let (first, second, third) = (("10.0.0.1", 1), ("10.0.0.2", 1), ("10.0.0.3", 1));
    let (stub, other) = (("10.0.0.8", 8), ("10.0.0.9", 9));
    for dialect in DIALECTS {
        let mut all = Catenet::new();
        all.add(Role::Stub, dialect, &["28.0.0.0/8"], &[(stub, first)]);
        let pairs = [(first, second), (first, third), (first, stub), (first, other)];
        all.add(Role::Core, dialect, &[], &pairs);
        // This one will not hear the stub, which must move on to the next.
        all.add(Role::Core, dialect, &[], &[(second, first)]);
        all.add(Role::Core, dialect, &["23.0.0.0/8"], &[(third, first), (third, stub)]);
        all.add(Role::Stub, dialect, &["29.0.0.0/8"], &[(other, first)]);
        all.run(400);
        let routes = ["23.0.0.0/8 [10.0.0.3] 0", "29.0.0.0/8 [10.0.0.9] 128"];
        assert_eq!(all.gateways[0].routes(), routes);
        assert_eq!(all.gateways[0].state(third.0), None);

        all.dead.insert(1);
        all.run(600);
        assert_eq!(all.gateways[0].state(third.0), Some(State::Up));
        assert_eq!(all.gateways[0].routes(), routes[..1]);
        assert_eq!(all.gateways[3].routes(), ["28.0.0.0/8 [10.0.0.8] 0"]);

        all.dead.clear();
        all.run(600);
        assert_eq!(all.gateways[0].state(third.0), None, "ceased once it is not needed");
        assert_eq!(all.gateways[0].routes(), routes);
    }
}

#[test]
fn a_lost_network_does_not_circle_among_cores_on_one_subnet() {
    let cores = [("10.0.0.1", 1), ("10.0.0.2", 1), ("10.0.0.3", 1)];
    let mut all = Catenet::new();
    for us in cores {
        let pairs: Vec<_> = cores.iter().filter(|it| **it != us).map(|it| (us, *it)).collect();
        all.add(Role::Core, Dialect::Rfc888, &[], &pairs);
    }
    let stub = ("10.0.0.8", 8);
    let pairs = [(cores[0], cores[1]), (cores[0], cores[2]), (cores[0], stub)];
    let pairs = pairs.map(|(us, them)| settings(us, them, Role::Core, Dialect::Rfc888));
    all.gateways[0].speaker.configure(all.now, pairs);
    all.add(Role::Stub, Dialect::Rfc888, &["28.0.0.0/8"], &[(stub, cores[0])]);
    all.run(400);
    assert_eq!(all.gateways[2].routes(), ["28.0.0.0/8 [10.0.0.8] 128"]);
    all.dead.insert(3);
    all.run(400);
    assert!(all.gateways[..3].iter_mut().all(|core| core.routes().is_empty()));
}
