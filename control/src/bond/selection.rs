//! Choosing the members that carry traffic: LACP's selection logic, and active-backup.

use std::time::Duration;

use catenet_dataplane::{MacAddr, PortId, Time};

use super::{Lacp, Member, MemberState};

/// IEEE 802.1AX 6.4.4.
const AGGREGATE_WAIT: Duration = Duration::from_secs(2);

/// The partner's half of a link aggregation group's identifier (6.3.6).
#[derive(Clone, Copy, PartialEq)]
struct Group {
    system: (u16, MacAddr),
    key: u16,
    /// The one member, if its partner will not aggregate.
    individual: Option<PortId>,
}

fn group_of(member: &Member) -> Result<Group, MemberState> {
    let partner = member.lacp.partner.ok_or(MemberState::NoPartner)?;
    if (partner.system, partner.key) == (member.lacp.actor.system, member.lacp.actor.key) {
        return Err(MemberState::Looped);
    }
    let individual = (!partner.flags.aggregatable).then_some(member.port);
    Ok(Group { system: (partner.system_priority, partner.system), key: partner.key, individual })
}

/// A bond's one aggregator (6.4.14). It goes to the largest group, and stays put in a tie.
#[derive(Default)]
pub(super) struct Aggregator {
    group: Option<Group>,
    /// Set while the group is new and other members may yet find a better one.
    waits_until: Option<Time>,
}

impl Aggregator {
    pub(super) fn select(&mut self, now: Time, lacp: &Lacp, members: &mut [Member]) {
        let groups = || members.iter().filter_map(|member| group_of(member).ok());
        let size = |group| groups().filter(|other| *other == group).count();
        let best = groups().rev().max_by_key(|group| (size(*group), Some(*group) == self.group));
        let is_enough = best.map_or(0, size) >= lacp.min_links;
        if std::mem::replace(&mut self.group, best) != best {
            self.waits_until = Some(now + AGGREGATE_WAIT);
        }
        let undecided = best.is_some() && members.iter().any(|member| member.lacp.awaits_partner());
        self.waits_until = self.waits_until.filter(|until| undecided && now < *until);
        let of_group = members.iter().filter(|member| group_of(member).ok() == best);
        let least_speed = least_useful_speed(&Vec::from_iter(of_group), lacp.min_links);
        for member in members {
            let is_too_slow = member.megabits.is_some_and(|speed| Some(speed) < least_speed);
            let selected = group_of(member).and_then(|group| match () {
                () if Some(group) != best => Err(MemberState::OtherPartner),
                () if self.waits_until.is_some() => Err(MemberState::Waiting),
                // Standing by out of sync keeps the partner from sending into a bond that is down.
                () if !is_enough => Err(MemberState::TooFewLinks),
                () if is_too_slow => Err(MemberState::TooSlow),
                () => Ok(()),
            });
            let state = member.lacp.run_mux(selected);
            member.enter(now, state);
        }
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.waits_until.unwrap_or(Time::NEVER)
    }
}

/// Members get equal shares, so together they carry their number times the slowest one's speed.
/// This gives the speed below which a member lowers that, once the partner uses the faster ones.
fn least_useful_speed(members: &[&Member], min_links: usize) -> Option<u32> {
    let as_fast = |least| members.iter().filter(move |it| it.megabits.is_none_or(|it| it >= least));
    let merit = |least: &u32| {
        let count = as_fast(*least).count();
        (count >= min_links, count as u64 * u64::from(*least), count)
    };
    let best = members.iter().filter_map(|member| member.megabits).max_by_key(merit)?;
    as_fast(best).all(|member| member.lacp.is_partner_ready()).then_some(best)
}

/// Makes one member active. Gives the time at which to choose again.
pub(super) fn choose_active(
    now: Time,
    primary: Option<PortId>,
    up_delay: Duration,
    members: &mut [Member],
) -> Time {
    let ready_at = |member: &Member| Some(member.carrier_since? + up_delay);
    // A link that is still in its delay is better than none.
    let merit = |member: &&Member| {
        let (is_ready, is_active) = (ready_at(member) <= Some(now), member.state.is_distributing());
        let is_primary = Some(member.port) == primary;
        (is_ready && is_primary, is_active, is_ready, is_primary, member.megabits)
    };
    let with_carrier = members.iter().filter(|member| member.carrier_since.is_some());
    let active = with_carrier.rev().max_by_key(merit).map(|member| member.port);
    for member in members.iter_mut() {
        let state = match ready_at(member) {
            None => MemberState::NoCarrier,
            Some(_) if Some(member.port) == active => MemberState::Active,
            Some(ready) if now < ready => MemberState::UpDelay,
            Some(_) => MemberState::Backup,
        };
        member.enter(now, state);
    }
    members.iter().filter_map(ready_at).filter(|ready| now < *ready).min().unwrap_or(Time::NEVER)
}
