use super::*;

pub(super) const IP_ROUTE: &str = "\
::1 dev lo proto kernel metric 256 pref medium\n\
2001:db8::/64 dev eth0 proto kernel metric 256 expires 86390sec pref medium\n\
unreachable 2001:db8:1::/48 dev lo proto bird metric 32 error -113 pref medium\n\
2001:db8:2::/48 proto static metric 1024 pref high\n\
\tnexthop via fe80::1 dev eth0 weight 1 \n\
\tnexthop via fe80::1 dev eth1 weight 3 \n\
2001:db8:3::1 nhid 4 proto bgp metric 20 pref medium\n\
\tnh_info id 4 via 2001:db8::2 dev eth0 scope link proto zebra\n\
fe80::/64 dev eth0 proto kernel metric 256 pref medium\n\
fe80::/64 dev eth1 proto kernel metric 256 linkdown pref medium\n\
default via fe80::1 dev eth0 proto ra metric 100 expires 9sec hoplimit 64 pref medium\n\
default metric 200 \n\
\tnexthop via fe80::1 dev eth0 weight 1 \n\
\tnexthop via fe80::2 dev eth0 weight 1 pref medium\n\
default dev wg0 metric 300 pref medium\n\
anycast 2001:db8:: dev eth0 table local proto kernel metric 0 pref medium\n\
multicast ff00::/8 dev eth0 table local proto kernel metric 256 pref medium\n";

#[test]
fn the_output_of_ip_6_route() {
    let expected = [
        "::/0 fe80::1 eth0 100",
        "::/0 fe80::1 eth0 fe80::2 eth0 200",
        "::/0 wg0 300",
        "2001:db8::/64 eth0 256",
        "2001:db8:1::/48 Unreachable 32",
        "2001:db8:2::/48 fe80::1 eth0 x1 fe80::1 eth1 x3 1024",
        "2001:db8:3::1/128 2001:db8::2 eth0 20",
    ];
    assert_eq!(routes(IP_ROUTE), expected);
    assert_eq!(routes(&IP_ROUTE.replace("\n\t", "\\\t")), expected, "as `ip -o` writes it");
    assert_eq!(listing(&parse_ipv4(IP_ROUTE).unwrap()), [""; 0]);
}

#[test]
fn the_output_of_route_6_n() {
    let text = "Kernel IPv6 routing table\n\
        Destination      Next Hop  Flag Met Ref  Use If\n\
        2001:db8::/64    ::        U    256 1      0 eth0\n\
        fe80::/64        ::        U    256 1      0 eth0\n\
        [::]/0           fe80::1   UG   1024 1     0 eth0\n\
        2001:db8::1/128  [::]      Un   0   2      0 eth0\n\
        ::/0             ::        !n   -1  1      0 lo\n";
    assert_eq!(routes(text), ["::/0 fe80::1 eth0 1024", "2001:db8::/64 eth0 256"]);
}

#[test]
fn every_ordinary_form_gives_the_same_routes() {
    for form in [
        "::/0 via 2001:db8::1\n3fff::/20 via fe80::1 dev a\n3FFF:0::/20 via FE80::1 dev a",
        "default 2001:db8::1\n3fff::/20,fe80::1%a,AS64500",
        ":: 0 2001:db8::1\n3fff::\t20\tfe80::1%a dev a\t64500",
        "Export of 12:30:45\nprefix;next hop;port\ndefault;2001:db8::1;\n\"3fff::/20\";fe80::1;a",
        "name,network,length,via\n#1 HQ,::,0,2001:db8::1\nb,3fff::,/20,fe80::1%a",
    ] {
        assert_eq!(routes(form), ["::/0 2001:db8::1", "3fff::/20 fe80::1 a"], "{form}");
        assert_eq!(listing(&parse_ipv4(form).unwrap()), [""; 0], "{form}");
    }
}

#[test]
fn an_ipv4_route_may_have_an_ipv6_gateway() {
    for line in [
        "default via inet6 fe80::1 dev a",
        "default\n\tnexthop via inet6 fe80::1 dev a weight 1",
        "default nhid 1\n\tnh_info id 1 via fe80::1 dev a scope link",
    ] {
        assert_eq!(routes(line), ["0.0.0.0/0 fe80::1 a"], "{line}");
        assert!(parse_ipv4(line).unwrap_err().cause.contains("no port has IPv6"), "{line}");
    }
    let both = "0.0.0.0/0 via 2001:db8::1\n::/0 via 2001:db8::1";
    assert_eq!(routes(both), ["0.0.0.0/0 2001:db8::1", "::/0 2001:db8::1"]);
}

