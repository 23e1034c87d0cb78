//! What routers of several makes send to a station.

use serde_json::{Value, json};

use super::tests::reports;
use crate::bgp::testing::{hex, message};
use crate::bgp::wire::Kind;

const GLOBAL: &str = "0000";
const LOC_RIB: &str = "0300";
const USUAL: &str = "40010100 400206 0201 0000fbf5 400304 c0000202";

macro_rules! sample {
    ($name:literal) => {
        reports(include_bytes!(concat!("samples/", $name)))
    };
}

fn framed(kind: u8, peer: &str, content: &[u8]) -> Vec<u8> {
    let body = [&hex(peer)[..], &[0; 40], content].concat();
    [&[3][..], &(body.len() as u32 + 6).to_be_bytes(), &[kind], &body].concat()
}

fn update(attributes: &str, routes: &str) -> Vec<u8> {
    let attributes = hex(attributes);
    message(
        Kind::Update,
        &[&[0, 0, 0, attributes.len() as u8], &attributes[..], &hex(routes)].concat(),
    )
}

fn printed(peer: &str, attributes: &str, routes: &str) -> Value {
    reports(&framed(0, peer, &update(attributes, routes))).remove(0)
}

fn multiprotocol(code: u8, value: &str) -> Value {
    printed(GLOBAL, &format!("80{code:02x}{:02x} {value}", hex(value).len()), "")
}

/// The routes of each list, or "error", from a peer that agreed on ADD-PATH.
fn with_add_path(lists: &[&str]) -> Vec<String> {
    let open = message(Kind::Open, &hex("04fbf5005ac0000201 08 0206 4504 00010103"));
    let mut stream = framed(3, GLOBAL, &[&[0; 20][..], &open, &open].concat());
    stream.extend(lists.iter().flat_map(|list| framed(0, GLOBAL, &update(USUAL, list))));
    let route =
        |route: &Value| format!("{} {}", route["prefix"].as_str().unwrap(), route["path_id"]);
    let line = |report: &Value| match report["announced"].as_array() {
        Some(routes) => routes.iter().map(route).collect::<Vec<_>>().join(", "),
        None => "error".to_owned(),
    };
    reports(&stream)[1..].iter().map(line).collect()
}

#[test]
fn a_loc_rib_has_path_identifiers_in_either_direction_and_over_several_peer_ups() {
    let expected = json!([{"prefix": "10.1.2.0/24", "next_hop": "192.0.2.2", "path_id": 1}]);
    for stream in [
        sample!("locrib-two-peer-ups.bmp"),
        sample!("locrib-addpath-1.bmp"),
        sample!("locrib-addpath-2.bmp"),
        vec![printed(LOC_RIB, USUAL, "00000001 180a0102")],
    ] {
        assert_eq!(stream.last().unwrap()["announced"], expected);
    }
    // Only the peer-ups say that this is one route and not two.
    let mut stream = include_bytes!("samples/locrib-two-peer-ups.bmp").to_vec();
    let at = stream.len() - 8;
    stream[at..at + 4].copy_from_slice(&[0, 16, 10, 9]);
    assert_eq!(reports(&stream)[2]["announced"][0]["path_id"], 0x0010_0a09);
}

#[test]
fn identifiers_that_were_agreed_and_left_out_invent_no_route() {
    let (host, pair) = ("20 0a010200", "180a0102 180a0103");
    assert_eq!(with_add_path(&[host, pair]), ["error"; 2]);
    assert_eq!(
        with_add_path(&["180a0109", host, pair, "00"]),
        [
            "10.1.9.0/24 null",
            "10.1.2.0/32 null",
            "10.1.2.0/24 null, 10.1.3.0/24 null",
            "0.0.0.0/0 null"
        ]
    );
    assert_eq!(with_add_path(&["00000007 00", host]), ["0.0.0.0/0 7", "0.0.0.0/0 537526530"]);
    assert!(printed(GLOBAL, USUAL, "00 00 00 180a")["error"].is_string());
}

