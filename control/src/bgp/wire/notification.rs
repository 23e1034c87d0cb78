//! NOTIFICATION messages. The codes stay numbers, so that one we do not know is still reported.

use std::borrow::Cow;
use std::fmt;

use netgauze_bgp_pkt::iana;

use super::{Kind, MAX_LEN, put_message};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Notification {
    pub(crate) code: u8,
    pub(crate) subcode: u8,
    data: Cow<'static, [u8]>,
}

impl Notification {
    pub(crate) const NOT_SYNCHRONIZED: Self = Self::new(1, 1);
    pub(crate) const BAD_LENGTH: Self = Self::new(1, 2);
    pub(crate) const BAD_TYPE: Self = Self::new(1, 3);
    pub(crate) const MALFORMED_OPEN: Self = Self::new(2, 0);
    pub(crate) const UNSUPPORTED_VERSION: Self = Self::new(2, 1);
    pub(crate) const BAD_PEER_AS: Self = Self::new(2, 2);
    pub(crate) const BAD_IDENTIFIER: Self = Self::new(2, 3);
    pub(crate) const UNSUPPORTED_PARAMETER: Self = Self::new(2, 4);
    pub(crate) const UNACCEPTABLE_HOLD_TIME: Self = Self::new(2, 6);
    pub(crate) const UNSUPPORTED_CAPABILITY: Self = Self::new(2, 7);
    pub(crate) const MALFORMED_ATTRIBUTES: Self = Self::new(3, 1);
    pub(crate) const UNRECOGNIZED_WELL_KNOWN: Self = Self::new(3, 2);
    pub(crate) const BAD_OPTIONAL_ATTRIBUTE: Self = Self::new(3, 9);
    pub(crate) const INVALID_NETWORK: Self = Self::new(3, 10);
    pub(crate) const HOLD_TIMER_EXPIRED: Self = Self::new(4, 0);
    pub(crate) const UNEXPECTED_IN_OPEN_SENT: Self = Self::new(5, 1);
    pub(crate) const UNEXPECTED_IN_OPEN_CONFIRM: Self = Self::new(5, 2);
    pub(crate) const UNEXPECTED_IN_ESTABLISHED: Self = Self::new(5, 3);
    pub(crate) const TOO_MANY_PREFIXES: Self = Self::new(6, 1);
    pub(crate) const SHUTDOWN: Self = Self::new(6, 2);
    pub(crate) const DECONFIGURED: Self = Self::new(6, 3);
    pub(crate) const RESET: Self = Self::new(6, 4);
    pub(crate) const RECONFIGURED: Self = Self::new(6, 6);
    pub(crate) const COLLISION: Self = Self::new(6, 7);

    const fn new(code: u8, subcode: u8) -> Self {
        Notification { code, subcode, data: Cow::Borrowed(&[]) }
    }

    pub(crate) fn with(self, data: &[u8]) -> Self {
        let room = MAX_LEN - super::HEADER_LEN - 2;
        Notification { data: data[..data.len().min(room)].to_vec().into(), ..self }
    }

    /// Adds an operator's words, of at most 255 bytes, to a shutdown or reset (RFC 9003 2).
    pub(crate) fn saying(self, text: &str) -> Self {
        match u8::try_from(text.len()) {
            Ok(length @ 1..) => self.with(&[&[length], text.as_bytes()].concat()),
            _ => self,
        }
    }

    pub(crate) fn decode(body: &[u8]) -> Self {
        match body {
            [code, subcode, data @ ..] => Self::new(*code, *subcode).with(data),
            _ => Self::new(0, 0),
        }
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        put_message(out, Kind::Notification, &[&[self.code, self.subcode], &self.data]);
    }

    /// Whether it blames a message, as opposed to a timer or an operator.
    pub(crate) fn blames_message(&self) -> bool {
        matches!(self.code, 1..=3 | 5)
    }

    fn name(&self) -> Option<String> {
        fn named<T: TryFrom<u8> + ToString>(number: u8) -> Option<String> {
            T::try_from(number).ok().map(|name| name.to_string())
        }
        let specific = match (self.code, self.subcode) {
            (_, 0) => None,
            (1, subcode) => named::<iana::MessageHeaderErrorSubCode>(subcode),
            (2, subcode) => named::<iana::OpenMessageErrorSubCode>(subcode),
            (3, subcode) => named::<iana::UpdateMessageErrorSubCode>(subcode),
            (6, subcode) => named::<iana::CeaseErrorSubCode>(subcode),
            _ => None,
        };
        specific.or_else(|| named::<iana::BgpErrorNotificationCode>(self.code))
    }

    /// The operator's words in a shutdown or reset (RFC 9003).
    fn communication(&self) -> Option<Cow<'_, str>> {
        let (length, text) = self.data.split_first()?;
        let text = text.get(..usize::from(*length)).filter(|text| !text.is_empty())?;
        matches!((self.code, self.subcode), (6, 2 | 4)).then(|| String::from_utf8_lossy(text))
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name().unwrap_or_else(|| "Unknown".to_owned());
        write!(out, "{name} ({}/{})", self.code, self.subcode)?;
        // Debug quoting keeps a peer's control characters out of logs and terminals.
        self.communication().map_or(Ok(()), |text| write!(out, " {text:?}"))
    }
}
