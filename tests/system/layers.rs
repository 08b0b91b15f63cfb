//! The shape of the source.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

fn text_below(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| text_below(&entry.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(path).unwrap(),
    }
}

fn modules() -> BTreeMap<String, String> {
    let entries = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src")).unwrap().map(|entry| entry.unwrap().path());
    entries.map(|path| (path.file_stem().unwrap().to_string_lossy().into_owned(), text_below(&path))).collect()
}

fn imports(module: &str, text: &str) -> BTreeSet<String> {
    let names = text.split("crate::").skip(1).filter_map(|rest| rest.split(|c: char| !c.is_alphanumeric()).next());
    names.filter(|name| *name != module).map(str::to_owned).collect()
}

#[test]
fn every_arrow_between_modules_points_one_way() {
    let mut left: BTreeMap<_, _> = modules().iter().map(|(name, text)| (name.clone(), imports(name, text))).collect();
    assert_eq!(left["config"], ["text".to_owned()].into());
    assert_eq!(left["plan"], BTreeSet::new());
    assert!(!left["store"].contains("source"));
    while let Some(leaf) = left.keys().find(|name| left[*name].iter().all(|used| !left.contains_key(used))).cloned() {
        left.remove(&leaf);
    }
    assert_eq!(left, BTreeMap::new());
}

#[test]
fn the_engine_names_no_vendors_table_or_column() {
    let modules = modules();
    for module in ["plan", "store", "sync"] {
        for word in ["vpp.", "fleetio", "music", "adam_id", "serial_number", "client_user_id"] {
            assert!(!modules[module].contains(word), "{module} has {word}");
        }
    }
}

#[test]
fn the_planner_does_no_io_and_has_no_clock() {
    for word in ["tokio", "reqwest", "sqlx", "chrono", "std::time", "std::fs", "std::net"] {
        assert!(!modules()["plan"].contains(word), "plan has {word}");
    }
}