#[test]
fn a_bad_attribute_is_named_beside_the_prefix() {
    let with = |more: &str| vec![printed(GLOBAL, &format!("{USUAL} {more}"), "180a0100")];
    for (stream, bad) in [
        (sample!("attr40.bmp"), "attribute 40 is malformed"),
        (sample!("aggregator2.bmp"), "attribute 7 is malformed"),
        (with("800403 000000"), "attribute 4 is malformed"),
        (with("c00404 00000000"), "attribute 4 has wrong flags"),
        (with("c00805 0000000000"), "attribute 8 is malformed"),
        (with("40010102"), "attribute 1 is repeated"),
        (with("c008ff 00"), "attribute 8 runs past the end of the list"),
    ] {
        let report = &stream[0];
        assert_eq!(
            report["announced"],
            json!([{"prefix": "10.1.0.0/24", "next_hop": "192.0.2.2"}])
        );
        assert_eq!((&report["bad_attributes"], &report["origin"]), (&json!([bad]), &json!("igp")));
    }
    assert_eq!(with("c0f001 00 c01208 fa56ea01 c0000209")[0]["bad_attributes"], Value::Null);
}

#[test]
fn paths_keep_their_confederations_and_their_four_byte_numbers() {
    let confederation = sample!("confed.bmp").remove(0);
    assert_eq!(confederation["as_path"], "(65001) 64501");
    assert_eq!(confederation["announced"][0]["prefix"], "10.1.0.0/24");
    assert_eq!(sample!("as4path.bmp")[0]["as_path"], "64501 4200000001");
    let both = "40020a 0402 fde9 fdea 0201 5ba0 c01106 0201 fa56ea01";
    assert_eq!(printed("0020", both, "180a0100")["as_path"], "[65001,65002] 4200000001");
}

#[test]
fn multicast_prefixes_are_printed() {
    assert_eq!(printed(LOC_RIB, USUAL, "04e0")["announced"][0]["prefix"], "224.0.0.0/4");
    assert_eq!(multiprotocol(15, "000201 08ff")["withdrawn"], json!([{"prefix": "ff00::/8"}]));
    let expected = json!([{"prefix": "10.1.0.0/24", "next_hop": "192.0.2.2", "multicast": true}]);
    assert_eq!(multiprotocol(14, "000102 04 c0000202 00 180a0100")["announced"], expected);
}

#[test]
fn vpn_routes_are_read_with_any_next_hop_and_label_stack() {
    let (zero, six) = ("00".repeat(8), "20010db8000000000000000000000001");
    let route = "0000fbf500000007 0a0100";
    for (next_hop, shown) in [
        (format!("0c {zero} c0000202"), "192.0.2.2"),
        (format!("10 {six}"), "2001:db8::1"),
        (format!("18 {zero} {six}"), "2001:db8::1"),
        (format!("30 {zero} {six} {zero} {six}"), "2001:db8::1"),
    ] {
        for labels in ["70 000641", "70 000640", "88 000640 000651"] {
            let report = multiprotocol(14, &format!("000180 {next_hop} 00 {labels} {route}"));
            let expected = json!({"prefix": "10.1.0.0/24", "next_hop": shown, "route_distinguisher": "64501:7"});
            assert_eq!(report["announced"], json!([expected]), "{next_hop} {labels}");
        }
    }
    let withdrawn = multiprotocol(15, "000180 70 800000 0001c00002020007 0a0100");
    assert_eq!(withdrawn["withdrawn"][0]["route_distinguisher"], "192.0.2.2:7");
    assert_eq!(multiprotocol(15, "000180")["end_of_rib"], true);
}

#[test]
fn every_update_of_a_message_is_printed() {
    let both = [update(USUAL, "180a0100"), update(USUAL, "180a0101")].concat();
    let stream = reports(&framed(0, GLOBAL, &both).repeat(2));
    let prefixes = Vec::from_iter(stream.iter().map(|report| &report["announced"][0]["prefix"]));
    assert_eq!(prefixes, ["10.1.0.0/24", "10.1.1.0/24"].repeat(2));
}

#[test]
fn the_draft_is_read_with_types_from_0() {
    let stream = sample!("bmp-v1-types-from-0.bin");
    let kinds = Vec::from_iter(stream.iter().map(|report| &report["type"]));
    assert_eq!(kinds, ["route-monitoring", "statistics", "peer-down"]);
    assert!(stream.iter().all(|report| report["version"] == "draft-00-from-0"));
    assert_eq!(stream[0]["announced"][0]["prefix"], "203.0.113.0/24");
    assert_eq!(stream[1]["statistics"]["prefixes_rejected"], 0);
    assert_eq!(stream[2]["notification"]["subcode"], 2);
}
