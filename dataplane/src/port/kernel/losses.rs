//! What a Linux device has lost since it was opened, though its driver may restart its counters,
//! as vmxnet3 does at a change of MTU.

use crate::port::DeviceDrops;

/// The NIC's own counters, and what Linux has dropped without a reason.
pub(super) type Counts = (DeviceDrops, u64);

pub(super) struct Losses {
    last: [u64; 5],
    totals: [u64; 5],
}

fn in_a_row((drops, dropped): Counts) -> [u64; 5] {
    [drops.rx_missed, drops.rx_errors, drops.rx_no_buffer, drops.tx_errors, dropped]
}

impl Losses {
    pub(super) fn since(counts: Counts) -> Losses {
        Losses { last: in_a_row(counts), totals: [0; 5] }
    }

    pub(super) fn follow(&mut self, counts: Counts, is_up: bool) {
        for ((now, last), total) in
            in_a_row(counts).into_iter().zip(&mut self.last).zip(&mut self.totals)
        {
            // Some drivers give zeros while the device is down, and then their old counts again.
            if now >= *last || is_up {
                *total += now.checked_sub(*last).unwrap_or(now);
                *last = now;
            }
        }
    }

    pub(super) fn totals(&self) -> Counts {
        let [rx_missed, rx_errors, rx_no_buffer, tx_errors, dropped] = self.totals;
        (DeviceDrops { rx_missed, rx_errors, rx_no_buffer, tx_errors }, dropped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn losses_add_up_across_a_restart_of_the_counters_and_a_gap_in_them() {
        let missed = |rx_missed| (DeviceDrops { rx_missed, ..DeviceDrops::default() }, 0);
        let mut losses = Losses::since(missed(1000));
        for (count, is_up, total) in
            [(1005, true, 5), (0, false, 5), (1006, true, 6), (2, true, 8), (3, false, 9)]
        {
            losses.follow(missed(count), is_up);
            assert_eq!(losses.totals(), missed(total));
        }
    }
}
