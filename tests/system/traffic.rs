//! `catenet gen` and `catenet search`, judged by tshark, nftables and the routers' own counters.

use std::collections::BTreeSet;
use std::process::Command;

use catenet_dataplane::capture::LinkType;
use catenet_dataplane::test_frames::pcap;
use catenet_dataplane::wire::ipv4::{self, Builder};
use serde_json::Value;

use crate::common::{Dir, Namespace, Router, Run, have_root};

const EXAMPLE: &str = include_str!("../../configs/gen.toml");

const FILES: &str = r#"
    port = [
        { name = "out", driver = "pcap", write = "out.pcap", address = "198.18.0.2/24" },
        { name = "in", driver = "pcap" },
        { name = "unnamed", driver = "pcap", write = "unnamed.pcap" },
    ]
    route = [{ prefix = "0.0.0.0/0", via = "198.18.0.1" }]
    neighbor = [{ address = "198.18.0.1", mac = "02:00:00:00:01:01" }]
"#;

/// Few enough frames a trial that no ring can overflow, however loaded the machine is.
const SEARCH: &str = "search -c gen.toml --tx a --rx b --line-rate 1000pps --duration 100ms \
                      --repeats 1 --wait 20s --sizes 64,1518 --json";

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

fn with_files() -> Dir {
    let dir = Dir::new();
    dir.write("gen.toml", FILES);
    dir.write("hear.toml", "port = [{ name = 'in', driver = 'pcap', read = 'out.pcap' }]");
    dir
}

/// A line of `fields` for each frame of out.pcap, with checksums verified.
fn dissect(dir: &Dir, fields: &str) -> Vec<String> {
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-T", "fields", "-E", "separator=,", "-r"]).arg(dir.join("out.pcap"));
    tshark.args(["ip", "tcp", "udp"].map(|protocol| format!("-o{protocol}.check_checksum:TRUE")));
    tshark.args(words(fields).iter().map(|field| format!("-e{field}")));
    tshark.run().ok().lines().map(str::to_owned).collect()
}

#[test]
fn flows_and_sizes_go_out_on_the_named_port_only() {
    let dir = with_files();
    let line = "gen -c gen.toml --tx out --rate max --count 24 --size imix --json \
                --destination 198.19.0.0/29 --source-port 50000-50002";
    assert_eq!(dir.catenet(&words(line)).run().json()["sent"], 24);
    assert!(!dir.join("unnamed.pcap").exists());
    let frames = dissect(&dir, "frame.len eth.dst ip.src ip.checksum.status ip.dst udp.srcport");
    let flows =
        frames.iter().map(|it| it.split_once(",02:00:00:00:01:01,198.18.0.2,1,").unwrap().1);
    assert_eq!(flows.collect::<BTreeSet<_>>().len(), 24);
    let of_size = |start| frames.iter().filter(|frame| frame.starts_with(start)).count();
    assert_eq!(["60,", "590,", "1514,"].map(of_size), [14, 8, 2]);

    let heard = dir.catenet(&words("gen -c hear.toml --rx in --count 24 --json")).run().json();
    assert_eq!((&heard["received"], &heard["lost"]), (&24.into(), &0.into()));
}

#[test]
fn a_capture_loops_with_stamps_that_keep_its_checksums_right() {
    let dir = with_files();
    let build = |protocol, payload: &[u8]| {
        Builder::new([198, 18, 0, 7].into(), [198, 19, 0, 7].into(), protocol).build(payload)
    };
    let bare_ack = [[0xc0, 0, 0xc0, 1], [0; 4], [0; 4], [0x50, 0x10, 1, 0], [0; 4]].concat();
    let datagrams = [
        build(ipv4::TCP, &bare_ack),
        build(ipv4::UDP, &[0xc1; 101]),
        build(ipv4::UDP, &[0xc1; 2000]),
        vec![0x60; 40],
        build(ipv4::ICMP, &[8, 0, 0, 0, 0, 1, 0, 1]),
    ];
    dir.write("in.pcap", pcap(LinkType::RawIp, &datagrams));
    let line = "gen -c gen.toml --tx out --rate max --count 6 --capture in.pcap";
    let log = dir.catenet(&words(line)).run().exits(0).stderr;
    assert!(log.contains("left out 1 packets over the MTU of 1500, and 1 that"), "{log}");
    let fields =
        "ip.len ip.checksum.status tcp.checksum.status udp.checksum.status icmp.checksum.status";
    assert_eq!(dissect(&dir, fields), ["58,1,1,,", "121,1,,1,", "46,1,,,1"].repeat(2));
    let heard = dir.catenet(&words("gen -c hear.toml --rx in --count 6 --json")).run().json();
    assert_eq!(heard["received"], 6);
}

#[test]
fn mistakes_are_named() {
    let dir = with_files();
    dir.write("empty.pcap", pcap(LinkType::RawIp, [b""; 0]));
    for (line, cause) in [
        ("gen -c gen.toml", "--tx"),
        ("gen -c gen.toml --tx eth0", "only out, in, unnamed"),
        ("gen -c gen.toml --tx unnamed", "say where the frames of unnamed go"),
        ("gen -c gen.toml --tx out --size 1519", "allows 1518"),
        ("gen -c gen.toml --tx out --rate 0", "not between"),
        ("gen -c gen.toml --tx out --capture empty.pcap", "nothing to send"),
        ("gen -c gen.toml --tx out --capture gen.toml", "gen.toml"),
        ("search -c gen.toml --tx out --rx in --sizes 64,63", "at least 64 bytes"),
    ] {
        let error = dir.catenet(&words(line)).run().fails(2);
        assert!(error.contains(cause), "{line}: {error}");
    }
}

