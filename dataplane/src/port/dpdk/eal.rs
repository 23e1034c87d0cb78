//! Starting DPDK's environment, with arguments worked out from the devices.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, io};

use crate::port::OpenError;

/// What DPDK may take when it has to do without hugepages, in MiB. Only touched pages count.
const PLAIN_MEMORY: &str = "1024";

pub(super) const MORE_HUGEPAGES: &str = "reserve hugepages with `catenet-host-setup hugepages 1G` (in a source tree, scripts/host-setup)";

/// The name under which DPDK knows a device: without its options, a PCI address in full.
pub(super) fn device_name(device: &str) -> String {
    let name = device.split(',').next().unwrap_or_default().trim();
    match name.matches(':').count() {
        1 if is_pci(name) => format!("0000:{}", name.to_lowercase()),
        _ if is_pci(name) => name.to_lowercase(),
        _ => name.to_owned(),
    }
}

pub(super) fn is_pci(device: &str) -> bool {
    let name = device.split(',').next().unwrap_or_default().trim();
    name.contains(':') && name.chars().all(|c| c.is_ascii_hexdigit() || ":.".contains(c))
}

fn has_free_hugepages() -> bool {
    let sizes = fs::read_dir("/sys/kernel/mm/hugepages").into_iter().flatten().flatten();
    let mut free =
        sizes.filter_map(|size| fs::read_to_string(size.path().join("free_hugepages")).ok());
    free.any(|count| count.trim() != "0")
}

/// The EAL's command line. Where `extra` speaks of a matter, it decides.
fn arguments(devices: &[&str], main_cpu: usize, extra: &[String], hugepages: bool) -> Vec<String> {
    let given =
        |options: &[&str]| extra.iter().any(|word| options.iter().any(|o| word.starts_with(o)));
    let mut words = vec!["catenet".to_owned()];
    let mut add = |more: &[&str]| words.extend(more.iter().map(|word| (*word).to_owned()));
    add(&["--no-telemetry", "--log-level=lib.eal:warning"]);
    if !given(&["-l", "-c", "--lcores"]) {
        add(&[&format!("--lcores=0@{main_cpu}")]);
    }
    let any_pci = devices.iter().any(|device| is_pci(device));
    let plain = given(&["--no-huge"]) || !(hugepages || any_pci);
    if plain && !given(&["--no-huge"]) {
        add(&["--no-huge"]);
    }
    if plain && !given(&["-m", "--socket-mem"]) {
        add(&["-m", PLAIN_MEMORY]);
    }
    // Either way no file is made, so a killed router leaves nothing behind.
    if !given(&["--file-prefix", "--huge-dir", "--proc-type"]) {
        add(&[if plain || given(&["--legacy-mem"]) { "--no-shconf" } else { "--in-memory" }]);
    }
    if !any_pci {
        add(&["--no-pci"]);
    }
    for device in devices {
        if is_pci(device) {
            add(&["-a", device]);
        } else if !extra
            .iter()
            .any(|word| device_name(word.trim_start_matches("--vdev=")) == device_name(device))
        {
            add(&["--vdev", device]);
        }
    }
    // The EAL refuses `--in-memory` without hugepages.
    words.extend(extra.iter().filter(|word| !plain || *word != "--in-memory").cloned());
    words
}

/// Gives whether DPDK's memory is hugepages.
pub(super) fn start(
    devices: &[&str],
    main_cpu: usize,
    extra: &[String],
) -> Result<bool, OpenError> {
    static STARTED: AtomicBool = AtomicBool::new(false);
    if STARTED.swap(true, Ordering::Relaxed) {
        return Err(OpenError::new("DPDK starts only once in a process", "start catenet again"));
    }
    let hugepages = has_free_hugepages();
    let words = arguments(devices, main_cpu, extra, hugepages);
    let plain = words.iter().any(|word| word == "--no-huge");
    // The EAL would call this "Permission denied".
    if !hugepages && !plain {
        return Err(OpenError::new("DPDK needs hugepages, and none is free", MORE_HUGEPAGES));
    }
    log::debug!("DPDK arguments: {}", words.join(" "));
    // The EAL keeps pointers into its arguments, so they are never freed.
    let pointers = words.iter().map(|word| CString::new(word.as_str()).map(CString::into_raw));
    let mut pointers = pointers.collect::<Result<Vec<_>, _>>().map_err(|_| {
        OpenError::new("a DPDK argument holds a zero byte", "correct `device` or `dpdk.eal`")
    })?;
    pointers.push(std::ptr::null_mut());
    // SAFETY: this is the only call, with that many strings that live for ever.
    let status =
        unsafe { dpdk_sys::catenet_eal_init(words.len() as _, pointers.leak().as_mut_ptr()) };
    if status == 0 {
        return Ok(!plain);
    }
    let remedy = match -status {
        libc::EINVAL => "correct `dpdk.eal` or the ports' `device`",
        libc::ENOTSUP | libc::ENODEV => "check each `device`, and run `catenet doctor -c FILE`",
        _ => "`catenet doctor -c FILE` checks hugepages and privileges, and says how to mend them",
    };
    let error = io::Error::from_raw_os_error(-status);
    Err(OpenError::new(format!("DPDK did not start as `{}`: {error}", words.join(" ")), remedy))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(devices: &[&str], extra: &[&str], hugepages: bool) -> String {
        let extra: Vec<_> = extra.iter().map(|word| (*word).to_owned()).collect();
        arguments(devices, 3, &extra, hugepages)[3..].join(" ")
    }

    #[test]
    fn only_the_named_devices_are_probed() {
        assert_eq!(
            line(&["3B:00.1,rxq=2", "net_null0"], &[], true),
            "--lcores=0@3 --in-memory -a 3B:00.1,rxq=2 --vdev net_null0"
        );
        assert_eq!(device_name("3B:00.1,rxq=2"), "0000:3b:00.1");
    }

    #[test]
    fn virtual_devices_do_without_hugepages() {
        assert_eq!(
            line(&["net_null0"], &["-l", "1", "--in-memory", "--vdev=net_null0,size=99"], false),
            "--no-huge -m 1024 --no-shconf --no-pci -l 1 --vdev=net_null0,size=99"
        );
    }
}
