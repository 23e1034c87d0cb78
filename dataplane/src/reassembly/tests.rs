use super::*;
use crate::wire::ipv4::{self, Builder};
use crate::{MacAddr, test_frames};

const TIMEOUT: Duration = Duration::from_secs(60);
const LINK: ethernet::Header = ethernet::Header {
    destination: MacAddr([2; 6]),
    source: MacAddr([4; 6]),
    ether_type: ethernet::TYPE_IPV4,
};

fn header(source: u32, id: u16) -> Builder<'static> {
    Builder { id, ..Builder::new(source.into(), [192, 0, 2, 1].into(), ipv4::UDP) }
}

fn piece(header: Builder, offset: u16, more: bool, data: &[u8]) -> Vec<u8> {
    let flag = if more { ipv4::MORE_FRAGMENTS } else { 0 };
    Builder { fragment: (offset / 8) | flag, ..header }.build(data)
}

fn give(to: &mut Reassembler, bytes: &[u8]) -> Option<Whole> {
    to.insert(Time::ZERO, InterfaceId(0), LINK, Datagram::parse(bytes).unwrap())
}

fn reasons(from: &mut Reassembler) -> Vec<DropReason> {
    from.take_discards().into_iter().map(|(_, reason)| reason).collect()
}

/// What is discarded of pieces given as offset, more fragments, length and fill byte.
fn discards_of(pieces: &[(u16, bool, usize, u8)]) -> Vec<DropReason> {
    let mut reassembler = Reassembler::new(TIMEOUT, 1 << 20);
    for &(offset, more, len, fill) in pieces {
        give(&mut reassembler, &piece(header(1, 1), offset, more, &vec![fill; len]));
    }
    reasons(&mut reassembler)
}

#[test]
fn any_size_reassembles_in_any_order() {
    let mut rng = fastrand::Rng::with_seed(815);
    let mut reassembler = Reassembler::new(TIMEOUT, 1 << 20);
    for (len, mtu) in [(49, 68), (1481, 1500), (9000, 576), (65_515, 68), (65_515, 1500)] {
        let data: Vec<u8> = (0..len).map(|_| rng.u8(..)).collect();
        let original = header(1, 7).build(&data);
        let mut pieces = crate::fragment::split(Datagram::parse(&original).unwrap(), mtu).unwrap();
        rng.shuffle(&mut pieces);
        let padded = pieces.iter().map(|piece| [&piece[..], &[0xee; 18]].concat());
        let results: Vec<_> = padded.map(|piece| give(&mut reassembler, &piece)).collect();
        let (last, earlier) = results.split_last().unwrap();
        assert!(earlier.iter().all(Option::is_none));
        let whole = last.as_ref().unwrap();
        assert_eq!((&whole.frame, whole.fragments), (&LINK.frame(&original), pieces.len()));
        assert_eq!((reassembler.memory(), reassembler.next_deadline()), (0, Time::NEVER));
    }
}

#[test]
fn a_repeat_is_ignored_and_a_contradiction_ends_the_datagram() {
    use DropReason::{ReassemblyDuplicate as Duplicate, ReassemblyOverlap as Overlap};
    assert_eq!(discards_of(&[(0, true, 16, 1), (0, true, 16, 1)]), [Duplicate]);
    assert_eq!(discards_of(&[(8, false, 5, 1), (8, false, 5, 1)]), [Duplicate]);
    assert_eq!(discards_of(&[(0, true, 16, 1), (16, true, 16, 1), (8, true, 16, 1)]), [Duplicate]);
    let contradictions = [
        [(0, true, 16, 1), (0, true, 16, 2)],
        [(0, true, 16, 1), (8, true, 16, 1)],
        [(8, true, 8, 1), (0, true, 24, 1)],
        [(8, false, 8, 1), (16, false, 8, 1)],
        [(8, false, 8, 1), (16, true, 8, 1)],
        [(16, true, 8, 1), (8, false, 8, 1)],
    ];
    for pieces in contradictions {
        assert_eq!(discards_of(&pieces), [Overlap; 2], "{pieces:?}");
    }
}

#[test]
fn impossible_fragments_are_refused() {
    for fragment in [(0, true, 0, 0), (0, true, 12, 0), (65_512, false, 4, 0)] {
        assert_eq!(discards_of(&[fragment]), [DropReason::BadFragment], "{fragment:?}");
    }
    let mut reassembler = Reassembler::new(TIMEOUT, 1 << 20);
    let with_options = Builder { options: &[1; 4], ..header(1, 1) };
    give(&mut reassembler, &piece(with_options, 0, true, &[0; 8]));
    assert!(give(&mut reassembler, &piece(header(1, 1), 8, false, &[0; 65_507])).is_none());
    assert_eq!(reasons(&mut reassembler), [DropReason::BadFragment; 2]);
}

#[test]
fn a_congestion_mark_on_any_fragment_is_kept() {
    let mut reassembler = Reassembler::new(TIMEOUT, 1 << 20);
    give(&mut reassembler, &piece(Builder { tos: 2, ..header(1, 1) }, 0, true, &[0; 8]));
    let marked = piece(Builder { tos: 3, ..header(1, 1) }, 8, false, &[0; 8]);
    let whole = give(&mut reassembler, &marked).unwrap();
    assert_eq!(Datagram::parse(&whole.frame[14..]).unwrap().tos(), 3);
}

