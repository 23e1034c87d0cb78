//! Findings, and the commands that mend them.

use std::fmt::{self, Display};

use catenet_dataplane::printable;
use serde::Serialize;

/// What the package calls scripts/host-setup.
pub(super) const HOST_SETUP: &str = "catenet-host-setup";

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Status {
    Ok,
    /// The router runs, but slower or less safely than it could.
    Warning,
    /// The router would not start.
    Fault,
}

impl Status {
    pub(super) fn fault_if(needed: bool) -> Status {
        if needed { Status::Fault } else { Status::Warning }
    }
}

#[derive(Debug, Serialize)]
pub(super) struct Finding {
    check: &'static str,
    status: Status,
    message: String,
    /// A line for root's shell.
    remedy: Option<String>,
}

/// The name of a check, which makes its findings.
#[derive(Clone, Copy)]
pub(super) struct Check(pub(super) &'static str);

impl Check {
    pub(super) fn ok(self, message: impl Display) -> Finding {
        Finding {
            check: self.0,
            status: Status::Ok,
            message: printable(&message.to_string()),
            remedy: None,
        }
    }

    pub(super) fn warning(self, message: impl Display, remedy: impl Display) -> Finding {
        self.found(Status::Warning, message, remedy)
    }

    pub(super) fn fault(self, message: impl Display, remedy: impl Display) -> Finding {
        self.found(Status::Fault, message, remedy)
    }

    pub(super) fn found(
        self,
        status: Status,
        message: impl Display,
        remedy: impl Display,
    ) -> Finding {
        Finding { status, remedy: Some(printable(&remedy.to_string())), ..self.ok(message) }
    }
}

/// `text` as one word of a shell command, whatever it holds.
pub(super) fn shell_word(text: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_./:".contains(c);
    if !text.is_empty() && text.chars().all(plain) {
        return text.to_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// Adds to the kernel's command line, by a file of its own for each `topic`.
pub(super) fn boot_with(topic: &str, parameters: &str) -> String {
    format!(
        "echo 'GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX {parameters}\"' \
         >/etc/default/grub.d/catenet-{topic}.cfg && update-grub  # then reboot"
    )
}

#[derive(Debug, Serialize)]
pub struct Report {
    ready: bool,
    findings: Vec<Finding>,
}

impl Report {
    pub(super) fn new(findings: Vec<Finding>) -> Report {
        Report { ready: findings.iter().all(|finding| finding.status != Status::Fault), findings }
    }

    /// Whether no finding is a fault.
    pub fn is_ready(&self) -> bool {
        self.ready
    }
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Finding { check, status, message, remedy } in &self.findings {
            let status = match status {
                Status::Ok => "ok",
                Status::Warning => "warning",
                Status::Fault => "FAULT",
            };
            writeln!(out, "{status:8} {check:11} {message}")?;
            if let Some(remedy) = remedy {
                writeln!(out, "{:21}$ {remedy}", "")?;
            }
        }
        let mut remedies = self.findings.iter().flat_map(|finding| &finding.remedy).peekable();
        if remedies.peek().is_some() {
            write!(out, "\nRun the commands as root.")?;
        }
        if remedies.any(|remedy| remedy.contains(HOST_SETUP)) {
            write!(out, " In a source tree, {HOST_SETUP} is scripts/host-setup.")?;
        }
        Ok(())
    }
}
