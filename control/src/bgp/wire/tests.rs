use super::*;
use crate::bgp::Families;
use crate::bgp::testing::{hex, host, open, prefix};

const ORIGIN: &str = "400101 00";
const PATH: &str = "400206 0201 0000fbf5";
const NEXT_HOP: &str = "400304 c0000201";
const ROUTE: &str = "18 c63364";
const MP_REACH: &str = "800e0d 000101 04 c0000202 00 18cb0071";
const INTERNAL: Dialect = Dialect {
    four_byte_as: true,
    external: false,
    families: Families::IPV4,
    takes_extended_next_hop: false,
};

fn decode(attributes: &[&str], routes: &str, dialect: Dialect) -> Result<Update, Notification> {
    let attributes = hex(&attributes.join(" "));
    let length = (attributes.len() as u16).to_be_bytes();
    Update::decode(&[&[0, 0], &length[..], &attributes, &hex(routes)].concat(), dialect)
}

fn outcome(attributes: &[&str], routes: &str) -> String {
    match decode(attributes, routes, INTERNAL) {
        Err(error) => format!("reset {}/{}", error.code, error.subcode),
        Ok(update) if update.announced.is_empty() && !update.withdrawn.is_empty() => {
            "withdraw".into()
        }
        Ok(update) if !update.discarded.is_empty() => "discard".into(),
        Ok(_) => "accept".into(),
    }
}

#[test]
fn an_open_has_the_bytes_of_the_figure() {
    let body = "04 5ba0 005a c0000201 10 020e 0104 00010001 0200 4104 fa56ea01";
    let expected = hex(&format!("{} 002d 01 {body}", "ff".repeat(16)));
    assert_eq!(open(4_200_000_001, 90, host(1)), expected);
    assert_eq!(Open::decode(&hex(body)).unwrap().asn, 4_200_000_001);
}

#[test]
fn an_open_may_have_long_parameters_and_unknown_capabilities() {
    let open = Open::decode(&hex("04 5ba0 005a c0000201 ffff 000c 02 0009 f00100 4104 00010000"));
    assert_eq!(open.unwrap().asn, 65536);
}

#[test]
fn each_bad_attribute_gets_the_treatment_of_rfc_7606() {
    for (extra, expected) in [
        ("800403 000000", "withdraw"),
        ("c00404 00000000", "withdraw"),
        ("400502 0000", "withdraw"),
        ("400601 00", "discard"),
        ("c00706 fbf5 c0000201", "discard"),
        ("c00708 00000000 c0000201", "discard"),
        ("c00800", "withdraw"),
        ("c00805 0000000000", "withdraw"),
        ("800903 000000", "withdraw"),
        ("800a05 0000000000", "withdraw"),
        ("c01004 00000000", "withdraw"),
        ("c02008 0000000000000000", "withdraw"),
        ("c01106 0201 00000001", "discard"),
        ("400101 07", "discard"),
        ("c008ff 00", "withdraw"),
        ("c0", "withdraw"),
        ("c0f000", "accept"),
        ("c02303 000001", "withdraw"),
        ("40f000", "reset 3/2"),
        ("800e04 00010104", "reset 3/9"),
        ("800f05 000101 21 00", "reset 3/9"),
        ("800f03 000101 800f03 000101", "reset 3/1"),
        ("800eff 00", "reset 3/1"),
        ("800f03 000201", "discard"),
    ] {
        assert_eq!(outcome(&[ORIGIN, PATH, NEXT_HOP, extra], ROUTE), expected, "{extra}");
    }
}

#[test]
fn a_bad_or_missing_mandatory_attribute_withdraws_the_routes() {
    for (place, replacement) in [
        (0, ""),
        (0, "400101 03"),
        (0, "400102 0000"),
        (0, "800101 00"),
        (1, ""),
        (1, "400202 0200"),
        (1, "400206 0202 0000fbf5"),
        (1, "400206 0301 0000fbf5"),
        (1, "400206 0201 00000000"),
        (2, ""),
        (2, "400305 c000020100"),
        (2, "400304 e0000001"),
    ] {
        let mut attributes = [ORIGIN, PATH, NEXT_HOP];
        attributes[place] = replacement;
        assert_eq!(outcome(&attributes, ROUTE), "withdraw", "{attributes:?}");
    }
    assert_eq!(outcome(&["400101 03", PATH, MP_REACH], ""), "withdraw");
    assert_eq!(outcome(&["400101 03", PATH], ""), "reset 3/1");
    assert_eq!(outcome(&[ORIGIN, PATH, NEXT_HOP], "18 c633"), "reset 3/10");
}

#[test]
fn plain_and_multiprotocol_routes_each_keep_their_next_hop() {
    let unreach = "800f05 000101 08 0a";
    let update =
        decode(&[MP_REACH, unreach, ORIGIN, PATH, NEXT_HOP], "17 c63365", INTERNAL).unwrap();
    let routes: Vec<_> = update.announced.iter().map(|(a, list)| (a.next_hop, list[0])).collect();
    assert_eq!(
        routes,
        [(host(1).into(), prefix("198.51.100.0/23")), (host(2).into(), prefix("203.0.113.0/24"))]
    );
    assert_eq!(update.withdrawn, [prefix("10.0.0.0/8")]);
    assert_eq!(outcome(&[MP_REACH, ORIGIN, PATH], ""), "accept");
}

#[test]
fn four_byte_numbers_survive_a_two_byte_speaker() {
    let old = Dialect { four_byte_as: false, external: true, ..INTERNAL };
    let (path, path4) = ("400208 0203 fbf5 5ba0 0007", "c0110a 0202 fa56ea01 00000007");
    let (by, by4) = ("c00706 5ba0 c0000209", "c01208 fa56ea01 c0000209");
    let read = |list: &[&str]| decode(list, ROUTE, old).unwrap().announced.remove(0).0;
    let attributes = read(&[ORIGIN, path, NEXT_HOP, by, path4, by4]);
    assert_eq!(attributes.as_path.to_string(), "64501 4200000001 7");
    assert!(attributes.encode(true).ends_with(&hex("c00708 fa56ea01 c0000209")));
    let again: String = attributes.encode(false).iter().map(|byte| format!("{byte:02x}")).collect();
    assert!(again.contains("c007065ba0"), "{again}");
    assert_eq!(read(&[&again]).as_path.to_string(), "64501 4200000001 7");

    let stale = read(&[ORIGIN, path, NEXT_HOP, "c00706 fbf5 c0000209", path4, by4]);
    assert_eq!(stale.as_path.to_string(), "64501 23456 7");
}

#[test]
fn only_the_confederation_segment_of_an_as4_path_is_lost() {
    let old = Dialect { four_byte_as: false, external: true, ..INTERNAL };
    let (path, path4) = ("400206 0202 fbf5 5ba0", "c0110c 0301 0000fde9 0201 fa56ea01");
    let update = decode(&[ORIGIN, path, NEXT_HOP, path4], ROUTE, old).unwrap();
    assert_eq!(update.announced[0].0.as_path.to_string(), "64501 4200000001");
}

#[test]
fn prepending_starts_a_new_segment_when_one_is_full() {
    let path = AsPath::default().prepended(1, 255).prepended(2, 1);
    assert_eq!((path.length(), path.neighbor()), (256, Some(2)));
    assert_eq!(path.encode(false)[..6], hex("0201 0002 02ff"));
}
