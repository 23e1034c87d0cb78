//! Keeping what `pcap` ports write away from every other file that the configuration names.

use std::collections::HashMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{Config, Problem};

/// The same for all the paths to one file.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Existing { device: u64, inode: u64 },
    Absent(PathBuf),
}

/// None for what writing does not replace, such as /dev/null.
fn identity(path: &Path) -> Option<Identity> {
    match fs::metadata(path) {
        Ok(file) if file.is_file() => {
            Some(Identity::Existing { device: file.dev(), inode: file.ino() })
        }
        Ok(_) => None,
        Err(_) => std::path::absolute(path).ok().map(Identity::Absent),
    }
}

pub(super) fn check(config: &Config) -> Result<(), Problem> {
    let captures = config.ports.iter().filter_map(|port| {
        Some((
            config.resolve(port.capture()?),
            format!("the capture that port {} reads", port.name),
        ))
    });
    let route_files = config.route_files.files.iter();
    let read = captures
        .chain(route_files.map(|file| (config.resolve(&file.path), "a route file".to_owned())))
        .chain([(config.path.clone(), "this configuration".to_owned())]);
    let mut taken: HashMap<_, _> =
        read.filter_map(|(path, role)| Some((identity(&path)?, role))).collect();
    for (index, port) in config.ports.iter().enumerate() {
        let written = port.write.as_ref().and_then(|path| identity(&config.resolve(path)));
        let role = format!("the capture that port {} writes", port.name);
        if let Some(victim) = written.and_then(|file| taken.insert(file, role)) {
            let message = format!("this would destroy {victim}; give `write` another file");
            return Err(Problem::at(format!("port.{index}.write"), message));
        }
    }
    Ok(())
}
