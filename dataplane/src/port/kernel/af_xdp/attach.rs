//! Attaching the program where it runs fastest, and saying why if it cannot be there.

use std::io;
use std::os::fd::OwnedFd;

use super::program::{Hook, Program};
use crate::port::OpenError;
use crate::port::kernel::ethtool::{Ethtool, Feature};
use crate::port::kernel::failure;
use crate::port::kernel::netdev_guard::NetdevGuard;

/// Every driver that has native XDP takes this.
const USUAL_MTU: u32 = 1500;

/// Linux turns these off for a generic program, and leaves them off after it.
const MERGING: [&str; 2] = ["rx-lro", "rx-gro-hw"];

pub(super) struct Attachment {
    _link: OwnedFd,
    pub(super) hook: Hook,
    /// Whether a lower MTU may allow the native hook.
    pub(super) is_held_back_by_mtu: bool,
    turned_off: Vec<Feature>,
}

impl Attachment {
    pub(super) fn restore(&self, ethtool: &mut Ethtool) {
        for feature in &self.turned_off {
            if !ethtool.turn(*feature, true) {
                log::warn!("cannot turn the receive offloads of {} on again", ethtool.device);
            }
        }
    }
}

fn merging_offloads(guard: &NetdevGuard) -> Vec<Feature> {
    let Some(mut ethtool) = guard.ethtool() else { return Vec::new() };
    let if_on = |name| ethtool.feature(name).filter(|feature| ethtool.is_on(*feature));
    MERGING.into_iter().filter_map(if_on).collect()
}

pub(super) fn attach(program: &Program, guard: &NetdevGuard) -> Result<Attachment, OpenError> {
    let netdev = &guard.netdev;
    let name = &netdev.name;
    let is_taken =
        |error: &io::Error| matches!(error.raw_os_error(), Some(libc::EBUSY | libc::EEXIST));
    let fail = |error| match is_taken(&error) {
        true => OpenError::new(
            format!("{name} already has an XDP program"),
            format!("stop its owner, or run `ip link set {name} xdp off`"),
        ),
        false => failure(format_args!("attach an XDP program to {name}"), &error),
    };
    let refusal = match program.attach(netdev.index, Hook::Native) {
        Ok(_link) => {
            let (hook, turned_off) = (Hook::Native, Vec::new());
            return Ok(Attachment { _link, hook, is_held_back_by_mtu: false, turned_off });
        }
        Err(error) if is_taken(&error) => return Err(fail(error)),
        Err(error) => error,
    };
    let turned_off = merging_offloads(guard);
    let _link = program.attach(netdev.index, Hook::Generic).map_err(fail)?;
    let is_held_back_by_mtu = netdev.mtu > USUAL_MTU && !netdev.is_stacked();
    let reason = match refusal.raw_os_error() {
        Some(libc::ERANGE) if netdev.is("veth") => "its peer's MTU is too large".to_owned(),
        Some(libc::ENOSPC) if netdev.is("veth") => {
            "its peer has more transmit queues than it has receive queues".to_owned()
        }
        _ if is_held_back_by_mtu => format!(
            "its driver refuses native XDP at MTU {} (try `ip link set {name} mtu {USUAL_MTU}`)",
            netdev.mtu
        ),
        Some(libc::EOPNOTSUPP) => "its driver has no native XDP".to_owned(),
        _ => format!("its driver refuses native XDP: {refusal}"),
    };
    log::warn!(
        "{name} runs XDP only in the slower generic mode, because {reason}. There frames longer \
         than a buffer are lost; on virtual senders run `ethtool -K DEVICE tx off`, or use af_packet"
    );
    Ok(Attachment { _link, hook: Hook::Generic, is_held_back_by_mtu, turned_off })
}
