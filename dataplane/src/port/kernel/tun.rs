//! One queue of a tap device.
#![allow(unsafe_code)]

use std::fs::{File, OpenOptions};
use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;

use super::{failure, sys};
use crate::input::quoted;
use crate::port::OpenError;

/// A tap that this creates goes away when its last queue closes.
pub(super) struct Tun(File);

impl Tun {
    pub(super) fn open(name: &str, flags: i32) -> io::Result<Tun> {
        let mut request = sys::device_request(name)?;
        request.ifr_ifru.ifru_flags = (flags | libc::IFF_TAP | libc::IFF_NO_PI) as i16;
        let mut options = OpenOptions::new();
        let file =
            options.read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
        // SAFETY: the command reads and writes one device request.
        sys::checked(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &mut request) })?;
        Ok(Tun(file))
    }

    /// The device's flags. Fails once the device has been deleted.
    pub(super) fn flags(&self) -> io::Result<i32> {
        let mut request = sys::device_request("?")?;
        // SAFETY: the command writes one device request, with this member of its union.
        unsafe {
            sys::checked(libc::ioctl(self.fd(), libc::TUNGETIFF, &mut request))?;
            Ok(request.ifr_ifru.ifru_flags.into())
        }
    }

    /// Lets Linux hand over TCP super-frames and leave checksums unfinished.
    pub(super) fn offer_offloads(&self) -> io::Result<()> {
        let segmentation = libc::TUN_F_TSO4 | libc::TUN_F_TSO6 | libc::TUN_F_TSO_ECN;
        let offloads = libc::c_ulong::from(libc::TUN_F_CSUM | segmentation);
        // SAFETY: the command takes a number.
        sys::checked(unsafe { libc::ioctl(self.fd(), libc::TUNSETOFFLOAD, offloads) }).map(drop)
    }

    /// Lets an eBPF program choose the queue of each frame that Linux sends.
    pub(super) fn steer_by(&self, program: &OwnedFd) -> io::Result<()> {
        let program = program.as_raw_fd();
        // SAFETY: the command reads one integer.
        sys::checked(unsafe { libc::ioctl(self.fd(), libc::TUNSETSTEERINGEBPF, &program) })
            .map(drop)
    }

    pub(super) fn set_carrier(&self, up: bool) -> io::Result<()> {
        let up = libc::c_int::from(up);
        // SAFETY: the command reads one integer.
        sys::checked(unsafe { libc::ioctl(self.fd(), libc::TUNSETCARRIER, &up) }).map(drop)
    }

    /// Reads one frame, if one is waiting.
    pub(super) fn read(&self, space: &mut [u8]) -> Option<usize> {
        let read = (&self.0).read(space);
        if read.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EBADFD)) {
            log::warn!("a tap device was deleted");
            drop(self.silence());
        }
        read.ok()
    }

    /// A deleted tap is readable for ever, which would keep an idle core busy. This puts a timer
    /// that never fires behind the same descriptor.
    fn silence(&self) -> io::Result<i32> {
        // SAFETY: `timerfd_create` gives a new descriptor, and the one that `dup3` replaces is ours.
        unsafe {
            let flags = libc::TFD_NONBLOCK | libc::TFD_CLOEXEC;
            let timer = sys::checked(libc::timerfd_create(libc::CLOCK_MONOTONIC, flags))?;
            let quiet = OwnedFd::from_raw_fd(timer);
            sys::checked(libc::dup3(quiet.as_raw_fd(), self.fd(), libc::O_CLOEXEC))
        }
    }

    /// Writes one frame, after its offload note if the tap was opened with those.
    pub(super) fn write(&self, note: &[u8], frame: &[u8]) -> bool {
        let written = (&self.0).write_vectored(&[IoSlice::new(note), IoSlice::new(frame)]);
        written.is_ok_and(|len| len == note.len() + frame.len())
    }

    pub(super) fn fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

pub(super) fn open_failure(name: &str, error: &io::Error) -> OpenError {
    let action = format!("make the tap device {}", quoted(name));
    let remedy = match error.raw_os_error().unwrap_or(0) {
        libc::EBUSY => "a device of that name is in use, so choose another",
        libc::EINVAL => "use a name of up to 15 characters that no other kind of device has",
        libc::ENOENT | libc::ENODEV => "run `modprobe tun`, or give the container /dev/net/tun",
        _ => return failure(action, error),
    };
    OpenError::new(format!("cannot {action}: {error}"), remedy)
}
