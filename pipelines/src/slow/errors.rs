//! ICMP error messages, by the rules of RFC 1812 4.3.2.

use std::net::Ipv4Addr;

use catenet_dataplane::InterfaceId;
use catenet_dataplane::wire::ethernet;
use catenet_dataplane::wire::icmp::{self, Error, Message};
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
use catenet_dataplane::wire::options::Options;

use super::Context;
use super::arrival::Arrival;
use super::neighbors::{Sender, Waiting};

/// RFC 1812 4.3.2.3.
const MAX_ERROR_LEN: usize = 576;
const PRECEDENCE: u8 = 0xe0;
const INTERNETWORK_CONTROL: u8 = 0xc0;
const TYPE_OF_SERVICE: u8 = 0x1e;

impl Context<'_> {
    /// Tells a packet's sender of `error`, if the rules and the rate limits allow.
    pub(super) fn report(&mut self, arrival: Arrival, error: Error) {
        if !self.is_switched_on(error) || !self.may_report(arrival) {
            return;
        }
        let (offender, stack) = (arrival.datagram, &mut *self.stack);
        if !stack.limits.allow(&stack.config.icmp, self.now, error, offender.source()) {
            stack.stats.icmp_errors_limited += 1;
            return;
        }
        let sent = self.send_error(offender, arrival.addressee, error).is_some();
        self.stack.stats.icmp_errors_sent += u64::from(sent);
    }

    fn is_switched_on(&self, error: Error) -> bool {
        match error {
            Error::Redirect { .. } => self.config().icmp.redirects,
            Error::SourceQuench => self.config().icmp.source_quench,
            _ => true,
        }
    }

    /// RFC 1812 4.3.2.7.
    fn may_report(&self, Arrival { link, datagram, .. }: Arrival) -> bool {
        let (addresses, destination) = (&self.stack.addresses, datagram.destination());
        !link.destination.is_group()
            && addresses.is_other_host(datagram.source())
            && (addresses.is_other_host(destination) || addresses.is_own(destination))
            && may_provoke_error(datagram)
    }

    fn send_error(&mut self, offender: Datagram, addressed: Ipv4Addr, error: Error) -> Option<()> {
        let (first_hop, options) = self.way_back(offender, error);
        let hop = self.route(addressed, first_hop, ipv4::ICMP).ok()?;
        // RFC 1812 4.3.2.4: an address of the interface that the message leaves by.
        let as_host = matches!(
            error,
            Error::ProtocolUnreachable
                | Error::PortUnreachable
                | Error::ReassemblyTimeout
                | Error::ParameterProblem { .. }
        );
        let was_addressed_there = self.stack.addresses.owner(addressed) == Some(hop.interface);
        let source =
            if as_host && was_addressed_there { addressed } else { self.address_facing(hop) };
        if source.is_unspecified() || (options.is_strictly_routed() && hop.address != first_hop) {
            return None;
        }
        let mtu = usize::from(self.config().interface(hop.interface).mtu);
        let header_len = ipv4::MIN_HEADER_LEN + options.bytes().len().next_multiple_of(4);
        let message = error.quoting(quote(offender, MAX_ERROR_LEN.min(mtu) - header_len));
        let (tos, options) = (error_tos(offender, error), options.bytes());
        let header = Builder { tos, options, ..self.icmp_header(source, first_hop) };
        let datagram = self.build(header, &message.to_bytes()).ok()?;
        self.send_own(hop, Waiting { datagram, sender: Sender::Router });
        Some(())
    }

    /// RFC 1812 4.3.2.6: a source route is retraced, unless it is itself at fault or forbidden.
    fn way_back(&self, offender: Datagram, error: Error) -> (Ipv4Addr, Options) {
        let bytes = offender.options();
        let sound_len = match error {
            _ if !self.config().ip.source_route => 0,
            Error::ParameterProblem { pointer } => {
                usize::from(pointer).saturating_sub(ipv4::MIN_HEADER_LEN)
            }
            _ => bytes.len(),
        };
        let sound = (0..=sound_len).rev().find_map(|len| Options::parse(bytes.get(..len)?).ok());
        sound.unwrap_or(Options::NONE).for_error(offender.source())
    }

    /// Tells a ping of the router's, or else Linux on `tap`, that its datagram could not leave.
    pub(super) fn report_inward(&mut self, tap: Option<InterfaceId>, own: Datagram, error: Error) {
        if !may_provoke_error(own) {
            return;
        }
        let message = error.quoting(quote(own, MAX_ERROR_LEN - ipv4::MIN_HEADER_LEN));
        let header = self.icmp_header(own.source(), own.source());
        let header = Builder { tos: error_tos(own, error), ..header };
        let Ok(bytes) = self.build(header, &message.to_bytes()) else { return };
        match (tap, Datagram::parse(&bytes)) {
            (Some(tap), _) => {
                let mac = self.config().interface(tap).mac;
                let ether_type = ethernet::TYPE_IPV4;
                let link = ethernet::Header { destination: mac, source: mac, ether_type };
                self.out.to_host(tap, &link.frame(&bytes));
            }
            (None, Ok(datagram)) => _ = self.stack.pings.claim(self.now, datagram, message),
            (None, Err(_)) => {}
        }
    }
}

/// Neither a later fragment nor an ICMP error may.
fn may_provoke_error(datagram: Datagram) -> bool {
    let is_query = || datagram.payload().first().is_some_and(|kind| icmp::is_query(*kind));
    datagram.fragment_offset() == 0 && (datagram.protocol() != ipv4::ICMP || is_query())
}

/// As much as fits a message of `room` bytes, but never less than RFC 792's header and 8 bytes.
fn quote(offender: Datagram<'_>, room: usize) -> &[u8] {
    let wanted = (room - icmp::HEADER_LEN).max(offender.header_len() + 8);
    &offender.bytes()[..wanted.min(offender.bytes().len())]
}

/// RFC 1812 4.3.2.5.
fn error_tos(offender: Datagram, error: Error) -> u8 {
    let precedence = match error {
        Error::SourceQuench => offender.tos() & PRECEDENCE,
        _ => INTERNETWORK_CONTROL,
    };
    precedence | offender.tos() & TYPE_OF_SERVICE
}

/// Words for a received error message.
pub(super) fn describe(error: Message) -> String {
    let words = match (error.kind, error.code) {
        (icmp::UNREACHABLE, 0) => "network unreachable",
        (icmp::UNREACHABLE, 1) => "host unreachable",
        (icmp::UNREACHABLE, 2) => "protocol unreachable",
        (icmp::UNREACHABLE, 3) => "port unreachable",
        (icmp::UNREACHABLE, 4) => {
            let [_, _, mtu @ ..] = error.detail;
            return format!("fragmentation needed (MTU {})", u16::from_be_bytes(mtu));
        }
        (icmp::UNREACHABLE, 5) => "source route failed",
        (icmp::UNREACHABLE, 9 | 10 | 13) => "administratively prohibited",
        (icmp::UNREACHABLE, code) => return format!("destination unreachable (code {code})"),
        (icmp::TIME_EXCEEDED, 0) => "time to live exceeded",
        (icmp::TIME_EXCEEDED, _) => "reassembly time exceeded",
        (icmp::PARAMETER_PROBLEM, _) => "parameter problem",
        (icmp::SOURCE_QUENCH, _) => "source quench",
        (kind, code) => return format!("ICMP type {kind}, code {code}"),
    };
    words.to_owned()
}
