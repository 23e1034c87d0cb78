//! Commands on routes say what they did, and what is wrong.

use serde_json::{Value, json};

use super::rig::{METRICS, Rig, get, metrics_address, udp};
use crate::common::{Dir, Run, catenet};

fn column(routes: &Value, field: &str) -> Value {
    routes.as_array().unwrap().iter().map(|route| route[field].clone()).collect()
}

#[test]
fn routes_of_two_metrics_both_stand() {
    let rig = Rig::start("");
    rig.text("route add 198.18.0.0/15 via 198.51.100.2");
    assert!(rig.text("route add 198.18.0.0/15 via 192.0.2.2 --metric 100").contains("[standby]"));
    assert_eq!(column(&rig.json("show routes 198.18.0.0/15 --all"), "metric"), json!([0, 100]));
    rig.pass(&udp("198.18.0.1"));

    let replacing = rig.command("route add 198.18.0.0/15 blackhole").run().exits(0);
    assert!(replacing.stderr.contains("replaces 198.18.0.0/15 via 198.51.100.2"));
    assert!(rig.command("route del 198.18.0.0/15 --metric 7").run().fails(1).contains("metric 7"));
    let deleting = rig.command("route del 198.18.0.0/15 --metric 0").run().exits(0);
    assert!(deleting.stderr.contains("there remains 198.18.0.0/15 via 192.0.2.2"));
    rig.text("route del 198.18.0.0/15");
    assert_eq!(rig.json("show routes 198.18.0.0/15"), json!([]));
}

#[test]
fn an_added_route_takes_weights_ports_and_tracking() {
    let rig = Rig::start("");
    let added = rig.text("route add default via 192.0.2.2 via 100.64.0.1 dev wan onlink weight 9");
    assert!(
        added.contains("via 100.64.0.1 on wan weight 9, via 192.0.2.2 on lan weight 1"),
        "{added}"
    );
    assert_eq!(column(&rig.json("route get 198.18.0.1")["next_hops"], "weight"), json!([9, 1]));
    assert_eq!(rig.json("route add default via 192.0.2.3 track neighbor")["tracked"], true);
    assert!(rig.text("route add 198.18.0.0/15 port wan").contains("/15 on wan"));
    for (words, cause) in [
        ("via 192.0.2.2 weight 0", "from 1 to 65535"),
        ("via 192.0.2.2 port eth9", "no port is named"),
        ("port wan track neighbor", "only a gateway"),
    ] {
        assert!(rig.command(&format!("route add default {words}")).run().fails(2).contains(cause));
    }
}

#[test]
fn an_address_shows_the_route_that_covers_it() {
    let rig = Rig::start("[[route]]\nprefix = 'default'\nkind = 'unreachable'");
    let shown = |what: &str| column(&rig.json(&format!("show routes {what}")), "prefix");
    assert_eq!(shown("203.0.113.9"), json!(["203.0.113.0/24"]));
    assert_eq!(shown("192.0.2.9 --source static"), json!(["0.0.0.0/0"]));
    assert_eq!(shown("203.0.113.9/32"), json!([]));
    let narrow = rig.command("show routes 203.0.113.0/25").run().exits(0);
    assert!(narrow.stderr.contains("falls under 203.0.113.0/24"), "{}", narrow.stderr);
}

