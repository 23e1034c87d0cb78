use super::rig::*;

#[test]
fn the_largest_ping_is_reassembled_and_answered_in_fragments() {
    let mut rig = Rig::new("");
    let data: Vec<u8> = (0..65_507).map(|index| (index % 251) as u8).collect();
    let mut pieces = split(&query(from_host_to(ROUTER), icmp::ECHO, &data), 1500);
    fastrand::Rng::with_seed(1).shuffle(&mut pieces);
    let sent = rig.give_all(&pieces);
    assert!(sent.iter().all(|piece| piece.ip().bytes().len() <= 1500));
    let reply: Vec<u8> = sent.iter().flat_map(|piece| piece.ip().payload().to_vec()).collect();
    assert_eq!(Message::parse(&reply).unwrap().body, data);
    assert_eq!((rig.packets().local, rig.packets().generated), (45, 1));
}

#[test]
fn a_timeout_is_reported_only_if_the_first_fragment_came() {
    let mut rig = Rig::new("");
    let pieces = |id| split(&udp_packet(Builder { id, ..from_host_to(ROUTER) }, 200), 100);
    rig.give_all(&pieces(1)[..2]);
    rig.give_all(&pieces(2)[1..]);
    assert_eq!(rig.wait(59.0), []);
    let error = only(rig.wait(1.0));
    assert_eq!((error.kind(), error.icmp().body), ((11, 1), &pieces(1)[0][..]));
    assert_eq!(rig.dropped(DropReason::ReassemblyTimeout), 4);
}

#[test]
fn transit_fragments_are_reassembled_only_where_a_port_asks() {
    let pieces = split(&udp_packet(from_host_to(FAR), 900), 576);
    assert_eq!(Rig::new("").give_all(&pieces).len(), 2);
    let mut rig = Rig::with_lan("reassemble = true", "");
    let whole = udp_packet(Builder { ttl: 63, ..from_host_to(FAR) }, 900);
    assert_eq!(only(rig.give_all(&pieces)).ip().bytes(), whole);
    assert_eq!(rig.packets().forwarded, 2);
}

#[test]
fn a_reassembled_datagram_is_cut_again_if_its_pieces_fitted() {
    let mut rig = Rig::with_lan("reassemble = true", "");
    let forbidding = |mtu| {
        let mut pieces = split(&udp_packet(from_host_to(FAR), 1900), mtu);
        for piece in &mut pieces {
            piece[6] |= 0x40;
            ipv4::fill_checksum(piece);
        }
        pieces
    };
    let lengths: Vec<_> = rig.give_all(&forbidding(576)).iter().map(|s| s.frame.len()).collect();
    assert_eq!((lengths, rig.packets().fragmented), (vec![1010, 966], 4));
    assert_eq!(only(rig.give_all(&forbidding(1500))).kind(), (3, 4));
}

#[test]
fn a_packet_with_options_is_recorded_and_then_fragmented() {
    let header = Builder { options: &[7, 7, 4, 0, 0, 0, 0, 136, 4, 0, 9], ..from_host_to(FAR) };
    let sent = Rig::new("").give(&udp_packet(header, 1200));
    assert_eq!(sent[0].ip().options(), [7, 7, 8, 198, 51, 100, 1, 136, 4, 0, 9, 0]);
    assert_eq!((sent.len(), sent[1].ip().options()), (2, &[136, 4, 0, 9][..]));
}

#[test]
fn what_is_held_at_the_end_is_counted() {
    let mut rig = Rig::with_lan("reassemble = true", "");
    rig.give_all(&split(&udp_packet(from_host_to(STRANGER), 900), 576));
    rig.give(&split(&udp_packet(from_host_to(ROUTER), 900), 576)[0]);
    rig.slow.shutdown(rig.now, &mut rig.wires);
    assert_eq!((rig.dropped(DropReason::Shutdown), rig.take()), (3, vec![]));
}
