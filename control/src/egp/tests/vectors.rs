//! Bytes worked out from the figures of RFC 888 appendix A.

use proptest::prelude::*;

use super::*;
use crate::egp::codes::Fault;

#[track_caller]
fn assert_wire(dialect: Dialect, status: u8, body: Body, bytes: &str) {
    let message = Message { status, asn: 0x0102, sequence: 7, body };
    assert_eq!(message.encode(dialect), hex(bytes));
    assert_eq!(Message::parse(&hex(bytes)), Ok(message));
}

#[test]
fn fixed_messages() {
    let rfc888 = |status, body, bytes| assert_wire(Dialect::Rfc888, status, body, bytes);
    rfc888(0, Body::Request(USUAL), "02 03 00 00 fc5d 0102 0007 001e 0078");
    rfc888(0, Body::Confirm(USUAL), "02 03 01 00 fb5d 0102 0007 001e 0078");
    rfc888(2, Body::Refuse, "02 03 02 02 faf1 0102 0007 0000 0000");
    rfc888(1, Body::Cease, "02 03 03 01 f9f2 0102 0007 0000 0000");
    rfc888(0, Body::CeaseAck, "02 03 04 00 f8f3 0102 0007 0000 0000");
    rfc888(1, Body::Hello, "02 05 00 01 fcf0 0102 0007");
    rfc888(2, Body::IHeardYou, "02 05 01 02 fbef 0102 0007");
    rfc888(0, Body::Poll(ip("10.0.0.0")), "02 02 00 00 f2f4 0102 0007 0000 0a000000");
    let error = Body::Error(6, [2, 2, 0, 0, 1, 2, 3, 4, 5, 6, 0, 0]);
    rfc888(0, error, "02 08 00 00 f1da 0102 0007 0006 02020000 01020304 05060000");
    assert_wire(Dialect::Rfc904, 5, Body::Cease, "02 03 03 05 f9ee 0102 0007");
}

#[test]
fn updates_drop_the_bytes_that_each_class_implies() {
    let rfc888 = |status, network, interior, exterior, bytes| {
        let update = Update { network: ip(network), interior, exterior };
        assert_wire(Dialect::Rfc888, status, Body::Update(update), bytes);
    };
    let own = [(0, "26.0.0.0/8"), (0, "128.9.0.0/16"), (3, "192.5.19.0/24")];
    let (own, other) = (block("10.1.0.27", &own), block("10.3.0.5", &[(255, "18.0.0.0/8")]));
    let bytes = "02 01 00 80 9217 0102 0007 01 01 0a000000 01001b 02 00 02 1a 8009 03 01 c00513 030005 01 ff 01 12";
    rfc888(0x80, "10.0.0.0", vec![own], vec![other], bytes);
    let bytes = "02 01 00 00 77eb 0102 0007 01 00 80090000 0401 00";
    rfc888(0, "128.9.0.0", vec![block("128.9.4.1", &[])], vec![], bytes);
    let bytes = "02 01 00 00 25f3 0102 0007 01 00 c0000200 09 01 01 01 0a";
    rfc888(0, "192.0.2.0", vec![block("192.0.2.9", &[(1, "10.0.0.0/8")])], vec![], bytes);
}

fn sealed(mut bytes: Vec<u8>) -> Vec<u8> {
    catenet_dataplane::checksum::fill(&mut bytes, 4);
    bytes
}

#[test]
fn counts_must_fit_the_contents_but_padding_is_allowed() {
    let parse = |tail: &str| {
        let bytes = hex(&format!("02010000 0000 0102 0007 0100 c0000200 09 {tail}"));
        Message::parse(&sealed(bytes)).map(drop)
    };
    assert_eq!(parse("01 01 01 0a 00"), Ok(()));
    for tail in
        ["01 01 02 0a", "02 01 01 0a", "01 01 01 c000", "01 01 01 0a 0b", "01 01 01 e0000000"]
    {
        assert_eq!(parse(tail), Err(Fault::Counts), "{tail}");
    }
}

#[test]
fn a_full_datagram_repeats_distances_and_says_what_was_cut() {
    let class_c = |n: u32| (0, Prefix::covering((0xc800_0000 | n << 8).into(), 24));
    let own = Block { gateway: ip("10.0.0.1"), networks: (0..30_000).map(class_c).collect() };
    let mut update = Update { network: ip("10.0.0.0"), interior: vec![own], exterior: Vec::new() };
    let cut = update.fit();
    assert_eq!(update.interior[0].networks.len(), 30_000 - cut);
    let message = Message { status: 0, asn: 1, sequence: 1, body: Body::Update(update) };
    let bytes = message.encode(Dialect::Rfc888);
    assert!((65_510..=65_515).contains(&bytes.len()), "{}", bytes.len());
    assert_eq!(Message::parse(&bytes), Ok(message));
}

#[test]
fn only_whole_classful_networks_can_be_named() {
    for yes in ["1.0.0.0/8", "126.0.0.0/8", "128.0.0.0/16", "191.255.0.0/16", "223.255.255.0/24"] {
        assert!(is_network(net(yes)), "{yes}");
    }
    for no in
        ["default", "0.0.0.0/8", "127.0.0.0/8", "10.1.0.0/16", "192.168.0.0/16", "224.0.0.0/24"]
    {
        assert!(!is_network(net(no)), "{no}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(888), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_messages_panic_or_leave_a_deadline_in_the_past(
        rfc904: bool,
        messages in prop::collection::vec(
            (prop::sample::select(&[1u8, 2, 3, 3, 5, 8][..]), 0..5u8, 0..3u8, 0..2u8, 0..200u64,
             prop::collection::vec(prop::sample::select(&[0u8, 0, 1, 2, 10, 192, 255][..]), 0..24)),
            0..60),
    ) {
        let (mut speaker, mut now) = (Speaker::default(), Time::ZERO);
        let dialect = DIALECTS[usize::from(rfc904)];
        speaker.configure(now, [settings(("10.0.0.1", 1), ("10.0.0.2", 2), Role::Core, dialect)]);
        for (kind, code, status, sequence, wait, body) in messages {
            now += Duration::from_secs(wait);
            let bytes = sealed([&[2, kind, code, status, 0, 0, 0, 2, 0, sequence], &body[..]].concat());
            let _ = speaker.receive(now, LINK, ip("10.0.0.2"), &bytes);
            speaker.tick(now);
            prop_assert!(speaker.next_deadline() > now);
            while let Some(sent) = speaker.next_outgoing() {
                prop_assert!(Message::parse(&sent.payload).is_ok());
            }
        }
    }
}
