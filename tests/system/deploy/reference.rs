//! The reference pages name every key, command and flag that the program itself knows.

use std::fs;
use std::path::Path;

use catenet_pipelines::Config;

use super::source;
use crate::common::{Run, catenet};

fn page(name: &str) -> String {
    fs::read_to_string(source("docs").join(name)).unwrap()
}

fn has_word(text: &str, word: &str) -> bool {
    text.split(|c: char| !(c.is_alphanumeric() || "-_".contains(c))).any(|found| found == word)
}

/// The keys of a table, from the parser's answer to one that is like none. None if it is no table.
fn keys_of(table: &[String]) -> Option<Vec<String>> {
    // Each level may be a table or a list of tables.
    (0..1 << table.len()).find_map(|lists: u32| {
        let text = table.iter().rev().zip(0..).fold("000 = 0".to_owned(), |inner, (key, level)| {
            let (open, close) = if lists >> level & 1 == 1 { ("[{", "}]") } else { ("{", "}") };
            format!("{key} = {open} {inner} {close}")
        });
        let error = Config::parse(&text, Path::new("probe")).err()?.to_string();
        let (_, known) =
            error.lines().next()?.split_once("unknown key `000`; expected one of: ")?;
        Some(known.split(", ").map(str::to_owned).collect())
    })
}

/// The section that is headed by the table's name, and the rows that begin with it.
fn passage_on(reference: &str, table: &[String]) -> String {
    let name = if table.is_empty() { "The file".into() } else { format!("[{}]", table.join(".")) };
    let headed = |section: &&str| section.lines().next().unwrap().contains(&name);
    let begins = |line: &&str| line.split('|').nth(1).is_some_and(|cell| cell.contains(&name));
    reference.split("\n## ").filter(headed).chain(reference.lines().filter(begins)).collect()
}

#[test]
fn every_configuration_key_is_documented() {
    let reference = page("configuration.md");
    let (mut tables, mut missing, mut seen) = (vec![Vec::new()], Vec::new(), Vec::new());
    while let Some(table) = tables.pop() {
        let passage = passage_on(&reference, &table);
        let links = passage.split("](").skip(1).filter_map(|link| link.split_once(".md"));
        let linked: String = links.map(|(name, _)| page(&format!("{name}.md"))).collect();
        for key in keys_of(&table).unwrap() {
            let path = [&table[..], std::slice::from_ref(&key)].concat();
            let listed = passage.contains(&format!("`{key}`"));
            let defined = passage.contains(&format!("\n| `{key}`")) || has_word(&linked, &key);
            seen.push(path.join("."));
            if keys_of(&path).is_some() {
                tables.push(path);
            } else if !(listed && defined) {
                missing.push(path.join("."));
            }
        }
    }
    assert!(missing.is_empty(), "docs/configuration.md, or the page it links, lacks {missing:?}");
    for deep in ["port.vlan.id", "routes.files.via", "bgp.neighbor.asn", "pup.route.via.host"] {
        assert!(seen.iter().any(|key| key == deep), "the search did not reach {deep}");
    }
}

/// The lines that begin with the command, and the indented ones that continue them.
fn synopsis(reference: &str, command: &str) -> String {
    let joined = reference.replace("\n    ", " ");
    let start = format!("catenet {command} ");
    joined.lines().map(|line| format!("{line} ")).filter(|line| line.starts_with(&start)).collect()
}

#[test]
fn every_command_and_flag_is_documented() {
    let reference = page("commands.md");
    let common = reference.split("\n## ").find(|part| part.starts_with("Common options")).unwrap();
    let (mut commands, mut missing, mut flags) = (vec![String::new()], Vec::new(), 0);
    while let Some(command) = commands.pop() {
        let help = catenet(&Vec::from_iter(command.split_whitespace())).arg("-h").run().ok();
        let entries = help.lines().skip_while(|line| *line != "Commands:").skip(1);
        let entries = entries.take_while(|line| !line.is_empty());
        let names = entries.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
        let names: Vec<_> = names.filter(|name| !["", "help"].contains(name)).collect();
        commands.extend(names.iter().map(|name| format!("{command} {name}").trim().to_owned()));

        let synopsis = synopsis(&reference, &command);
        if names.is_empty() && synopsis.is_empty() {
            missing.push(command.clone());
        }
        let options =
            help.lines().filter(|line| line.starts_with("  -") || line.starts_with("      -"));
        for flag in options.filter_map(|line| line.split(' ').find(|word| word.starts_with("--"))) {
            flags += 1;
            if !has_word(&synopsis, flag) && !has_word(common, flag) {
                missing.push(format!("{command} {flag}"));
            }
        }
    }
    assert!(missing.is_empty(), "docs/commands.md lacks {missing:?}");
    assert!(flags > 100, "only {flags} flags were found in the help");
}
