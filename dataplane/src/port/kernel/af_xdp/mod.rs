//! XDP sockets on the router's own pool. Each of the device's receive queues has one, and a second
//! for control traffic.

mod attach;
mod device;
mod program;
mod queue;
mod ring;
mod tags;
mod umem;

use std::sync::Arc;
use std::{fs, io};

use socket2::Socket;

use self::device::XdpDevice;
use self::program::{Hook, Program};
use self::queue::{Inbound, KERNEL_HEADROOM, Outbound, RESERVED_BUFFERS};
use self::ring::Ring;
use self::tags::Tags;
use self::umem::{Mode, Umem};
use super::ethtool::{Ethtool, Queues};
use super::netdev::Netdev;
use super::netdev_guard::NetdevGuard;
use super::{buffer_room, failure, sys};
use crate::buffer::{BURST, Descriptor, HEADROOM};
use crate::port::{OpenError, Port, Request};

/// No chunk may be longer than a page.
const PAGE: usize = 4096;
/// An Ethernet header and a VLAN tag.
const FRAMING: usize = 18;
/// What a page holds after every headroom.
pub const SINGLE_BUFFER_MTU: u16 = 3600;
/// The fewest buffers that a receive queue can do with.
const LEAST_BUFFERS: usize = BURST;

pub fn open(request: Request) -> Result<Port, OpenError> {
    open_with(request, false)
}

/// With `busy_poll` the workers run the NIC's driver themselves, in place of its interrupts.
pub fn open_with(request: Request, busy_poll: bool) -> Result<Port, OpenError> {
    let guard = NetdevGuard::new(&request)?;
    let name = guard.netdev.name.clone();
    if guard.netdev.is("bond") {
        return Err(OpenError::new(
            format!(
                "{name} is a Linux bond, whose members' frames never reach an XDP socket on it"
            ),
            "use af_packet, or give catenet the members and let it bond them",
        ));
    }
    let buffer_len = HEADROOM + buffer_room(request.pool)?;
    let multi_buffer = wants_multi_buffer(guard.netdev.mtu);
    let mut mode = Mode { chunk_len: buffer_len.min(PAGE), zero_copy: false, multi_buffer };
    check_mtu(request.mtu, mode)?;
    let program = Program::load(guard.netdev.queue_limit, multi_buffer);
    let program = program.map_err(|error| failure("load an XDP program", &error))?;
    let attachment = attach::attach(&program, &guard)?;
    let hook = attachment.hook;
    // A NIC's view of the pool is mapped page by page, and the kernel silently discards a chunk
    // that spans two pages unless they happen to be adjacent.
    let is_paged = size_of::<Descriptor>() + buffer_len == PAGE;
    mode.zero_copy = hook == Hook::Native && is_paged && !multi_buffer && !guard.netdev.is("veth");
    let mut device = XdpDevice {
        attachment,
        program,
        sockets: Vec::new(),
        control_sockets: Vec::new(),
        mode,
        refused: Arc::default(),
        unexplained: 0.into(),
        has_told_of_unserved: false.into(),
        tags: Tags::keep(&guard),
        guard,
    };
    let mut port = open_sockets(&request, &mut device, busy_poll)?;
    if let Ok(Some(reason)) = device.guard.netdev.use_by_linux(&mut device.guard.netlink()) {
        log::warn!("{name} {reason}, but Linux receives nothing from it while af_xdp has it");
    }
    let mode = match hook {
        Hook::Native if device.mode.zero_copy => "zero copy",
        Hook::Native => "copy mode",
        Hook::Generic => "copy mode, generic XDP",
    };
    let chains = if multi_buffer { ", multi-buffer" } else { "" };
    let polling = if busy_poll { ", busy polling" } else { "" };
    port.description = format!("af_xdp on {name}, {mode}{chains}{polling}");
    Ok(Port { mac: device.guard.netdev.mac, device: Arc::new(device), ..port })
}

/// The largest MTU that this kernel allows, if it sets a limit.
pub fn mtu_limit() -> Option<u16> {
    (!umem::has_multi_buffer()).then_some(SINGLE_BUFFER_MTU)
}

/// The buffers that `device` needs for receiving, which has all its queues however few are wanted.
pub fn receive_buffers(device: &str, wanted: usize, ring_len: usize) -> usize {
    let count = |netdev: Netdev| Some(queues_of(&netdev, &mut Ethtool::open(&netdev.name).ok()?));
    let queues = Netdev::look_up(device).and_then(count).map_or(1, |queues| queues.receive);
    (LEAST_BUFFERS * queues).max(wanted * ring_len) + RESERVED_BUFFERS * queues
}

fn wants_multi_buffer(device_mtu: u32) -> bool {
    device_mtu > SINGLE_BUFFER_MTU.into() && umem::has_multi_buffer()
}

fn check_mtu(mtu: u16, mode: Mode) -> Result<(), OpenError> {
    let most = usize::from(SINGLE_BUFFER_MTU).min(mode.chunk_len - KERNEL_HEADROOM - FRAMING);
    if mode.multi_buffer || usize::from(mtu) <= most {
        return Ok(());
    }
    let cause = format!("the port's MTU is {mtu}, but af_xdp's buffers hold only {most}");
    Err(OpenError::new(cause, "lower `mtu`, or use af_packet or dpdk"))
}

