//! What in the configuration cannot work on any machine.

use catenet_pipelines::config::Warning;

use super::machine::Machine;
use super::report::{Check, Finding, Status};
use super::requirements::Requirements;

const CONFIGURATION: Check = Check("configuration");

pub(super) fn check(_machine: &Machine, needs: &Requirements) -> Vec<Finding> {
    let finding = |Warning { cause, remedy, is_fatal, .. }| {
        CONFIGURATION.found(Status::fault_if(is_fatal), cause, needs.edit(&remedy))
    };
    needs.config.iter().flat_map(|config| config.warnings()).map(finding).collect()
}
