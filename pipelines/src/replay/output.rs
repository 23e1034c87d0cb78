//! The capture files that a replay writes, one for each port.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use catenet_dataplane::Time;
use catenet_dataplane::capture::{LinkType, PcapWriter};

use crate::Config;
use crate::runtime::StartError;

pub(super) struct Outputs {
    files: Vec<(PathBuf, PcapWriter<BufWriter<File>>)>,
    failure: Option<StartError>,
}

impl Outputs {
    pub(super) fn create(
        config: &Config,
        folder: &Path,
        inputs: &[&Path],
    ) -> Result<Outputs, StartError> {
        let paths: Vec<_> =
            config.ports.iter().map(|port| folder.join(format!("{}.pcap", port.name))).collect();
        let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        let read: Vec<_> = inputs.iter().filter_map(|path| identity(path)).collect();
        if let Some(path) =
            paths.iter().find(|path| identity(path).is_some_and(|file| read.contains(&file)))
        {
            let message = format!(
                "{} is an input and would be overwritten; give another --out",
                path.display()
            );
            return Err(StartError::Input(message));
        }
        let unusable = |path: &Path, error| {
            StartError::Input(format!("cannot create {}: {error}", path.display()))
        };
        fs::create_dir_all(folder).map_err(|error| unusable(folder, error))?;
        let files = paths.into_iter().zip(&config.ports).map(|(path, port)| {
            let link =
                port.framing().map_or(LinkType::Ethernet, |_| LinkType::ExperimentalEthernet);
            let file = File::create(&path).map(|file| BufWriter::with_capacity(1 << 16, file));
            let writer = file
                .and_then(|file| PcapWriter::new(file, link))
                .map_err(|error| unusable(&path, error))?;
            Ok((path, writer))
        });
        Ok(Outputs { files: files.collect::<Result<_, _>>()?, failure: None })
    }

    /// A failure is kept for [`Outputs::check`].
    pub(super) fn write(&mut self, port: usize, time: Time, frame: &[u8]) {
        let (path, writer) = &mut self.files[port];
        if let Err(error) = writer.write(time, frame) {
            self.failure = Some(unwritable(path, &error));
        }
    }

    pub(super) fn check(&mut self) -> Result<(), StartError> {
        self.failure.take().map_or(Ok(()), Err)
    }

    pub(super) fn finish(mut self) -> Result<(), StartError> {
        self.check()?;
        self.files
            .iter_mut()
            .try_for_each(|(path, writer)| writer.flush().map_err(|error| unwritable(path, &error)))
    }
}

fn unwritable(path: &Path, error: &io::Error) -> StartError {
    StartError::System(format!("cannot write {}: {error}", path.display()))
}
