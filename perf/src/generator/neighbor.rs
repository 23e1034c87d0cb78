//! Getting ready for a trial: links up, addresses resolved, and a first frame through.

use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_dataplane::MacAddr;
use catenet_dataplane::buffer::{Burst, Cache};
use catenet_dataplane::wire::arp::{self, Operation};
use catenet_dataplane::wire::ethernet::{self, MIN_FRAME_LEN, TYPE_ARP};

use super::Error;
use super::frames::Frames;
use super::tester::{End, Tester};
use super::trial::Load;

const RETRY: Duration = Duration::from_millis(100);
const TRIES: u32 = 30;
/// A NIC can take seconds to negotiate its link.
const LINK_TRIES: u32 = 100;

impl End {
    pub(super) fn hear_arp(&mut self, frame: &[u8], cache: &mut Cache) {
        let Some((l2_header, payload)) = ethernet::Header::parse(frame) else { return };
        let message = (l2_header.ether_type == TYPE_ARP).then(|| arp::Packet::parse(payload));
        let Some(message) = message.flatten().filter(|it| !it.sender_mac.is_group()) else {
            return;
        };
        if self.gateway == Some(message.sender) {
            self.gateway_mac.get_or_insert(message.sender_mac);
        }
        if message.operation == Operation::Request && self.addresses.contains(&message.target) {
            self.send_arp(message.reply(self.mac), message.sender_mac, cache);
        }
    }

    /// Asks for the gateway, which thereby learns of us; without one, tells switches where we are.
    fn announce(&mut self, cache: &mut Cache) {
        let own = self.addresses.first().copied();
        if let Some(target) = self.gateway.or(own) {
            let request = arp::Packet {
                operation: Operation::Request,
                sender_mac: self.mac,
                sender: own.unwrap_or(Ipv4Addr::UNSPECIFIED),
                target_mac: MacAddr::ZERO,
                target,
            };
            self.send_arp(request, MacAddr::BROADCAST, cache);
        }
    }

    fn send_arp(&mut self, message: arp::Packet, destination: MacAddr, cache: &mut Cache) {
        let l2_header = ethernet::Header { destination, source: self.mac, ether_type: TYPE_ARP };
        let mut frame = l2_header.frame(&message.to_bytes());
        frame.resize(MIN_FRAME_LEN, 0);
        let mut burst = Burst::default();
        if let Some(packet) = cache.copy_of(&frame) {
            burst.push(packet);
            self.port.transmitters[0].transmit(&mut burst, cache);
        }
    }
}

impl Tester {
    /// Waits for the links, and makes the receiving port known on its own.
    pub(super) fn come_up(&mut self) -> Result<(), Error> {
        for index in 0..self.ends.len() {
            if !self.retry(LINK_TRIES, |tester| tester.ends[index].port.device.link_up())? {
                return Err(Error::run(format_args!(
                    "the link of {} is down",
                    self.ends[index].name
                )));
            }
        }
        let receives = self.receives();
        if let Some(end) = self.ends.last_mut().filter(|_| receives) {
            end.announce(&mut self.cache);
        }
        Ok(())
    }

    /// Where the sending port's frames go: to its gateway, or else straight to the receiving port.
    pub(super) fn next_hop(&mut self) -> Result<MacAddr, Error> {
        if self.ends[0].gateway.is_some() {
            self.retry(TRIES, |tester| {
                let known = tester.ends[0].gateway_mac.is_some();
                if !known {
                    tester.ends[0].announce(&mut tester.cache);
                }
                known
            })?;
        }
        let (sender, receiver) = (&self.ends[0], &self.ends[self.ends.len() - 1]);
        match (sender.gateway_mac, sender.gateway) {
            (Some(mac), _) => Ok(mac),
            (None, None) => Ok(receiver.mac),
            (None, Some(gateway)) => Err(Error::run(format_args!(
                "{gateway} does not answer ARP on {}; check the link, or give its MAC address with --via",
                sender.name
            ))),
        }
    }

    /// Sends a few frames until one comes back, which lets the device resolve and learn
    /// addresses (RFC 2544 23b). Gives how many it took, and whether any came.
    pub(crate) fn probe(&mut self, frames: &mut Frames) -> (u64, bool) {
        let (mut sent, mut wait) = (0, RETRY);
        // Five tries of doubling patience make three seconds.
        for tries in 1..=5 {
            let load = Load { pps: None, frames: Some(tries), duration: None, wait };
            let trial = self.trial(frames, &load);
            sent += trial.sent;
            if trial.arrivals.received > 0 || self.is_stopped() {
                return (sent, trial.arrivals.received > 0);
            }
            wait *= 2;
        }
        (sent, false)
    }

    fn retry(
        &mut self,
        tries: u32,
        mut done: impl FnMut(&mut Tester) -> bool,
    ) -> Result<bool, Error> {
        for _ in 0..tries {
            if done(self) {
                return Ok(true);
            }
            self.pause(RETRY);
            if self.is_stopped() {
                return Err(Error::run("interrupted before the first frame"));
            }
        }
        Ok(false)
    }
}
