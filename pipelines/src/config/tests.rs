use super::*;

const LAN: &str =
    "[[port]]\nname = \"lan\"\ndriver = \"tap\"\ndevice = \"t0\"\naddress = \"192.0.2.1/24\"\n";

fn parse(more: &str) -> Result<Config, ConfigError> {
    Config::parse(&format!("{LAN}{more}"), Path::new("etc/router.toml"))
}

#[track_caller]
fn assert_refused(more: &str, line: usize, cause: &str) {
    let message = parse(more).unwrap_err().to_string();
    assert!(message.starts_with(&format!("etc/router.toml:{line}:")), "{message}");
    assert!(message.contains(cause), "{message}");
}

#[test]
fn one_port_is_enough() {
    let config = parse("").unwrap();
    assert_eq!((config.interfaces.len(), config.interfaces[0].mtu), (1, 1500));
    assert!(Config::parse("", Path::new("x")).unwrap_err().to_string().contains("no [[port]]"));
}

#[test]
fn capitals_change_nothing() {
    let shouted = LAN.replace("driver = \"tap\"", "DRIVER = \"TAP\"").replace("port", "Port");
    assert_eq!(Config::parse(&shouted, Path::new("etc/router.toml")).unwrap(), parse("").unwrap());
}

#[test]
fn route_files_take_both_forms_and_lie_beside_the_file() {
    let config = parse("[routes]\nfiles = ['a', { path = 'b', via = '192.0.2.2' }]").unwrap();
    let files = &config.route_files.files;
    assert_eq!(config.resolve(&files[0].path), Path::new("etc/a"));
    assert_eq!(files[1].via[0].address.to_string(), "192.0.2.2");
}

#[test]
fn a_vlan_inherits_from_its_port() {
    let config = parse("mtu = 9000\n[[port.vlan]]\nid = 7\naddress = '198.51.100.1/24'").unwrap();
    let vlan = config.interface_named("lan.7").unwrap();
    assert_eq!(
        (vlan.id, vlan.untagged().0, vlan.vlan(), vlan.mtu),
        (InterfaceId(1), 0, Some(7), 9000)
    );
}

#[test]
fn faults_are_reported_with_their_line_and_cause() {
    assert_refused("mut = 1500", 6, "unknown key `mut`; did you mean `mtu`?");
    assert_refused("[cors]", 6, "did you mean `cores`?");
    assert_refused("mtu = 67", 6, "from 68 to");
    assert_refused("mtu = ", 6, "");
    assert_refused("mac = '01:00:5e:00:00:01'", 6, "multicast");
    assert_refused("[[route]]\nprefix = '10.0.0.1/8'\nvia = '192.0.2.2'", 7, "host bits");
    assert_refused("[[route]]\nprefix = '10.0.0.0/8'\nvia = '192.0.2.1'", 8, "own address");
    assert_refused("[[route]]\nprefix = '10.0.0.0/8'", 6, "exactly one of");
    assert_refused(
        "[[neighbor]]\naddress = '10.0.0.1'\nmac = '0200.0000.0001'",
        7,
        "no port's subnet",
    );
    assert_refused(&LAN.replace("t0", "t1"), 7, "used twice");
    assert_refused("[[port]]\nname = '../x'\ndriver = 'pcap'", 7, "letters, digits");
    assert_refused("[cores]\nworkers = [\n1,\n1]", 9, "listed twice");
}

#[test]
fn a_port_may_not_write_over_a_file_that_is_in_use() {
    let port =
        |name, key, file| format!("[[port]]\nname = '{name}'\ndriver = 'pcap'\n{key} = '{file}'\n");
    let writer = port("a", "write", "x");
    assert_refused(&(writer.clone() + &port("b", "device", "./x")), 9, "that port b reads");
    assert_refused(&(writer.clone() + &port("b", "write", "x")), 13, "that port a writes");
    assert_refused(&(writer + "[routes]\nfiles = ['x']"), 9, "a route file");
    assert_refused(&port("a", "write", "router.toml"), 9, "this configuration");
    parse(&(port("a", "write", "/dev/null") + &port("b", "write", "/dev/null"))).unwrap();
}

#[test]
fn slips_of_typing_and_pasting_are_named_in_plain_words() {
    assert_refused("mtu = '1500'", 6, "a whole number from 0 to 4294967295, without quotes");
    assert_refused("ring = -1", 6, "expected a whole number that is not negative");
    assert_refused("reassemble = 'yes'", 6, "true or false, without quotes");
    assert_refused("[route]\nprefix = 'default'", 6, "a section in [[ ]]");
    assert_refused("mtu =\u{a0}1500", 6, "U+00A0 only looks like a space");
    assert_refused("host_tap = \u{201c}tap\u{201d}", 6, "typographic quote");
    assert_refused("```", 6, "Markdown");
}

