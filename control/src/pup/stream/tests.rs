//! One end of a connection, with the test playing the other Pup by Pup.

use std::time::Duration;

use catenet_dataplane::Time;

use super::*;
use crate::pup::Notice;
use crate::pup::error::ErrorCode;

/// Close to the wrap, so that every test crosses it.
const ID: u32 = u32::MAX - 2;
const TIMEOUT: Duration = Duration::from_secs(60);
const US: Port = Port { network: 3, host: 1, socket: 100 };
const SERVER: Port = Port { network: 4, host: 2, socket: 64 };
const PEER: Port = Port { socket: 200, ..SERVER };

/// A Pup's type, its ID less the connection's, and its contents.
type Sent = (Kind, u32, Vec<u8>);

fn sent(kind: Kind, offset: u32, contents: &[u8]) -> Sent {
    (kind, offset, contents.to_vec())
}

fn words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

struct Rig {
    now: Time,
    end: Connection,
}

impl Rig {
    fn requesting() -> Rig {
        Rig { now: Time::ZERO, end: Connection::connect(Time::ZERO, US, SERVER, ID, TIMEOUT) }
    }

    /// An open connection that has been given this allocation.
    fn open(allocation: [u16; 3]) -> Rig {
        let mut rig = Rig::requesting();
        assert_eq!(rig.hear(Kind::RFC, 0, &PEER.to_bytes()), [sent(Kind::A_DATA, 0, b"")]);
        assert_eq!(rig.hear(Kind::ACK, 0, &words(&allocation)), []);
        rig
    }

    fn hear(&mut self, kind: Kind, offset: u32, contents: &[u8]) -> Vec<Sent> {
        let mut out = Vec::new();
        let pup = Pup::new(kind, ID.wrapping_add(offset), PEER, US, contents.to_vec());
        self.end.receive(self.now, &pup, &mut out);
        self.flush(out)
    }

    fn wait(&mut self) -> Vec<Sent> {
        self.now = self.now.max(self.end.next_deadline());
        self.flush(Vec::new())
    }

    fn write(&mut self, bytes: &[u8]) -> Vec<Sent> {
        assert_eq!(self.end.write(bytes), bytes.len());
        self.flush(Vec::new())
    }

    fn close(&mut self) -> Vec<Sent> {
        self.end.close();
        self.flush(Vec::new())
    }

    fn flush(&mut self, mut out: Vec<Pup>) -> Vec<Sent> {
        self.end.transmit(self.now, &mut out);
        out.into_iter().map(|pup| (pup.kind, pup.id.wrapping_sub(ID), pup.contents)).collect()
    }
}

fn rfc(host: u8) -> Pup {
    let user = Port { host, ..US };
    Pup::new(Kind::RFC, ID, user, SERVER, Port { network: 0, ..user }.to_bytes().into())
}

#[test]
fn an_rfc_is_repeated_until_the_timeout_which_names_the_last_error() {
    let mut rig = Rig::requesting();
    for _ in 0..3 {
        assert_eq!(rig.wait(), [sent(Kind::RFC, 0, &US.to_bytes())]);
    }
    assert_eq!(rig.hear(Kind::RFC, 1, &PEER.to_bytes()), []);
    rig.hear(Kind::ERROR, 0, &ErrorCode::NoRoute.report(&rfc(1), PEER).unwrap().contents);
    while rig.end.ending().is_none() {
        rig.wait();
    }
    assert_eq!(rig.now, Time::ZERO + TIMEOUT);
    assert!(rig.end.ending().unwrap().to_string().ends_with("that network (code 514)"));
}

#[test]
fn a_request_is_refused_by_abort_or_for_want_of_a_socket() {
    let mut rig = Rig::requesting();
    rig.hear(Kind::ABORT, 0, b"\0\x07paper jam");
    assert_eq!(
        rig.end.ending(),
        Some(&Ending::Aborted(Notice { code: 7, text: "paper jam".into() }))
    );
    let mut rig = Rig::requesting();
    rig.hear(Kind::ERROR, 0, &ErrorCode::NoSocket.report(&rfc(1), PEER).unwrap().contents);
    assert!(matches!(rig.end.ending(), Some(Ending::Refused(_))));
}

#[test]
fn a_listener_repeats_its_answer_to_a_duplicate_and_is_bounded() {
    let (mut listener, mut out) =
        (Listener::new(Time::ZERO, SERVER.socket, 2, TIMEOUT), Vec::new());
    for host in [1, 1, 2, 3] {
        listener.receive(Time::ZERO, &rfc(host), &mut out);
    }
    let kinds: Vec<Kind> = out.iter().map(|pup| pup.kind).collect();
    assert_eq!(kinds, [Kind::RFC, Kind::RFC, Kind::RFC, Kind::ABORT]);
    assert!(out[0] == out[1] && out[0].contents != out[2].contents);
    assert_eq!(listener.connections().map(|c| c.remote()).collect::<Vec<_>>(), [US, rfc(2).source]);

    listener.connections().for_each(|idle| idle.transmit(Time::ZERO + TIMEOUT, &mut out));
    listener.forget_ended();
    listener.receive(Time::ZERO + TIMEOUT, &rfc(3), &mut out);
    assert_eq!(out.last().unwrap().kind, Kind::RFC);
}

