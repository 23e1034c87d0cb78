//! Nothing that we pass on may harm the next router.

use super::*;

/// What follows NEXT_HOP and LOCAL_PREF in the last UPDATE, which announces 10.0.0.0/24.
fn further_attributes(bench: &mut Bench, id: ConnectionId) -> Vec<u8> {
    let (_, body) = bench.heard(id).pop().expect("an UPDATE");
    let list = body[4..].strip_suffix(&hex("180a0000")[..]).unwrap();
    let mut list = netgauze_parse_utils::reader::SliceReader::new(list);
    let all =
        std::iter::from_fn(|| wire::Raw::read(&mut list)).filter(|raw| !matches!(raw.code, 1..=5));
    all.flat_map(|raw| [&[raw.flags, raw.code, raw.value.len() as u8], raw.value].concat())
        .collect()
}

/// What an internal and an external peer get of `more`.
fn relayed(from_asn: u32, more: &str) -> [Vec<u8>; 2] {
    let (mut bench, [from, internal, external]) = Bench::with([(1, from_asn), (2, OWN_AS), (3, 3)]);
    bench.heard(internal);
    bench.heard(external);
    bench.announce(from, &attributes(1, &[1], more), &[nth(0)]);
    let inside =
        if from_asn == OWN_AS { Vec::new() } else { further_attributes(&mut bench, internal) };
    [inside, further_attributes(&mut bench, external)]
}

#[test]
fn every_attribute_leaves_with_correct_flags() {
    for (received, sent) in [
        ("600600", "400600"),
        ("7f060000", "400600"),
        ("cf0804 00010002", "c00804 00010002"),
        ("e00804 00010002", "e00804 00010002"),
        ("c02304 0000fbf5", "e02304 0000fbf5"),
        ("c0f000", "e0f000"),
        ("c01a00 c01c00 c00000", ""),
    ] {
        assert_eq!(relayed(1, received), [hex(sent), hex(sent)], "{received}");
    }
}

#[test]
fn an_interior_attribute_crosses_no_border_in_either_direction() {
    for code in wire::INTERIOR_ATTRIBUTES {
        let attribute = format!("c0{code:02x}25 {}", "00".repeat(37));
        for from in [1, OWN_AS] {
            assert_eq!(relayed(from, &attribute), [hex(""), hex("")], "{code}");
        }
    }
}

#[test]
fn a_reload_changes_what_is_stripped_from_routes_already_sent() {
    let (mut bench, [from, to]) = Bench::with([(1, 1), (2, OWN_AS)]);
    bench.heard(to);
    bench.announce(from, &attributes(1, &[1], "c00804 00010002 c02800 c0f000"), &[nth(0)]);
    assert_eq!(further_attributes(&mut bench, to), hex("c00804 00010002 e0f000"));
    bench.change(|settings| settings.neighbors[0].policy.keep_attributes = [40].into());
    assert_eq!(further_attributes(&mut bench, to), hex("c00804 00010002 e02800 e0f000"));
    bench.change(|settings| settings.neighbors[0].policy.strip_attributes = [240].into());
    assert_eq!(further_attributes(&mut bench, to), hex("c00804 00010002 e02800"));
    bench.change(|settings| settings.neighbors[1].policy.strip_attributes = [8].into());
    assert_eq!(further_attributes(&mut bench, to), hex("e02800"));
}

#[test]
fn non_transitive_communities_stay_inside_and_duplicates_go() {
    let (target, bandwidth) = ("0002fbf500000001", "4004fbf54b3ebc20");
    let both = format!("c01010 {bandwidth} {target}");
    assert_eq!(relayed(1, &both), [hex(&both), hex(&format!("c01008 {target}"))]);
    for alone in [format!("c01008 {bandwidth}"), format!("c01914 40{}", "01".repeat(19))] {
        assert_eq!(relayed(1, &alone), [hex(&alone), hex("")]);
    }
    let large = "0000fbf5 00000001 00000002";
    assert_eq!(relayed(1, &format!("c02018 {large} {large}"))[1], hex(&format!("c0200c {large}")));
}

#[test]
fn a_one_hop_peer_may_name_only_a_next_hop_on_its_link() {
    let (mut bench, [peer]) = Bench::with([(1, 1)]);
    let link = vec![prefix("192.0.2.0/25")];
    bench.change(|settings| settings.neighbors[0].policy.link_subnets = link);
    for (number, next_hop) in (0..).zip([1, 7, 200, OWN]) {
        bench.announce(peer, &attributes(next_hop, &[1], ""), &[nth(number)]);
    }
    assert_eq!(
        [0, 1, 2, 3].map(|number| bench.via(nth(number))),
        [vec![1], vec![7], vec![], vec![]]
    );
    assert_eq!(bench.speaker.paths(nth(2))[0].verdict, "rejected");
    assert_eq!(bench.status(1).counters.bad_next_hops, 2);
    bench.change(|settings| settings.neighbors[0].policy.link_subnets.clear());
    assert_eq!(bench.via(nth(2)), [200]);
}
