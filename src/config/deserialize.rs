//! Gives types to the config's values, with errors that name the key and never quote a secret.

use super::ConfigMistake;
use crate::text::did_you_mean;
use serde::de::DeserializeOwned;

const NO_SUCH_KEY_ADVICE: &str = "Remove it, or look for the right key in pagemirror.example.toml.";

/// Deserialises `value`, which is at the dotted key `path`. A mistake names the full key.
pub fn deserialize_at<T: DeserializeOwned>(
    path: &str,
    value: config::Value,
) -> Result<T, ConfigMistake> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let key = format!("{path}.{}", error.path());
        let key = key.trim_matches('.');
        let problem = describe_error(error.inner());
        unknown_field_mistake(key, &problem)
            .unwrap_or_else(|| ConfigMistake::in_value(key, problem))
    })
}

/// Describes an error of the `config` crate. That crate's own messages quote the value or the line,
/// and either may contain a token, so the quotations are left out.
pub fn describe_error(error: &config::ConfigError) -> String {
    match error {
        config::ConfigError::At { error, .. } => describe_error(error),
        config::ConfigError::Type { expected, .. } => format!("expected {expected}"),
        config::ConfigError::FileParse { cause, .. } => {
            let report = cause.to_string();
            let unquoted: Vec<&str> = report.lines().filter(|line| !is_excerpt(line)).collect();
            format!(
                "{}. The config file must be TOML, with text in straight quotes.",
                unquoted.join(": ")
            )
        }
        other => {
            let text = other.to_string();
            if text.starts_with("invalid type") {
                let expected = text.rsplit("expected ").next().unwrap_or("another type");
                match expected {
                    "a sequence" => {
                        "expected a list in square brackets, such as [\"name\"]".to_owned()
                    }
                    _ => format!("expected {expected}"),
                }
            } else {
                text
            }
        }
    }
}

/// Returns whether a line of the TOML parser's report is part of its excerpt from the file. Such a
/// line starts with an optional line number and a `|`.
fn is_excerpt(line: &str) -> bool {
    line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit())
        .starts_with('|')
}

/// Turns serde's "unknown field" error into a mistake that suggests a known key. Returns `None` for
/// any other error.
fn unknown_field_mistake(key: &str, problem: &str) -> Option<ConfigMistake> {
    // The message has the unknown name and then the known names, each between backticks.
    let mut names = problem
        .strip_prefix("unknown field ")?
        .split('`')
        .skip(1)
        .step_by(2);
    let typed = names.next()?;
    let key = if key.ends_with(typed) {
        key.to_owned()
    } else {
        format!("{key}.{typed}")
    };
    Some(unknown_key(key.trim_start_matches('.'), typed, names))
}

/// Returns the mistake for an unknown key, with any near match as a hint. `path` is the full
/// dotted key, and `typed` is its last part.
pub fn unknown_key<'a>(
    path: &str,
    typed: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> ConfigMistake {
    // In TOML, a key that is added at the end of the file belongs to the last section.
    let hint = if ["state_dir", "include"].contains(&typed) {
        "Move it to the top of the file, above the first section.".to_owned()
    } else {
        did_you_mean(typed, known).unwrap_or_else(|| NO_SUCH_KEY_ADVICE.to_owned())
    };
    let message = format!("unknown key `{path}`. {hint}");
    ConfigMistake {
        key: path.to_owned(),
        message,
    }
}
