//! `catenet doctor` places the workers as `run` would.

use super::server::{PCI, SPARE, Server};
use super::{assert_says, port};
use crate::common::Run;

#[test]
fn doctor_follows_the_topology_and_a_ports_own_workers() {
    let server = Server::new();
    server.set("proc/self/status", "CapEff:\t3000\nCpus_allowed_list:\t0-15");
    let doctor = |config: &str| {
        server.0.write("a.toml", config);
        server.0.catenet(&["doctor", "--root", ".", "-c", "a.toml"]).run().stdout
    };
    let lan = port("lan", "af_packet", "eth1");
    let near = "port lan and the workers are on node";
    assert_says(&doctor(&lan), &["workers on CPU 4-7, the slow core on CPU 0", near]);

    server.add_nic("0000:5e:00.0", "ixgbe", 9, Some("eth2"));
    server.set(&format!("{PCI}/{SPARE}/numa_node"), "0");
    let both = port("wan", "af_packet", "eth2") + &lan;
    assert_says(&doctor(&both), &["workers on CPU 1-7,", near, "port wan and the workers are on"]);
    let crossed = both + "workers = [5]\n[cores]\nworkers = [1, 5]\n";
    assert_says(&doctor(&crossed), &["port lan is on node 0, but not the worker on CPU 5"]);
}