#[test]
fn an_error_says_what_was_meant() {
    let port = "[[port]]\nname = 'b'\n";
    for (more, line, meant) in [
        ("[[route]]\nvia = 192.0.2.2", 7, "in quotes: \"192.0.2.2\""),
        ("[[route]]\nprefix = 10.0.0.0/8 # x", 7, "in quotes: \"10.0.0.0/8\""),
        ("[[route]]\nvia = [\n  192.0.2.2,\n]", 8, "in quotes: \"192.0.2.2\""),
        ("[[route]]\nprefix = default", 7, "in quotes: \"default\""),
        ("mac = 02:00:00:00:00:01", 6, "in quotes: \"02:00:00:00:00:01\""),
        ("[arp]\nlifetime = 30s", 7, "in quotes: \"30s\""),
        ("host_tap = 7", 6, "text in quotes"),
        ("reassemble = yes", 6, "write true, not yes"),
        ("reassemble = False", 6, "write false, not False"),
        (&format!("{port}driver = 'xdp'"), 8, "did you mean `af_xdp`?"),
        (&format!("{port}driver = 'AF-PACKET'"), 8, "did you mean `af_packet`?"),
        ("macaddress = '02:00:00:00:00:01'", 6, "did you mean `mac`?"),
        ("[[route]]\ngateway = '192.0.2.2'", 7, "did you mean `via`?"),
        ("[[route]]\nkind = 'reject'", 7, "did you mean `unreachable`?"),
        ("[[routes]]\nprefix = 'default'\nvia = '192.0.2.2'", 6, "did you mean [[route]]?"),
        ("[routes]\nprefix = 'default'", 7, "under [[route]]"),
        ("[[kernel]]\ntable = 7", 6, "write [kernel]"),
        ("[port.vlan]\nid = 7", 6, "write [[port.vlan]]"),
    ] {
        assert_refused(more, line, meant);
    }
}

#[test]
fn next_hops_that_cannot_be_are_refused() {
    let route = |keys| format!("[[route]]\nprefix = 'default'\n{keys}");
    assert_refused(&route("via = [{ address = '192.0.2.2', weight = 0 }]"), 8, "from 1 to 65535");
    assert_refused(&route("via = [{ address = '10.0.0.1', port = 'x' }]"), 8, "no port \"x\"");
    assert_refused(&route("port = 'lan'\ntrack = 'neighbor'"), 9, "add `via`");
    assert_refused(&route("port = 'lan'\nkind = 'blackhole'"), 6, "exactly one of");
}

#[test]
fn what_cannot_work_is_named_with_its_remedy() {
    let port = |keys| format!("[[port]]\nname = 'b'\n{keys}");
    let bgp = "[bgp]\nasn = 1\n[[bgp.neighbor]]\nasn = 1\naddress = ";
    let tracked = "[[route]]\nprefix = 'default'\nvia = '192.0.2.2'\ntrack = 'neighbor'\n";
    let fixed = "[[neighbor]]\naddress = '192.0.2.2'\nmac = '0200.0000.0001'";
    for (more, is_fatal, remedy) in [
        (port("driver = 'dpdk'\ndevice = 'eth1'"), true, "PCI address"),
        (port("driver = 'af_xdp'\ndevice = '3b:00.0'"), true, "`ip link`"),
        ("host_tap = 't0'".into(), true, "a name that no device has"),
        (format!("{bgp}'192.0.2.2'"), false, "give lan a `host_tap`"),
        (format!("{bgp}'10.0.0.1'\nlocal_address = '192.0.2.1'"), false, "give lan a `host_tap`"),
        ("[[bmp.station]]\naddress = '192.0.2.2:11019'".into(), false, "give lan a `host_tap`"),
        ("[metrics]\nlisten = '192.0.2.1:9464'".into(), false, "give lan a `host_tap`"),
        (format!("{tracked}{fixed}"), false, "remove the [[neighbor]]"),
    ] {
        let [warning] = &parse(&more).unwrap().warnings()[..] else { panic!("{more}") };
        assert!(warning.is_fatal == is_fatal && warning.remedy.contains(remedy), "{warning}");
    }
    let dpdk = port("driver = 'dpdk'\ndevice = 'net_null0,size=64'");
    let sound = format!("host_tap = 'h'\n{dpdk}\n{tracked}{bgp}'192.0.2.2'");
    assert_eq!(parse(&sound).unwrap().warnings(), []);
}

