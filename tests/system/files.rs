//! Route files and captures as users bring them, through the command line.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use catenet_pipelines::routing::route_file;
use serde_json::json;

use crate::common::{CATENET, Dir, Namespace, Run, catenet, have_root, test_data};

const ROUTES: &str = "10.0.0.0/8 via 192.0.2.1\n10.1.0.0/16\nblackhole 10.2.0.0/16\n\
                      10.3.0.0/16 192.0.2.2 192.0.2.1\n2001:db8::/32\n2001:db8:1::/48\n";
const ADDRESSES: &str = "10.0.0.1\n10.1.0.1\n10.3.0.1\n11.0.0.1\n2001:DB8:1:0::1\n::1\n";
const ANSWERS: &str = "10.0.0.1 10.0.0.0/8 via 192.0.2.1\n10.1.0.1 10.1.0.0/16\n\
                       10.3.0.1 10.3.0.0/16 via 192.0.2.1 via 192.0.2.2\n11.0.0.1 -\n\
                       2001:db8:1::1 2001:db8:1::/48\n::1 -\n";

fn lookup(dir: &Dir, routes: impl AsRef<[u8]>) -> Command {
    dir.write("routes", routes);
    dir.catenet(&["lookup", "--routes", "routes"])
}

#[test]
fn lookup_answers_arguments_or_standard_input() {
    let dir = Dir::new();
    let ran = lookup(&dir, ROUTES).args(ADDRESSES.lines()).run().exits(0);
    assert_eq!(ran.stdout, ANSWERS);
    assert_eq!(ran.stderr, "");
    let untidy = format!("\u{feff}# mine\r\n\r\n {}", ADDRESSES.trim().replace('\n', "\t\r\n"));
    assert_eq!(lookup(&dir, ROUTES).start_with(untidy.as_bytes()).wait().ok(), ANSWERS);
}

#[test]
fn a_fault_among_the_ipv6_entries_fails_only_ipv6_lookups() {
    let (dir, routes) = (Dir::new(), "10.0.0.0/8\n2001:db8::1/32\n");
    let ran = lookup(&dir, routes).arg("10.0.0.1").run().exits(0);
    assert!(ran.stdout == "10.0.0.1 10.0.0.0/8\n" && ran.stderr.contains("host bits"));
    assert!(lookup(&dir, routes).arg("2001:db8::1").run().fails(2).contains("line 2"));
}

#[test]
fn lookup_in_json() {
    let dir = Dir::new();
    let answers = lookup(&dir, ROUTES).args(["--json", "10.0.0.1", "10.2.0.1", "9.0.0.1"]).run();
    let expected = json!([
        {"address": "10.0.0.1", "prefix": "10.0.0.0/8", "kind": "unicast", "metric": 0,
         "next_hops": [{"via": "192.0.2.1", "device": null}]},
        {"address": "10.2.0.1", "prefix": "10.2.0.0/16", "kind": "blackhole", "metric": 0,
         "next_hops": []},
        {"address": "9.0.0.1", "prefix": null},
    ]);
    assert_eq!(answers.json(), expected);
    assert_eq!(lookup(&dir, ROUTES).arg("--json").run().json(), json!([]));
}

#[test]
fn lookup_answers_each_line_before_the_next_is_typed() {
    let dir = Dir::new();
    let mut command = lookup(&dir, "default");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    writeln!(child.stdin.as_mut().unwrap(), "0.0.0.0").unwrap();
    let answer = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(answer, "0.0.0.0 0.0.0.0/0");
    assert!(child.wait().unwrap().success());
}

#[test]
fn compression_is_recognised_by_content() {
    let dir = Dir::new();
    dir.write("plain", ROUTES.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    for program in ["gzip", "bzip2"] {
        let packed = Command::new(program).arg("-c").arg(dir.join("plain")).output().unwrap();
        assert_eq!(lookup(&dir, packed.stdout).args(ADDRESSES.lines()).run().ok(), ANSWERS);
    }
}

#[test]
fn bad_input_is_named_with_status_2() {
    let dir = Dir::new();
    let message = lookup(&dir, "10.0.0.0/8\n10.0.0.1/8\n").arg("10.0.0.1").run().fails(2);
    assert!(message.contains("routes: line 2: 10.0.0.1/8 has host bits set"), "{message}");
    let message = lookup(&dir, "\x1b[2J").arg("10.0.0.1").run().fails(2);
    assert!(!message.contains('\x1b'), "{message}");
    let message = dir.catenet(&["lookup", "--routes", "absent", "10.0.0.1"]).run().fails(2);
    assert!(message.contains("absent: No such file"), "{message}");
    let ran = lookup(&dir, "default").start_with(b"1.2.3.4\n1.2.03.4\n").wait().exits(2);
    assert_eq!(ran.stdout, "1.2.3.4 0.0.0.0/0\n");
    assert!(ran.stderr.contains("standard input: line 2") && ran.stderr.contains("leading zero"));
}

/// Feeds `lookup` far more than its `mebibytes` of memory could hold, and gives its refusal.
fn refusal_under_cap(mebibytes: usize, start: &[u8], chunk: impl Fn(usize) -> Vec<u8>) -> String {
    let mut command = Command::new("prlimit");
    command.arg(format!("--data={}", mebibytes << 20));
    command.args([CATENET, "lookup", "--routes", "/dev/stdin", "10.0.0.1"]);
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut pipe = child.stdin.take().unwrap();
    pipe.write_all(start).unwrap();
    assert!((0..1 << 16).any(|n| pipe.write_all(&chunk(n)).is_err()), "it was all read");
    let output = child.wait_with_output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(2), "{message}");
    message
}

