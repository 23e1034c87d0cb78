//! The status and reason codes, which are where RFC 888 and RFC 904 differ on the wire.

use super::{Dialect, Mode};

/// Why a neighbour is refused or given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Parting {
    Prohibited,
    GoingDown,
    NotNeeded,
    BadParameters,
    OutOfTurn,
}

/// What an Error message complains of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Checksum,
    Version,
    Length,
    TypeOrCode,
    Status,
    Counts,
    PollNetwork,
    UpdateNetwork,
    PollFromStranger,
    PollWhileDown,
    ExcessUpdate,
    ExcessPoll,
    ExcessHello,
    ExcessRequest,
    NoResponse,
}

impl Fault {
    pub(super) fn text(self) -> &'static str {
        match self {
            Fault::Checksum => "a message with a wrong checksum",
            Fault::Version => "a message that is not of version 2",
            Fault::Length => "a message that is too short",
            Fault::TypeOrCode => "a message of undefined type or code",
            Fault::Status => "a message with an undefined status",
            Fault::Counts => "an update whose counts do not fit its contents",
            Fault::PollNetwork => "a poll about a network that we do not share",
            Fault::UpdateNetwork => "an update about a network that we do not share",
            Fault::PollFromStranger => "a poll before acquisition",
            Fault::PollWhileDown => "a poll while it is unreachable",
            Fault::ExcessUpdate => "a second unsolicited update in one period",
            Fault::ExcessPoll => "polls too close together",
            Fault::ExcessHello => "Hellos too close together",
            Fault::ExcessRequest => "requests too close together",
            Fault::NoResponse => "no answer to our poll",
        }
    }
}

pub(super) const STATUS_UP: u8 = 1;
pub(super) const STATUS_DOWN: u8 = 2;
pub(super) const UNSOLICITED: u8 = 0x80;

impl Dialect {
    /// `None` for what this dialect does not report (RFC 888 A.5, RFC 904 A.5).
    pub(super) fn reason(self, fault: Fault) -> Option<u16> {
        use Fault::*;
        let (rfc888, rfc904) = match fault {
            Checksum => (Some(1), None),
            Version => (Some(0), None),
            Length | Status => (Some(0), Some(1)),
            TypeOrCode => (Some(3), Some(1)),
            Counts => (Some(7), Some(2)),
            PollNetwork => (Some(2), Some(3)),
            UpdateNetwork => (Some(2), Some(2)),
            PollFromStranger => (Some(4), None),
            PollWhileDown => (Some(0), None),
            ExcessUpdate => (Some(5), Some(0)),
            ExcessPoll => (Some(6), Some(4)),
            ExcessHello | ExcessRequest => (None, Some(4)),
            NoResponse => (Some(8), Some(5)),
        };
        if self == Dialect::Rfc888 { rfc888 } else { rfc904 }
    }

    pub(super) fn reason_text(self, reason: u16) -> &'static str {
        let texts: &[&str] = match self {
            Dialect::Rfc888 => &[
                "unspecified",
                "bad checksum",
                "bad source network",
                "undefined type or code",
                "poll from a non-neighbour",
                "excess unsolicited update",
                "excess poll",
                "erroneous counts",
                "no response to a poll",
            ],
            Dialect::Rfc904 => &[
                "unspecified",
                "bad header format",
                "bad data format",
                "reachability information unavailable",
                "excessive polling rate",
                "no response",
            ],
        };
        texts.get(usize::from(reason)).unwrap_or(&"undefined reason")
    }

    /// The status of a refusal or a cease.
    pub(super) fn parting(self, why: Parting, refusal: bool) -> u8 {
        match (self, why, refusal) {
            (Dialect::Rfc888, Parting::Prohibited, true) => 2,
            (Dialect::Rfc888, Parting::GoingDown, false) => 1,
            (Dialect::Rfc888, Parting::NotNeeded, false) => 2,
            (Dialect::Rfc888, ..) => 0,
            (Dialect::Rfc904, Parting::Prohibited | Parting::NotNeeded, _) => 4,
            (Dialect::Rfc904, Parting::GoingDown, _) => 5,
            (Dialect::Rfc904, Parting::BadParameters, _) => 6,
            (Dialect::Rfc904, Parting::OutOfTurn, _) => 7,
        }
    }

    pub(super) fn parting_text(self, status: u8, refusal: bool) -> &'static str {
        match (self, status, refusal) {
            (Dialect::Rfc888, 1, true) | (Dialect::Rfc904, 3, _) => "out of table space",
            (Dialect::Rfc888, 2, true) | (Dialect::Rfc904, 4, _) => "administratively prohibited",
            (Dialect::Rfc888, 1, false) | (Dialect::Rfc904, 5, _) => "going down",
            (Dialect::Rfc888, 2, false) => "no longer needed",
            (Dialect::Rfc904, 6, _) => "parameter problem",
            (Dialect::Rfc904, 7, _) => "protocol violation",
            _ => "unspecified",
        }
    }

    /// The status of a request or its reply.
    pub(super) fn offer(self, mode: Option<Mode>) -> u8 {
        match (self, mode) {
            (Dialect::Rfc888, _) | (_, None) => 0,
            (_, Some(Mode::Active)) => 1,
            (_, Some(Mode::Passive)) => 2,
        }
    }

    /// RFC 904 4.1.3. `None` if neither side would send Hellos.
    pub(super) fn mode(self, ours: Option<Mode>, offer: u8, lower_asn: bool) -> Option<Mode> {
        match (self, ours, offer) {
            (Dialect::Rfc888, ..) => ours.or(Some(Mode::Active)),
            (_, Some(Mode::Passive), 2) => None,
            (_, Some(mode), _) => Some(mode),
            (_, None, 2) => Some(Mode::Active),
            (_, None, 0) if lower_asn => Some(Mode::Active),
            (_, None, _) => Some(Mode::Passive),
        }
    }
}