/// Drivers such as ixgbevf and tap do not tell ethtool, but sysfs lists every device's queues.
fn queues_of(netdev: &Netdev, ethtool: &mut Ethtool) -> Queues {
    let listed = || {
        let folder = format!("/sys/class/net/{}", netdev.name);
        let holds = |file, value: String| {
            fs::read_to_string(format!("{folder}/{file}")).is_ok_and(|text| text.trim() == value)
        };
        // What is mounted may be another namespace's view.
        let is_ours =
            holds("ifindex", netdev.index.to_string()) && holds("address", netdev.mac?.to_string());
        let entries = fs::read_dir(format!("{folder}/queues")).ok().filter(|_| is_ours)?;
        let names: Vec<_> = entries.flatten().map(|entry| entry.file_name()).collect();
        let [receive, transmit] = [b"rx-", b"tx-"].map(|way| {
            names.iter().filter(|name| name.as_encoded_bytes().starts_with(way)).count().max(1)
        });
        Some(Queues { receive, transmit })
    };
    let queues = ethtool.queues().or_else(listed).unwrap_or(Queues { receive: 1, transmit: 1 });
    Queues { receive: queues.receive.min(netdev.queue_limit), ..queues }
}

/// Gives the port its queues, and the device its sockets.
fn open_sockets(
    request: &Request,
    device: &mut XdpDevice,
    busy_poll: bool,
) -> Result<Port, OpenError> {
    let (Request { pool, ring_len, .. }, netdev) = (*request, &device.guard.netdev);
    let name = &netdev.name;
    // Only now, because some drivers add queues for the program.
    let queues = device.guard.ethtool().map(|mut ethtool| queues_of(netdev, &mut ethtool));
    let queues = queues.unwrap_or(Queues { receive: 1, transmit: 1 });
    let wanted = request.receivers.max(1);
    let buffers = buffers_for_each(queues.receive, wanted, ring_len);
    if are_too_few(buffers, ring_len) {
        log::warn!(
            "{name} has {} receive queues, so each gets only {buffers} buffers and bursts may be \
             missed; run `ethtool -L {name} combined {wanted}` before the start",
            queues.receive
        );
    }
    let mut port = Port::default();
    for queue in 0..queues.receive as u32 {
        let fail = |error: io::Error| match error.raw_os_error() {
            Some(libc::ENOBUFS) => OpenError::new(
                "the packet pool exceeds the limit on locked memory",
                "grant CAP_IPC_LOCK, or raise `ulimit -l`",
            ),
            _ => failure(format_args!("open an XDP socket on queue {queue} of {name}"), &error),
        };
        let socket = Arc::new(umem::socket().map_err(fail)?);
        if busy_poll {
            prefer_busy_polling(&socket)?;
        }
        let control = request.control_queues.then(|| umem::socket().map(Arc::new));
        let control = control.transpose().map_err(fail)?;
        let inbound = Inbound::new(&socket, control.as_ref(), pool, buffers);
        let mut inbound = inbound.map_err(fail)?;
        (inbound.finishes_checksums, inbound.busy_poll) = (netdev.is("veth"), busy_poll);
        // A socket beyond the device's transmit queues would never send.
        let outbound = if port.transmitters.len() < request.transmitters.clamp(1, queues.transmit) {
            let outbound = Outbound::new(&socket, pool, ring_len, device.mode, &device.refused);
            Some(outbound.map_err(fail)?)
        } else {
            // The kernel demands one even of a socket that never sends.
            Ring::completion(&socket, 1).map_err(fail)?;
            None
        };
        // Some drivers stock the NIC's ring only once, while binding.
        if !inbound.refill(&mut pool.cache()) {
            let cause = format!("the packet pool cannot fill the rings of {name}");
            return Err(OpenError::new(cause, "raise `buffers.count`, or lower `ring`"));
        }
        let umem = Umem::bind(&socket, (netdev.index, queue), pool, device.mode).map_err(fail)?;
        if let Some(control) = &control {
            umem.share_queue(control, (netdev.index, queue)).map_err(fail)?;
        }
        device.program.steer(queue, &socket, control.as_ref().unwrap_or(&socket)).map_err(fail)?;
        device.control_sockets.extend(control);
        device.mode = umem.mode;
        device.sockets.push(umem);
        if let Some(mut outbound) = outbound {
            (outbound.zero_copy, outbound.busy_poll) = (device.mode.zero_copy, busy_poll);
            port.transmitters.push(Box::new(outbound));
        }
        port.receivers.push(Box::new(inbound));
    }
    Ok(port)
}

/// Every queue of the NIC needs a socket, so they share the buffers of the queues wanted.
pub fn buffers_for_each(queues: usize, wanted: usize, ring_len: usize) -> usize {
    (ring_len * wanted / queues).min(ring_len).max(LEAST_BUFFERS)
}

/// Whether a queue's buffers are so far from its `ring` that the operator should know.
pub fn are_too_few(buffers: usize, ring_len: usize) -> bool {
    4 * buffers < ring_len
}

fn prefer_busy_polling(socket: &Socket) -> Result<(), OpenError> {
    // A call that must not block makes one pass, so the time only has to be more than zero.
    let options = [
        (libc::SO_PREFER_BUSY_POLL, 1),
        (libc::SO_BUSY_POLL, 20),
        (libc::SO_BUSY_POLL_BUDGET, BURST),
    ];
    let set = |(name, value)| sys::set_option(socket, libc::SOL_SOCKET, name, value as i32);
    options.into_iter().try_for_each(set).map_err(|error| {
        let remedy = "it needs Linux 5.11 and CAP_NET_ADMIN; or remove `busy_poll`";
        OpenError::new(format!("cannot turn busy polling on: {error}"), remedy)
    })
}
