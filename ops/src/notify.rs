//! Telling systemd how the router is doing (sd_notify(3)). Without `NOTIFY_SOCKET` it does nothing.

use std::env;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use catenet_dataplane::printable;
use rustix::time::{ClockId, clock_gettime};

const SEND_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) fn ready(status: &str) {
    send(&format!("READY=1\nSTATUS={}", printable(status)));
}

/// `Type=notify-reload` needs the time, to tell this reload from an earlier one.
pub(super) fn reloading() {
    let now = Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap_or_default();
    send(&format!("RELOADING=1\nMONOTONIC_USEC={}", now.as_micros()));
}

pub(super) fn stopping() {
    send("STOPPING=1");
}

pub(super) fn feed_watchdog() {
    send("WATCHDOG=1");
}

/// How long systemd waits to be fed, if it is watching this process.
pub(super) fn watchdog_timeout() -> Option<Duration> {
    let ours = env::var("WATCHDOG_PID").map_or(true, |pid| pid.parse() == Ok(std::process::id()));
    let micros = env::var("WATCHDOG_USEC").ok()?.parse().ok()?;
    (ours && micros > 0).then(|| Duration::from_micros(micros))
}

fn send(state: &str) {
    let Some(name) = env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty()) else { return };
    let sent = || -> io::Result<usize> {
        let address = match name.as_bytes().strip_prefix(b"@") {
            Some(name) => SocketAddr::from_abstract_name(name)?,
            None => SocketAddr::from_pathname(&name)?,
        };
        let socket = UnixDatagram::unbound()?;
        socket.set_write_timeout(Some(SEND_TIMEOUT))?;
        socket.send_to_addr(state.as_bytes(), &address)
    };
    if let Err(cause) = sent() {
        log::warn!("cannot notify the service manager at {}: {cause}", name.display());
    }
}
