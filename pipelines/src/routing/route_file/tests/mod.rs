mod ipv6;

use std::io::Cursor;
use std::net::Ipv4Addr;

use super::spelling::leading_prefix;
use super::*;

fn parse(bytes: impl Into<Vec<u8>>) -> Result<RouteFile, InputError> {
    read(Input::new("test", Cursor::new(bytes.into()))?, Ipv6::Read)
}

fn parse_ipv4(bytes: impl Into<Vec<u8>>) -> Result<RouteFile, InputError> {
    read(Input::new("test", Cursor::new(bytes.into()))?, Ipv6::Skip)
}

fn listing(file: &RouteFile) -> Vec<String> {
    [lines(file, file.routes()), lines(file, file.routes6())].concat()
}

fn lines<P: FamilyPrefix>(file: &RouteFile, routes: &[Route<P>]) -> Vec<String> {
    let line = |route: &Route<P>| {
        let target = file.target(route);
        let mut words = vec![route.prefix.to_string()];
        words.extend((target.kind != Kind::Forward).then(|| format!("{:?}", target.kind)));
        for hop in &target.hops {
            words.extend(hop.via.map(|via| via.to_string()));
            words.extend(hop.device.clone());
            words.extend(hop.weight.map(|weight| format!("x{weight}")));
        }
        words.extend((target.metric > 0).then(|| target.metric.to_string()));
        words.join(" ")
    };
    routes.iter().map(line).collect()
}

fn routes(text: &str) -> Vec<String> {
    listing(&parse(text).unwrap_or_else(|error| panic!("{error} in {text:?}")))
}

const IP_ROUTE: &str = "\
default via 192.0.2.1 dev eth0 proto dhcp src 192.0.2.9 metric 600 \n\
default via 192.0.2.2 dev eth0 proto static metric 100 onlink \n\
blackhole 10.1.0.0/16 proto bird \n\
prohibit 10.2.0.0/16 \n\
10.3.0.0/16 nhid 7 proto bgp metric 20 \n\
\tnexthop via 192.0.2.3 dev eth1 weight 1 \n\
\tnexthop via 192.0.2.1 dev eth0 weight 1 linkdown \n\
10.4.0.0/16 \\\tnexthop dev ppp0 weight 1 \\\tnexthop via 192.0.2.1 weight 3 \n\
10.5.0.1 dev tun0 scope link mtu lock 1400 \n\
10.6.0.0/16 via 192.0.2.1 dev eth0 table 7 \n\
local 192.0.2.9 dev eth0 table local proto kernel scope host src 192.0.2.9 \n\
2001:db8::/64 metric 256 pref medium\n\
\tnexthop via fe80::1 dev eth0 weight 1 \n\
default via fe80::1 dev eth0 proto ra metric 1024 expires 9sec pref medium\n\
default dev wg0 metric 1024 pref medium\n";

const CSV: &str = "Routes of 192.0.2.9;;;\n;;;\n\"Description\";Next Hop;Network;Subnet Mask\n\
\"a;b \"\"c\"\"\nd\";192.0.2.1;10.0.0.0;255.0.0.0\n5\" rack #2;192.0.2.2;172.16.0.0;12\n;;;\n";

