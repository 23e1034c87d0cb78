//! The one's complement add-and-cycle checksum.

/// "Minus zero" says that the Pup carries no checksum.
pub(super) const ABSENT: u16 = 0xffff;

/// The checksum of a Pup's header, contents and pad byte.
pub(super) fn compute(bytes: &[u8]) -> u16 {
    let words = bytes.as_chunks().0.iter().map(|&word| u16::from_be_bytes(word));
    plus_zero(words.fold(0, |sum, word| add(sum, word).rotate_left(1)))
}

/// The checksum after a change to the word that lies `distance` words before it.
pub(super) fn update(checksum: u16, old: u16, new: u16, distance: usize) -> u16 {
    if checksum == ABSENT {
        return ABSENT;
    }
    plus_zero(add(checksum, add(new, !old).rotate_left((distance % 16) as u32)))
}

fn add(left: u16, right: u16) -> u16 {
    let (sum, carry) = left.overflowing_add(right);
    sum + u16::from(carry)
}

fn plus_zero(sum: u16) -> u16 {
    if sum == ABSENT { 0 } else { sum }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::{Index, select};

    use super::*;

    fn of_words(words: &[u16]) -> u16 {
        compute(&words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<u8>>())
    }

    fn word() -> impl Strategy<Value = u16> {
        prop_oneof![any::<u16>(), select(&[0, 1, 0x8000, 0xfffe, 0xffff][..])]
    }

    proptest! {
        #[test]
        fn the_incremental_checksum_equals_the_full_one(
            mut words in prop::collection::vec(word(), 10..=276),
            at: Index,
            new in word(),
        ) {
            let at = at.index(words.len());
            let updated = update(of_words(&words), words[at], new, words.len() - at);
            words[at] = new;
            prop_assert_eq!(updated, of_words(&words));
        }
    }

    #[test]
    fn both_ways_agree_on_every_sum_including_the_two_zeros() {
        for last in 0..=u16::MAX {
            let updated = update(of_words(&[0x0001, last]), 0x0001, 0x1001, 2);
            assert_eq!(updated, of_words(&[0x1001, last]));
            assert_ne!(updated, ABSENT);
        }
    }

    #[test]
    fn no_checksum_stays_no_checksum() {
        assert_eq!(update(ABSENT, 1, 2, 9), ABSENT);
    }
}
