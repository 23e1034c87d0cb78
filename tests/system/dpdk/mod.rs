//! The DPDK driver against DPDK's own virtual devices, and against dpdk-testpmd.

mod mock_nic;

use std::io::Write;
use std::net::UdpSocket;

use catenet_dataplane::MacAddr;
use catenet_dataplane::buffer::{Burst, Pool};
use catenet_dataplane::port::kernel::af_packet;
use catenet_dataplane::wire::{ethernet, ipv4};

use crate::common::{Dir, Namespace, PATIENCE, Router, Run, have_root, port_request, wait_until};
use crate::replay::{assert_balanced, ip_frames, prepared, router};

fn dpdk(device: &str) -> String {
    format!("driver = 'dpdk'\ndevice = '{device}'\nring = 256")
}

/// What the same router sends by `wan` under replay.
fn expected(dir: &Dir) -> Vec<Vec<u8>> {
    dir.catenet(&["replay", "-c", "router.toml", "--in", "in.pcap", "--out", "replayed"])
        .run()
        .ok();
    ip_frames(dir, "replayed/wan.pcap")
}

#[test]
fn pcap_devices_give_the_bytes_that_a_replay_gives() {
    if !have_root() {
        return;
    }
    let dir = prepared(100);
    let (expected, at) = (expected(&dir), dir.path().display().to_string());
    let lan = dpdk(&format!("net_pcap0,rx_pcap={at}/in.pcap,tx_pcap={at}/lan.pcap"));
    let wan = dpdk(&format!("net_pcap1,tx_pcap={at}/wan.pcap"));
    let config = router(&lan, &wan) + "[dpdk]\neal = ['--no-huge']\n";
    let namespace = Namespace::new();
    let mut router = Router::start_in(dir, Some(&namespace), &config);
    wait_until("all frames", || ip_frames(&router.dir, "wan.pcap").len() == expected.len());
    router.stop();
    assert_eq!(ip_frames(&router.dir, "wan.pcap"), expected);
    // The slow core's frames are copied from our pool into mbufs.
    assert!(
        ip_frames(&router.dir, "lan.pcap").iter().any(|frame| frame[34] == 11),
        "no time exceeded"
    );
}

#[test]
fn null_devices_feed_several_queues_and_stop_with_every_packet_counted() {
    if !have_root() {
        return;
    }
    let (dir, inside) = (Dir::new(), Namespace::new());
    let [lan, wan] = ["net_null0", "net_null1"].map(|device| dpdk(device) + "\nqueues = 4");
    dir.write("null.toml", router(&lan, &wan) + "[control]\nsocket = 'control.sock'\n");
    let mut running = inside.catenet(&["run", "--json", "-c"]).arg(dir.join("null.toml")).start();
    running.wait_for_output("forwarding");
    wait_until("traffic", || {
        dir.catenet(&["show", "drops", "--socket", "control.sock"]).run().ok().contains("other-mac")
    });
    let ran = running.stop();
    assert!(ran.stderr.contains("net_null, RSS"), "{ran:?}");
    assert!(!ran.stderr.contains("hugepages reported"), "{ran:?}");
    assert_balanced(&ran.json());
}

#[test]
fn a_missing_device_is_named_with_its_remedy() {
    if !have_root() {
        return;
    }
    let config = router(&dpdk("net_null0"), &dpdk("net_nonsense0"));
    let namespace = Namespace::new();
    let mut router = Router::launch(Dir::new(), Some(&namespace), &config);
    let message = router.process.wait().fails(1);
    assert!(message.contains("net_nonsense0") && message.contains("`device`"), "{message}");
}

#[test]
fn a_bad_eal_option_is_the_configurations_fault_and_doctor_finds_it() {
    if !have_root() {
        return;
    }
    let (dir, inside) = (Dir::new(), Namespace::new());
    let with = |eal: &str| {
        let ports = router(&dpdk("net_null0"), &dpdk("net_null1"));
        dir.write(
            "eal.toml",
            format!("{ports}[control]\nsocket = 'control.sock'\n[dpdk]\neal = [{eal}]\n"),
        )
    };
    let doctor = |file| inside.catenet(&["doctor", "-c"]).arg(file).run().stdout;
    for eal in ["'--no-hug3'", "'--iova-mode=xx'", "'-m'"] {
        assert!(doctor(with(eal)).contains("FAULT    eal"), "{eal}");
        let message = inside.catenet(&["run", "-c"]).arg(with(eal)).run().fails(2);
        assert!(message.contains("correct `dpdk.eal`"), "{message}");
    }
    assert!(doctor(with("'--no-huge', '-m', '64'")).contains("ok       eal"));
}

