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

/// The addresses in full of the NICs that a device such as `net_bonding0,slave=3b:00.0` stands on.
pub fn pci_members(device: &str) -> impl Iterator<Item = String> {
    let options = device.split(',').filter_map(|option| option.trim().split_once('='));
    options
        .filter(|(key, _)| ["slave", "member"].contains(key))
        .filter_map(|(_, nic)| pci_address(nic))
}
