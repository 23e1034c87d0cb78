//! What the gateway does with one received Pup.

use std::time::Duration;

use catenet_dataplane::{DropReason, InterfaceId, Time};

use super::{Gateway, Transmit};
use crate::pup::error::ErrorCode;
use crate::pup::{Kind, ParseError, Port, Pup, echo, information, misc_services};

/// At most 100 Error Pups a second, in bursts of 50.
const ERROR_COST: Duration = Duration::from_millis(10);
const ERROR_CREDIT: Duration = Duration::from_millis(500);

/// What the link says about a received Pup.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub interface: InterfaceId,
    /// The host that sent the frame, or 0 if the link does not say.
    pub sender: u8,
    pub broadcast: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fate {
    Forwarded(Transmit),
    Local,
    Dropped(DropReason),
}

/// A Pup that has arrived at the gateway's host `host` on `network`.
struct Received {
    now: Time,
    link: Arrival,
    network: u8,
    host: u8,
    pup: Pup,
}

impl Received {
    /// The destination, with network 0 and the broadcast host standing for the gateway's own.
    fn addressee(&self) -> Port {
        let port = self.pup.destination.on(self.network);
        if (port.network, port.host) == (self.network, 0) {
            Port { host: self.host, ..port }
        } else {
            port
        }
    }
}

impl Gateway {
    /// Decides a Pup's fate. Pups that the gateway makes in answer go to `out`.
    pub fn receive(
        &mut self,
        now: Time,
        link: Arrival,
        bytes: &[u8],
        out: &mut Vec<Transmit>,
    ) -> Fate {
        let fate = self.decide(now, link, bytes, out).unwrap_or_else(Fate::Dropped);
        match fate {
            Fate::Forwarded(_) => self.counters.forwarded += 1,
            Fate::Local => self.counters.local += 1,
            Fate::Dropped(_) => self.counters.dropped += 1,
        }
        fate
    }

    fn decide(
        &mut self,
        now: Time,
        link: Arrival,
        bytes: &[u8],
        out: &mut Vec<Transmit>,
    ) -> Result<Fate, DropReason> {
        let on = self.table.attachments.iter().find(|on| on.interface == link.interface);
        let (network, host) = on.map(|on| (on.network, on.host)).ok_or(DropReason::PupDisabled)?;
        let (pup, intact) = match Pup::parse(bytes) {
            Ok(pup) => (pup, true),
            Err(ParseError::Checksum(pup)) => (pup, false),
            Err(_) => return Err(DropReason::PupMalformed),
        };
        let received = Received { now, link, network, host, pup };
        let addressee = received.addressee();
        let local = self.table.is_own((addressee.network, addressee.host));
        if !intact {
            self.report_damage(&received, local, out);
            Err(DropReason::PupBadChecksum)
        } else if !self.source_is_credible(&received) {
            Err(DropReason::PupBadSource)
        } else if local && let Some(fate) = self.serve_misc(&received, out) {
            fate
        } else if local {
            self.serve(&received, out).map(|()| Fate::Local)
        } else {
            self.forward(&received, bytes, out).map(Fate::Forwarded)
        }
    }

    /// The memo has the source verified by "the first authority": the gateway that sees hop
    /// count 0. Other gateways are exempt, since they answer from their far addresses too.
    /// IFS relays with hop count 0 and the first sender's host number, so a distant source is also
    /// believed on the port that leads to it.
    fn source_is_credible(&self, received: &Received) -> bool {
        let Received { now, link, network, ref pup, .. } = *received;
        let source = pup.source.on(network);
        if source.host == 0 || self.table.is_own((source.network, source.host)) {
            return false;
        }
        if pup.hops() > 0 {
            return pup.source.network != 0;
        }
        link.sender == 0
            || (source.network, source.host) == (network, link.sender)
            || self.table.is_gateway(now, (network, link.sender))
            || source.network != network
                && self
                    .table
                    .next_hop(source.network, source.host)
                    .is_some_and(|(on, _)| on == link.interface)
    }

    /// None unless this is a request for the time or a name that we are to answer or relay.
    fn serve_misc(
        &self,
        received: &Received,
        out: &mut Vec<Transmit>,
    ) -> Option<Result<Fate, DropReason>> {
        let pup = Some(&received.pup).filter(|pup| misc_services::is_request(pup))?;
        let asker = pup.source.on(received.network);
        if self.services.serve_time
            && let Some(time) = misc_services::time(received.now, pup, received.addressee(), asker)
        {
            self.answer(received, &time, out);
            return Some(Ok(Fate::Local));
        }
        // A server on this wire has heard for itself, and what one gateway relayed no other does.
        let (network, host) = self.services.relay?;
        if network == received.network || pup.hops() > 0 {
            return None;
        }
        let mut onward = pup.clone();
        (onward.source, onward.destination) = (asker, Port { network, host, ..pup.destination });
        let bytes = onward.relayed(&onward.encode())?;
        let next_hop = self.table.next_hop(network, host).ok_or(DropReason::PupNoRoute);
        Some(next_hop.map(|(interface, host)| Fate::Forwarded(Transmit { interface, host, bytes })))
    }

