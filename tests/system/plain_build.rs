//! What only a build without the `dpdk` feature does. `scripts/test` runs these in such a build.

use crate::common::{Dir, Router, Run};
use crate::replay::{assert_balanced, router, traffic};

#[test]
fn a_dpdk_port_is_refused_with_the_way_to_get_one() {
    let port = |number| format!("driver = 'dpdk'\ndevice = 'net_null{number}'");
    let mut router = Router::launch(Dir::new(), None, &router(&port(0), &port(1)));
    let refusal = router.process.wait().fails(1);
    assert!(refusal.contains("--features dpdk"), "{refusal}");
}

#[test]
fn packets_are_forwarded_without_dpdks_buffers() {
    let dir = Dir::new();
    dir.write("router.toml", router("driver = 'pcap'", "driver = 'pcap'"));
    dir.write("in.pcap", traffic(100));
    let line = ["replay", "--json", "-c", "router.toml", "--in", "in.pcap", "--out", "out"];
    let report = dir.catenet(&line).run().json();
    assert_balanced(&report);
    assert_eq!(report["forwarded"], 80);
}