#[test]
fn all_three_allocations_limit_the_sender() {
    let mut rig = Rig::open([2, 2, 100]);
    assert_eq!(
        rig.write(b"abcdefghij"),
        [sent(Kind::DATA, 0, b"ab"), sent(Kind::A_DATA, 2, b"cd")]
    );
    assert_eq!(rig.hear(Kind::ACK, 4, &words(&[3, 9, 4])), [sent(Kind::A_DATA, 4, b"efg")]);
    assert_eq!(rig.hear(Kind::ACK, 2, &words(&[532, 9, 100])), [], "a delayed duplicate");
    assert_eq!(rig.hear(Kind::ACK, 9, &words(&[532, 9, 100])), [], "bytes never sent");
    assert_eq!(rig.hear(Kind::ACK, 7, &words(&[3, 9, 1])), [sent(Kind::A_DATA, 7, b"h")]);
}

#[test]
fn a_zero_allocation_is_probed_for_as_long_as_the_peer_answers() {
    let mut rig = Rig::open([532, 0, 0]);
    assert_eq!(rig.write(b"abc"), []);
    for _ in 0..100 {
        assert_eq!(rig.wait(), [sent(Kind::A_DATA, 0, b"")]);
        assert_eq!(rig.hear(Kind::ACK, 0, &words(&[532, 0, 0])), []);
    }
    assert!(rig.now > Time::ZERO + 5 * TIMEOUT);
    assert_eq!(rig.hear(Kind::ACK, 0, &words(&[532, 1, 532])), [sent(Kind::A_DATA, 0, b"abc")]);
}

#[test]
fn only_unacknowledged_bytes_are_sent_again() {
    let mut rig = Rig::open([3, 9, 100]);
    rig.write(b"abcdefghi");
    assert_eq!(rig.hear(Kind::ACK, 4, &words(&[3, 9, 100])), []);
    assert_eq!(rig.wait(), [sent(Kind::DATA, 4, b"ef"), sent(Kind::A_DATA, 6, b"ghi")]);
}

#[test]
fn specific_acknowledgments_hasten_and_spare_retransmissions() {
    let mut rig = Rig::open([2, 9, 100]);
    rig.write(b"aabbccdd");
    let block = |head: u16, offset| {
        [&head.to_be_bytes()[..], &ID.wrapping_add(offset).to_be_bytes()].concat()
    };
    let ack = [words(&[2, 9, 98]), block(2, 2), block(0x8002, 4)].concat();
    assert_eq!(rig.hear(Kind::ACK, 2, &ack), [sent(Kind::A_DATA, 2, b"bb")]);
    assert_eq!(rig.wait(), [sent(Kind::DATA, 2, b"bb"), sent(Kind::A_DATA, 6, b"dd")]);
}

#[test]
fn a_mark_is_one_byte_of_the_stream_in_a_pup_of_its_own() {
    let mut rig = Rig::open([532, 9, 100]);
    assert!(rig.end.write(b"ab") == 2 && rig.end.write_mark(6) && rig.end.write(b"cd") == 2);
    assert!(rig.end.write_mark(7));
    let pups = rig.write(b"");
    assert_eq!(pups[..2], [sent(Kind::DATA, 0, b"ab"), sent(Kind::MARK, 2, &[6])]);
    assert_eq!(pups[2..], [sent(Kind::DATA, 3, b"cd"), sent(Kind::A_MARK, 5, &[7])]);
}

#[test]
fn reordered_overlapping_and_repeated_pups_are_read_once_in_order() {
    let mut rig = Rig::open([0; 3]);
    assert_eq!(rig.hear(Kind::MARK, 5, &[6]), []);
    assert_eq!(rig.hear(Kind::A_DATA, 2, b"cde"), [sent(Kind::ACK, 0, &words(&[532, 32, 17024]))]);
    assert_eq!(rig.hear(Kind::DATA, 0, b"abc"), []);
    assert_eq!(rig.hear(Kind::A_MARK, 6, b"too long"), []);
    assert_eq!(rig.hear(Kind::A_MARK, 5, &[6]), [sent(Kind::ACK, 6, &words(&[532, 32, 17018]))]);
    let items: Vec<Item> = std::iter::from_fn(|| rig.end.read()).collect();
    assert_eq!(items, [Item::Data(b"abcde".to_vec()), Item::Mark(6)]);
}

#[test]
fn buffers_are_bounded_whatever_the_peer_and_the_user_do() {
    let mut rig = Rig::open([u16::MAX; 3]);
    assert_eq!(rig.end.write(&vec![0; 1 << 20]), sender::BUFFER);
    assert!(!rig.end.write_mark(1));
    assert_eq!(rig.write(b"").iter().map(|pup| pup.2.len()).collect::<Vec<_>>(), [532; 32]);

    for n in 0..100 {
        rig.hear(Kind::DATA, n * 532, &[1; 532]);
    }
    let full = receiver::WINDOW as u32;
    assert_eq!(rig.hear(Kind::A_DATA, 0, b""), [sent(Kind::ACK, full, &words(&[532, 0, 0]))]);
    assert_eq!(rig.end.read(), Some(Item::Data(vec![1; receiver::WINDOW])));
    assert_eq!(rig.wait(), [sent(Kind::ACK, full, &words(&[532, 32, 17024]))]);
}

