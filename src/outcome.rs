//! How a command ends: its exit status, and its report on standard output.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use catenet_pipelines::runtime::StartError;
use serde::Serialize;

pub(crate) type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub(crate) enum Failure {
    /// Bad usage, configuration or input: exit status 2.
    Input(String),
    /// A failed run or a regression: exit status 1.
    Run(String),
    /// The reader of standard output has gone, as after `| head`.
    OutputClosed,
}

impl Failure {
    pub(crate) fn input(cause: impl Display) -> Failure {
        Failure::Input(cause.to_string())
    }

    pub(crate) fn run(cause: impl Display) -> Failure {
        Failure::Run(cause.to_string())
    }

    /// For an error in writing to standard output.
    pub(crate) fn output(cause: io::Error) -> Failure {
        match cause.kind() {
            io::ErrorKind::BrokenPipe => Failure::OutputClosed,
            _ => Failure::run(format_args!("cannot write to standard output: {cause}")),
        }
    }

    pub(crate) fn exit(self) -> ExitCode {
        let (status, message) = match self {
            Failure::Input(message) => (2, message),
            Failure::Run(message) => (1, message),
            Failure::OutputClosed => return ExitCode::SUCCESS,
        };
        // With standard error closed too, the status is all that is left to say.
        let _ = writeln!(io::stderr(), "error: {message}");
        ExitCode::from(status)
    }
}

impl From<StartError> for Failure {
    fn from(error: StartError) -> Failure {
        match error {
            StartError::Input(message) => Failure::Input(message),
            other => Failure::run(other),
        }
    }
}

/// The `--json` flag of every command that reports.
#[derive(clap::Args, Clone, Copy)]
pub(crate) struct Format {
    /// Print JSON instead of text
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

impl Format {
    pub(crate) fn print(self, report: &(impl Serialize + Display)) -> Outcome {
        let text = if self.json {
            serde_json::to_string_pretty(report).map_err(Failure::run)?
        } else {
            report.to_string()
        };
        writeln!(io::stdout(), "{}", text.trim_end()).map_err(Failure::output)
    }
}
