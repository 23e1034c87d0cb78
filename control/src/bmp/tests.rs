use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::time::Duration;

use serde_json::{Value, json};

use super::*;
use crate::bgp::testing::*;
use crate::bgp::wire::Kind;

const VERSIONS: [Version; 2] = [Version::Rfc7854, Version::Draft00];
/// Peer 192.0.2.1 of AS 64501, at the bench's starting time.
const PEER: &str = "00 00 0000000000000000 000000000000000000000000c0000201 0000fbf5 c0000201 \
                    000f4240 00000000";

fn connect(bench: &mut Bench, version: Version) -> Feed {
    bench.speaker.take_events();
    let (name, statistics_interval) = ("edge".to_owned(), Some(Duration::from_secs(60)));
    let settings = FeedSettings { version, name, statistics_interval, queue_limit: 1 << 20 };
    Feed::new(bench.now, settings, &bench.speaker)
}

/// What the station gets from one chance to send.
fn take(bench: &mut Bench, feed: &mut Feed) -> Vec<u8> {
    bench.speaker.take_events().iter().for_each(|event| feed.observe(event).unwrap());
    feed.tick(bench.now, &bench.speaker).unwrap();
    let mut bytes = Vec::new();
    feed.transmit(&bench.speaker, &mut bytes);
    bytes
}

pub(super) fn reports(bytes: &[u8]) -> Vec<Value> {
    let (mut decoder, mut all) = (Decoder::default(), Vec::new());
    for piece in bytes.chunks(7) {
        decoder.push(piece);
        while let Some(report) = decoder.next_report().unwrap() {
            all.push(serde_json::to_value(report).unwrap());
        }
    }
    assert!(!decoder.is_inside_message());
    all
}

/// Checks what `act` makes each version send: a message of `kind`, by the RFC's numbers.
#[track_caller]
fn assert_sends(kind: u8, bodies: [&str; 2], act: impl Fn(&mut Bench, crate::bgp::ConnectionId)) {
    for (version, body) in VERSIONS.into_iter().zip(bodies) {
        let (mut bench, [peer]) = Bench::with([(1, 64501)]);
        let mut feed = connect(&mut bench, version);
        take(&mut bench, &mut feed);
        act(&mut bench, peer);
        let body = hex(&format!("{PEER} {}", body.replace("marker", &"ff".repeat(16))));
        let header = match version {
            Version::Rfc7854 => vec![3, 0, 0, 0, body.len() as u8 + 6, kind],
            _ => vec![1, kind + 1],
        };
        let bytes = take(&mut bench, &mut feed);
        assert_eq!(bytes, [header, body].concat(), "{version}");
        assert_eq!(reports(&bytes)[0]["error"], Value::Null);
    }
}

#[test]
fn changes_have_the_bytes_of_the_specifications() {
    let update = "marker 002f 02 0000 0014 40010100 400206 0201 0000fbf5 400304c0000201 180a0000";
    assert_sends(0, [update; 2], |bench, peer| {
        bench.announce(peer, &attributes(1, &[64501], ""), &[nth(0)]);
    });
    assert_sends(0, ["marker 001b 02 0004 180a0000 0000"; 2], |b, peer| {
        b.withdraw(peer, &[nth(0)])
    });
}

#[test]
fn each_way_for_a_session_to_end_has_its_reason() {
    assert_sends(2, ["01 marker 0015 03 0603"; 2], |bench, _| {
        bench.change(|s| s.neighbors.clear())
    });
    assert_sends(2, ["02 0012", "02"], |bench, peer| {
        bench.speaker.closed(bench.now, peer, Some(&ErrorKind::TimedOut.into()));
    });
    assert_sends(2, ["03 marker 0016 03 0604 00"; 2], |bench, peer| {
        bench.send(peer, &message(Kind::Notification, &[6, 4, 0]));
    });
    assert_sends(2, ["04"; 2], Bench::hang_up);
}

#[test]
fn the_five_statistics_count_their_own_events() {
    for (version, first) in VERSIONS.into_iter().zip([0, 1]) {
        let (mut bench, [peer]) = Bench::with([(1, OWN_AS)]);
        let plain = attributes(1, &[], "");
        bench.announce(peer, &plain, &[prefix("127.0.0.0/8")]);
        bench.announce(peer, &plain, &[nth(0); 3]);
        bench.withdraw(peer, &[nth(1); 3]);
        (10..14)
            .for_each(|n| bench.announce(peer, &attributes(1, &[], "800a04c0000264"), &[nth(n)]));
        (20..25).for_each(|n| bench.announce(peer, &attributes(1, &[OWN_AS], ""), &[nth(n)]));
        let mut feed = connect(&mut bench, version);
        take(&mut bench, &mut feed);
        bench.wait(60);
        let bytes = take(&mut bench, &mut feed);
        let five: Vec<u8> = (0..5).flat_map(|n| [0, first + n, 0, 4, 0, 0, 0, n + 1]).collect();
        assert_eq!(bytes[if first == 0 { 52 } else { 48 }..][..40], five);
        let statistics = &reports(&bytes)[0]["statistics"];
        assert_eq!([&statistics["prefixes_rejected"], &statistics["as_path_loops"]], [1, 5]);
        assert_eq!(statistics.as_object().unwrap().len(), if first == 0 { 8 } else { 5 });
    }
}

