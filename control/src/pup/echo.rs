//! The Echo protocol.

use std::collections::VecDeque;
use std::time::Duration;

use catenet_dataplane::Time;

use super::{Kind, MAX_CONTENTS, Notice, Port, Pup};

pub const ECHO_SOCKET: u32 = 5;
const MAX_OUTSTANDING: usize = 1024;

/// The answer of the echo server at `server`, if `pup` asks for one.
pub(super) fn answer(pup: &Pup, intact: bool, server: Port) -> Option<Pup> {
    let asked = pup.kind == Kind::ECHO_ME && pup.destination.socket == ECHO_SOCKET;
    let kind = if intact { Kind::IM_AN_ECHO } else { Kind::IM_A_BAD_ECHO };
    (asked && pup.source.socket != 0).then(|| pup.echoed(kind, server))
}

/// What became of the request numbered `sequence`, counting from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EchoEvent {
    pub sequence: u32,
    pub result: EchoResult,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum EchoResult {
    Echoed {
        from: Port,
        hops: u8,
        round_trip: Duration,
    },
    /// An ImABadEcho, or an echo with other contents.
    Damaged {
        from: Port,
    },
    Error {
        from: Port,
        notice: Notice,
    },
    Lost,
}

/// Sends EchoMe Pups at an interval, and accounts for each exactly once.
pub struct Pinger {
    request: Pup,
    count: u32,
    interval: Duration,
    timeout: Duration,
    next_request: Time,
    outstanding: VecDeque<(u32, Time)>,
}

impl Pinger {
    pub fn new(
        local: Port,
        target: Port,
        size: usize,
        count: u32,
        interval: Duration,
        timeout: Duration,
    ) -> Pinger {
        let contents = (0..=u8::MAX).cycle().take(size.min(MAX_CONTENTS)).collect();
        let request = Pup::new(Kind::ECHO_ME, 0, local, target, contents);
        let (next_request, outstanding) = (Time::ZERO, VecDeque::new());
        Pinger { request, count, interval, timeout, next_request, outstanding }
    }

    pub fn transmit(&mut self, now: Time) -> Option<Pup> {
        if !self.may_send() || now < self.next_request {
            return None;
        }
        self.request.id += 1;
        self.next_request = now + self.interval;
        self.outstanding.push_back((self.request.id, now));
        Some(self.request.clone())
    }

    pub fn receive(&mut self, now: Time, pup: &Pup) -> Option<EchoEvent> {
        let at = self.outstanding.iter().position(|&(sequence, _)| sequence == pup.id)?;
        let from = pup.source;
        let result = match pup.kind {
            _ if !pup.destination.matches(self.request.source) => return None,
            Kind::IM_AN_ECHO if pup.contents == self.request.contents => {
                let round_trip = now - self.outstanding[at].1;
                EchoResult::Echoed { from, hops: pup.hops(), round_trip }
            }
            Kind::IM_AN_ECHO | Kind::IM_A_BAD_ECHO => EchoResult::Damaged { from },
            _ => EchoResult::Error { from, notice: Notice::parse_error(pup)?.1 },
        };
        self.outstanding.remove(at);
        Some(EchoEvent { sequence: pup.id, result })
    }

    /// Gives up on the oldest request, if its time is over.
    pub fn expire(&mut self, now: Time) -> Option<EchoEvent> {
        let timeout = self.timeout;
        let (sequence, _) = self.outstanding.pop_front_if(|(_, sent)| *sent + timeout <= now)?;
        Some(EchoEvent { sequence, result: EchoResult::Lost })
    }

    /// `None` once every request is accounted for.
    pub fn next_deadline(&self) -> Option<Time> {
        let expiry = self.outstanding.front().map(|&(_, sent)| sent + self.timeout);
        expiry.into_iter().chain(self.may_send().then_some(self.next_request)).min()
    }

    fn may_send(&self) -> bool {
        self.request.id < self.count && self.outstanding.len() < MAX_OUTSTANDING
    }
}

#[cfg(test)]
mod tests {
    use super::super::error::ErrorCode;
    use super::*;

    #[test]
    fn each_request_has_exactly_one_result() {
        let at = |seconds| Time::ZERO + Duration::from_secs(seconds);
        let (local, from) = ("3.9.77".parse().unwrap(), "4.2.5".parse().unwrap());
        let mut pinger = Pinger::new(local, from, 9, 4, at(1) - at(0), at(5) - at(0));
        let requests: Vec<Pup> =
            [0, 0, 1, 2, 3, 4].map(|s| pinger.transmit(at(s))).into_iter().flatten().collect();
        assert_eq!(requests.len(), 4);
        let mut hear = |pup: Option<Pup>| pinger.receive(at(4), &pup.unwrap()).map(|e| e.result);
        let echoed = EchoResult::Echoed { from, hops: 0, round_trip: at(4) - at(0) };
        assert_eq!(hear(answer(&requests[0], true, from)), Some(echoed));
        assert_eq!(hear(answer(&requests[0], true, from)), None);
        assert_eq!(hear(answer(&requests[1], false, from)), Some(EchoResult::Damaged { from }));
        let error = hear(ErrorCode::NoRoute.report(&requests[2], from));
        assert!(matches!(error, Some(EchoResult::Error { notice, .. }) if notice.code == 514));
        assert_eq!((pinger.next_deadline(), pinger.expire(at(7))), (Some(at(8)), None));
        assert_eq!(pinger.expire(at(8)), Some(EchoEvent { sequence: 4, result: EchoResult::Lost }));
        assert_eq!(pinger.next_deadline(), None);
    }
}
