//! ARP for IPv4 over Ethernet (RFC 826).

use std::net::Ipv4Addr;

use crate::MacAddr;

const ETHERNET: u8 = 1;
/// What RFC 1042 stations put in the hardware type.
const IEEE_802: u8 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Request = 1,
    Reply = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    pub operation: Operation,
    pub sender_mac: MacAddr,
    pub sender: Ipv4Addr,
    pub target_mac: MacAddr,
    pub target: Ipv4Addr,
}

impl Packet {
    pub fn parse(bytes: &[u8]) -> Option<Packet> {
        let (fixed, rest) = bytes.split_first_chunk()?;
        let operation = match fixed {
            [0, ETHERNET | IEEE_802, 8, 0, 6, 4, 0, 1] => Operation::Request,
            [0, ETHERNET | IEEE_802, 8, 0, 6, 4, 0, 2] => Operation::Reply,
            _ => return None,
        };
        let (sender_mac, sender, rest) = station(rest)?;
        let (target_mac, target, _padding) = station(rest)?;
        Some(Packet { operation, sender_mac, sender, target_mac, target })
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let fixed = [0, ETHERNET, 8, 0, 6, 4, 0, self.operation as u8];
        let (sender, target) = (self.sender.octets(), self.target.octets());
        [&fixed[..], &self.sender_mac.0, &sender, &self.target_mac.0, &target].concat()
    }

    /// The answer to this request from the station that has `mac`.
    pub fn reply(self, mac: MacAddr) -> Packet {
        Packet {
            operation: Operation::Reply,
            sender_mac: mac,
            sender: self.target,
            target_mac: self.sender_mac,
            target: self.sender,
        }
    }
}

fn station(bytes: &[u8]) -> Option<(MacAddr, Ipv4Addr, &[u8])> {
    let (&mac, rest) = bytes.split_first_chunk()?;
    let (&address, rest) = rest.split_first_chunk::<4>()?;
    Some((MacAddr(mac), address.into(), rest))
}