#[test]
fn every_ordinary_form_gives_the_same_routes() {
    let forms = [
        "10.0.0.0/8 via 192.0.2.1\n172.16.0.0/12 via 192.0.2.2",
        "# a\n\n  172.16.0.0/12\tVIA\t192.0.2.2 # b\r\n; c\n! d\n10.0.0.0/8 192.0.2.1 // e\n",
        "10.0.0.0 255.0.0.0 192.0.2.1\n172.16.0.0/255.240.0.0 via 192.0.2.2",
        "10.0.0.0 netmask 255.0.0.0 gw 192.0.2.1\n172.16.0.0 /12 192.0.2.2",
        "\"10.0.0.0/8\",\"192.0.2.1\",AS64500\n172.16.0.0/12;192.0.2.2;64501\n",
        "10.0.0.0/8 via 192.0.2.1\n172.16.0.0/12 192.0.2.2\n10.0.0.0/8 via 192.0.2.1\n",
        "prefix,next_hop\n10.0.0.0/8,192.0.2.1 # a, b\nprefix,next_hop\n172.16.0.0/12,192.0.2.2,\n",
        "Route table export\nPREFIX\tVIA\n10.0.0.0/8\t192.0.2.1\n172.16.0.0/12\t192.0.2.2\n",
        "Routes\n\nprefix;origin;via\n10.0.0.0/8;1;192.0.2.1\n172.16.0.0/12;;192.0.2.2\n",
        ",prefix,via\n0,10.0.0.0/8,192.0.2.1\n1,172.16.0.0/12,192.0.2.2\n",
        "sep=;\n10.0.0.0/8;192.0.2.1\n172.16.0.0/12;192.0.2.2\n",
        CSV,
    ];
    for form in forms {
        assert_eq!(routes(form), ["10.0.0.0/8 192.0.2.1", "172.16.0.0/12 192.0.2.2"], "{form}");
    }
}

#[test]
fn an_origin_is_read_and_set_aside() {
    let text = "prefix\n1.0.0.0/24 13335\n1.0.0.0/24 AS2\n1.0.4.0\t22\t1_2\n1.1.0.0/16 {1,2}\n\
                1.1.1.1\n1.1.1.2 64500\n1.2.0.0/16 origin AS1.10";
    let prefixes = ["1.0.0.0/24", "1.0.4.0/22", "1.1.0.0/16", "1.1.1.1/32", "1.1.1.2/32"];
    assert_eq!(routes(text), [&prefixes[..], &["1.2.0.0/16"]].concat());
}

#[test]
fn the_output_of_ip_route() {
    let file = parse_ipv4(IP_ROUTE).unwrap();
    let expected = [
        "0.0.0.0/0 192.0.2.2 eth0 100",
        "0.0.0.0/0 192.0.2.1 eth0 600",
        "10.1.0.0/16 Blackhole",
        "10.2.0.0/16 Unreachable",
        "10.3.0.0/16 192.0.2.1 eth0 192.0.2.3 eth1 20",
        "10.4.0.0/16 ppp0 x1 192.0.2.1 x3",
        "10.5.0.1/32 tun0",
    ];
    assert_eq!(listing(&file), expected);
    assert_eq!(file.targets().len(), expected.len(), "no target is left without a route");
    assert_eq!(file.error(file.routes(), file.routes()[4].target, "").place, Place::Line(5));
    assert!(file.notices[0].starts_with("skipped 3 IPv6 entries and 2 local"));
}

#[test]
fn the_output_of_route_n() {
    let text = "Kernel IP routing table\n\
        Destination  Gateway    Genmask        Flags Metric Ref Use Iface\n\
        0.0.0.0      192.0.2.1  0.0.0.0        UG    100    0   0   eth0\n\
        10.0.0.0     -          255.0.0.0      !     0      -   0   -\n\
        10.3.0.0     0.0.0.0    255.255.255.0  U     0      0   0   *\n\
        10.4.0.0     0.0.0.0    255.255.255.0  !     0      0   0   *\n\
        192.0.2.0    0.0.0.0    255.255.255.0  U     0      0   0   eth0\n";
    let expected = [
        "0.0.0.0/0 192.0.2.1 eth0 100",
        "10.0.0.0/8 Unreachable",
        "10.3.0.0/24 Blackhole",
        "10.4.0.0/24 Unreachable",
        "192.0.2.0/24 eth0",
    ];
    assert_eq!(routes(text), expected);
}

