use super::*;

fn keepalive() -> Vec<u8> {
    message(Kind::Keepalive, &[])
}

#[test]
fn keepalives_hold_a_session_and_silence_ends_it() {
    let (mut bench, [peer]) = Bench::with([(1, 64501)]);
    bench.announce(peer, &attributes(1, &[64501], ""), &[nth(0)]);
    bench.heard(peer);
    for _ in 0..10 {
        bench.wait(30);
        assert_eq!(bench.heard(peer), [(Kind::Keepalive, vec![])]);
        bench.send(peer, &keepalive());
    }
    bench.wait(89);
    assert_eq!(bench.via(nth(0)), [1]);
    bench.wait(1);
    assert_eq!((bench.notified(peer), bench.rib.len()), (Some((4, 0)), 0));
    assert_eq!(bench.status(1).last_error.unwrap(), "sent HoldTimerExpired (4/0)");
}

#[test]
fn a_hold_time_of_zero_stops_both_timers() {
    let mut bench = Bench::new([neighbor(1, 64501)]);
    let peer = bench.accept(1).unwrap();
    bench.send(peer, &[open(64501, 0, host(1)), keepalive()].concat());
    bench.heard(peer);
    bench.wait(86_400);
    assert_eq!((bench.status(1).state, bench.heard(peer)), (State::Established, vec![]));
}

#[test]
fn messages_may_come_a_byte_at_a_time() {
    let mut bench = Bench::new([neighbor(1, 4_200_000_001)]);
    let peer = bench.accept(1).unwrap();
    let mut stream = [open(4_200_000_001, 9, host(1)), keepalive()].concat();
    announce(&attributes(1, &[4_200_000_001], ""), &[nth(0)], |u| stream.extend(u));
    stream.iter().for_each(|byte| bench.send(peer, &[*byte]));
    assert_eq!((bench.via(nth(0)), bench.status(1).hold_time), (vec![1], Some(9)));
}

#[test]
fn a_bad_open_gets_its_own_error() {
    for (body, error) in [
        ("03 fbf5 005a c0000201 00", (2, 1)),
        ("04 fbf6 005a c0000201 00", (2, 2)),
        ("04 fbf5 005a 00000000 00", (2, 3)),
        ("04 fbf5 005a c0000201 03 0101 00", (2, 4)),
        ("04 fbf5 0002 c0000201 00", (2, 6)),
        ("04 fbf5 005a c0000201 08 0206 0104 00020001", (2, 7)),
        ("04 fbf5 005a c0000201 04 0206 4104", (2, 0)),
    ] {
        let mut bench = Bench::new([neighbor(1, 64501)]);
        let peer = bench.accept(1).unwrap();
        bench.send(peer, &message(Kind::Open, &hex(body)));
        assert_eq!(bench.notified(peer), Some(error), "{body}");
        assert_eq!(bench.status(1).counters.malformed_messages, 1);
    }
}

#[test]
fn a_bad_message_ends_only_its_own_session() {
    let marker = "ff".repeat(16);
    for (bytes, error) in [
        (vec![0; 19], (1, 1)),
        (hex(&format!("{marker} 1001 02")), (1, 2)),
        (hex(&format!("{marker} 0014 04 00")), (1, 2)),
        (hex(&format!("{marker} 0013 09")), (1, 3)),
        (message(Kind::Update, &hex("0009 0000")), (3, 1)),
        (message(Kind::Update, &hex("0001 21 0000")), (3, 10)),
        (open(64501, 90, host(1)), (5, 3)),
    ] {
        let (mut bench, [bad, good]) = Bench::with([(1, 64501), (2, 64502)]);
        bench.announce(bad, &attributes(1, &[64501], ""), &[nth(0)]);
        bench.announce(good, &attributes(2, &[64502, 1], ""), &[nth(0)]);
        bench.send(bad, &bytes);
        assert_eq!((bench.notified(bad), bench.via(nth(0))), (Some(error), vec![2]));
        assert_eq!(bench.status(1).counters.malformed_messages, 1);
        assert_eq!(bench.accept(1), None, "it must wait before it comes back");
        bench.wait(1);
        bench.establish(1, 64501);
    }
}

#[test]
fn a_bad_attribute_costs_the_route_and_not_the_session() {
    let (mut bench, [peer]) = Bench::with([(1, 64501)]);
    bench.announce(peer, &attributes(1, &[64501], ""), &[nth(0), nth(1)]);
    bench.announce(peer, &attributes(1, &[64501], "c008 03 000000"), &[nth(0)]);
    bench.announce(peer, &attributes(1, &[64501], "4006 01 00"), &[nth(1)]);
    let status = bench.status(1);
    assert_eq!((bench.via(nth(0)), bench.via(nth(1))), (vec![], vec![1]));
    assert_eq!((status.state, status.prefixes_received), (State::Established, 1));
    let Counters { updates_treated_as_withdraw, attributes_discarded, .. } = status.counters;
    assert_eq!((updates_treated_as_withdraw, attributes_discarded), (1, 1));
}

