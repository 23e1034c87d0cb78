//! The cheapest clock that the CPU has: the time-stamp counter on x86-64, else nanoseconds.
#![allow(unsafe_code)]

use std::sync::LazyLock;
use std::time::{Duration, Instant};

#[inline]
pub fn now() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has both instructions, and they touch no memory.
    unsafe {
        std::arch::x86_64::_mm_lfence();
        std::arch::x86_64::_rdtsc()
    }
    #[cfg(not(target_arch = "x86_64"))]
    crate::Time::now().as_nanos()
}

/// Measured once, which takes 20 ms.
pub fn per_second() -> f64 {
    static RATE: LazyLock<f64> = LazyLock::new(|| {
        let (start, start_ticks) = reading();
        std::thread::sleep(Duration::from_millis(20));
        let (end, end_ticks) = reading();
        end_ticks.wrapping_sub(start_ticks) as f64 / (end - start).as_secs_f64()
    });
    *RATE
}

/// Both clocks at one moment: the tightest of a few tries, as any one may be preempted.
fn reading() -> (Instant, u64) {
    let tries = (0..8).map(|_| (now(), Instant::now(), now()));
    let tightest = tries.min_by_key(|(before, _, after)| after.wrapping_sub(*before));
    tightest.map(|(before, instant, _)| (instant, before)).expect("there are tries")
}
