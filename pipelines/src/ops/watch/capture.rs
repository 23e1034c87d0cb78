//! `catenet capture`: what the probes see, as pcapng.

use std::time::SystemTime;

use catenet_dataplane::capture::{Direction, LinkType, PcapngWriter};
use catenet_dataplane::{DropReason, Time};

use super::probe::Interest;
use super::scope::interface_of;
use super::{Session, Sighting};
use crate::observe::Step;
use crate::ops::Station;
use crate::ops::control::{Capture, Error, Reply};
use crate::ops::text::{counted, grouped};

pub(in crate::ops) fn serve(
    station: &Station,
    Capture { watch, inbound, outbound, snap_len }: Capture,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let interest = Interest::Frames { inbound, outbound };
    let mut session = Session::start(station, &watch, interest, snap_len)?;
    let mut writer = PcapngWriter::new(&mut *reply)?;
    let scope = &session.brief.scope;
    for interface in scope.config.interfaces() {
        let link = scope
            .framing(interface.id)
            .map_or(LinkType::Ethernet, |_| LinkType::ExperimentalEthernet);
        writer.add_interface(&interface.name, link)?;
    }
    if !writer.get_mut().json {
        writer.get_mut().note("capturing; Ctrl-C ends it")?;
    }
    let (mut captured, mut busy, mut going) = (0, false, true);
    while going && Some(captured) != watch.count {
        going = session.pause(writer.get_mut(), busy)?;
        let sightings = session.drain();
        busy = !sightings.is_empty();
        for sighting in sightings.iter().take_while(|_| session.brief.claim()) {
            write(&mut writer, &session, sighting)?;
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

fn write(
    writer: &mut PcapngWriter<&mut Reply<'_>>,
    session: &Session<'_>,
    Sighting { event, frame, .. }: &Sighting,
) -> std::io::Result<()> {
    let scope = &session.brief.scope;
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
    writer.write(interface.0.into(), time, data, original_len, direction, comment.as_deref())
}
