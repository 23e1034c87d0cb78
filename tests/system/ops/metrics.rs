//! The metrics port, and the dashboard and alerts that read it.

use std::io::Write;
use std::net::TcpStream;
use std::process::Command;

use serde_json::Value;

use super::rig::{FAR, METRICS, PORTLESS, Rig, get, http, metrics_address, udp, udp_with};
use crate::common::{Dir, Namespace, Router, Run, have_root, wait_for};

const ALERTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/configs/alerts.yml");
const DASHBOARD: &str = include_str!("../../../configs/grafana-dashboard.json");
const PROMETHEUS: &str = "127.0.0.1:9090";

/// Peers that never answer, which is enough for their metrics to exist.
const SESSIONS: &str = "
[egp]
asn = 64500
[[egp.neighbor]]
address = '198.51.100.2'
asn = 64501
[bgp]
asn = 64500
router_id = '192.0.2.1'
[[bgp.neighbor]]
address = '198.51.100.2'
asn = 64501
import = 'all'
export = 'none'
[[bmp.station]]
address = '127.0.0.1:11019'
";

#[test]
fn metrics_count_the_traffic_and_bad_requests_hold_up_nobody() {
    let rig = Rig::start(METRICS);
    let address = metrics_address(&rig.router.log());
    let connect = || TcpStream::connect(&address).unwrap();
    let stalled: Vec<_> = (0..200).map(|_| connect()).collect();
    stalled[199].try_clone().unwrap().write_all(b"GET /metr").unwrap();
    (0..3).for_each(|_| drop(rig.pass(&udp(FAR))));
    rig.lose(&udp_with(FAR, 1, 18), "ttl-expired");

    let (status, metrics) = get(&address, "/metrics");
    assert_eq!(status, 200);
    for sample in [
        "catenet_packets_forwarded_total{core=\"worker0\"} 3",
        "catenet_packets_dropped_total{reason=\"ttl-expired\"} 1",
        "catenet_packets_dropped_total{reason=\"no-route\"} 0",
        "catenet_port_rx_bytes_total{port=\"lan\"} 240",
        "catenet_routes{source=\"static\"} 1",
        "catenet_icmp_errors_sent_total 1",
    ] {
        assert!(metrics.lines().any(|line| line == sample), "no {sample} in\n{metrics}");
    }
    assert_eq!(get(&address, "/health"), (200, "ok\n".into()));
    let oversized = format!("GET /metrics HTTP/1.1\r\nX: {}", "x".repeat(9000));
    for (request, status) in [
        (&b"HEAD /metrics HTTP/1.1\r\n\r\n"[..], 200),
        (b"GET /nothing HTTP/1.1\r\n\r\n", 404),
        (b"POST /metrics HTTP/1.1\r\n\r\n", 405),
        (b"\x16\x03\x01\x02\x00", 400),
        (oversized.as_bytes(), 431),
    ] {
        assert_eq!(http(connect(), request).0, status);
    }
    assert!(stalled.into_iter().all(|client| http(client, b"").0 == 408));

    let rival = format!("{PORTLESS}[metrics]\nlisten = '{address}'");
    let refusal = Router::launch(Dir::new(), None, &rival).process.wait().fails(1);
    assert!(refusal.contains("already in use") && refusal.contains("another port"), "{refusal}");
}

#[test]
fn prometheus_accepts_the_metrics_and_answers_every_panel_and_alert() {
    if !have_root() {
        return;
    }
    let inside = Namespace::new();
    let rig = Rig::start_in(Dir::new(), Some(&inside), &format!("{METRICS}{SESSIONS}"));
    let (dir, target) = (&rig.router.dir, metrics_address(&rig.router.log()));
    let settings = format!(
        "global: {{scrape_interval: 500ms, evaluation_interval: 500ms}}\nrule_files: ['{ALERTS}']\n\
         scrape_configs: [{{job_name: catenet, static_configs: [{{targets: ['{target}']}}]}}]"
    );
    let mut command = inside.command("prometheus");
    command.arg("--config.file").arg(dir.write("prometheus.yml", settings));
    command.arg("--storage.tsdb.path").arg(dir.join("data"));
    let mut prometheus = command.args(["--web.listen-address", PROMETHEUS]).start();

    let metrics = inside.enter(|| get(&target, "/metrics").1);
    Command::new("promtool").args(["check", "metrics"]).start_with(metrics.as_bytes()).wait().ok();
    Command::new("promtool").args(["check", "rules", "--lint-fatal", ALERTS]).run().ok();
    assert!(rig.text("show bgp").contains("198.51.100.2  64501"));
    assert!(rig.text("show egp").contains("198.51.100.2  64501  rfc888"));
    assert_eq!(rig.json("top --interval 50ms")["sessions"].as_array().unwrap().len(), 3);

    prometheus.wait_for_output("Server is ready");
    inside.enter(|| {
        let dashboard: Value = DASHBOARD.parse().unwrap();
        let panels = dashboard["panels"].as_array().unwrap().iter();
        for target in panels.flat_map(|panel| panel["targets"].as_array().unwrap()) {
            let expression = target["expr"].as_str().unwrap();
            wait_for_result(
                &rig,
                &expression.replace("$instance", ".+").replace("$__rate_interval", "1m"),
            );
        }
        check_alerts(&rig);
    });
}

/// Each rule evaluates, and would have something to judge if its threshold were met.
fn check_alerts(rig: &Rig) {
    let rules = wait_for("every rule to be evaluated", || {
        let rules = api("rules")["groups"][0]["rules"].as_array()?.clone();
        let alerting =
            |name| rules.iter().any(|rule| rule["name"] == name && rule["state"] == "pending");
        (alerting("CatenetBgpSessionDown") && rules.iter().all(|rule| rule["health"] == "ok"))
            .then_some(rules)
    });
    for rule in &rules {
        let words: Vec<_> = rule["query"].as_str().unwrap().split(' ').collect();
        wait_for_result(rig, &words[..words.len() - 2].join(" "));
    }
}

fn wait_for_result(rig: &Rig, expression: &str) {
    let encoded: String = expression.bytes().map(|byte| format!("%{byte:02x}")).collect();
    wait_for(expression, || {
        rig.send(&udp(FAR));
        rig.send(&udp_with(FAR, 1, 18));
        api(&format!("query?query={encoded}"))["result"].get(0).map(drop)
    });
}

fn api(path: &str) -> Value {
    let (status, body) = get(PROMETHEUS, &format!("/api/v1/{path}"));
    assert_eq!(status, 200, "{body}");
    body.parse::<Value>().unwrap()["data"].take()
}
