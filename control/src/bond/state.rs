//! Whether a member carries traffic, and if not, why.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemberState {
    Active,
    NoCarrier,
    Backup,
    UpDelay,
    NoPartner,
    PartnerTimedOut,
    Looped,
    OtherPartner,
    TooFewLinks,
    Waiting,
    PartnerDisagrees,
    PartnerOutOfSync,
    PartnerNotCollecting,
    TooSlow,
}

impl MemberState {
    /// In the order of their discriminants.
    pub const ALL: [MemberState; 14] = {
        use MemberState::*;
        [
            Active,
            NoCarrier,
            Backup,
            UpDelay,
            NoPartner,
            PartnerTimedOut,
            Looped,
            OtherPartner,
            TooFewLinks,
            Waiting,
            PartnerDisagrees,
            PartnerOutOfSync,
            PartnerNotCollecting,
            TooSlow,
        ]
    };

    /// Whether the frames that arrive on it are taken.
    pub fn is_collecting(self) -> bool {
        matches!(self, MemberState::Active | MemberState::PartnerNotCollecting)
    }

    /// Whether frames are sent by it.
    pub fn is_distributing(self) -> bool {
        self == MemberState::Active
    }

    /// Whether it needs an operator, as opposed to being in order or about to be.
    pub fn is_fault(self) -> bool {
        use MemberState::*;
        !matches!(self, Active | Backup | UpDelay | Waiting)
    }

    pub fn name(self) -> &'static str {
        self.words().0
    }

    pub fn explanation(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        use MemberState::*;
        match self {
            Active => ("active", "it carries traffic"),
            NoCarrier => ("no-carrier", "its link is down"),
            Backup => ("backup", "another member is active"),
            UpDelay => ("up-delay", "its link has been up for less than `up_delay`"),
            NoPartner => (
                "no-partner",
                "no LACPDU has come; the other end must run LACP, and one end be active",
            ),
            PartnerTimedOut => ("partner-timed-out", "the partner's LACPDUs have stopped"),
            Looped => ("looped", "it hears this bond's own LACPDUs"),
            OtherPartner => (
                "other-partner",
                "it leads to another system or aggregation than the bond's other members",
            ),
            TooFewLinks => ("too-few-links", "fewer than `min_links` members lead to the partner"),
            Waiting => {
                ("waiting", "the other members are given two seconds to find their partners")
            }
            PartnerDisagrees => (
                "partner-disagrees",
                "the partner's LACPDUs do not name this port, so it may not hear ours",
            ),
            PartnerOutOfSync => {
                ("partner-out-of-sync", "the partner keeps the link out of its aggregation")
            }
            PartnerNotCollecting => {
                ("partner-not-collecting", "the partner takes no frames from the link")
            }
            TooSlow => {
                ("too-slow", "its link is so much slower that the others carry more without it")
            }
        }
    }
}

impl fmt::Display for MemberState {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}
