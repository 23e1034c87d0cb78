//! What the writer of a file meant, where the parser's own complaint would mislead.

/// Other programs' words for our keys and values. One is offered only where it is valid.
#[rustfmt::skip]
const SYNONYMS: &[(&str, &[&str])] = &[
    ("mac", &["macaddress", "macaddr", "hwaddr", "hwaddress", "lladdr", "ether"]),
    ("address", &["ip", "ipv4", "ipaddress", "addr", "cidr"]),
    ("via", &["gateway", "gw", "nexthop", "nexthops"]),
    ("prefix", &["destination", "dest", "dst", "to", "network", "subnet", "cidr"]),
    ("device", &["dev", "interface", "iface", "ifname", "pci", "nic"]),
    ("port", &["dev", "device", "interface", "interfaces", "iface"]),
    ("preference", &["distance", "admindistance", "administrativedistance"]),
    ("advertise", &["ra", "radvd", "slaac", "routeradvertisements", "sendra"]),
    ("dns", &["rdnss", "dnsservers", "nameserver", "nameservers"]),
    ("dns_search", &["dnssl", "domain", "domains", "search"]),
    ("metric", &["cost"]),
    ("kind", &["type"]),
    ("driver", &["type", "kind"]),
    ("id", &["tag", "vid", "vlan", "vlanid"]),
    ("asn", &["as", "localas", "remoteas", "peeras"]),
    ("neighbor", &["peer", "peers"]),
    ("blackhole", &["discard", "drop", "null", "null0"]),
    ("unreachable", &["reject", "prohibit"]),
    ("af_xdp", &["xdp", "xsk"]),
    ("af_packet", &["packet", "raw", "socket", "linux", "kernel", "veth"]),
];

/// Puts a type's name in Rust as the writer of a file knows it.
fn in_plain_words(message: &str) -> String {
    let Some((found, expected)) = message.rsplit_once(", expected ") else {
        return message.replace("missing field", "missing key");
    };
    let plain = match expected {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" => "a whole number from 0 to 4294967295",
        "u64" | "usize" => "a whole number that is not negative",
        "a boolean" => "true or false",
        "a string" if !found.contains("sequence") && !found.contains("map") => "text in quotes",
        "a sequence" => "a list in [ ], or a section in [[ ]]",
        _ if expected.starts_with("struct ") => "a table",
        _ => return message.to_owned(),
    };
    let is_bare = expected.starts_with('u') || expected == "a boolean";
    let quoted = is_bare && found.starts_with("invalid type: string");
    format!("{found}, expected {plain}{}", if quoted { ", without quotes" } else { "" })
}

/// What a copy from a web page or a document brings along, where TOML's own complaint misleads.
pub(super) fn pasting_fault(text: &str, at: usize) -> Option<String> {
    let line = line_at(text, at)?;
    if line.starts_with("```") {
        return Some("this line is Markdown, not TOML; remove it".to_owned());
    }
    let outside_text = line.split(['"', '\'', '#']).next()?;
    outside_text.chars().find_map(|c| match c {
        '\u{2018}'..='\u{201f}' => Some(format!("{c} is a typographic quote; use \"")),
        _ if c.is_whitespace() && !c.is_ascii() => {
            Some(format!("U+{:04X} only looks like a space; use a plain one", u32::from(c)))
        }
        _ => None,
    })
}

/// A value at `at` that TOML cannot read because it lacks quotes, or is another word for true.
pub(super) fn bare_value(text: &str, at: usize) -> Option<String> {
    let ends_value = |c: char| c.is_whitespace() || "=,[]{}#".contains(c);
    let before = text.get(..at)?.trim_end_matches(|c| !ends_value(c));
    let value = text[before.len()..].split(ends_value).next()?;
    let line = before.rsplit('\n').next()?;
    let is_address = value.matches(['.', ':']).count() >= 3;
    let is_value = line.trim_end().ends_with(['=', '[', ',']) && line.contains('=');
    let is_in_text = line.matches(['"', '\'']).count() % 2 == 1 || line.contains('#');
    let is_plain = value.chars().all(|c| c.is_ascii_alphanumeric() || "._:/-%".contains(c));
    let is_number = value.replace('_', "").parse::<f64>().is_ok() || value.starts_with("0x");
    let is_key =
        text[before.len() + value.len()..].trim_start_matches([' ', '\t']).starts_with('=');
    if !(is_value || is_address) || is_in_text || !is_plain || is_number || is_key {
        return None;
    }
    match value.to_ascii_lowercase().as_str() {
        _ if ["", "true", "false"].contains(&value) => None,
        "yes" | "on" | "true" | "enabled" => Some(format!("write true, not {value}")),
        "no" | "off" | "false" | "disabled" => Some(format!("write false, not {value}")),
        _ => Some(format!("this value must be in quotes: \"{value}\"")),
    }
}

/// A section at `at` that has the wrong number of brackets.
pub(super) fn wrong_brackets(text: &str, at: usize, message: &str) -> Option<String> {
    let header = line_at(text, at)?.split('#').next()?.trim();
    let name = header.strip_prefix('[')?.trim_matches(['[', ']', ' ']).to_lowercase();
    let is_shape = ["invalid type: map", "invalid type: sequence", "invalid length"];
    if !is_shape.iter().any(|start| message.starts_with(start)) {
        return None;
    }
    Some(match (header.starts_with("[["), name.as_str()) {
        (true, "routes") => "did you mean [[route]]? Route files are listed under [routes]".into(),
        (true, _) => format!("there is only one such section; write [{name}]"),
        (false, _) if message.ends_with("a sequence") => {
            format!("this is one of a list, so a section in [[ ]]; write [[{name}]]")
        }
        (false, _) => return None,
    })
}

fn line_at(text: &str, at: usize) -> Option<&str> {
    let start = text.get(..at)?.rfind('\n').map_or(0, |end| end + 1);
    text[start..].lines().next()
}

/// Rewords serde's complaint about an unknown name, and offers the nearest known one.
pub(super) fn with_suggestion(message: &str) -> String {
    let noun = match message.split(" `").next() {
        Some("unknown field") => "key",
        Some("unknown variant") => "value",
        _ => return in_plain_words(message),
    };
    let mut names = message.split('`').skip(1).step_by(2);
    let unknown = names.next().unwrap_or_default();
    let known: Vec<&str> = names.collect();
    if known == ["files"] && ["prefix", "via"].contains(&unknown) {
        return format!("unknown key `{unknown}`; one route goes under [[route]], not [routes]");
    }
    let bare = unknown.replace(['_', '-', ' '], "");
    let is_meant = |name: &str| {
        name.replace(['_', '-'], "") == bare
            || SYNONYMS.iter().any(|(ours, theirs)| *ours == name && theirs.contains(&&*bare))
    };
    let one_slip = |name: &str| strsim::damerau_levenshtein(unknown, name) == 1;
    let likeness = |name: &str| {
        strsim::jaro_winkler(unknown, name)
            + f64::from(one_slip(name))
            + 2.0 * f64::from(is_meant(name))
    };
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(near) if likeness(near) > 0.75 => {
            format!("unknown {noun} `{unknown}`; did you mean `{near}`?")
        }
        _ => format!("unknown {noun} `{unknown}`; expected one of: {}", known.join(", ")),
    }
}