#[test]
fn next_hop_objects_of_ip_route_with_details() {
    let text = "unicast 10.0.0.0/24 nhid 1 via 192.0.2.2 dev a proto boot scope global \n\
        \tnh_info id 1 via 192.0.2.2 dev a scope link proto unspec\n\
        unicast 10.1.0.0/24 nhid 3 proto boot scope global \n\
        \tnh_info id 3 group 1,9/2 type resilient buckets 8 scope global proto unspec \n\
        \tnexthop via 192.0.2.2 dev a weight 9 \n\tnexthop via 192.0.2.3 dev a weight 1 \n\
        blackhole 10.2.0.0/24 nhid 4 dev lo \n\tnh_info id 4 scope global blackhole \n\
        unicast 10.3.0.0/24 nhid 1 proto boot \n\tnh_info id 1 via 192.0.2.2 dev a scope link\n";
    let expected = [
        "10.0.0.0/24 192.0.2.2 a",
        "10.1.0.0/24 192.0.2.2 a x9 192.0.2.3 a x1",
        "10.2.0.0/24 Blackhole",
        "10.3.0.0/24 192.0.2.2 a",
    ];
    assert_eq!(routes(text), expected);
    assert_eq!(routes(&text.replace("\n\t", "\\\t")), expected, "as `ip -o` writes it");
}

#[test]
fn weights_and_discarding_routes_in_a_table() {
    let text = "prefix,via,weight,type,port\n10.0.0.0/8,192.0.2.1 192.0.2.2,1 9\n\
        11.0.0.0/8,192.0.2.1 weight 1 192.0.2.2 weight 9\n12.0.0.0/8,192.0.2.1,0\n\
        13.0.0.0/8,,,discard\n14.0.0.0/8,,,reject\n15.0.0.0/8,,,static,Null0";
    let expected = [
        "10.0.0.0/8 192.0.2.1 x1 192.0.2.2 x9",
        "11.0.0.0/8 192.0.2.1 x1 192.0.2.2 x9",
        "12.0.0.0/8 192.0.2.1",
        "13.0.0.0/8 Blackhole",
        "14.0.0.0/8 Unreachable",
        "15.0.0.0/8 Blackhole",
    ];
    assert_eq!(routes(text), expected);
}

#[test]
fn a_row_whose_name_starts_like_a_comment_is_read_or_named() {
    let table = |name: &str| {
        parse(format!(
            "name,prefix,next hop\n# a, b\n{name},10.1.0.0/16,192.0.2.2\nHQ,default,192.0.2.3"
        ))
        .unwrap()
    };
    for name in ["#1 Berlin", "\"#core\"", "#N/A", "\"!old\""] {
        let file = table(name);
        assert_eq!((&listing(&file)[1][..], file.notices.len()), ("10.1.0.0/16 192.0.2.2", 0));
    }
    for name in ["#Berlin", "# Berlin", "#7", "!old", "//old"] {
        let file = table(name);
        assert_eq!(file.routes().len(), 1);
        assert!(file.notices[0].contains("comments: 1, the first on line 3"), "{name}");
    }
    assert_eq!(routes("id,name,prefix\n,#1,10.0.0.0/8"), ["10.0.0.0/8"]);
    assert_eq!(routes("prefix,vlan\n#10.0.0.0/8,1\n10.0.0.7,10"), ["10.0.0.7/32"]);
}

#[test]
fn an_unknown_column_and_an_empty_file_get_a_notice() {
    assert_eq!(parse("").unwrap().notices, ["the file holds no routes"]);
    let file = parse("prefix,router\n10.0.0.0/8,192.0.2.1").unwrap();
    assert_eq!(file.notices, ["ignored the unknown columns \"router\""]);
}

