//! Running gateways, with workstations at their edges.

use serde_json::{Value, json};

use super::{Link, port, random_text};
use crate::common::{Dir, Namespace, Router, Run, have_root, wait_for, wait_until};

fn route(gateway: &Router, network: u8) -> Option<Value> {
    let status = gateway.show("pup");
    status["routes"].as_array()?.iter().find(|route| route["network"] == network).cloned()
}

#[test]
fn ten_megabytes_cross_two_gateways_intact() {
    let (near, middle, far) = (Link::new(), Link::new(), Link::new());
    let bare = "framing = 'bare'\n";
    let first = [&near.other_end().port(3, 1), &middle.port(4, 1), bare].concat();
    let second = [&far.other_end().port(5, 2), &middle.other_end().port(4, 2), bare].concat();
    let [first, mut second] = [first, second].map(|text| Router::start_in(Dir::new(), None, &text));
    let learned = wait_for("a route to network 5", || route(&first, 5));
    assert_eq!(learned["via"], json!({"network": 4, "host": 2}));
    wait_for("a route to network 3", || route(&second, 3));

    let mut receiver = far.workstation("receive --host 8").start();
    receiver.wait_for_output("listening");
    let text = random_text(10_000_000);
    near.workstation("send 5.8 --host 9").start_with(text.as_bytes()).wait().ok();
    assert!(receiver.wait().ok() == text, "the stream was changed");
    assert!(second.show("pup")["counters"]["forwarded"].as_u64().unwrap() > 10_000_000 / 532);

    let echo = near.workstation("echo 5.2 --host 9 -c 1 --timeout 30 --json").run().json();
    assert_eq!(echo["hops"], 1);
    let refused = near.workstation("echo 5.2.77 --host 9 -c 1 --timeout 30").run().exits(1);
    assert!(refused.stdout.contains("error from 5.2.77: No such socket"), "{}", refused.stdout);
    second.stop();
    wait_until("the route is withdrawn", || route(&first, 5).is_none());
}

#[test]
fn a_reload_changes_the_static_routes() {
    let ports = Link::new().port(3, 1);
    let gateway = Router::start_in(Dir::new(), None, &ports);
    gateway
        .rewrite(&format!("{ports}[[pup.route]]\nnetwork = 9\nvia = {{ network = 3, host = 2 }}"));
    gateway.control(&["reload"]).run().ok();
    let table = gateway.control(&["show", "pup"]).run().ok();
    assert!(table.contains("9        3.2       1     static"), "{table}");
}

#[test]
fn udp_broadcast_and_ethertype_beef_carry_pups() {
    if !have_root() {
        return;
    }
    let (here, there) = (Namespace::new(), Namespace::new());
    here.veth("wire", &there, "wire");
    let beef = "driver = 'af_packet'\ndevice = 'wire'";
    let (listen, peer) = ("0.0.0.0:42424", "127.255.255.255:42424");
    let udp = format!("driver = 'udp'\nlisten = '{listen}'\npeer = '{peer}'");
    let near = Router::start(&here, &(port(3, 1, &udp) + &port(4, 1, beef)));
    let far = Router::start(&there, &port(4, 2, beef));
    wait_for("a route to network 3", || route(&far, 3));
    let mut echo = here.catenet(&["pup", "echo", "4.2", "--host", "9", "-c", "1", "--json"]);
    let report = echo.args(["--timeout", "30", "--listen", listen, "--peer", peer]).run().json();
    assert_eq!(report["hops"], 1);
    assert!(near.show("drops").to_string().contains("own-frame"));
}
