//! Asking a NIC's driver, as `ethtool` does. The layouts are those of linux/ethtool.h.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;

use memmap2::MmapMut;
use socket2::{Domain, Socket, Type};

use super::netlink::field;
use super::sys;
use crate::port::{FlowControl, LinkSpeed};

const GET_SETTINGS: u32 = 0x01;
const GET_PAUSE: u32 = 0x12;
const SET_PAUSE: u32 = 0x13;
const GET_STRINGS: u32 = 0x1b;
const GET_STATISTICS: u32 = 0x1d;
const GET_FEATURES: u32 = 0x3a;
const SET_FEATURES: u32 = 0x3b;
const GET_CHANNELS: u32 = 0x3c;

const STATISTIC_NAMES: u32 = 1;
const FEATURE_NAMES: u32 = 4;
const NAME_LEN: usize = 32;

/// Holds the names of 65,000 counters. Pages that are never used cost nothing.
const ROOM: usize = 2 << 20;
/// A multiple of every page size.
const FENCE: usize = 64 << 10;

/// Stays in the network namespace that it was opened in.
pub(super) struct Ethtool {
    socket: Socket,
    /// The kernel writes as many counters as the driver has at that moment, whatever room it is
    /// told of, so this ends in pages that cannot be written.
    space: MmapMut,
    /// The device's present name.
    pub(super) device: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Queues {
    pub(super) receive: usize,
    pub(super) transmit: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Pause {
    pub(super) negotiated: bool,
    receive: bool,
    transmit: bool,
}

impl From<FlowControl> for Pause {
    fn from(pause: FlowControl) -> Pause {
        let receive = matches!(pause, FlowControl::Rx | FlowControl::Both);
        let transmit = matches!(pause, FlowControl::Tx | FlowControl::Both);
        Pause { negotiated: false, receive, transmit }
    }
}

/// An offload, by its position in the kernel's list.
#[derive(Clone, Copy)]
pub(super) struct Feature {
    position: usize,
    /// Of 32 features each, in the whole list.
    blocks: usize,
}

fn word(answer: &[u8], index: usize) -> u32 {
    field(answer, 4 * index).map_or(0, u32::from_ne_bytes)
}

impl Ethtool {
    pub(super) fn open(device: &str) -> io::Result<Ethtool> {
        let mut space = MmapMut::map_anon(ROOM + FENCE)?;
        let fence = space[ROOM..].as_mut_ptr().cast();
        // SAFETY: the pages are the mapping's own, and nothing here reads or writes past `ROOM`.
        sys::checked(unsafe { libc::mprotect(fence, FENCE, libc::PROT_READ) })?;
        let socket = Socket::new(Domain::UNIX, Type::DGRAM, None)?;
        Ok(Ethtool { socket, space, device: device.to_owned() })
    }

    fn ask(&mut self, words: &[u32]) -> io::Result<&[u8]> {
        for (place, word) in self.space[..ROOM].chunks_exact_mut(4).zip(words) {
            place.copy_from_slice(&word.to_ne_bytes());
        }
        let mut request = sys::device_request(&self.device)?;
        request.ifr_ifru.ifru_data = self.space.as_mut_ptr().cast();
        let socket = self.socket.as_raw_fd();
        // SAFETY: the kernel writes forward from the start of the space, and fails at its fence.
        sys::checked(unsafe { libc::ioctl(socket, libc::SIOCETHTOOL as _, &mut request) })?;
        Ok(&self.space[..ROOM])
    }

    /// None if the driver does not say.
    pub(super) fn queues(&mut self) -> Option<Queues> {
        let answer = self.ask(&[GET_CHANNELS]).ok()?;
        let [receive, transmit, combined] = [5, 6, 8].map(|index| word(answer, index) as usize);
        let queues = Queues { receive: receive + combined, transmit: transmit + combined };
        (queues.receive > 0 && queues.transmit > 0).then_some(queues)
    }

    pub(super) fn link_speed(&mut self) -> Option<LinkSpeed> {
        let answer = self.ask(&[GET_SETTINGS]).ok()?;
        let half = |at| field(answer, at).map_or(0, u16::from_ne_bytes);
        let megabits = u32::from(half(28)) << 16 | u32::from(half(12));
        let is_known = ![0, u16::MAX.into(), u32::MAX].contains(&megabits);
        is_known.then_some(LinkSpeed { megabits, full_duplex: answer[14] != 0 })
    }

    fn names(&mut self, set: u32) -> io::Result<Vec<String>> {
        let answer = self.ask(&[GET_STRINGS, set, 0])?;
        let names = answer[12..].chunks_exact(NAME_LEN).take(word(answer, 2) as usize);
        let text = |name: &[u8]| {
            let name = name.split(|byte| *byte == 0).next().unwrap_or_default();
            String::from_utf8_lossy(name).trim().to_owned()
        };
        Ok(names.map(text).collect())
    }

    /// Empty if the driver has none, or changed its list meanwhile.
    pub(super) fn statistics(&mut self) -> Vec<(String, u64)> {
        let names = self.names(STATISTIC_NAMES).unwrap_or_default();
        match self.ask(&[GET_STATISTICS, 0]) {
            Ok(answer) if word(answer, 1) as usize == names.len() => {
                let values = answer[8..].chunks_exact(8).filter_map(|bytes| field(bytes, 0));
                names.into_iter().zip(values.map(u64::from_ne_bytes)).collect()
            }
            _ => Vec::new(),
        }
    }

    pub(super) fn pause(&mut self) -> io::Result<Pause> {
        let answer = self.ask(&[GET_PAUSE])?;
        let [negotiated, receive, transmit] = [1, 2, 3].map(|index| word(answer, index) != 0);
        Ok(Pause { negotiated, receive, transmit })
    }

    pub(super) fn set_pause(&mut self, pause: Pause) -> io::Result<()> {
        let Pause { negotiated, receive, transmit } = pause;
        self.ask(&[SET_PAUSE, negotiated.into(), receive.into(), transmit.into()]).map(drop)
    }

    /// By the name that `ethtool -K` takes.
    pub(super) fn feature(&mut self, name: &str) -> Option<Feature> {
        let names = self.names(FEATURE_NAMES).ok()?;
        let position = names.iter().position(|known| known == name)?;
        Some(Feature { position, blocks: names.len().div_ceil(32) })
    }

    pub(super) fn is_on(&mut self, Feature { position, blocks }: Feature) -> bool {
        // Each block has four words, of which the third says what is active.
        let answer = self.ask(&[GET_FEATURES, blocks as u32]);
        answer.is_ok_and(|answer| word(answer, 4 + position / 32 * 4) >> (position % 32) & 1 == 1)
    }

    /// Gives whether the driver obeyed.
    pub(super) fn turn(&mut self, feature: Feature, on: bool) -> bool {
        // Each block has a word of the features to change, and a word of their new values.
        let mut words = vec![0; 2 + 2 * feature.blocks];
        words[..2].copy_from_slice(&[SET_FEATURES, feature.blocks as u32]);
        let (at, bit) = (2 + feature.position / 32 * 2, 1 << (feature.position % 32));
        (words[at], words[at + 1]) = (bit, if on { bit } else { 0 });
        self.ask(&words).is_ok() && self.is_on(feature) == on
    }
}
