//! `catenet reload` and SIGHUP.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use serde_json::json;

use super::rig::{FAR, Rig, next_ip, udp, udp_with};
use crate::common::{Dir, Run};

const NEW_ROUTE: &str = "[[route]]\nprefix = '198.18.0.0/15'\nvia = '198.51.100.2'\n";

#[test]
fn routes_neighbours_addresses_mtus_and_limits_take_effect() {
    let rig = Rig::start("");
    rig.text("route add 100.64.0.0/10 via 198.51.100.2");
    assert_eq!(rig.pass(&udp_with(FAR, 64, 1000)).len(), 1042);
    let changed = (rig.config.replace("mtu = 1400", "mtu = 596"))
        .replace("02:00:00:00:01:02", "02:00:00:00:01:22")
        .replace("\"192.0.2.1/24\"", "['192.0.2.1/24', '192.0.2.99/24']")
        .replace("203.0.113.0/24", "203.0.113.0/25");
    rig.router.rewrite(&format!("{changed}{NEW_ROUTE}[punt]\nerror = 0\n"));
    let report = rig.json("reload");
    assert_eq!(report["changed"], json!(["port", "neighbor", "route", "punt"]));
    assert_eq!(report["needs_restart"], json!([]));

    assert_eq!(rig.pass(&udp("198.18.0.1"))[..6], [2, 0, 0, 0, 1, 0x22]);
    rig.pass(&udp("100.64.0.1"));
    rig.lose(&udp("203.0.113.200"), "no-route");
    let pieces = [rig.pass(&udp_with(FAR, 64, 1000)), next_ip(&rig.wan)];
    assert_eq!(pieces.map(|piece| piece.len()), [610, 466]);
    // With no budget for errors, the first to come back is the new address's port unreachable.
    rig.send(&udp("192.0.2.99"));
    let error = next_ip(&rig.lan);
    assert_eq!((&error[26..30], &error[34..36]), (&[192, 0, 2, 99][..], &[3, 3][..]));
}

#[test]
fn an_unchanged_flow_loses_nothing_across_reloads() {
    let (dir, table) = (Dir::new(), |third: u32| {
        (0..2000)
            .map(|n| format!("100.{}.{}.{third}/32 via 198.51.100.2\n", 64 + n / 256, n % 256))
            .collect::<String>()
    });
    dir.write("table.txt", table(0));
    let rig = Rig::start_in(dir, None, "[routes]\nfiles = ['table.txt']\n");
    let reloading = AtomicBool::new(true);
    let sent = thread::scope(|scope| {
        let flow = scope.spawn(|| {
            let bursts = (0..100_000).take_while(|_| reloading.load(Relaxed));
            let burst = |_| {
                let frames = [(); 8].map(|()| udp(FAR));
                frames.iter().for_each(|frame| rig.send(frame));
                frames
                    .iter()
                    .for_each(|frame| assert_eq!(next_ip(&rig.wan)[14..22], frame[14..22]));
                frames.len()
            };
            bursts.map(burst).sum::<usize>()
        });
        for round in 1..=4 {
            rig.router.dir.write("table.txt", table(round));
            let addresses = format!("['198.51.100.1/24', '198.18.{round}.1/24']");
            let config = rig.config.replace("\"198.51.100.1/24\"", &addresses);
            rig.router.rewrite(&config.replace("mtu = 1400", &format!("mtu = 130{round}")));
            rig.text("reload");
        }
        reloading.store(false, Relaxed);
        flow.join().unwrap()
    });
    assert_eq!(rig.json("route get 100.64.0.4")["source"], "file");
    rig.command("route get 100.64.0.3").run().fails(1);
    let totals = rig.json("show drops");
    assert_eq!((&totals["received"], &totals["dropped"]), (&json!(sent), &json!({})));
}

#[test]
fn a_bad_file_changes_nothing_and_a_restart_is_asked_for_by_name() {
    let mut rig = Rig::start("");
    let before = rig.json("show routes");
    rig.router.dir.write("table.txt", "100.64.0.0/10 via 198.51.100.2\n100.64.0.0/33\n");
    let good = rig.config.replace("mtu = 1400", "mtu = 600") + NEW_ROUTE;
    for (fault, cause) in [
        ("[[rout]]", "catenet.toml:"),
        ("[routes]\nfiles = ['table.txt']", "table.txt"),
        ("[[loopback]]\nname = 'lan'", "used twice"),
    ] {
        rig.router.rewrite(&format!("{good}{fault}"));
        let message = rig.command("reload").run().fails(2);
        assert!(message.contains(cause) && message.contains("keeps its old"), "{message}");
        assert_eq!(rig.json("show routes"), before);
        assert_eq!(rig.pass(&udp_with(FAR, 64, 1000)).len(), 1042);
    }

    rig.router.rewrite(&format!("{good}[buffers]\ncount = 50000"));
    rig.router.process.signal(libc::SIGHUP);
    rig.router.process.wait_for_output("the change to [buffers] needs a restart");
    rig.pass(&udp("198.18.0.1"));
    assert_eq!(rig.json("reload")["needs_restart"], json!(["buffers"]));
    let said = rig.command("reload").run().ok();
    assert!(said.contains("[buffers]") && !said.contains("no section changed"), "{said}");
}
