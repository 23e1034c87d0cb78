//! Route files in text: titles, a header, comments, and routes that span lines.

use catenet_dataplane::IpFamily;
use catenet_dataplane::input::{Input, InputError, Lines, MAX_LINE, Place};
use rustc_hash::FxHashMap;

use super::builder::Builder;
use super::columns::Header;
use super::fields::{Entry, is_one_of};
use super::spelling::{leading_prefix, looks_like_address, looks_like_ipv4};
use super::{Action, Ipv6, Route, RouteFile, hashes, words};

const MAX_BYTES: u64 = 2 << 30;
/// Lines in a row that hold no route. This ends a file of blank lines long before `MAX_BYTES`.
const MAX_IDLE_LINES: u32 = 1_000_000;
/// Lines that may stand above a header.
const MAX_TITLES: u32 = 10;
/// Lines of one row, when a quoted cell has line breaks.
const MAX_ROW_LINES: u32 = 100;
const MAX_ENDINGS: usize = 4096;
const MAX_ENDING_LEN: usize = 256;

/// A line and what is wrong with it.
type Fault = (u32, String);

#[derive(Default)]
struct Reader {
    ipv6: Ipv6,
    builder: Builder,
    header: Option<Header>,
    /// Why the first line that may yet prove to be a title is not a route.
    title: Option<Fault>,
    /// The start of a row whose quoted cell has not ended.
    unfinished: Option<(u32, String)>,
    /// A route that is gathering `nexthop` lines.
    multipath: Option<(u32, Entry)>,
    /// The line of the latest route, and whether it was skipped.
    latest: (u32, bool),
    /// The line of the latest route that was written `default`.
    default_line: u32,
    /// By family, since what suits one may be an error in the other.
    endings: [Endings; 2],
    /// The first comment that could be a row, and how many there are.
    commented_rows: Option<(u32, u32)>,
}

/// The target that each text after a prefix has meant. Most files have very few.
#[derive(Default)]
struct Endings {
    targets: FxHashMap<Box<str>, u32>,
    /// For no text at all, as glibc's AVX-512 `memcmp` is very slow on an empty box.
    empty: Option<u32>,
}

impl Endings {
    #[inline]
    fn get(&self, ending: &str) -> Option<u32> {
        if ending.is_empty() { self.empty } else { self.targets.get(ending).copied() }
    }

    fn insert(&mut self, ending: &str, target: u32) {
        if ending.is_empty() {
            self.empty = Some(target);
        } else if self.targets.len() < MAX_ENDINGS && ending.len() <= MAX_ENDING_LEN {
            self.targets.insert(ending.into(), target);
        }
    }
}

pub(super) fn read(input: Input, ipv6: Ipv6) -> Result<RouteFile, InputError> {
    let path = input.path().to_owned();
    let locate = |(line, cause): Fault| InputError::new(&path, Place::Line(line.into()), cause);
    let mut lines = Lines::new(input.limited(MAX_BYTES))?;
    let mut reader = Reader { ipv6, ..Reader::default() };
    while let Some(line) = lines.next_line()? {
        reader.line(line.number as u32, &line.text).map_err(locate)?;
    }
    reader.finish().map_err(locate)?.finish(&path, true)
}

impl Reader {
    #[inline]
    fn line(&mut self, number: u32, text: &str) -> Result<(), Fault> {
        if self.multipath.is_none()
            && self.unfinished.is_none()
            && let Some((prefix, ending)) = leading_prefix(text, self.ipv6)
            && let Some(target) = self.endings[prefix.family() as usize].get(ending)
        {
            self.latest = (number, false);
            let route = Route { prefix, target, position: number };
            return self.builder.push(route).map_err(|cause| (number, cause));
        }
        self.unfamiliar_line(number, text)
    }

    fn unfamiliar_line(&mut self, number: u32, text: &str) -> Result<(), Fault> {
        if number - self.latest.0 > MAX_IDLE_LINES {
            return Err((
                number,
                format!("over the limit of {MAX_IDLE_LINES} lines with no route"),
            ));
        }
        if let Some((start, row)) = self.unfinished.take() {
            if row.len() > MAX_LINE || number - start >= MAX_ROW_LINES {
                return Err(unclosed_quote(start));
            }
            return self.statement(start, &format!("{row} {text}"));
        }
        let start = text.trim_start();
        let is_wanted = if self.ipv6 == Ipv6::Read { looks_like_address } else { looks_like_ipv4 };
        // Prefix-to-AS files comment with `;`, which in a table is an empty first cell.
        let semicolon = start.strip_prefix(';').filter(|_| self.header.is_none());
        if semicolon.is_some_and(is_wanted) {
            let cause = "`;` may start a comment or end an empty column; use `#`, or add a header";
            return Err((number, cause.into()));
        }
        let is_hint = number == 1 && start.starts_with("sep=");
        let is_comment = is_hint || start.starts_with('!') || semicolon.is_some_and(is_remark);
        if !is_comment && words::split(text).next().is_some() {
            return self.statement(number, text);
        }
        let is_row = self.header.as_ref().is_some_and(|header| header.could_be_row(text));
        if is_row && hashes::is_data(start) {
            return self.statement(number, text);
        }
        if is_row {
            self.commented_rows.get_or_insert((number, 0)).1 += 1;
        }
        // What stands for the prefix may itself be an error value.
        let first_cell = start.trim_start_matches('"');
        let is_broken =
            !is_row && first_cell.starts_with('#') && words::split(&first_cell[1..]).any(is_wanted);
        if is_broken {
            hashes::refuse_error_value(text).map_err(|cause| (number, cause))
        } else {
            Ok(())
        }
    }

