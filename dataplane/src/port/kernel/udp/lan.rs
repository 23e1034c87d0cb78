//! Finds the LAN of this machine that an address lies in.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::net::Ipv4Addr;

use crate::Prefix;

pub(super) struct Lan {
    pub(super) device: Vec<u8>,
    pub(super) subnet: Prefix,
    own: Ipv4Addr,
}

/// That of the device which has `address`, else the longest subnet that holds it.
pub(super) fn holding(address: Ipv4Addr) -> Option<Lan> {
    let holding = all().into_iter().filter(|lan| lan.subnet.contains(address));
    holding.max_by_key(|lan| (lan.own == address, lan.subnet.length()))
}

fn all() -> Vec<Lan> {
    let (mut first, mut lans) = (std::ptr::null_mut(), Vec::new());
    // SAFETY: it writes only the pointer.
    if unsafe { libc::getifaddrs(&mut first) } != 0 {
        return lans;
    }
    let mut next = first;
    // SAFETY: each link of the list is null or an entry, valid until the list is freed.
    while let Some(entry) = unsafe { next.as_ref() } {
        next = entry.ifa_next;
        // SAFETY: an entry's addresses are null or whole, and its name is a C string.
        let (own, mask, label) = unsafe {
            (ipv4(entry.ifa_addr), ipv4(entry.ifa_netmask), CStr::from_ptr(entry.ifa_name))
        };
        if let Some((own, mask)) = own.zip(mask) {
            // A second address may be labelled `eth0:1`.
            let device =
                label.to_bytes().iter().copied().take_while(|byte| *byte != b':').collect();
            let subnet = Prefix::covering(own, mask.to_bits().leading_ones() as u8);
            lans.push(Lan { device, subnet, own });
        }
    }
    // SAFETY: the list came from `getifaddrs`, and nothing borrows from it any more.
    unsafe { libc::freeifaddrs(first) };
    lans
}

/// # Safety
///
/// `address` is null, or points to a whole socket address of its family.
unsafe fn ipv4(address: *const libc::sockaddr) -> Option<Ipv4Addr> {
    // SAFETY: by the caller's promise, and the family is checked before the cast.
    unsafe {
        let is_ipv4 = i32::from(address.as_ref()?.sa_family) == libc::AF_INET;
        let read = || address.cast::<libc::sockaddr_in>().read_unaligned().sin_addr.s_addr;
        is_ipv4.then(|| read().to_ne_bytes().into())
    }
}
