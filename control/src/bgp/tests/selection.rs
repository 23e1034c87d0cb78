use std::collections::BTreeMap;

use super::*;

const MED_5: &str = "800404 00000005";
const MED_9: &str = "800404 00000009";
const PREFERENCE_200: &str = "400504 000000c8";

/// An AS, its path and further attributes.
type Offer<'a> = (u32, &'a [u32], &'a str);

/// Peers 1, 2 and so on make these offers. Every order of arrival must give the same winner.
#[track_caller]
fn winner<const N: usize>(offers: [Offer<'_>; N], costs: &[u32]) -> u8 {
    let winners = (0..2 * N).map(|turn| {
        let (mut bench, ids) =
            Bench::with::<N>(std::array::from_fn(|n| (n as u8 + 1, offers[n].0)));
        bench.costs.0.extend((1..).map(|n| host(n).into()).zip(costs.iter().copied().map(Some)));
        for step in 0..N {
            let n = if turn < N { turn + step } else { turn - step } % N;
            bench.announce(ids[n], &attributes(n as u8 + 1, offers[n].1, offers[n].2), &[nth(0)]);
        }
        bench.via(nth(0))
    });
    let winners: Vec<_> = winners.collect();
    assert!(winners.iter().all(|via| *via == winners[0] && via.len() == 1), "{winners:?}");
    winners[0][0]
}

#[test]
fn each_step_of_the_decision_outranks_the_next() {
    assert_eq!(winner([(1, &[1], ""), (OWN_AS, &[2, 3], PREFERENCE_200)], &[]), 2);
    assert_eq!(winner([(1, &[1], ""), (2, &[2, 3], PREFERENCE_200)], &[]), 1, "not its to set");
    assert_eq!(winner([(1, &[1, 3], MED_5), (1, &[1], MED_9)], &[]), 2);
    assert_eq!(winner([(1, &[1], MED_9), (OWN_AS, &[1], MED_5)], &[]), 2);
    assert_eq!(winner([(1, &[1], MED_5), (1, &[1], "")], &[]), 2, "no MED is the lowest");
    assert_eq!(winner([(1, &[1], MED_9), (2, &[2], MED_5)], &[]), 1, "MEDs of different ASes");
    assert_eq!(winner([(OWN_AS, &[1], ""), (1, &[1], "")], &[1, 9]), 2);
    assert_eq!(winner([(OWN_AS, &[1], ""), (OWN_AS, &[1], "")], &[9, 1]), 2);
    assert_eq!(winner([(OWN_AS, &[1], ""), (OWN_AS, &[1], "800904 01010101")], &[]), 2);
    assert_eq!(winner([(1, &[1], MED_9), (2, &[2], ""), (1, &[1], MED_5)], &[]), 2);
}

#[test]
fn origin_comes_between_path_length_and_med() {
    let (mut bench, [a, b]) = Bench::with([(1, 1), (2, 1)]);
    let mut incomplete = attributes(1, &[1], MED_5);
    incomplete[3] = 2;
    bench.announce(a, &incomplete, &[nth(0), nth(1)]);
    bench.announce(b, &attributes(2, &[1], MED_9), &[nth(0)]);
    bench.announce(b, &attributes(2, &[1, 1], ""), &[nth(1)]);
    assert_eq!((bench.via(nth(0)), bench.via(nth(1))), (vec![2], vec![1]));
}

#[test]
fn equal_paths_share_traffic_up_to_the_limit() {
    let (mut bench, ids) = Bench::with([(1, 1), (2, 2), (3, 3)]);
    for (id, n) in ids.into_iter().zip(1..) {
        bench.announce(id, &attributes(n, &[n.into()], ""), &[nth(0)]);
    }
    bench.change(|settings| settings.max_paths = 2);
    assert_eq!(bench.via(nth(0)), [1, 2]);
    let verdicts: Vec<_> = bench.speaker.paths(nth(0)).into_iter().map(|p| p.verdict).collect();
    assert_eq!(verdicts, ["best", "multipath", "backup"]);
    bench.hang_up(ids[0]);
    assert_eq!(bench.via(nth(0)), [2, 3]);
}

#[test]
fn routes_follow_the_reachability_of_their_next_hop() {
    let (mut bench, [a, b]) = Bench::with([(1, 1), (2, OWN_AS)]);
    bench.announce(a, &attributes(1, &[1], ""), &[nth(0)]);
    bench.announce(b, &attributes(2, &[1], ""), &[nth(0)]);
    for (cost, via, internal) in [(None, 2, true), (Some(0), 1, false)] {
        bench.costs.0.insert(host(1).into(), cost);
        bench.wait(1);
        assert_eq!((bench.via(nth(0)), bench.rib[&nth(0)].internal), (vec![via], internal));
    }
}

#[test]
fn loops_and_martians_are_kept_but_never_used() {
    let (mut bench, [peer]) = Bench::with([(1, OWN_AS)]);
    bench.announce(peer, &attributes(1, &[1, OWN_AS], ""), &[nth(0)]);
    bench.announce(peer, &attributes(1, &[], "800a04 c0000264"), &[nth(1)]);
    bench.announce(peer, &attributes(1, &[], "800904 c0000264"), &[nth(2)]);
    bench.announce(peer, &attributes(OWN, &[], ""), &[nth(3)]);
    let odd = ["127.0.0.0/8", "224.0.0.0/4", "0.0.0.0/8", "default", "0.0.0.0/1", "128.0.0.0/1"];
    bench.announce(peer, &attributes(1, &[], ""), &odd.map(prefix));
    assert!(bench.rib.keys().copied().eq(odd[3..].iter().map(|text| prefix(text))));
    let NeighborStatus { prefixes_received, prefixes_accepted, counters, .. } = bench.status(1);
    assert_eq!((prefixes_received, prefixes_accepted, counters.prefixes_rejected), (10, 3, 3));
    assert_eq!([counters.as_path_loops, counters.cluster_loops, counters.originator_loops], [1; 3]);
}

#[test]
fn a_new_import_policy_is_applied_to_the_stored_routes() {
    let (mut bench, [a, b]) = Bench::with([(1, 1), (2, 2)]);
    bench.announce(a, &attributes(1, &[1], ""), &[nth(0), nth(1)]);
    bench.announce(b, &attributes(2, &[2, 2], ""), &[nth(0), nth(1)]);
    bench.change(|s| s.neighbors[0].policy.import = Filter::list(&["10.0.1.0/24"]));
    assert_eq!((bench.via(nth(0)), bench.via(nth(1))), (vec![2], vec![1]));
    assert_eq!(bench.status(1).prefixes_accepted, 1);
    bench.change(|s| s.neighbors[0].policy.import = Filter::all());
    assert_eq!(bench.via(nth(0)), [1]);
    bench.change(|s| s.neighbors[1].policy.local_pref = Some(101));
    assert_eq!((bench.via(nth(0)), bench.via(nth(1))), (vec![2], vec![2]));
}

#[test]
fn a_peer_that_returns_before_its_old_routes_are_swept_keeps_only_its_new_ones() {
    let (mut bench, [old]) = Bench::with([(1, 1)]);
    bench.announce(old, &attributes(1, &[1], ""), &Vec::from_iter((0..10_000).map(nth)));
    bench.speaker.closed(bench.now, old, None);
    bench.speaker.tick(bench.now, &mut bench.costs);
    let new = bench.accept(1).unwrap();
    let mut stream = [open(1, 90, host(1)), message(Kind::Keepalive, &[])].concat();
    announce(&attributes(1, &[1], ""), &[nth(0), nth(9999)], |update| stream.extend(update));
    wire::withdraw(&[nth(9998)], |update| stream.extend(update));
    bench.send(new, &stream);
    assert!(bench.rib.keys().eq(&[nth(0), nth(9999)]));
    assert_eq!((bench.status(1).prefixes_received, bench.speaker.prefixes()), (2, 2));
}

/// The model: the shortest path wins, then the lowest peer. A listener reads only now and then.
#[test]
fn random_churn_leaves_the_rib_and_a_slow_listener_with_the_best_paths() {
    let mut random = fastrand::Rng::with_seed(4271);
    let (mut bench, mut ids) = Bench::with([(1, 1), (2, 2), (3, 3), (4, 4)]);
    let (mut offers, mut told) = (BTreeMap::new(), BTreeMap::new());
    for _ in 0..300 {
        for _ in 0..random.usize(..20) {
            let (peer, prefix, length) =
                (random.u8(1..4), nth(random.u32(..12)), random.usize(1..4));
            let id = &mut ids[usize::from(peer) - 1];
            match random.u8(..40) {
                0 => {
                    bench.hang_up(*id);
                    *id = bench.establish(peer, peer.into());
                    offers.retain(|(_, from), _| *from != peer);
                }
                1..15 => {
                    bench.withdraw(*id, &[prefix]);
                    offers.remove(&(prefix, peer));
                }
                _ => {
                    bench.announce(
                        *id,
                        &attributes(peer, &vec![peer.into(); length], ""),
                        &[prefix],
                    );
                    offers.insert((prefix, peer), length);
                }
            }
        }
        for update in bench.updates(ids[3]) {
            update.withdrawn.iter().for_each(|prefix| assert!(told.remove(prefix).is_some()));
            for (attributes, prefixes) in update.announced {
                told.extend(prefixes.into_iter().map(|p| (p, attributes.as_path.to_string())));
            }
        }
        for prefix in (0..12).map(nth) {
            let best = (1..4).filter_map(|peer| Some((*offers.get(&(prefix, peer))?, peer))).min();
            assert_eq!(bench.via(prefix), Vec::from_iter(best.map(|(_, peer)| peer)));
            let path =
                best.map(|(length, peer)| format!("64500{}", format!(" {peer}").repeat(length)));
            assert_eq!(told.get(&prefix), path.as_ref());
        }
    }
}
