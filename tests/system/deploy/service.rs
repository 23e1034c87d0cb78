//! The systemd unit: systemd accepts it, and what it grants is enough and no more than enough.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use super::{assert_says, port};
use crate::common::{CATENET, Dir, Namespace, Process, Router, Run, have_root, wait_until};

const UNIT: &str = include_str!("../../../configs/catenet.service");

fn setting(key: &str) -> Vec<&'static str> {
    let values = UNIT.lines().filter_map(|line| line.strip_prefix(key)?.strip_prefix('='));
    values.flat_map(str::split_whitespace).collect()
}

#[test]
fn systemd_accepts_the_unit_and_finds_it_confined() {
    let dir = Dir::new();
    let unit = dir.write("catenet.service", UNIT.replace("/usr/bin/catenet", CATENET));
    let analyze =
        |words: &str| Command::new("systemd-analyze").args(words.split(' ')).arg(&unit).run();
    let verified = analyze("verify --man=no").exits(0);
    assert!(!verified.stderr.contains("catenet"), "{}", verified.stderr);
    // Exposure runs from 0 to 100, and a service with no confinement has 96.
    analyze("security --offline=true --threshold=30").ok();
    assert_eq!(setting("AmbientCapabilities"), setting("CapabilityBoundingSet"));
}

/// A router on af_xdp and af_packet, with BGP through a host tap to a second router.
struct Site {
    dir: Dir,
    middle: Namespace,
    client: Namespace,
    upstream: Namespace,
}

impl Site {
    fn new() -> Site {
        let (dir, middle) = (Dir::new(), Namespace::new());
        fs::set_permissions(dir.path(), Permissions::from_mode(0o777)).unwrap();
        // The build folder may be closed to other users.
        fs::copy(CATENET, dir.join("catenet")).unwrap();
        let config = [
            &port("lan", "af_xdp", "lan"),
            "address = '192.0.2.1/24'\nring = 4096\n",
            &port("wan", "af_packet", "wan"),
            "address = ['198.51.100.1/24', '2001:db8::1/64']\nhost_tap = 'wan-host'\n\
             [control]\nsocket = 'control.sock'\n[bgp]\nasn = 64500\n\
             [[bgp.neighbor]]\naddress = '198.51.100.2'\nasn = 64500\npassive = true\n\
             password = 'secret'\n",
        ];
        dir.write("router.toml", config.concat());
        let client = middle.host("lan", "192.0.2.2/24", "192.0.2.1");
        let upstream = middle.host("wan", "198.51.100.2/24", "198.51.100.1");
        upstream.ip("address add 203.0.113.9/32 dev lo");
        Site { dir, middle, client, upstream }
    }

    /// As systemd would start it, but as `nobody`.
    fn start(&self, capabilities: &[&str]) -> Process {
        let names = capabilities.iter().map(|name| name.replace("CAP_", ",+").to_lowercase());
        let set = format!("-all{}", names.collect::<String>());
        let line = format!(
            "prlimit --memlock=65536 setpriv --reuid=65534 --regid=65534 --clear-groups \
             --no-new-privs --pdeathsig=keep --bounding-set={set} --inh-caps={set} \
             --ambient-caps={set} ./catenet run -c router.toml"
        );
        self.middle.line(&line).current_dir(self.dir.path()).start()
    }
}

#[test]
fn the_units_capabilities_are_enough() {
    if !have_root() {
        return;
    }
    let site = Site::new();
    let mut router = site.start(&setting("AmbientCapabilities"));
    router.wait_for_output("forwarding");
    let _peer = Router::start(
        &site.upstream,
        "[[port]]\nname = 'none'\ndriver = 'pcap'\n\
         [bgp]\nasn = 64500\nrouter_id = '198.51.100.2'\nnetworks = '203.0.113.0/24'\n\
         [[bgp.neighbor]]\naddress = '198.51.100.1'\nasn = 64500\nconnect_retry = 1\n\
         password = 'secret'\n",
    );
    wait_until("a path by the route that BGP brings", || site.client.reaches("203.0.113.9"));
    site.dir.catenet(&["reload", "--socket", "control.sock"]).run().ok();
    let log = router.stop().exits(0).stderr;
    assert!(!log.contains("not permitted") && !log.contains("denied"), "{log}");
}

#[test]
fn each_of_the_units_capabilities_is_needed_and_named_when_it_is_missing() {
    if !have_root() {
        return;
    }
    let (site, all) = (Site::new(), setting("AmbientCapabilities"));
    for missing in &all {
        let others: Vec<_> = all.iter().copied().filter(|name| name != missing).collect();
        assert_says(&site.start(&others).wait().fails(1), &[missing]);
    }
}
