use super::*;
use crate::Config;

fn advertisements(sent: Vec<Sent>) -> Vec<Sent> {
    of_kind(ndp::ROUTER_ADVERTISEMENT, sent)
}

/// In hexadecimal: the fixed part from its hop limit on, and then each option.
fn parts(advertisement: &Sent) -> Vec<String> {
    let message = advertisement.icmp6();
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let (times, mut options) = message.body.split_at(8);
    let mut parts = vec![hex(&message.detail) + &hex(times)];
    while let [_, len, ..] = *options {
        parts.extend(options.split_off(..usize::from(len) * 8).map(hex));
    }
    parts
}

fn packed(text: &str) -> String {
    text.replace(' ', "")
}

fn solicitation(source: Ipv6Addr) -> Vec<u8> {
    let header = ipv6::Builder { hop_limit: 255, ..header(source, ipv6::ALL_ROUTERS) };
    icmpv6::datagram(header, Message::query(ndp::ROUTER_SOLICITATION, 0, 0, &[]))
}

#[test]
fn true_advertises_the_64s_with_the_usual_values() {
    let first = only(advertisements(router("advertise = true", "").bring_up()));
    assert_eq!(
        (first.between(), first.ip6().hop_limit()),
        ((ROUTER_LINK_LOCAL, ipv6::ALL_NODES), 255)
    );
    let expected = [
        "40 00 0708 00000000 00000000",
        "0101 020000000001",
        "0501 0000 000005dc",
        "0304 40 c0 00278d00 00093a80 00000000 20010db8000100000000000000000000",
    ];
    assert_eq!(parts(&first), expected.map(packed));
    assert_eq!(advertisements(router("advertise = false", "").bring_up()), []);
}

#[test]
fn a_table_sets_every_field() {
    let table = "[port.advertise]
        prefixes = ['2001:db8:a::/48', { prefix = '2001:db8:b::/64', on_link = false, preferred_lifetime = 1 }]
        valid_lifetime = '1h'\ndns = '2001:db8::53'\ndns_search = ['a.example.']\ndns_lifetime = 9
        managed = true\nother = true\nmtu = 1400\nlifetime = 60\npreference = 'Low'\ninterval = 10
        hop_limit = 7\nreachable_time = 2\nretransmit_time = '16ms'";
    let expected = [
        "07 d8 003c 000007d0 00000010",
        "0101 020000000001",
        "0501 0000 00000578",
        "0304 30 80 00000e10 00000e10 00000000 20010db8000a00000000000000000000",
        "0304 40 40 00000e10 00000001 00000000 20010db8000b00000000000000000000",
        "1903 0000 00000009 20010db8000000000000000000000053",
        "1f03 0000 00000009 0161 076578616d706c65 00 0000000000",
    ];
    assert_eq!(parts(&only(advertisements(router(table, "").bring_up()))), expected.map(packed));
}

#[test]
fn advertisements_come_fast_at_first_and_then_at_random_intervals() {
    let mut rig = router("advertise = true", "");
    rig.bring_up();
    let times: Vec<_> = (1..4000).filter(|_| !advertisements(rig.wait(1.0)).is_empty()).collect();
    let gaps: Vec<_> = times.windows(2).skip(1).map(|pair| pair[1] - pair[0]).collect();
    assert_eq!(times[..2], [16, 32]);
    assert!(gaps.iter().all(|gap| (200..=600).contains(gap)) && gaps[0] != gaps[1], "{gaps:?}");
}

#[test]
fn solicitations_are_answered_soon_and_a_flood_of_them_rarely() {
    let mut rig = router("advertise = true", "");
    rig.bring_up();
    assert_eq!(rig.give6(&solicitation(link_local(5))), []);
    let answer = only(advertisements(rig.wait(0.5)));
    assert_eq!((answer.between().1, answer.to()), (link_local(5), mac_of(link_local(5))));
    let flood = (0..1000).flat_map(|_| [rig.give6(&solicitation(NOBODY)), rig.wait(0.01)].concat());
    assert_eq!(advertisements(flood.collect()).len(), 3);
    (100..5000).for_each(|host| _ = rig.give6(&solicitation(link_local(host))));
    assert_eq!(advertisements(rig.wait(4.0)).len(), 17);
    assert_eq!([rig.give6_on(WAN, &solicitation(GATEWAY)), rig.wait(1.0)].concat(), []);
}

