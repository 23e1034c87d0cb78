//! Starting DPDK's environment, with arguments worked out from the devices.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::{fs, io};

use crate::hugepages;
use crate::port::{OpenError, pci_address, pci_members};

/// What DPDK may take when it has to do without hugepages, in MiB. Only touched pages count.
const PLAIN_MEMORY: &str = "1024";
/// With less in hugepages than a usual pool needs, virtual devices are better off without them.
const LEAST_HUGE_KIB: u64 = 64 << 10;

pub(super) const MORE_HUGEPAGES: &str = "reserve hugepages with `catenet-host-setup hugepages 1G` (in a source tree, scripts/host-setup)";

/// The name under which DPDK knows a device: without its options, a PCI address in full.
pub(super) fn device_name(device: &str) -> String {
    let name = || device.split(',').next().unwrap_or_default().trim().to_owned();
    pci_address(device).unwrap_or_else(name)
}

pub(super) fn is_pci(device: &str) -> bool {
    pci_address(device).is_some()
}

fn needs_pci(device: &str) -> bool {
    is_pci(device) || pci_members(device).next().is_some()
}

/// With its options. DPDK names a port as its device was spelled.
pub(super) fn in_full(device: &str) -> String {
    let options = device.find(',').map_or("", |comma| &device[comma..]);
    device_name(device) + options.trim_end()
}

/// The device with its options, as a `--vdev` or `-a` among the user's arguments gives it.
pub(super) fn named_in<'a>(extra: &'a [String], device: &str) -> Option<&'a str> {
    let value = |word: &'a String| {
        ["--vdev=", "--allow=", "-a"].iter().find_map(|it| word.strip_prefix(it)).unwrap_or(word)
    };
    extra.iter().map(value).find(|value| device_name(value) == device_name(device))
}

/// In KiB. Our own pool and the FIB have reserved pages that count as free until they are touched.
fn spare_hugepages(sizes: &Path) -> u64 {
    hugepages::read(sizes).map(|size| size.page_kib * size.free.saturating_sub(size.reserved)).sum()
}

fn gives(extra: &[String], options: &[&str]) -> bool {
    extra.iter().any(|word| options.iter().any(|option| word.starts_with(option)))
}

/// Whether the EAL would get hugepages, with `spare` KiB of them and these lines of /proc/mounts.
fn can_use_hugepages(extra: &[String], spare: u64, mounts: &str) -> bool {
    let in_files = gives(extra, &["--file-prefix", "--proc-type", "--legacy-mem"])
        && !gives(extra, &["--in-memory"]);
    spare >= LEAST_HUGE_KIB && (!in_files || mounts.contains(" hugetlbfs "))
}

/// The EAL's command line. Where `extra` speaks of a matter, it decides.
/// A bad virtual device would fail the EAL's one start, so a `hot_plug` leaves those to be probed.
fn arguments(
    devices: &[&str],
    main_cpu: usize,
    extra: &[String],
    hugepages: bool,
    hot_plug: bool,
) -> Vec<String> {
    let given = |options: &[&str]| gives(extra, options);
    let mut words = vec!["catenet".to_owned()];
    let mut add = |more: &[&str]| words.extend(more.iter().map(|word| (*word).to_owned()));
    add(&["--no-telemetry", "--log-level=lib.eal:warning"]);
    if !given(&["-l", "-c", "--lcores"]) {
        add(&[&format!("--lcores=0@{main_cpu}")]);
    }
    let (allows, blocks) = (given(&["-a", "--allow"]), given(&["-b", "--block"]));
    let any_pci = allows || blocks || devices.iter().any(|device| needs_pci(device));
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
    if !any_pci && plain {
        add(&["--no-pci"]);
    } else if !any_pci {
        // Allowing an address that nothing has probes no NIC, and leaves the bus for hot-plug.
        add(&["-a", "ffff:ff:1f.7"]);
    }
    for device in devices {
        let nics = pci_members(device).chain(is_pci(device).then(|| in_full(device)));
        // The EAL takes either `-a` or `-b`, and with `-b` probes every other NIC.
        for nic in nics.filter(|nic| !blocks && named_in(extra, nic).is_none()) {
            add(&["-a", &nic]);
        }
        if !is_pci(device) && !hot_plug && named_in(extra, device).is_none() {
            add(&["--vdev", device]);
        }
    }
    // The EAL refuses `--in-memory` without hugepages.
    words.extend(extra.iter().filter(|word| !plain || *word != "--in-memory").cloned());
    words
}

enum State {
    Unstarted,
    Failed,
    Running { hugepages: bool, scans_pci: bool },
}

static STATE: Mutex<State> = Mutex::new(State::Unstarted);

