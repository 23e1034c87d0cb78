//! Two routers announce one prefix to a BIRD router, which spreads flows over both.

use std::net::UdpSocket;
use std::time::Duration;

use super::peers::Bird;
use crate::common::{Namespace, Router, have_root, wait_until};

const FLOWS: usize = 64;

/// A router between `upstream` and `server`, on 198.18.NUMBER.0/24 and 203.0.113.0/24.
fn member(
    number: u8,
    hold_time: u8,
    upstream: &Namespace,
    server: &Namespace,
) -> (Router, Namespace) {
    let (namespace, device) = (Namespace::new(), format!("to{number}"));
    namespace.veth("wan", upstream, &device);
    namespace.veth("lan", server, &device);
    upstream.ip(&format!("address add 198.18.{number}.1/24 dev {device}"));
    server.ip(&format!("link set dev {device} master bridge0"));
    let config = format!(
        "[[port]]\nname = 'wan'\ndriver = 'af_packet'\ndevice = 'wan'\nhost_tap = 'wan-host'\n\
         address = '198.18.{number}.2/24'\n\
         [[port]]\nname = 'lan'\ndriver = 'af_packet'\ndevice = 'lan'\n\
         address = '203.0.113.{number}/24'\n\
         [bgp]\nasn = 64500\nnetworks = '203.0.113.0/24'\n\
         [[bgp.neighbor]]\naddress = '198.18.{number}.1'\nasn = 4200000001\nconnect_retry = 1\n\
         hold_time = {hold_time}\nimport = 'none'\nexport = 'all'\n"
    );
    (Router::start(&namespace, &config), namespace)
}

/// Sends one datagram in each flow, and says whether all of them came.
fn all_arrive(flows: &[UdpSocket], server: &Namespace) -> bool {
    let receiver = server.enter(|| UdpSocket::bind("203.0.113.9:0")).unwrap();
    receiver.set_read_timeout(Some(Duration::from_millis(500))).unwrap();
    let to = receiver.local_addr().unwrap();
    flows.iter().all(|flow| flow.send_to(b"flow", to).is_ok() && receiver.recv(&mut [0; 8]).is_ok())
}

fn frames_from(server: &Namespace, device: &str) -> u64 {
    let link = server.run(&format!("ip -json -statistics link show dev {device}")).json();
    link[0]["stats64"]["rx"]["packets"].as_u64().unwrap()
}

#[test]
fn flows_are_spread_over_two_routers_and_survive_the_loss_of_one() {
    if !have_root() {
        return;
    }
    let (upstream, server) = (Namespace::new(), Namespace::new());
    upstream.sysctl("net/ipv4/ip_forward", "1");
    upstream.sysctl("net/ipv4/fib_multipath_hash_policy", "1");
    server.ip("link add name bridge0 up type bridge\naddress add 203.0.113.9/24 dev bridge0");
    let client = upstream.host("client", "198.51.100.2/24", "198.51.100.1");
    upstream.ip("address add 198.51.100.1/24 dev client");
    let (mut doomed, _first) = member(1, 3, &upstream, &server);
    let _survivor = member(2, 90, &upstream, &server);
    let sessions = "protocol bgp from quick { neighbor 198.18.1.2 as 64500; }
                    protocol bgp from quick { neighbor 198.18.2.2 as 64500; }";
    let _bird = Bird::start(&upstream, sessions);

    let socket = |_| UdpSocket::bind("198.51.100.2:0").unwrap();
    let flows: Vec<_> = client.enter(|| (0..FLOWS).map(socket).collect());
    let paths = || upstream.ip("route show 203.0.113.0/24").matches("via").count();
    wait_until("both routers to carry flows", || {
        let frames = || ["to1", "to2"].map(|device| frames_from(&server, device));
        let before = frames();
        let arrived = paths() == 2 && all_arrive(&flows, &server);
        arrived && frames().iter().zip(before).all(|(now, before)| now - before > FLOWS as u64 / 8)
    });

    // It says no goodbye, so only the hold timer can tell.
    doomed.process.signal(libc::SIGKILL);
    wait_until("every flow to take the other", || paths() == 1 && all_arrive(&flows, &server));
}
