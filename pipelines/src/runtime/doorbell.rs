//! Sleeping until a device or another thread has work, at no cost to them while awake.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::time::Duration;

use rustix::event::{EventfdFlags, eventfd};

pub(super) struct Doorbell {
    event: OwnedFd,
    listening: AtomicBool,
}

impl Doorbell {
    pub(super) fn new() -> io::Result<Arc<Doorbell>> {
        let event = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        Ok(Arc::new(Doorbell { event, listening: AtomicBool::new(false) }))
    }

    /// Call after publishing work. A system call is made only for a thread in a long sleep.
    #[inline]
    pub(super) fn ring(&self) {
        // Pairs with the fence in `sleep`: either it sees the work, or we see it listening.
        fence(Ordering::SeqCst);
        if self.listening.load(Ordering::Relaxed) && self.listening.swap(false, Ordering::Relaxed) {
            // It fails only when the count is full, which wakes the sleeper too.
            let _ = rustix::io::write(&self.event, &1u64.to_ne_bytes());
        }
    }
}

/// The sleeping end of a doorbell.
pub(super) struct Sleeper {
    bell: Arc<Doorbell>,
    /// The bell, then the devices.
    watched: Vec<libc::pollfd>,
}

fn readable(fd: RawFd) -> libc::pollfd {
    libc::pollfd { fd, events: libc::POLLIN, revents: 0 }
}

impl Sleeper {
    pub(super) fn new(bell: Arc<Doorbell>, devices: impl IntoIterator<Item = RawFd>) -> Sleeper {
        let all = [bell.event.as_raw_fd()].into_iter().chain(devices);
        let watched = all.map(readable).collect();
        Sleeper { bell, watched }
    }

    /// With room for `devices`, so that [`Sleeper::watch`] does not allocate.
    pub(super) fn with_room(bell: Arc<Doorbell>, devices: usize) -> Sleeper {
        let mut sleeper = Sleeper::new(bell, []);
        sleeper.watched.reserve(devices);
        sleeper
    }

    /// Replaces the devices.
    pub(super) fn watch(&mut self, devices: impl IntoIterator<Item = RawFd>) {
        self.watched.truncate(1);
        self.watched.extend(devices.into_iter().map(readable));
    }

    /// Waits for the bell or a device, unless `has_work` finds that one came just now.
    pub(super) fn sleep(&mut self, at_most: Duration, has_work: impl FnOnce() -> bool) {
        self.bell.listening.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        if !has_work() {
            self.nap(at_most);
        }
        self.bell.listening.store(false, Ordering::Relaxed);
    }

    /// Waits for a device alone, so that nobody pays for waking this thread.
    pub(super) fn nap(&mut self, at_most: Duration) {
        let timeout =
            libc::timespec { tv_sec: at_most.as_secs() as _, tv_nsec: at_most.subsec_nanos() as _ };
        let (watched, count) = (self.watched.as_mut_ptr(), self.watched.len() as _);
        // SAFETY: the array and the timeout outlive the call, and a stale descriptor is only reported.
        let ready = unsafe { libc::ppoll(watched, count, &timeout, std::ptr::null()) };
        if ready > 0 && self.watched[0].revents != 0 {
            // Empty already is as good.
            let _ = rustix::io::read(&self.bell.event, &mut [0; 8]);
        } else if ready > 0 && self.watched.iter().all(|fd| fd.revents & libc::POLLIN == 0) {
            // A vanished device reports its error for ever, and must not keep the core spinning.
            std::thread::sleep(at_most.min(Duration::from_millis(1)));
        }
    }
}
