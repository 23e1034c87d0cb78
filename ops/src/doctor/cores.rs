//! Whether each worker has a whole core to itself, at full speed.

use super::machine::{CPUS, CpuList, Machine, format_cpus};
use super::report::{Check, Finding, boot_with};
use super::requirements::Requirements;

const CORES: Check = Check("cores");
const ISOLATION: Check = Check("isolation");
const SIBLINGS: Check = Check("siblings");
const GOVERNOR: Check = Check("governor");

pub(super) fn check(machine: &Machine, needs: &Requirements) -> Vec<Finding> {
    let online = machine.cpus(&format!("{CPUS}/online"));
    let isolated = machine.cpus(&format!("{CPUS}/isolated"));
    let absent = &(&needs.workers | &CpuList::from([needs.slow])) - &online;
    if !absent.is_empty() {
        return vec![not_online(machine, needs, &absent, &online)];
    }
    vec![
        check_placement(machine, needs, &online, &isolated),
        check_isolation(needs, &online, &isolated),
        check_siblings(machine, needs, &online, &isolated),
        check_governor(machine, needs),
    ]
}

fn not_online(
    machine: &Machine,
    needs: &Requirements,
    absent: &CpuList,
    online: &CpuList,
) -> Finding {
    let list = format_cpus(absent);
    let remedy = if absent.is_subset(&machine.cpus(&format!("{CPUS}/present"))) {
        format!("chcpu --enable {list}")
    } else {
        needs.edit(&format!("in [cores], choose from {}", format_cpus(online)))
    };
    CORES.fault(format!("CPU {list} is not online"), remedy)
}

/// A line of configuration that puts the workers on whole cores among `cpus`, away from the slow core.
pub(super) fn advised_workers(machine: &Machine, needs: &Requirements, cpus: &CpuList) -> String {
    let isolated = machine.cpus(&format!("{CPUS}/isolated"));
    let mut candidates = Vec::from_iter(cpus.iter().copied());
    candidates
        .sort_by_key(|cpu| (!isolated.contains(cpu), *cpu == 0, !needs.workers.contains(cpu)));
    let mut taken = CpuList::from([needs.slow]);
    for cpu in candidates {
        if taken.len() <= needs.workers.len() && machine.siblings_of(cpu).is_disjoint(&taken) {
            taken.insert(cpu);
        }
    }
    taken.remove(&needs.slow);
    if taken.is_empty() {
        return "the machine has no core to spare: give it more".to_owned();
    }
    format!("in [cores], set workers = {:?}", Vec::from_iter(taken))
}

fn check_placement(
    machine: &Machine,
    needs: &Requirements,
    online: &CpuList,
    isolated: &CpuList,
) -> Finding {
    let (workers, slow) = (format_cpus(&needs.workers), needs.slow);
    // Isolated CPUs are in no process's set until it asks for them.
    let usable = &machine.allowed_cpus() | isolated;
    let barred = &needs.workers - &usable;
    if needs.workers.contains(&slow) {
        let message = format!("a worker shares CPU {slow} with the slow core");
        CORES.warning(message, needs.edit(&advised_workers(machine, needs, online)))
    } else if !barred.is_empty() {
        let message = format!("CPU {} is outside this process's CPU set", format_cpus(&barred));
        CORES.warning(message, needs.edit(&advised_workers(machine, needs, &usable)))
    } else {
        CORES.ok(format!("workers on CPU {workers}, the slow core on CPU {slow}"))
    }
}

fn isolate(cpus: &CpuList) -> String {
    let list = format_cpus(cpus);
    boot_with("isolation", &format!("isolcpus={list} nohz_full={list} rcu_nocbs={list}"))
}

fn check_isolation(needs: &Requirements, online: &CpuList, isolated: &CpuList) -> Finding {
    let shared = &needs.workers - isolated;
    if shared.is_empty() {
        return ISOLATION.ok("Linux keeps other tasks off the workers' CPUs");
    }
    let message = format!("other tasks may interrupt the worker on CPU {}", format_cpus(&shared));
    let named = needs.config.is_some_and(|config| config.names_workers());
    let wanted = &needs.workers | isolated;
    if !named && !isolated.is_empty() {
        let change =
            format!("in [cores], choose workers from the isolated {}", format_cpus(isolated));
        ISOLATION.warning(message, needs.edit(&change))
    } else if online.is_subset(&wanted) {
        ISOLATION.warning(message, needs.edit("in [cores], leave a CPU for Linux"))
    } else if named {
        ISOLATION.warning(message, isolate(&wanted))
    } else {
        let message = format!("{message}; an isolated CPU is used only if [cores] names it");
        ISOLATION.warning(message, isolate(&wanted))
    }
}

fn check_siblings(
    machine: &Machine,
    needs: &Requirements,
    online: &CpuList,
    isolated: &CpuList,
) -> Finding {
    let siblings: CpuList =
        needs.workers.iter().flat_map(|cpu| machine.siblings_of(*cpu)).collect();
    let busy = &siblings & &(&needs.workers | &CpuList::from([needs.slow]));
    let open = &(&siblings & online) - isolated;
    if !busy.is_empty() {
        let message = format!("CPU {} shares a physical core with a worker", format_cpus(&busy));
        SIBLINGS.warning(message, needs.edit(&advised_workers(machine, needs, online)))
    } else if !open.is_empty() {
        let list = format_cpus(&open);
        let message = format!("other tasks may run on CPU {list}, a worker's hyperthread sibling");
        // Linux does not let CPU 0 go.
        let remedy = if open.contains(&0) {
            needs.edit(&advised_workers(machine, needs, &(online - &machine.siblings_of(0))))
        } else {
            format!("chcpu --disable {list}")
        };
        SIBLINGS.warning(message, remedy)
    } else {
        SIBLINGS.ok("no worker shares its physical core")
    }
}

fn check_governor(machine: &Machine, needs: &Requirements) -> Finding {
    let file = |cpu: &usize| format!("{CPUS}/cpu{cpu}/cpufreq/scaling_governor");
    let governed = needs.workers.iter().map(|cpu| (*cpu, machine.text(&file(cpu))));
    let governed: Vec<_> = governed.filter(|(_, governor)| !governor.is_empty()).collect();
    let saving = governed.iter().filter(|(_, governor)| governor != "performance");
    let Some((_, governor)) = saving.clone().next() else {
        return GOVERNOR.ok(if governed.is_empty() {
            "Linux does not control the workers' frequency"
        } else {
            "the workers' CPUs use the performance governor"
        });
    };
    let cpus: CpuList = saving.map(|(cpu, _)| *cpu).collect();
    let files = cpus.iter().map(file).collect::<Vec<_>>().join(" ");
    let message = format!("CPU {} uses the {governor} governor", format_cpus(&cpus));
    GOVERNOR.warning(message, format!("echo performance | tee {files}"))
}
