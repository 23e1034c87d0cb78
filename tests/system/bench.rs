//! `demo`, `bench` and the soak. These check what is reported and verified, never how fast it is.

use std::process::Command;

use serde_json::Value;

use crate::common::{CATENET, Dir, Run, have_root, test_data};

/// A directory with `routes.txt` and `routes6.txt`: small tables with nested prefixes.
fn with_routes() -> Dir {
    let dir = Dir::new();
    let lines = (0..64).map(|n| format!("10.{n}.0.0/16\n10.{n}.{n}.0/24\n10.{n}.{n}.{n}/32\n"));
    dir.write("routes.txt", lines.collect::<String>());
    let lines =
        (0..64).map(|n| format!("3fff:{n}::/32\n3fff:{n}:{n}::/48\n3fff:{n}:{n}::{n}/128\n"));
    dir.write("routes6.txt", lines.collect::<String>());
    dir
}

fn bench(dir: &Dir, arguments: &str) -> Command {
    let mut command = dir.catenet(&["bench", "--routes=routes.txt", "--routes6=routes6.txt"]);
    command.args(arguments.split(' '));
    command
}

fn count(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is not a count"))
}

fn names(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|entry| entry["name"].as_str().unwrap()).collect()
}

/// Runs `program` on the last CPU that is allowed.
fn on_one_cpu(program: &str) -> Command {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let mut command = Command::new("taskset");
    command.args(["-c", allowed.trim().rsplit([',', '-']).next().unwrap(), program]);
    command
}

fn figure(benchmark: &Value, name: &str) -> f64 {
    let figures = benchmark["figures"].as_array().into_iter().flatten();
    let found = figures.filter(|it| it["name"] == name).find_map(|it| it["value"].as_f64());
    found.unwrap_or_else(|| panic!("no {name} in {benchmark}"))
}

#[test]
fn the_demo_accounts_for_every_packet_on_one_cpu() {
    let (dir, mut demo) = (with_routes(), on_one_cpu(CATENET));
    demo.args(["demo", "--duration=0.1", "--json", "--routes6"])
        .arg(dir.join("routes6.txt"))
        .arg("--routes");
    let report = demo.arg(dir.join("routes.txt")).run().json();
    let dropped: u64 = report["dropped"].as_object().unwrap().values().map(count).sum();
    let ended = count(&report["forwarded"]) + count(&report["local"]) + dropped;
    assert_eq!((count(&report["received"]), count(&report["routes"])), (ended, 192));
    assert_eq!(report["next_hops"], 600);
    assert!(
        report["ipv6"]["routes"] == 192 && report["ipv6"]["mpps"].as_f64() > Some(0.0),
        "{report}"
    );
    assert_eq!(report["worker_cpu"], report["slow_cpu"]);
    assert!(count(&report["verified"]) > 0 && count(&report["latency"]["count"]) > 0, "{report}");
}

#[test]
fn a_shared_cpu_is_reported() {
    let dir = with_routes();
    let mut rival = on_one_cpu(CATENET);
    let mut rival =
        rival.args(["demo", "--duration=1h", "--routes"]).arg(dir.join("routes.txt")).start();
    rival.wait_for_output("forwarding at full speed");
    let mut bench = on_one_cpu(CATENET);
    bench.args(["bench", "--brief", "--json", "--only=one-route,peering,checksum", "--routes"]);
    let ran = bench.arg(dir.join("routes.txt")).run();
    assert!(ran.stderr.contains("the CPU was shared: peering ran for only"), "{}", ran.stderr);
    let result = ran.json();
    for benchmark in [&result["scenarios"][0], &result["scenarios"][1], &result["kernels"][0]] {
        assert!(figure(benchmark, "share of its CPU") < 85.0, "{benchmark}");
    }
    let mut demo = on_one_cpu(CATENET);
    let ran = demo.args(["demo", "--duration=0.1", "--routes"]).arg(dir.join("routes.txt")).run();
    assert!(ran.stderr.contains("the CPU was shared: the worker"), "{}", ran.stderr);
}

#[test]
fn learned_routes_traces_and_captures_have_baselines() {
    let (dir, only) = (with_routes(), "--only=bgp-learned,trace-filter,capture-filter");
    let result = bench(&dir, &format!("--quick --json {only}")).run().json();
    for (index, baseline) in ["from a file", "no trace", "no capture"].into_iter().enumerate() {
        assert_eq!(names(&result["scenarios"][index]["peers"]), [baseline]);
    }
    assert_eq!(figure(&result["scenarios"][0], "ARP requests answered"), 1000.0);
    // Or these runs would not join the trends of those that were stored before the options.
    assert!(result["settings"]["seed"].is_null() && result["settings"]["next hops"].is_null());
}

