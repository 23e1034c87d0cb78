//! MLD as a listener (RFC 9777 6 and 8.2), so that snooping switches deliver the router's groups.
//! It listens to each from all sources.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv6Addr;
use std::time::Duration;

use catenet_dataplane::wire::ipv6;
use catenet_dataplane::wire::mld::{self, Query, Record, RecordKind};
use catenet_dataplane::{InterfaceId, Time};

use super::within;
use crate::Interface;
use crate::slow::TICK_BUDGET;
use crate::slow::output::IpOutput;
use crate::slow::timers::Timers;

/// The defaults of RFC 9777 9.
const ROBUSTNESS: u8 = 2;
const UNSOLICITED_REPORT_INTERVAL: Duration = Duration::from_secs(1);
const OLDER_QUERIER_TIMEOUT: Duration = Duration::from_secs(260);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Report {
    Changes,
    AllGroups,
    Group(Ipv6Addr),
}

#[derive(Default)]
struct Link {
    /// Those that the link has been told of.
    joined: BTreeSet<Ipv6Addr>,
    /// The groups that were joined or left, and how often that is yet to be said.
    changes: BTreeMap<Ipv6Addr, u8>,
    /// The groups that have been asked about, with the sources named; none stands for all.
    asked: BTreeMap<Ipv6Addr, BTreeSet<Ipv6Addr>>,
    robustness: Option<u8>,
    /// Until then a querier of version 1 is present.
    v1_until: Time,
}

#[derive(Default)]
pub(in crate::slow) struct Listeners {
    links: BTreeMap<InterfaceId, Link>,
    timers: Timers<(InterfaceId, Report)>,
}

/// RFC 9777 6: every node listens to all nodes' group, and none says so.
fn reported_groups(on: &Interface) -> BTreeSet<Ipv6Addr> {
    on.multicast_groups().filter(|group| *group != ipv6::ALL_NODES).collect()
}

impl Listeners {
    /// Reports the groups that the interface has joined and left since the last call.
    pub(super) fn set_groups(&mut self, ip: &IpOutput, on: &Interface) {
        let (link, groups) = (self.links.entry(on.id).or_default(), reported_groups(on));
        let changed = &link.joined ^ &groups;
        link.joined = groups;
        self.report_changes(ip, on.id, changed);
    }

    pub(super) fn join_again(&mut self, ip: &IpOutput, on: InterfaceId) {
        let joined = self.links.get(&on).map(|link| link.joined.clone());
        self.report_changes(ip, on, joined.unwrap_or_default());
    }

    fn report_changes(&mut self, ip: &IpOutput, on: InterfaceId, groups: BTreeSet<Ipv6Addr>) {
        if let Some(link) = self.links.get_mut(&on).filter(|_| !groups.is_empty()) {
            let times = link.robustness.unwrap_or(ROBUSTNESS);
            link.changes.extend(groups.into_iter().map(|group| (group, times)));
            self.timers.set((on, Report::Changes), ip.env.now);
        }
    }

    pub(super) fn forget(&mut self, on: InterfaceId) {
        let asked = self.links.remove(&on).unwrap_or_default().asked.into_keys().map(Report::Group);
        for report in asked.chain([Report::Changes, Report::AllGroups]) {
            self.timers.cancel((on, report));
        }
    }

    /// RFC 9777 6.2.
    pub(in crate::slow) fn hear(&mut self, ip: &mut IpOutput, on: InterfaceId, query: Query) {
        let link = self.links.entry(on).or_default();
        link.robustness = query.robustness.or(link.robustness);
        if query.is_v1 && query.group.is_none() {
            link.v1_until = ip.env.now + OLDER_QUERIER_TIMEOUT;
        }
        let due = within(ip, query.max_delay);
        let Some(group) = query.group else {
            return self.timers.hasten((on, Report::AllGroups), due);
        };
        let is_member = reported_groups(ip.env.config.interface(on)).contains(&group);
        if !is_member || self.timers.deadline((on, Report::AllGroups)) <= due {
            return;
        }
        let is_for_all =
            query.sources.is_empty() || link.asked.get(&group).is_some_and(BTreeSet::is_empty);
        let sources = link.asked.entry(group).or_default();
        sources.extend(query.sources.iter().copied().map(Ipv6Addr::from));
        if is_for_all || sources.len() > mld::MAX_SOURCES {
            sources.clear();
        }
        self.timers.hasten((on, Report::Group(group)), due);
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.timers.next_deadline()
    }

    pub(super) fn tick(&mut self, ip: &mut IpOutput) {
        for _ in 0..TICK_BUDGET {
            let Some((on, report)) = self.timers.pop_due(ip.env.now) else { break };
            let Some(link) = self.links.get_mut(&on) else { continue };
            let records = link.take_records(ip.env.config.interface(on), report);
            if report == Report::Changes && !link.changes.is_empty() {
                self.timers.set((on, report), within(ip, UNSOLICITED_REPORT_INTERVAL));
            }
            // RFC 9777 5.2.14: from no address, while the link-local one is being checked.
            let from = ip.link_local(on).unwrap_or(Ipv6Addr::UNSPECIFIED);
            let datagrams = match ip.env.now < link.v1_until {
                true => records.iter().map(|record| mld::report_v1(from, record)).collect(),
                false => mld::reports(from, &records),
            };
            datagrams.iter().for_each(|datagram| ip.multicast(on, datagram));
        }
    }
}

impl Link {
    fn take_records(&mut self, on: &Interface, report: Report) -> Vec<Record> {
        let record = |kind, group| Record { kind, group, sources: Vec::new() };
        let groups = reported_groups(on);
        match report {
            Report::Changes => {
                let kind = |group| match groups.contains(group) {
                    true => RecordKind::ToExclude,
                    false => RecordKind::ToInclude,
                };
                let records =
                    self.changes.keys().map(|group| record(kind(group), *group)).collect();
                self.changes.values_mut().for_each(|times| *times -= 1);
                self.changes.retain(|_, times| *times > 0);
                records
            }
            Report::AllGroups => {
                groups.into_iter().map(|it| record(RecordKind::IsExclude, it)).collect()
            }
            Report::Group(group) => {
                let sources = Vec::from_iter(self.asked.remove(&group).unwrap_or_default());
                let kind =
                    if sources.is_empty() { RecordKind::IsExclude } else { RecordKind::IsInclude };
                Vec::from_iter(groups.contains(&group).then_some(Record { kind, group, sources }))
            }
        }
    }
}
