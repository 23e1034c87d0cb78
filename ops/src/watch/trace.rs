//! `catenet trace`: the traces of the next packets that match.

use std::io::Write;

use catenet_dataplane::Time;

use super::Session;
use super::probe::Interest;
use super::trace_assembly::Traces;
use super::trace_report::TraceReport;
use crate::Daemon;
use crate::control::{Error, Reply, Watch};
use crate::text::{counted, grouped};

/// Journeys are kept in memory until they end.
const MAX_COUNT: u64 = 10_000;
/// Enough for any headers but a long chain of IPv6's.
const SNAP_LEN: usize = 256;

pub(crate) fn serve(daemon: &Daemon, watch: &Watch, reply: &mut Reply<'_>) -> Result<(), Error> {
    let Some(count) = watch.count.filter(|count| *count <= MAX_COUNT) else {
        let most = grouped(MAX_COUNT);
        return Err(Error::Input(format!(
            "--count is at most {most}; use `catenet capture` for more"
        )));
    };
    let mut session = Session::start(daemon, watch, Interest::Traces, SNAP_LEN)?;
    let settings = session.settings.clone();
    let mut traces = Traces::new(&settings, session.readers.len() - 1);
    reply.note(&format!("tracing the next {}; Ctrl-C ends it", counted(count, "packet")))?;
    let (mut told, mut going) = (0, true);
    while going && told < count {
        going = session.pause(reply, false)?;
        let now = Time::now();
        session.drain().into_iter().for_each(|seen| traces.add(seen));
        for trace in traces.finished(going.then_some(now)) {
            told += 1;
            let report = TraceReport::of(&session, &trace, told);
            let shown =
                if reply.json { serde_json::to_string(&report)? } else { report.to_string() };
            writeln!(reply, "{shown}")?;
        }
    }
    if told < count {
        reply.note(&format!("{} traced", counted(told, "packet")))?;
    }
    Ok(())
}
