use catenet_dataplane::IpPrefix;

use super::*;

/// Each announcement as `PREFIX NEXT-HOP [PATH] MED LOCAL-PREF`, and each withdrawal as `-PREFIX`.
fn told(bench: &mut Bench, id: ConnectionId) -> Vec<String> {
    let mut lines = Vec::new();
    for update in bench.updates(id) {
        lines.extend(update.withdrawn.iter().map(|prefix| format!("-{prefix}")));
        for (a, prefixes) in update.announced {
            let rest =
                format!("{} [{}] {:?} {:?}", a.next_hop.address, a.as_path, a.med, a.local_pref);
            lines.extend(prefixes.iter().map(|prefix| format!("{prefix} {rest}")));
        }
    }
    lines
}

#[test]
fn attributes_are_rewritten_for_each_kind_of_peer() {
    let (mut bench, [from, external, internal, other]) =
        Bench::with([(1, 1), (2, 2), (3, OWN_AS), (4, OWN_AS)]);
    bench.announce(from, &attributes(1, &[1], "800404 00000005"), &[nth(0)]);
    assert_eq!(told(&mut bench, external), ["10.0.0.0/24 192.0.2.100 [64500 1] None None"]);
    assert_eq!(told(&mut bench, internal), ["10.0.0.0/24 192.0.2.1 [1] Some(5) Some(100)"]);
    assert_eq!(told(&mut bench, from), [""; 0]);
    bench.heard(other);

    bench.announce(internal, &attributes(3, &[], ""), &[nth(0)]);
    assert_eq!(told(&mut bench, from), ["10.0.0.0/24 192.0.2.100 [64500] None None"]);
    assert_eq!(told(&mut bench, other), ["-10.0.0.0/24"], "internal routes are not reflected");
}

#[test]
fn configured_networks_are_announced_and_withdrawn_by_reload() {
    let (mut bench, [peer]) = Bench::with([(1, 1)]);
    assert!(bench.updates(peer)[0].end_of_rib.is_some());
    bench.change(|settings| settings.networks = vec![nth(0), nth(1)]);
    assert_eq!(told(&mut bench, peer).len(), 2);
    bench.change(|settings| settings.networks = vec![nth(0)]);
    assert_eq!(told(&mut bench, peer), ["-10.0.1.0/24"]);
    bench.change(|settings| {
        let policy = &mut settings.neighbors[0].policy;
        (policy.prepend, policy.next_hops) = (1, vec![host(77).into()]);
    });
    assert_eq!(told(&mut bench, peer), ["10.0.0.0/24 192.0.2.77 [64500 64500] None None"]);
    bench.change(|settings| settings.neighbors[0].policy.export = Filter::default());
    assert_eq!(told(&mut bench, peer), ["-10.0.0.0/24"]);
    bench.change(|_| {});
    assert!(bench.heard(peer).is_empty() && bench.rib.is_empty());
}

#[test]
fn a_new_peer_and_a_refresh_each_get_the_whole_table() {
    let mut bench = Bench::new([neighbor(1, 1), neighbor(2, 2)]);
    let (from, table) = (bench.establish(1, 1), Vec::from_iter((0..10_000).map(nth)));
    bench.announce(from, &attributes(1, &[1], ""), &table);
    let late = bench.establish(2, 2);
    let announced = |updates: Vec<wire::Update>| -> Vec<IpPrefix> {
        assert!(updates.len() < 20, "prefixes must share messages");
        updates.into_iter().flat_map(|u| u.announced).flat_map(|(_, prefixes)| prefixes).collect()
    };
    let first = bench.updates(late);
    assert_eq!(first.iter().position(|update| update.end_of_rib.is_some()), Some(first.len() - 1));
    assert_eq!(announced(first), table);
    bench.send(late, &message(Kind::RouteRefresh, &hex("0002 00 01")));
    assert!(bench.heard(late).is_empty(), "another family");
    bench.send(late, &message(Kind::RouteRefresh, &hex("0001 00 01")));
    assert_eq!(announced(bench.updates(late)), table);
    assert_eq!(bench.status(2).prefixes_advertised, 10_000);
}

