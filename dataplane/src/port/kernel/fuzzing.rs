//! The drivers' private parsers, for the targets in fuzz/.

use super::offload::Segmenter;
use crate::buffer::{Burst, Cache, Packet};

/// Takes a `virtio_net_hdr` and its frame as a driver does, and shows each packet that results.
pub fn segment(
    noted: &[u8],
    tag: Option<[u8; 4]>,
    cache: &mut Cache,
    mut see: impl FnMut(&Packet),
) {
    let (mut segmenter, mut burst) = (Segmenter::new(), Burst::default());
    segmenter.space()[..noted.len()].copy_from_slice(noted);
    segmenter.load(noted.len(), tag);
    loop {
        let done = segmenter.drain(&mut burst, cache);
        burst.drain(|packet| {
            see(&packet);
            cache.free(packet);
        });
        if done {
            return;
        }
    }
}

pub fn finish_checksum(frame: &mut [u8]) {
    super::offload::finish_checksum(frame);
}

pub fn netlink_attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    super::netlink::find(attributes, kind)
}
