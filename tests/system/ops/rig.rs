//! A router whose two links are UDP sockets that the test holds, so that it needs no root and
//! every packet is the test's own.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream, UdpSocket};

use catenet_dataplane::MacAddr;
use catenet_dataplane::test_frames::{ipv4_frame, udp_between};
use catenet_dataplane::wire::{ethernet, ipv4};
use serde_json::Value;

use crate::common::{Dir, Namespace, PATIENCE, Process, Router, Run, wait_until};

/// Behind the gateway on `wan`.
pub(super) const FAR: &str = "203.0.113.9";
pub(super) const METRICS: &str = "[metrics]\nlisten = \"127.0.0.1:0\"\n";
/// A router that opens no device, for tests that send no packets.
pub(super) const PORTLESS: &str = "[[port]]\nname = \"p\"\ndriver = \"pcap\"\n";

const CONFIG: &str = r#"
[[port]]
name = "lan"
driver = "udp"
listen = "127.0.0.1:0"
peer = "LAN"
mac = "02:00:00:00:00:01"
address = "192.0.2.1/24"

[[port]]
name = "wan"
driver = "udp"
listen = "127.0.0.1:0"
peer = "WAN"
mac = "02:00:00:00:00:02"
address = "198.51.100.1/24"
mtu = 1400

[[neighbor]]
address = "192.0.2.2"
mac = "02:00:00:00:01:01"

[[neighbor]]
address = "198.51.100.2"
mac = "02:00:00:00:01:02"

[[route]]
prefix = "203.0.113.0/24"
via = "198.51.100.2"
"#;

pub(super) struct Rig {
    pub(super) router: Router,
    pub(super) config: String,
    pub(super) lan: UdpSocket,
    pub(super) wan: UdpSocket,
}

impl Rig {
    pub(super) fn start(more: &str) -> Rig {
        Rig::start_in(Dir::new(), None, more)
    }

    pub(super) fn start_in(dir: Dir, namespace: Option<&Namespace>, more: &str) -> Rig {
        let bind = || [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let [lan, wan] = namespace.map_or_else(bind, |inside| inside.enter(bind));
        let address = |link: &UdpSocket| link.local_addr().unwrap().to_string();
        let config = CONFIG.replace("LAN", &address(&lan)).replace("WAN", &address(&wan)) + more;
        let router = Router::start_in(dir, namespace, &config);
        // The router's ARP announcements tell where its ends of the links are.
        for link in [&lan, &wan] {
            link.set_read_timeout(Some(PATIENCE)).unwrap();
            link.connect(link.recv_from(&mut [0; 64]).unwrap().1).unwrap();
        }
        Rig { router, config, lan, wan }
    }

    pub(super) fn send(&self, frame: &[u8]) {
        self.lan.send(frame).unwrap();
    }

    /// Sends a frame into `lan` and gives what leaves `wan`.
    pub(super) fn pass(&self, frame: &[u8]) -> Vec<u8> {
        self.send(frame);
        next_ip(&self.wan)
    }

    /// Sends a frame into `lan` and waits until it is dropped for `reason`.
    #[track_caller]
    pub(super) fn lose(&self, frame: &[u8], reason: &str) {
        let count = || self.router.show("drops")["dropped"][reason].as_u64();
        let before = count();
        self.send(frame);
        wait_until(reason, || count() > before);
    }

    pub(super) fn command(&self, line: &str) -> std::process::Command {
        self.router.control(&line.split(' ').collect::<Vec<_>>())
    }

    #[track_caller]
    pub(super) fn text(&self, line: &str) -> String {
        self.command(line).run().ok()
    }

    #[track_caller]
    pub(super) fn json(&self, line: &str) -> Value {
        self.command(line).arg("--json").run().json()
    }

    /// Starts a trace or capture, and waits until it sees packets.
    pub(super) fn watch(&self, line: &str) -> Process {
        let mut process = self.command(line).start();
        process.wait_for_output("Ctrl-C");
        process
    }
}

/// The next IP frame on a link.
pub(super) fn next_ip(link: &UdpSocket) -> Vec<u8> {
    let mut frame = [0; 2048];
    loop {
        let len = link.recv(&mut frame).unwrap();
        if frame[12..14] == ethernet::TYPE_IPV4.to_be_bytes() {
            return frame[..len].to_vec();
        }
    }
}

/// A frame for the router from the host on `lan`.
pub(super) fn udp_with(destination: &str, ttl: u8, payload_len: usize) -> Vec<u8> {
    let source = Ipv4Addr::new(192, 0, 2, 2);
    let header = ipv4::Builder::new(source, destination.parse().unwrap(), ipv4::UDP);
    let header = ipv4::Builder { ttl, id: fastrand::u16(..), ..header };
    let datagram = udp_between(header, [4000, 9], &vec![0x5a; payload_len]);
    ipv4_frame(MacAddr([2, 0, 0, 0, 0, 1]), MacAddr([2, 0, 0, 0, 1, 1]), &datagram)
}

pub(super) fn udp(destination: &str) -> Vec<u8> {
    udp_with(destination, 64, 18)
}

/// Where a router's log says that its metrics are.
pub(super) fn metrics_address(log: &str) -> String {
    log.split_once("http://").and_then(|(_, rest)| rest.split_once('/')).unwrap().0.to_owned()
}

/// The status and body of the answer to `request`.
pub(super) fn http(mut server: TcpStream, request: &[u8]) -> (u16, String) {
    server.set_read_timeout(Some(PATIENCE)).unwrap();
    server.write_all(request).unwrap();
    let mut response = String::new();
    server.read_to_string(&mut response).unwrap();
    (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
}

pub(super) fn get(address: &str, path: &str) -> (u16, String) {
    http(TcpStream::connect(address).unwrap(), format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())
}
