//! `catenet perf`, and its dashboard in Chromium.

use std::process::Command;

use serde_json::{Value, json};

use crate::common::{CATENET, Dir, Run, wait_until};

const RESULT: &str = include_str!("../../perf/src/result/version-1.json");
const MARKUP: &str = "</script><img src=x onerror=\"document.title='broken'\"><!-- {{script}}";

/// The example result as commit `number`, with its one scenario at `speed` times its rate.
fn result(number: u32, speed: f64) -> Value {
    let mut run: Value = serde_json::from_str(RESULT).unwrap();
    run["started"] = json!(format!("2026-01-02T03:{number:02}:00Z"));
    run["commit"]["id"] = json!(format!("commit-{number}"));
    for sample in run["scenarios"][0]["samples"].as_array_mut().unwrap() {
        *sample = json!(sample.as_f64().unwrap() * speed * (1.0 + f64::from(number % 3) / 200.0));
    }
    run
}

fn perf(dir: &Dir, line: &str) -> Command {
    let mut command = dir.catenet(&["perf"]);
    command.args(line.split_whitespace());
    command
}

#[test]
fn compare_exits_by_its_verdict() {
    let dir = Dir::new();
    let mut elsewhere = result(3, 1.0);
    elsewhere["machine"]["cpu"] = json!("Another CPU");
    for (name, run) in [("old", result(0, 1.0)), ("same", elsewhere), ("slow", result(6, 0.8))] {
        dir.write(name, run.to_string());
    }
    assert!(perf(&dir, "compare old same").run().ok().contains("the machines differ in CPU"));
    assert!(perf(&dir, "compare old slow").run().exits(1).stdout.contains("SLOWER"));
    assert!(perf(&dir, "compare slow old --markdown").run().ok().contains("| faster |"));
    dir.write("cut", &RESULT[..300]);
    assert!(perf(&dir, "compare old cut").run().fails(2).contains("cut: "));
}

#[test]
fn two_programs_take_turns_and_ctrl_c_keeps_their_pairs() {
    let dir = Dir::new();
    for (name, speed) in [("old", 1.0), ("new", 0.5)] {
        // Two turns a run, and a line of the log for each; the 21st waits to be interrupted.
        let script = format!(
            "#!/bin/sh\nfor turn in 1 2; do kill -STOP $$; echo {name} >>log\n\
             while [ $(wc -l <log) = 21 ] && [ ! -e go ]; do sleep 0.05; done; done\necho '{}'\n",
            result(0, speed).to_string().replace("\"lookup\"", "\"one-route\"")
        );
        // A file that this process had open could still be so in a child of another test.
        let mut install = Command::new("install");
        install.arg(dir.write("script", script)).arg(dir.join(name)).run().ok();
    }
    let mut compare = perf(&dir, "compare --interleave old new --json").start();
    wait_until("the 21st turn", || dir.read("log").lines().count() == 21);
    compare.signal(libc::SIGINT);
    dir.write("go", "");
    let report: Value = serde_json::from_str(&compare.wait().exits(1).stdout).unwrap();
    assert!(dir.read("log").starts_with(&("old\nnew\n".repeat(4) + &"new\nold\n".repeat(2))));
    assert_eq!(report["complete"], false);
    assert_eq!(report["benchmarks"][0]["verdict"], "slower");
}

#[test]
fn the_real_benchmark_takes_turns_with_itself() {
    let dir = Dir::new();
    let mut compare = perf(&dir, "compare --interleave --only fragment --max-rounds 3 --json");
    let ran = compare.args([CATENET; 2]).run();
    let report: Value = serde_json::from_str(&ran.stdout).expect(&ran.stderr);
    assert_eq!(
        (&report["complete"], &report["benchmarks"][0]["samples"]),
        (&json!(true), &json!(3))
    );
}

#[test]
fn the_dashboard_names_the_commit_and_keeps_text_as_text() {
    let dir = Dir::new();
    let writers = (0..20).map(|number| {
        let mut run = result(number, if number < 12 { 1.0 } else { 0.8 });
        run["commit"]["subject"] = json!(MARKUP);
        run["scenarios"][0]["name"] = json!(format!("={MARKUP}"));
        run["machine"]["name"] = json!(if number == 0 { "other rig" } else { MARKUP });
        dir.write(&format!("{number}.json"), run.to_string());
        perf(&dir, &format!("record {number}.json --history history")).start()
    });
    writers.collect::<Vec<_>>().iter_mut().for_each(|writer| drop(writer.wait().ok()));
    dir.write("history/damaged.json", &RESULT[..300]);

    let top = perf(&dir, "dashboard --history history --out page.html --json").run().json();
    assert_eq!(
        (&top["runs"], &top["regressions"][0]["first_slow"]),
        (&json!(20), &json!("commit-12"))
    );
    let csv = perf(&dir, "export --history history --format csv").run().ok();
    assert_eq!((csv.lines().count(), csv.matches(",\"'=</script>").count()), (61, 20));

    let seen = in_chromium(&dir);
    assert_eq!((&seen["errors"], &seen["images"]), (&json!([]), &json!(0)));
    let regressions = seen["regressions"].as_str().unwrap();
    assert!(regressions.contains(&format!("commit-12 {MARKUP}")) && regressions.contains("−20.0%"));
    assert!(seen["skipped"].as_str().unwrap().contains("damaged.json"));
    // A scenario, its latency, two peers and two variants of a kernel.
    assert_eq!(seen["painted"], 6);
    assert!(seen["other"].as_str().unwrap().starts_with("1 run "), "{seen}");
}

/// Looks at the page, chooses the other machine, and leaves what it saw as the title.
const INSPECTOR: &str = r#"<script>(async () => {
    const text = (id) => document.getElementById(id).textContent;
    const settle = () => new Promise((done) => setTimeout(done, 100));
    await settle();
    const isPainted = (canvas) =>
        canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean);
    const seen = {
        errors,
        images: document.images.length,
        regressions: text("regressions"),
        skipped: text("skipped"),
        painted: [...document.querySelectorAll("canvas")].filter(isPainted).length,
    };
    const filter = document.getElementById("machine");
    filter.selectedIndex = 1;
    filter.dispatchEvent(new Event("change"));
    await settle();
    const json = JSON.stringify({ ...seen, other: text("summary") });
    document.title = json.replace(/[<>&]/g, (c) => `\\u00${c.charCodeAt(0).toString(16)}`);
})()</script>"#;

fn in_chromium(dir: &Dir) -> Value {
    let listener = "<head><script>const errors = []; onerror = (e) => errors.push(e)</script>";
    let page = dir
        .write("inspected.html", dir.read("page.html").replacen("<head>", listener, 1) + INSPECTOR);
    let mut chromium = Command::new("chromium");
    chromium.args(["--headless", "--no-sandbox", "--disable-gpu", "--virtual-time-budget=5000"]);
    chromium.args(["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]);
    chromium.arg(format!("--user-data-dir={}", dir.join("profile").display()));
    let dom = chromium.arg("--dump-dom").arg(page).run().ok();
    let title = dom.split_once("<title>").unwrap().1.split_once("</title>").unwrap().0;
    serde_json::from_str(title).unwrap_or_else(|error| panic!("{error} in {title}"))
}
