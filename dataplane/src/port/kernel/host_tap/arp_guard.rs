//! Keeps Linux from claiming the host taps' addresses on its other devices.
//!
//! Linux answers ARP for any of its addresses on any device, so a management NIC on a port's switch
//! would draw the port's traffic. The sysctls that stop this belong to the whole machine and would
//! outlast the router. This is one rule of nftables instead:
//! `oif != @devices arp saddr ip @addresses drop`. IPv6 needs none: Linux answers for an address
//! only on the device that has it.

use std::collections::BTreeSet;
use std::io;

use super::{HostTap, Survey};
use crate::port::kernel::netlink::{ACK, Netlink, attribute};
use crate::port::kernel::nftables::{
    Chain, DATA_VALUE, LIST_ITEM, NESTED, Table, commit, expression, load_output_device, nest,
    number, text,
};

const CHAIN: &str = "output";
/// Each set's name, and the type by which `nft` shows its keys.
const SETS: [(&str, u32); 2] = [("devices", 20), ("addresses", 7)];
/// Keeps a list of elements within an attribute's 64 KiB.
const ELEMENTS_AT_ONCE: usize = 2048;
const ARP_SENDER_AT: u32 = 14;

// From linux/netfilter/nf_tables.h.
const SET_NAME: u16 = 2;
const SET_KEY_TYPE: u16 = 4;
const SET_KEY_LEN: u16 = 5;
const SET_ID: u16 = 10;
const SET_ELEMENTS: u16 = 3;
const ELEMENT_KEY: u16 = 1;

pub struct ArpGuard {
    table: Table,
    owner: Netlink,
    /// The keys of each of [`SETS`].
    keys: [BTreeSet<[u8; 4]>; 2],
}

impl ArpGuard {
    /// `first` only lends the table a name that no other router's has.
    pub fn new(first: &HostTap) -> io::Result<ArpGuard> {
        let name = format!("catenet-host-taps-{}", first.index);
        let table = Table { family: libc::NFPROTO_ARP, name };
        let (hook, policy) = (libc::NF_ARP_OUT, libc::NF_ACCEPT);
        let mut owner = table.create(Chain { name: CHAIN, hook, device: None, policy })?;
        let sets = SETS.map(|(name, key_type)| {
            table
                .request(libc::NFT_MSG_NEWSET, libc::NLM_F_CREATE)
                .with_text(SET_NAME, name)
                .with(SET_KEY_TYPE, key_type.to_be_bytes())
                .with(SET_KEY_LEN, 4u32.to_be_bytes())
                .with(SET_ID, key_type.to_be_bytes())
        });
        let rule = table.drop_rule(CHAIN, &conditions());
        commit(&mut owner, sets.into_iter().chain([rule]))?;
        Ok(ArpGuard { table, owner, keys: Default::default() })
    }

    pub fn cover<'a>(
        &mut self,
        taps: impl Iterator<Item = &'a HostTap>,
        survey: &Survey,
    ) -> io::Result<()> {
        let (devices, addresses) = survey.exclusive_to(taps.map(|tap| tap.index));
        self.fill(0, devices.iter().map(|index| index.to_ne_bytes()).collect())?;
        self.fill(1, addresses.iter().map(|address| address.octets()).collect())
    }

    fn fill(&mut self, set: usize, wanted: BTreeSet<[u8; 4]>) -> io::Result<()> {
        let (going, coming) = (&self.keys[set] - &wanted, &wanted - &self.keys[set]);
        for (kind, keys) in [(libc::NFT_MSG_DELSETELEM, going), (libc::NFT_MSG_NEWSETELEM, coming)]
        {
            for keys in Vec::from_iter(keys).chunks(ELEMENTS_AT_ONCE) {
                let element = |key| nest(LIST_ITEM, nest(ELEMENT_KEY, attribute(DATA_VALUE, key)));
                let change = self.table.request(kind, ACK).with_text(SET_NAME, SETS[set].0);
                let elements: Vec<u8> = keys.iter().flat_map(element).collect();
                commit(&mut self.owner, [change.with(SET_ELEMENTS | NESTED, elements)])?;
            }
        }
        self.keys[set] = wanted;
        Ok(())
    }
}

fn conditions() -> [Vec<u8>; 4] {
    let register = libc::NFT_REG_1;
    let lookup =
        |set, flags| expression("lookup", &[text(1, set), number(2, register), number(5, flags)]);
    let (header, at) = (libc::NFT_PAYLOAD_NETWORK_HEADER, ARP_SENDER_AT as i32);
    let sender = [number(1, register), number(2, header), number(3, at), number(4, 4)];
    [
        load_output_device(),
        lookup(SETS[0].0, libc::NFT_LOOKUP_F_INV),
        expression("payload", &sender),
        lookup(SETS[1].0, 0),
    ]
}