    fn statement(&mut self, number: u32, text: &str) -> Result<(), Fault> {
        if self.header.as_ref().is_some_and(|header| header.is_unfinished(text)) {
            self.unfinished = Some((number, text.to_owned()));
            return Ok(());
        }
        let started = self.latest.0 > 0;
        let first = words::split(text).next().unwrap_or_default();
        if started && self.header.is_none() && is_one_of(first, &["nexthop", "nh_info"]) {
            return self.next_hop_line(text).map_err(|cause| (number, cause));
        }
        self.end_multipath()?;
        let mut entry = Entry::new(IpFamily::V4.default_prefix(), Action::default(), self.ipv6);
        let parsed = match &self.header {
            Some(header) => header.parse_row(text, &mut entry),
            None => {
                hashes::refuse_error_value(text).and_then(|()| words::parse_route(text, &mut entry))
            }
        };
        match parsed {
            Ok(()) => {
                self.title.take().map_or(Ok(()), Err)?;
                let target = self.add(number, entry)?;
                self.remember_ending(text, target);
                Ok(())
            }
            Err(cause) if looks_like_address(first) => {
                Err(self.title.take().unwrap_or((number, cause)))
            }
            Err(cause) => self.header_or_title(text, (number, cause)),
        }
    }

    /// Takes a line that is no route. A header excuses the lines above it, and may come again
    /// where files were joined.
    fn header_or_title(&mut self, text: &str, fault: Fault) -> Result<(), Fault> {
        let (number, started) = (fault.0, self.latest.0 > 0);
        if let Some(header) = Header::recognise(text) {
            header.check().map_err(|cause| (number, cause))?;
            let header = (!header.has_one_column()).then_some(header);
            if started && header != self.header {
                return Err((number, "this header does not match the lines above it".into()));
            }
            (self.header, self.title) = (header, None);
            return Ok(());
        }
        if started || self.header.is_some() && words::split(text).any(looks_like_address) {
            return Err(fault);
        }
        let advice = "a title needs a `#` before it, or below it a header with a `prefix` column";
        let title = self.title.get_or_insert((number, format!("{}; {advice}", fault.1)));
        if number - title.0 >= MAX_TITLES { Err(title.clone()) } else { Ok(()) }
    }

    fn next_hop_line(&mut self, text: &str) -> Result<(), String> {
        if self.multipath.is_none() && !self.latest.1 {
            let route = self.builder.pop();
            self.multipath = route.map(|(prefix, line, target)| {
                let mut entry = Entry::new(prefix, target, self.ipv6);
                entry.is_default = line == self.default_line;
                (line, entry)
            });
        }
        match &mut self.multipath {
            Some((_, entry)) => words::parse_attributes(words::split(text), entry),
            None => Ok(()),
        }
    }

    fn end_multipath(&mut self) -> Result<(), Fault> {
        self.multipath.take().map_or(Ok(()), |(line, entry)| self.add(line, entry).map(drop))
    }

    /// Gives the route's target, unless it is skipped.
    fn add(&mut self, line: u32, mut entry: Entry) -> Result<Option<u32>, Fault> {
        self.latest = (line, entry.skip.is_some());
        if entry.is_default {
            self.default_line = line;
        }
        let at_line = |cause| (line, cause);
        if let Some(why) = entry.skip {
            return self.builder.skip(why).map(|()| None).map_err(at_line);
        }
        entry.complete().map_err(at_line)?;
        let target = self.builder.intern(&entry.target).map_err(at_line)?;
        self.builder
            .push(Route { prefix: entry.prefix, target, position: line })
            .map_err(at_line)?;
        Ok(Some(target))
    }

    fn remember_ending(&mut self, text: &str, target: Option<u32>) {
        if let Some(((prefix, ending), target)) = leading_prefix(text, self.ipv6).zip(target)
            && self.header.as_ref().is_none_or(Header::starts_with_whole_prefix)
        {
            self.endings[prefix.family() as usize].insert(ending, target);
        }
    }

    fn finish(mut self) -> Result<Builder, Fault> {
        self.end_multipath()?;
        if let Some(fault) = self.title.or(self.unfinished.map(|(line, _)| unclosed_quote(line))) {
            return Err(fault);
        }
        if let Some(notice) = self.header.and_then(|header| header.unknown_columns()) {
            self.builder.notice(notice);
        }
        if let Some((line, count)) = self.commented_rows {
            self.builder.notice(format!(
                "rows taken for comments: {count}, the first on line {line}; to have one read, put its first cell in quotes"
            ));
        }
        Ok(self.builder)
    }
}

/// Whether what follows a leading `;` is a comment, and not the rest of a header.
fn is_remark(text: &str) -> bool {
    text.starts_with(char::is_whitespace) || !text.contains(';')
}

fn unclosed_quote(line: u32) -> Fault {
    (line, "a quote that opens in this row is not closed".into())
}
