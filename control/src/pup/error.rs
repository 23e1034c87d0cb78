//! Error Pups, and the code and text that they share with Abort and Interrupt.

use std::fmt;

use super::packet::{HEADER, field};
use super::{Kind, MAX_CONTENTS, Port, Pup};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ErrorCode {
    BadChecksum = 1,
    NoSocket = 2,
    Inconsistent = 513,
    NoRoute = 514,
    TooManyHops = 516,
}

impl ErrorCode {
    fn text(self) -> &'static str {
        match self {
            ErrorCode::BadChecksum => "Bad checksum",
            ErrorCode::NoSocket => "No such socket",
            ErrorCode::Inconsistent => "Inconsistent in transit",
            ErrorCode::NoRoute => "No route to that network",
            ErrorCode::TooManyHops => "Too many gateways",
        }
    }

    /// The Error Pup that `reporter` sends about `offender`, if one may be sent.
    pub(super) fn report(self, offender: &Pup, reporter: Port) -> Option<Pup> {
        let Pup { kind, id, source, destination, .. } = *offender;
        if kind == Kind::ERROR || destination.host == 0 || source.host == 0 || source.socket == 0 {
            return None;
        }
        let (code, argument) = ((self as u16).to_be_bytes(), [0; 2]);
        let contents = [&offender.header()[..], &code, &argument, self.text().as_bytes()].concat();
        Some(Pup::new(Kind::ERROR, id, reporter, source, contents))
    }
}

/// A code for programs and a text for people, from an Error, Abort or Interrupt Pup.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    pub code: u16,
    /// In a received notice, whatever is not printable ASCII is escaped.
    pub text: String,
}

impl Notice {
    /// Reads the contents of an Abort or Interrupt.
    pub(super) fn parse(contents: &[u8]) -> Notice {
        let (code, text) = contents.split_first_chunk().unwrap_or((&[0; 2], &[]));
        Notice::received(*code, text)
    }

    /// Reads an Error Pup, giving also the port that the offender was sent to.
    pub(super) fn parse_error(pup: &Pup) -> Option<(Port, Notice)> {
        let text = pup.contents.get(HEADER + 4..).filter(|_| pup.kind == Kind::ERROR)?;
        let notice = Notice::received(field(&pup.contents, HEADER), text);
        Some((Port::from_bytes(field(&pup.contents, 8)), notice))
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        self.code.to_be_bytes().into_iter().chain(self.text.bytes()).take(MAX_CONTENTS).collect()
    }

    fn received(code: [u8; 2], bytes: &[u8]) -> Notice {
        let mut text = String::new();
        for &byte in bytes {
            match byte {
                b' '..=b'~' => text.push(byte.into()),
                _ => text.extend(byte.escape_ascii().map(char::from)),
            }
        }
        Notice { code: u16::from_be_bytes(code), text }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let gap = if self.text.is_empty() { "" } else { " " };
        write!(out, "{}{gap}(code {})", self.text, self.code)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peers_text_cannot_steer_a_terminal() {
        let notice = Notice::parse(b"\x00\x07can't\x1b[2J\r\n\xff");
        assert_eq!(notice.to_string(), r"can't\x1b[2J\r\n\xff (code 7)");
    }
}
