//! `catenet manuals`, which scripts/package runs.

use std::path::{Path, PathBuf};
use std::{fs, io};

use clap_complete::Shell;

use crate::outcome::{Failure, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The `share` folder to write them under
    share: PathBuf,
}

pub(crate) fn execute(args: Args, command: clap::Command) -> Outcome {
    write(&args.share, without_hidden(&command)).map_err(|error| {
        Failure::run(format_args!("cannot write under {}: {error}", args.share.display()))
    })
}

/// The completion generators would offer a hidden command, such as this one.
fn without_hidden(command: &clap::Command) -> clap::Command {
    clap::Command::new(env!("CARGO_PKG_NAME"))
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .subcommand_required(true)
        .args(command.get_arguments())
        .subcommands(command.get_subcommands().filter(|inner| !inner.is_hide_set()))
}

fn write(share: &Path, mut command: clap::Command) -> io::Result<()> {
    let folder = |name| fs::create_dir_all(share.join(name)).map(|()| share.join(name));
    clap_mangen::generate_to(command.clone(), folder("man/man1")?)?;
    for (shell, place, name) in [
        (Shell::Bash, "bash-completion/completions", "catenet"),
        (Shell::Zsh, "zsh/vendor-completions", "_catenet"),
        (Shell::Fish, "fish/vendor_completions.d", "catenet.fish"),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command, "catenet", &mut script);
        fs::write(folder(place)?.join(name), script)?;
    }
    Ok(())
}
