//! `catenet capture`: what the probes see, as pcapng.

use std::collections::HashMap;
use std::io::{self, Write};
use std::time::SystemTime;

use catenet_dataplane::capture::{Direction, LinkType, PcapngWriter};
use catenet_dataplane::{DropReason, InterfaceId, Time};

use super::probe::Interest;
use super::scope::{Scope, interface_of};
use super::{Session, TraceRecord};
use crate::Daemon;
use crate::control::{Capture, Error, Reply};
use crate::text::{counted, grouped};
use catenet_pipelines::fast::observe::Step;

pub(crate) fn serve(
    daemon: &Daemon,
    Capture { watch, inbound, outbound, snap_len }: Capture,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let interest = Interest::Frames { inbound, outbound };
    let mut session = Session::start(daemon, &watch, interest, snap_len)?;
    let mut file = File { writer: PcapngWriter::new(&mut *reply)?, numbers: HashMap::new() };
    // tcpdump reads no file without an interface.
    let scope = session.settings.scope();
    file.number(&scope, scope.likeliest())?;
    if !file.writer.get_mut().json {
        file.writer.get_mut().note("capturing; Ctrl-C ends it")?;
    }
    let (mut captured, mut busy, mut going) = (0, false, true);
    while going && Some(captured) != watch.count {
        going = session.pause(file.writer.get_mut(), busy)?;
        let records = session.drain();
        busy = !records.is_empty();
        for record in records.iter().take_while(|_| session.settings.claim()) {
            file.write(&session, record)?;
            captured += 1;
        }
    }
    let lost = session.lost();
    let totals = match (reply.json, counted(captured, "packet")) {
        (true, _) => serde_json::json!({"captured": captured, "lost": lost}).to_string(),
        (false, packets) if lost == 0 => format!("{packets} captured"),
        (false, packets) => format!(
            "{packets} captured; {} more came too fast for the reader and were not recorded",
            grouped(lost)
        ),
    };
    Ok(reply.note(&totals)?)
}

/// Interfaces are declared as they are needed, because tcpdump gives up at a second link type.
struct File<W> {
    writer: PcapngWriter<W>,
    /// By name and whether it is an Ethernet, since an id may pass to another interface.
    numbers: HashMap<(String, bool), u32>,
}

impl<W: Write> File<W> {
    fn number(&mut self, scope: &Scope, id: InterfaceId) -> io::Result<u32> {
        let key = (scope.name(id).to_owned(), scope.framing(id).is_none());
        if let Some(number) = self.numbers.get(&key) {
            return Ok(*number);
        }
        let link = scope.framing(id).map_or(LinkType::Ethernet, |_| LinkType::ExperimentalEthernet);
        let number = self.writer.add_interface(scope.name(id), link)?;
        self.numbers.insert(key, number);
        Ok(number)
    }

    fn write(
        &mut self,
        session: &Session<'_>,
        TraceRecord { event, frame, .. }: &TraceRecord,
    ) -> io::Result<()> {
        let scope = &session.settings.scope();
        let direction = match event.step {
            Step::Sent(_) | Step::Dropped(_, DropReason::TxFull) => Direction::Out,
            _ => Direction::In,
        };
        let comment = match event.step {
            Step::Dropped(_, reason) => Some(format!("{reason}: {}", reason.explanation())),
            _ => None,
        };
        let interface = interface_of(event.step).unwrap_or_default();
        let converted =
            scope.framing(interface).map(|_| scope.read(event.step, frame).to_experimental());
        let data = converted.as_ref().unwrap_or(frame);
        let original_len = data.len() + (event.frame_len - frame.len());
        let since_epoch = session.wall_time(event.time).duration_since(SystemTime::UNIX_EPOCH);
        let time = Time::ZERO + since_epoch.unwrap_or_default();
        let number = self.number(scope, interface)?;
        self.writer.write(number, time, data, original_len, direction, comment.as_deref())
    }
}
