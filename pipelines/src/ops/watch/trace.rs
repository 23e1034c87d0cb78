//! `catenet trace`: the journeys of the next packets that match.

use std::io::Write;

use catenet_dataplane::Time;

use super::Session;
use super::journey::Journeys;
use super::probe::Interest;
use super::story::Story;
use crate::ops::Station;
use crate::ops::control::{Error, Reply, Watch};
use crate::ops::text::{counted, grouped};

/// Journeys are kept in memory until they end.
const MAX_COUNT: u64 = 10_000;
/// Enough for any headers.
const SNAP_LEN: usize = 128;

pub(in crate::ops) fn serve(
    station: &Station,
    watch: &Watch,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let Some(count) = watch.count.filter(|count| *count <= MAX_COUNT) else {
        let most = grouped(MAX_COUNT);
        return Err(Error::Input(format!(
            "--count is at most {most}; use `catenet capture` for more"
        )));
    };
    let mut session = Session::start(station, watch, Interest::Journeys, SNAP_LEN)?;
    let brief = session.brief.clone();
    let mut journeys = Journeys::new(&brief, session.outlets.len() - 1);
    reply.note(&format!("tracing the next {}; Ctrl-C ends it", counted(count, "packet")))?;
    let (mut told, mut going) = (0, true);
    while going && told < count {
        going = session.pause(reply, false)?;
        let now = Time::now();
        session.drain().into_iter().for_each(|seen| journeys.add(seen));
        for journey in journeys.finished(going.then_some(now)) {
            told += 1;
            let story = Story::of(&session, &journey, told);
            let shown = if reply.json { serde_json::to_string(&story)? } else { story.to_string() };
            writeln!(reply, "{shown}")?;
        }
    }
    if told < count {
        reply.note(&format!("{} traced", counted(told, "packet")))?;
    }
    Ok(())
}
