//! `show`, `route`, `top` and `ping`.

use std::io::Read;
use std::process::Stdio;

use serde_json::json;

use super::rig::{FAR, Rig, next_ip, udp, udp_with};
use crate::common::{Dir, Namespace, Router, Run, have_root, wait_for};

#[test]
fn show_and_top_account_for_every_packet() {
    let rig = Rig::start("");
    (0..5).for_each(|_| drop(rig.pass(&udp(FAR))));
    rig.lose(&udp_with(FAR, 1, 18), "ttl-expired");

    let drops = rig.json("show drops");
    assert_eq!((&drops["received"], &drops["forwarded"]), (&json!(6), &json!(5)));
    assert_eq!(drops["dropped"], json!({"ttl-expired": 1}));
    assert!(
        rig.text("show drops")
            .contains("ttl-expired        1  The time to live or hop limit ran out")
    );
    let lan = &rig.json("show ports")[0];
    assert_eq!(
        [&lan["name"], &lan["rx_packets"], &lan["rx_bytes"]],
        [&json!("lan"), &json!(6), &json!(360)]
    );
    assert!(
        rig.text("show ports").contains("wan   up    198.51.100.1/24  02:00:00:00:00:02  1400")
    );
    assert!(rig.text("show neighbors").contains("198.51.100.2  02:00:00:00:01:02  wan   static"));
    assert_eq!(
        rig.text("show bgp") + &rig.text("show egp"),
        "BGP is not configured.\nEGP is not configured.\n"
    );
    assert_eq!(rig.json("show pup")["routes"], json!([]));

    let rates = wait_for("an interval with traffic", || {
        let mut top = rig.command("top --json --interval 100ms").start();
        while top.is_running() {
            rig.pass(&udp(FAR));
        }
        Some(top.wait().json()).filter(|rates| rates["ports"][1]["tx_pps"].as_f64() > Some(0.0))
    });
    let worker = &rates["cores"][0];
    assert_eq!(worker["name"], "worker0");
    assert_eq!(rates["drops"], json!([{"reason": "ttl-expired", "pps": 0.0, "total": 1}]));
    assert!(rig.text("top --interval 50ms").starts_with("catenet: healthy"));
}

#[test]
fn packets_follow_routes_that_are_added_and_deleted() {
    let rig = Rig::start("");
    let elsewhere = udp("198.18.0.1");
    rig.lose(&elsewhere, "no-route");
    assert!(rig.command("route get 198.18.0.1").run().fails(1).contains("no route"));

    let added = rig.text("route add 198.18.0.0/15 via 198.51.100.2");
    assert_eq!(added, "added 198.18.0.0/15 via 198.51.100.2 on wan (static)\n");
    assert_eq!(rig.pass(&elsewhere)[..6], [2, 0, 0, 0, 1, 2]);
    assert_eq!(rig.json("route get 198.18.0.1")["prefix"], "198.18.0.0/15");
    rig.text("route add 198.18.0.0/24 blackhole");
    rig.lose(&elsewhere, "blackhole");
    assert_eq!(rig.json("show routes 198.18.0.0/15").as_array().unwrap().len(), 2);
    assert_eq!(rig.json("show routes --source connected").as_array().unwrap().len(), 2);

    rig.text("route del 198.18.0.0/24");
    rig.pass(&elsewhere);
    assert!(rig.text("route add 198.19.0.0/16 via 100.64.0.1").contains("inactive"));
    for (line, status, cause) in [
        ("route del 198.18.0.0/24", 1, "there is no route"),
        ("route del 192.0.2.0/24", 1, "connected"),
        ("route add 198.18.0.0/24 via 192.0.2.1", 2, "own address"),
        ("route add 198.18.0.0/24 via", 2, "via ADDRESS"),
        ("route add 198.18.0.1/24 blackhole", 2, "198.18.0.0/24"),
        ("show routes --source ospf", 2, "static"),
    ] {
        let message = rig.command(line).run().fails(status);
        assert!(message.contains(cause), "{line}: {message}");
    }
}

#[test]
fn a_long_listing_whose_reader_has_stopped_stalls_nothing() {
    const ROUTES: u32 = 10_000;
    let (dir, line) =
        (Dir::new(), |n| format!("100.64.{}.{}/32 via 198.51.100.2\n", n / 256, n % 256));
    dir.write("table.txt", (0..ROUTES).map(line).collect::<String>());
    let rig = Rig::start_in(dir, None, "[routes]\nfiles = [\"table.txt\"]\n");
    let mut listing =
        rig.command("show routes --source file --json").stdout(Stdio::piped()).spawn().unwrap();
    let mut text = vec![0; 100];
    listing.stdout.as_mut().unwrap().read_exact(&mut text).unwrap();

    rig.text("route add 198.18.0.0/15 via 198.51.100.2");
    rig.pass(&udp("198.18.0.1"));
    assert_eq!(listing.try_wait().unwrap(), None);

    text.extend(listing.wait_with_output().unwrap().stdout);
    let routes: Vec<serde_json::Value> = serde_json::from_slice(&text).unwrap();
    let listed = routes
        .iter()
        .map(|route| format!("{} via 198.51.100.2\n", route["prefix"].as_str().unwrap()));
    assert!(listed.eq((0..ROUTES).map(line)));
}

#[test]
fn an_interrupted_ping_reports_what_it_has() {
    let rig = Rig::start("");
    let mut ping = rig.command("ping 203.0.113.9 -c 1000 -i 100 -s 100 -t 7 -I 192.0.2.1").start();
    let request = next_ip(&rig.wan);
    assert_eq!((request.len(), request[22], &request[26..30]), (142, 7, &[192, 0, 2, 1][..]));
    ping.signal(libc::SIGINT);
    assert_eq!(ping.wait().exits(1).stdout, "203.0.113.9: 1 request sent, 0 received, 100% loss\n");
    assert!(rig.command("ping 198.18.0.1").run().fails(1).contains("cannot ping 198.18.0.1"));
    assert!(
        rig.command("ping 192.0.2.2 -I 192.0.2.9").run().fails(2).contains("router's addresses")
    );
}

#[test]
fn linux_answers_the_routers_pings_and_its_errors_are_shown() {
    if !have_root() {
        return;
    }
    let inside = Namespace::new();
    let host = inside.host("lan", "192.0.2.2/24", "192.0.2.1");
    host.sysctl("net/ipv4/ip_forward", "1");
    let config = "[[port]]\nname = 'lan'\ndriver = 'af_packet'\ndevice = 'lan'\naddress = '192.0.2.1/24'\n\
        [[route]]\nprefix = '203.0.113.0/24'\nvia = '192.0.2.2'\n";
    let router = Router::start(&inside, config);
    let ping = |line: &str| router.control(&line.split(' ').collect::<Vec<_>>()).run();

    let report = ping("ping 192.0.2.2 -c 3 -i 10ms -s 4000 -W 60 --json").json();
    assert_eq!(
        [&report["sent"], &report["received"], &report["answers"][2]["bytes"]],
        [3, 3, 4008]
    );
    assert!(
        ping("ping 192.0.2.2 -c 1 -W 60").ok().starts_with("64 bytes from 192.0.2.2: seq=1 ttl=64")
    );
    let expired = ping("ping 203.0.113.9 -c 1 -t 1 -W 60").exits(1).stdout;
    assert!(expired.starts_with("from 192.0.2.2: seq=1 time to live exceeded"), "{expired}");
    assert_eq!(router.show("neighbors")[0]["state"], "reachable");
}
