//! Stations follow a table that BIRD feeds to the router.

use std::collections::BTreeSet;

use serde_json::Value;

use super::peers::Bird;
use super::{EXTERNAL, bgp_routes, config, lab};
use crate::common::{Dir, Namespace, Process, Router, Run, have_root, wait_until};

const STATIONS: &str = "
    [[bmp.station]]
    address = '127.0.0.1:1790'
    statistics_interval = 1
    [[bmp.station]]
    address = '127.0.0.1:1791'
    version = 'draft-00'
    statistics_interval = 1";

pub(super) struct Pmbmpd {
    dir: Dir,
    _process: Process,
}

impl Pmbmpd {
    pub(super) fn start(namespace: &Namespace, address: &str) -> Pmbmpd {
        let dir = Dir::new();
        let log = dir.join("log.json");
        let keys =
            format!("bmp_daemon_ip: {address}\nbmp_daemon_port: 1790\nbmp_daemon_msglog_file");
        let config = dir.write("pmbmpd.conf", format!("{keys}: {}\n", log.display()));
        let mut process = namespace.command("pmbmpd").arg("-f").arg(config).start();
        process.wait_for_output("waiting for BMP data");
        Pmbmpd { dir, _process: process }
    }

    pub(super) fn log(&self) -> Vec<Value> {
        whole_lines(&self.dir.read("log.json"))
    }

    /// It dumps its table only once a minute, but logs each change at once.
    fn table(&self) -> BTreeSet<String> {
        let mut table = BTreeSet::new();
        for entry in self.log() {
            if entry["bmp_msg_type"] == "peer_down" {
                table.clear();
            }
            let Some(prefix) = entry["ip_prefix"].as_str() else { continue };
            if entry["log_type"] == "update" {
                assert_eq!([&entry["as_path"], &entry["bgp_nexthop"]], ["4200000001", "192.0.2.2"]);
                table.insert(prefix.to_owned());
            } else {
                table.remove(prefix);
            }
        }
        table
    }
}

fn whole_lines(text: &str) -> Vec<Value> {
    let lines = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    lines.map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn own_table(station: &Process) -> BTreeSet<String> {
    let mut table = BTreeSet::new();
    for report in whole_lines(&station.stdout()) {
        assert_eq!((&report["version"], &report["error"]), (&"draft-00".into(), &Value::Null));
        let prefixes = |list| {
            let routes = report[list].as_array().into_iter().flatten();
            routes.map(|route| route["prefix"].as_str().unwrap().to_owned())
        };
        if report["type"] == "peer-down" {
            table.clear();
        }
        prefixes("withdrawn").for_each(|prefix| _ = table.remove(&prefix));
        table.extend(prefixes("announced"));
    }
    table
}

#[test]
fn pmbmpd_and_our_station_end_with_the_routers_table() {
    if !have_root() {
        return;
    }
    let lab = lab();
    let routes = |third_octets: std::ops::Range<u32>| -> String {
        third_octets.map(|n| format!("route 198.18.{n}.0/{} blackhole;\n", 24 + n % 5)).collect()
    };
    let protocols = format!(
        "protocol static stay {{ ipv4; {} }}
         protocol static go {{ ipv4; {} }}
         protocol static come {{ disabled; ipv4; {} }}
         protocol bgp edge from quick {{ neighbor 192.0.2.1 as 64500; }}",
        routes(0..150),
        routes(150..200),
        routes(200..230),
    );
    let bird = Bird::start(&lab.b, &protocols);
    let pmbmpd = Pmbmpd::start(&lab.middle, "127.0.0.1");
    let mut own = lab.middle.catenet(&["bmp", "listen", "127.0.0.1:1791"]).start();
    own.wait_for_output("listening");
    let router = Router::start(&lab.middle, &config(&format!("{EXTERNAL}{STATIONS}")));
    let agree = |pmbmpd: &Pmbmpd, size| {
        wait_until("the router's table", || bgp_routes(&router).len() == size);
        let table = bgp_routes(&router);
        wait_until("pmbmpd's table", || pmbmpd.table() == table);
        wait_until("our station's table", || own_table(&own) == table);
    };
    agree(&pmbmpd, 200);
    bird.ask("disable go");
    bird.ask("enable come");
    agree(&pmbmpd, 180);

    drop(pmbmpd);
    let pmbmpd = Pmbmpd::start(&lab.middle, "127.0.0.1");
    agree(&pmbmpd, 180);
    let logged = |key: &str, value: Value| pmbmpd.log().iter().any(|entry| entry[key] == value);
    wait_until("statistics", || logged("counter_value", 180.into()));

    bird.ask("disable edge");
    agree(&pmbmpd, 0);
    wait_until("the reason", || logged("reason_type", 3.into()));
    assert!(own.stdout().contains("prefixes_rejected"));
}
