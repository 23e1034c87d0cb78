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
    write(&args.share, command).map_err(|error| {
        Failure::run(format_args!("cannot write under {}: {error}", args.share.display()))
    })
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