#[test]
fn the_timeout_runs_from_the_first_fragment() {
    let mut reassembler = Reassembler::new(TIMEOUT, 1 << 20);
    give(&mut reassembler, &piece(header(1, 1), 0, true, &[0; 8]));
    let (later, second) = (Time::ZERO + TIMEOUT / 2, piece(header(1, 1), 8, true, &[0; 8]));
    reassembler.insert(later, InterfaceId(0), LINK, Datagram::parse(&second).unwrap());
    assert!(!reassembler.expire_one(later));
    assert!(reassembler.expire_one(Time::ZERO + TIMEOUT));
    assert_eq!(reasons(&mut reassembler), [DropReason::ReassemblyTimeout; 2]);
    assert_eq!(reassembler.memory(), 0);
}

#[test]
fn a_flooding_source_evicts_its_own_datagrams() {
    let limit = 128 << 10;
    let mut reassembler = Reassembler::new(TIMEOUT, limit);
    give(&mut reassembler, &piece(header(1, 1), 0, true, &[0; 1480]));
    for id in 0..2000 {
        give(&mut reassembler, &piece(header(2, id), 0, true, &[0; 1480]));
        assert!(reassembler.memory() <= limit);
    }
    assert!(reasons(&mut reassembler).len() > 1900);
    assert!(give(&mut reassembler, &piece(header(1, 1), 1480, false, &[0; 8])).is_some());
}

#[test]
fn a_flood_from_many_sources_lets_a_prompt_datagram_through() {
    let mut reassembler = Reassembler::new(TIMEOUT, 1 << 20);
    let mut flood = (100..).map(|source| piece(header(source, 1), 0, true, &[0; 8]));
    flood.by_ref().take(2000).for_each(|bytes| assert!(give(&mut reassembler, &bytes).is_none()));
    let mut whole = None;
    for index in 0..20 {
        whole = give(&mut reassembler, &piece(header(1, 1), index * 1480, index < 19, &[0; 1480]));
        give(&mut reassembler, &flood.next().unwrap());
    }
    assert_eq!(whole.unwrap().fragments, 20);
}

fn give6(to: &mut Reassembler, on: u16, bytes: &[u8]) -> Option<Whole> {
    let datagram = ipv6::Datagram::parse(bytes).unwrap();
    let header = datagram.extension_headers().flatten().find(|it| it.kind == ipv6::FRAGMENT);
    to.insert6(Time::ZERO, InterfaceId(on), LINK, datagram, header.unwrap())
}

fn fragments6(source: &str, len: usize, mtu: usize) -> (Vec<u8>, Vec<Vec<u8>>) {
    let header = ipv6::Builder::new(source.parse().unwrap(), "2001:db8::1".parse().unwrap(), 17);
    let whole = header.build(&test_frames::data(len));
    let pieces = crate::fragment::split6(ipv6::Datagram::parse(&whole).unwrap(), mtu, 7);
    assert!(pieces.iter().all(|piece| piece.len() <= mtu));
    (whole, pieces)
}

#[test]
fn ipv6_reassembles_in_any_order_and_keeps_the_headers_before_the_fragment_header() {
    let mut reassembler = Reassembler::new(TIMEOUT, 1 << 20);
    for (len, mtu, headers) in [(1241, 1280, 0), (2464, 1280, 1), (65_535, 1500, 0)] {
        let (whole, mut pieces) = fragments6("2001:db8::2", len, mtu);
        fastrand::Rng::with_seed(8200).shuffle(&mut pieces);
        let headers = test_frames::extension_headers(headers);
        let longer = |bytes: &Vec<u8>| test_frames::with_extension_headers(bytes, &headers);
        let joined = pieces.iter().find_map(|piece| give6(&mut reassembler, 0, &longer(piece)));
        assert_eq!(joined.unwrap().frame, LINK.frame(&longer(&whole)));
    }
}

#[test]
fn ipv6_forgives_only_an_exact_duplicate() {
    let mut reassembler = Reassembler::new(TIMEOUT, 1 << 20);
    let [long, short] = [1500, 1280].map(|mtu| fragments6("2001:db8::2", 3000, mtu).1.remove(0));
    for piece in [&long, &long, &short] {
        give6(&mut reassembler, 0, piece);
    }
    use DropReason::{ReassemblyDuplicate as Duplicate, ReassemblyOverlap as Overlap};
    assert_eq!(reasons(&mut reassembler), [Duplicate, Overlap, Overlap]);
}

#[test]
fn link_local_fragments_of_two_links_do_not_join() {
    let mut reassembler = Reassembler::new(TIMEOUT, 1 << 20);
    let (_, pieces) = fragments6("fe80::2", 2000, 1280);
    give6(&mut reassembler, 0, &pieces[0]);
    assert!(give6(&mut reassembler, 1, &pieces[1]).is_none());
    assert!(give6(&mut reassembler, 0, &pieces[1]).is_some());
}
