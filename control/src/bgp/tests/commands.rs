use super::*;

fn command(bench: &mut Bench, command: Command) -> Result<bool, CommandError> {
    let outcome = bench.speaker.command(bench.now, &NeighborName::of(host(1)), &command);
    bench.wait(0);
    outcome
}

fn clear(message: &str) -> Command {
    Command::Clear { message: message.to_owned() }
}

#[test]
fn a_cleared_neighbor_is_told_why_and_may_come_straight_back() {
    let (mut bench, [cleared, other]) = Bench::with([(1, 1), (2, 2)]);
    bench.announce(cleared, &attributes(1, &[1], ""), &[nth(0)]);
    assert_eq!(command(&mut bench, clear("né")), Ok(true));
    assert_eq!(bench.last_words(cleared), hex("0604 03 6ec3a9"));
    assert!(bench.rib.is_empty() && bench.notified(other).is_none());
    assert_eq!(command(&mut bench, clear("")), Ok(false), "there is nobody to tell");
    let again = bench.establish(1, 1);
    assert_eq!(command(&mut bench, clear("")), Ok(true));
    assert_eq!(bench.last_words(again), hex("0604"));
}

#[test]
fn a_shutdown_outlasts_a_reload_and_ends_with_restore() {
    let (mut bench, [peer]) = Bench::with([(1, 1)]);
    let message = "x".repeat(255);
    assert_eq!(command(&mut bench, Command::Shutdown { message: message.clone() }), Ok(true));
    assert_eq!(bench.last_words(peer), [&[6, 2, 255], message.as_bytes()].concat());
    bench.change(|settings| settings.neighbors[0].passive = false);
    bench.wait(3600);
    assert_eq!((bench.accept(1), bench.dialled.len()), (None, 0));
    assert_eq!((bench.status(1).state, bench.status(1).shut_down), (State::Idle, true));
    assert_eq!(
        command(&mut bench, clear("")),
        Err(CommandError::ShutDown(NeighborName::of(host(1))))
    );
    assert_eq!(command(&mut bench, Command::Restore), Ok(false));
    assert_eq!((bench.dialled.len(), bench.status(1).shut_down), (1, false));
}

#[test]
fn a_refused_or_needless_command_leaves_the_session_alone() {
    let (mut bench, [_]) = Bench::with([(1, 1)]);
    assert_eq!(command(&mut bench, clear(&"é".repeat(128))), Err(CommandError::LongMessage(256)));
    let stranger = bench.speaker.command(bench.now, &NeighborName::of(host(9)), &clear(""));
    assert_eq!(stranger, Err(CommandError::Stranger(NeighborName::of(host(9)))));
    assert_eq!(command(&mut bench, Command::Restore), Ok(false));
    assert_eq!(bench.status(1).state, State::Established);
}

#[test]
fn clearing_lifts_the_penalty_for_too_many_prefixes() {
    let (mut bench, [peer]) = Bench::with([(1, 1)]);
    bench.change(|settings| settings.neighbors[0].policy.max_prefixes.ipv4 = 1);
    bench.announce(peer, &attributes(1, &[1], ""), &[nth(0), nth(1)]);
    assert_eq!(bench.accept(1), None);
    command(&mut bench, clear("")).unwrap();
    bench.establish(1, 1);
}
