//! Linux as a router between two taps, alone in a namespace. It deals with a frame before the
//! write of it returns, so what a case provokes is there to be read at once.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{Read, Write};
use std::net::Ipv6Addr;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::time::SystemTime;

use catenet_dataplane::Time;

use super::packet::{Case, Output};
use super::replay;
use super::topology::{PORTS, Setup};
use crate::common::{Namespace, wait_until};

const MILLIS_A_DAY: u64 = 86_400_000;

pub(super) struct Linux {
    taps: [File; 2],
    last_began: u64,
    _namespace: Namespace,
}

impl Linux {
    pub(super) fn new(setup: &Setup) -> Linux {
        let namespace = Namespace::new();
        let taps = namespace.enter(|| PORTS.map(open_tap));
        setup.linux_settings.iter().for_each(|(key, value)| namespace.sysctl(key, value));
        namespace.ip(&setup.linux_commands);
        // Even without duplicate address detection, a work queue puts an IPv6 address in service.
        wait_until("Linux's addresses", || {
            let read = |name| std::fs::read_to_string(format!("/proc/thread-self/net/{name}"));
            let routes = namespace.enter(|| read("ipv6_route")).unwrap_or_default();
            let added = setup.linux_commands.lines().filter(|line| line.ends_with("nodad"));
            let mut addresses = added.map(|line| line.trim().split([' ', '/']).nth(2).unwrap());
            addresses.all(|it| {
                routes.contains(&format!("{:032x} 80", it.parse::<Ipv6Addr>().unwrap().to_bits()))
            })
        });
        Linux { taps, last_began: 0, _namespace: namespace }
    }

    /// When the case began, which is when the replay is to see it, and what came out.
    pub(super) fn run(&mut self, case: &Case) -> (Time, Vec<Output>) {
        let began = wait_for_new_microsecond(self.last_began);
        self.last_began = began;
        case.frames.iter().for_each(|frame| self.taps[0].write_all(frame).unwrap());
        let ended = microseconds();
        let mut frames = Vec::new();
        wait_until("Linux's timers", || {
            self.read_into(&mut frames);
            frames.len() >= case.awaited
        });
        let stamp = |millis: u64| ((millis % MILLIS_A_DAY) as u32).to_be_bytes();
        let mut outputs: Vec<_> = frames.iter().map(|(port, f)| Output::parse(*port, f)).collect();
        // The clock may have ticked on while Linux worked.
        for late in began / 1000 + 1..=ended / 1000 {
            outputs.iter_mut().for_each(|out| out.replace_time(stamp(late), stamp(began / 1000)));
        }
        (replay::at(began), outputs)
    }

    fn read_into(&mut self, frames: &mut Vec<(usize, Vec<u8>)>) {
        let mut buffer = [0; 2048];
        for (port, tap) in self.taps.iter_mut().enumerate() {
            while let Ok(len) = tap.read(&mut buffer) {
                // Linux reports that it has joined the routers' group.
                let is_igmp = buffer[12..14] == [8, 0] && buffer[23] == 2;
                let is_mld = buffer[12..14] == [0x86, 0xdd]
                    && buffer[38..40] == [0xff, 2]
                    && buffer[20] == 0;
                frames.extend((!is_igmp && !is_mld).then(|| (port, buffer[..len].to_vec())));
            }
        }
    }
}

fn microseconds() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_micros() as u64
}

/// The replay's output is told apart by time, so no two cases may share one.
fn wait_for_new_microsecond(last: u64) -> u64 {
    std::iter::repeat_with(microseconds).find(|now| *now > last).unwrap()
}

fn open_tap(name: &str) -> File {
    let mut options = File::options();
    options.read(true).write(true).custom_flags(libc::O_NONBLOCK);
    let tap = options.open("/dev/net/tun").unwrap();
    let mut request = [0u8; size_of::<libc::ifreq>()];
    request[..name.len()].copy_from_slice(name.as_bytes());
    let flags = (libc::IFF_TAP | libc::IFF_NO_PI) as u16;
    request[libc::IFNAMSIZ..][..2].copy_from_slice(&flags.to_ne_bytes());
    // SAFETY: the request is as long as the `ifreq` that the kernel reads and writes.
    let result = unsafe { libc::ioctl(tap.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) };
    assert_eq!(result, 0, "{}", std::io::Error::last_os_error());
    tap
}
