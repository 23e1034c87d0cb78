//! Sound packets and messages for seeds. The router is 192.0.2.1, and its neighbour 192.0.2.2.

use catenet_control::pup::{Kind, Pup};
use catenet_dataplane::wire::ipv4::{Builder, ICMP, TCP, UDP};

use crate::hex;

pub fn ip<'a>(source: &str, destination: &str, protocol: u8) -> Builder<'a> {
    Builder::new(source.parse().unwrap(), destination.parse().unwrap(), protocol)
}

/// `link` is what follows the MAC addresses, in hexadecimal.
pub fn ethernet(link: &str, payload: &[u8]) -> Vec<u8> {
    [&hex("020000000001 020000000102")[..], &hex(link), payload].concat()
}

pub fn udp() -> Vec<u8> {
    [hex("03e8 0035 006c 0000"), vec![7; 100]].concat()
}

pub fn tcp(payload: &[u8]) -> Vec<u8> {
    [&hex("03e8 2b0b 00000001 00000000 5018 ffff 0000 0000"), payload].concat()
}

/// An RFC 893 frame's type and body: a page of data, then the headers.
pub fn trailer(header: Builder) -> Vec<u8> {
    let datagram = header.build(&[hex("03e8 0035 0208 0000"), vec![7; 512]].concat());
    [&hex("1001")[..], &datagram[28..], &hex("0800 001c"), &datagram[..28]].concat()
}

pub fn pup(kind: u8, id: u32, source: &str, destination: &str, contents: &str) -> Vec<u8> {
    let (source, destination) = (source.parse().unwrap(), destination.parse().unwrap());
    Pup::new(Kind(kind), id, source, destination, hex(contents)).encode()
}

pub fn arp(operation: &str, sender: &str, target: &str) -> Vec<u8> {
    hex(&format!("0001 0800 06 04 {operation} 020000000102 {sender} 000000000000 {target}"))
}

pub fn frames() -> Vec<Vec<u8>> {
    let datagram =
        |protocol, payload: &[u8]| ip("192.0.2.2", "203.0.113.9", protocol).build(payload);
    vec![
        ethernet("0800", &datagram(UDP, &udp())),
        ethernet("8100 0007 0800", &datagram(TCP, &tcp(&[7; 90]))),
        ethernet("0024 aaaa03000000 0800", &datagram(ICMP, &hex("0800 f7fd 0001 0001"))),
        ethernet("0806", &arp("0001", "c0000202", "c0000201")),
        ethernet("0200", &pup(1, 1, "3.2.9", "3.1.5", "0102")),
        ethernet("", &trailer(ip("192.0.2.2", "203.0.113.9", UDP))),
    ]
}

/// A neighbour's side of a session, from its request to its cease, without checksums.
pub fn egp(asn: &str, host: &str) -> Vec<Vec<u8>> {
    let message =
        |head, sequence, body: &str| hex(&format!("02 {head} 0000 {asn} {sequence} {body}"));
    let update = format!("01 01 c0000200 {host} 02 00 02 0a ac10 03 01 c0a801 09 01 ff 01 0b");
    let mut messages = vec![message("030001", "0001", "001e 0078")];
    for _ in 0..4 {
        messages.extend([message("050001", "0001", ""), message("050101", "0000", "")]);
    }
    messages.extend([
        message("020001", "0002", "0000 c0000200"),
        message("010001", "0001", &update),
        message("010081", "0001", &update),
        message("080001", "0001", "0001 020500010000fbf400010000"),
        message("030305", "0003", ""),
    ]);
    messages
}

/// A BGP message from its type and body.
pub fn bgp(typed: &[u8]) -> Vec<u8> {
    [&[0xff; 16][..], &(typed.len() as u16 + 18).to_be_bytes(), typed].concat()
}

pub fn bgp_open(asn: u16, host: u8, four_byte_as: bool) -> Vec<u8> {
    let capabilities = format!(
        "1e 021c 0104 0001 0001 0104 0002 0001 0200 4104 0000{asn:04x} 0506 0001 0001 0002"
    );
    let options = if four_byte_as { &capabilities } else { "00" };
    hex(&format!("01 04 {asn:04x} 005a c00002{host:02x} {options}"))
}

pub fn bgp_updates(four_byte_as: bool) -> Vec<Vec<u8>> {
    let path = match four_byte_as {
        true => "400210 0202 0000fbf5 00010000 0101 0000fbf9 c00708 0000fbf5 c0000202",
        false => {
            "400206 0202 fbf5 5ba0 c01106 0201 00010000 c00706 5ba0 c0000202 c01208 00010000 c0000202"
        }
    };
    let update = |withdrawn: &str, attributes: &str, announced: &str| {
        let counted = |text| [&(hex(text).len() as u16).to_be_bytes()[..], &hex(text)].concat();
        [vec![2], counted(withdrawn), counted(attributes), hex(announced)].concat()
    };
    let usual = format!("40010100 {path} 400304 c0000202 800404 00000005 400504 00000064");
    let rare = "400600 c00804 ffffff01 c01008 0002fbf500000001 c0200c 000000010000000200000003 \
                800904 c0000209 800a04 c0000209 e0630101";
    let pair = "20 20010db8000000000000000000000002 fe800000000000000000000000000002 00";
    vec![
        update("", &usual, "18 cb0071 08 0a 20 c6336409 00"),
        update("08 0a", &format!("{usual} {rare}"), "10 ac10"),
        update("", &format!("40010102 {path} 800e0d 0001 01 04 c0000202 00 18 c63364"), ""),
        update("", "800f07 0001 01 18 c63364", ""),
        update("", "800e1a 0002 01 10 20010db8000000000000000000000001 00 20 20010db8", ""),
        update(
            "",
            "800e20 0001 80 0c 0000000000000000c0000202 00 70 000011 0000fbf500000001 c63364",
            "",
        ),
        update("", &format!("800e2c 0002 01 {pair} 30 20010db8000a 40010100 {path}"), ""),
        update("", &format!("800e29 0001 01 {pair} 18 c00003 40010100 {path}"), ""),
        update("", "800f0a 0002 01 30 20010db8000a", ""),
        update("", "800f03 0002 01", ""),
        update("", "", ""),
    ]
}

/// Each BMP message as its RFC 7854 type and its body.
pub fn bmp() -> Vec<(u8, Vec<u8>)> {
    let peer =
        hex(&format!("0000 {} c0000202 0000fbf5 c0000202 65000000 00000001", "00".repeat(20)));
    let about = |kind, parts: &[&[u8]]| (kind, [&peer[..], &parts.concat()].concat());
    let open = bgp(&bgp_open(64501, 2, true));
    let mut messages = vec![
        about(1, &[&hex("00000002 0001 0004 00000009 0007 0008 0000000000000009")]),
        about(2, &[&[1], &bgp(&hex("03 0602 03 627965"))]),
        about(2, &[&hex("02 0005")]),
        about(3, &[&[0; 12], &hex("c0000201 00b3 9c40"), &open, &open]),
        (4, hex("0001 0002 6869 0002 0001 72 0000 0001 78")),
        (5, hex("0001 0002 0000 0000 0001 78")),
        about(6, &[&hex("0001 0002 0001")]),
    ];
    messages.extend(bgp_updates(true).iter().map(|update| about(0, &[&bgp(update)])));
    messages
}

pub fn bmp_message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[3][..], &(body.len() as u32 + 6).to_be_bytes(), &[kind], body].concat()
}
