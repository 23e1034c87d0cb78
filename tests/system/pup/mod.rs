//! Pup and Experimental Ethernet, through the command line.

mod gateways;
mod internet;
mod lans;
mod recorded;
mod workstations;

use std::net::Ipv4Addr;
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering};

use crate::common::catenet;

/// The two ends of a UDP link on loopback, at addresses that no other test has.
#[derive(Clone)]
struct Link {
    listen: String,
    peer: String,
}

impl Link {
    fn new() -> Link {
        static USED: AtomicU8 = AtomicU8::new(1);
        let [.., high, low] = std::process::id().to_be_bytes();
        let end = || {
            let address = Ipv4Addr::new(127, high | 1, low, USED.fetch_add(1, Ordering::Relaxed));
            format!("{address}:{}", 22_424 + u16::from(high))
        };
        Link { listen: end(), peer: end() }
    }

    fn other_end(&self) -> Link {
        Link { listen: self.peer.clone(), peer: self.listen.clone() }
    }

    /// A gateway's port at this end. More keys may follow.
    fn port(&self, network: u8, host: u8) -> String {
        let Link { listen, peer } = self;
        port(network, host, &format!("driver = 'udp'\nlisten = '{listen}'\npeer = '{peer}'"))
    }

    /// `catenet pup WORDS` at this end.
    fn workstation(&self, words: &str) -> Command {
        let mut command = catenet(&["pup"]);
        command.args(words.split(' ')).args(["--listen", &self.listen, "--peer", &self.peer]);
        command
    }
}

fn port(network: u8, host: u8, keys: &str) -> String {
    format!(
        "[[port]]\nname = 'net{network}'\nlink = 'experimental-ethernet'\n\
         pup = {{ network = {network}, host = {host} }}\n{keys}\n"
    )
}

/// Random printable bytes, since the harness reads a program's output as text.
fn random_text(length: usize) -> String {
    let mut random = fastrand::Rng::with_seed(7);
    let mut bytes = vec![0; length];
    random.fill(&mut bytes);
    bytes.iter_mut().for_each(|byte| *byte = b'0' + *byte % 64);
    String::from_utf8(bytes).unwrap()
}
