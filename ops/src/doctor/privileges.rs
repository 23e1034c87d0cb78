//! The capabilities that the ports and listeners need.

use super::machine::{Machine, NET};
use super::report::{Check, Finding, Status};
use super::requirements::{Device, Requirements};
use catenet_pipelines::config::{Config, Driver};

const PRIVILEGES: Check = Check("privileges");

/// Its bit and its name, from capabilities(7).
#[derive(Clone, Copy)]
pub(super) struct Capability(u32, &'static str);

const NET_BIND_SERVICE: Capability = Capability(10, "CAP_NET_BIND_SERVICE");
const NET_ADMIN: Capability = Capability(12, "CAP_NET_ADMIN");
const NET_RAW: Capability = Capability(13, "CAP_NET_RAW");
pub(super) const IPC_LOCK: Capability = Capability(14, "CAP_IPC_LOCK");
const SYS_ADMIN: Capability = Capability(21, "CAP_SYS_ADMIN");
const BPF: Capability = Capability(39, "CAP_BPF");

impl Capability {
    pub(super) fn is_held(self, machine: &Machine) -> bool {
        let mask = machine.field("/proc/self/status", "CapEff:").unwrap_or_default();
        u64::from_str_radix(&mask, 16).is_ok_and(|mask| mask >> self.0 & 1 == 1)
    }
}

pub(super) fn check(machine: &Machine, needs: &Requirements) -> Vec<Finding> {
    let any = needs.config.is_none();
    let on_linux = needs.ports.iter().any(|port| matches!(port.device, Device::Linux(_)));
    let low_port = needs.config.is_none_or(|config| listens_on_a_low_port(machine, config));
    let wanted = [
        (NET_RAW, any || on_linux, "Linux devices"),
        (NET_ADMIN, any || on_linux || makes_taps(machine, needs), "Linux devices and taps"),
        (BPF, (any || needs.uses(Driver::AfXdp)) && !SYS_ADMIN.is_held(machine), "af_xdp"),
        (NET_BIND_SERVICE, low_port, "low ports such as BGP's"),
    ];
    let missing =
        wanted.iter().filter(|(capability, needed, _)| *needed && !capability.is_held(machine));
    let missing: Vec<_> =
        missing.map(|(lacked, _, what)| format!("{} for {what}", lacked.1)).collect();
    if missing.is_empty() {
        return vec![PRIVILEGES.ok("this process has every capability that is needed")];
    }
    let message = format!("this process lacks {}", missing.join(", "));
    let remedy = format!("catenet run -c {}  # or: systemctl start catenet", needs.file());
    vec![PRIVILEGES.found(Status::fault_if(!any), message, remedy)]
}

/// The owner of a persistent tap needs no privilege to open it.
fn makes_taps(machine: &Machine, needs: &Requirements) -> bool {
    let taps = needs.ports.iter().filter(|port| port.settings.driver == Driver::Tap);
    let mut names = taps.flat_map(|port| &port.settings.device);
    needs.has_host_taps() || names.any(|name| !machine.has(&format!("{NET}/{name}")))
}

fn listens_on_a_low_port(machine: &Machine, config: &Config) -> bool {
    let first_free =
        machine.number("/proc/sys/net/ipv4/ip_unprivileged_port_start").unwrap_or(1024);
    let bgp = config.bgp.iter().flat_map(|bgp| bgp.listen()).map(|address| address.port());
    let udp = config.ports.iter().flat_map(|port| port.listen);
    let others = udp.chain(config.metrics.as_ref().map(|metrics| metrics.listen));
    bgp.chain(others.map(|address| address.port())).any(|port| (1..first_free).contains(&port))
}
