//! The messages that a monitored router sends.

use std::net::IpAddr;

use catenet_dataplane::Time;

use super::{Version, kind};
use crate::bgp::{Ending, Established, NeighborStatus, wire};

const SYSTEM_DESCRIPTION: u16 = 1;
const SYSTEM_NAME: u16 = 2;
const TERMINATION_REASON: u16 = 1;
/// RFC 4271 8.1.4.
const TCP_CONNECTION_FAILS: u16 = 18;
const LOCAL_INSTANCE_PEER: u8 = 2;
const IPV6_PEER: u8 = 0x80;

/// Appends messages to `out`. Those that the version lacks come to nothing.
pub(super) struct Writer<'a> {
    pub(super) version: Version,
    pub(super) out: &'a mut Vec<u8>,
}

impl Writer<'_> {
    pub(super) fn initiation(&mut self, name: &str) {
        let description = concat!("catenet ", env!("CARGO_PKG_VERSION"));
        let description = tlv(SYSTEM_DESCRIPTION, description.as_bytes());
        self.message(kind::INITIATION, &[&description, &tlv(SYSTEM_NAME, name.as_bytes())]);
    }

    pub(super) fn termination(&mut self, reason: u16) {
        self.message(kind::TERMINATION, &[&tlv(TERMINATION_REASON, &reason.to_be_bytes())]);
    }

    pub(super) fn peer_up(&mut self, peer: &Established) {
        let parts: [&[u8]; _] = [
            &self.peer_header(peer, peer.since),
            &address_field(peer.local.ip()),
            &peer.local.port().to_be_bytes(),
            &peer.remote.port().to_be_bytes(),
            &peer.sent_open,
            &peer.received_open,
        ];
        self.message(kind::PEER_UP, &parts);
    }

    pub(super) fn peer_down(&mut self, peer: &Established, time: Time, ending: &Ending) {
        let mut data = Vec::new();
        let reason = match ending {
            Ending::Sent(_) => 1,
            Ending::Failed(_) => 2,
            Ending::Received(_) => 3,
            Ending::ClosedByPeer => 4,
        };
        match ending {
            Ending::Sent(notification) | Ending::Received(notification) => {
                notification.encode(&mut data);
            }
            Ending::Failed(_) if self.version == Version::Rfc7854 => {
                data.extend(TCP_CONNECTION_FAILS.to_be_bytes());
            }
            Ending::Failed(_) | Ending::ClosedByPeer => {}
        }
        self.message(kind::PEER_DOWN, &[&self.peer_header(peer, time), &[reason], &data]);
    }

    pub(super) fn route_monitoring(&mut self, peer: &Established, time: Time, update: &[u8]) {
        self.message(kind::ROUTE_MONITORING, &[&self.peer_header(peer, time), update]);
    }

    pub(super) fn statistics(&mut self, peer: &Established, time: Time, status: &NeighborStatus) {
        let (counters, first) = (&status.counters, u16::from(self.version.first_type()));
        // The 32-bit counters wrap.
        let counter = |kind, value: u64| tlv(first + kind, &(value as u32).to_be_bytes());
        let mut list = vec![
            counter(0, counters.prefixes_rejected),
            counter(1, counters.duplicate_announcements),
            counter(2, counters.duplicate_withdrawals),
            counter(3, counters.cluster_loops),
            counter(4, counters.as_path_loops),
        ];
        if self.version == Version::Rfc7854 {
            list.push(counter(5, counters.originator_loops));
            list.push(tlv(7, &status.prefixes_received.to_be_bytes()));
            // With IPv4 alone it would only repeat the total.
            for of in
                status.families.iter().filter(|it| it.negotiated && peer.dialect.families.ipv6)
            {
                let gauge = of.prefixes_received.to_be_bytes();
                list.push(tlv(9, &[&wire::afi_safi(of.family)[..], &gauge].concat()));
            }
            list.push(counter(11, counters.updates_treated_as_withdraw));
        }
        let count = (list.len() as u32).to_be_bytes();
        self.message(kind::STATISTICS, &[&self.peer_header(peer, time), &count, &list.concat()]);
    }

    fn message(&mut self, kind: u8, parts: &[&[u8]]) {
        if !self.version.is_draft() {
            let length = 6 + parts.iter().map(|part| part.len()).sum::<usize>();
            self.out.push(3);
            self.out.extend((length as u32).to_be_bytes());
        } else if kind <= kind::PEER_DOWN {
            self.out.push(1);
        } else {
            return;
        }
        self.out.push(kind + self.version.first_type());
        parts.iter().for_each(|part| self.out.extend_from_slice(part));
    }

    /// Before policy, with four-byte paths. A link-local address may be another peer's too, so its
    /// link is given as an instance of its own (RFC 7854 4.2), which the draft cannot do.
    fn peer_header(&self, peer: &Established, time: Time) -> [u8; super::PEER_HEADER_LEN] {
        let micros = time.as_nanos() / 1000;
        let (seconds, micros) = ((micros / 1_000_000) as u32, (micros % 1_000_000) as u32);
        let words = [peer.asn, peer.router_id.to_bits(), seconds, micros];
        let mut header = [0; _];
        if let Some(link) = peer.id.peer.link.filter(|_| !self.version.is_draft()) {
            header[0] = LOCAL_INSTANCE_PEER;
            header[2..10].copy_from_slice(&(1 + link.index() as u64).to_be_bytes());
        }
        header[1] = if peer.remote.is_ipv6() { IPV6_PEER } else { 0 };
        header[10..26].copy_from_slice(&address_field(peer.remote.ip()));
        header[26..].copy_from_slice(words.map(u32::to_be_bytes).as_flattened());
        header
    }
}

fn address_field(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()).to_be_bytes(),
        IpAddr::V6(address) => address.octets(),
    }
}

fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    [&kind.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat()
}