#[test]
fn ctrl_c_keeps_the_counts_so_far() {
    let line = "gen --synthetic --rate 100 --duration 5m --json";
    let mut generator = crate::common::catenet(&words(line)).start();
    generator.wait_for_output("sending at");
    generator.signal(libc::SIGINT);
    let report = generator.wait().json();
    assert_eq!((&report["complete"], &report["lost"]), (&false.into(), &0.into()));
    assert!(report["received"].as_u64() > Some(0) && report["received"] == report["sent"]);
}

/// The example's tester, with both ports cabled to the namespace of a device under test.
struct Bench {
    tester: Namespace,
    device: Namespace,
    dir: Dir,
}

impl Bench {
    fn new() -> Bench {
        let (tester, device, dir) = (Namespace::new(), Namespace::new(), Dir::new());
        tester.veth("gen-a", &device, "a");
        tester.veth("gen-b", &device, "b");
        dir.write("gen.toml", EXAMPLE);
        Bench { tester, device, dir }
    }

    fn around_linux() -> Bench {
        let bench = Bench::new();
        bench.device.ip("address add 198.18.0.1/24 dev a\naddress add 198.19.0.1/24 dev b");
        bench.device.sysctl("net/ipv4/ip_forward", "1");
        bench
    }

    fn catenet(&self, line: &str) -> Command {
        let mut command = self.tester.catenet(&words(line));
        command.current_dir(self.dir.path());
        command
    }

    fn filter(&self, rule: &str) {
        let chain = "chain forward { type filter hook forward priority 0";
        let rules = format!("table ip test {{ {chain}; {rule}; }}; }}");
        self.device.command("nft").arg(rules).run().ok();
    }
}

#[test]
fn the_loss_that_linux_causes_is_counted_exactly_on_either_driver() {
    if !have_root() {
        return;
    }
    let bench = Bench::around_linux();
    bench.filter("numgen inc mod 10 9 drop");
    for driver in ["\"af_packet\"", "\"af_xdp\""] {
        bench.dir.write("gen.toml", EXAMPLE.replace("\"af_packet\"", driver));
        let line = "gen -c gen.toml --tx a --rx b --rate 5kpps --count 200 --size imix --json";
        let report = bench.catenet(line).run().json();
        let counts = ["sent", "received", "lost", "duplicates"].map(|key| report[key].as_u64());
        assert_eq!(counts, [200, 180, 20, 0].map(Some), "{driver}: {report}");
        assert_eq!(report["latency"]["count"], 180);
    }
}

/// Gives how many frames the throughput trials received.
fn assert_lossless(report: &Value) -> u64 {
    let sizes = report["sizes"].as_array().unwrap();
    assert_eq!((sizes.len(), &report["complete"]), (2, &true.into()));
    for size in sizes {
        // A loaded machine may hold the generator back, but nothing may be laid to the device.
        for found in [&size["zero_loss"], &size["partial_loss"], &size["back_to_back"]] {
            assert!(found["limit"] == "line-rate" || found["limit"] == "generator", "{size}");
        }
        assert!(size["latency"]["count"].as_u64() > Some(0), "{size}");
        assert!(size["frame_loss"].as_array().unwrap().len() >= 2);
    }
    let trials = sizes.iter().flat_map(|size| size["trials"].as_array().unwrap());
    trials.map(|trial| trial["received"].as_u64().unwrap()).sum()
}

#[test]
fn search_measures_the_linux_kernel_and_blames_it_for_its_loss() {
    if !have_root() {
        return;
    }
    let bench = Bench::around_linux();
    assert_lossless(&bench.catenet(SEARCH).run().json());

    bench.filter("numgen inc mod 4 3 drop");
    let line = "search -c gen.toml --tx a --rx b --line-rate 100pps --duration 100ms --wait 100ms \
                --loss 50 --sizes 64 --tests throughput --json";
    let size = &bench.catenet(line).run().json()["sizes"][0];
    assert_eq!(
        (&size["zero_loss"]["pps"], &size["zero_loss"]["limit"]),
        (&Value::Null, &"device".into())
    );
    assert_eq!(size["partial_loss"]["pps"], 100.0);
}

#[test]
fn search_measures_catenet_and_keeps_its_results_at_ctrl_c() {
    if !have_root() {
        return;
    }
    let bench = Bench::new();
    let config = r#"port = [
        { name = "a", driver = "af_packet", device = "a", address = "198.18.0.1/24" },
        { name = "b", driver = "af_packet", device = "b", address = "198.19.0.1/24" },
    ]"#;
    let mut router = Router::start(&bench.device, config);
    let received = assert_lossless(&bench.catenet(SEARCH).run().json());
    assert!(received > 0);

    let mut search = bench.catenet(&SEARCH.replace("--repeats 1", "--repeats 600")).start();
    search.wait_for_output("size 64: latency");
    search.signal(libc::SIGINT);
    let report: Value = serde_json::from_str(&search.wait().exits(1).stdout).unwrap();
    assert!(report["complete"] == false && report["sizes"][0]["zero_loss"]["pps"].is_f64());
    router.stop();
}
