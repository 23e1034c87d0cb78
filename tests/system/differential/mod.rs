//! The same packets go to Linux as a router and to `catenet replay`. What comes out must be the
//! same, byte for byte, but for the differences that `intended.rs` lists.

mod chosen;
mod intended;
mod ipv6;
mod linux;
mod packet;
mod random;
mod replay;
mod topology;

use std::collections::BTreeSet;

use intended::{DIFFERENCES, Difference};
use linux::Linux;
use packet::{Case, Output};
use topology::{Setup, Switches, setup};

use crate::common::{Dir, Run, have_root};

const RANDOM_CASES: usize = 3000;

/// Compares the two routers, and gives the intended differences that showed.
fn compare(setup: &Setup, intended: &[Difference], cases: &[Case]) -> BTreeSet<&'static str> {
    let mut linux = Linux::new(setup);
    let (times, theirs): (Vec<_>, Vec<_>) = cases.iter().map(|case| linux.run(case)).unzip();
    let ours = replay::run(&Dir::new(), setup, cases, &times);
    let (mut seen, mut faults) = (BTreeSet::new(), Vec::new());
    for ((case, mut theirs), mut ours) in cases.iter().zip(theirs).zip(ours) {
        // Order counts only among the frames of one port that are of one origin.
        for outputs in [&mut theirs, &mut ours] {
            outputs.sort_by_key(|output| (output.is_generated(), output.port));
        }
        let shown = format!("{case:?}\n  Linux:   {theirs:?}\n  catenet: {ours:?}");
        for difference in intended {
            let before = theirs.clone();
            if theirs != ours {
                (difference.reconcile)(case, &mut theirs, &mut ours);
            }
            seen.extend((theirs != before).then_some(difference.name));
        }
        faults.extend((theirs != ours).then_some(shown));
    }
    let first = faults[..faults.len().min(500)].join("\n");
    assert!(faults.is_empty(), "{} of {} cases differ:\n{first}", faults.len(), cases.len());
    seen
}

fn assert_all_shown(intended: &[Difference], seen: &BTreeSet<&str>) {
    let manual = include_str!("../../../docs/conformance.md");
    for Difference { name, clause, .. } in intended {
        assert!(seen.contains(name), "no case shows the difference {name:?}");
        assert!(manual.contains(&format!("| {name} | {clause} |")), "the manual omits {name:?}");
    }
}

fn seed() -> u64 {
    std::env::var("CATENET_TEST_SEED").map_or(1812, |seed| seed.parse().unwrap())
}

/// What tshark prints of the frames that a replay in `dir` sent and that pass `filter`.
fn tshark_finds(dir: &Dir, filter: &str, flags: &[&str]) -> String {
    let both = dir.join("both.pcap");
    let mut merge = std::process::Command::new("mergecap");
    merge
        .arg("-w")
        .arg(&both)
        .args(["lan", "wan"].map(|port| dir.join(&format!("out/{port}.pcap"))));
    merge.run().ok();
    let mut tshark = std::process::Command::new("tshark");
    tshark
        .args(["-n", "-o", "ip.check_checksum:TRUE", "-Y", filter, "-r"])
        .arg(&both)
        .args(flags)
        .run()
        .ok()
}

#[test]
fn chosen_packets_come_out_as_from_linux() {
    if !have_root() {
        return;
    }
    let cases = [chosen::well_formed(), chosen::malformed()].concat();
    let [off, on] =
        [Switches::Default, Switches::On].map(|it| compare(&setup(it), DIFFERENCES, &cases));
    assert_all_shown(DIFFERENCES, &(&off | &on));
}

#[test]
fn random_packets_come_out_as_from_linux() {
    if !have_root() {
        return;
    }
    for switches in [Switches::Default, Switches::On] {
        compare(
            &setup(switches),
            DIFFERENCES,
            &random::cases(seed() + switches as u64, RANDOM_CASES),
        );
    }
}

#[test]
fn timeouts_end_as_in_linux() {
    if !have_root() {
        return;
    }
    for case in chosen::timeouts() {
        assert!(
            compare(&setup(Switches::ShortTimers), DIFFERENCES, &[case])
                .is_subset(&["Quotes"].into())
        );
    }
}

#[test]
fn tshark_finds_nothing_malformed_in_what_is_sent() {
    let dir = Dir::new();
    let cases = [chosen::well_formed(), chosen::old_queries(), chosen::timeouts()].concat();
    let times: Vec<_> =
        (0..cases.len() as u64).map(|second| replay::at(second * 1_000_000)).collect();
    let sent = replay::run(&dir, &setup(Switches::Everything), &cases, &times).concat();
    let kinds: BTreeSet<_> = sent.iter().filter_map(Output::icmp_kind).collect();
    let errors = [(3, 0), (3, 1), (3, 2), (3, 3), (3, 4), (3, 5), (4, 0), (5, 1), (11, 0), (11, 1)];
    for kind in errors.into_iter().chain([(12, 0), (0, 0), (14, 0), (16, 0), (18, 0)]) {
        assert!(kinds.contains(&kind), "no case provokes {kind:?}");
    }
    let faulty = "_ws.malformed || _ws.expert.severity == error || ip.checksum.status == 0 \
                  || icmp.checksum.status == 0 || !(arp || ip)";
    assert_eq!(tshark_finds(&dir, faulty, &[]), "");
}