#[test]
fn doubtful_lines_are_refused_with_their_number_and_cause() {
    let cases = [
        ("10.0.0.0/8\n10.0.0.1/8", 2, "host bits"),
        ("10.0.0.1/8\nprefix,via", 1, "host bits"),
        ("10.0.0.1 255.0.0.0", 1, "host bits"),
        ("10.0.0.0/8\n010.0.0.0/8", 2, "leading zero"),
        ("10.0.0.0/8 via 192.0.02.1", 1, "leading zero"),
        ("10.0.0.0/8 192.0.2.1\n11.0.0.0/8\n10.0.0.0/8 192.0.2.2", 3, "conflicts with line 1"),
        ("10.0.0.0/8\nblackhole 10.0.0.0/8", 2, "conflicts with line 1"),
        ("10.0.0.0 24", 1, "a prefix length or an origin AS"),
        ("10.0.0.0 255.0.255.0", 1, "contiguous"),
        ("10.0.0.0 0.0.0.255", 1, "not a next hop"),
        ("10.0.0.0/33", 1, "0 to 32"),
        ("10.0.0.0/8 via", 1, "no value"),
        ("10.0.0.0/8 192.0.2", 1, "not a next hop"),
        ("10.0.0.0/8 tos 0x10 via 192.0.2.1", 1, "`tos`"),
        ("blackhole 10.0.0.0/8 via 192.0.2.1", 1, "both discards"),
        ("defualt via 192.0.2.1\n10.0.0.0/8", 1, "\"defualt\" is not"),
        ("192.0.2.1,10.0.0.0/8", 1, "put the prefix first"),
        ("<html>", 1, "not an IPv4 address"),
        ("10.0.0.0/8\n2001:db8::g/32", 2, "not an IPv6 address"),
        ("nexthop via 192.0.2.1", 1, "not an IPv4 address"),
        (";10.0.0.0/8;192.0.2.1", 1, "comment or"),
        ("network,prefix\n", 1, "mean the same"),
        ("prefix,mask\n10.0.0.0/8,16", 2, "disagrees"),
        ("prefix,via\n10.0.0.0/8,,192.0.2.1", 2, "beyond the header"),
        ("network,mask,next hop\n10.1.0.0,#N/A,192.0.2.2", 2, "spreadsheet's error"),
        ("10.1.0.0,#N/A,192.0.2.2", 1, "spreadsheet's error"),
        ("prefix,via\n10.1.0.0/16,#REF!", 2, "spreadsheet's error"),
        ("prefix,via\n#N/A,192.0.2.2", 2, "spreadsheet's error"),
        ("network,mask,next hop\n10.1.0.0,,192.0.2.2", 2, "netmask of 10.1.0.0 is empty"),
        ("10.1.0.0,,192.0.2.2", 1, "netmask of 10.1.0.0 is empty"),
        ("network,maske,via\n10.1.0.0,255.255.0.0,192.0.2.2", 2, "name that column `mask`"),
        ("network,size,via\n10.1.0.0,16,192.0.2.2", 2, "name that column `mask`"),
        ("network,wildcard\n10.1.0.0,0.0.255.255", 2, "name that column `mask`"),
        ("10.0.0.0/8 via 192.0.2.1 weight 0 via 192.0.2.2", 1, "from 1 to 65535"),
        ("prefix,via,weight\n10.0.0.0/8,192.0.2.1,1 2", 2, "one for each next hop"),
        ("prefix,via\n,192.0.2.1", 2, "no prefix"),
        ("prefix,note\n10.0.0.0/8,\"a\n11.0.0.0/8,b", 2, "not closed"),
        ("prefix,via\n10.0.0.0/8,\nvia,prefix", 3, "does not match"),
        (&format!("10.0.0.0/8\n{}", "nexthop via 192.0.2.1\n".repeat(257)), 258, "limit of 256"),
    ];
    for (text, line, cause) in cases {
        let error = parse(text).expect_err(text);
        assert!(error.place == Place::Line(line) && error.cause.contains(cause), "{text}: {error}");
    }
}

#[test]
fn the_quick_prefix_reader_agrees_with_the_full_one() {
    let mut random = fastrand::Rng::with_seed(1);
    let numbers =
        ["0", "0", "0", "0", "8", "32", "128", "255", "256", "300", "00", "010", "", "+1"];
    let mut accepted = 0;
    for _ in 0..20_000 {
        let [a, b, c, d, length] = [(); 5].map(|()| random.choice(numbers).unwrap());
        let text = format!("{a}.{b}.{c}.{d}/{length}");
        if let Some((prefix, rest)) = leading_prefix(&text, Ipv6::Read) {
            assert_eq!((text.parse(), rest), (Ok(prefix), ""));
            accepted += 1;
        }
    }
    assert!(accepted > 100);
}

