//! The shape of the source.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

fn text_below(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .map(|entry| text_below(&entry.unwrap().path()))
            .collect(),
        Err(_) => fs::read_to_string(path).unwrap(),
    }
}

fn children(folder: &Path) -> BTreeMap<String, String> {
    let entries = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let code =
        entries.filter(|path| path.is_dir() || path.extension().is_some_and(|it| it == "rs"));
    code.map(|path| {
        (
            path.file_stem().unwrap().to_string_lossy().into_owned(),
            text_below(&path),
        )
    })
    .collect()
}

fn modules() -> BTreeMap<String, String> {
    children(Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/src")))
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
}

/// What is left once all that uses nothing of the rest has been taken away.
fn in_circles(mut left: BTreeMap<String, BTreeSet<String>>) -> BTreeMap<String, BTreeSet<String>> {
    while let Some(leaf) = left
        .keys()
        .find(|name| left[*name].iter().all(|used| !left.contains_key(used)))
        .cloned()
    {
        left.remove(&leaf);
    }
    left
}

fn imports(module: &str, text: &str) -> BTreeSet<String> {
    let names = text
        .split("crate::")
        .skip(1)
        .filter_map(|rest| rest.split(|c: char| !c.is_alphanumeric()).next());
    names
        .filter(|name| *name != module)
        .map(str::to_owned)
        .collect()
}

#[test]
fn every_arrow_between_modules_points_one_way() {
    let left: BTreeMap<_, _> = modules()
        .iter()
        .map(|(name, text)| (name.clone(), imports(name, text)))
        .collect();
    assert_eq!(left["config"], ["text".to_owned()].into());
    assert_eq!(left["plan"], BTreeSet::new());
    assert!(!left["store"].contains("source"));
    assert_eq!(in_circles(left), BTreeMap::new());
}

#[test]
fn the_files_of_each_folder_depend_one_way() {
    let mut folders = vec![PathBuf::from(concat!(env!("CARGO_MANIFEST_DIR"), "/src"))];
    while let Some(folder) = folders.pop() {
        let children = children(&folder);
        folders.extend(
            children
                .keys()
                .map(|name| folder.join(name))
                .filter(|path| path.is_dir()),
        );
        let Some(gathered) = children.get("mod") else {
            continue;
        };
        // A name that `mod.rs` passes on is its child's.
        let mut owners: BTreeMap<&str, &str> =
            children.keys().map(|name| (&**name, &**name)).collect();
        for line in gathered
            .split("use ")
            .skip(1)
            .filter_map(|rest| rest.split(';').next())
        {
            let child = words(line)
                .next()
                .filter(|child| children.contains_key(*child));
            owners.extend(
                child
                    .into_iter()
                    .flat_map(|child| words(line).map(move |name| (name, child))),
            );
        }
        let own_path = format!("::{}::", folder.file_name().unwrap().display());
        let siblings_used = |name: &String, text: &String| {
            let nested = text.split(&own_path).skip(1);
            let paths = nested.chain(
                text.split("super::")
                    .skip(1)
                    .filter(|_| !folder.join(name).is_dir()),
            );
            let used = paths.flat_map(|path| {
                let list = path
                    .strip_prefix('{')
                    .and_then(|list| list.split(';').next());
                list.map_or_else(
                    || words(path).take(1).collect(),
                    |list| words(list).collect::<Vec<_>>(),
                )
            });
            used.filter_map(|word| owners.get(word))
                .filter(|owner| **owner != name)
                .map(|it| it.to_string())
                .collect()
        };
        let files = children.iter().filter(|(name, _)| *name != "mod");
        let arrows = files
            .map(|(name, text)| (name.clone(), siblings_used(name, text)))
            .collect();
        assert_eq!(
            in_circles(arrows),
            BTreeMap::new(),
            "in {}",
            folder.display()
        );
    }
}

#[test]
fn the_engine_names_no_vendors_table_or_column() {
    let modules = modules();
    for module in ["plan", "schedule", "store", "sync", "table"] {
        for word in [
            "vpp.",
            "inventor",
            "invite",
            "fleetio",
            "music",
            "adam_id",
            "serial_number",
            "client_user_id",
        ] {
            assert!(!modules[module].contains(word), "{module} has {word}");
        }
    }
}

#[test]
fn the_planner_does_no_io_and_has_no_clock() {
    for word in [
        "tokio",
        "reqwest",
        "sqlx",
        "chrono",
        "std::time",
        "std::fs",
        "std::net",
    ] {
        assert!(!modules()["plan"].contains(word), "plan has {word}");
    }
}
