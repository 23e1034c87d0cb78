//! Zeroed memory on the largest pages that the host gives.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Deref;
#[cfg(not(all(test, loom)))]
pub(crate) use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64};
use std::{fmt, fs, io};

use memmap2::{Advice, MmapOptions, MmapRaw};

#[cfg(all(test, loom))]
pub(crate) use crate::loom_cells::{AtomicU16, AtomicU32, AtomicU64};

pub(crate) const HUGE_PAGE: usize = 2 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PageKind {
    Huge,
    Transparent,
    Plain,
}

impl fmt::Display for PageKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            PageKind::Huge => "2 MiB hugepages",
            PageKind::Transparent => "transparent hugepages",
            PageKind::Plain => "plain pages",
        })
    }
}

pub(crate) struct Pages {
    map: MmapRaw,
    /// From the start of the map to the first hugepage boundary.
    skip: usize,
    len: usize,
    kind: PageKind,
}

impl Pages {
    /// Reserved hugepages, else transparent ones, else plain pages; on `node` if it has room.
    pub(crate) fn huge(len: usize, node: Option<u32>) -> io::Result<Pages> {
        let len = len.next_multiple_of(HUGE_PAGE);
        let pages = match MmapOptions::new().len(len).huge(Some(21)).map_anon() {
            Ok(map) => Pages { map: map.into(), skip: 0, len, kind: PageKind::Huge },
            Err(_) => {
                Pages::transparent(MmapOptions::new().len(len + HUGE_PAGE).map_anon()?.into(), len)
            }
        };
        Ok(pages.preferring(node))
    }

    /// Plain pages, which take no memory until they are written.
    fn sparse(len: usize, node: Option<u32>) -> io::Result<Pages> {
        let map = MmapOptions::new().len(len).map_anon()?.into();
        Ok(Pages { map, skip: 0, len, kind: PageKind::Plain }.preferring(node))
    }

    /// Address space that becomes transparent hugepages where it is written.
    fn reserved(len: usize, node: Option<u32>) -> io::Result<Pages> {
        let map =
            MmapRaw::from(MmapOptions::new().len(len + HUGE_PAGE).no_reserve_swap().map_anon()?);
        Ok(Pages::transparent(map, len).preferring(node))
    }

    /// `map` is a hugepage longer than `len`.
    fn transparent(map: MmapRaw, len: usize) -> Pages {
        let granted = map.advise(Advice::HugePage).is_ok() && transparent_pages_enabled();
        let kind = if granted { PageKind::Transparent } else { PageKind::Plain };
        Pages { skip: map.as_ptr().align_offset(HUGE_PAGE), map, len, kind }
    }

    fn preferring(self, node: Option<u32>) -> Pages {
        const MPOL_PREFERRED: libc::c_long = 1;
        let Some(node) = node.filter(|node| *node < u64::BITS - 1) else { return self };
        let (nodes, node_bits, flags) = (1u64 << node, libc::c_long::from(u64::BITS), 0usize);
        // SAFETY: the range is this mapping and the mask outlives the call; no contents change.
        let status = unsafe {
            let (start, nodes) = (self.start(), &raw const nodes);
            libc::syscall(libc::SYS_mbind, start, self.len, MPOL_PREFERRED, nodes, node_bits, flags)
        };
        if status != 0 {
            log::warn!("cannot place memory on NUMA node {node}: {}", io::Error::last_os_error());
        }
        self
    }

    #[inline]
    pub(crate) fn start(&self) -> *mut u8 {
        self.map.as_mut_ptr().wrapping_add(self.skip)
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn kind(&self) -> PageKind {
        self.kind
    }
}

fn transparent_pages_enabled() -> bool {
    fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled")
        .is_ok_and(|modes| !modes.contains("[never]"))
}

/// Implemented only for the atomic integers, for which zeroed bytes are a value.
pub(crate) trait Atomic: Sync {}
impl Atomic for AtomicU16 {}
impl Atomic for AtomicU32 {}
impl Atomic for AtomicU64 {}

/// A fixed array of atomics, all zero at first.
pub(crate) struct AtomicArray<T, const LEN: usize>(Pages, PhantomData<T>);

impl<T: Atomic, const LEN: usize> AtomicArray<T, LEN> {
    pub(crate) fn huge(node: Option<u32>) -> io::Result<Self> {
        Ok(AtomicArray(Pages::huge(size_of::<[T; LEN]>(), node)?, PhantomData))
    }

    pub(crate) fn sparse(node: Option<u32>) -> io::Result<Self> {
        Ok(AtomicArray(Pages::sparse(size_of::<[T; LEN]>(), node)?, PhantomData))
    }
}

impl<T: Atomic, const LEN: usize> Deref for AtomicArray<T, LEN> {
    type Target = [T; LEN];

    #[inline]
    fn deref(&self) -> &[T; LEN] {
        // SAFETY: the pages are aligned, zeroed, long enough and reached only through atomics.
        unsafe { &*self.0.start().cast() }
    }
}

/// Room for a table of atomics that grows without moving, all zero at first.
pub(crate) struct AtomicSlice<T>(Pages, PhantomData<T>);

impl<T: Atomic> AtomicSlice<T> {
    /// Of `most` atomics, halved until the process may have twice the address space, so that a limit
    /// on it leaves as much for everything else.
    pub(crate) fn reserve(most: usize, node: Option<u32>) -> io::Result<Self> {
        let mut bytes = most * size_of::<T>();
        while bytes > HUGE_PAGE && Pages::reserved(2 * bytes, None).is_err() {
            bytes /= 2;
        }
        Ok(AtomicSlice(Pages::reserved(bytes, node)?, PhantomData))
    }
}

impl<T: Atomic> Deref for AtomicSlice<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the pages are aligned, zeroed, that long and reached only through atomics.
        unsafe { std::slice::from_raw_parts(self.0.start().cast(), self.0.len / size_of::<T>()) }
    }
}
