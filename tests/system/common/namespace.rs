//! Network namespaces, linked only to each other.
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use super::process::Ran;
use super::{CATENET, Run, wait_until};

/// Deleted on drop, with the devices in it.
pub(crate) struct Namespace {
    name: String,
}

impl Namespace {
    /// Has loopback up, no forwarding, and no IPv6, whose chatter would disturb counters.
    pub(crate) fn new() -> Namespace {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let number = MADE.fetch_add(1, Ordering::Relaxed);
        let name = format!("catenet-test-{}-{number}", std::process::id());
        Command::new("ip").args(["netns", "add", &name]).run().ok();
        let namespace = Namespace { name };
        if fs::exists("/proc/sys/net/ipv6").unwrap() {
            namespace.sysctl("net/ipv6/conf/default/disable_ipv6", "1");
        }
        // A new namespace inherits these from the machine.
        for key in ["ip_forward", "conf/all/rp_filter", "conf/default/rp_filter"] {
            namespace.sysctl(&format!("net/ipv4/{key}"), "0");
        }
        namespace.ip("link set lo up");
        namespace
    }

    /// `program`, to be run inside.
    pub(crate) fn command(&self, program: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.name, program]);
        command
    }

    pub(crate) fn catenet(&self, args: &[&str]) -> Command {
        let mut command = self.command(CATENET);
        command.args(args);
        command
    }

    /// A command line, split at spaces and never seen by a shell.
    pub(crate) fn line(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = self.command(words.next().unwrap());
        command.args(words);
        command
    }

    #[track_caller]
    pub(crate) fn run(&self, line: &str) -> Ran {
        self.line(line).run()
    }

    /// Runs `ip` commands, one a line, asserts success and gives their output.
    #[track_caller]
    pub(crate) fn ip(&self, lines: &str) -> String {
        let mut command = Command::new("ip");
        command.args(["-n", &self.name, "-batch", "-"]).start_with(lines.as_bytes()).wait().ok()
    }

    /// Sets a key such as `net/ipv4/ip_forward`.
    pub(crate) fn sysctl(&self, key: &str, value: &str) {
        self.enter(|| fs::write(format!("/proc/sys/{key}"), value)).unwrap();
    }

    /// Runs `work` on a thread inside. Sockets that it opens stay inside wherever they are used.
    pub(crate) fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let handle = File::open(format!("/run/netns/{}", self.name)).unwrap();
        let inside = || {
            // SAFETY: the descriptor is open, and only this short-lived thread moves.
            assert_eq!(unsafe { libc::setns(handle.as_raw_fd(), libc::CLONE_NEWNET) }, 0);
            work()
        };
        let outcome = std::thread::scope(|scope| scope.spawn(inside).join());
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Joins `device` here to `peer` in `other` by a veth pair, and brings both up.
    pub(crate) fn veth(&self, device: &str, other: &Namespace, peer: &str) {
        let there = &other.name;
        self.ip(&format!("link add name {device} up type veth peer name {peer} netns {there}"));
        other.ip(&format!("link set dev {peer} up"));
        self.wait_for_link(device);
        other.wait_for_link(peer);
    }

    /// Moves a device to `other`, where it arrives down and without addresses.
    pub(crate) fn give(&self, device: &str, other: &Namespace) {
        self.ip(&format!("link set dev {device} netns {}", other.name));
    }

    /// Linux drops what is sent until it has noticed the carrier, which can take a second.
    pub(crate) fn wait_for_link(&self, device: &str) {
        wait_until("a link", || self.ip(&format!("link show dev {device}")).contains("state UP"));
    }

    /// Makes a bridge of devices that are already here.
    pub(crate) fn bridge(&self, name: &str, devices: &[&str]) {
        let join = |device| format!("link set dev {device} master {name}\n");
        let joins: String = devices.iter().map(join).collect();
        self.ip(&format!("link add name {name} up type bridge mcast_snooping 0\n{joins}"));
        self.wait_for_link(name);
    }

    /// A new host whose `eth0` has `address`, such as "192.0.2.2/24", and is joined to `device`
    /// here. Its default route is by `gateway`.
    pub(crate) fn host(&self, device: &str, address: &str, gateway: &str) -> Namespace {
        let host = Namespace::new();
        self.veth(device, &host, "eth0");
        host.ip(&format!("address add {address} dev eth0\nroute add default via {gateway}"));
        host
    }

    /// The device's addresses are usable at once, without duplicate address detection.
    pub(crate) fn enable_ipv6(&self, device: &str) {
        for key in ["accept_dad", "disable_ipv6"] {
            self.sysctl(&format!("net/ipv6/conf/{device}/{key}"), "0");
        }
    }

    /// Gives a host an address in a /64, and a default route.
    pub(crate) fn add_ipv6(&self, address: &str, gateway: &str) {
        self.enable_ipv6("eth0");
        self.ip(&format!("address add {address}/64 dev eth0 nodad\nroute add ::/0 via {gateway}"));
    }

    /// Whether one echo request is answered within a second.
    pub(crate) fn reaches(&self, address: &str) -> bool {
        self.run(&format!("ping -n -c 1 -W 1 {address}")).succeeded()
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        // No assertion here: a second panic would abort the run and hide the first.
        if let Err(error) = Command::new("ip").args(["netns", "delete", &self.name]).status() {
            eprintln!("cannot delete {}: {error}", self.name);
        }
    }
}
