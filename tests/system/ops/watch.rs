//! `catenet trace` and `catenet capture`.

use std::io::Read;
use std::process::{Command, Stdio};

use serde_json::Value;

use super::rig::{FAR, Rig, next_ip, udp, udp_with};
use crate::common::Run;

/// The stages and the fate, on one line.
fn outline(story: &Value) -> String {
    let text = |value: &Value| value.as_str().unwrap_or("-").to_owned();
    let stages = story["steps"].as_array().unwrap().iter().map(|step| text(&step["stage"]));
    stages.chain([text(&story["fate"]), text(&story["reason"])]).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_trace_tells_each_kind_of_journey() {
    let rig = Rig::start("[arp]\ninterval = '20ms'\n");
    let mut corrupt = udp(FAR);
    corrupt[24] ^= 1;
    for (frame, expected) in [
        (udp(FAR), "receive lookup transmit forwarded -"),
        (udp_with(FAR, 64, 1450), "receive lookup fragment transmit forwarded -"),
        (corrupt, "receive drop dropped bad-checksum"),
        (udp("198.18.0.1"), "receive lookup punt send drop dropped no-route"),
        (udp("192.0.2.1"), "receive punt send drop dropped port-unreachable"),
        (udp("198.51.100.7"), "receive lookup punt send drop dropped neighbor-unresolved"),
    ] {
        let mut trace = rig.watch("trace --json -c 1 --port lan udp and not host 203.0.113.1");
        rig.send(&udp("203.0.113.1"));
        rig.send(&frame);
        assert_eq!(outline(&trace.wait().json()), expected);
    }

    let mut trace = rig.watch("trace -c 2 dst 203.0.113.0/24");
    (0..3).for_each(|_| rig.send(&udp(FAR)));
    let text = trace.wait().ok();
    assert_eq!(
        text.matches("lookup    203.0.113.0/24 via 198.51.100.2 on wan (static)").count(),
        2
    );
    assert!(text.contains("transmit  on wan to 02:00:00:00:01:02, ttl 63"), "{text}");
}

#[test]
fn a_packet_that_waits_for_arp_is_followed_until_it_leaves() {
    let rig = Rig::start("[arp]\ninterval = '20s'\n");
    let mut trace = rig.watch("trace --json -c 1 udp");
    rig.send(&udp("198.51.100.7"));
    let mut request = [0; 60];
    while request[38..42] != [198, 51, 100, 7] {
        rig.wan.recv(&mut request).unwrap();
    }
    let (router, host) = (&request[22..32], [2, 0, 0, 0, 1, 7, 198, 51, 100, 7]);
    rig.wan
        .send(&[&router[..6], &host[..6], &request[12..21], &[2], &host, router].concat())
        .unwrap();
    assert_eq!(outline(&trace.wait().json()), "receive lookup punt send transmit forwarded -");
}

#[test]
fn watches_run_side_by_side_and_tcpdump_and_tshark_read_the_captures() {
    // A link of another type must not spoil the captures of the others.
    let rig = Rig::start(
        "[[port]]\nname = 'alto'\ndriver = 'pcap'\nlink = 'experimental-ethernet'\naddress = '198.19.0.1/24'",
    );
    let mut old_link = rig.watch("capture -w alto.pcapng -p alto -c 1 udp");
    rig.send(&udp("198.19.0.5"));
    old_link.wait().ok();
    let bytes = std::fs::read(rig.router.dir.join("alto.pcapng")).unwrap();
    assert!(bytes.windows(5).any(|header| header == [5, 1, 2, 1, 0x45]), "host 1 to 5, type 513");

    let mut sent = rig.watch("capture -w sent.pcapng --port wan --direction out udp");
    let mut drops = rig.watch("capture -w drops.pcapng --drops -c 1 --snaplen 40");
    let mut why = rig.watch("trace --drops -c 1");
    rig.pass(&udp(FAR));
    rig.lose(&udp_with(FAR, 1, 18), "ttl-expired");
    sent.signal(libc::SIGINT);
    assert!(sent.wait().exits(0).stderr.ends_with("1 packet captured\n"));
    drops.wait().ok();
    assert!(why.wait().ok().contains("ttl-expired on lan: The time to live or hop limit ran out"));

    let bytes = std::fs::read(rig.router.dir.join("sent.pcapng")).unwrap();
    let printed = Command::new("tcpdump").args(["-nvr", "-"]).start_with(&bytes).wait().ok();
    assert!(
        printed.contains("ttl 63") && printed.contains("192.0.2.2.4000 > 203.0.113.9.9"),
        "{printed}"
    );
    let fields =
        "-Tfields -e frame.interface_name -e frame.cap_len -e frame.len -e frame.comment -r";
    let printed = Command::new("tshark")
        .args(fields.split(' '))
        .arg(rig.router.dir.join("drops.pcapng"))
        .run()
        .ok();
    assert_eq!(printed, "lan\t40\t60\tttl-expired: The time to live or hop limit ran out\n");

    for (line, cause) in [
        ("capture -w sent.pcapng -p eth9", "has lan, wan"),
        ("capture -w sent.pcapng hots", "bad filter"),
    ] {
        assert!(rig.command(line).run().fails(2).contains(cause));
        assert_eq!(std::fs::read(rig.router.dir.join("sent.pcapng")).unwrap(), bytes);
    }
    assert!(
        rig.command("capture -w no/such/file").run().fails(1).contains("cannot write no/such/file")
    );
}

#[test]
fn a_reader_that_stalls_loses_records_and_no_traffic() {
    const PACKETS: u64 = 4000;
    let mut rig = Rig::start("");
    let mut capture = rig
        .command("capture --json udp")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    capture.stdout.as_mut().unwrap().read_exact(&mut [0; 4]).unwrap();
    let frame = udp_with(FAR, 64, 1350);
    for _ in 0..PACKETS / 20 {
        (0..20).for_each(|_| rig.send(&frame));
        (0..20).for_each(|_| drop(next_ip(&rig.wan)));
    }
    Command::new("kill").args(["-INT", &capture.id().to_string()]).run().ok();
    let totals: Value =
        serde_json::from_slice(&capture.wait_with_output().unwrap().stderr).unwrap();
    let [captured, lost] = ["captured", "lost"].map(|key| totals[key].as_u64().unwrap());
    assert!(captured > 0 && lost > 0 && captured + lost == 2 * PACKETS, "{totals}");

    // A router that stops ends its watches in good order.
    let mut waiting = rig.watch("trace tcp");
    rig.router.stop();
    assert!(waiting.wait().exits(0).stderr.contains("0 packets traced"));
}