#[test]
fn the_last_advertisement_has_no_lifetime() {
    let ends: [fn(&mut Rig) -> Vec<Sent>; 3] = [
        |rig| rig.reload_to(&config("", "")),
        |rig| rig.reload_to(&config("advertise = true\nmac = '02:00:00:00:00:99'", "")),
        |rig| {
            rig.slow.shutdown(rig.now, &mut rig.wires);
            rig.take()
        },
    ];
    for end in ends {
        let mut rig = router("advertise = { dns = '2001:db8::53' }", "");
        let first = parts(&only(advertisements(rig.bring_up())));
        let last = only(advertisements(end(&mut rig)));
        assert_eq!((last.between().0, &parts(&last)[0][4..8]), (ROUTER_LINK_LOCAL, "0000"));
        assert_eq!((&parts(&last)[3], &parts(&last)[4][8..16]), (&first[3], "00000000"));
        assert!(
            advertisements(rig.wait(700.0)).iter().all(|it| it.between().0 != ROUTER_LINK_LOCAL)
        );
    }
}

#[test]
fn what_a_reload_takes_away_is_advertised_as_expired_for_two_hours() {
    let mut rig = router("advertise = { dns = ['2001:db8::53', '2001:db8::54'] }", "");
    rig.bring_up();
    let renumbered = config("advertise = { prefixes = [], dns = '2001:db8::54' }", "");
    let next = only(advertisements([rig.reload_to(&renumbered), rig.wait(3.0)].concat()));
    let expected = [
        "1903 0000 00000708 20010db8000000000000000000000054",
        "0304 40 c0 00000000 00000000 00000000 20010db8000100000000000000000000",
        "1903 0000 00000000 20010db8000000000000000000000053",
    ];
    assert_eq!(parts(&next)[3..], expected.map(packed));
    assert_eq!(parts(&advertisements(rig.wait(8000.0)).pop().unwrap())[3..], parts(&next)[3..4]);
}

#[test]
fn many_prefixes_are_spread_over_advertisements_that_need_no_fragments() {
    let prefixes = Vec::from_iter((0..64).map(|subnet| format!("2001:db8:a:{subnet}::/64")));
    let sent = advertisements(router(&format!("advertise.prefixes = {prefixes:?}"), "").bring_up());
    assert!(sent.iter().all(|it| it.ip6().bytes().len() <= ipv6::MIN_MTU));
    assert_eq!(sent.iter().map(|it| parts(it).len() - 3).sum::<usize>(), 64);
}

#[test]
fn an_advertisement_that_cannot_work_is_refused_with_its_line() {
    let cases = [
        ("'yes'", "true or false without quotes, or a table"),
        ("{ interval = 1 }", "use a time from 4s"),
        ("{ lifetime = 5 }", "use a time from 10m"),
        ("{ mtu = 9000 }", "from 1280 to 1500"),
        ("{ prefixes = 'fe80::/64' }", "cannot be a link's prefix"),
        ("{ prefixes = ['2001:db8::1/64'] }", "host bits"),
        ("{ prefixes = [{ prefix = '2001:db8::/56', autonomous = true }] }", "only in a /64"),
        (
            "{ prefixes = [{ prefix = '2001:db8::/64', preferred_lifetime = '99d' }] }",
            "longer than",
        ),
        ("{ dns = 'ff02::1' }", "cannot be a server's"),
        ("{ dns = '192.0.2.53' }", "IPv6"),
        ("{ dns_search = 'a..b' }", "not a domain name"),
        ("{ rdnss = '2001:db8::53' }", "`dns`"),
    ];
    let refusal = |text: &str| Config::parse(text, "a.toml".as_ref()).unwrap_err().to_string();
    for (value, cause) in cases {
        let message = refusal(&config(&format!("advertise = {value}"), ""));
        assert!(message.starts_with("a.toml:5:") && message.contains(cause), "{message}");
    }
    let ipv4_only = "port = [{ name = 'a', driver = 'pcap', advertise = true }]";
    assert!(refusal(ipv4_only).contains("need an IPv6 address"));
}
