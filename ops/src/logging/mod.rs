//! The logger behind the `log` macros: one line a message on standard error, with a rate limit on
//! each place in the code that logs.

mod collect;
mod limit;
mod line;

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{LazyLock, OnceLock};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use parking_lot::Mutex;

use catenet_pipelines::Config;
use catenet_pipelines::config::{LogFormat, LogLevel};
pub use collect::with_warnings;
use limit::Limiter;
use line::{Line, Style};

/// Lines that may wait for a slow reader of standard error.
const QUEUE_LEN: usize = 1024;
const SUMMARY_INTERVAL: Duration = Duration::from_secs(1);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

static FLAGS: OnceLock<(Option<LogLevel>, Option<LogFormat>)> = OnceLock::new();
static STATE: LazyLock<Mutex<State>> = LazyLock::new(Mutex::default);
static SUPPRESSED: AtomicU64 = AtomicU64::new(0);
/// The `log` macros still pass warnings on, for [`with_warnings`].
static ONLY_ERRORS: AtomicBool = AtomicBool::new(false);

#[derive(Default)]
struct State {
    style: Style,
    limiter: Limiter,
    queue: Option<Sender<String>>,
}

/// Installs the logger. What is given here wins over any configuration.
pub fn start(level: Option<LogLevel>, format: Option<LogFormat>) {
    if FLAGS.set((level, format)).is_ok() && log::set_logger(&Logger).is_ok() {
        configure(&Config::default());
    }
}

/// Follows the `[log]` section.
pub fn configure(config: &Config) {
    let Some((level, format)) = FLAGS.get() else { return };
    STATE.lock().style = Style::of_stderr(format.unwrap_or(config.log.format));
    let level = level.unwrap_or(config.log.level);
    ONLY_ERRORS.store(level == LogLevel::Error, Relaxed);
    log::set_max_level(match level {
        LogLevel::Error | LogLevel::Warn => log::LevelFilter::Warn,
        LogLevel::Info => log::LevelFilter::Info,
        LogLevel::Debug => log::LevelFilter::Debug,
    });
}

/// Messages lost to the rate limit or to a slow reader.
pub(crate) fn suppressed() -> u64 {
    SUPPRESSED.load(Relaxed)
}

struct Logger;

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        // Libraries' chatter is not about the router.
        let ours = metadata.target().starts_with("catenet") || metadata.level() <= log::Level::Warn;
        let most =
            if ONLY_ERRORS.load(Relaxed) { log::LevelFilter::Error } else { log::max_level() };
        ours && metadata.level() <= most
    }

    fn log(&self, record: &log::Record<'_>) {
        collect::offer(record);
        if !self.enabled(record.metadata()) {
            return;
        }
        let site = (record.file_static().unwrap_or_default(), record.line().unwrap_or_default());
        let line = Line::of(record);
        let admitted = STATE.lock().limiter.admit(site, line, Instant::now());
        match admitted {
            Some(line) => emit(&line),
            None => _ = SUPPRESSED.fetch_add(1, Relaxed),
        }
    }

    fn flush(&self) {}
}

fn emit(line: &Line) {
    let (style, queue) = {
        let state = STATE.lock();
        (state.style, state.queue.clone())
    };
    let text = line.render(style, SystemTime::now());
    match queue {
        None => write(&text),
        Some(queue) => _ = SUPPRESSED.fetch_add(queue.try_send(text).is_err().into(), Relaxed),
    }
}

fn write(text: &str) {
    // There is nowhere left to report a failure to log.
    let _ = io::stderr().write_all(text.as_bytes());
}

/// While this lives, a thread of its own writes the lines, so that a stalled reader of standard
/// error cannot stall the slow core.
pub struct Background {
    finished: Receiver<()>,
}

impl Background {
    pub fn start() -> io::Result<Background> {
        let (queue, lines) = bounded(QUEUE_LEN);
        let (running, finished) = bounded(0);
        thread::Builder::new().name("log".into()).spawn(move || {
            write_queued(&lines);
            drop(running);
        })?;
        STATE.lock().queue = Some(queue);
        Ok(Background { finished })
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let owed = STATE.lock().limiter.summaries(None);
        owed.iter().for_each(emit);
        STATE.lock().queue = None;
        let _ = self.finished.recv_timeout(FLUSH_TIMEOUT);
    }
}

fn write_queued(lines: &Receiver<String>) {
    let mut next_summary = Instant::now() + SUMMARY_INTERVAL;
    loop {
        match lines.recv_deadline(next_summary) {
            Ok(text) => write(&text),
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) => {
                let now = Instant::now();
                let due = STATE.lock().limiter.summaries(Some(now));
                due.iter().for_each(emit);
                next_summary = now + SUMMARY_INTERVAL;
            }
        }
    }
}
