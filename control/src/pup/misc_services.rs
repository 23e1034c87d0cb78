//! The requests for the time and for names, which an Alto broadcasts on its own wire.

use catenet_dataplane::Time;

use super::{Kind, Port, Pup};

pub(super) const SOCKET: u32 = 4;
const ALTO_TIME_REQUEST: Kind = Kind(134);
const ALTO_TIME_RESPONSE: Kind = Kind(135);
/// The time as a string, in Tenex's form and in the Alto's old and new ones; a name; an address.
const REQUESTS: [Kind; 6] =
    [Kind(128), Kind(130), Kind(132), ALTO_TIME_REQUEST, Kind(144), Kind(147)];
/// From the Alto's epoch, 1901, to 1970.
const EPOCH_SECONDS: u64 = 2_177_452_800;
/// As both the first and the last day of summer time, it says that there is none.
const NO_DAY: u16 = 366;

/// What a gateway does for hosts that have no server on their wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MiscServices {
    /// The network and host that requests are relayed to.
    pub relay: Option<(u8, u8)>,
    /// Answer requests for the Alto's time ourselves.
    pub serve_time: bool,
}

pub(super) fn is_request(pup: &Pup) -> bool {
    pup.destination.socket == SOCKET && REQUESTS.contains(&pup.kind) && pup.source.socket != 0
}

/// The answer, in UTC, if `request` asks for the Alto's time. Its 32 bits wrap in 2037.
pub(super) fn time(now: Time, request: &Pup, server: Port, asker: Port) -> Option<Pup> {
    let seconds = (now.as_nanos() / 1_000_000_000 + EPOCH_SECONDS) as u32;
    let zone = [0, NO_DAY, NO_DAY].map(u16::to_be_bytes);
    let contents = [&seconds.to_be_bytes(), zone.as_flattened()].concat();
    (request.kind == ALTO_TIME_REQUEST)
        .then(|| Pup::new(ALTO_TIME_RESPONSE, request.id, server, asker, contents))
}
