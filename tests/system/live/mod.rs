//! The router between real Linux hosts, and the drivers beneath it.

mod bond;
mod control_ring;
mod host_tap;
mod ipv6;
mod lifecycle;
mod links;
mod netdevs;
mod overload;
mod ports;
mod reload;
mod tools;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::common::{Lab, Namespace, PATIENCE, Router, wait_until};

const LAN: &str = "192.0.2.1";
const WAN: &str = "198.51.100.1";
const A: &str = "192.0.2.2";
const B: &str = "198.51.100.2";

impl Lab {
    /// Starts a router on the two drivers. `more` continues the section of `wan`.
    fn start(&self, [lan, wan]: [&str; 2], more: &str) -> Router {
        // DPDK's packet socket cannot take TCP super-frames.
        for (host, _) in [(&self.a, lan), (&self.b, wan)].iter().filter(|(_, d)| *d == "dpdk") {
            host.run("ethtool -K eth0 tso off").ok();
        }
        // Tests that run together would compete for the machine's hugepages.
        let eal = if [lan, wan].contains(&"dpdk") { "[dpdk]\neal = ['--no-huge']\n" } else { "" };
        let config = [eal, &port("lan", lan, LAN), &port("wan", wan, WAN), more].concat();
        let router = Router::start(&self.middle, &config);
        wait_until("a path through the router", || self.a.reaches(B));
        router
    }
}

/// A port on the device of the same name, in a /24.
fn port(name: &str, driver: &str, address: &str) -> String {
    let device = match driver {
        "dpdk" => format!("net_af_packet_{name},iface={name}"),
        _ => name.to_owned(),
    };
    format!(
        "[[port]]\nname = '{name}'\ndriver = '{driver}'\ndevice = '{device}'\naddress = '{address}/24'\n"
    )
}

/// Gives the ends of a new TCP connection to `address`, which is `server`'s.
#[track_caller]
fn connect(client: &Namespace, server: &Namespace, address: &str) -> [TcpStream; 2] {
    let listener = server.enter(|| TcpListener::bind((address, 0))).unwrap();
    let target = listener.local_addr().unwrap();
    let near = client.enter(|| TcpStream::connect_timeout(&target, PATIENCE)).unwrap();
    [near, listener.accept().unwrap().0]
}

/// Sends a megabyte each way, and checks every byte.
#[track_caller]
fn exchange([near, far]: &[TcpStream; 2]) {
    let mut sent = vec![0; 1 << 20];
    fastrand::fill(&mut sent);
    for (mut from, mut to) in [(near, far), (far, near)] {
        from.set_write_timeout(Some(PATIENCE)).unwrap();
        to.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut received = vec![0; sent.len()];
        std::thread::scope(|scope| {
            scope.spawn(|| from.write_all(&sent).unwrap());
            to.read_exact(&mut received).unwrap();
        });
        assert!(received == sent, "the stream was damaged");
    }
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

#[track_caller]
fn assert_answers_once(host: &Namespace, target: &str) {
    let text = host.run(&format!("ping -c 5 -i 0.01 -w 30 {target}")).ok();
    assert!(!text.contains("DUP"), "{text}");
}
