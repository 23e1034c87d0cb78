//! What would keep af_packet, af_xdp or tap from opening a device, or from getting all its frames.

use catenet_dataplane::port::kernel::{af_xdp, has_xdp_program, is_hidden};
use catenet_pipelines::config::{Config, Driver, Port};

use super::machine::{Machine, NET};
use super::report::{Check, Finding, Status, shell_word};
use super::requirements::{Device, RequiredPort, Requirements};
use crate::control::socket;

const DRIVER: Check = Check("driver");
const DEVICE: Check = Check("device");
const QUEUES: Check = Check("queues");

const ETHERNET: u16 = 1;
/// The first that shares a pool among queues, and the first with frames of several buffers.
const XDP_LINUX: (u32, u32) = (5, 10);
const BUSY_POLL_LINUX: (u32, u32) = (5, 11);
const MULTI_BUFFER_LINUX: (u32, u32) = (6, 6);
/// Descriptors beside the queues': netlink sockets and the like.
const FILES_OF_PORT: usize = 8;
const FILES_OF_ROUTER: usize = 16;

pub(super) fn check(machine: &Machine, needs: &Requirements) -> Vec<Finding> {
    let Some(config) = needs.config else { return Vec::new() };
    let mut findings = Vec::from_iter(check_kernel(machine, needs));
    for port in &needs.ports {
        let name = port.settings.device.as_deref().unwrap_or_default();
        let netdev = Netdev { machine, needs, config, port, name };
        match port.settings.driver {
            Driver::Tap => findings.extend(netdev.check_tap()),
            _ if !netdev.has("mtu") => {}
            Driver::AfPacket => findings.extend(netdev.check_fitness().or(netdev.check_vlans())),
            Driver::AfXdp => {
                findings.extend(netdev.check_fitness().or(netdev.check_vlans()));
                findings.extend(netdev.check_jumbo().into_iter().chain(netdev.check_queues()));
            }
            _ => {}
        }
    }
    findings.extend(check_buffers(machine, needs, config));
    findings.extend(check_open_files(machine, needs));
    findings
}

fn is_older(machine: &Machine, than: (u32, u32)) -> bool {
    let release = machine.text("/proc/sys/kernel/osrelease");
    let mut numbers = release.split(['.', '-']).map_while(|number| number.parse().ok());
    numbers.next().zip(numbers.next()).is_some_and(|version| version < than)
}

fn check_kernel(machine: &Machine, needs: &Requirements) -> Option<Finding> {
    const PROTOCOLS: &str = "/proc/net/protocols";
    let polls = needs.ports.iter().any(|port| port.settings.busy_poll);
    let (what, least) =
        if polls { ("`busy_poll`", BUSY_POLL_LINUX) } else { ("af_xdp", XDP_LINUX) };
    let message = if !needs.uses(Driver::AfXdp) {
        return None;
    } else if is_older(machine, least) {
        format!("{what} needs Linux {}.{} or later", least.0, least.1)
    } else if machine.has(PROTOCOLS) && machine.field(PROTOCOLS, "XDP ").is_none() {
        "this kernel has no XDP sockets".to_owned()
    } else {
        return None;
    };
    Some(DRIVER.fault(message, needs.edit("use the af_packet driver")))
}

/// Those that af_xdp opens a socket on, or else as many as are wanted.
fn receive_queues(machine: &Machine, needs: &Requirements, port: &RequiredPort) -> usize {
    match port.device {
        Device::Linux(name) if port.settings.driver == Driver::AfXdp => {
            let queues = machine.entries(&format!("{NET}/{name}/queues"));
            queues.iter().filter(|queue| queue.starts_with("rx-")).count().max(1)
        }
        _ => wanted_queues(needs, port),
    }
}

fn wanted_queues(needs: &Requirements, port: &RequiredPort) -> usize {
    port.settings.queues.unwrap_or(needs.workers.len())
}

/// af_xdp fills its rings as it opens, from the pool of its NIC's node.
fn check_buffers(machine: &Machine, needs: &Requirements, config: &Config) -> Option<Finding> {
    let count = config.buffer_count()?;
    let in_rings = |port: &RequiredPort| {
        let queues = receive_queues(machine, needs, port);
        queues * af_xdp::buffers_for_each(queues, wanted_queues(needs, port), port.settings.ring)
    };
    let on_xdp = || needs.ports.iter().filter(|port| port.settings.driver == Driver::AfXdp);
    let of_node = |node| on_xdp().filter(|port| port.node == node).map(in_rings).sum::<usize>();
    let most = on_xdp().map(|port| of_node(port.node)).max().filter(|most| *most >= count)?;
    let message = format!("the pool has {count} buffers, and af_xdp's receive rings take {most}");
    Some(QUEUES.fault(message, needs.edit("in [buffers], remove `count`")))
}

fn check_open_files(machine: &Machine, needs: &Requirements) -> Option<Finding> {
    let limit: usize = machine.field("/proc/self/limits", "Max open files")?.parse().ok()?;
    let of_port = |port: &RequiredPort| match port.settings.driver {
        Driver::AfPacket => wanted_queues(needs, port) + needs.workers.len() + FILES_OF_PORT,
        Driver::AfXdp => 2 * receive_queues(machine, needs, port) + FILES_OF_PORT,
        Driver::Tap => receive_queues(machine, needs, port) + FILES_OF_PORT,
        _ => 0,
    };
    let files = FILES_OF_ROUTER + needs.ports.iter().map(of_port).sum::<usize>();
    let message = format!("the ports need about {files} open files, and the limit is {limit}");
    (files > limit).then(|| QUEUES.fault(message, "ulimit -n 65536  # as the systemd unit has"))
}