#[test]
fn the_draft_can_be_sent_with_types_from_0() {
    let (mut bench, [peer]) = Bench::with([(1, 64501)]);
    let mut feed = connect(&mut bench, Version::Draft00From0);
    bench.announce(peer, &attributes(1, &[64501], ""), &[nth(0)]);
    let routes = take(&mut bench, &mut feed);
    bench.wait(60);
    let statistics = take(&mut bench, &mut feed);
    bench.hang_up(peer);
    let down = take(&mut bench, &mut feed);
    assert_eq!([&routes[..2], &statistics[..2], &down[..2]], [[1, 0], [1, 1], [1, 2]]);
    assert_eq!(statistics[44..52], hex("00000005 0000 0004"));
}

#[test]
fn a_session_runs_from_initiation_to_termination_where_the_version_has_them() {
    let [rfc, draft] = VERSIONS.map(|version| {
        let (mut bench, [peer]) = Bench::with([(1, 64501)]);
        bench.change(|settings| settings.neighbors[0].policy.import = Default::default());
        bench.announce(peer, &attributes(1, &[64501], "c00804 fbf50001"), &[nth(0)]);
        let mut feed = connect(&mut bench, version);
        reports(&[take(&mut bench, &mut feed), feed.finish(false)].concat())
    });
    let kinds: Vec<_> = rfc.iter().map(|report| report["type"].as_str().unwrap()).collect();
    assert_eq!(kinds.join(" "), "initiation peer-up route-monitoring route-monitoring termination");
    assert_eq!([&rfc[0]["name"], &rfc[1]["local"]], ["edge", "192.0.2.100:179"]);
    assert_eq!((&rfc[3]["end_of_rib"], &rfc[4]["reason"]), (&json!(true), &json!(0)));
    assert_eq!(draft.len(), 1);
    for filtered in [&rfc[2], &draft[0]] {
        assert_eq!(
            filtered["announced"],
            json!([{"prefix": "10.0.0.0/24", "next_hop": "192.0.2.1"}])
        );
        assert_eq!(filtered["communities"], json!(["64501:1"]));
        assert_eq!(filtered["peer"]["time"], Value::Null);
    }
}

#[test]
fn a_station_ends_with_the_table_whatever_changes_during_the_dump() {
    const PREFIXES: u32 = 9000;
    for version in VERSIONS {
        let mut random = fastrand::Rng::with_seed(7854);
        let (mut bench, mut ids) = Bench::with([(1, 1), (2, 2)]);
        let table = Vec::from_iter((0..PREFIXES).map(nth));
        bench.announce(ids[0], &attributes(1, &[1], ""), &table);
        bench.announce(ids[1], &attributes(2, &[2], ""), &table[4000..5000]);
        let (mut feed, mut stream) = (connect(&mut bench, version), Vec::new());
        for round in 0..7 {
            if round == 2 {
                bench.hang_up(ids[1]);
                ids[1] = bench.establish(2, 2);
            }
            for _ in 0..200 {
                let (peer, prefix) = (random.usize(..2), [nth(random.u32(..PREFIXES / 30) * 30)]);
                match random.u32(..4) {
                    0 => bench.withdraw(ids[peer], &prefix),
                    asn => bench.announce(ids[peer], &attributes(9, &[asn], ""), &prefix),
                }
            }
            stream.extend(take(&mut bench, &mut feed));
            assert_eq!(feed.is_dumping(), round < 4);
        }
        let paths = table.iter().flat_map(|prefix| {
            let paths = bench.speaker.paths(*prefix).into_iter();
            paths.map(|path| {
                ((path.neighbor.unwrap().to_string(), prefix.to_string()), path.as_path)
            })
        });
        assert_eq!(station_table(&stream), paths.collect());
    }
}

/// The AS path by peer and prefix.
fn station_table(stream: &[u8]) -> BTreeMap<(String, String), String> {
    let (mut table, text) = (BTreeMap::new(), |value: &Value| value.as_str().unwrap().to_owned());
    for report in reports(stream) {
        let key = |route: &Value| (text(&report["peer"]["address"]), text(&route["prefix"]));
        let routes = |list| report[list].as_array().into_iter().flatten();
        if report["type"] == "peer-down" {
            table.retain(|(peer, _): &(String, _), _| report["peer"]["address"] != *peer);
        }
        routes("withdrawn").for_each(|route| drop(table.remove(&key(route))));
        table.extend(routes("announced").map(|route| (key(route), text(&report["as_path"]))));
    }
    table
}

