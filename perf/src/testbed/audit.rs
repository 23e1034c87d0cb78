//! The books of a finished run: what was sent, what the router counted, and what the ports saw.

use std::collections::{BTreeMap, BTreeSet};

use catenet_pipelines::Counts;

use super::sink::Seen;
use super::traffic::Owed;
use super::{MOST_PATHS, Model, Peering};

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
            if !(least..=owed + self.owed.multipath).contains(&seen.required) {
                let (arrived, drops) = (seen.required, &packets.dropped);
                faults.push(format!(
                    "p{port} was owed {owed} frames and got {arrived}; drops: {drops:?}"
                ));
            }
        }
        let owed = self.owed.frames.iter().sum::<u64>() + self.owed.multipath;
        if self.owed.multipath > 0 && all.required != owed {
            let (arrived, drops) = (all.required, &packets.dropped);
            faults.push(format!(
                "the ports were owed {owed} frames and got {arrived}; drops: {drops:?}"
            ));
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

    /// Fails unless the frames that were kept went to next hops of their routes, by all of the equal
    /// paths. Gives how many next hops that made.
    pub(crate) fn check_next_hops(&self, peering: Peering, model: &Model) -> Result<usize, String> {
        /// With this many flows, chance leaves no path out.
        const ENOUGH_FLOWS: usize = 100;
        let (mut choices, mut hops, mut paths) =
            (self.seen().choices, BTreeSet::new(), BTreeMap::<usize, usize>::new());
        if choices.is_empty() {
            return Err("no forwarded frame was checked".to_owned());
        }
        choices.sort_unstable();
        choices.dedup();
        for &(destination, hop) in &choices {
            let route = model.route(destination);
            let path = route.and_then(|route| peering.paths(route).position(|path| path == hop));
            let wrong = || {
                format!("{destination} was sent to the wrong next hop, {}", peering.address(hop))
            };
            *paths.entry(path.ok_or_else(wrong)?).or_default() += 1;
            hops.insert(hop);
        }
        if let Some(pair) = choices.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(format!("the flow to {} took more than one path", pair[0].0));
        }
        if choices.len() >= ENOUGH_FLOWS && paths.len() < peering.path_count() {
            return Err(format!(
                "only {} of {} equal paths were used",
                paths.len(),
                peering.path_count()
            ));
        }
        // Ports cap what they keep, so the shares themselves cannot be judged.
        let flows = Vec::from_iter(paths.into_values());
        let is_weighted = peering.weight(0).is_some() && flows.len() == MOST_PATHS;
        if is_weighted
            && choices.len() >= 4 * ENOUGH_FLOWS
            && flows[MOST_PATHS - 1] * 2 < flows[0] * 3
        {
            return Err(format!("paths of weights 1 to {MOST_PATHS} took {flows:?} flows"));
        }
        Ok(hops.len())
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
