//! Running a closure on a pinned thread, between two of its polls.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

use super::cpus;
use super::doorbell::Doorbell;

/// Longer than any poll. A core that takes more has hung, and its caller should not hang too.
const PATIENCE: Duration = Duration::from_secs(10);
const MAX_WAITING: usize = 256;

pub(super) enum Order<T> {
    Call(Box<dyn FnOnce(&mut T) + Send>),
    Stop,
}

/// The way to a thread that owns a `T`.
pub(super) struct Remote<T> {
    orders: Sender<Order<T>>,
    pub(super) bell: Arc<Doorbell>,
}

impl<T> Remote<T> {
    pub(super) fn new() -> io::Result<(Remote<T>, Receiver<Order<T>>)> {
        let (orders, taken) = crossbeam_channel::bounded(MAX_WAITING);
        Ok((Remote { orders, bell: Doorbell::new()? }, taken))
    }

    /// None if the thread has ended or hung.
    pub(super) fn call<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut T) -> R + Send + 'static,
    ) -> Option<R> {
        let (reply, answer) = crossbeam_channel::bounded(1);
        self.send(Order::Call(Box::new(move |owned| drop(reply.send(work(owned))))));
        answer.recv_timeout(PATIENCE).ok()
    }

    pub(super) fn send(&self, order: Order<T>) {
        if self.orders.send_timeout(order, PATIENCE).is_ok() {
            self.bell.ring();
        }
    }
}

/// Carries out the waiting orders. Gives false once the thread is to stop.
pub(super) fn obey<T>(orders: &Receiver<Order<T>>, owned: &mut T) -> bool {
    for order in orders.try_iter().take(MAX_WAITING) {
        match order {
            Order::Call(work) => work(owned),
            Order::Stop => return false,
        }
    }
    true
}

pub(super) fn spawn_pinned(
    name: String,
    cpu: usize,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name).spawn(move || {
        if let Err(error) = cpus::pin(cpu) {
            log::warn!("cannot pin a thread to CPU {cpu}: {error}");
        }
        work();
    })
}
