use catenet_control::bgp::Filter;

use super::*;

fn parse(neighbor: &str) -> Result<Settings, String> {
    let text = format!(
        "[[port]]\nname = 'lan'\ndriver = 'tap'\ndevice = 't0'\naddress = '192.0.2.1/24'\n\
             [bgp]\nasn = 64500\n[[bgp.neighbor]]\naddress = '192.0.2.2'\n{neighbor}"
    );
    let config = Config::parse(&text, "r.toml".as_ref()).map_err(|error| error.to_string())?;
    Ok(config.bgp.as_ref().unwrap().settings(&config))
}

#[test]
fn only_an_external_neighbor_needs_its_policy_written() {
    let internal = parse("asn = 64500").unwrap();
    assert_eq!(internal.router_id, Ipv4Addr::new(192, 0, 2, 1));
    assert_eq!(internal.neighbors[0].policy.import, Filter::all());
    assert!(parse("asn = 64501\nexport = 'none'").unwrap_err().contains("needs `import`"));
    assert!(parse("asn = 64501\nimport = 'ALL'").unwrap_err().contains("needs `export`"));
    let external = parse("asn = 64501\nimport = ['10.0.0.0/8 le 24']\nexport = []").unwrap();
    assert_eq!(external.neighbors[0].transport.ttl, 1);
}

#[test]
fn only_a_one_hop_external_neighbor_is_held_to_its_link() {
    let held = |lines: &str| !parse(lines).unwrap().neighbors[0].policy.link_subnets.is_empty();
    let lines = ["", "ttl = 255", "ttl_security = 1", "ttl = 2", "ttl_security = 2"];
    let external = lines.map(|line| held(&format!("asn = 1\nimport = []\nexport = []\n{line}")));
    assert_eq!((external, held("asn = 64500")), ([true, true, true, false, false], false));
}

#[test]
fn faults_name_their_line_and_cause() {
    for (line, cause) in [
        ("hold_time = 2", "from 3 to 65535"),
        ("password = ''", "1 to 80 bytes"),
        ("ttl_security = 0", "from 1 to 254"),
        ("ttl = 2\nttl_security = 1", "leave `ttl` out"),
        ("strip_attributes = [40, 2]", "attribute 2"),
        ("keep_attributes = [40]\nstrip_attributes = [40]", "in `strip_attributes` too"),
        ("prepend = 1", "only to an external"),
        ("import = 'some'", "or a prefix list"),
        ("import = ['10.0.0.1/8']", "host bits"),
        ("max_prefix = 1", "did you mean `max_prefixes`"),
        ("next_hop = '192.0.2.2'", "cannot forward"),
    ] {
        let error = parse(&format!("asn = 64500\n{line}")).unwrap_err();
        assert!(error.starts_with("r.toml:11:") && error.contains(cause), "{error}");
    }
}

/// `bgp` ends that table, and each of `neighbors` begins one of an internal neighbour.
fn dual_stack(bgp: &str, neighbors: &[&str]) -> Result<Config, String> {
    let neighbors = neighbors.iter().map(|it| format!("[[bgp.neighbor]]\nasn = 1\n{it}\n"));
    let text = format!(
        "[[port]]\nname = 'a'\ndriver = 'pcap'\naddress = ['192.0.2.1/24', '2001:db8::1/64']\n\
         [[port]]\nname = 'b'\ndriver = 'pcap'\naddress = 'fe80::1/64'\n\
         [[port]]\nname = 'c'\ndriver = 'pcap'\naddress = '198.51.100.1/24'\n\
         [bgp]\nasn = 1\n{bgp}\n{}",
        String::from_iter(neighbors)
    );
    Config::parse(&text, "r.toml".as_ref()).map_err(|error| error.to_string())
}

#[test]
fn a_neighbors_address_chooses_its_defaults() {
    let read = |neighbor| {
        let config = dual_stack("", &[neighbor]).unwrap();
        let bgp = config.bgp.as_ref().unwrap();
        let it = bgp.settings(&config).neighbors.remove(0).transport;
        assert!(config.warnings()[0].cause.contains("no host tap"));
        let (families, link) = (Vec::from_iter(it.families.iter()), it.link.map(|link| link.0));
        format!("{families:?} {} {link:?} {:?}", it.extended_next_hop, bgp.listen())
    };
    assert_eq!(read("address = '192.0.2.2'"), "[V4] false None [0.0.0.0:179]");
    assert_eq!(read("address = '2001:DB8::2'"), "[V6] false Some(0) [0.0.0.0:179, [::]:179]");
    assert_eq!(
        read("address = '192.0.2.2'\nfamilies = ['ipv6', 'ipv4']"),
        "[V4, V6] false Some(0) [0.0.0.0:179]"
    );
    assert_eq!(
        read("address = 'fe80::2'\ninterface = 'b'\nfamilies = 'ipv4'"),
        "[V4] true Some(1) [0.0.0.0:179, [::]:179]"
    );
}

#[test]
fn what_cannot_work_with_ipv6_is_refused() {
    let (on_a, on_b) =
        ("address = 'fe80::2'\ninterface = 'a'", "address = 'fe80::2'\ninterface = 'b'");
    assert!(dual_stack("", &[on_a, on_b, "address = 'fe80::1'\ninterface = 'a'"]).is_ok());
    for (bgp, neighbors, cause) in [
        ("", &["address = 'fe80::2'"][..], "needs `interface`"),
        ("", &["address = 'fe80::2%a'"], "add interface = \"a\""),
        ("", &["address = 'fe80::2'\ninterface = 'c'"], "\"c\" with IPv6"),
        ("", &["address = 'fe80::1'\ninterface = 'b'"], "router's own address"),
        ("", &["address = '2001:db8::2'\ninterface = 'a'"], "only for a link-local"),
        ("", &["address = '::ffff:192.0.2.2'"], "write 192.0.2.2"),
        ("", &["address = 'ff02::2'"], "cannot be a host's"),
        ("", &[on_a, on_a], "given twice"),
        ("", &[on_a, &format!("{on_b}\npassword = 'x'")], "one password"),
        ("", &["address = '2001:db8::2'\nlocal_address = '192.0.2.1'"], "neighbour's family"),
        ("", &["address = '2001:db8::2'\nextended_next_hop = true"], "add \"ipv4\""),
        ("", &["address = '2001:db8::2'\nfamilies = []"], "at least one"),
        ("", &["address = '192.0.2.2'\nmax_prefixes_ipv6 = 9"], "add \"ipv6\""),
        ("", &["address = '198.51.100.2'\nfamilies = 'ipv6'"], "IPv6 address in `next_hop`"),
        ("", &["address = '192.0.2.2'\nnext_hop = 'fe80::9'"], "give a global"),
        ("", &["address = '192.0.2.2'\nnext_hop = ['2001:db8::8', '2001:db8::9']"], "at most one"),
        ("listen = '0.0.0.0:179'", &["address = '2001:db8::2'\npassive = true"], "no IPv6 address"),
        ("listen = '[fe80::1]:179'", &[], "heard on `[::]`"),
    ] {
        let error = dual_stack(bgp, neighbors).err().unwrap_or_default();
        assert!(error.contains(cause), "{neighbors:?}: {error}");
    }
}
