//! EGP messages (RFC 888 appendix A). The layouts are the same in RFC 904.

use std::net::Ipv4Addr;

use catenet_dataplane::checksum;

use super::codes::Fault;
use super::update::Update;
use super::{Dialect, Intervals};

pub(super) const HEADER_LEN: usize = 10;
const VERSION: u8 = 2;
const CHECKSUM_AT: usize = 4;

const UPDATE: u8 = 1;
const POLL: u8 = 2;
const ACQUISITION: u8 = 3;
const REACHABILITY: u8 = 5;
const ERROR: u8 = 8;

/// The start of the message that an error is about.
pub(super) type Quote = [u8; 12];

pub(super) fn quote(message: &[u8]) -> Quote {
    std::array::from_fn(|at| message.get(at).copied().unwrap_or(0))
}

pub(super) fn is_error(message: &[u8]) -> bool {
    message.get(1) == Some(&ERROR)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Body {
    Request(Intervals),
    /// RFC 888's Reply.
    Confirm(Intervals),
    Refuse,
    Cease,
    CeaseAck,
    Hello,
    IHeardYou,
    Poll(Ipv4Addr),
    Update(Update),
    Error(u16, Quote),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Message {
    pub(super) status: u8,
    pub(super) asn: u16,
    pub(super) sequence: u16,
    pub(super) body: Body,
}

impl Message {
    pub(super) fn parse(bytes: &[u8]) -> Result<Message, Fault> {
        let (&[version, kind, code, status, ..], rest) =
            bytes.split_first_chunk::<HEADER_LEN>().ok_or(Fault::Length)?;
        if checksum::sum(bytes) != 0xffff {
            return Err(Fault::Checksum);
        }
        if version != VERSION {
            return Err(Fault::Version);
        }
        let word = |at| field(bytes, at).map(u16::from_be_bytes);
        let intervals = || Ok(Intervals { hello: word(10)?, poll: word(12)? });
        let body = match (kind, code) {
            (ACQUISITION, 0) => Body::Request(intervals()?),
            (ACQUISITION, 1) => Body::Confirm(intervals()?),
            (ACQUISITION, 2) => Body::Refuse,
            (ACQUISITION, 3) => Body::Cease,
            (ACQUISITION, 4) => Body::CeaseAck,
            (REACHABILITY, 0) => Body::Hello,
            (REACHABILITY, 1) => Body::IHeardYou,
            (POLL, 0) => Body::Poll(field::<4>(bytes, 12)?.into()),
            (UPDATE, 0) if rest.len() < 6 => return Err(Fault::Length),
            (UPDATE, 0) => Body::Update(Update::parse(rest).ok_or(Fault::Counts)?),
            (ERROR, 0) => Body::Error(word(10)?, quote(&bytes[12..])),
            _ => return Err(Fault::TypeOrCode),
        };
        Ok(Message { status, asn: word(6)?, sequence: word(8)?, body })
    }

    pub(super) fn encode(&self, dialect: Dialect) -> Vec<u8> {
        let (kind, code) = match self.body {
            Body::Request(_) => (ACQUISITION, 0),
            Body::Confirm(_) => (ACQUISITION, 1),
            Body::Refuse => (ACQUISITION, 2),
            Body::Cease => (ACQUISITION, 3),
            Body::CeaseAck => (ACQUISITION, 4),
            Body::Hello => (REACHABILITY, 0),
            Body::IHeardYou => (REACHABILITY, 1),
            Body::Poll(_) => (POLL, 0),
            Body::Update(_) => (UPDATE, 0),
            Body::Error(..) => (ERROR, 0),
        };
        let mut out = vec![VERSION, kind, code, self.status, 0, 0];
        out.extend([self.asn, self.sequence].into_iter().flat_map(u16::to_be_bytes));
        match &self.body {
            Body::Request(least) | Body::Confirm(least) => {
                out.extend([least.hello, least.poll].into_iter().flat_map(u16::to_be_bytes));
            }
            Body::Poll(network) => out.extend([0, 0].into_iter().chain(network.octets())),
            Body::Update(update) => update.write(&mut out),
            Body::Error(reason, about) => out.extend(reason.to_be_bytes().iter().chain(about)),
            // RFC 888 draws the intervals in every acquisition message.
            _ if kind == ACQUISITION && dialect == Dialect::Rfc888 => out.extend([0; 4]),
            _ => {}
        }
        checksum::fill(&mut out, CHECKSUM_AT);
        out
    }
}

fn field<const LEN: usize>(bytes: &[u8], at: usize) -> Result<[u8; LEN], Fault> {
    bytes.get(at..).and_then(<[u8]>::first_chunk).copied().ok_or(Fault::Length)
}
