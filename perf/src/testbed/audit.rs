//! The books of a finished run: what was sent, what the router counted, and what the ports saw.

use catenet_pipelines::Counts;

use super::sink::Seen;
use super::traffic::Owed;

pub(crate) struct Audit {
    pub(crate) sent: u64,
    pub(crate) owed: Owed,
    pub(crate) counts: Counts,
    /// By port.
    pub(super) seen: Vec<Seen>,
    pub(crate) arp_replies: u64,
    pub(crate) leaked_buffers: usize,
}

impl Audit {
    /// Over all ports.
    pub(crate) fn seen(&self) -> Seen {
        let mut all = Seen::default();
        self.seen.iter().for_each(|port| all.add(port));
        all
    }

    /// Fails, with every fault that there is, unless the router did all that it should.
    pub(crate) fn check(&self) -> Result<(), String> {
        let (packets, all, sent) = (&self.counts.packets, self.seen(), self.sent);
        let ended = packets.forwarded + packets.local + packets.total_dropped();
        let mut faults = Vec::new();
        if let Some(first) = all.first_wrong {
            faults.push(format!("{} frames were forwarded wrongly, the first {first}", all.wrong));
        }
        for (port, (owed, seen)) in self.owed.frames.iter().zip(&self.seen).enumerate() {
            let least = owed.saturating_sub(self.counts.interfaces[port].tx_refused);
            if !(least..=*owed).contains(&seen.required) {
                let (arrived, drops) = (seen.required, &packets.dropped);
                faults.push(format!(
                    "p{port} was owed {owed} frames and got {arrived}; drops: {drops:?}"
                ));
            }
        }
        if (packets.received, ended) != (sent, sent) {
            let received = packets.received;
            faults.push(format!("of {sent} packets, {received} were counted in and {ended} out"));
        }
        if self.leaked_buffers > 0 {
            faults.push(format!("{} buffers did not return to the pool", self.leaked_buffers));
        }
        if faults.is_empty() { Ok(()) } else { Err(faults.join("; ")) }
    }

    /// For a run in which the router had buffers to answer with.
    pub(crate) fn check_arp(&self) -> Result<(), String> {
        let (asked, answered) = (self.owed.arp_replies, self.arp_replies);
        if asked == answered {
            Ok(())
        } else {
            Err(format!("{asked} ARP requests got {answered} replies"))
        }
    }
}
