//! IPv4 options (RFC 791 3.1). Three are acted on. Security, stream identifier and unknown ones
//! are only checked for length (RFC 1812 5.3.13).

use std::net::Ipv4Addr;

use super::ipv4::{MAX_HEADER_LEN, MIN_HEADER_LEN};

pub const END: u8 = 0;
pub const NO_OPERATION: u8 = 1;
pub const RECORD_ROUTE: u8 = 7;
pub const TIMESTAMP: u8 = 68;
pub const LOOSE_ROUTE: u8 = 131;
pub const STRICT_ROUTE: u8 = 137;

const MAX_LEN: usize = MAX_HEADER_LEN - MIN_HEADER_LEN;

/// Offsets within an option. Its pointer counts from one.
const LENGTH: usize = 1;
const POINTER: usize = 2;
const FIRST_ADDRESS: usize = 3;
/// A timestamp option's overflow count and flag.
const FLAGS: usize = 3;

const TIMES_ONLY: u8 = 0;
const WITH_ADDRESSES: u8 = 1;
const PRESPECIFIED: u8 = 3;

/// The position in the IP header of the byte at fault, for a parameter problem message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault(pub u8);

impl Fault {
    fn at(offset: usize) -> Fault {
        Fault((MIN_HEADER_LEN + offset) as u8)
    }
}

/// A checked copy of a header's options, to be updated and written back.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    bytes: [u8; MAX_LEN],
    len: usize,
    /// Where each starts.
    record_route: Option<usize>,
    timestamp: Option<usize>,
    source_route: Option<usize>,
}

impl Options {
    pub const NONE: Options = Options {
        bytes: [0; MAX_LEN],
        len: 0,
        record_route: None,
        timestamp: None,
        source_route: None,
    };

    pub fn parse(bytes: &[u8]) -> Result<Options, Fault> {
        let mut options = Options { len: bytes.len(), ..Options::NONE };
        options.bytes.get_mut(..bytes.len()).ok_or(Fault(0))?.copy_from_slice(bytes);
        let mut at = 0;
        loop {
            let option = match bytes[at..] {
                [] | [END, ..] => return Ok(options),
                [NO_OPERATION, ..] => &bytes[at..=at],
                [_, len @ 2..=u8::MAX, ..] if at + usize::from(len) <= bytes.len() => {
                    &bytes[at..][..len.into()]
                }
                _ => return Err(Fault::at(at)),
            };
            if let Some(start) = options.start_of(option[0]) {
                // RFC 791 allows each of the three only once.
                let fault = start.replace(at).map(|_| 0).or_else(|| fault_in(option));
                fault.map_or(Ok(()), |offset| Err(Fault::at(at + offset)))?;
            }
            at += option.len();
        }
    }