#[test]
fn doubtful_lines_are_refused_unless_ipv6_is_skipped() {
    for (text, line, cause) in [
        ("3fff::/20\n3fff::1/20", 2, "host bits set; write 3fff::/20"),
        ("10.0.0.0/8 via 192.0.2.1\n3fff::/20 via 192.0.2.1", 2, "needs an IPv6 next hop"),
        ("3fff::/20 via 2001:db8::1\n3fff::/20 via 2001:db8::2", 2, "conflicts with line 1"),
        ("3fff::/20 via ff02::2", 1, "not a next hop"),
        ("3fff:: 20", 1, "a prefix length or an origin AS"),
        ("3fff::,,2001:db8::1", 1, "write 3fff::/128"),
        ("network,size\n3fff::,20", 2, "name that column `mask`"),
        ("prefix,length\n3fff::/20,32", 2, "disagrees"),
        (";3fff::/20", 1, "comment or"),
        ("default from 3fff::/20 via fe80::1 dev a", 1, "`from`"),
    ] {
        let error = parse(text).expect_err(text);
        assert!(error.place == Place::Line(line) && error.cause.contains(cause), "{text}: {error}");
        assert_eq!(parse_ipv4(text).expect(text).routes6(), []);
    }
}

#[test]
fn the_quick_prefix_reader_agrees_with_the_full_one() {
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    let parts = ["0", "3Ff1", "12345", "g", ":", "::", "::", ":a", ":a", ":a:b:c:d"];
    for _ in 0..20_000 {
        let address: String = (0..random.u8(..7)).map(|_| random.choice(parts).unwrap()).collect();
        let text = format!("{address}/128");
        let quick = leading_prefix(&text, Ipv6::Read).map(|(prefix, _)| prefix);
        assert_eq!(quick, text.parse().ok(), "{text}");
        accepted += usize::from(quick.is_some());
    }
    assert!(accepted > 500);
}

#[test]
fn lookup_keeps_to_the_family() {
    let file = parse("default\n3fff::/20\n3fff:0:1::/48\n3fff:0:2::1\n3fff:0:2::2/127").unwrap();
    let found = |address: &str| {
        file.lookup(address.parse::<IpAddr>().unwrap()).map(|route| route.prefix.to_string())
    };
    assert_eq!(found("3fff:0:2::3").unwrap(), "3fff:0:2::2/127");
    assert_eq!(found("3fff:0:2::4").unwrap(), "3fff::/20");
    assert_eq!((found("2001:db8::1"), found("::ffff:192.0.2.1")), (None, None));
}

fn octets(address: &str) -> [u8; 16] {
    address.parse::<std::net::Ipv6Addr>().unwrap().octets()
}

/// The attributes of a path through `ases` systems, with their length.
fn path(ases: u8, as_size: u8, mp_reach: &[&[u8]]) -> Vec<u8> {
    let (size, mp_reach) = (ases * as_size, mp_reach.concat());
    let as_path = [0, size + 8 + mp_reach.len() as u8, 0x40, 2, size + 2, 2, ases];
    [&as_path[..], &vec![1; size.into()], &[0x80, 14, mp_reach.len() as u8], &mp_reach].concat()
}

pub(super) fn dump() -> Vec<u8> {
    let [one, two, link_local, mapped] =
        ["2001:db8::1", "2001:db8::2", "fe80::1", "::ffff:192.0.2.1"].map(octets);
    let whole = path(1, 2, &[&[0, 2, 1, 16], &two, &[0, 8, 0x30]]);
    let paths = [
        path(1, 4, &[&[16], &mapped]),
        path(3, 4, &[&[16], &two]),
        path(2, 4, &[&[32], &one, &link_local]),
    ];
    let paths = paths.map(|path| [&[0; 6][..], &path].concat()).concat();
    let records = [
        record(13, 4, &[&[0; 4], &[20, 0x3f, 0xff, 0x0f, 0, 3], &paths]),
        record(13, 10, &[&[0; 4], &[0, 0, 1], &[0; 10], &path(1, 4, &[&[16], &two])]),
        record(13, 2, &[&[0; 4], &[8, 10, 0, 1], &[0; 6], &path(1, 4, &[&[16], &one])]),
        record(13, 5, &[&[0; 4], &[0, 0, 0]]),
        record(12, 2, &[&[0; 4], &octets("3000::"), &[8], &[0; 23], &whole]),
    ];
    records.concat()
}

#[test]
fn an_mrt_dump_gives_each_prefix_its_shortest_usable_path() {
    let expected = [
        "10.0.0.0/8 2001:db8::1",
        "::/0 2001:db8::2",
        "3000::/8 2001:db8::2",
        "3fff::/20 2001:db8::1",
    ];
    assert_eq!(listing(&parse(dump()).unwrap()), expected);
    assert_eq!(listing(&parse_ipv4(dump()).unwrap()), ["10.0.0.0/8"]);
    assert!(parse(record(13, 4, &[&[0; 4], &[129]])).unwrap_err().cause.contains("length 129"));
}
