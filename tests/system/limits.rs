//! Going past each limit of docs/limits.md with too little memory to hold what is offered. Route
//! files have their tests in `files`.

use std::io::{BufWriter, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};

use catenet_dataplane::Time;
use catenet_dataplane::capture::{LinkType, PcapWriter};
use catenet_dataplane::wire::ipv4::{self, Builder};
use serde_json::Value;

use crate::common::{CATENET, Dir, Namespace, PATIENCE, Router, Run, have_root, wait_until};
use crate::replay::assert_balanced;

/// Little more than the tables and buffers that every router maps, which is most without hugepages.
const ROUTER_MIB: usize = 164;
const PORT: &str = "[[port]]\nname = 'p'\ndriver = 'pcap'\naddress = '10.0.0.1/8'\n";

fn capped(mebibytes: usize, dir: &Dir, args: &[&str]) -> Command {
    let mut command = Command::new("prlimit");
    command.arg(format!("--data={}", mebibytes << 20)).arg(CATENET).args(args);
    command.current_dir(dir.path());
    command
}

/// Lets a running router grow by 32 MiB and no more.
fn cap(router: &Router) {
    let id = router.process.id();
    let status = std::fs::read_to_string(format!("/proc/{id}/status")).unwrap();
    let used = status.split("VmData:").nth(1).and_then(|rest| rest.split_whitespace().next());
    let limit = (used.unwrap().parse::<usize>().unwrap() << 10) + (32 << 20);
    Command::new("prlimit").args([format!("--pid={id}"), format!("--data={limit}")]).run().ok();
}

#[track_caller]
fn assert_refused(mebibytes: usize, config: impl AsRef<[u8]>, cause: &str) {
    let dir = Dir::new();
    dir.write("r.toml", config);
    let message = capped(mebibytes, &dir, &["check", "-c", "r.toml"]).run().fails(2);
    assert!(message.contains(cause), "{message}");
}

fn host(number: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x0a00_0100 + number)
}

#[test]
fn too_many_ports_vlans_or_neighbours_are_refused() {
    let port = |n| format!("[[port]]\nname = 'p{n}'\ndriver = 'pcap'\n");
    assert_refused(16, (0..257).map(port).collect::<String>(), "769:1: a router has at most 256");
    let vlans: String = (1..=2048).map(|id| format!("[[port.vlan]]\nid = {id}\n")).collect();
    assert_refused(32, port(0) + &vlans + &port(1) + &vlans, "at most 4096 ports and VLANs");
    let neighbor = |n| format!("[[neighbor]]\naddress = '{}'\nmac = '0200.0000.0001'\n", host(n));
    let neighbors: String = (0..=32_768).map(neighbor).collect();
    assert_refused(128, neighbors + PORT, "at most 32768 static neighbours");
}

#[test]
fn a_configuration_that_unpacks_to_gigabytes_is_refused() {
    let dir = Dir::new();
    let mebibyte = dir.write("comment", "#".repeat(1 << 20));
    let packed = Command::new("gzip").arg("-c").arg(mebibyte).output().unwrap().stdout;
    assert_refused(160, packed.repeat(4096), "over the limit of 64 MiB");
}

#[test]
fn a_capture_record_of_gigabytes_is_refused() {
    let dir = Dir::new();
    let mut header = PcapWriter::new(Vec::new(), LinkType::Ethernet).unwrap().into_inner();
    // A snap length that allows it.
    header[16..20].fill(0x7f);
    dir.write("in.pcap", [header, vec![0; 8], vec![0x7f; 1 << 20]].concat());
    let replay = ["replay", "--in", "in.pcap", "--out", "out"];
    let message = capped(ROUTER_MIB, &dir, &replay).run().fails(2);
    assert!(message.contains("over the limit of 16 MiB"), "{message}");
}