#[test]
fn a_reload_counts_routes_and_gives_the_warnings_of_check_and_run() {
    let table = |hosts: std::ops::Range<u8>, via: &str| -> String {
        hosts.map(|n| format!("100.64.0.{n} via {via}\n")).collect()
    };
    let dir = Dir::new();
    dir.write("table.txt", table(0..200, "198.51.100.2"));
    let doubtful = "[routes]\nfiles = 'table.txt'
        [[route]]\nprefix = '198.18.0.0/16'\nvia = ['198.51.10.2', '198.51.100.255']
        [[neighbor]]\naddress = '192.0.2.9'\nmac = '0200.0000.0009'
        [[route]]\nprefix = '198.19.0.0/16'\nvia = '192.0.2.9'\ntrack = 'neighbor'\n";
    let rig = Rig::start_in(dir, None, doubtful);
    let check = || {
        catenet(&["check", "--json", "-c"]).arg(rig.router.dir.join("catenet.toml")).run().json()
    };
    let (warnings, log) = (check()["warnings"].clone(), rig.router.log());
    let each = warnings.as_array().unwrap().iter().map(|warning| warning.as_str().unwrap());
    assert_eq!(each.filter(|warning| log.contains(warning)).count(), 3, "{warnings} {log}");

    rig.router.rewrite(&format!("{}[log]\nlevel = 'error'", rig.config));
    rig.router
        .dir
        .write("table.txt", table(3..198, "198.51.100.2") + &table(198..205, "192.0.2.2"));
    let report = rig.json("reload");
    assert_eq!(report["routes"], json!({"added": 5, "removed": 3, "changed": 2}));
    assert_eq!(report["warnings"], warnings);

    rig.router.dir.write("table.txt", "");
    let emptied = rig.command("reload").run().exits(0);
    assert!(emptied.stdout.contains("0 added, 202 removed"), "{}", emptied.stdout);
    assert!(emptied.stderr.contains("holds no routes") && emptied.stderr.contains("198.51.10.2"));
    assert_eq!(rig.json("reload")["warnings"], check()["warnings"]);
}

#[test]
fn check_and_doctor_refuse_a_device_that_the_driver_cannot_take() {
    let dir = Dir::new();
    dir.write("a.toml", "[[port]]\nname = 'a'\ndriver = 'dpdk'\ndevice = 'eth1'");
    let run = |command| catenet(&[command, "-c"]).arg(dir.join("a.toml")).run();
    assert!(run("check").fails(2).contains("give the NIC's PCI address"));
    assert!(run("doctor").exits(1).stdout.contains("give the NIC's PCI address"));
}

#[test]
fn ipv6_routes_are_added_listed_after_ipv4s_counted_and_deleted() {
    let port = "[[port]]\nname = 'six'\ndriver = 'pcap'\naddress = '2001:db8::1/64'\n";
    let rig = Rig::start(&format!("{port}{METRICS}"));
    assert!(rig.text("route add default via fe80::2%six").contains("::/0 via fe80::2 on six"));
    rig.text("route add 0.0.0.0/0 via inet6 2001:db8::2");
    rig.text("route add 3fff::/20 via 2001:db8::2 weight 3 via fe80::2 dev six");
    assert_eq!(column(&rig.json("route get 3fff::9")["next_hops"], "weight"), json!([3, 1]));
    assert_eq!(rig.json("route get 198.18.0.1")["via"], json!(["2001:db8::2"]));
    let all = json!(["0.0.0.0/0", "203.0.113.0/24", "::/0", "3fff::/20"]);
    assert_eq!(column(&rig.json("show routes --source static"), "prefix"), all);
    assert_eq!(column(&rig.json("show routes 3fff:1::"), "prefix"), json!(["3fff::/20"]));
    let sources = json!(["static", "connected", "local", "local", "static"]);
    assert_eq!(column(&rig.json("show routes ::/0"), "source"), sources);
    assert_eq!(
        rig.json("show ports")[2]["addresses"],
        json!(["2001:db8::1/64", "fe80::ff:fe00:3/64"])
    );
    let (_, metrics) = get(&metrics_address(&rig.router.log()), "/metrics");
    for sample in
        ["catenet_routes{source=\"static\"} 4", "catenet_ipv6_routes{source=\"static\"} 2"]
    {
        assert!(metrics.contains(sample), "{sample}");
    }
    assert!(rig.command("route get fe80::2").run().fails(1).contains("never forwarded"));
    assert!(rig.command("route add ::/0 via fe80::2").run().fails(2).contains("name its port"));
    rig.text("route del default");
    assert!(rig.command("route del default").run().fails(1).contains("IPv6's is ::/0"));
    rig.text("route del ::/0");
    assert!(rig.command("route get 2001:db8:1::1").run().fails(1).contains("no route"));
}