const WAN: &str = "[[port]]\nname = 'wan'\ndriver = 'pcap'\nmac = '02:00:00:00:00:07'\n";

#[test]
fn an_interface_with_ipv6_has_a_link_local_address_and_passes_neither_to_its_vlans() {
    let more = "address = ['2001:db8::1/64', '198.51.100.1/24']
        vlan = [{ id = 1 }, { id = 2, ipv6 = true }, { id = 3, address = 'fe80::1/64' }]
        [[loopback]]\nname = 'lo'\naddress = '2001:db8:1::/128'";
    let config = parse(&format!("{WAN}{more}")).unwrap();
    let all = |it: &Interface| it.ip_addresses().map(|own| format!("{own} ")).collect::<String>();
    let expected = [
        "192.0.2.1/24 ",
        "198.51.100.1/24 2001:db8::1/64 fe80::ff:fe00:7/64 ",
        "",
        "fe80::ff:fe00:7/64 ",
        "fe80::1/64 fe80::ff:fe00:7/64 ",
        "2001:db8:1::/128 ",
    ];
    assert_eq!(config.interfaces.iter().map(all).collect::<Vec<_>>(), expected);
    assert_eq!(config.interfaces[4].link_local(), "fe80::1".parse().ok());
    assert!(config.has_ipv6() && !parse("").unwrap().has_ipv6());
}

#[test]
fn default_is_of_its_gateways_family() {
    for (keys, expected) in [
        ("prefix = 'default'\nvia = '2001:db8::2'", "::/0"),
        ("prefix = 'default'\nvia = 'fe80::2'\nport = 'wan'", "::/0"),
        ("prefix = '0.0.0.0/0'\nvia = ['fe80::2%wan', '192.0.2.2']", "0.0.0.0/0"),
        ("prefix = 'default'\nkind = 'blackhole'", "0.0.0.0/0"),
    ] {
        let config = parse(&format!("{WAN}ipv6 = true\n[[route]]\n{keys}")).unwrap();
        assert_eq!(config.routes[0].prefix.to_string(), expected);
    }
}

#[test]
fn ipv6_that_cannot_work_is_refused() {
    let route = |keys| format!("address = '2001:db8::1/64'\n[[route]]\n{keys}");
    let neighbor = |keys| format!("ipv6 = true\n[[neighbor]]\nmac = '0200.0000.0001'\n{keys}");
    for (more, line, cause) in [
        ("address = '2001:db8::1/64'\nmtu = 1279".into(), 11, "at least 1280, not 1279"),
        ("vlan = [{ id = 1, ipv6 = true, mtu = 576 }]".into(), 10, "at least 1280"),
        ("address = 'ff02::1/64'".into(), 10, "cannot be a host's"),
        ("address = '2001:db8::/64'".into(), 10, "anycast"),
        ("address = '2001:db8::1'".into(), 10, "no prefix length"),
        ("address = ['fe80::1/64', 'fe80::1/10']".into(), 10, "used twice"),
        (
            "address = '3fff::1/64'\nvlan = [{ id = 1, address = '3fff::2/64' }]".into(),
            11,
            "already attached",
        ),
        ("[[loopback]]\nname = 'lo'\naddress = 'fe80::1/64'".into(), 12, "has no link"),
        (
            "address = ['10.0.0.1/24', '3fff::1/64']\nlink = 'experimental-ethernet'".into(),
            11,
            "only Ethernet",
        ),
        (route("prefix = '::/0'\nvia = '192.0.2.2'"), 13, "needs an IPv6 gateway"),
        (route("prefix = '::/0'\nvia = 'fe80::2'"), 13, "name its port"),
        (route("prefix = '::/0'\nvia = 'fe80::ff:fe00:7%wan'"), 13, "own address"),
        (route("prefix = '::/0'\nport = 'lan'"), 13, "IPv6 is off on lan"),
        (route("prefix = 'fe80::/64'\nport = 'wan'"), 12, "never forwarded"),
        (route("prefix = 'default'\nvia = ['192.0.2.2', '2001:db8::2']"), 12, "both families"),
        (route("prefix = 2001:db8::/32"), 12, "in quotes: \"2001:db8::/32\""),
        (route("prefix = '::/0'\nvia = fe80::1%wan"), 13, "in quotes: \"fe80::1%wan\""),
        (neighbor("address = 'fe80::2'"), 13, "name its port"),
        (neighbor("address = 'fe80::2%wan'"), 13, "has a zone"),
        (neighbor("address = '3fff::2'\nport = 'lan'"), 13, "IPv6 is off on lan"),
    ] {
        assert_refused(&format!("{WAN}{more}"), line, cause);
    }
}
