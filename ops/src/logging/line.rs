//! What a log line looks like.

use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::time::SystemTime;

use catenet_dataplane::printable;

use super::LogFormat;

const MAX_MESSAGE_BYTES: usize = 2000;

#[derive(Clone, Copy, Default)]
pub(super) struct Style {
    format: LogFormat,
    /// journald stamps the time itself, and takes the priority from a prefix (sd-daemon(3)).
    journal: bool,
}

impl Style {
    pub(super) fn of_stderr(format: LogFormat) -> Style {
        Style { format, journal: stderr_is_the_journal().unwrap_or(false) }
    }
}

/// The variable is inherited, so systemd.exec(5) says to compare it with the stream itself.
fn stderr_is_the_journal() -> Option<bool> {
    let journal = std::env::var("JOURNAL_STREAM").ok()?;
    let stream =
        File::from(std::io::stderr().as_fd().try_clone_to_owned().ok()?).metadata().ok()?;
    Some(journal == format!("{}:{}", stream.dev(), stream.ino()))
}

pub(super) struct Line {
    pub(super) level: log::Level,
    pub(super) message: String,
    /// Lines from the same place that were not shown before this one.
    pub(super) suppressed: u64,
}

impl Line {
    pub(super) fn of(record: &log::Record<'_>) -> Line {
        let mut message = record.args().to_string();
        if message.len() > MAX_MESSAGE_BYTES {
            message.truncate(message.floor_char_boundary(MAX_MESSAGE_BYTES));
            message.push('…');
        }
        Line { level: record.level(), message, suppressed: 0 }
    }

    pub(super) fn render(&self, style: Style, time: SystemTime) -> String {
        let (level, priority) = match self.level {
            log::Level::Error => ("error", 3),
            log::Level::Warn => ("warn", 4),
            log::Level::Info => ("info", 6),
            log::Level::Debug | log::Level::Trace => ("debug", 7),
        };
        let time = humantime::format_rfc3339_millis(time);
        let message = printable(&self.message);
        let prefix = match (style.journal, style.format) {
            (true, _) => format!("<{priority}>"),
            (false, LogFormat::Text) => format!("{time} {level:<5} "),
            (false, LogFormat::Json) => String::new(),
        };
        match (style.format, self.suppressed) {
            (LogFormat::Text, 0) => format!("{prefix}{message}\n"),
            (LogFormat::Text, count) => format!("{prefix}{message} ({count} like it not shown)\n"),
            (LogFormat::Json, suppressed) => {
                let time = time.to_string();
                let object = serde_json::json!({
                    "time": time, "level": level, "message": message, "suppressed": suppressed
                });
                format!("{prefix}{object}\n")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rendered(format: LogFormat, journal: bool) -> String {
        let message = "peer said \"bye\"\n<0>forged\x1b[2J\u{202e}".to_owned();
        let line = Line { level: log::Level::Warn, message, suppressed: 3 };
        line.render(Style { format, journal }, SystemTime::UNIX_EPOCH)
    }

    #[test]
    fn a_peers_text_stays_on_one_harmless_line_in_every_style() {
        let text = r#"peer said "bye"\n<0>forged\u{1b}[2J\u{202e}"#;
        let counted = format!("{text} (3 like it not shown)\n");
        assert_eq!(rendered(LogFormat::Text, true), format!("<4>{counted}"));
        assert_eq!(
            rendered(LogFormat::Text, false),
            format!("1970-01-01T00:00:00.000Z warn  {counted}")
        );
        let object: serde_json::Value = rendered(LogFormat::Json, false).parse().unwrap();
        assert_eq!((&object["message"], &object["suppressed"]), (&text.into(), &3.into()));
    }
}