#[test]
fn of_two_connections_the_greater_speakers_survives() {
    for (number, ours_survives) in [(1, true), (200, false)] {
        let mut bench = Bench::new([Neighbor { passive: false, ..neighbor(number, 64501) }]);
        let ours = bench.dialled[0];
        bench.speaker.connected(bench.now, ours, (host(OWN), 40000).into());
        let theirs = bench.accept(number).unwrap();
        for id in [ours, theirs] {
            bench.send(id, &open(64501, 90, host(number)));
        }
        let (winner, loser) = if ours_survives { (ours, theirs) } else { (theirs, ours) };
        assert_eq!((bench.notified(winner), bench.notified(loser)), (None, Some((6, 7))));
        bench.send(winner, &keepalive());
        assert_eq!(bench.status(number).state, State::Established);
        assert_eq!((bench.accept(number), bench.accept(9)), (None, None));
    }
}

#[test]
fn refused_connections_are_retried_ever_more_slowly() {
    let mut bench = Bench::new([Neighbor { passive: false, ..neighbor(1, 64501) }]);
    let mut waits = Vec::new();
    while waits.len() < 8 {
        let (id, refusal) = (bench.dialled.remove(0), std::io::ErrorKind::ConnectionRefused);
        bench.speaker.closed(bench.now, id, Some(&refusal.into()));
        let wait = (bench.speaker.next_deadline() - bench.now).as_secs_f64();
        bench.wait(wait.ceil() as u64);
        waits.push(wait);
    }
    for (wait, most) in waits.into_iter().zip([1.0, 2.0, 4.0, 8.0, 16.0, 30.0, 30.0, 30.0]) {
        assert!((most * 0.75..=most).contains(&wait), "{wait} for {most}");
    }
    assert!(bench.status(1).last_error.unwrap().starts_with("cannot connect"));
}

#[test]
fn a_peer_over_its_limit_is_shut_out_until_time_passes_or_the_limit_changes() {
    let (mut bench, [mut peer]) = Bench::with([(1, 64501)]);
    bench.change(|settings| settings.neighbors[0].policy.max_prefixes.ipv4 = 2);
    for by_reload in [false, true] {
        bench.announce(peer, &attributes(1, &[64501], ""), &[nth(0), nth(1), nth(1)]);
        assert_eq!(bench.rib.len(), 2);
        bench.announce(peer, &attributes(1, &[64501], ""), &[nth(2)]);
        assert_eq!((bench.notified(peer), bench.rib.len()), (Some((6, 1)), 0));
        bench.wait(299);
        assert_eq!((bench.accept(1), bench.status(1).state), (None, State::Idle));
        match by_reload {
            true => bench.change(|settings| settings.neighbors[0].policy.max_prefixes.ipv4 = 3),
            false => bench.wait(1),
        }
        peer = bench.establish(1, 64501);
    }
}

#[test]
fn a_reload_resets_only_the_sessions_that_it_must() {
    let (mut bench, ids) = Bench::with([(1, 64501), (2, 64502), (3, 64503), (4, 64504)]);
    bench.change(|settings| {
        settings.neighbors[1].policy.import = Filter::default();
        settings.neighbors[2].transport.password = Some("new".to_owned());
        settings.neighbors.pop();
    });
    assert_eq!(ids.map(|id| bench.notified(id)), [None, None, Some((6, 6)), Some((6, 3))]);
    bench.speaker.shut_down(bench.now);
    bench.wait(0);
    assert_eq!(bench.notified(ids[0]), Some((6, 2)));
}

#[test]
fn a_peers_farewell_is_shown_without_its_control_characters() {
    let (mut bench, [peer]) = Bench::with([(1, 64501)]);
    bench.send(peer, &message(Kind::Notification, b"\x06\x02\x04bye\x1b"));
    let expected = r#"received AdministrativeShutdown (6/2) "bye\u{1b}""#;
    assert_eq!(bench.status(1).last_error.unwrap(), expected);
    assert_eq!(bench.notified(peer), None);
}

#[test]
fn damaged_streams_cause_no_panic_and_spare_the_other_peer() {
    let mut random = fastrand::Rng::with_seed(7606);
    let more = "800404 00000005 c00708 0000fbf5 c0000201 c00804 fbf50001 c0110602010000fbf5 \
                800e0d 000101 04 c0000201 00 18c63364 800f07 000101 18cb0071";
    let mut stream = [open(64501, 90, host(1)), keepalive()].concat();
    announce(&attributes(1, &[64501, 7], more), &[nth(1)], |update| stream.extend(update));
    for _ in 0..3000 {
        let mut bench = Bench::new([neighbor(1, 64501), neighbor(2, 64502)]);
        let (bad, good) = (bench.accept(1).unwrap(), bench.establish(2, 64502));
        let mut damaged = stream.clone();
        for _ in 0..random.usize(1..4) {
            damaged[random.usize(16..stream.len())] = random.u8(..) >> random.u8(..8);
        }
        bench.send(bad, &damaged);
        assert!(bench.updates(good).iter().all(|update| update.fault.is_none()));
        assert_eq!(bench.status(2).state, State::Established);
    }
}

#[test]
fn a_flapping_peer_waits_for_its_old_routes_to_be_removed() {
    let (mut bench, [first]) = Bench::with([(1, 64501)]);
    bench.speaker.closed(bench.now, first, None);
    let second = bench.accept(1).unwrap();
    let greeting = [open(64501, 90, host(1)), keepalive()].concat();
    bench.speaker.receive(bench.now, second, &greeting, &mut bench.costs);
    bench.speaker.closed(bench.now, second, None);
    assert_eq!(bench.accept(1), None);
    bench.wait(0);
    bench.establish(1, 64501);
}
