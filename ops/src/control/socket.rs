//! The control socket's file: where it is, who may use it, and taking over from a dead router.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{Access, access};
use socket2::{Domain, SockAddr, Socket, Type};

const SYSTEM_DIRECTORY: &str = "/run/catenet";
const USUAL_NAME: &str = "control.sock";
/// Routers that name no socket, side by side.
const MAX_UNNAMED: usize = 64;
const BACKLOG: i32 = 1024;
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);

/// Removed on drop.
pub(crate) struct SocketFile {
    pub(crate) path: PathBuf,
    inode: u64,
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        // The path may be another router's by now.
        if fs::symlink_metadata(&self.path).is_ok_and(|file| file.ino() == self.inode) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Listens where the configuration says.
pub(crate) fn bind_named(path: &Path) -> Result<(Socket, SocketFile), String> {
    let directory = path.parent().unwrap_or(path);
    let bound = make_directory(directory).and_then(|()| bind(path));
    bound.map_err(|cause| {
        let elsewhere = "set another path in [control] socket";
        let (cause, remedy) = match cause.kind() {
            ErrorKind::AddrInUse => (cause.to_string(), format!("stop it, or {elsewhere}")),
            ErrorKind::AlreadyExists => (cause.to_string(), format!("move it, or {elsewhere}")),
            ErrorKind::InvalidInput => {
                ("the path is too long".into(), "a socket's path has at most 107 bytes".into())
            }
            _ => {
                (cause.to_string(), format!("let this user write to its directory, or {elsewhere}"))
            }
        };
        format!("cannot open the control socket {}: {cause}; {remedy}", path.display())
    })
}

/// Listens in the usual place, or beside it if another router is there.
pub(crate) fn bind_usual() -> io::Result<(Socket, SocketFile)> {
    let system = Path::new(SYSTEM_DIRECTORY);
    let usable = make_directory(system).is_ok() && access(system, Access::WRITE_OK).is_ok();
    let directory = if usable { system.to_owned() } else { user_directory() };
    make_directory(&directory)?;
    if !usable && !is_own(&directory) {
        return Err(io::Error::other(format!("others can write to {}", directory.display())));
    }
    let mut bound = bind(&directory.join(USUAL_NAME));
    for number in 2..=MAX_UNNAMED {
        if !bound.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::AddrInUse) {
            break;
        }
        bound = bind(&directory.join(format!("control-{number}.sock")));
        if let Ok((_, SocketFile { path, .. })) = &bound {
            let path = path.display();
            log::warn!(
                "another router has the usual control socket; reach this one with --socket {path}"
            );
        }
    }
    bound
}

/// Where a client looks: for the user's own router, then for the system's.
pub(crate) fn usual_paths() -> Vec<PathBuf> {
    let own = Some(user_directory()).filter(|directory| is_own(directory));
    let directories = own.into_iter().chain([SYSTEM_DIRECTORY.into()]);
    directories.map(|directory| directory.join(USUAL_NAME)).collect()
}

fn user_directory() -> PathBuf {
    match std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|path| is_own(path)) {
        Some(runtime) => runtime.join("catenet"),
        None => std::env::temp_dir().join(format!("catenet-{}", user())),
    }
}

fn user() -> u32 {
    rustix::process::geteuid().as_raw()
}

/// Under /tmp, anybody could have made the directory first.
fn is_own(directory: &Path) -> bool {
    let private =
        |found: fs::Metadata| found.is_dir() && found.uid() == user() && found.mode() & 0o022 == 0;
    fs::symlink_metadata(directory).is_ok_and(private)
}

fn make_directory(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o755).create(path)
}

pub(super) fn connect(path: &Path, timeout: Duration) -> io::Result<Socket> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    // It also bounds the wait behind a full backlog.
    socket.set_write_timeout(Some(timeout))?;
    socket.connect(&SockAddr::unix(path)?)?;
    Ok(socket)
}

fn bind(path: &Path) -> io::Result<(Socket, SocketFile)> {
    let address = SockAddr::unix(path)?;
    remove_if_stale(path)?;
    let listener = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    listener.bind(&address)?;
    let file = SocketFile { path: path.to_owned(), inode: fs::symlink_metadata(path)?.ino() };
    // Nobody can connect before `listen`, so the umask's mode is never in force.
    fs::set_permissions(path, Permissions::from_mode(0o660))?;
    listener.listen(BACKLOG)?;
    Ok((listener, file))
}

fn remove_if_stale(path: &Path) -> io::Result<()> {
    let Ok(found) = fs::symlink_metadata(path) else { return Ok(()) };
    if !found.file_type().is_socket() {
        return Err(io::Error::new(ErrorKind::AlreadyExists, "a file that is no socket is there"));
    }
    let holder = match connect(path, PROBE_TIMEOUT) {
        Err(cause) if cause.kind() == ErrorKind::ConnectionRefused => return fs::remove_file(path),
        Err(_) => None,
        Ok(live) => rustix::net::sockopt::socket_peercred(&live).ok(),
    };
    let process = holder.map(|holder| format!(" (process {})", holder.pid.as_raw_nonzero()));
    let cause = format!("it is in use by a running router{}", process.unwrap_or_default());
    Err(io::Error::new(ErrorKind::AddrInUse, cause))
}