#[test]
fn next_hops_seed_and_instruction_set_can_be_chosen_and_are_recorded() {
    let choices = "--next-hops=7 --seed=2 --simd=scalar";
    let arguments = format!("--brief --json --only=ecmp {choices}");
    let result = bench(&with_routes(), &arguments).run().json();
    let (settings, simd) = (&result["settings"], &result["machine"]["simd"]);
    assert_eq!([&settings["next hops"], &settings["seed"], simd], ["7", "2", "scalar"]);
    assert!((1.0..=7.0).contains(&figure(&result["scenarios"][0], "next hops seen in use")));
}

#[test]
fn an_interrupted_demo_still_reports() {
    let dir = with_routes();
    let mut demo = dir.catenet(&["demo", "--routes=routes.txt", "--duration=1h"]).start();
    demo.wait_for_output("forwarding at full speed");
    demo.signal(libc::SIGINT);
    let text = demo.wait().ok();
    for part in ["192 routes", "Mpps", "Cycles", "p99.99", "Verified"] {
        assert!(text.contains(part), "{part} in\n{text}");
    }
}

#[test]
fn a_quick_result_has_stages_latency_and_baselines_and_can_be_recorded() {
    let dir = with_routes();
    let text = bench(&dir, "--quick --only=exceptions,churn --out=r.json").run().ok();
    assert!(text.contains("100 GbE") && text.contains("ARP requests answered"), "{text}");
    let result: Value = serde_json::from_str(&dir.read("r.json")).unwrap();
    for (index, baseline) in ["no exceptions", "no churn"].into_iter().enumerate() {
        let scenario = &result["scenarios"][index];
        assert_eq!(names(&scenario["peers"]), [baseline]);
        assert!(names(&scenario["stages"]).contains(&"lookup"), "{scenario}");
        assert!(count(&scenario["latency"]["count"]) > 0, "{scenario}");
    }
    dir.catenet(&["perf", "record", "r.json", "--history", "history"]).run().ok();
}

#[test]
fn the_other_benchmarks_pass_their_own_checks() {
    let dir = with_routes();
    let listing = bench(&dir, "--list --json").run().json();
    let mut chosen = names(&listing);
    // These have tests of their own, or tables too big for a debug build.
    let elsewhere = [
        "exceptions",
        "churn",
        "dpdk-",
        "veth-",
        "host-routes",
        "fib-random",
        "bgp-",
        "trace-",
        "capture-",
    ];
    chosen.retain(|name| {
        *name == "churn-million" || !elsewhere.iter().any(|start| name.starts_with(start))
    });
    chosen.retain(|name| !name.starts_with("workers-") || *name == "workers-2");
    let result = bench(&dir, &format!("--brief --json --only={}", chosen.join(","))).run().json();
    assert_eq!([names(&result["scenarios"]), names(&result["kernels"])].concat(), chosen);
    assert_eq!(result["complete"], true);
}

#[test]
fn real_captures_are_forwarded_as_the_model_predicts() {
    let dir = Dir::new();
    dir.write("routes.txt", "0.0.0.0/0\n10.0.0.0/8\n");
    dir.write("routes6.txt", "3fff::/20\n");
    for name in ["ipv4-fragments.pcap", "ipv4-options.pcap", "snaplen-68.pcap"] {
        let Some(capture) = test_data(&format!("captures/{name}")) else { return };
        let result =
            bench(&dir, "--brief --json --only=capture --capture").arg(capture).run().json();
        assert_eq!(result["settings"]["capture"], name);
        assert_eq!(names(&result["scenarios"]), ["capture"]);
    }
}

#[test]
fn dpdk_and_linux_are_measured_in_turn_with_catenet() {
    if !have_root() {
        return;
    }
    let dir = with_routes();
    let mut command = bench(&dir, "--quick --peers --json --only=veth-af-packet,checksum");
    let result = command.env("XDG_CACHE_HOME", dir.path()).run().json();
    assert!(names(&result["scenarios"][0]["peers"]).contains(&"linux"), "{result}");
    if cfg!(feature = "dpdk") {
        assert_eq!(names(&result["kernels"][0]["peers"]), ["rte_raw_cksum"]);
    }
}