#[test]
fn interrupts_go_one_at_a_time_and_signal_once() {
    let (mut rig, notice) = (Rig::open([0; 3]), Notice { code: 1, text: "stop".into() });
    assert!(rig.end.interrupt(notice.clone()) && !rig.end.interrupt(notice.clone()));
    let interrupt = |offset| [sent(Kind::INTERRUPT, offset, b"\0\x01stop")];
    assert_eq!([rig.wait(), rig.wait()], [interrupt(0), interrupt(0)]);
    rig.hear(Kind::INTERRUPT_REPLY, 0, b"");
    assert!(rig.end.interrupt(notice.clone()));
    assert_eq!(rig.close(), interrupt(1), "the End must wait for the reply");

    for signal in [Some(notice), None] {
        assert_eq!(
            rig.hear(Kind::INTERRUPT, 0, b"\0\x01stop"),
            [sent(Kind::INTERRUPT_REPLY, 0, b"")]
        );
        assert_eq!(rig.end.take_interrupt(), signal);
    }
    assert_eq!(rig.hear(Kind::INTERRUPT, 2, b"\0\x01"), []);
    assert_eq!(rig.hear(Kind::INTERRUPT_REPLY, 1, b""), [sent(Kind::END, 0, b"")]);
}

#[test]
fn end_waits_for_the_acknowledgment_and_the_rest_is_still_read() {
    let mut rig = Rig::open([532, 9, 100]);
    rig.write(b"abc");
    assert_eq!(rig.close(), []);
    assert_eq!(rig.hear(Kind::ACK, 3, &words(&[532, 9, 100])), [sent(Kind::END, 0, b"")]);
    assert_eq!(rig.wait(), [sent(Kind::END, 0, b"")]);
    assert_eq!(rig.hear(Kind::A_DATA, 0, b"late")[0].0, Kind::ACK);
    assert_eq!(rig.hear(Kind::END_REPLY, 0, b""), [sent(Kind::END_REPLY, 0, b"")]);
    assert_eq!(rig.end.ending(), Some(&Ending::Normal));
    assert!(!rig.end.is_exhausted());
    assert_eq!(rig.end.read(), Some(Item::Data(b"late".to_vec())));
    assert!(rig.end.is_exhausted());
}

#[test]
fn the_receiver_of_an_end_dallies_for_ten_seconds() {
    let mut rig = Rig::open([532, 9, 100]);
    assert_eq!(rig.hear(Kind::END, 0, b""), []);
    assert!(rig.end.is_exhausted());
    assert_eq!(rig.close(), [sent(Kind::END_REPLY, 0, b"")]);
    assert_eq!(rig.hear(Kind::END, 0, b""), [sent(Kind::END_REPLY, 0, b"")]);
    assert_eq!((rig.end.ending().is_none(), rig.wait()), (true, vec![]));
    assert_eq!(
        (rig.now - Time::ZERO, rig.end.ending()),
        (Duration::from_secs(10), Some(&Ending::Normal))
    );
}

#[test]
fn simultaneous_ends_are_both_answered() {
    let mut rig = Rig::open([532, 9, 100]);
    assert_eq!(rig.close(), [sent(Kind::END, 0, b"")]);
    assert_eq!(rig.hear(Kind::END, 0, b""), [sent(Kind::END_REPLY, 0, b"")]);
    assert_eq!(rig.hear(Kind::END_REPLY, 0, b""), []);
    assert_eq!(rig.end.ending(), Some(&Ending::Normal));
}

#[test]
fn only_the_peer_with_the_connections_id_can_end_it() {
    let mut rig = Rig::open([532, 9, 100]);
    for (kind, offset) in [(Kind::ABORT, 1), (Kind::END, 1), (Kind::END_REPLY, 0)] {
        rig.hear(kind, offset, b"");
    }
    rig.end.receive(rig.now, &Pup::new(Kind::ABORT, ID, SERVER, US, Vec::new()), &mut Vec::new());
    assert!(rig.end.ending().is_none() && !rig.end.is_exhausted());
    rig.hear(Kind::ABORT, 0, b"");
    assert!(matches!(rig.end.ending(), Some(Ending::Aborted(_))));
}

#[test]
fn an_idle_connection_outlives_even_a_short_timeout() {
    let end = Connection::connect(Time::ZERO, US, SERVER, ID, Duration::from_secs(1));
    let mut rig = Rig { now: Time::ZERO, end };
    rig.hear(Kind::RFC, 0, &PEER.to_bytes());
    for _ in 0..20 {
        rig.hear(Kind::ACK, 0, &words(&[532, 9, 100]));
        assert_eq!(rig.wait(), [sent(Kind::A_DATA, 0, b"")]);
    }
    assert!(rig.now > Time::ZERO + Duration::from_secs(5));
}
