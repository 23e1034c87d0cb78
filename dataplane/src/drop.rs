//! Every reason for which a packet can be dropped. Counters, metrics, traces and the manual's
//! table all come from this one list.

use std::fmt;

macro_rules! drop_reasons {
    ($($variant:ident $name:literal $explanation:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum DropReason {
            $(#[doc = $explanation] $variant,)*
        }

        impl DropReason {
            /// In the order of their discriminants.
            pub const ALL: &[DropReason] = &[$(DropReason::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(DropReason::$variant => $name,)*
                }
            }

            pub fn explanation(self) -> &'static str {
                match self {
                    $(DropReason::$variant => $explanation,)*
                }
            }
        }
    };
}

drop_reasons! {
    CaptureTruncated "snaplen-truncated" "The capture holds only the start of the packet"
    Oversize "larger-than-buffer" "The frame does not fit a packet buffer; raise the port's MTU or turn off the sender's offloads"
    UnsupportedLinkType "unsupported-link-type" "The capture's link type is not one that catenet reads"
    BadFrame "bad-frame" "The link header is incomplete or inconsistent"
    OtherMac "other-mac" "The frame is addressed to another station"
    OwnFrame "own-frame" "A shared medium returned a frame that this port sent"
    UnknownVlan "unknown-vlan" "No sub-interface has the frame's VLAN tag"
    UnsupportedEtherType "unsupported-ethertype" "The frame carries no protocol that runs on this interface"
    Truncated "truncated" "The frame is shorter than its IP header or total length"
    BadVersion "bad-version" "The IP version is not the one that the frame's type names"
    BadHeaderLength "bad-header-length" "The IP header length is under 20 bytes"
    BadTotalLength "bad-total-length" "The IP total length is less than the header length, or marks an IPv6 jumbogram"
    BadChecksum "bad-checksum" "The IP header checksum is wrong"
    MartianSource "martian-source" "The source is unspecified, in network 0, a loopback, multicast, reserved, a broadcast or the router's own"
    MartianDestination "martian-destination" "The destination is unspecified, in network 0, a loopback or reserved"
    Multicast "multicast" "The destination is a multicast group, and catenet routes only unicast"
    LinkBroadcast "link-broadcast" "A packet for another host came in a link broadcast or multicast"
    DirectedBroadcast "directed-broadcast" "The destination is the broadcast address of another attached subnet"
    BeyondScope "beyond-scope" "The packet would have to be forwarded, and its IPv6 source or destination is link-local"
    AddressTentative "address-tentative" "The destination is an IPv6 address of the router's that is still being checked, or that another node has"
    TtlExpired "ttl-expired" "The time to live or hop limit ran out"
    BadOption "bad-option" "An IP option is malformed, or is an unknown IPv6 option that may not be skipped"
    BadExtensionHeader "bad-extension-header" "An IPv6 extension header that had to be read is cut short or misplaced, or there are more than 12"
    SourceRouteRefused "source-route-refused" "The packet is source routed and `ip.source_route` is off, or its IPv6 routing header asks the router to send it on"
    SourceRouteFailed "source-route-failed" "The next address of a source route cannot be reached as it demands"
    NoRoute "no-route" "No route matches the destination"
    Blackhole "blackhole" "The matching route is a blackhole"
    Unreachable "unreachable" "The matching route is marked unreachable"
    FragmentationNeeded "fragmentation-needed" "The packet exceeds the next link's MTU, and is IPv6 or has Don't Fragment set"
    BadFragment "bad-fragment" "A fragment is empty, misaligned or ends beyond 65,535 bytes, or is a first IPv6 fragment without all its headers"
    NeighborUnresolved "neighbor-unresolved" "The next hop did not answer ARP or neighbour discovery"
    NeighborQueueFull "neighbor-queue-full" "Too many packets or neighbours are waiting for address resolution"
    BadArp "bad-arp" "The ARP packet is malformed or names an impossible sender"
    BadNd "bad-nd" "The neighbour discovery message is malformed or fragmented, or has crossed a router"
    BadIcmp "bad-icmp" "The ICMP message is too short or has a wrong checksum"
    BadUdp "bad-udp" "The UDP datagram has a wrong length or checksum"
    ProtocolUnreachable "protocol-unreachable" "The router does not serve the packet's protocol"
    PortUnreachable "port-unreachable" "Nothing listens on the UDP port"
    HostTapFull "host-tap-full" "The port's host tap is not taking packets"
    ReassemblyTimeout "reassembly-timeout" "The datagram's other fragments did not arrive"
    ReassemblyDuplicate "reassembly-duplicate" "The same fragment is already held"
    ReassemblyOverlap "reassembly-overlap" "Fragments of the datagram contradict each other"
    ReassemblyEvicted "reassembly-evicted" "Reassembly memory was full"
    BadLacp "bad-lacp" "The LACPDU or marker is cut short, or its lengths are wrong"
    BondMemberInactive "bond-member-inactive" "The frame came by a bond's member that is a backup or not collecting; see `show bonds`"
    BondDown "bond-down" "The packet is to leave by a bond that has no active member"
    BadEgp "bad-egp" "The EGP message is malformed or comes from no configured neighbour"
    BadFraming "bad-framing" "An Experimental Ethernet frame's word count, leader or source host is wrong, or its carrier cannot hold it"
    BadTrailer "bad-trailer" "An RFC 893 trailer frame's lengths disagree with its size"
    PupMalformed "pup-malformed" "A Pup's length is not 22 to 554 bytes or exceeds its frame, or its type or contents are illegal"
    PupBadChecksum "pup-bad-checksum" "A Pup's checksum is wrong"
    PupBadSource "pup-bad-source" "A Pup's source port cannot be its sender's"
    PupBroadcast "pup-broadcast" "A broadcast Pup is for another network, and broadcasts are never forwarded"
    PupNoRoute "pup-no-route" "No route leads to the Pup's destination network"
    PupTooManyHops "pup-too-many-hops" "The Pup has reached its sixteenth gateway"
    PupNoSocket "pup-no-socket" "The Pup is for a socket or service that the gateway does not offer"
    PupDisabled "pup-disabled" "A Pup arrived on a port that has no Pup network"
    PuntPoliced "punt-policed" "The packet needs the slow core, and its class is over budget"
    NoBuffer "no-buffer" "The packet pool was empty"
    TxFull "tx-full" "The transmit queue was full, or the device refused the frame"
    Shutdown "held-at-exit" "The packet was still waiting for a neighbour or other fragments when the router stopped"
    InterfaceRemoved "interface-removed" "A reload removed the interface that the packet came by or was waiting for"
}

impl fmt::Display for DropReason {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_this_table() {
        let row = |reason: &DropReason| format!("| `{reason}` | {} |\n", reason.explanation());
        let table: String = DropReason::ALL.iter().map(row).collect();
        let manual = include_str!("../../docs/drops.md");
        assert!(manual.ends_with(&format!("--- |\n{table}")), "docs/drops.md should end:\n{table}");
    }
}