#[test]
fn a_station_that_reads_nothing_overflows_at_its_limit() {
    let (mut bench, [peer]) = Bench::with([(1, 1)]);
    let mut feed = connect(&mut bench, Version::Rfc7854);
    take(&mut bench, &mut feed);
    bench.announce(peer, &attributes(1, &[1], ""), &Vec::from_iter((0..1000).map(nth)));
    let event = bench.speaker.take_events().remove(0);
    assert_eq!((0..1000).try_for_each(|_| feed.observe(&event)), Err(Overflow));
    assert!((1 << 20..(1 << 20) + 4200).contains(&feed.queued_bytes()));
}

#[test]
fn path_identifiers_are_read_where_the_opens_agreed_on_them() {
    let framed = |kind: u8, parts: &[&[u8]]| {
        let body = [&hex(PEER)[..], &parts.concat()].concat();
        [&[3, 0, 0, 0, body.len() as u8 + 6, kind], &body[..]].concat()
    };
    let open =
        |way| message(Kind::Open, &hex(&format!("04fbf5005ac0000201 08 0206 4504 000101{way}")));
    let up = framed(3, &[&[0; 20], &open("01"), &open("02")]);
    let withdrawal = framed(0, &[&message(Kind::Update, &hex("0008 00000007 180a0000 0000"))]);
    let report = reports(&[up, withdrawal].concat()).remove(1);
    assert_eq!(report["withdrawn"], json!([{"prefix": "10.0.0.0/24", "path_id": 7}]));
}

#[test]
fn a_bad_message_is_reported_and_only_lost_framing_ends_the_stream() {
    let lines = reports(&hex("03 00000007 00 00  03 00000007 63 00  03 0000000a 04 00020000"));
    assert!(lines[0]["error"].is_string());
    assert_eq!([&lines[1]["type"], &lines[2]["name"]], ["unknown", ""]);
    for (bytes, error) in [
        ("02".to_owned(), StreamError::Version(2)),
        ("03 00000005".to_owned(), StreamError::Length(5)),
        ("03 7fffffff".to_owned(), StreamError::Length(0x7fff_ffff)),
        ("01 04".to_owned(), StreamError::Type(4)),
        (format!("01 02 {PEER} ffffffff"), StreamError::Statistics(u32::MAX)),
        (format!("01 01 {PEER} {}", "7f".repeat(19)), StreamError::Marker),
    ] {
        let mut decoder = Decoder::default();
        decoder.push(&hex(&bytes));
        assert_eq!(decoder.next_report().unwrap_err(), error);
    }
}

#[test]
fn damaged_streams_cause_no_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    for version in VERSIONS {
        let (mut bench, [peer]) = Bench::with([(1, 64501)]);
        let mut feed = connect(&mut bench, version);
        bench.announce(peer, &attributes(1, &[64501], "c00804 fbf50001"), &[nth(0)]);
        bench.wait(60);
        let mut stream = take(&mut bench, &mut feed);
        bench.wait(60);
        stream.extend(take(&mut bench, &mut feed));
        let mut faults = 0;
        for _ in 0..2000 {
            let (mut decoder, mut damaged) = (Decoder::default(), stream.clone());
            damaged[random.usize(..stream.len())] = random.u8(..) >> random.u8(..8);
            decoder.push(&damaged);
            while let Ok(Some(report)) = decoder.next_report() {
                faults += usize::from(report.error().is_some());
            }
        }
        assert!(faults > 0);
    }
}

#[test]
fn a_station_is_told_of_ipv6_peers_and_routes() {
    use crate::bgp::testing::dual_stack::{NET, bench_of, on_link, reach};
    let (mut bench, [global, local]) =
        bench_of([on_link("2001:db8::1", 1), on_link("fe80::2%a", 2)]);
    reach(&mut bench, global, "2001:db8::1 fe80::1", &[nth(0), prefix(NET)]);
    let mut feed = connect(&mut bench, Version::Rfc7854);
    let mut stream = take(&mut bench, &mut feed);
    bench.withdraw(local, &[prefix(NET)]);
    bench.wait(60);
    stream.extend(take(&mut bench, &mut feed));
    let all = reports(&stream);
    assert!(all.iter().all(|it| it["error"].is_null() && it["bad_attributes"].is_null()));
    assert_eq!(
        [&all[1]["peer"]["address"], &all[1]["local"]],
        ["2001:db8::1", "[2001:db8::100]:179"]
    );
    assert_eq!([&all[2]["peer"]["type"], &all[2]["peer"]["distinguisher"]], [2, 4]);
    for (report, prefix) in all[3..].iter().zip(["10.0.0.0/24", NET]) {
        let route =
            json!({"prefix": prefix, "next_hop": "2001:db8::1", "link_local_next_hop": "fe80::1"});
        assert_eq!(report["announced"][0], route);
    }
    assert!(all[5..9].iter().all(|report| report["end_of_rib"] == true));
    assert_eq!([&all[9]["peer"]["address"], &all[9]["withdrawn"][0]["prefix"]], ["fe80::2", NET]);
    let gauges =
        ["", "_1_1", "_2_1"].map(|of| &all[10]["statistics"][format!("adj_rib_in_routes{of}")]);
    assert_eq!(gauges, [2, 1, 1]);
}
