//! Keeps `docs/conformance.md` honest.

use std::fs;
use std::path::Path;

fn sources_under(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| sources_under(&entry.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(path).unwrap_or_default(),
    }
}

#[test]
fn every_requirement_that_is_done_cites_a_test_that_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let folders = ["dataplane/src", "ops/src", "pipelines/src", "tests/system"];
    let sources = folders.map(|folder| sources_under(&root.join(folder))).concat();
    let tests: Vec<&str> =
        sources.split("#[test]").filter_map(|rest| rest.trim_start().lines().next()).collect();
    let mut cited = 0;
    for row in include_str!("../../docs/conformance.md").lines() {
        let [_, _, _, _, status, names, _] = row.split('|').collect::<Vec<_>>()[..] else {
            continue;
        };
        assert!(!status.starts_with(" Done") || names.contains('`'), "no test for {row}");
        for name in names.split('`').skip(1).step_by(2) {
            assert!(tests.contains(&&*format!("fn {name}() {{")), "there is no test {name}");
            cited += 1;
        }
    }
    assert!(cited > 100);
}