/// Starts the EAL unless it is running. Gives whether DPDK's memory is hugepages.
pub(super) fn start(
    devices: &[&str],
    main_cpu: usize,
    extra: &[String],
    hot_plug: bool,
) -> Result<bool, OpenError> {
    let mut state = STATE.lock().unwrap_or_else(PoisonError::into_inner);
    match *state {
        State::Unstarted => {}
        State::Failed => {
            let cause = "DPDK failed to start earlier, and starts only once in a process";
            return Err(OpenError::new(cause, "a `dpdk` port needs a restart"));
        }
        State::Running { hugepages, scans_pci } => {
            let Some(device) = devices.iter().find(|device| needs_pci(device) && !scans_pci) else {
                return Ok(hugepages);
            };
            let cause = "DPDK was started without hugepages or without the PCI bus";
            return Err(OpenError::new(cause, format!("adding {device} needs a restart")));
        }
    }
    let spare = spare_hugepages(Path::new(hugepages::SYSFS));
    let mounts = fs::read_to_string("/proc/mounts").unwrap_or_default();
    let hugepages = can_use_hugepages(extra, spare, &mounts);
    let words = arguments(devices, main_cpu, extra, hugepages, hot_plug);
    let plain = words.iter().any(|word| word == "--no-huge");
    // The EAL would call this "Permission denied".
    if spare == 0 && !plain {
        return Err(OpenError::new("DPDK needs hugepages, and none is free", MORE_HUGEPAGES));
    }
    log::debug!("DPDK arguments: {}", words.join(" "));
    let pointers = to_c(&words).ok_or_else(|| {
        let remedy = "correct `device` or `dpdk.eal`";
        OpenError::new("a DPDK argument holds a zero byte", remedy).of_input()
    })?;
    // SAFETY: this is the only call, with that many strings that live for ever.
    let status = unsafe { dpdk_sys::catenet_eal_init(words.len() as _, pointers.as_mut_ptr()) };
    if status == 0 {
        *state = State::Running { hugepages: !plain, scans_pci: !gives(&words, &["--no-pci"]) };
        return Ok(!plain);
    }
    *state = State::Failed;
    let remedy = match -status {
        libc::EINVAL => "correct `dpdk.eal` or the ports' `device`",
        libc::ENOTSUP | libc::ENODEV => "check each `device`, and run `catenet doctor -c FILE`",
        _ => "`catenet doctor -c FILE` checks hugepages and privileges, and says how to mend them",
    };
    let error = io::Error::from_raw_os_error(-status);
    let error =
        OpenError::new(format!("DPDK did not start as `{}`: {error}", words.join(" ")), remedy);
    Err(if -status == libc::EINVAL && !extra.is_empty() { error.of_input() } else { error })
}

/// Never freed, since the EAL keeps pointers into its arguments.
fn to_c(words: &[String]) -> Option<&'static mut [*mut libc::c_char]> {
    let pointers = words.iter().map(|word| Some(CString::new(word.as_str()).ok()?.into_raw()));
    Some(pointers.chain([Some(std::ptr::null_mut())]).collect::<Option<Vec<_>>>()?.leak())
}

/// Whether the EAL can parse the user's arguments. It forks, so it is not for a running router.
pub fn accepts_arguments(extra: &[String]) -> bool {
    let words = [&["catenet".to_owned()], extra].concat();
    let pointers = to_c(&words).filter(|_| !extra.iter().any(|word| word == "--"));
    // SAFETY: there are that many strings and none is `--`; the child only parses them and exits.
    pointers
        .is_some_and(|it| unsafe { dpdk_sys::catenet_eal_parses(words.len() as _, it.as_ptr()) })
}

/// Where the EAL finds its drivers.
pub fn plugin_folder() -> Option<&'static str> {
    // SAFETY: it is a string constant.
    unsafe { CStr::from_ptr(dpdk_sys::catenet_plugin_folder()) }.to_str().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(devices: &[&str], extra: &[&str], hugepages: bool) -> String {
        let extra: Vec<_> = extra.iter().map(|word| (*word).to_owned()).collect();
        arguments(devices, 3, &extra, hugepages, false)[3..].join(" ")
    }

    #[test]
    fn only_the_named_devices_are_probed() {
        assert_eq!(
            line(&["3B:00.1,rxq=2", "net_null0"], &[], true),
            "--lcores=0@3 --in-memory -a 0000:3b:00.1,rxq=2 --vdev net_null0"
        );
        assert_eq!(device_name("3B:00.1,rxq=2"), "0000:3b:00.1");
    }

    #[test]
    fn the_users_nics_are_probed_and_so_are_a_bonds() {
        let bond = "net_bonding0,mode=1,slave=3b:00.0";
        let start = "--lcores=0@3 --in-memory";
        assert_eq!(line(&[bond], &[], true), format!("{start} -a 0000:3b:00.0 --vdev {bond}"));
        assert_eq!(
            line(&[bond], &["-a", "3b:00.0,x=1"], true),
            format!("{start} --vdev {bond} -a 3b:00.0,x=1")
        );
        assert_eq!(line(&["3b:00.0"], &["-b", "5e:00.0"], true), format!("{start} -b 5e:00.0"));
    }

    #[test]
    fn hugepages_that_the_eal_could_not_get_do_not_count() {
        let sizes = tempfile::tempdir().unwrap();
        let size = sizes.path().join("hugepages-2048kB");
        fs::create_dir(&size).unwrap();
        fs::write(size.join("free_hugepages"), "40\n").unwrap();
        fs::write(size.join("resv_hugepages"), "38\n").unwrap();
        assert_eq!(spare_hugepages(sizes.path()), 4096);
        assert!(!can_use_hugepages(&[], 4096, ""));
        assert!(can_use_hugepages(&[], 1 << 20, ""));
        let prefix = ["--file-prefix=a".to_owned()];
        assert!(!can_use_hugepages(&prefix, 1 << 20, ""));
        assert!(can_use_hugepages(&prefix, 1 << 20, "none /dev/hugepages hugetlbfs rw 0 0"));
    }

    #[test]
    fn virtual_devices_do_without_hugepages() {
        assert_eq!(
            line(&["net_null0"], &["-l", "1", "--in-memory", "--vdev=net_null0,size=99"], false),
            "--no-huge -m 1024 --no-shconf --no-pci -l 1 --vdev=net_null0,size=99"
        );
    }
}
