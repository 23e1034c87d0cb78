//! Three routers, stub, core and stub, that know each other's networks only by EGP.

use std::fmt::Write;

use crate::common::{Namespace, Router, Run, have_root, wait_until};

fn config(
    asn: u16,
    role: &str,
    ports: [(&str, &str); 2],
    neighbors: &[(&str, u16, &str)],
) -> String {
    let mut text = String::new();
    for (name, address) in ports {
        let port = format!("name = '{name}'\ndriver = 'af_packet'\ndevice = '{name}'");
        writeln!(text, "[[port]]\n{port}\naddress = '{address}'\nmtu = 576").unwrap();
    }
    let timers = "hello_interval = 1\npoll_interval = 1\nretry_interval = 1";
    writeln!(text, "[egp]\nasn = {asn}\nrole = '{role}'\n{timers}").unwrap();
    for (address, asn, version) in neighbors {
        let neighbor = format!("address = '{address}'\nasn = {asn}\nversion = '{version}'");
        writeln!(text, "[[egp.neighbor]]\n{neighbor}").unwrap();
    }
    text
}

fn learned(router: &Router) -> Vec<String> {
    let routes = router.show("routes");
    let by_egp = routes.as_array().unwrap().iter().filter(|route| route["source"] == "egp");
    by_egp.map(|route| route["prefix"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn stubs_reach_each_other_through_a_core_and_heal_after_one_dies() {
    if !have_root() {
        return;
    }
    let [west, core, east] = [(); 3].map(|()| Namespace::new());
    core.veth("west", &west, "wan");
    core.veth("east", &east, "wan");
    let near = west.host("lan", "192.168.1.2/24", "192.168.1.1");
    let _far = east.host("lan", "172.16.0.2/16", "172.16.0.1");

    let ports = [("west", "192.0.2.1/24"), ("east", "10.0.0.1/8")];
    let stubs = [("192.0.2.2", 10, "rfc888"), ("10.0.0.2", 20, "rfc904")];
    let core = Router::start(&core, &config(1, "core", ports, &stubs));
    let ports = [("wan", "10.0.0.2/8"), ("lan", "172.16.0.1/16")];
    let east = Router::start(&east, &config(20, "stub", ports, &[("10.0.0.1", 1, "rfc904")]));
    let ports = [("wan", "192.0.2.2/24"), ("lan", "192.168.1.1/24")];
    let mut west_config = config(10, "stub", ports, &[("192.0.2.1", 1, "rfc888")]);
    // With these the updates need two fragments, and the last is no network that EGP can name.
    let behind = (2..250).map(|n| format!("192.168.{n}.0/24")).chain(["172.17.1.0/24".into()]);
    for prefix in behind {
        writeln!(west_config, "[[route]]\nprefix = '{prefix}'\nvia = '192.168.1.2'").unwrap();
    }
    let first = Router::start(&west, &west_config);

    wait_until("a ping across the core", || near.reaches("172.16.0.2"));
    assert_eq!(learned(&first), ["10.0.0.0/8", "172.16.0.0/16"]);
    wait_until("all the western networks and the link to them", || learned(&east).len() == 250);
    assert!(first.log().contains("EGP cannot express 172.17.1.0/24"));
    assert_eq!(first.show("egp")["inexpressible"][0], "172.17.1.0/24");
    assert!(core.control(&["show", "egp"]).run().ok().contains("rfc904"));

    drop(first);
    wait_until("the dead stub's networks to go", || learned(&east) == ["192.0.2.0/24"]);
    let mut second = Router::start(&west, &west_config);
    wait_until("the ping to come back", || near.reaches("172.16.0.2"));

    second.stop();
    wait_until("the cease", || core.log().contains("192.0.2.2: it ceased: going down"));
}
