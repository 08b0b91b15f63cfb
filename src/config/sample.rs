//! Tests that the sample config shows every key. Each kind of source tests its own keys with these
//! functions.

use serde::de::DeserializeOwned;
use serde_json::Value;

/// Returns the sample config, with every setting switched on.
pub fn sample_config() -> Value {
    // A setting that is switched off has no space after its `#`.
    let lines: Vec<&str> = include_str!("../../config/pagemirror.example.toml")
        .lines()
        .map(|line| {
            line.strip_prefix('#')
                .filter(|rest| !rest.starts_with(' '))
                .unwrap_or(line)
        })
        .collect();
    let file = config::File::from_str(&lines.join("\n"), config::FileFormat::Toml);
    let tree = config::Config::builder().add_source(file).build().unwrap();
    tree.try_deserialize().unwrap()
}

/// Returns the keys that a struct with `deny_unknown_fields` accepts, which serde lists in its error.
pub fn keys_of<T: DeserializeOwned>() -> Vec<String> {
    let error = serde_json::from_str::<T>(r#"{"?": 0}"#)
        .err()
        .unwrap()
        .to_string();
    let keys: Vec<String> = error
        .split('`')
        .skip(3)
        .step_by(2)
        .map(str::to_owned)
        .collect();
    assert!(!keys.is_empty(), "{error}");
    keys
}

/// Returns the values of a table, such as each section below `sources`.
pub fn entries(table: &Value) -> Vec<&Value> {
    table
        .as_object()
        .into_iter()
        .flatten()
        .map(|(_, value)| value)
        .collect()
}

/// Asserts that each of the `keys` is in one of the `tables`. One of a secret's two forms is enough.
pub fn assert_shown(tables: &[&Value], keys: &[impl AsRef<str>]) {
    let is_shown = |key: &str| {
        let secret = key.trim_end_matches("_file");
        let file = format!("{secret}_file");
        tables
            .iter()
            .any(|table| table.get(secret).or(table.get(&file)).is_some())
    };
    let missing: Vec<&str> = keys
        .iter()
        .map(AsRef::as_ref)
        .filter(|key| !is_shown(key))
        .collect();
    assert_eq!(
        missing, [""; 0],
        "config/pagemirror.example.toml lacks these keys"
    );
}

#[test]
fn the_sample_config_shows_every_general_key() {
    use super::file::*;
    let sample = sample_config();
    assert_shown(&[&sample], &keys_of::<FileKeys>());
    assert_shown(&[&sample["database"]], &keys_of::<DatabaseKeys>());
    assert_shown(&[&sample["http"]], &keys_of::<HttpKeys>());
    assert_shown(&[&sample["log"]], &keys_of::<LogKeys>());
    assert_shown(&[&sample["daemon"]], &keys_of::<DaemonKeys>());
    assert_shown(&[&sample["network"]], &keys_of::<NetworkKeys>());
    assert_shown(&[&sample["retention"]], &keys_of::<super::Retention>());
    assert_shown(
        &entries(&sample["customers"]),
        &keys_of::<super::customers::CustomerKeys>(),
    );
    assert_shown(
        &entries(&sample["readers"]),
        &keys_of::<super::readers::ReaderKeys>(),
    );
    assert_shown(
        &entries(&sample["reports"]),
        &keys_of::<super::reports::ReportKeys>(),
    );
    assert_shown(
        &entries(&sample["alerts"]),
        &keys_of::<super::alerts::AlertTargetKeys>(),
    );
}
