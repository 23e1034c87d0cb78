//! Text for people.

use catenet_dataplane::TextTable;

/// 1,234,567.
pub(crate) fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// "1 packet", "2 packets".
pub(crate) fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// Three figures and an SI prefix: 14.9M.
pub(crate) fn scaled(mut value: f64) -> String {
    let mut prefixes = ["k", "M", "G", "T", "P", "E"].into_iter();
    let mut prefix = "";
    while value >= 999.5
        && let Some(next) = prefixes.next()
    {
        (value, prefix) = (value / 1000.0, next);
    }
    let decimals = match value {
        _ if prefix.is_empty() => usize::from(value > 0.0 && value < 0.95),
        ..9.995 => 2,
        ..99.95 => 1,
        _ => 0,
    };
    format!("{value:.decimals$}{prefix}")
}

/// The two largest units: 3d04h, 12m05s.
pub(crate) fn age(seconds: u64) -> String {
    let (days, hours, minutes) = (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60);
    match seconds {
        ..60 => format!("{seconds}s"),
        60..3600 => format!("{minutes}m{:02}s", seconds % 60),
        3600..86_400 => format!("{hours}h{minutes:02}m"),
        _ => format!("{days}d{hours:02}h"),
    }
}

pub(crate) fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}

pub(crate) fn listed(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// The word that stands for an enum's value in JSON.
pub(crate) fn word(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default().trim_matches('"').to_owned()
}

/// Aligned columns under a heading. A title that starts with `>` is of a right-aligned column.
pub(crate) fn table<const N: usize>(
    titles: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut table = TextTable::new(&titles);
    rows.into_iter().for_each(|row| table.add(row));
    table.to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_round_into_the_next_unit() {
        let shown = [0.0, 0.5, 7.0, 999.4, 999.5, 14_880_952.0, 99_960.0].map(scaled);
        assert_eq!(shown, ["0", "0.5", "7", "999", "1.00k", "14.9M", "100k"]);
        assert_eq!([0, 999, 1000, 1_234_567].map(grouped), ["0", "999", "1,000", "1,234,567"]);
        assert_eq!([59, 60, 3661, 90_000].map(age), ["59s", "1m00s", "1h01m", "1d01h"]);
    }

    #[test]
    fn columns_align_and_cells_cannot_drive_the_terminal() {
        let rows = [["lån", "7"], ["\x1b[2J", "1,000"]].map(|row| row.map(String::from));
        assert_eq!(
            table(["PORT", ">N"], rows),
            "PORT           N\nlån            7\n\\u{1b}[2J  1,000\n"
        );
    }
}