#[test]
fn well_known_communities_limit_how_far_a_route_goes() {
    let (mut bench, [from, external, internal]) = Bench::with([(1, 1), (2, 2), (3, OWN_AS)]);
    bench.announce(from, &attributes(1, &[1], "c00804 ffffff01"), &[nth(0)]);
    bench.announce(from, &attributes(1, &[1], "c00804 ffffff02"), &[nth(1)]);
    assert_eq!((told(&mut bench, external).len(), told(&mut bench, internal).len()), (0, 1));
}

#[test]
fn unknown_attributes_pass_on_only_if_transitive_and_are_marked_partial() {
    let (mut bench, [from, to]) = Bench::with([(1, 1), (2, 2)]);
    bench.heard(to);
    bench.announce(from, &attributes(1, &[1], "c0f001 aa 80f101 bb"), &[nth(0)]);
    let expected =
        "0000 001c 400101 00 40020a 0202 0000fbf4 00000001 400304 c0000264 e0f001 aa 180a0000";
    assert_eq!(bench.heard(to), [(Kind::Update, hex(expected))]);
}

#[test]
fn a_route_that_outgrows_a_message_is_withdrawn() {
    let (mut bench, [from, to]) = Bench::with([(1, 1), (2, 2)]);
    bench.announce(from, &attributes(1, &[1], ""), &[nth(0)]);
    bench.heard(to);
    let filler = format!("d0f0 0fc8 {}", "00".repeat(0xfc8));
    bench.announce(from, &attributes(1, &[1], &format!("{filler} c0f101 00")), &[nth(0)]);
    assert_eq!(
        (told(&mut bench, to), bench.via(nth(0))),
        (vec!["-10.0.0.0/24".to_owned()], vec![1])
    );
}

#[test]
fn a_network_is_withdrawn_while_it_is_down_and_a_learned_path_stands_in() {
    let (mut bench, [peer, backup]) = Bench::with([(1, 1), (2, 2)]);
    let own = ["10.0.0.0/24 192.0.2.100 [64500] None None"];
    bench.costs.1 = vec![nth(0)];
    bench.change(|settings| settings.networks = vec![nth(0)]);
    assert_eq!((told(&mut bench, peer), bench.speaker.networks_down()), (vec![], vec![nth(0)]));
    for (down, expected) in [(vec![], own), (vec![nth(0)], ["-10.0.0.0/24"])] {
        bench.costs.1 = down;
        bench.wait(1);
        assert_eq!(told(&mut bench, peer), expected);
    }
    bench.announce(backup, &attributes(2, &[2], ""), &[nth(0)]);
    assert_eq!(bench.via(nth(0)), [2]);
    bench.costs.1.clear();
    bench.wait(1);
    assert!(told(&mut bench, peer) == own && bench.rib.is_empty());
}

#[test]
fn a_route_that_the_rib_refused_is_not_advertised_until_there_is_room() {
    let mut bench = Bench::new([neighbor(1, 1), neighbor(2, 2), neighbor(3, 3)]);
    let (from, to) = (bench.establish(1, 1), bench.establish(2, 2));
    let route = |number| format!("{} 192.0.2.100 [64500 1] None None", nth(number));
    bench.room = 1;
    bench.announce(from, &attributes(1, &[1], ""), &[nth(0), nth(1), nth(2)]);
    assert_eq!(told(&mut bench, to), [route(0)]);
    let late = bench.establish(3, 3);
    bench.wait(5);
    assert_eq!((told(&mut bench, to), told(&mut bench, late)), (vec![], vec![route(0)]));
    assert_eq!(bench.speaker.paths(nth(1))[0].verdict, "not-installed");

    bench.withdraw(from, &[nth(0), nth(2)]);
    assert_eq!(bench.speaker.prefixes_not_installed(), 1);
    bench.wait(1);
    assert_eq!(told(&mut bench, to), [route(1), "-10.0.0.0/24".to_owned()]);
    assert_eq!((bench.via(nth(1)), bench.speaker.prefixes_not_installed()), (vec![1], 0));
}
