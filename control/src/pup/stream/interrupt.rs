//! Interrupts, which jump over a byte stream's data.

use catenet_dataplane::Time;

use super::Path;
use super::connection::RETRY;
use crate::pup::{Kind, Notice, Pup};

pub(super) struct Interrupts {
    send_id: u32,
    /// The unacknowledged interrupt, and when to send it next.
    outgoing: Option<(Notice, Time)>,
    receive_id: u32,
    /// A received interrupt that the user has not yet taken.
    pub(super) incoming: Option<Notice>,
}

impl Interrupts {
    pub(super) fn new(id: u32) -> Interrupts {
        Interrupts { send_id: id, outgoing: None, receive_id: id, incoming: None }
    }

    pub(super) fn send(&mut self, notice: Notice) -> bool {
        let free = self.outgoing.is_none();
        self.outgoing.get_or_insert((notice, Time::ZERO));
        free
    }

    /// Gives the InterruptReply, if one is owed. A new interrupt is left unanswered, and so comes
    /// again, until the user has taken the one before.
    pub(super) fn receive(&mut self, pup: &Pup) -> Option<Pup> {
        if pup.id == self.receive_id && self.incoming.is_none() {
            self.incoming = Some(Notice::parse(&pup.contents));
            self.receive_id = self.receive_id.wrapping_add(1);
        }
        (pup.id == self.receive_id.wrapping_sub(1))
            .then(|| pup.reply(Kind::INTERRUPT_REPLY, Vec::new()))
    }

    pub(super) fn receive_reply(&mut self, pup: &Pup) {
        if pup.id == self.send_id && self.outgoing.take().is_some() {
            self.send_id = self.send_id.wrapping_add(1);
        }
    }

    pub(super) fn transmit(&mut self, now: Time, path: Path) -> Option<Pup> {
        let (notice, due) = self.outgoing.as_mut().filter(|(_, due)| *due <= now)?;
        *due = now + RETRY;
        Some(path.pup(Kind::INTERRUPT, self.send_id, notice.encode()))
    }

    /// `None` when no interrupt awaits its reply.
    pub(super) fn deadline(&self) -> Option<Time> {
        self.outgoing.as_ref().map(|&(_, due)| due)
    }
}
