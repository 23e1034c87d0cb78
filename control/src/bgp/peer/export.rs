//! From the table's best paths to a peer's connection.

use catenet_dataplane::{IpPrefix, Time};

use super::Peer;
use crate::bgp::audience::{Audience, Stripped};
use crate::bgp::route::{ConnectionId, Path};
use crate::bgp::sweep::Sweep;
use crate::bgp::{Filter, wire};

impl Peer {
    pub(in crate::bgp) fn offer(&mut self, offers: &[(IpPrefix, Option<Path>)]) {
        let Some(live) = &mut self.live else { return };
        let (policy, own_asn) = (&self.neighbor.policy, self.own.asn);
        let to = Audience { session: &live.session, policy, own_asn };
        for (prefix, best) in offers {
            live.adj_rib_out.offer(*prefix, best.as_ref(), to);
        }
    }

    pub(in crate::bgp) fn transmit(
        &mut self,
        id: ConnectionId,
        sweep: &Sweep,
        stripped: &Stripped,
        out: &mut Vec<u8>,
    ) {
        let Some(session) = self.session(id) else { return };
        out.append(&mut session.outbox);
        let Some(live) = self.live.as_mut().filter(|live| live.session.id == id) else { return };
        let (policy, own_asn) = (&self.neighbor.policy, self.own.asn);
        let to = Audience { session: &live.session, policy, own_asn };
        let mut updates = live.adj_rib_out.write(to, stripped, out);
        for family in live.session.dialect.families.iter() {
            let drained = live.adj_rib_out.is_drained(family);
            if live.first_pass[family].take_if(|it| drained && sweep.has_finished(*it)).is_some() {
                out.extend(wire::end_of_rib(family));
                updates += 1;
            }
        }
        self.counters.updates_sent += updates;
        self.counters.messages_sent += updates;
    }

    /// A session that is up and carries less than was asked for would otherwise look well.
    pub(super) fn report_shortfall(&mut self, now: Time) {
        let Some(live) = &self.live else { return };
        let (session, policy) = (&*live.session, &self.neighbor.policy);
        let to = Audience { session, policy, own_asn: self.own.asn };
        let exports = policy.export != Filter::default();
        let shortfall = self.neighbor.transport.families.iter().find_map(|family| {
            if !session.dialect.families[family] {
                return Some(format!("it does not offer {family} unicast"));
            }
            (exports && to.own_next_hop(family).is_none()).then(|| {
                format!("our {family} routes have no next hop that it takes; set `next_hop`")
            })
        });
        if let Some(shortfall) = shortfall {
            self.quiet_until = now;
            self.complain(now, format_args!("{shortfall}"));
            self.last_error = Some(shortfall);
        }
    }
}
