//! PCI addresses in DPDK's device arguments.

/// The address in full, if `device` names one: `3B:00.1,rxq=2` is `0000:3b:00.1`.
pub fn pci_address(device: &str) -> Option<String> {
    let name = device.split(',').next()?.trim().to_lowercase();
    let numeric = name.chars().all(|c| c.is_ascii_hexdigit() || ":.".contains(c));
    match name.matches(':').count() {
        1 if numeric => Some(format!("0000:{name}")),
        2 if numeric => Some(name),
        _ => None,
    }
}