/// Each router must deliver what it is given, and rewrite it rightly, or `bench` fails.
#[cfg(feature = "dpdk")]
#[test]
fn catenet_and_l3fwd_forward_correctly_on_dpdk_ports() {
    const HUGEPAGES: u64 = 512;
    if !have_root() {
        return;
    }
    let mut sizes = catenet_dataplane::hugepages::read("/sys/kernel/mm/hugepages".as_ref());
    if !sizes.any(|size| size.page_kib == 2048 && size.free >= HUGEPAGES) {
        return catenet_testing::skip(&format!("it needs {HUGEPAGES} free hugepages of 2 MiB"));
    }
    let dir = with_routes();
    let scenarios =
        ["dpdk-peering", "dpdk-peering-dram", "dpdk-peering-bonds", "dpdk-ecmp", "dpdk-dual"];
    let mut alone = bench(&dir, &format!("--quick --json --only={}", scenarios.join(",")));
    let result = alone.env("XDG_CACHE_HOME", dir.path()).run().json();
    assert_eq!(names(&result["scenarios"]), scenarios);
    // l3fwd's work is the same in all the scenarios of the ring NIC.
    for name in ["dpdk-one-route", "dpdk-full-table", "dpdk-vlan"] {
        let mut command = bench(&dir, &format!("--quick --peers --json --only={name}"));
        let ran = command.env("XDG_CACHE_HOME", dir.path()).run();
        let (log, result) = (ran.stderr.clone(), ran.json());
        assert_eq!((names(&result["scenarios"]), &result["complete"]), (vec![name], &true.into()));
        let (ours, theirs) = (&result["scenarios"][0], &result["scenarios"][0]["peers"][0]);
        assert!(theirs["name"].as_str().is_some_and(|it| it.starts_with("l3fwd-")), "{log}");
        for router in [ours, theirs] {
            assert!(router["samples"][0].as_f64().unwrap() > 0.0, "{router}");
        }
    }
}

#[test]
fn an_interrupted_run_keeps_what_it_has_measured() {
    let dir = with_routes();
    let mut run = bench(&dir, "--quick --out=r.json").start();
    run.wait_for_output("full-table:");
    run.signal(libc::SIGINT);
    assert!(run.wait().fails(1).contains("interrupted"));
    let result: Value = serde_json::from_str(&dir.read("r.json")).unwrap();
    assert_eq!((&result["complete"], names(&result["scenarios"])[0]), (&false.into(), "one-route"));
}

#[test]
fn bad_input_is_refused_before_anything_is_measured() {
    let dir = with_routes();
    dir.write("churn.txt", "A 10.0.0.0/8\n\nX 10.0.0.0/8\n");
    dir.write("host-bits.txt", "W 10.0.0.1/8\n");
    dir.write("empty.txt", "# nothing\n");
    for (arguments, cause) in [
        ("--only=ful-table", "no benchmark \"ful-table\"; there are one-route, full-table"),
        ("--churn=churn.txt", "churn.txt: line 3: expected `A PREFIX` or `W PREFIX`"),
        ("--churn=host-bits.txt", "host-bits.txt: line 1: "),
        ("--churn=empty.txt", "there is no update"),
        ("--churn6=churn.txt", "churn.txt: line 1: \"10.0.0.0\" is not an IPv6 address"),
        ("--capture=churn.txt", "churn.txt: "),
        ("--workers=0", "--workers is from 1 to"),
        ("--next-hops=0", "--next-hops is from 1 to 8000"),
        ("--next-hops=66136", "--next-hops is from 1 to 8000"),
        ("--simd=sse2", "--simd cannot be \"sse2\"; this CPU can run scalar"),
        ("--out=missing/r.json", "missing/r.json"),
    ] {
        let error = bench(&dir, arguments).run().fails(2);
        assert!(error.contains(cause), "{error}");
    }
    dir.write("routes6.txt", "ff00::/8\n2001:db8::/48\n");
    assert!(bench(&dir, "--quick").run().fails(2).contains("no unicast IPv6 route"));
    dir.write("routes.txt", "224.0.0.0/4\n");
    assert!(bench(&dir, "--quick").run().fails(2).contains("no unicast IPv4 route"));
}

#[test]
fn a_short_soak_meets_every_fault_and_passes() {
    let (dir, mut soak) =
        (with_routes(), Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/soak")));
    soak.env("CATENET", CATENET).args(["200000", "--json", "--routes"]).arg(dir.join("routes.txt"));
    let report = soak.run().json();
    assert!(
        count(&report["received"]) >= 200_000 && count(&report["route_updates"]) > 1000,
        "{report}"
    );
    for reason in ["tx-full", "ttl-expired", "no-route", "bad-checksum"] {
        assert!(count(&report["dropped"][reason]) > 0, "{reason} in {report}");
    }
}
