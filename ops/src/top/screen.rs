//! The full-screen view.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use catenet_dataplane::printable;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::layout::{Constraint, Layout};
use ratatui::style::{Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::Paragraph;
use ratatui::{DefaultTerminal, Frame};

use super::{Rates, fetch};
use crate::snapshot::Overview;
use crate::{Client, Error};

const KEY_POLL: Duration = Duration::from_millis(100);
const PAGE: usize = 10;

/// Runs until `q` is pressed or `finish` is raised.
pub fn watch(client: &Client, interval: Duration, finish: &AtomicBool) -> Result<(), Error> {
    let last = fetch(client)?;
    let rates = Rates::between(&last, &last);
    let mut screen = Screen { last, rates, trouble: None, scroll: 0, paused: false };
    let shown = ratatui::try_init()
        .and_then(|mut terminal| screen.run(&mut terminal, client, interval, finish));
    Ok(shown.and(ratatui::try_restore())?)
}

struct Screen {
    last: Overview,
    rates: Rates,
    /// Why the figures are out of date.
    trouble: Option<String>,
    scroll: usize,
    paused: bool,
}

impl Screen {
    fn run(
        &mut self,
        terminal: &mut DefaultTerminal,
        client: &Client,
        interval: Duration,
        finish: &AtomicBool,
    ) -> io::Result<()> {
        let mut fetched = Instant::now();
        while !finish.load(Relaxed) {
            if fetched.elapsed() >= interval && !self.paused {
                fetched = Instant::now();
                self.refresh(client);
            }
            terminal.draw(|frame| self.draw(frame))?;
            let due = interval.checked_sub(fetched.elapsed()).filter(|_| !self.paused);
            if event::poll(due.unwrap_or(KEY_POLL).min(KEY_POLL))? && !self.obey(event::read()?) {
                break;
            }
        }
        Ok(())
    }

    /// A router that is restarting is waited for.
    fn refresh(&mut self, client: &Client) {
        match fetch(client) {
            Ok(now) => {
                let restarted = now.counters.started_at != self.last.counters.started_at;
                self.rates = Rates::between(if restarted { &now } else { &self.last }, &now);
                (self.last, self.trouble) = (now, None);
            }
            Err(cause) => self.trouble = Some(printable(&cause.to_string())),
        }
    }

    /// Gives false to quit.
    fn obey(&mut self, event: Event) -> bool {
        let Some(key) = event.as_key_press_event() else { return true };
        match key.code {
            KeyCode::Char('q') | KeyCode::Esc => return false,
            KeyCode::Char('c') if key.modifiers == KeyModifiers::CONTROL => return false,
            KeyCode::Char(' ') => self.paused = !self.paused,
            KeyCode::Down | KeyCode::Char('j') => self.scroll += 1,
            KeyCode::Up | KeyCode::Char('k') => self.scroll = self.scroll.saturating_sub(1),
            KeyCode::PageDown => self.scroll += PAGE,
            KeyCode::PageUp => self.scroll = self.scroll.saturating_sub(PAGE),
            KeyCode::Home => self.scroll = 0,
            _ => {}
        }
        true
    }

    fn draw(&mut self, frame: &mut Frame<'_>) {
        let heights = [Constraint::Length(2), Constraint::Fill(1), Constraint::Length(1)];
        let [top, body, bottom] = Layout::vertical(heights).areas(frame.area());
        let headline = match &self.trouble {
            Some(trouble) => Line::from(trouble.clone()).red(),
            None => Line::from(self.rates.headline()).style(alarming(self.rates.fault.is_some())),
        };
        frame.render_widget(Paragraph::new(vec![headline.bold(), self.rates.totals().into()]), top);

        let mut lines = self.lines(body.width.into());
        let hidden = lines.len().saturating_sub(body.height.into());
        self.scroll = self.scroll.min(hidden);
        frame.render_widget(Paragraph::new(lines.split_off(self.scroll)), body);

        let pause = if self.paused { "PAUSED: space resumes" } else { "space pauses" };
        let more = if self.scroll < hidden { "   more below" } else { "" };
        frame.render_widget(
            Line::from(format!("q quits   {pause}   ↑↓ scroll{more}")).dim(),
            bottom,
        );
    }

    fn lines(&self, width: usize) -> Vec<Line<'static>> {
        let mut lines = Vec::new();
        for section in self.rates.sections() {
            let mut rows = section.table.lines();
            let heading = format!("{:width$}", rows.next().unwrap_or_default());
            lines.extend([Line::default(), Line::from(heading).reversed()]);
            lines.extend(
                rows.zip(section.alarms)
                    .map(|(row, alarm)| Line::styled(row.to_owned(), alarming(alarm))),
            );
        }
        lines
    }
}

fn alarming(alarm: bool) -> Style {
    if alarm { Style::new().red() } else { Style::new() }
}
