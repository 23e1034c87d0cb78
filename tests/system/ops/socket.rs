//! The control socket's file, and clients that misbehave.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::Command;

use super::rig::{FAR, PORTLESS, Rig, udp};
use crate::common::{CATENET, Dir, PATIENCE, Router, Run, have_root};

#[test]
fn a_live_socket_is_refused_and_a_dead_routers_is_replaced() {
    let mut first = Router::start_in(Dir::new(), None, PORTLESS);
    let (socket, again) = (first.dir.join("control.sock"), ["run", "-c", "catenet.toml"]);
    assert_eq!(fs::metadata(&socket).unwrap().permissions().mode() & 0o777, 0o660);

    let refusal = first.dir.catenet(&again).run().fails(1);
    let cause = format!("in use by a running router (process {}); stop it", first.process.id());
    assert!(refusal.contains(&cause), "{refusal}");
    assert_eq!(first.show("ports")[0]["name"], "p");

    first.process.signal(libc::SIGKILL);
    first.process.wait();
    assert!(socket.exists());
    assert!(first.control(&["show", "ports"]).run().fails(1).contains("no router is listening"));
    first.process = first.dir.catenet(&again).start();
    first.process.wait_for_output("forwarding");
    assert_eq!(first.show("ports")[0]["name"], "p");
    first.stop();
    assert!(!socket.exists());
}

#[test]
fn a_path_that_cannot_be_a_socket_is_explained_and_left_alone() {
    for (name, cause) in [("notes.txt", "no socket"), (&"x".repeat(200), "107 bytes")] {
        let dir = Dir::new();
        dir.write("notes.txt", "precious");
        let mut router =
            Router::launch(dir, None, &format!("{PORTLESS}[control]\nsocket = '{name}'"));
        let message = router.process.wait().fails(1);
        assert!(message.contains(cause), "{message}");
        assert_eq!(router.dir.read("notes.txt"), "precious");
    }
}

#[test]
fn routers_that_name_no_socket_all_start_for_root_and_for_a_user() {
    if !have_root() {
        return;
    }
    let dir = Dir::new();
    fs::set_permissions(dir.path(), fs::Permissions::from_mode(0o1777)).unwrap();
    // The user may not be able to reach the build directory.
    let program = dir.write("catenet", "");
    dir.write("r.toml", PORTLESS);
    // Everything runs under a /run and a TMPDIR of the test's own.
    let setup = "mount -t tmpfs -o mode=755 none /run && mount --bind \"$0\" \"$1\" && echo mounted \
        && exec sleep 600";
    let mut holder =
        Command::new("unshare").args(["-m", "sh", "-c", setup, CATENET]).arg(&program).start();
    holder.wait_for_output("mounted");
    let as_user = |user: &str, args: &[&str]| {
        let mut command = Command::new("nsenter");
        command.args(["-m", "-t", &holder.id().to_string(), "-S", user, "-G", user]).arg(&program);
        command.args(args).env("TMPDIR", dir.path()).env_remove("XDG_RUNTIME_DIR");
        command
    };
    let start = |user| {
        let mut router = as_user(user, &["run", "-c"]).arg(dir.join("r.toml")).start();
        router.wait_for_output("forwarding");
        router
    };

    let (first, second) = (start("0"), start("0"));
    assert!(first.stderr().contains("control socket at /run/catenet/control.sock"));
    assert!(second.stderr().contains("--socket /run/catenet/control-2.sock"));
    as_user("0", &["show", "ports"]).run().ok();
    assert!(as_user("65534", &["show", "ports"]).run().fails(1).contains("permission denied"));

    let own = start("65534");
    assert!(own.stderr().contains("catenet-65534/control.sock"));
    as_user("65534", &["show", "ports"]).run().ok();
}

#[test]
fn bad_and_stalled_requests_are_refused_and_hold_up_nobody() {
    let rig = Rig::start("");
    let begin = |request: &[u8]| {
        let mut client = UnixStream::connect(rig.router.dir.join("control.sock")).unwrap();
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        // The router may hang up before it has all of an oversized request.
        let _ = client.write_all(request);
        client
    };
    let answer = |mut client: UnixStream| {
        let mut bytes = Vec::new();
        let _ = client.read_to_end(&mut bytes);
        String::from_utf8_lossy(&bytes).into_owned()
    };
    let stalled: Vec<_> = (0..200).map(|_| begin(b"{\"version\":")).collect();
    let nested = "[".repeat(8000) + "\n";
    for (request, cause) in [
        (&b"show ports\n"[..], "malformed"),
        (b"\xff\xfe\0\n", "malformed"),
        (nested.as_bytes(), "malformed"),
        (b"{\"version\":1,\"request\":\"dance\"}\n", "unknown variant `dance`"),
        (b"{\"version\":2}\n", "speaks version 1"),
        (&vec![b'x'; 1 << 20], "over 8192 bytes"),
    ] {
        let answer = answer(begin(request));
        assert!(answer.contains(cause), "{answer}");
    }
    rig.text("show ports");
    rig.pass(&udp(FAR));
    assert!(
        stalled.into_iter().map(answer).all(|answer| answer.contains("did not arrive in time"))
    );
    let log = rig.router.log();
    assert!((1..100).contains(&log.matches("refused a request").count()), "{log}");
}