#[test]
fn endless_files_are_refused_under_a_memory_cap() {
    let huge_mrt_record = [1, 1, 1, 1, 0, 13, 0, 2, 0xff, 0xff, 0xff, 0xff];
    let cases: [(&[u8], &[u8], &str); 6] = [
        (b"", b"7", "line 1: the line is over the limit of 64 KiB"),
        (b"", b"\n", "limit of 1000000 lines with no route"),
        (b"10.0.0.0/8\n", b"nexthop dev a\n", "limit of 256 next hops"),
        (b"prefix,note\n10.0.0.0/8,\"", b"a\n", "line 2: a quote"),
        (&huge_mrt_record, b"\0", "offset 0: a record of 4294967295 bytes is over the limit"),
        (b"", b"10.0.0.0/8\n", "out of memory after"),
    ];
    for (start, unit, cause) in cases {
        let message = refusal_under_cap(8, start, |_| unit.repeat(4096));
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn endless_next_hops_are_refused_under_a_memory_cap() {
    let hops: String = (1..=250).map(|host| format!(" 192.0.2.{host}")).collect();
    let line = |metric| format!("10.0.0.0/8{hops} metric {metric}\n").into_bytes();
    assert!(refusal_under_cap(64, b"", line).contains("limit of 262144 distinct next hops"));
}

#[test]
fn lookup_in_the_output_of_ip_route_agrees_with_linux() {
    if !have_root() {
        return;
    }
    let (dir, linux, other) = (Dir::new(), Namespace::new(), Namespace::new());
    linux.veth("eth0", &other, "eth0");
    linux.ip("address add 192.0.2.1/24 dev eth0
        route add default via 192.0.2.2 metric 200 proto dhcp src 192.0.2.1
        route add default via 192.0.2.3 metric 100 mtu lock 1400 initcwnd 20
        route add 10.0.0.0/8 nexthop via 192.0.2.4 nexthop via 192.0.2.5
        route add 10.1.0.0/16 via 198.51.100.1 dev eth0 onlink
        route add 10.1.0.0/24 via 192.0.2.6 table 7
        route add 10.1.2.3 dev eth0
        route add blackhole 10.9.0.0/16");
    linux.sysctl("net/ipv6/conf/eth0/disable_ipv6", "0");
    linux.ip("address add 2001:db8::1/64 dev eth0 nodad
        route add default via fe80::2 dev eth0 metric 200 proto ra expires 900 pref high
        route add default metric 100 nexthop via 2001:db8::3 nexthop via fe80::3 dev eth0
        nexthop add id 1 via fe80::4 dev eth0
        route add 3fff::/20 nhid 1
        route add 10.2.0.0/16 nhid 1
        route add 3fff::7 dev eth0
        route add unreachable 3fff:9::/32");
    let ipv4 = ["172.16.0.1", "10.0.0.1", "10.1.0.1", "10.1.2.3", "192.0.2.9", "10.2.0.1"];
    let ipv6 = ["2001:db8:1::1", "2001:db8::9", "3fff::1", "3fff::7"];
    let both = [&ipv4[..], &ipv6].concat();
    let vias = |text: &str| -> Vec<String> {
        text.replace("inet6 ", "")
            .split(" via ")
            .skip(1)
            .map(|rest| rest.split(' ').next().unwrap().into())
            .collect()
    };
    for (listing, addresses) in [
        ("ip route", &ipv4[..]),
        ("ip -d -o route", &ipv4),
        ("ip -6 route", &ipv6),
        ("ip -6 -d -o route", &ipv6),
        ("ip route show table all", &both),
    ] {
        let answers = lookup(&dir, linux.run(listing).ok()).args(addresses).run().ok();
        assert_eq!(answers.lines().count(), addresses.len());
        for (address, answer) in addresses.iter().zip(answers.lines()) {
            let route = linux.ip(&format!("route get fibmatch {address}"));
            let prefix = answer
                .split(' ')
                .nth(1)
                .unwrap()
                .replace("0.0.0.0/0", "default")
                .replace("::/0", "default")
                .replace("/128", "");
            assert_eq!(route.split(' ').next(), Some(prefix.trim_end_matches("/32")), "{listing}");
            assert_eq!(vias(answer), vias(&route), "{listing}");
        }
    }
}

#[test]
fn the_real_tables_load() {
    let (Some(text), Some(mrt)) = (
        test_data("tables/ris-20260511-as3333-ipv4.txt.gz"),
        test_data("tables/routeviews-rib-20140523-first1000.mrt.gz"),
    ) else {
        return;
    };
    let answers = catenet(&["lookup", "1.0.128.9", "10.0.0.1", "--routes"]).arg(text).run().ok();
    assert_eq!(answers, "1.0.128.9 1.0.128.0/24\n10.0.0.1 -\n");
    let dump = route_file::load(&mrt, route_file::Ipv6::Read).unwrap();
    assert_eq!(dump.routes().len(), 1000);
    assert!(dump.routes().iter().all(|route| dump.target(route).hops.len() == 1));
    let Some(ipv6) = test_data("tables/ris-20260511-as3333-ipv6.txt.gz") else { return };
    assert_eq!(route_file::load(&ipv6, route_file::Ipv6::Read).unwrap().routes6().len(), 246_175);
}
