//! Two ends on a virtual clock, joined by a network that loses, repeats and reorders.

use std::collections::BTreeMap;
use std::time::Duration;

use catenet_dataplane::Time;

use super::*;
use crate::pup::Notice;

const TIMEOUT: Duration = Duration::from_secs(60);
const USER: Port = Port { network: 3, host: 1, socket: 100 };
const SERVER: Port = Port { network: 4, host: 2, socket: 64 };

struct Network {
    random: fastrand::Rng,
    /// The percentage of Pups lost. Half as many come twice, and any fault brings jitter.
    loss: u8,
    delay: Duration,
    sent: usize,
    data_bytes: usize,
    flight: BTreeMap<(Time, usize, usize), Pup>,
}

impl Network {
    fn new(seed: u64, loss: u8, delay: Duration) -> Network {
        Network {
            random: fastrand::Rng::with_seed(seed),
            loss,
            delay,
            sent: 0,
            data_bytes: 0,
            flight: BTreeMap::new(),
        }
    }

    fn send(&mut self, now: Time, pup: Pup) {
        self.sent += 1;
        if matches!(pup.kind, Kind::DATA | Kind::A_DATA) {
            self.data_bytes += pup.contents.len();
        }
        let lost = self.random.u8(..100) < self.loss;
        let copies = if lost { 0 } else { 1 + usize::from(self.random.u8(..200) < self.loss) };
        for copy in 0..copies {
            let jitter = if self.loss == 0 { 0.0 } else { 3.0 * self.random.f64() };
            self.flight
                .insert((now + self.delay.mul_f64(1.0 + jitter), self.sent, copy), pup.clone());
        }
    }
}

/// A program that writes its script and its interrupts, and records what it reads.
#[derive(Default)]
struct User {
    script: Vec<Item>,
    interrupts: u16,
    /// The item being written, and how much of it has been.
    position: (usize, usize),
    interrupts_sent: u16,
    read: Vec<Item>,
    signals: Vec<u16>,
}

impl User {
    fn new(random: &mut fastrand::Rng, runs: usize, run_len: usize) -> User {
        let run = |_| {
            let mut bytes = vec![0; run_len];
            random.fill(&mut bytes);
            [Item::Data(bytes), Item::Mark(random.u8(..))]
        };
        User {
            script: (0..runs).flat_map(run).collect(),
            interrupts: runs as u16,
            ..User::default()
        }
    }

    fn step(&mut self, connection: &mut Connection) {
        while let Some(item) = self.script.get(self.position.0) {
            self.position.1 += match item {
                Item::Data(bytes) => connection.write(&bytes[self.position.1..]),
                Item::Mark(mark) => connection.write_mark(*mark).into(),
            };
            if self.position.1 < item.bytes().len() {
                break;
            }
            self.position = (self.position.0 + 1, 0);
        }
        if self.interrupts_sent < self.interrupts {
            let notice = Notice { code: self.interrupts_sent, text: String::new() };
            self.interrupts_sent += u16::from(connection.interrupt(notice));
        } else if self.position.0 == self.script.len() {
            connection.close();
        }
        self.signals.extend(connection.take_interrupt().map(|notice| notice.code));
        while let Some(item) = connection.read() {
            match (self.read.last_mut(), item) {
                (Some(Item::Data(last)), Item::Data(bytes)) => last.extend_from_slice(&bytes),
                (_, item) => self.read.push(item),
            }
        }
    }
}

/// Runs a whole connection, and checks that each user read what the other wrote.
fn converse(network: &mut Network, id: u32, mut users: [User; 2]) {
    let mut now = Time::ZERO;
    let mut client = Connection::connect(now, USER, SERVER, id, TIMEOUT);
    let mut listener = Listener::new(now, SERVER.socket, 1, TIMEOUT);
    let mut out = Vec::new();
    loop {
        let mut next = Time::NEVER;
        for (end, user) in [&mut client].into_iter().chain(listener.connections()).zip(&mut users) {
            user.step(end);
            end.transmit(now, &mut out);
            assert!(end.next_deadline() > now, "the connection would spin");
            next = next.min(end.next_deadline());
        }
        out.drain(..).for_each(|pup| network.send(now, pup));
        assert!(now < Time::ZERO + Duration::from_secs(36_000), "the stream is stuck");
        match network.flight.first_entry().filter(|first| first.key().0 <= next) {
            Some(first) => {
                now = first.key().0;
                match first.remove() {
                    pup if pup.destination == USER => client.receive(now, &pup, &mut out),
                    pup => listener.receive(now, &pup, &mut out),
                }
            }
            None if next == Time::NEVER => break,
            None => now = next,
        }
    }
    assert_eq!(client.ending(), Some(&Ending::Normal));
    assert_eq!(listener.connections().next().unwrap().ending(), Some(&Ending::Normal));
    for (writer, reader) in [(&users[0], &users[1]), (&users[1], &users[0])] {
        assert!(writer.script == reader.read, "the stream was changed");
        assert_eq!(reader.signals, (0..writer.interrupts).collect::<Vec<_>>());
    }
}

#[test]
fn ten_megabytes_survive_a_fifth_lost_with_reordering_and_duplicates() {
    let mut network = Network::new(1, 20, Duration::from_millis(5));
    let users = [User::new(&mut network.random, 10, 1_000_000), User::default()];
    converse(&mut network, u32::MAX - 5_000_000, users);
}

#[test]
fn short_conversations_in_both_directions_end_cleanly_under_loss() {
    for seed in 0..300 {
        let mut network = Network::new(seed, 20, Duration::from_millis(1 + seed));
        let random = &mut network.random;
        let users = [(); 2].map(|()| {
            let (runs, run_len) = (random.usize(..5), random.usize(1..6000));
            User::new(random, runs, run_len)
        });
        converse(&mut network, u32::MAX - (seed * seed % 4000) as u32, users);
    }
}

#[test]
fn a_clean_path_carries_each_byte_once_however_slow_it_is() {
    for delay in [1, 100, 900].map(Duration::from_millis) {
        let mut network = Network::new(1, 0, delay);
        let users = [User::new(&mut network.random, 1, 532 * 1000), User::default()];
        converse(&mut network, 7, users);
        assert_eq!(network.data_bytes, 532 * 1000, "at {delay:?}");
    }
}
