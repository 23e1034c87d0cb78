use proptest::prelude::*;

use super::*;
use crate::wire::trailer::untrail;

const FRAMINGS: [Framing; 5] =
    [Framing::Raw, Framing::Counted, Framing::Beef, Framing::Bare, Framing::Arpanet];
const OUTER: MacAddr = MacAddr([2, 0, 0, 0, 0, 9]);

fn station(framing: Framing, host: u8) -> Station {
    Station { framing, host, mac: OUTER, any_host: false }
}

fn convert(
    bytes: &[u8],
    step: impl FnOnce(&mut [u8], usize) -> Result<usize, DropReason>,
) -> Result<Vec<u8>, DropReason> {
    let mut buffer = [bytes, &[0xee; MAX_GROWTH]].concat();
    let len = step(&mut buffer, bytes.len())?;
    Ok(buffer[..len].to_vec())
}

fn decode(station: Station, wire: &[u8]) -> Result<Vec<u8>, DropReason> {
    convert(wire, |buffer, len| station.decode(buffer, len))
}

fn encode(station: Station, frame: &[u8]) -> Result<Vec<u8>, DropReason> {
    convert(frame, |buffer, len| station.encode(buffer, len))
}

fn inner(to: u8, from: u8, ethertype: u16, payload: &[u8]) -> Vec<u8> {
    [&host_mac(to).0[..], &[0, 0, 0, 0, 0, from], &ethertype.to_be_bytes(), payload].concat()
}

fn pup() -> Vec<u8> {
    [0, 22].into_iter().chain(2..22).collect()
}

#[test]
fn each_carrier_has_its_documented_bytes() {
    let beef = [&[0xff; 6][..], &OUTER.0, &[0xbe, 0xef, 0, 13, 7, 1, 2, 0]].concat();
    let headers: [&[u8]; 5] = [&[7, 1, 2, 0], &[0, 13, 7, 1, 2, 0], &beef, &[], &[0, 7, 152, 0]];
    for (framing, header) in FRAMINGS.into_iter().zip(headers) {
        let mut expected = [header, &pup()].concat();
        if framing == Framing::Beef {
            expected.resize(60, 0);
        }
        let wire = encode(station(framing, 1), &inner(7, 1, TYPE_PUP, &pup())).unwrap();
        assert_eq!(wire, expected, "{framing:?}");
        let sender = u8::from(framing.carries_ip());
        assert_eq!(decode(station(framing, 7), &wire), Ok(inner(7, sender, TYPE_PUP, &pup())));
    }
}

#[test]
fn ip_is_type_513_in_whole_words_without_ethernet_padding() {
    let mut datagram = vec![0x45; 46];
    datagram[2..4].copy_from_slice(&[0, 21]);
    let frame = inner(0, 1, 0x0800, &datagram);
    let wire = encode(station(Framing::Raw, 1), &frame).unwrap();
    assert_eq!(wire, [&[0, 1, 2, 1], &datagram[..21], &[0]].concat());
    assert_eq!(decode(station(Framing::Raw, 7), &wire), Ok(inner(0, 1, 0x0800, &wire[4..])));
    assert_eq!(encode(station(Framing::Bare, 1), &frame), Err(DropReason::UnsupportedEtherType));
}

#[test]
fn the_count_is_trusted_over_an_appended_crc() {
    let wire = [&[0, 13, 7, 1, 2, 0], &pup()[..], &[0xde, 0xad]].concat();
    let receiver = station(Framing::Counted, 7);
    assert_eq!(decode(receiver, &wire), Ok(inner(7, 1, TYPE_PUP, &pup())));
    assert_eq!(decode(receiver, &wire[..27]), Err(DropReason::BadFraming));
}

#[test]
fn frames_that_are_not_ours_to_take_are_refused() {
    let refusal = |framing, wire: &[u8]| decode(station(framing, 7), wire).unwrap_err();
    assert_eq!(refusal(Framing::Raw, &[0, 7, 2, 0]), DropReason::OwnFrame);
    assert_eq!(refusal(Framing::Raw, &[8, 1, 2, 0]), DropReason::OtherMac);
    assert_eq!(refusal(Framing::Raw, &[7, 0, 2, 0]), DropReason::BadFraming);
    assert_eq!(refusal(Framing::Raw, &[7, 1, 8, 0]), DropReason::UnsupportedEtherType);
    assert_eq!(
        refusal(Framing::Beef, &inner(0, 1, 0x0800, &pup())),
        DropReason::UnsupportedEtherType
    );
    assert_eq!(refusal(Framing::Arpanet, &[0, 1, 155, 0]), DropReason::BadFraming);
    let promiscuous = Station { any_host: true, ..station(Framing::Raw, 7) };
    assert_eq!(decode(promiscuous, &[8, 1, 2, 0]), Ok(inner(7, 1, TYPE_PUP, &[])));
}

#[test]
fn a_pup_that_ifs_relays_under_our_host_number_is_not_our_own() {
    let heard = |to: u8, from_network: u8| {
        let mut pup = pup();
        (pup[8], pup[9], pup[14], pup[15]) = (1, to, from_network, 7);
        decode(station(Framing::Raw, 7), &[&[to, 7, 2, 0], &pup[..]].concat()).map(drop)
    };
    assert_eq!([heard(7, 5), heard(0, 5)], [Ok(()); 2]);
    assert_eq!([heard(0, 1), heard(0, 0), heard(8, 5)], [Err(DropReason::OwnFrame); 3]);
}

#[test]
fn an_imp_names_the_sender() {
    let wire = [&[0, 9, 152, 0], &pup()[..]].concat();
    assert_eq!(decode(station(Framing::Arpanet, 7), &wire), Ok(inner(7, 9, TYPE_PUP, &pup())));
}

#[test]
fn a_trailer_frame_becomes_an_ordinary_one() {
    let mut datagram: Vec<u8> = (0..1064u16).map(|n| (n % 251) as u8).collect();
    datagram[2..4].copy_from_slice(&1064u16.to_be_bytes());
    let (headers, data) = datagram.split_at(40);
    for prefix in [[8, 0, 0, 40], [8, 0, 0, 44], [2, 1, 0, 40]] {
        let mut frame = inner(7, 1, 0x1002, &[data, &prefix, headers].concat());
        let short = frame.len() - 1;
        assert_eq!(untrail(&mut frame[..short]), Err(DropReason::BadTrailer));
        let len = untrail(&mut frame).unwrap();
        assert_eq!(frame[..len], inner(7, 1, 0x0800, &datagram));
    }
}

proptest! {
    #[test]
    fn no_bytes_lead_outside_the_buffer(
        mut bytes in prop::collection::vec(prop::sample::select(&[0u8, 1, 2, 7, 8, 152][..]), 0..600),
        spare in 0..20usize,
    ) {
        let len = bytes.len().saturating_sub(spare);
        for station in FRAMINGS.map(|framing| station(framing, 7)) {
            prop_assert!(station.decode(&mut bytes.clone(), len).unwrap_or(0) <= bytes.len());
            prop_assert!(station.encode(&mut bytes.clone(), len).unwrap_or(0) <= bytes.len());
        }
        if let Some(kind) = bytes.get_mut(12..14) {
            kind.copy_from_slice(&[0x10, 1]);
        }
        prop_assert!(untrail(&mut bytes).unwrap_or(0) <= bytes.len());
    }
}
