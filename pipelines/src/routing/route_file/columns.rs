//! A table whose header row names its columns: CSV, or the output of `route -n`.

use catenet_dataplane::IpPrefix;
use catenet_dataplane::input::quoted;

use super::builder::Skip;
use super::fields::{Entry, is_one_of, no_length, number};
use super::spelling::{family_of, looks_like_address};
use super::{hashes, words};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Column {
    Prefix,
    Length,
    Via,
    Device,
    Metric,
    Weight,
    Kind,
    /// Those of `route -n`, where `!` marks a route that rejects, and `n` IPv6's own addresses.
    Flags,
    Ignored,
    Unknown,
}

/// Names in lower case, without spaces and punctuation.
#[rustfmt::skip]
const NAMES: [(Column, &[&str]); 9] = [
    (Column::Prefix, &[
        "prefix", "prefixes", "ipprefix", "ipv4prefix", "cidr", "cidrblock", "network", "networks",
        "net", "subnet", "route", "routes", "destination", "dest", "dst", "destinationprefix",
        "destinationnetwork", "destinationcidr", "networkdestination", "networkaddress", "address",
        "ipaddress", "ip", "ipv6prefix",
    ]),
    (Column::Length, &[
        "length", "len", "prefixlength", "prefixlen", "masklength", "masklen", "bits", "mask",
        "netmask", "subnetmask", "networkmask", "genmask", "ipmask", "ipv4mask", "destinationmask",
        "maskbits", "prefixsize", "cidrlength", "plen",
    ]),
    (Column::Via, &[
        "via", "nexthop", "nexthops", "nexthopip", "nexthopaddress", "nh", "gateway", "gw",
    ]),
    (Column::Device, &["dev", "device", "interface", "iface", "if", "port"]),
    (Column::Metric, &["metric", "met", "cost"]),
    (Column::Weight, &["weight", "weights"]),
    (Column::Kind, &["kind", "type"]),
    (Column::Flags, &["flags", "flag"]),
    (Column::Ignored, &[
        "", "as", "asn", "origin", "originas", "originasn", "aspath", "comment", "description",
        "name", "note", "notes", "id", "proto", "protocol", "ref", "use", "mss", "window", "irtt",
    ]),
];

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Header {
    /// A space stands for any run of white space.
    delimiter: char,
    columns: Vec<(Column, String)>,
}

impl Header {
    /// The header that `line` is, if one of its cells names the prefix column.
    pub(super) fn recognise(line: &str) -> Option<Header> {
        if words::split(line).any(looks_like_address) {
            return None;
        }
        let line = line.to_lowercase().replace("next hop", "nexthop");
        let readings = [' ', '|', '\t', ';', ','].map(|delimiter| Header::split(&line, delimiter));
        let plausible = readings.into_iter().filter(|header| {
            // A title such as "Route table export" has one known word too.
            let is_sentence = header.delimiter == ' ' && header.known() * 2 <= header.columns.len();
            header.count(Column::Prefix) > 0 && !is_sentence
        });
        plausible.max_by_key(|header| (header.delimiter != ' ', header.known()))
    }

    fn split(line: &str, delimiter: char) -> Header {
        let column = |name: &str| {
            let bare: String = name.chars().filter(|c| c.is_alphanumeric()).collect();
            let known = NAMES.iter().find(|(_, names)| names.contains(&bare.as_str()));
            (known.map_or(Column::Unknown, |(column, _)| *column), name.to_owned())
        };
        Header { delimiter, columns: cells(line, delimiter).map(column).collect() }
    }

    fn count(&self, wanted: Column) -> usize {
        self.columns.iter().filter(|(column, _)| *column == wanted).count()
    }

    fn known(&self) -> usize {
        self.columns.len() - self.count(Column::Unknown)
    }

    fn list(&self, wanted: Column) -> String {
        let columns = self.columns.iter().filter(|(column, _)| *column == wanted);
        columns.take(8).map(|(_, name)| quoted(name)).collect::<Vec<_>>().join(", ")
    }

