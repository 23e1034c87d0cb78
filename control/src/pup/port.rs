//! Pup addresses.

use std::fmt;
use std::str::FromStr;

/// A network, a host in it and a socket in that. Network 0 is "this one", host 0 is broadcast.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Port {
    pub network: u8,
    pub host: u8,
    pub socket: u32,
}

impl Port {
    pub(super) fn from_bytes([network, host, socket @ ..]: [u8; 6]) -> Port {
        Port { network, host, socket: u32::from_be_bytes(socket) }
    }

    pub(super) fn to_bytes(self) -> [u8; 6] {
        let [a, b, c, d] = self.socket.to_be_bytes();
        [self.network, self.host, a, b, c, d]
    }

    /// Equality, where either side may not know its network.
    pub(super) fn matches(self, other: Port) -> bool {
        self.on(other.network) == other.on(self.network)
    }

    /// This port, with `network` in place of network 0.
    pub(super) fn on(self, network: u8) -> Port {
        Port { network: if self.network == 0 { network } else { self.network }, ..self }
    }
}

impl FromStr for Port {
    type Err = String;

    /// Takes decimal `NETWORK.HOST[.SOCKET]` or Xerox's octal `NETWORK#HOST#[SOCKET]`.
    /// A missing socket is 0.
    fn from_str(text: &str) -> Result<Port, String> {
        let (separator, radix) = if text.contains('#') { ('#', 8) } else { ('.', 10) };
        let number = |digits: &str| {
            let maybe_octal = radix == 10 && digits.len() > 1 && digits.starts_with('0');
            let plain = !maybe_octal && !digits.starts_with('+');
            u32::from_str_radix(digits, radix).ok().filter(|_| plain)
        };
        let port = |network, host, socket| {
            let (network, host) =
                (number(network)?.try_into().ok()?, number(host)?.try_into().ok()?);
            Some(Port { network, host, socket: number(socket)? })
        };
        match text.split(separator).collect::<Vec<_>>()[..] {
            [network, host] | [network, host, ""] => port(network, host, "0"),
            [network, host, socket] => port(network, host, socket),
            _ => None,
        }
        .ok_or_else(|| {
            format!(
                "{text:?} is not a Pup address: write NETWORK.HOST.SOCKET in decimal without \
                 leading zeros (3.42.5) or NETWORK#HOST#SOCKET in octal (3#52#5), with network \
                 and host at most 255"
            )
        })
    }
}

impl fmt::Display for Port {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}.{}.{}", self.network, self.host, self.socket)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dots_are_decimal_and_hashes_are_octal() {
        let host = Port { network: 9, host: 42, socket: 0 };
        for text in ["9.42", "11#52", "11#052#"] {
            assert_eq!(text.parse(), Ok(host), "{text}");
        }
        for text in ["9.42.64", "11#52#100"] {
            assert_eq!(text.parse(), Ok(Port { socket: 64, ..host }), "{text}");
        }
    }

    #[test]
    fn doubtful_addresses_are_refused() {
        for text in ["", "42", "3.052", "3#58#", "3.256", "3#400#", "3.4.5.6", "+3.4", "3#4.5"] {
            assert!(text.parse::<Port>().is_err(), "{text}");
        }
    }
}
