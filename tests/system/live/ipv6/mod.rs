//! IPv6 between real Linux hosts.

mod host_tap;
mod ospf;
mod tools;

use super::{Lab, port};
use crate::common::{Namespace, wait_until};

const LAN: &str = "2001:db8:1::1";
const WAN: &str = "2001:db8:2::1";
const A: &str = "2001:db8:1::2";
const B: &str = "2001:db8:2::2";

/// Both hosts have IPv6 too, by hand.
fn lab() -> Lab {
    let lab = Lab::new();
    lab.a.add_ipv6(A, LAN);
    lab.b.add_ipv6(B, WAN);
    lab
}

/// `lan` and `wan` with both families. `more` continues the table of each.
fn ports(drivers: [&str; 2], more: [&str; 2]) -> String {
    let each =
        [("lan", super::LAN, LAN), ("wan", super::WAN, WAN)].into_iter().zip(drivers).zip(more);
    each.map(|(((name, ipv4, ipv6), driver), more)| {
        let both = format!("['{ipv4}/24', '{ipv6}/64']");
        port(name, driver, ipv4).replace(&format!("'{ipv4}/24'"), &both) + more + "\n"
    })
    .collect()
}

#[track_caller]
fn wait_to_reach(host: &Namespace, address: &str) {
    wait_until(address, || host.reaches(address));
}
