//! A bounded ring of copied frames between two threads. Frames are copied so that the slow core
//! never holds a worker's buffer.

use catenet_dataplane::InterfaceId;

/// The length and the interface, two bytes each.
const HEADER_LEN: usize = 4;

pub fn ring(bytes: usize) -> (Producer, Consumer) {
    let (producer, consumer) = rtrb::RingBuffer::new(bytes);
    (
        Producer(producer),
        Consumer { ring: consumer, taken: 0, frame: Vec::with_capacity(u16::MAX.into()) },
    )
}

pub struct Producer(rtrb::Producer<u8>);

impl Producer {
    /// Gives false if the ring has no room.
    pub fn push(&mut self, interface: InterfaceId, frame: &[u8]) -> bool {
        self.push_leaving(0, interface, [frame, &[]])
    }

    /// [`Producer::push`] for a frame that is in two parts, and must leave `free` bytes for others.
    pub(super) fn push_leaving(
        &mut self,
        free: usize,
        interface: InterfaceId,
        [start, end]: [&[u8]; 2],
    ) -> bool {
        let Ok(len) = u16::try_from(start.len() + end.len()) else { return false };
        // Unlike asking for the room, this reads the consumer's cache line only when it must.
        if self.0.write_chunk_uninit(HEADER_LEN + usize::from(len) + free).is_err() {
            return false;
        }
        let Ok(mut chunk) = self.0.write_chunk(HEADER_LEN + usize::from(len)) else { return false };
        let (before_wrap, after_wrap) = chunk.as_mut_slices();
        let header = [len.to_ne_bytes(), interface.0.to_ne_bytes()];
        if after_wrap.is_empty() {
            before_wrap[..HEADER_LEN].copy_from_slice(header.as_flattened());
            before_wrap[HEADER_LEN..][..start.len()].copy_from_slice(start);
            before_wrap[HEADER_LEN + start.len()..].copy_from_slice(end);
        } else {
            let (room, bytes) =
                (before_wrap.iter_mut().chain(after_wrap), header.as_flattened().iter());
            room.zip(bytes.chain(start).chain(end)).for_each(|(to, from)| *to = *from);
        }
        chunk.commit_all();
        true
    }
}

pub struct Consumer {
    ring: rtrb::Consumer<u8>,
    /// Bytes ever read.
    taken: u64,
    frame: Vec<u8>,
}

impl Consumer {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.ring.is_empty()
    }

    pub(crate) fn used_bytes(&self) -> usize {
        self.ring.slots()
    }

    /// The place in the stream just after what is waiting now.
    pub(crate) fn mark(&self) -> u64 {
        self.taken + self.used_bytes() as u64
    }

    pub(crate) fn has_passed(&self, mark: u64) -> bool {
        self.taken >= mark
    }

    pub fn pop(&mut self) -> Option<(InterfaceId, &[u8])> {
        let &[a, b, c, d] = self.read(HEADER_LEN)? else { return None };
        let frame = self.read(u16::from_ne_bytes([a, b]).into())?;
        Some((InterfaceId(u16::from_ne_bytes([c, d])), frame))
    }

    fn read(&mut self, len: usize) -> Option<&[u8]> {
        let chunk = self.ring.read_chunk(len).ok()?;
        let (before_wrap, after_wrap) = chunk.as_slices();
        self.frame.clear();
        self.frame.extend_from_slice(before_wrap);
        self.frame.extend_from_slice(after_wrap);
        chunk.commit_all();
        self.taken += len as u64;
        Some(&self.frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_survive_the_wrap_and_a_full_ring_refuses() {
        let (mut producer, mut consumer) = ring(101);
        for n in 0..=97u8 {
            let frame: Vec<u8> = (0..n).collect();
            assert!(producer.push(InterfaceId(n.into()), &frame));
            assert!(!producer.push(InterfaceId(0), &[0; 98][n.into()..]));
            assert_eq!(consumer.pop(), Some((InterfaceId(n.into()), &frame[..])));
        }
        assert_eq!(consumer.pop(), None);
    }
}