    /// A lone `prefix` says nothing of the rest of a line.
    pub(super) fn has_one_column(&self) -> bool {
        self.columns.iter().filter(|(_, name)| !name.is_empty()).count() == 1
    }

    /// Whether a row that starts with `ADDRESS/LENGTH` has that prefix, whatever follows.
    pub(super) fn starts_with_whole_prefix(&self) -> bool {
        self.columns[0].0 == Column::Prefix && self.count(Column::Length) == 0
    }

    /// Refuses a header that can be read in two ways.
    pub(super) fn check(&self) -> Result<(), String> {
        let single = [Column::Prefix, Column::Length, Column::Device, Column::Metric];
        match single.into_iter().find(|column| self.count(*column) > 1) {
            Some(column) => {
                Err(format!("the columns {} mean the same; keep one", self.list(column)))
            }
            None => Ok(()),
        }
    }

    pub(super) fn unknown_columns(&self) -> Option<String> {
        let unknown = self.list(Column::Unknown);
        (!unknown.is_empty()).then(|| format!("ignored the unknown columns {unknown}"))
    }

    pub(super) fn parse_row(&self, line: &str, entry: &mut Entry) -> Result<(), String> {
        let row = self.row(line)?;
        let of = |wanted| row.iter().filter(move |(column, _)| *column == wanted).map(|c| c.1);
        let prefix = of(Column::Prefix).next().ok_or("the row has no prefix")?;
        match (prefix.split_once(' '), of(Column::Length).next()) {
            (Some(_), None) => words::parse_route(prefix, entry)?,
            (_, length) => {
                entry.set_prefix(prefix, length)?;
                let is_bare = !prefix.contains('/') && looks_like_address(prefix);
                if length.is_none() && is_bare && entry.skip.is_none() {
                    self.check_host(prefix, line)?;
                }
            }
        }
        // `route -6 -n` lists the local table too, and with the metric -1 the want of a route.
        let is_local = of(Column::Flags).any(|flags| flags == "Un");
        if entry.prefix.v6().is_some() && (is_local || of(Column::Metric).any(|it| it == "-1")) {
            entry.skip = Some(Skip::NotMainUnicast);
        }
        if entry.skip.is_some() {
            return Ok(());
        }
        let mut next_hops = of(Column::Via).flat_map(words::split);
        while let Some(via) = next_hops.next() {
            if is_one_of(via, &["weight"]) {
                entry.set_weight(next_hops.next().unwrap_or_default())?;
            } else if !is_one_of(via, &["via", "on-link", "*"]) && !entry.set_kind(via) {
                entry.add_via(via)?;
            }
        }
        set_weights(entry, of(Column::Weight).flat_map(words::split).collect())?;
        match of(Column::Device).next() {
            // How `route -n` and Cisco's routers show a blackhole.
            Some("*" | "Null0") if entry.target.hops.is_empty() => _ = entry.set_kind("blackhole"),
            Some("*") | None => {}
            Some(device) => entry.add_device(device)?,
        }
        if let Some(metric) = of(Column::Metric).next() {
            entry.target.metric = number("metric", metric)?;
        }
        // Other values, such as `static` or `bgp`, tell only where the route came from.
        of(Column::Kind).for_each(|kind| _ = entry.set_kind(kind));
        if of(Column::Flags).any(|flags| flags.starts_with('!')) {
            entry.set_kind("unreachable");
        }
        Ok(())
    }

