//! `catenet capture`.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use catenet_ops::{Capture, Error, Request};

use crate::control::{Router, Selection};
use crate::outcome::{Failure, Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The file to write; without it, or with -, standard output
    #[arg(short = 'w', long, short_alias = 'o', value_name = "FILE")]
    out: Option<PathBuf>,
    /// Received frames, sent frames, or both
    #[arg(long, short_alias = 'Q', value_enum, default_value = "both", conflicts_with = "drops")]
    direction: Direction,
    /// Finish after this many packets
    #[arg(short, long, short_alias = 'n', value_name = "N")]
    count: Option<u64>,
    /// Keep at most this many bytes of each frame
    #[arg(short, long, value_name = "BYTES")]
    snaplen: Option<usize>,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    router: Router,
    /// Give the closing totals, on standard error, as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Direction {
    #[value(alias = "rx")]
    In,
    #[value(alias = "tx")]
    Out,
    Both,
}

pub(crate) fn execute(args: Args) -> Outcome {
    let request = Request::Capture(Capture {
        watch: args.selection.watch(args.count),
        inbound: args.direction != Direction::Out,
        outbound: args.direction != Direction::In,
        // As in tcpdump, 0 is everything.
        snap_len: args.snaplen.filter(|bytes| *bytes > 0).unwrap_or(usize::MAX),
    });
    let format = Format { json: args.json };
    match args.out.filter(|path| path != Path::new("-")) {
        Some(path) => match args.router.follow(request, format, &mut LateFile(&path, None))? {
            Err(Error::Output(cause)) if cause.kind() != io::ErrorKind::BrokenPipe => {
                Err(Failure::run(format_args!("cannot write {}: {cause}", path.display())))
            }
            outcome => Ok(outcome?),
        },
        None if io::stdout().is_terminal() => Err(Failure::input(
            "pcapng is not for a terminal; give -w FILE, or pipe it: catenet capture | tcpdump -nr -",
        )),
        None => Ok(args.router.follow(request, format, &mut io::stdout())??),
    }
}

/// Created by its first bytes, so that a capture that cannot start leaves an older file alone.
struct LateFile<'a>(&'a Path, Option<File>);

impl Write for LateFile<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.1 {
            Some(file) => file.write(bytes),
            absent => absent.insert(File::create(self.0)?).write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