#[test]
fn the_devices_verdict_on_a_checksum_decides_what_is_forwarded() {
    if !have_root() {
        return;
    }
    let inside = Namespace::new();
    let far = inside.host("wan", "198.51.100.2/24", "198.51.100.1");
    let config = format!(
        "[[port]]\nname = 'lan'\naddress = '192.0.2.1/24'\nmac = '02:00:00:00:00:01'\n{}\n\
         [[port]]\nname = 'wan'\naddress = '198.51.100.1/24'\ndriver = 'af_packet'\ndevice = 'wan'\n",
        dpdk("net_tap0,iface=lan")
    );
    let mut router = Router::start(&inside, &config);
    assert!(router.log().contains("net_tap, checksum offload"), "{}", router.log());
    inside.ip("address add 192.0.2.2/24 dev lan\nroute add default via 192.0.2.1");
    wait_until("a ping through the router", || inside.reaches("198.51.100.2"));

    inside.ip("address flush dev lan");
    let pool = &Pool::new(4096, 1518, None).unwrap();
    let request = port_request("lan", 1, pool);
    let (mut sender, mut cache) =
        (inside.enter(|| af_packet::open(request)).unwrap(), pool.cache());
    let receiver = far.enter(|| UdpSocket::bind("198.51.100.2:9")).unwrap();
    receiver.set_read_timeout(Some(PATIENCE)).unwrap();
    let link = ethernet::Header {
        destination: MacAddr([2, 0, 0, 0, 0, 1]),
        source: MacAddr([2, 0, 0, 0, 1, 1]),
        ether_type: ethernet::TYPE_IPV4,
    };
    let header = ipv4::Builder::new([192, 0, 2, 2].into(), [198, 51, 100, 2].into(), ipv4::UDP);
    let good = link.frame(&header.build(b"\0\x09\0\x09\0\x0c\0\0good"));
    let mut bad = good.clone();
    // The header's checksum.
    bad[24] ^= 0x55;
    // One verdict covers a whole burst, so the bad frame comes alone and then among good ones.
    let bursts = [vec![bad.clone()], vec![good.clone(), bad, good]];
    for (frames, dropped) in bursts.iter().zip(1..) {
        let mut burst = Burst::default();
        frames.iter().for_each(|frame| burst.push(cache.copy_of(frame).unwrap()));
        sender.transmitters[0].transmit(&mut burst, &mut cache);
        wait_until("the drop", || router.show("drops")["dropped"]["bad-checksum"] == dropped);
    }
    for _ in 0..2 {
        assert_eq!(receiver.recv(&mut [0; 8]).unwrap(), 4);
    }
    router.stop();
}

#[test]
fn testpmd_gets_its_packets_back_routed() {
    if !have_root() {
        return;
    }
    let (dir, inside) = (prepared(100), Namespace::new());
    let (expected, at) = (expected(&dir), dir.path().display().to_string());
    let memif = |id, role| {
        format!("net_memif{id},id={id},role={role},socket={at}/memif.sock,socket-abstract=no")
    };
    let config = router(&dpdk(&memif(0, "server")), &dpdk(&memif(1, "server")));
    let mut router = Router::start_in(dir, Some(&inside), &config);

    // testpmd joins its ports in pairs: a capture to `lan`, and `wan` to a capture.
    let devices = [
        format!("net_pcap0,rx_pcap={at}/in.pcap,tx_pcap={at}/lan.pcap"),
        memif(0, "client"),
        memif(1, "client"),
        format!("net_pcap1,tx_pcap={at}/wan.pcap"),
    ];
    inside.command("mkfifo").arg(router.dir.join("commands")).run().ok();
    let mut testpmd = inside
        .command("sh")
        .args(["-c", r#"exec dpdk-testpmd "$@" < "$0""#, &format!("{at}/commands")])
        .args("--lcores=(0,1)@0 --no-pci --no-huge -m 256 --no-shconf --no-telemetry".split(' '))
        .args(devices.map(|device| format!("--vdev={device}")))
        .args("-- -i --no-flush-rx --no-mlockall --total-num-mbufs=8192".split(' '))
        .start();
    let mut commands = std::fs::File::create(router.dir.join("commands")).unwrap();
    wait_until("both links", || router.log().matches("link is up").count() == 2);
    writeln!(commands, "start").unwrap();
    wait_until("all frames", || ip_frames(&router.dir, "wan.pcap").len() == expected.len());
    writeln!(commands, "quit").unwrap();
    testpmd.wait().ok();
    assert_eq!(ip_frames(&router.dir, "wan.pcap"), expected);
    wait_until("the links to go down", || router.log().matches("link is down").count() == 4);
    router.stop();
}