    /// Refuses to take a bare address for a host when its row suggests a network.
    fn check_host(&self, address: &str, line: &str) -> Result<(), String> {
        if self.count(Column::Length) > 0 {
            return Err(no_length(address));
        }
        let bits = family_of(address).bits();
        let fits = |cell: &str| {
            let prefix = format!("{address}/{}", cell.trim_start_matches('/')).parse::<IpPrefix>();
            let is_wildcard = cell.starts_with("0.") && cell.ends_with(".255");
            is_wildcard
                || prefix.map_or(cell.starts_with("255."), |it| (1..bits).contains(&it.length()))
        };
        let mut row = self.columns.iter().zip(cells(line, self.delimiter));
        let is_unnamed = |name: &str, cell| name.is_empty() && looks_like_address(cell);
        match row.find(|((it, name), cell)| {
            (*it == Column::Unknown || is_unnamed(name, cell)) && fits(cell)
        }) {
            Some(((_, name), cell)) => Err(format!(
                "{} in the column {} may be the length or netmask of {address}; name that column \
                 `mask`, or write {address}/{bits}",
                quoted(cell),
                quoted(name)
            )),
            None => Ok(()),
        }
    }

    /// Whether a line that starts like a comment has a prefix where a row would.
    pub(super) fn could_be_row(&self, line: &str) -> bool {
        let mut row = self.columns.iter().zip(cells(line, self.delimiter));
        let prefix = row.find(|((column, _), _)| *column == Column::Prefix).map(|(_, cell)| cell);
        prefix.is_some_and(|cell| looks_like_address(cell) || is_one_of(cell, &["default"]))
    }

    /// The cells that hold something.
    fn row<'a>(&self, line: &'a str) -> Result<Vec<(Column, &'a str)>, String> {
        let mut row = Vec::with_capacity(self.columns.len());
        for (index, cell) in cells(line, self.delimiter).enumerate() {
            let column = self.columns.get(index).map(|(column, _)| *column);
            let is_prose = matches!(column, Some(Column::Ignored | Column::Unknown));
            // "Customer #5" is no comment while a column that matters may follow.
            let comment =
                cell.split_once('#').filter(|_| !is_prose || index + 1 == self.columns.len());
            if !is_prose {
                hashes::refuse_error_value(cell)?;
            }
            match (column, comment.map_or(cell, |(before, _)| trim(before))) {
                (_, "" | "-") => {}
                (Some(column), value) => row.push((column, value)),
                (None, value) => {
                    return Err(format!("{} is beyond the header's last column", quoted(value)));
                }
            }
            if comment.is_some() {
                break;
            }
        }
        Ok(row)
    }

    /// Whether a quoted cell goes on in the next line.
    pub(super) fn is_unfinished(&self, line: &str) -> bool {
        let mut splitter = Splitter::new(self.delimiter);
        line.contains('"') && {
            line.chars().for_each(|c| _ = splitter.ends_cell(c));
            splitter.in_quotes
        }
    }
}

/// A lone weight is BGP's, or else of no account.
fn set_weights(entry: &mut Entry, weights: Vec<&str>) -> Result<(), String> {
    let hops = &mut entry.target.hops;
    if weights.len() < 2 {
        return Ok(());
    }
    if weights.len() != hops.len() {
        return Err(format!("the row has {} weights; give one for each next hop", weights.len()));
    }
    for (hop, weight) in hops.iter_mut().zip(weights) {
        hop.weight = Some(number("weight", weight)?);
    }
    Ok(())
}

/// Finds the ends of cells. A quote counts only in a cell that starts with one (RFC 4180).
struct Splitter {
    delimiter: char,
    first: Option<char>,
    in_quotes: bool,
}

impl Splitter {
    fn new(delimiter: char) -> Splitter {
        Splitter { delimiter, first: None, in_quotes: false }
    }

    fn ends_cell(&mut self, c: char) -> bool {
        if !self.in_quotes && (c == self.delimiter || self.delimiter == ' ' && c.is_whitespace()) {
            self.first = None;
            return true;
        }
        if !c.is_whitespace() && *self.first.get_or_insert(c) == '"' && c == '"' {
            self.in_quotes = !self.in_quotes;
        }
        false
    }
}

fn cells(line: &str, delimiter: char) -> impl Iterator<Item = &str> {
    let mut splitter = Splitter::new(delimiter);
    let cells = line.split(move |c| splitter.ends_cell(c));
    cells.filter(move |cell| delimiter != ' ' || !cell.is_empty()).map(trim)
}

fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}'))
}
