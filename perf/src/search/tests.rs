use super::sample::{Limit, Sample};
use super::throughput::RateSearch;
use super::*;
use crate::generator::simulated::{Device, one_flow};

const CAPACITY: f64 = 12_345.0;

fn device() -> Device {
    Device { pps: CAPACITY, depth: 40, step: 100_000, ..Device::default() }
}

fn searched(device: Device, line_pps: f64, tests: &[Test]) -> Report {
    let options = SearchOptions {
        sizes: vec!["64".parse().unwrap()],
        flows: one_flow(),
        line_rate: Rate::Packets(line_pps),
        loss: 0.005,
        width: 0.005,
        tests: tests.to_vec(),
        timing: Timing::new(Duration::from_secs(1), 1, Duration::from_millis(20)),
    };
    search(&mut device.tester(), &options, &Progress::hidden()).unwrap()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found / expected - 1.0).abs() <= share, "{found} is not near {expected}");
}

#[test]
fn a_simulated_device_is_measured_to_within_one_percent() {
    let report = searched(device(), 20_000.0, &[Test::Latency, Test::FrameLoss, Test::BackToBack]);
    let size = &report.sizes[0];
    for (goal, expected) in [(&size.zero_loss, CAPACITY), (&size.partial_loss, CAPACITY / 0.995)] {
        let goal = goal.as_ref().unwrap();
        assert_near(goal.pps.unwrap(), expected, 0.01);
        assert_eq!(goal.limit, Some(Limit::Device));
    }
    // 60% and 50% of the line rate are the first two within its capacity.
    assert_eq!(size.frame_loss.len(), 6);
    assert_near(size.frame_loss[0].loss_percent, 100.0 * (1.0 - CAPACITY / 20_000.0), 0.01);
    // A burst fills the queue at the difference of the two rates.
    assert_near(
        size.back_to_back.as_ref().unwrap().frames,
        40.0 / (1.0 - CAPACITY / 20_000.0),
        0.1,
    );
    let latency = size.latency.as_ref().unwrap();
    assert_eq!((latency.lost, latency.nanos.min_ns > 81_000), (0, true));
    assert!(report.complete && !report.generator_limited, "{report}");
}

#[test]
fn a_slow_generator_is_named_as_the_limit() {
    let slow = Device { intake: 1, step: 100_000, ..Device::default() };
    let report = searched(slow, 20_000.0, &[Test::Throughput, Test::BackToBack]);
    let (size, found) = (&report.sizes[0], report.sizes[0].zero_loss.as_ref().unwrap());
    assert_near(found.pps.unwrap(), 5_000.0, 0.01);
    assert_eq!(found.limit, Some(Limit::Generator));
    assert_eq!(size.back_to_back.as_ref().unwrap().limit, Limit::Generator);
    assert!(report.to_string().contains("The generator was the limit"));
}

#[test]
fn a_device_that_keeps_up_gets_the_line_rate_in_two_trials() {
    let report = searched(device(), 10_000.0, &[Test::Throughput]);
    let found = report.sizes[0].zero_loss.as_ref().unwrap();
    assert_eq!((found.pps, found.limit), (Some(10_000.0), Some(Limit::LineRate)));
    assert_eq!(report.sizes[0].trials.len(), 2);
}

#[test]
fn one_stall_of_the_generator_does_not_cap_the_search() {
    let stalling = Device { stall: 500_000_000..530_000_000, ..device() };
    let size = &searched(stalling, 10_000.0, &[Test::Throughput]).sizes[0];
    assert_eq!(size.trials[1].blame(0.0), Limit::GeneratorStall);
    assert_eq!(size.zero_loss.as_ref().unwrap().pps, Some(10_000.0));
}

#[test]
fn an_interrupted_search_keeps_its_bounds_so_far() {
    let report =
        searched(Device { interrupt: 1_200_000_000, ..device() }, 20_000.0, &[Test::Latency]);
    let found = report.sizes[0].zero_loss.as_ref().unwrap();
    assert_near(found.pps.unwrap(), CAPACITY, 0.05);
    assert_eq!((report.complete, found.limit), (false, None));
}

/// Searches a device that forwards `forwarded(offered, seconds)` frames a second.
fn search_model(forwarded: impl Fn(f64, f64) -> f64) -> RateSearch {
    let mut search = RateSearch::new(148.8e6, 0.005, vec![0.0, 0.005], Duration::from_secs(60));
    while let Some((offered_pps, duration)) = search.next_trial() {
        let seconds = duration.as_secs_f64();
        let [planned, received] =
            [offered_pps, forwarded(offered_pps, seconds)].map(|pps| (pps * seconds) as u64);
        search.samples.push(Sample {
            offered_pps,
            seconds,
            planned,
            received,
            ..Sample::default()
        });
        assert!(search.samples.len() < 60, "{:#?}", search.samples);
    }
    search
}

#[test]
fn any_capacity_is_found_in_few_long_trials_however_the_device_fails() {
    for capacity in (0..100).map(|step| 3e3 * 1.11f64.powi(step)) {
        let overloads: [fn(f64) -> f64; 3] = [|_| 1.0, |excess| 1.0 / excess, |_| 0.0];
        for overload in overloads {
            let search = search_model(|pps, _| {
                if pps > capacity { capacity * overload(pps / capacity) } else { pps }
            });
            assert_near(search.best(0.0).unwrap().offered_pps, capacity, 0.006);
            assert!(search.samples.iter().filter(|sample| sample.seconds == 60.0).count() <= 4);
        }
    }
}

#[test]
fn a_device_that_always_loses_a_little_has_only_a_partial_loss_rate() {
    let search = search_model(|pps, _| (pps * 0.999).min(1e6));
    assert!(search.best(0.0).is_none());
    assert_near(search.best(0.005).unwrap().offered_pps, 1e6 / 0.995, 0.005);
}

#[test]
fn a_deep_buffer_fools_only_the_short_trials() {
    let search = search_model(|pps, seconds| pps.min(1e6 + 3e5 / seconds));
    assert_near(search.best(0.0).unwrap().offered_pps, 1.005e6, 0.005);
    assert!(search.samples.iter().filter(|sample| sample.seconds == 60.0).count() <= 6);
}
