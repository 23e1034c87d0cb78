//! Small programs that Linux runs on frames, in classic BPF and in eBPF.

mod classic;
pub(super) mod extended;

pub(super) use classic::Classic;

/// Some bits of the one or two bytes at an offset in a frame.
#[derive(Clone, Copy)]
pub(super) struct Field {
    at: u32,
    len: u32,
    mask: Option<u16>,
}

impl Field {
    pub(super) const fn byte(at: usize) -> Field {
        Field { at: at as u32, len: 1, mask: None }
    }

    pub(super) const fn word(at: usize) -> Field {
        Field { len: 2, ..Field::byte(at) }
    }

    pub(super) const fn masked(self, mask: u16) -> Field {
        Field { mask: Some(mask), ..self }
    }

    fn end(self) -> u32 {
        self.at + self.len
    }
}

/// How one kind of program reads a frame and branches.
pub(super) trait Dialect {
    type Instruction: Clone;

    /// Loads the field, or if the frame is too short, skips `count` instructions after these.
    fn load(field: Field, count: usize) -> Vec<Self::Instruction>;
    /// Compares what was loaded.
    fn skip_unless(value: u16, count: usize) -> Self::Instruction;
    fn skip(count: usize) -> Self::Instruction;

    /// Runs the case that has the field's value, if there is one, and goes on after the last.
    fn switch(field: Field, cases: &[(u16, &[Self::Instruction])]) -> Vec<Self::Instruction> {
        let mut later = Vec::new();
        for &(value, body) in cases.iter().rev() {
            let leave = Vec::from_iter((!later.is_empty()).then(|| Self::skip(later.len())));
            let test = Self::skip_unless(value, body.len() + leave.len());
            later = [&[test], body, &leave, &later].concat();
        }
        [Self::load(field, later.len()), later].concat()
    }
}
