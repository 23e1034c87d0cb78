use super::*;

const QUERIER: Ipv6Addr = link_local(9);
const GROUPS: [&str; 3] = ["ff02::2", "ff02::1:ff00:0", "ff02::1:ff00:1"];

/// With a second to answer in. Without `sources` it is of version 1.
fn query(group: Ipv6Addr, sources: Option<&[Ipv6Addr]>) -> Vec<u8> {
    let mut body = group.octets().to_vec();
    if let Some(sources) = sources {
        body.extend([2, 125, 0, sources.len() as u8]);
        body.extend(sources.iter().flat_map(Ipv6Addr::octets));
    }
    let to = if group == NOBODY { ipv6::ALL_NODES } else { group };
    mld::datagram(QUERIER, to, Message::query(mld::QUERY, 1000, 0, &body))
}

/// The kind and the group of each, if none has sources.
fn records(report: &Sent) -> Vec<(u8, String)> {
    assert_eq!((report.between().1, report.ip6().hop_limit()), (mld::ALL_MLDV2_ROUTERS, 1));
    let group = |record: &[u8]| Ipv6Addr::from(*record.last_chunk::<16>().unwrap()).to_string();
    report.icmp6().body.chunks(20).map(|record| (record[0], group(record))).collect()
}

fn all_groups(kind: u8) -> Vec<(u8, String)> {
    GROUPS.map(|group| (kind, group.to_owned())).into()
}

#[test]
fn groups_are_joined_before_the_first_probe_and_again_from_the_link_local_address() {
    let mut rig = router("", "");
    let sent = [rig.bring_up(), rig.wait(100.0)].concat();
    assert_eq!(sent.iter().find(|it| it.frame[12] == 0x86).unwrap().icmp6().kind, mld::REPORT_V2);
    let reports = of_kind(mld::REPORT_V2, sent);
    let sources: Vec<_> = reports.iter().map(|report| report.between().0).collect();
    assert_eq!(sources, [NOBODY, NOBODY, ROUTER_LINK_LOCAL, ROUTER_LINK_LOCAL]);
    assert!(reports.iter().all(|report| records(report) == all_groups(4)));
}

#[test]
fn a_reload_joins_and_leaves_groups() {
    let mut rig = router("", "");
    let with = |host: &str| config("", "").replace("db8:7::/127", &format!("db8:7::{host}/128"));
    rig.reload_to(&with("a"));
    rig.bring_up();
    rig.wait(5.0);
    let reports = of_kind(mld::REPORT_V2, [rig.reload_to(&with("b")), rig.wait(5.0)].concat());
    let change = vec![(3, "ff02::1:ff00:a".to_owned()), (4, "ff02::1:ff00:b".to_owned())];
    assert_eq!(Vec::from_iter(reports.iter().map(records)), [change.clone(), change]);
}

#[test]
fn queries_are_answered_once_within_their_delay() {
    let mut rig = router("", "");
    let mut answer =
        |query: Vec<u8>| [rig.give6(&query), rig.give6(&query), rig.wait(1.0)].concat();
    assert_eq!(records(&only(answer(query(NOBODY, Some(&[]))))), all_groups(2));
    assert_eq!(records(&only(answer(query(ipv6::ALL_ROUTERS, Some(&[]))))), all_groups(2)[..1]);
    let report = only(answer(query(ipv6::ALL_ROUTERS, Some(&[HOST]))));
    assert_eq!(
        report.icmp6().body,
        [&[1, 0, 0, 1][..], &ipv6::ALL_ROUTERS.octets(), &HOST.octets()].concat()
    );
    assert_eq!(answer(query(ipv6::solicited_node(HOST), Some(&[]))), []);
    for (at, byte) in [(ipv6::HOP_LIMIT_AT, 2), (42, 0x1e)] {
        let mut invalid = query(NOBODY, Some(&[]));
        invalid[at] = byte;
        assert_eq!(answer(invalid), []);
    }
}

#[test]
fn a_querier_of_version_1_is_answered_in_kind_until_it_falls_silent() {
    let mut rig = router("", "");
    for asked in [query(NOBODY, None), query(NOBODY, Some(&[]))] {
        let reports = of_kind(mld::REPORT_V1, [rig.give6(&asked), rig.wait(200.0)].concat());
        assert_eq!(Vec::from_iter(reports.iter().map(|it| it.between().1.to_string())), GROUPS);
    }
    rig.give6(&query(NOBODY, Some(&[])));
    assert_eq!(records(&only(rig.wait(1.0))), all_groups(2));
}
