//! A router that cannot start says why, and what to do.

use super::{assert_says, port};
use crate::common::{Dir, Namespace, Router, have_root};

#[test]
fn failures_to_start_name_their_cause_and_remedy() {
    if !have_root() {
        return;
    }
    let namespace = Namespace::new();
    namespace.ip("link add eth1 type veth peer name eth2");
    let idle = "[[port]]\nname = 'idle'\ndriver = 'pcap'\naddress = '192.0.2.1/24'\n";
    let (xdp, tap) = (port("a", "af_xdp", "eth1"), port("b", "tap", "tap0"));
    let packet = port("d", "af_packet", "eth2");
    let (metrics, bgp) = ("[metrics]\nlisten = '127.0.0.1:9464'\n", "[bgp]\nasn = 64500\n");
    let first = Router::start(&namespace, &[idle, &xdp, &tap, &packet, metrics, bgp].concat());
    let socket = format!("[control]\nsocket = {:?}\n", first.dir.join("control.sock"));
    for (more, status, says) in [
        (xdp.as_str(), 1, ["eth1", "XDP program"]),
        (&packet, 1, ["another catenet is using eth2", "stop it"]),
        (&tap, 1, ["tap0", "another"]),
        (&port("c", "af_packet", "eth9"), 1, ["No such device", "`ip link`"]),
        (&socket, 1, ["in use by a running router", "stop it"]),
        (metrics, 1, ["in use", "[metrics]"]),
        (bgp, 1, ["in use", "listen"]),
        ("[cores]\nworkers = [1023]\n", 2, ["CPU 1023", "choose from"]),
    ] {
        let mut second = Router::launch(Dir::new(), Some(&namespace), &[idle, more].concat());
        assert_says(&second.process.wait().fails(status), &says);
    }
}

#[cfg(feature = "dpdk")]
#[test]
fn dpdk_says_when_there_are_no_hugepages() {
    use crate::common::{CATENET, Run};
    if !have_root() {
        return;
    }
    let (dir, namespace) = (Dir::new(), Namespace::new());
    dir.write("router.toml", port("a", "dpdk", "ffff:ff:1f.7") + "[control]\nsocket = 'socket'\n");
    // The command has a /sys of its own, so only it finds the hugepages gone.
    let hidden = r#"mount -t tmpfs none /sys/kernel/mm/hugepages && exec "$0" run -c router.toml"#;
    let mut router = namespace.command("sh");
    let error = router.args(["-c", hidden, CATENET]).current_dir(dir.path()).run().fails(1);
    assert_says(&error, &["needs hugepages, and none is free", "host-setup hugepages"]);
}
