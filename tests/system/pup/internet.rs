//! IP on the 3 Mbit link, between Linux and a host that is written here from RFC 895.

use std::net::UdpSocket;

use crate::common::{Namespace, PATIENCE, Router, Run, have_root};

const GATEWAY: &str = "
[[port]]
name = 'lan'
driver = 'af_packet'
device = 'lan'
address = '192.0.2.1/24'

[[port]]
name = 'alto'
driver = 'udp'
link = 'experimental-ethernet'
listen = '127.0.0.1:42424'
peer = '127.0.0.2:42424'
address = '198.51.100.1/24'
";
const MORE_FRAGMENTS: usize = 0x2000;

fn word(bytes: &[u8], at: usize) -> usize {
    u16::from_be_bytes([bytes[at], bytes[at + 1]]).into()
}

fn set_word(bytes: &mut [u8], at: usize, value: usize) {
    bytes[at..at + 2].copy_from_slice(&(value as u16).to_be_bytes());
}

fn set_checksum(bytes: &mut [u8], at: usize) {
    set_word(bytes, at, 0);
    let padded = [bytes, &[0][..]].concat();
    let sum: usize = (0..bytes.len()).step_by(2).map(|at| word(&padded, at)).sum();
    set_word(bytes, at, !(sum % 0xffff));
}

/// The header and the whole payload of the next datagram for host 7.
fn receive(wire: &UdpSocket) -> ([u8; 20], Vec<u8>) {
    let (mut frame, mut payload) = ([0; 2000], Vec::new());
    loop {
        let length = wire.recv(&mut frame).unwrap();
        assert_eq!(length, 2 + 2 * word(&frame, 0), "the count of words");
        assert_eq!((frame[2], frame[3], word(&frame, 4)), (7, 1, 513));
        let datagram = &frame[6..6 + word(&frame, 8)];
        assert_eq!(word(datagram, 6) % MORE_FRAGMENTS * 8, payload.len());
        payload.extend(&datagram[20..]);
        if word(datagram, 6) & MORE_FRAGMENTS == 0 {
            return (datagram[..20].try_into().unwrap(), payload);
        }
    }
}

/// Answers in datagrams of up to 1536 bytes, which an ordinary Ethernet cannot carry whole.
fn answer_echo(wire: &UdpSocket) {
    let (mut header, mut message) = receive(wire);
    message[0] = 0;
    set_checksum(&mut message, 2);
    header[12..].rotate_left(4);
    let step = if message.len() <= 1516 { 1516 } else { 1512 };
    for (index, piece) in message.chunks(step).enumerate() {
        let more = if (index + 1) * step < message.len() { MORE_FRAGMENTS } else { 0 };
        set_word(&mut header, 2, 20 + piece.len());
        set_word(&mut header, 6, more + index * step / 8);
        set_checksum(&mut header, 10);
        let mut frame = [&[0, 0, 1, 7, 2, 1][..], &header, piece].concat();
        frame.resize(frame.len().next_multiple_of(2), 0);
        let words = frame.len() / 2 - 1;
        set_word(&mut frame, 0, words);
        wire.send_to(&frame, "127.0.0.1:42424").unwrap();
    }
}

#[test]
fn linux_pings_an_rfc_895_host() {
    if !have_root() {
        return;
    }
    let namespace = Namespace::new();
    let linux = namespace.host("lan", "192.0.2.2/24", "192.0.2.1");
    let wire = namespace.enter(|| UdpSocket::bind("127.0.0.2:42424")).unwrap();
    wire.set_read_timeout(Some(PATIENCE)).unwrap();
    let _gateway = Router::start(&namespace, GATEWAY);
    // Data bytes: an odd count, a 1500-byte datagram, and the longest that RFC 895 allows.
    for size in [57, 1472, 1500, 1508, 4000] {
        let mut ping = linux.line(&format!("ping -n -c 1 -W 50 -s {size} 198.51.100.7")).start();
        answer_echo(&wire);
        let printed = ping.wait().ok();
        assert!(printed.contains(&format!("{} bytes from", size + 8)), "{printed}");
        assert!(!printed.contains("wrong data") && !printed.contains("BAD"), "{printed}");
    }
}
