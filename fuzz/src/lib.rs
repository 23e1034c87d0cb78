//! What the fuzz targets share. An input's first byte picks one of its target's parsers.

pub mod samples;
pub mod samples6;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;
use std::{env, fs};

use catenet_dataplane::Time;
use tempfile::NamedTempFile;

pub const START: Time = Time::from_nanos(1_700_000_000_000_000_000);

/// Between the steps of an input. Unlike a length, it survives insertions and deletions.
const SEPARATOR: &[u8] = b"\xa5~\x5a";

pub struct Parser {
    pub run: fn(&[u8]),
    pub seeds: fn() -> Vec<Vec<u8>>,
}

#[macro_export]
macro_rules! target {
    ($($run:path => $seeds:path),+ $(,)?) => {
        const PARSERS: &[$crate::Parser] = &[$($crate::Parser { run: $run, seeds: $seeds }),+];
        libfuzzer_sys::fuzz_target!(
            init: $crate::prepare(env!("CARGO_BIN_NAME"), PARSERS),
            |input: &[u8]| {
                if let Some((choice, rest)) = input.split_first() {
                    (pick(PARSERS, *choice).run)(rest);
                }
            }
        );
        use $crate::pick;
    };
}

/// Writes the seeds into cargo-fuzz's corpus, before libFuzzer reads it.
pub fn prepare(target: &str, parsers: &[Parser]) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&corpus).unwrap();
    for (choice, parser) in (0u8..).zip(parsers) {
        for (number, seed) in (parser.seeds)().into_iter().enumerate() {
            let path = corpus.join(format!("seed-{choice}-{number}"));
            fs::write(path, [&[choice], &seed[..]].concat()).unwrap();
        }
    }
    log::set_logger(&Formatter).unwrap();
    log::set_max_level(log::LevelFilter::Debug);
}

/// Log messages are made from the input too, so they are formatted, and then thrown away.
struct Formatter;

impl log::Log for Formatter {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        show(record.args());
    }

    fn flush(&self) {}
}

pub fn show(value: impl Display) {
    std::hint::black_box(value.to_string());
}

/// The value, unless there is an error, which must say something.
pub fn accepted<T>(result: Result<T, impl Display>) -> Option<T> {
    result.map_err(|error| assert!(!error.to_string().is_empty())).ok()
}

pub fn pick<T>(choices: &[T], byte: u8) -> &T {
    &choices[usize::from(byte) % choices.len()]
}

/// From nothing to several minutes, to fall on both sides of every timer.
pub fn pause(byte: u8) -> Duration {
    Duration::from_millis(*pick(&[0, 1, 20, 400, 1100, 10_000, 35_000, 130_000], byte))
}

/// Each step's leading control bytes and its body.
pub fn steps<const N: usize>(mut input: &[u8]) -> impl Iterator<Item = ([u8; N], &[u8])> {
    let pieces = std::iter::from_fn(move || {
        let end = input.windows(SEPARATOR.len()).position(|window| window == SEPARATOR);
        let piece = input.split_off(..end.unwrap_or(input.len()))?;
        (input.split_off(..SEPARATOR.len()).is_some() || !piece.is_empty()).then_some(piece)
    });
    pieces.filter_map(|piece| piece.split_first_chunk().map(|(head, body)| (*head, body))).take(64)
}

/// The inverse of [`steps`].
pub fn script<const N: usize>(steps: impl IntoIterator<Item = ([u8; N], Vec<u8>)>) -> Vec<u8> {
    let pieces = steps.into_iter().map(|(head, body)| [&head[..], &body].concat());
    pieces.collect::<Vec<_>>().join(SEPARATOR)
}

/// A file that holds `content` until the next call.
pub fn file(content: &[u8]) -> &'static Path {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::FileExt;

    // It has no name, so that a crash leaves nothing behind.
    static FILE: LazyLock<(fs::File, PathBuf)> = LazyLock::new(|| {
        let file = NamedTempFile::new_in("/dev/shm").unwrap().into_file();
        let path = format!("/proc/self/fd/{}", file.as_raw_fd());
        (file, path.into())
    });
    FILE.0.write_all_at(content, 0).unwrap();
    FILE.0.set_len(content.len() as u64).unwrap();
    &FILE.1
}

/// The start of each file in a folder.
pub fn files_in(folder: impl AsRef<Path>) -> Vec<Vec<u8>> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let contents = entries.filter_map(|entry| fs::read(entry.path()).ok());
    contents.map(|bytes| bytes[..bytes.len().min(4000)].to_vec()).collect()
}

/// Nothing, unless `CATENET_TEST_DATA` is set.
pub fn real_data(folder: &str) -> Vec<Vec<u8>> {
    env::var_os("CATENET_TEST_DATA")
        .map_or(Vec::new(), |all| files_in(Path::new(&all).join(folder)))
}

pub fn texts(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().to_vec()).collect()
}

pub fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect()
}