/// Pipes more datagrams through `replay` than its whole cap could hold, and gives the drops.
fn drops_of_flood(header: impl Fn(u32) -> Builder<'static>) -> Value {
    const PAYLOAD: [u8; 8800] = [0; _];
    const COUNT: usize = (ROUTER_MIB << 20) / PAYLOAD.len();
    let dir = Dir::new();
    dir.write("r.toml", format!("{PORT}mtu = 9000"));
    let replay = ["replay", "-c", "r.toml", "--in", "/dev/stdin", "--out", "out", "--json"];
    let mut command = capped(ROUTER_MIB, &dir, &replay);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let pipe = BufWriter::new(child.stdin.take().unwrap());
    let mut capture = PcapWriter::new(pipe, LinkType::RawIp).unwrap();
    for number in 0..COUNT as u32 {
        capture.write(Time::ZERO, &header(number).build(&PAYLOAD)).unwrap();
    }
    drop(capture);
    let mut report: Value =
        serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert_balanced(&report);
    assert_eq!(report["received"], COUNT);
    report["dropped"].take()
}

#[test]
fn a_flood_of_fragments_stays_within_the_reassembly_memory() {
    let drops = drops_of_flood(|number| Builder {
        fragment: ipv4::MORE_FRAGMENTS,
        ..Builder::new(host(number), [10, 0, 0, 1].into(), ipv4::UDP)
    });
    assert!(drops["reassembly-evicted"].as_u64() > Some(0), "{drops}");
    let held = drops["held-at-exit"].as_u64().unwrap();
    assert!(held * 8800 <= 4 << 20, "{drops}");
}

#[test]
fn a_scan_of_a_subnet_stays_within_the_neighbour_table() {
    let drops =
        drops_of_flood(|number| Builder::new([192, 0, 2, 2].into(), host(number), ipv4::UDP));
    assert!((1..=1024).contains(&drops["held-at-exit"].as_u64().unwrap()), "{drops}");
}

#[test]
fn an_endless_control_request_is_refused() {
    let mut router = Router::start_in(Dir::new(), None, PORT);
    cap(&router);
    let mut client = UnixStream::connect(router.dir.join("control.sock")).unwrap();
    client.set_read_timeout(Some(PATIENCE)).unwrap();
    assert!((0..4096).any(|_| client.write_all(&[b' '; 1 << 16]).is_err()), "it was all read");
    let mut answer = Vec::new();
    // The unread part of the request ends the connection with a reset.
    let _ = client.read_to_end(&mut answer);
    assert!(String::from_utf8_lossy(&answer).contains("over 8192 bytes"));
    assert_eq!(router.show("ports")[0]["name"], "p");
    router.stop();
}

#[test]
fn a_bgp_peer_with_endless_prefixes_is_shut_out() {
    if !have_root() {
        return;
    }
    let namespace = Namespace::new();
    namespace.ip("address add 192.0.2.2/32 dev lo");
    let bgp = "[bgp]\nasn = 64500\n[[bgp.neighbor]]\naddress = '192.0.2.2'\nasn = 64500\n\
               passive = true\nmax_prefixes = 5000";
    let mut router = Router::start(&namespace, &format!("{PORT}{bgp}"));
    cap(&router);
    let message = |kind: u8, body: &[u8]| {
        [&[0xff; 16][..], &(19 + body.len() as u16).to_be_bytes(), &[kind], body].concat()
    };
    let update = |number: u32| {
        let attributes = [0, 0, 0, 14, 0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 3, 4, 10, 0, 0, 2];
        let hosts = (0..800).flat_map(|n| (11 << 24 | (number * 800 + n)).to_be_bytes());
        let hosts = hosts.collect::<Vec<_>>();
        let prefixes = hosts.chunks(4).flat_map(|address| [&[32], address].concat());
        message(2, &attributes.into_iter().chain(prefixes).collect::<Vec<_>>())
    };
    let mut peer = namespace.enter(|| TcpStream::connect("192.0.2.2:179")).unwrap();
    peer.set_write_timeout(Some(PATIENCE)).unwrap();
    let open = message(1, &[4, 0xfb, 0xf4, 0, 0, 192, 0, 2, 2, 0]);
    peer.write_all(&[open, message(4, &[])].concat()).unwrap();
    // A million routes, of which the router would need far more than its cap to hold half.
    let _ = (0..1250).try_for_each(|number| peer.write_all(&update(number)));
    wait_until("the refusal", || router.log().contains("(6/1)"));
    wait_until("the routes to go", || !router.show("routes").to_string().contains("bgp"));
    router.stop();
}
