//! What each release under `tests/released` offered still holds.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::common::{CATENET, Dir, Run, catenet, have_root};

const SOURCE: &str = env!("CARGO_MANIFEST_DIR");

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()).collect();
    assert!(!paths.is_empty(), "{folder:?} is empty");
    paths.sort();
    paths
}

fn releases() -> Vec<PathBuf> {
    let mut folders = entries(&Path::new(SOURCE).join("tests/released"));
    folders.retain(|folder| folder.join("interface").exists());
    assert!(!folders.is_empty());
    folders
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// `new` may have more fields than `old`, but has all of those, with the same values.
#[track_caller]
fn assert_keeps(old: &Value, new: &Value, at: &str) {
    match (old, new) {
        (Value::Object(fields), _) => {
            for (key, value) in fields {
                assert_keeps(value, &new[key], &format!("{at}.{key}"));
            }
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            for (old, new) in old.iter().zip(new) {
                assert_keeps(old, new, &format!("{at}[]"));
            }
        }
        (Value::Number(old), Value::Number(new)) => {
            // Reading a fraction may change its last digit.
            let [old, new] = [old, new].map(|number| number.as_f64().unwrap());
            assert!((old - new).abs() <= old.abs() * 1e-12, "{at} was {old} and is {new}");
        }
        _ => assert_eq!(old, new, "{at}"),
    }
}

#[test]
fn commands_keys_json_fields_metrics_drop_reasons_benchmarks_and_scripts_remain() {
    if !have_root() {
        return;
    }
    let now = Dir::new();
    let mut describe = Command::new(Path::new(SOURCE).join("tests/released/describe"));
    // It runs hundreds of commands, and has a deadline for each.
    let ran = describe.args([CATENET, SOURCE]).arg(now.path()).output().unwrap();
    assert!(ran.status.success(), "{}", String::from_utf8_lossy(&ran.stderr));
    let mut lost = Vec::new();
    for list in releases().iter().flat_map(|release| entries(&release.join("interface"))) {
        let facts = now.read(list.file_name().unwrap().to_str().unwrap());
        for old in fs::read_to_string(&list).unwrap().lines() {
            // A field that was null is listed without a type, and may have any.
            let typed = format!("{old} ");
            let is_field = list.ends_with("json-fields.txt");
            if !facts.lines().any(|new| new == old || is_field && new.starts_with(&typed)) {
                lost.push(format!("{}: {old}", list.strip_prefix(SOURCE).unwrap().display()));
            }
        }
    }
    assert!(lost.is_empty(), "released, and now gone:\n{}", lost.join("\n"));
}

#[test]
fn example_configurations_give_the_same_interfaces_and_routes() {
    for release in releases() {
        let files = entries(&release.join("configs"));
        for config in files.iter().filter(|file| file.extension().unwrap() == "toml") {
            let report = catenet(&["check", "--json", "-c"]).arg(config).run().json();
            let expected = read_json(&config.with_extension("json"));
            assert_keeps(&expected, &report, config.to_str().unwrap());
        }
    }
}

#[test]
fn results_open_whole() {
    for release in releases() {
        for result in entries(&release.join("history")).iter().chain([&release.join("result.json")])
        {
            let dir = Dir::new();
            let mut record = dir.catenet(&["perf", "record", "--json", "--history", "history"]);
            let recorded = record.arg(result).run().json();
            let rewritten = read_json(&dir.join(recorded["file"].as_str().unwrap()));
            assert_keeps(&read_json(result), &rewritten, result.to_str().unwrap());
        }
    }
}

#[test]
fn histories_are_drawn_and_exported_and_results_compared() {
    for release in releases() {
        let (dir, history) = (Dir::new(), release.join("history"));
        let mut draw = dir.catenet(&["perf", "dashboard", "--json", "--out=a.html", "--history"]);
        let drawn = draw.arg(&history).run().json();
        assert_eq!(drawn["runs"], entries(&history).len(), "{drawn}");

        let mut export = catenet(&["perf", "export", "--format=csv", "--history"]);
        let table = export.arg(&history).run().ok();
        for part in ["first", "second", "churn", "checksum"] {
            assert!(table.contains(part), "no {part} in\n{table}");
        }

        let result = release.join("result.json");
        let compared = catenet(&["perf", "compare", "--json"]).args([&result; 2]).run().json();
        assert_eq!(compared["benchmarks"][0]["verdict"], "within-noise", "{compared}");
    }
}
