//! Imports between the folders of a crate point one way.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

const SOURCE: &str = env!("CARGO_MANIFEST_DIR");
const PIPELINES: [&str; 6] = ["config", "fast", "routing", "slow", "runtime", "replay"];
/// The model check needs the FIB's private parts and the real lookup stage. Only loom builds it.
const EXEMPT: &str = "dataplane/src/fib/model";

/// For each top-level module, those that it imports, each with a file that does so.
type Imports = BTreeMap<String, BTreeMap<String, PathBuf>>;

/// Words, `::` and single signs, without comments and literals.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut found = Vec::new();
    while let Some(first) = text.chars().next() {
        let past = |from: usize, end: &str| {
            text[from..].find(end).map_or(text.len(), |at| from + at + end.len())
        };
        let word = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        let hashes = text[word..].bytes().take_while(|byte| *byte == b'#').count();
        let (len, keep) = match first {
            '/' if text.starts_with("//") => (past(0, "\n"), false),
            '/' if text.starts_with("/*") => (past(2, "*/"), false),
            ':' if text.starts_with("::") => (2, true),
            '\'' if text.starts_with("'\\") => (past(3, "'"), false),
            '\'' if text.chars().nth(2) == Some('\'') => (past(1, "'"), false),
            '"' => {
                let mut escaped = false;
                let end = text[1..].find(|c| {
                    let ends = c == '"' && !escaped;
                    escaped = c == '\\' && !escaped;
                    ends
                });
                (end.unwrap() + 2, false)
            }
            _ if ["r", "br"].contains(&&text[..word]) && text[word + hashes..].starts_with('"') => {
                (past(word + hashes + 1, &format!("\"{}", "#".repeat(hashes))), false)
            }
            _ => (word.max(first.len_utf8()), !first.is_whitespace()),
        };
        found.extend(keep.then_some(&text[..len]));
        text = &text[len..];
    }
    found
}

/// The first name of a path, or of each path in a `{…}` group.
fn first_names<'a>(path: &[&'a str]) -> Vec<&'a str> {
    let (mut names, mut depth) = (Vec::new(), 0);
    if path[0] != "{" {
        return vec![path[0]];
    }
    for pair in path.windows(2) {
        depth += i32::from(pair[0] == "{") - i32::from(pair[0] == "}");
        match (depth, pair) {
            (0, _) => break,
            (1, ["{" | ",", name]) if *name != "}" => names.push(*name),
            _ => {}
        }
    }
    names
}

/// What a file that is `depth` modules below its crate's root takes from that root.
fn names_from_root(text: &str, depth: usize) -> Vec<&str> {
    let (tokens, mut names, mut braces) = (tokens(text), Vec::new(), Vec::new());
    for (at, token) in tokens.iter().enumerate() {
        match (*token, &tokens[at + 1..]) {
            ("{", _) => braces.push(at >= 2 && tokens[at - 2] == "mod"),
            ("}", _) => drop(braces.pop()),
            ("crate", ["::", path @ ..]) => names.extend(first_names(path)),
            ("super", _) if !tokens[..at].ends_with(&["::"]) => {
                let steps = tokens[at..].chunks(2).take_while(|it| *it == ["super", "::"]).count();
                if steps == depth + braces.iter().filter(|is_module| **is_module).count() {
                    names.extend(first_names(&tokens[at + 2 * steps..]));
                }
            }
            _ => {}
        }
    }
    names
}

fn rust_files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(_) if path.ends_with(EXEMPT) => Vec::new(),
        Ok(entries) => entries.flat_map(|entry| rust_files(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().filter(|it| *it == "rs").map(|_| path.into())),
    }
}

fn imports(src: &Path) -> Imports {
    let root = ["lib.rs", "main.rs"].map(|name| fs::read_to_string(src.join(name)));
    let root: String = root.into_iter().flatten().collect();
    let root = tokens(&root);
    let is_module = |name: &str| src.join(name).is_dir() || src.join(format!("{name}.rs")).exists();
    // A name that the root imports stands for the module that it comes from.
    let module_of = |name: &str| {
        let mut uses = root.split(|token| *token == ";").filter_map(|statement| {
            let path = &statement[statement.iter().position(|token| *token == "use")? + 1..];
            let module = path.iter().find(|token| !["crate", "self", "::"].contains(token))?;
            (is_module(module) && path.contains(&name)).then(|| (*module).to_owned())
        });
        is_module(name).then(|| name.to_owned()).or_else(|| uses.next())
    };
    let mut all = Imports::new();
    for file in rust_files(src) {
        let path = file.strip_prefix(src).unwrap().with_extension("");
        let own = path.iter().next().unwrap().to_str().unwrap();
        let depth = path.iter().filter(|part| *part != "mod").count();
        let text = fs::read_to_string(&file).unwrap();
        let names = names_from_root(&text, depth);
        assert!(!names.contains(&"*"), "{file:?} hides what it takes from the crate's root");
        let others = names.into_iter().filter_map(&module_of).filter(|module| module != own);
        all.entry(own.to_owned()).or_default().extend(others.map(|module| (module, file.clone())));
    }
    all
}

/// The modules that `from` imports, directly or not.
fn reach<'a>(imports: &'a Imports, from: &'a str) -> BTreeSet<&'a str> {
    let (mut reached, mut pending) = (BTreeSet::new(), vec![from]);
    while let Some(module) = pending.pop() {
        let next = imports.get(module).into_iter().flat_map(BTreeMap::keys).map(String::as_str);
        pending.extend(next.filter(|other| reached.insert(*other)));
    }
    reached
}

#[test]
fn the_folders_of_pipelines_import_only_those_before_them() {
    let imports = imports(&Path::new(SOURCE).join("pipelines/src"));
    assert!(imports["runtime"].contains_key("fast"));
    let rank = |module: &str| {
        let rank = PIPELINES.iter().position(|name| *name == module);
        rank.unwrap_or_else(|| panic!("{module} has no place in {PIPELINES:?}"))
    };
    for (module, others) in &imports {
        for (other, file) in others {
            assert!(rank(other) < rank(module), "{file:?} imports {other}");
        }
    }
}

#[test]
fn no_two_folders_of_a_crate_import_each_other() {
    let crates = fs::read_dir(SOURCE).unwrap().map(|entry| entry.unwrap().path());
    let mut circles = Vec::new();
    for src in crates.chain([SOURCE.into()]).map(|it| it.join("src")).filter(|it| it.is_dir()) {
        let imports = imports(&src);
        let folders = || imports.keys().filter(|name| src.join(name).is_dir());
        for (a, b) in folders().flat_map(|a| folders().map(move |b| (a, b))) {
            if a < b && reach(&imports, a).contains(&**b) && reach(&imports, b).contains(&**a) {
                circles.push(format!("{a} {:#?} and {b} {:#?}", imports[a], imports[b]));
            }
        }
    }
    assert!(circles.is_empty(), "these import each other:\n{}", circles.join("\n"));
}

#[test]
fn every_way_to_write_an_import_is_seen() {
    let text = r##"
        use crate::{a::{x, y}, b}; // crate::comment
        pub(super) use super::super::c::Z;
        use super::sibling;
        fn f<'a>() { g('"', '{', "crate::text \" {", r#"" crate::raw"#, crate::d::h()) }
        mod tests { use super::super::sibling; use super::super::super::e; }
    "##;
    assert_eq!(names_from_root(text, 2), ["a", "b", "c", "d", "e"]);
}
