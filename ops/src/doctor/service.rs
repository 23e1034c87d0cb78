//! The package's systemd service, which is not root even when `doctor` is.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::machine::Machine;
use super::report::Status;
use super::requirements::Requirements;

const USER: &str = "catenet";
const CONFIG: &str = "/etc/catenet/catenet.toml";
const DROP_INS: &str = "/etc/systemd/system/catenet.service.d";

pub(super) struct Service {
    user: u32,
    groups: Vec<u32>,
    /// Of what would stop it: a fault if the configuration is its own.
    pub(super) status: Status,
}

impl Service {
    /// None if it is not installed, or has been given another user.
    pub(super) fn find(machine: &Machine, needs: &Requirements) -> Option<Service> {
        let sets_user =
            |file: &String| machine.field(&format!("{DROP_INS}/{file}"), "User=").is_some();
        if machine.entries(DROP_INS).iter().any(sets_user) {
            return None;
        }
        let account = machine.field("/etc/passwd", &format!("{USER}:"))?;
        let mut ids = account.split(':').skip(1).map(|id| id.parse().ok());
        let (user, group) = (ids.next()??, ids.next()??);
        let list = machine.text("/etc/group");
        let others = list.lines().filter_map(|line| {
            let [_, _, id, members] = Vec::from_iter(line.split(':'))[..] else { return None };
            members.split(',').any(|member| member == USER).then(|| id.parse().ok())?
        });
        let real = |path: &Path| fs::canonicalize(path).ok();
        let is_its_own =
            real(&needs.config?.path).is_some_and(|it| Some(it) == real(&machine.path(CONFIG)));
        let groups = others.chain([group]).collect();
        Some(Service { user, groups, status: Status::fault_if(is_its_own) })
    }

    pub(super) fn may_read_and_write(&self, path: &Path) -> bool {
        fs::metadata(path).is_ok_and(|file| {
            let shift = match () {
                () if file.uid() == self.user => 6,
                () if self.groups.contains(&file.gid()) => 3,
                () => 0,
            };
            file.mode() >> shift & 0o6 == 0o6
        })
    }
}