    fn forward(
        &mut self,
        received: &Received,
        bytes: &[u8],
        out: &mut Vec<Transmit>,
    ) -> Result<Transmit, DropReason> {
        let Pup { source, destination, .. } = received.pup;
        if received.link.broadcast || destination.host == 0 {
            return Err(DropReason::PupBroadcast);
        }
        let next_hop = self.table.next_hop(destination.network, destination.host);
        let (code, reason) = match (next_hop, received.pup.relayed(bytes)) {
            // Only a host that knows its own network may send beyond it.
            _ if source.network == 0 => (ErrorCode::Inconsistent, DropReason::PupBadSource),
            (None, _) => (ErrorCode::NoRoute, DropReason::PupNoRoute),
            (_, None) => (ErrorCode::TooManyHops, DropReason::PupTooManyHops),
            (Some((interface, host)), Some(bytes)) => {
                return Ok(Transmit { interface, host, bytes });
            }
        };
        self.report(received, code, out);
        Err(reason)
    }

    fn serve(&mut self, received: &Received, out: &mut Vec<Transmit>) -> Result<(), DropReason> {
        let (pup, server) = (&received.pup, received.addressee());
        if let Some(answer) = echo::answer(pup, true, server) {
            self.counters.echoes += self.answer(received, &answer, out);
            return Ok(());
        }
        match (server.socket, pup.kind) {
            (information::SOCKET, Kind::GATEWAY_REQUEST) => {
                let asker = pup.source.on(received.network);
                for response in information::responses(pup.id, server, asker, &self.table.entries())
                {
                    self.counters.information_sent += self.answer(received, &response, out);
                }
                Ok(())
            }
            (information::SOCKET, Kind::GATEWAY_RESPONSE) => self.learn(received),
            (_, Kind::ERROR) => Ok(()),
            (information::SOCKET | echo::ECHO_SOCKET, _) => Err(DropReason::PupNoSocket),
            _ => {
                self.report(received, ErrorCode::NoSocket, out);
                Err(DropReason::PupNoSocket)
            }
        }
    }

    fn learn(&mut self, received: &Received) -> Result<(), DropReason> {
        let Received { now, network, ref pup, .. } = *received;
        if pup.hops() > 0 || pup.source.on(network).network != network {
            return Err(DropReason::PupBadSource);
        }
        let offers = information::parse(&pup.contents).ok_or(DropReason::PupMalformed)?;
        self.table.learn(now, (network, pup.source.host), offers);
        self.counters.information_received += 1;
        self.refresh(now);
        Ok(())
    }

    fn report_damage(&mut self, received: &Received, local: bool, out: &mut Vec<Transmit>) {
        if !self.source_is_credible(received) {
            return;
        }
        match echo::answer(&received.pup, false, received.addressee()) {
            Some(answer) if local => {
                self.counters.bad_echoes += self.answer(received, &answer, out)
            }
            _ if local => self.report(received, ErrorCode::BadChecksum, out),
            _ => self.report(received, ErrorCode::Inconsistent, out),
        }
    }

    fn report(&mut self, received: &Received, code: ErrorCode, out: &mut Vec<Transmit>) {
        let Received { now, link, network, host, ref pup } = *received;
        let reporter = match code {
            ErrorCode::BadChecksum | ErrorCode::NoSocket => received.addressee(),
            _ => Port { network, host, socket: 0 },
        };
        let Some(mut error) = code.report(pup, reporter).filter(|_| !link.broadcast) else {
            return;
        };
        if self.errors_paid >= now + ERROR_CREDIT {
            self.counters.errors_suppressed += 1;
            return;
        }
        self.errors_paid = self.errors_paid.max(now) + ERROR_COST;
        error.destination = error.destination.on(network);
        self.counters.errors_sent += self.answer(received, &error, out);
    }

    /// Sends a Pup to the source of `received`, and gives how many were sent: 1, or 0 without a route.
    fn answer(&self, received: &Received, pup: &Pup, out: &mut Vec<Transmit>) -> u64 {
        let Port { network, host, .. } = pup.destination.on(received.network);
        let Some((interface, host)) = self.table.next_hop(network, host) else { return 0 };
        out.push(Transmit { interface, host, bytes: pup.encode() });
        1
    }
}