    fn start_of(&mut self, kind: u8) -> Option<&mut Option<usize>> {
        match kind {
            RECORD_ROUTE => Some(&mut self.record_route),
            TIMESTAMP => Some(&mut self.timestamp),
            LOOSE_ROUTE | STRICT_ROUTE => Some(&mut self.source_route),
            _ => None,
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    fn option(&self, start: usize) -> &[u8] {
        &self.bytes[start..][..self.bytes[start + LENGTH].into()]
    }

    fn option_mut(&mut self, start: Option<usize>) -> Option<&mut [u8]> {
        let start = start?;
        let len = self.bytes[start + LENGTH].into();
        Some(&mut self.bytes[start..][..len])
    }

    fn push(&mut self, option: &[u8]) {
        let at = self.len;
        self.bytes[at..][..option.len()].copy_from_slice(option);
        self.len += option.len();
        if let Some(start) = self.start_of(option[0]) {
            *start = Some(at);
        }
    }

    pub fn is_source_routed(&self) -> bool {
        self.source_route.is_some()
    }

    pub fn is_strictly_routed(&self) -> bool {
        self.source_route.is_some_and(|start| self.bytes[start] == STRICT_ROUTE)
    }

    /// The address that the source route points at, unless there is none or it is used up.
    pub fn next_in_route(&self) -> Result<Option<Ipv4Addr>, Fault> {
        let Some(start) = self.source_route else { return Ok(None) };
        match unused(self.option(start)) {
            [] => Ok(None),
            rest => address(rest).map(Some).ok_or(Fault::at(start + POINTER)),
        }
    }

    /// Records `own` in place of the source route's next address, and points past it.
    pub fn advance_route(&mut self, own: Ipv4Addr) {
        if let Some(route) = self.option_mut(self.source_route) {
            append(route, &own.octets());
        }
    }

    /// Counts this router in a timestamp option that is already full.
    pub fn count_overflow(&mut self) {
        if let Some(stamps) = self.option_mut(self.timestamp).filter(|stamps| overflows(stamps)) {
            stamps[FLAGS] = stamps[FLAGS].saturating_add(0x10);
        }
    }

    /// Enters this router in the record route and timestamp options, as far as they have room.
    pub fn record(&mut self, own: Ipv4Addr, millis: u32, is_own: impl Fn(Ipv4Addr) -> bool) {
        if let Some(route) = self.option_mut(self.record_route) {
            append(route, &own.octets());
        }
        let Some(stamps) = self.option_mut(self.timestamp) else { return };
        let named = match stamps[FLAGS] & 0xf {
            TIMES_ONLY => return append(stamps, &millis.to_be_bytes()),
            WITH_ADDRESSES => Some(own),
            PRESPECIFIED => address(unused(stamps)).filter(|next| is_own(*next)),
            _ => None,
        };
        if let Some(named) = named {
            append(stamps, [named.octets(), millis.to_be_bytes()].as_flattened());
        }
    }

    /// The first hop and the options of a reply to `source`: what was recorded, and the source
    /// route reversed (RFC 1122 3.2.2.6).
    pub fn for_reply(&self, source: Ipv4Addr) -> (Ipv4Addr, Options) {
        let mut reply = Options::NONE;
        for start in [self.record_route, self.timestamp].into_iter().flatten() {
            reply.push(self.option(start));
        }
        (self.reverse_into(&mut reply, source), reply)
    }

    /// The same for an error message, which takes only the route (RFC 1812 4.3.2.6).
    pub fn for_error(&self, source: Ipv4Addr) -> (Ipv4Addr, Options) {
        let mut error = Options::NONE;
        (self.reverse_into(&mut error, source), error)
    }

    fn reverse_into(&self, reversed: &mut Options, source: Ipv4Addr) -> Ipv4Addr {
        let Some(route) = self.source_route.map(|start| self.option(start)) else { return source };
        let (hops, _) = route[FIRST_ADDRESS..route.len() - unused(route).len()].as_chunks::<4>();
        // RFC 1812 4.2.2.1 (c): some senders wrongly list themselves.
        let hops = hops.strip_prefix(&[source.octets()]).unwrap_or(hops);
        let Some((nearest, others)) = hops.split_last() else { return source };
        let mut option = vec![route[0], (FIRST_ADDRESS + 4 * hops.len()) as u8, 4];
        option.extend(others.iter().rev().flatten().chain(&source.octets()));
        reversed.push(&option);
        Ipv4Addr::from(*nearest)
    }
}

/// The offset of what is wrong in a route or timestamp option.
fn fault_in(option: &[u8]) -> Option<usize> {
    let fixed_len = if option[0] == TIMESTAMP { FLAGS + 1 } else { FIRST_ADDRESS };
    if option.len() < fixed_len {
        return Some(LENGTH);
    }
    if usize::from(option[POINTER]) <= fixed_len {
        return Some(POINTER);
    }
    let entry_len = match option[0] {
        TIMESTAMP if overflows(option) && option[FLAGS] >> 4 == 15 => return Some(FLAGS),
        TIMESTAMP if matches!(option[FLAGS] & 0xf, WITH_ADDRESSES | PRESPECIFIED) => 8,
        TIMESTAMP | RECORD_ROUTE => 4,
        // A source route's next entry concerns only the router that it is addressed to.
        _ => return None,
    };
    (1..entry_len).contains(&unused(option).len()).then_some(POINTER)
}

fn overflows(stamps: &[u8]) -> bool {
    unused(stamps).is_empty() && stamps[FLAGS] & 0xf != PRESPECIFIED
}

/// What lies at and after the option's pointer.
fn unused(option: &[u8]) -> &[u8] {
    option.get(usize::from(option[POINTER]) - 1..).unwrap_or_default()
}

fn append(option: &mut [u8], entry: &[u8]) {
    let at = usize::from(option[POINTER]) - 1;
    if let Some(slot) = option.get_mut(at..at + entry.len()) {
        slot.copy_from_slice(entry);
        option[POINTER] += entry.len() as u8;
    }
}

fn address(bytes: &[u8]) -> Option<Ipv4Addr> {
    bytes.first_chunk::<4>().map(|octets| Ipv4Addr::from(*octets))
}
