"""Frames that the hosts' kernels would not send."""

import contextlib
import socket
import struct
import time
from collections.abc import Callable

from network import B

BROADCAST = b"\xff" * 6
ARP, IPV4 = b"\x08\x06", b"\x08\x00"
ECHO_REPLY, ECHO_REQUEST = 0, 8


def tag(vlan: int) -> bytes:
    return struct.pack("!HH", 0x8100, vlan)


def checksum(data: bytes) -> int:
    total: int = sum(struct.unpack(f"!{len(data) // 2}H", data))
    return 0xFFFF - total % 0xFFFF


def arp_request(mac: bytes, source: str, target: str) -> bytes:
    addresses = mac + socket.inet_aton(source) + bytes(6) + socket.inet_aton(target)
    return ARP + struct.pack("!HHBBH", 1, 0x800, 6, 4, 1) + addresses + bytes(18)


def echo(
    source: str, length: int, ident: int = 1, kind: int = ECHO_REQUEST, spoil: int = 0
) -> bytes:
    """To host b, from its EtherType on. `spoil` flips bits of the header's checksum."""
    body = bytearray(struct.pack("!BxxxHH", kind, ident, 1) + bytes(length - 28))
    head = bytearray(struct.pack("!BxHHxxBBxx", 0x45, length, ident, 64, socket.IPPROTO_ICMP))
    head += socket.inet_aton(source) + socket.inet_aton(B)
    struct.pack_into("!H", body, 2, checksum(bytes(body)))
    struct.pack_into("!H", head, 10, checksum(bytes(head)) ^ spoil)
    return IPV4 + head + body


def await_frame(raw: socket.socket, wanted: Callable[[bytes], bool], seconds: float) -> int | None:
    """Gives the VLAN, or 0, of the first frame to arrive that is wanted."""
    deadline = time.monotonic() + seconds
    with contextlib.suppress(TimeoutError):
        while (left := deadline - time.monotonic()) > 0:
            raw.settimeout(left)
            frame, notes, _, source = raw.recvmsg(10000, 64)
            if source[2] != socket.PACKET_OUTGOING and wanted(frame):
                return int(struct.unpack("IIIHHHH", notes[0][2])[5]) & 0xFFF
    return None
