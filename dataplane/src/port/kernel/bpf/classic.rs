//! Classic BPF, which any process may attach to its socket.

use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_B, BPF_H, BPF_JA, BPF_JEQ, BPF_JGE, BPF_JMP};
use libc::{BPF_LD, BPF_LEN, BPF_RET, sock_filter};

use super::{Dialect, Field};

pub(crate) struct Classic;

fn statement(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

fn skip_unless(test: u32, value: u32, count: usize) -> sock_filter {
    let jf = count.try_into().expect("a branch is shorter than 256 instructions");
    sock_filter { jf, ..statement(BPF_JMP | test, value) }
}

impl Classic {
    pub(crate) fn verdict(passes: bool) -> sock_filter {
        statement(BPF_RET, if passes { u32::MAX } else { 0 })
    }
}

impl Dialect for Classic {
    type Instruction = sock_filter;

    fn load(field: Field, count: usize) -> Vec<sock_filter> {
        let size = if field.len == 1 { BPF_B } else { BPF_H };
        let mut load = vec![statement(BPF_LD | BPF_ABS | size, field.at)];
        load.extend(field.mask.map(|mask| statement(BPF_ALU | BPF_AND, mask.into())));
        // A load beyond the end would refuse the frame.
        let check = skip_unless(BPF_JGE, field.end(), load.len() + count);
        [vec![statement(BPF_LD | BPF_LEN, 0), check], load].concat()
    }

    fn skip_unless(value: u16, count: usize) -> sock_filter {
        skip_unless(BPF_JEQ, value.into(), count)
    }

    fn skip(count: usize) -> sock_filter {
        statement(BPF_JMP | BPF_JA, count as u32)
    }
}
