//! Finds and reads the config file, applies the environment and the flags to it, and reports every
//! mistake in the result.

use super::files::{ConfigFiles, Place};
use super::paths::{absolute, expand_home};
use super::tree::ConfigTree;
use super::validate::validate;
use super::{
    Config, ConfigError, ConfigMistake, ConfigOrigin, DEFAULT_FILE, SourceSection, read_text,
    system,
};
use std::collections::HashMap;
use std::env;
use std::path::Path;

/// The search for mistakes in a config stops after this many.
const MAX_MISTAKES: usize = 100;

impl<S: TryFrom<SourceSection, Error = ConfigMistake>> Config<S> {
    /// Reads the settings from the config file, the environment and the command line.
    pub fn load(origin: &ConfigOrigin) -> Result<Self, ConfigError> {
        let file = find_file(origin).map(expand_home);
        let text = match &file {
            Some(file) => read_file(file)?,
            None => String::new(),
        };
        // Relative paths start in the config file's folder, or else in the current folder.
        let folder = absolute(file.as_deref().unwrap_or(Path::new(DEFAULT_FILE)))
            .parent()
            .map(Path::to_owned)
            .unwrap_or_default();
        let database_url = env::var("DATABASE_URL").ok().filter(|url| !url.is_empty());

        let mut files = ConfigFiles::new(text, folder);
        let config = files.parse(file.as_deref()).and_then(|mut tree| {
            tree.apply_environment()?;
            if let Some(source) = &origin.flag_source {
                tree.add_source(source);
            }
            Self::read(tree, &files, database_url.as_deref())
        });
        config.map_err(|error| match &file {
            Some(file) => ConfigError(format!("{}: {error}", file.display())),
            None => error,
        })
    }

    /// Reads the settings from `toml`, without `PAGEMIRROR__` variables or `DATABASE_URL`.
    pub fn from_toml(toml: &str) -> Result<Self, ConfigError> {
        let mut files = ConfigFiles::new(toml.to_owned(), Default::default());
        Self::read(files.parse(None)?, &files, None)
    }

    /// Validates the settings, and reports every mistake in the order of the files and their lines.
    ///
    /// Validation stops at its first mistake. To find the others, this function takes the mistaken
    /// key out of `tree` and validates again.
    fn read(
        mut tree: ConfigTree,
        files: &ConfigFiles,
        database_url: Option<&str>,
    ) -> Result<Self, ConfigError> {
        let mut mistakes = Vec::new();
        let mut attempts_by_key = HashMap::<String, usize>::new();
        loop {
            let mistake = match validate(&tree, files, database_url) {
                Ok(config) if mistakes.is_empty() => return Ok(config),
                Ok(_) => break,
                Err(mistake) => mistake,
            };

            let attempts = attempts_by_key.entry(mistake.key.clone()).or_default();
            let earlier_attempts = *attempts;
            *attempts += 1;
            // If one of a section's keys has been taken out, a mistake in the whole section follows from that.
            let inside = format!("{}.", mistake.key);
            let is_consequence = tree.skipped().iter().any(|key| key.starts_with(&inside));
            if earlier_attempts == 0 && !is_consequence {
                mistakes.push(MistakeOnLine {
                    place: files.place_of(&mistake.key),
                    message: mistake.message,
                });
            }
            if mistakes.len() == MAX_MISTAKES || !tree.skip_mistake(&mistake.key, earlier_attempts)
            {
                break;
            }
        }
        Err(list_mistakes(mistakes))
    }
}

/// Returns the config file to read, if there is one. When the command line defines a source, a file
/// is read only if the user has named it.
fn find_file(origin: &ConfigOrigin) -> Option<&Path> {
    if origin.file.is_some() || origin.flag_source.is_some() {
        origin.file.as_deref()
    } else if Path::new(DEFAULT_FILE).exists() {
        Some(Path::new(DEFAULT_FILE))
    } else if system::exists(system::CONFIG_FILE) {
        Some(Path::new(system::CONFIG_FILE))
    } else {
        None
    }
}

/// Reads the config file. An error says what to do next.
fn read_file(path: &Path) -> Result<String, ConfigError> {
    read_text(path).map_err(|error| {
        let needs_root = path == Path::new(system::CONFIG_FILE) && error.contains("denied");
        let next_step = if needs_root {
            " Use sudo."
        } else if path.is_file() {
            ""
        } else {
            " Name a config file with --config, or write one with `pagemirror init`."
        };
        ConfigError(format!("{error}.{next_step}"))
    })
}

/// A mistake's message with its line in the config file. Values sort by line.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct MistakeOnLine {
    place: Place,
    message: String,
}

/// Returns one error that lists the mistakes in the order of their lines.
fn list_mistakes(mut mistakes: Vec<MistakeOnLine>) -> ConfigError {
    mistakes.sort();
    let messages: Vec<String> = mistakes
        .into_iter()
        .map(|MistakeOnLine { place, message }| format!("{place}{message}"))
        .collect();
    ConfigError(match messages.as_slice() {
        [only] => only.clone(),
        several => format!("{} mistakes:\n  {}", several.len(), several.join("\n  ")),
    })
}
