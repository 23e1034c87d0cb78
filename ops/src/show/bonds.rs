//! `catenet show bonds`.

use catenet_control::bond::{Flags, PortInfo};
use catenet_pipelines::runtime::Handle;
use catenet_pipelines::slow::{BondStatus, MemberStatus};

use crate::answered;
use crate::control::{Error, Reply};
use crate::text::{age, grouped, or_dash, table};

pub(crate) fn bonds(handle: &Handle, reply: &mut Reply<'_>) -> Result<(), Error> {
    reply.report(&answered(handle.bonds())?, |bonds| match &bonds[..] {
        [] => "No bond is configured.\n".into(),
        bonds => bonds.iter().map(describe).collect::<Vec<_>>().join("\n"),
    })
}

fn describe(bond: &BondStatus) -> String {
    let BondStatus { name, mode, up, mac, active_members, min_links, members } = bond;
    let (link, count) = (if *up { "up" } else { "down" }, members.len());
    let row = |member: &MemberStatus| {
        [
            member.port.clone(),
            member.state.into(),
            age(member.state_seconds),
            grouped(member.counts.deactivations),
            member.explanation.into(),
        ]
    };
    let mut text = format!(
        "{name}: {link}, {mode}, {mac}, {active_members} of {count} members active, {min_links} needed\n"
    );
    text += &table(["MEMBER", "STATE", ">FOR", ">FLAPS", "WHY"], members.iter().map(row));
    if members.iter().any(|member| member.actor.is_some()) {
        let titles =
            ["MEMBER", "FLAGS", "PARTNER", ">KEY", ">PORT", "ITS FLAGS", ">LACPDUS IN", ">OUT"];
        text = text + "\n" + &table(titles, members.iter().map(lacp_row));
    }
    text
}

fn lacp_row(MemberStatus { port, actor, partner, counts, .. }: &MemberStatus) -> [String; 8] {
    [
        port.clone(),
        or_dash(actor.map(flags)),
        or_dash(partner.map(|partner| partner.system)),
        or_dash(partner.map(|partner| partner.key)),
        or_dash(partner.map(|partner| partner.port)),
        or_dash(partner.map(flags)),
        grouped(counts.lacpdus_received),
        grouped(counts.lacpdus_sent),
    ]
}

fn flags(end: PortInfo) -> String {
    let Flags { active, short_timeout, aggregatable, in_sync, collecting, distributing, .. } =
        end.flags;
    let words = [
        (true, if active { "active" } else { "passive" }),
        (true, if short_timeout { "fast" } else { "slow" }),
        (!aggregatable, "individual"),
        (in_sync, "sync"),
        (collecting, "col"),
        (distributing, "dist"),
        (end.flags.defaulted, "defaulted"),
        (end.flags.expired, "expired"),
    ];
    Vec::from_iter(words.into_iter().filter_map(|(is_set, word)| is_set.then_some(word))).join(",")
}
