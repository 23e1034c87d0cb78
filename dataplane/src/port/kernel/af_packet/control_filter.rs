//! The socket filters that part control traffic from the rest, so that it has a receive ring which
//! transit traffic cannot fill.
//!
//! They ask for no addresses and so never change, which would lose or double a frame meanwhile.
//! Routing protocols that only pass through take the control ring too.

use socket2::SockFilter;

use crate::wire::{ethernet, ipv4};

const OSPF: u32 = 89;
const VRRP: u32 = 112;
const BGP_PORT: u32 = 179;
const BFD_PORT: u32 = 3784;
const BFD_ECHO_PORT: u32 = 3785;
const BFD_MULTIHOP_PORT: u32 = 4784;
/// LLC's two service access points for IS-IS.
const OSI: u32 = 0xfefe;

/// Linux has taken a VLAN tag off by now.
const IP: u32 = ethernet::HEADER_LEN as u32;
const PORTS: u32 = IP + ipv4::MIN_HEADER_LEN as u32;

/// Where a jump leads.
#[derive(Clone, Copy)]
enum To {
    Skip(u8),
    Control,
    Other,
}

/// Passes only control traffic, or only the rest.
pub(super) fn program(passes_control: bool) -> Vec<SockFilter> {
    use To::{Control, Other, Skip};
    use libc::{BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_JSET, BPF_LD, BPF_LEN};
    const NEXT: To = Skip(0);
    let load = |mode, at| (BPF_LD | mode, at, NEXT, NEXT);
    let jump = |test, value, yes, no| (BPF_JMP | test, value, yes, no);
    let control_if = |value| jump(BPF_JEQ, value, Control, NEXT);
    let steps = [
        // A load beyond the end would make both filters refuse the frame.
        load(BPF_LEN, 0),
        jump(BPF_JGE, PORTS + 4, NEXT, Other),
        load(BPF_ABS | BPF_H, IP - 2),
        jump(BPF_JEQ, ethernet::TYPE_IPV4.into(), Skip(4), NEXT),
        control_if(ethernet::TYPE_ARP.into()),
        control_if(ethernet::TYPE_SLOW_PROTOCOLS.into()),
        load(BPF_ABS | BPF_H, IP),
        jump(BPF_JEQ, OSI, Control, Other),
        // IPv4. Ports are looked for only in a whole datagram without options.
        load(BPF_ABS | BPF_B, IP + ipv4::PROTOCOL_AT as u32),
        control_if(ipv4::EGP.into()),
        control_if(OSPF),
        control_if(VRRP),
        load(BPF_ABS | BPF_B, IP),
        jump(BPF_JEQ, 0x45, NEXT, Other),
        load(BPF_ABS | BPF_H, IP + ipv4::FRAGMENT_AT as u32),
        jump(BPF_JSET, (ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK).into(), Other, NEXT),
        load(BPF_ABS | BPF_B, IP + ipv4::PROTOCOL_AT as u32),
        jump(BPF_JEQ, ipv4::TCP.into(), NEXT, Skip(4)),
        load(BPF_ABS | BPF_H, PORTS),
        control_if(BGP_PORT),
        load(BPF_ABS | BPF_H, PORTS + 2),
        jump(BPF_JEQ, BGP_PORT, Control, Other),
        jump(BPF_JEQ, ipv4::UDP.into(), NEXT, Other),
        load(BPF_ABS | BPF_H, PORTS + 2),
        control_if(BFD_PORT),
        control_if(BFD_ECHO_PORT),
        jump(BPF_JEQ, BFD_MULTIHOP_PORT, Control, Other),
    ];
    let assemble = |(index, (code, value, yes, no)): (usize, (u32, u32, To, To))| {
        let after = (steps.len() - 1 - index) as u8;
        let [yes, no] = [yes, no].map(|to| match to {
            Skip(count) => count,
            Control => after,
            Other => after + 1,
        });
        SockFilter::new(code as u16, yes, no, value)
    };
    let verdict =
        |passes| SockFilter::new(libc::BPF_RET as u16, 0, 0, if passes { u32::MAX } else { 0 });
    let verdicts = [passes_control, !passes_control].map(verdict);
    steps.into_iter().enumerate().map(assemble).chain(verdicts).collect()
}