struct Netdev<'a> {
    machine: &'a Machine,
    needs: &'a Requirements<'a>,
    config: &'a Config,
    port: &'a RequiredPort<'a>,
    name: &'a str,
}

impl Netdev<'_> {
    fn path(&self, file: &str) -> String {
        format!("{NET}/{}/{file}", self.name)
    }

    fn has(&self, file: &str) -> bool {
        self.machine.has(&self.path(file))
    }

    fn say(&self, predicate: &str) -> String {
        format!("port {}: {} {predicate}", self.port.settings.name, self.name)
    }

    fn is_ethernet(&self) -> bool {
        self.machine.number(&self.path("type")).is_none_or(|kind: u16| kind == ETHERNET)
    }

    fn check_tap(&self) -> Option<Finding> {
        let is_odd = |c: char| c.is_whitespace() || "/:%".contains(c);
        let fault = if self.name.len() > 15 || self.name.contains(is_odd) {
            "cannot be the name of a Linux device"
        } else if self.has("mtu") && !(self.has("tun_flags") && self.is_ethernet()) {
            "is there already, and is no tap"
        } else {
            return None;
        };
        let remedy = self.needs.edit("set `device` to an unused name of up to 15 characters");
        Some(DEVICE.fault(self.say(fault), remedy))
    }

    fn check_fitness(&self) -> Option<Finding> {
        let on_xdp = self.port.settings.driver == Driver::AfXdp;
        // Only this machine's own kernel can be asked, and the holder may be this very router.
        let may_ask = self.machine.path("/") == std::path::Path::new("/") && !self.is_running();
        let (fault, remedy) = if !self.is_ethernet() {
            ("is not an Ethernet device", self.needs.edit("name a NIC, a veth or a bridge"))
        } else if on_xdp && self.has("bonding") {
            let remedy = "use af_packet, or give catenet the members and let it bond them";
            ("is a Linux bond, on which af_xdp receives nothing", self.needs.edit(remedy))
        } else if may_ask && on_xdp && has_xdp_program(self.name) {
            let device = shell_word(self.name);
            (
                "already has an XDP program",
                format!("ip link set {device} xdp off  # or stop its owner"),
            )
        } else if may_ask && !on_xdp && is_hidden(self.name) {
            ("is in use by another catenet", self.needs.edit("stop it, or choose another `device`"))
        } else {
            return None;
        };
        Some(DEVICE.fault(self.say(fault), remedy))
    }

    fn is_running(&self) -> bool {
        let named = self.config.control.socket.as_ref().map(|path| vec![self.config.resolve(path)]);
        named.unwrap_or_else(socket::usual_paths).iter().any(|path| path.exists())
    }

    fn check_vlans(&self) -> Option<Finding> {
        let is_ours = |port: &Port| port.id == self.port.settings.id;
        let mut vlans = self.config.interfaces().iter().filter(|it| it.vlan().is_some());
        vlans.find(|vlan| self.config.ports_of(vlan).any(is_ours))?;
        let entries = self.machine.entries(&self.path(""));
        let is_stacked = self.has("bridge") || entries.iter().any(|it| it.starts_with("lower_"));
        if is_stacked && self.port.settings.driver == Driver::AfXdp {
            let message = self.say("gets frames without their tags, so its VLANs receive nothing");
            return Some(DEVICE.warning(message, self.needs.edit("use af_packet for this port")));
        }
        let message = "is a virtual function, which may pass no VLAN unless it is trusted";
        let remedy = "ip link set PF vf N trust on  # with its parent and number, from `ip link`";
        self.has("device/physfn").then(|| DEVICE.warning(self.say(message), remedy))
    }

    fn check_jumbo(&self) -> Option<Finding> {
        let most = af_xdp::SINGLE_BUFFER_MTU;
        let mtu = self.machine.number::<u32>(&self.path("mtu")).filter(|mtu| *mtu > most.into())?;
        let limit = format!("has MTU {mtu}, and before Linux 6.6 af_xdp takes only {most}");
        let own = self.config.interface_named(&self.port.settings.name)?.mtu;
        let remedy = self.needs.edit(&format!("use af_packet, or MTU {most} on the whole link"));
        let status = Status::fault_if(own > most);
        is_older(self.machine, MULTI_BUFFER_LINUX)
            .then(|| DEVICE.found(status, self.say(&limit), remedy))
    }

    fn check_queues(&self) -> Option<Finding> {
        let queues = receive_queues(self.machine, self.needs, self.port);
        let (wanted, ring) = (wanted_queues(self.needs, self.port), self.port.settings.ring);
        let buffers = af_xdp::buffers_for_each(queues, wanted, ring);
        let message = format!("has {queues} receive queues, so each gets only {buffers} buffers");
        let remedy = format!("ethtool -L {} combined {wanted}", shell_word(self.name));
        af_xdp::are_too_few(buffers, ring).then(|| QUEUES.warning(self.say(&message), remedy))
    }
}
