//! Processing the extension headers of a datagram that is for the router (RFC 8200 4).

use catenet_dataplane::DropReason;
use catenet_dataplane::wire::icmpv6::Error;
use catenet_dataplane::wire::ipv6::{self, Datagram, ExtensionHeader, Fragment};
use catenet_dataplane::wire::{ipv4, mld, ndp};

const PAD1: u8 = 0;

/// Why a datagram is dropped, and what its sender is told.
type Refusal = (DropReason, Option<Error>);

pub(super) enum Content<'a> {
    Whole(Payload<'a>),
    /// With its Fragment header, which is sound.
    Fragment(ExtensionHeader<'a>),
}

/// What follows the headers that the router processes. AH is not among those.
#[derive(Clone, Copy)]
pub(super) struct Payload<'a> {
    pub(super) protocol: u8,
    /// Where the Next Header field is that names it.
    pub(super) named_at: usize,
    pub(super) bytes: &'a [u8],
    pub(super) has_router_alert: bool,
    /// It had a Fragment header, if only an atomic one.
    pub(super) was_fragmented: bool,
}

pub(super) fn read(datagram: Datagram<'_>) -> Result<Content<'_>, Refusal> {
    let mut headers = datagram.extension_headers();
    let (mut has_router_alert, mut was_fragmented) = (false, false);
    while headers.next_header() != ipv6::AUTHENTICATION
        && let Some(header) = headers.next()
    {
        let header = header.map_err(|reason| (reason, None))?;
        match (header.kind, header.fragment()) {
            // RFC 6946: it is whole, and has nothing to do with fragments of its identification.
            (_, Some(fragment)) if fragment.is_atomic() => was_fragmented = true,
            (_, Some(fragment)) => {
                check_fragment(datagram, header, fragment)?;
                return Ok(Content::Fragment(header));
            }
            (ipv6::HOP_BY_HOP, _) if header.at != ipv6::HEADER_LEN => {
                let error = Error::UnknownNextHeader { pointer: header.named_at };
                return Err((DropReason::BadExtensionHeader, Some(error)));
            }
            (ipv6::ROUTING, _) => check_routing(header)?,
            _ => has_router_alert |= read_options(datagram, header)?,
        }
    }
    let (protocol, named_at) = (headers.next_header(), headers.named_at());
    let bytes = &datagram.bytes()[headers.offset()..];
    Ok(Content::Whole(Payload { protocol, named_at, bytes, has_router_alert, was_fragmented }))
}

/// RFC 8200 4.4: no routing type is known here, and type 0 must not be (RFC 5095).
fn check_routing(header: ExtensionHeader) -> Result<(), Refusal> {
    let (segments_left, error) = (header.bytes[3], Error::BadField { pointer: header.at + 2 });
    if segments_left == 0 { Ok(()) } else { Err((DropReason::SourceRouteRefused, Some(error))) }
}

/// RFC 8200 4.2. Says whether there is a router alert for MLD.
fn read_options(datagram: Datagram, header: ExtensionHeader) -> Result<bool, Refusal> {
    let (mut rest, mut has_router_alert) = (&header.bytes[2..], false);
    while let Some(&kind) = rest.first() {
        let len = if kind == PAD1 { 1 } else { rest.get(1).map_or(2, |len| 2 + usize::from(*len)) };
        let (option, after) = rest.split_at_checked(len).ok_or((DropReason::BadOption, None))?;
        has_router_alert |=
            header.kind == ipv6::HOP_BY_HOP && option == [mld::ROUTER_ALERT, 2, 0, 0];
        let error = Error::UnknownOption { pointer: header.at + header.bytes.len() - rest.len() };
        // The type's two highest bits say what a node does that does not know it.
        match kind >> 6 {
            0 => rest = after,
            1 => return Err((DropReason::BadOption, None)),
            3 if datagram.destination().is_multicast() => {
                return Err((DropReason::BadOption, None));
            }
            _ => return Err((DropReason::BadOption, Some(error))),
        }
    }
    Ok(has_router_alert)
}

/// RFC 8200 4.5.
fn check_fragment(
    datagram: Datagram,
    header: ExtensionHeader,
    fragment: Fragment,
) -> Result<(), Refusal> {
    let refuse = |error| Err((DropReason::BadFragment, Some(error)));
    if fragment.offset == 0 {
        let Ok(upper) = datagram.upper_layer() else { return refuse(Error::IncompleteChain) };
        let header_len = match upper.protocol {
            ipv6::NO_NEXT_HEADER => 0,
            ipv4::TCP => 20,
            ipv4::UDP | ipv6::ICMPV6 => 8,
            _ => 1,
        };
        if upper.bytes.len() < header_len {
            return refuse(Error::IncompleteChain);
        }
        // RFC 6980 5.
        if upper.protocol == ipv6::ICMPV6 && ndp::is_ndp(upper.bytes[0]) {
            return Err((DropReason::BadNd, None));
        }
    }
    let data_len = datagram.bytes().len() - header.at - Fragment::LEN;
    if fragment.offset + data_len > ipv6::MAX_PAYLOAD_LEN {
        refuse(Error::BadField { pointer: header.at + 2 })
    } else if fragment.more && !data_len.is_multiple_of(8) {
        refuse(Error::BadField { pointer: ipv6::PAYLOAD_LEN_AT })
    } else {
        Ok(())
    }
}
