//! Tables of nftables that last as long as the process that made them.

use std::io;

use super::netlink::{ACK, Message, Netlink, attribute};

// From linux/netfilter/nf_tables.h.
const SUBSYSTEM: u16 = libc::NFNL_SUBSYS_NFTABLES as u16;
/// The first attribute of every kind of object.
const TABLE_NAME: u16 = 1;
const TABLE_FLAGS: u16 = 2;
const TABLE_IS_OWNED: u32 = 2;
const CHAIN_NAME: u16 = 3;
const CHAIN_HOOK: u16 = 4;
const CHAIN_POLICY: u16 = 5;
const HOOK_NUMBER: u16 = 1;
const HOOK_PRIORITY: u16 = 2;
const HOOK_DEVICE: u16 = 3;
const RULE_CHAIN: u16 = 2;
const RULE_EXPRESSIONS: u16 = 4;
const DATA_VERDICT: u16 = 2;
pub(super) const DATA_VALUE: u16 = 1;
pub(super) const LIST_ITEM: u16 = 1;

pub(super) const NESTED: u16 = libc::NLA_F_NESTED as u16;

pub(super) struct Table {
    pub(super) family: i32,
    pub(super) name: String,
}

impl Table {
    /// A request about the table or something in it.
    pub(super) fn request(&self, kind: i32, flags: i32) -> Message {
        Message::new(SUBSYSTEM << 8 | kind as u16, flags, &[self.family as u8, 0, 0, 0])
            .with_text(TABLE_NAME, &self.name)
    }

    /// Makes the table with one chain, which is acknowledged. Linux removes the table when the
    /// socket that is given closes, however that comes about.
    pub(super) fn create(&self, chain: Chain) -> io::Result<Netlink> {
        let new = libc::NLM_F_CREATE | libc::NLM_F_EXCL;
        let mut hook = attribute(HOOK_NUMBER, chain.hook.to_be_bytes());
        hook.extend(attribute(HOOK_PRIORITY, 0i32.to_be_bytes()));
        hook.extend(chain.device.iter().flat_map(|it| text(HOOK_DEVICE, it)));
        let table = self.request(libc::NFT_MSG_NEWTABLE, new);
        let base = self
            .request(libc::NFT_MSG_NEWCHAIN, new | ACK)
            .with_text(CHAIN_NAME, chain.name)
            .with(CHAIN_HOOK | NESTED, hook)
            .with(CHAIN_POLICY, chain.policy.to_be_bytes());
        let mut owner = Netlink::open(libc::NETLINK_NETFILTER)?;
        commit(&mut owner, [table.with(TABLE_FLAGS, TABLE_IS_OWNED.to_be_bytes()), base])?;
        Ok(owner)
    }

    /// A request for a rule that drops what meets all of `conditions`.
    pub(super) fn drop_rule(&self, chain: &str, conditions: &[Vec<u8>]) -> Message {
        let verdict = nest(2, nest(DATA_VERDICT, number(1, libc::NF_DROP)));
        let drop = expression("immediate", &[number(1, libc::NFT_REG_VERDICT), verdict]);
        self.request(libc::NFT_MSG_NEWRULE, libc::NLM_F_CREATE | ACK)
            .with_text(RULE_CHAIN, chain)
            .with(RULE_EXPRESSIONS | NESTED, [conditions.concat(), drop].concat())
    }
}

pub(super) struct Chain<'a> {
    pub(super) name: &'a str,
    pub(super) hook: i32,
    pub(super) device: Option<&'a str>,
    pub(super) policy: i32,
}

/// Makes all the changes or none. The last, and no other, asks to be acknowledged.
pub(super) fn commit(
    owner: &mut Netlink,
    changes: impl IntoIterator<Item = Message>,
) -> io::Result<()> {
    let boundary = |kind: i32| [Message::new(kind as u16, 0, &[0, 0, 0, SUBSYSTEM as u8])];
    let batch = boundary(libc::NFNL_MSG_BATCH_BEGIN).into_iter().chain(changes);
    owner.ask_all(batch.chain(boundary(libc::NFNL_MSG_BATCH_END))).map(drop)
}

pub(super) fn nest(kind: u16, inner: Vec<u8>) -> Vec<u8> {
    attribute(kind | NESTED, inner)
}

pub(super) fn number(kind: u16, value: i32) -> Vec<u8> {
    attribute(kind, value.to_be_bytes())
}

pub(super) fn text(kind: u16, text: &str) -> Vec<u8> {
    attribute(kind, [text, "\0"].concat())
}

/// Its attributes are given by number, in the order of its enumeration.
pub(super) fn expression(name: &str, attributes: &[Vec<u8>]) -> Vec<u8> {
    nest(LIST_ITEM, [text(1, name), nest(2, attributes.concat())].concat())
}

/// Puts the index of the device that a packet leaves by in the first register.
pub(super) fn load_output_device() -> Vec<u8> {
    expression("meta", &[number(1, libc::NFT_REG_1), number(2, libc::NFT_META_OIF)])
}
