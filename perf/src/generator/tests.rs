use std::sync::Mutex;

use catenet_dataplane::checksum;
use catenet_dataplane::wire::ipv4::{self, Datagram};

use super::simulated::{Device, Tamper, one_flow};
use super::*;

const MILLISECOND: u64 = 1_000_000;

/// A second at 10,000 frames a second.
fn trial_of(device: Device, sizes: &str, flows: &FlowRanges) -> Trial {
    let mut tester = device.tester();
    let mut frames = tester.udp_frames(&sizes.parse().unwrap(), flows).unwrap();
    let second = Duration::from_secs(1);
    tester.trial(
        &mut frames,
        &Load { pps: Some(1e4), frames: None, duration: Some(second), wait: second },
    )
}

fn trial(device: Device) -> Trial {
    trial_of(device, "64", &one_flow())
}

fn tampered(tamper: Tamper) -> Trial {
    trial(Device { tamper: Some(tamper), ..Device::default() })
}

#[test]
fn frames_are_paced_and_all_come_back_with_the_devices_delay() {
    let trial = trial(Device { pps: 12_500.0, step: 5_000, ..Device::default() });
    assert_eq!((trial.planned, trial.sent, trial.lost()), (10_000, 10_000, 0));
    assert!((trial.seconds - 1.0).abs() < 0.001);
    // The device takes 80 us; bunched frames would also have to queue.
    assert!(trial.latency.min() >= 80_000 && trial.latency.max() < 100_000);
}

#[test]
fn loss_reordering_and_duplicates_are_counted_exactly() {
    let (mut number, mut held) = (0, Vec::new());
    let trial = tampered(Box::new(move |frame| {
        number += 1;
        match number % 1000 {
            1..=3 => vec![],
            10 | 20 => vec![frame.to_vec(); 2],
            30 => {
                held = frame.to_vec();
                vec![]
            }
            500 => vec![frame.to_vec(), held.clone()],
            _ => vec![frame.to_vec()],
        }
    }));
    let tally::Arrivals { received, reordered, duplicates, other } = trial.arrivals;
    assert_eq!((trial.lost(), received, reordered, duplicates, other), (30, 9970, 10, 20, 0));
    assert_eq!(trial.latency.len(), received);
}

#[test]
fn a_stall_of_the_generator_shows_in_every_frame_that_it_delayed() {
    let trial = trial(Device { stall: 300 * MILLISECOND..500 * MILLISECOND, ..Device::default() });
    assert_eq!(trial.lost(), 0);
    // A fifth of the frames were due during the stall, and waited 0 to 200 ms.
    assert_eq!(trial.latency.value_at_quantile(0.9) / (10 * MILLISECOND), 10);
    assert!((199..=200).contains(&trial.lag.as_millis()));
}

#[test]
fn frames_that_the_port_is_too_slow_for_are_lost() {
    let trial = trial(Device { intake: 1, step: 100_000, ..Device::default() });
    assert!((4900..5100).contains(&trial.unsent()), "{}", trial.unsent());
    assert_eq!(trial.lost(), trial.unsent());
    let report = Report::new(&trial, None, true).to_string();
    assert!(report.contains("the generator was the limit"), "{report}");
}

#[test]
fn a_port_that_takes_nothing_ends_even_an_endless_run() {
    let mut tester = Device { intake: 0, ..Device::default() }.tester();
    let mut frames = tester.udp_frames(&"64".parse().unwrap(), &one_flow()).unwrap();
    let trial = tester.trial(
        &mut frames,
        &Load { pps: None, frames: None, duration: None, wait: Duration::ZERO },
    );
    assert_eq!((trial.sent, trial.unsent()), (0, 64));
}

#[test]
fn an_interrupted_trial_loses_nothing_that_was_not_due() {
    let trial = trial(Device { interrupt: 250 * MILLISECOND, ..Device::default() });
    assert_eq!((trial.interrupted, trial.sent / 100, trial.lost()), (true, 25, 0));
}

#[test]
fn damaged_cut_and_quoted_frames_are_not_received() {
    let mut number = 0;
    let trial = tampered(Box::new(move |frame| {
        number += 1;
        let mut frame = frame.to_vec();
        match number % 3 {
            0 => frame[22] -= 1,
            1 => frame.truncate(59),
            _ => {
                let time_exceeded = [&[11, 0, 0, 0, 0, 0, 0, 0], &frame[14..]].concat();
                let error =
                    ipv4::Builder::new([198, 18, 0, 1].into(), [198, 18, 0, 2].into(), ipv4::ICMP);
                frame = [&frame[..14], &error.build(&time_exceeded)].concat();
            }
        }
        vec![frame]
    }));
    assert_eq!((trial.arrivals.received, trial.arrivals.other), (0, 10_000));
}

#[test]
fn every_size_and_flow_makes_a_sound_datagram_with_no_stale_bytes() {
    let sizes = Arc::new(Mutex::new(std::collections::BTreeSet::new()));
    let seen = sizes.clone();
    let check = move |frame: &[u8]| {
        let datagram = Datagram::parse(&frame[14..]).unwrap();
        let (udp, data) = datagram.payload().split_at(8);
        assert_eq!(checksum::sum(datagram.header()), 0xffff);
        assert_eq!(usize::from(u16::from_be_bytes([udp[4], udp[5]])), frame.len() - 34);
        assert!(data[..data.len() - stamp::LEN].iter().all(|&byte| byte == 0));
        seen.lock().unwrap().insert(frame.len() + 4);
        vec![frame.to_vec()]
    };
    let [source, destination] = ["255.255.255.255", "0.0.0.0/0"].map(|range| range.parse().ok());
    let flows = FlowRanges { source, destination, scatter: true, ..one_flow() };
    let trial =
        trial_of(Device { tamper: Some(Box::new(check)), ..Device::default() }, "64-1518", &flows);
    assert_eq!(trial.lost(), 0);
    assert!(sizes.lock().unwrap().iter().copied().eq(64..=1518));
}