#[test]
fn lookup_agrees_with_a_linear_search() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..50 {
        let mut address = || Ipv4Addr::from_bits(random.u32(..) & 0xc081_0183);
        let mut text = String::new();
        for (length, metric) in (0..=32).cycle().skip(3).step_by(5).zip(0..60) {
            text += &format!("{} metric {}\n", Prefix::covering(address(), length), metric % 3);
        }
        let file = parse(text).unwrap();
        for address in (0..100).map(|_| address()) {
            let holding = file.routes().iter().filter(|route| route.prefix.contains(address));
            let best = holding.min_by_key(|r| (32 - r.prefix.length(), file.target(r).metric));
            assert_eq!(file.lookup(address), best.map(|it| it.with_prefix(it.prefix.into())));
        }
    }
    assert_eq!(parse("10.0.0.0/8").unwrap().lookup(Ipv4Addr::BROADCAST), None);
}

fn record(kind: u8, subtype: u8, body: &[&[u8]]) -> Vec<u8> {
    let body = body.concat();
    [&[0x60, 0, 0, 0, 0, kind, 0, subtype], &(body.len() as u32).to_be_bytes()[..], &body].concat()
}

/// The attributes of a path through `ases` systems to 192.0.2.`host`, with their length.
fn path(ases: u8, as_size: u8, host: u8) -> Vec<u8> {
    let size = ases * as_size;
    let as_path = [0, size + 13, 0x50, 2, 0, size + 2, 2, ases];
    [&as_path[..], &vec![1; size.into()], &[0x40, 3, 4, 192, 0, 2, host]].concat()
}

fn dump() -> Vec<u8> {
    let old =
        |ases, host| record(12, 1, &[&[0; 4], &[12, 0, 0, 0, 8], &[0; 11], &path(ases, 2, host)]);
    let records = [
        record(13, 1, &[&[0; 8]]),
        record(13, 2, &[&[0; 4], &[7, 11, 0, 2], &[0; 6], &path(3, 4, 1), &[0; 6], &path(2, 4, 2)]),
        record(13, 4, &[&[0; 4], &[0, 0, 0]]),
        record(13, 8, &[&[0; 4], &[0, 0, 1], &[0; 10], &path(1, 4, 3)]),
        old(2, 4),
        old(1, 5),
        old(1, 6),
    ];
    records.concat()
}

#[test]
fn an_mrt_dump_gives_each_prefix_its_shortest_path() {
    let file = parse_ipv4(dump()).unwrap();
    let expected = ["0.0.0.0/0 192.0.2.3", "10.0.0.0/7 192.0.2.2", "12.0.0.0/8 192.0.2.5"];
    assert_eq!(listing(&file), expected);
    assert_eq!(file.notices, ["skipped 1 IPv6 entry"]);
}

#[test]
fn a_bad_mrt_dump_is_refused_with_its_offset() {
    let error = parse(&dump()[..40]).unwrap_err();
    assert!(error.place == Place::Offset(20) && error.cause.contains("cut off"), "{error}");
    assert!(parse(record(16, 4, &[])).unwrap_err().cause.contains("BGP updates"));
    assert!(parse(record(13, 2, &[&[0; 4], &[33]])).unwrap_err().cause.contains("length 33"));
}

#[test]
fn utf16_is_not_taken_for_mrt() {
    let text = "\u{feff}#\r\n10.0.0.0/8".encode_utf16().flat_map(u16::to_be_bytes);
    assert_eq!(listing(&parse(text.collect::<Vec<_>>()).unwrap()), ["10.0.0.0/8"]);
}

#[test]
fn no_mutation_panics() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut refused = 0;
    for mut file in [IP_ROUTE.into(), CSV.into(), dump(), ipv6::IP_ROUTE.into(), ipv6::dump()]
        .into_iter()
        .cycle()
        .take(3000)
    {
        for _ in 0..2 {
            let at = random.usize(..file.len());
            file[at] = [b'"', b'\n', b' ', b'#', b';', 0, random.u8(..)][random.usize(..7)];
        }
        refused += usize::from(parse(file).is_err());
    }
    assert!((1..3000).contains(&refused));
}
