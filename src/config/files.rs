//! The text of the config file and of the files that it includes, and which file has which section.

use super::paths::{absolute, expand_home};
use super::tree::{self, ConfigTree};
use super::{ConfigError, read_text};
use glob::{MatchOptions, Pattern};
use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};

pub struct ConfigFiles {
    main_text: String,
    /// The main file's folder.
    folder: PathBuf,
    included: Vec<IncludedFile>,
    unmatched_patterns: Vec<String>,
    /// For each section of an included file, such as `sources.hq`, that file's index.
    owners: HashMap<String, usize>,
}

struct IncludedFile {
    path: PathBuf,
    text: String,
}

/// Where a key is written. Places sort by file, starting with the main one, and then by line.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// The included file, or `None` for the main file.
    file: Option<PathBuf>,
    /// A key that is in no file comes last.
    is_unknown: bool,
    line: usize,
}

impl ConfigFiles {
    pub fn new(main_text: String, folder: PathBuf) -> Self {
        Self {
            main_text,
            folder,
            included: Vec::new(),
            unmatched_patterns: Vec::new(),
            owners: HashMap::new(),
        }
    }

    /// Parses the main file, and adds the sections of each file that it includes. A pattern may match
    /// `main_file` itself, which is then skipped.
    pub fn parse(&mut self, main_file: Option<&Path>) -> Result<ConfigTree, ConfigError> {
        let mut tree = ConfigTree::parse(&self.main_text)?;
        let in_include = |problem| {
            let place = Place::of("include", &self.main_text, None);
            ConfigError(format!("{place}include: {problem}"))
        };
        let mut paths = BTreeSet::new();
        for pattern in tree.include_patterns().map_err(in_include)? {
            let found = find_files(&self.folder, &pattern).map_err(in_include)?;
            if found.is_empty() {
                self.unmatched_patterns.push(pattern);
            }
            paths.extend(found);
        }

        let mut seen = BTreeSet::from_iter(main_file.and_then(|path| path.canonicalize().ok()));
        for path in paths {
            if seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
                self.include(path, &mut tree)?;
            }
        }
        Ok(tree)
    }

    fn include(&mut self, path: PathBuf, tree: &mut ConfigTree) -> Result<(), ConfigError> {
        let text = read_text(&path).map_err(ConfigError)?;
        let own_tree = ConfigTree::parse(&text)
            .map_err(|error| ConfigError(format!("{}: {error}", path.display())))?;
        let file = IncludedFile { path, text };

        for (section, value) in own_tree.into_sections() {
            if section == "include" {
                return Err(ConfigError(format!(
                    "{}only the main config file may have `include`",
                    file.place_of(&section)
                )));
            }
            if !tree.add_section(&section, value) {
                let first = self.place_of(&section);
                let first_file = match &first.file {
                    Some(path) => path.display().to_string(),
                    None => "the main file".to_owned(),
                };
                return Err(ConfigError(format!(
                    "{}{section} is defined twice. It is also on line {} of {first_file}; keep one",
                    file.place_of(&section),
                    first.line
                )));
            }
            self.owners.insert(section, self.included.len());
        }
        self.included.push(file);
        Ok(())
    }

    /// Returns the folder in which a relative path at this dotted key starts. That is the folder of the
    /// file that has the key.
    pub fn folder_of(&self, key: &str) -> &Path {
        let own_folder = self.owner_of(key).and_then(|file| file.path.parent());
        own_folder.unwrap_or(&self.folder)
    }

    /// Returns the included file that has this dotted key, or `None` if the main file has it.
    pub fn included_file_of(&self, key: &str) -> Option<&Path> {
        self.owner_of(key).map(|file| &*file.path)
    }

    /// Returns the patterns of `include` that match no file.
    pub fn unmatched_patterns(&self) -> &[String] {
        &self.unmatched_patterns
    }

    pub fn place_of(&self, key: &str) -> Place {
        match self.owner_of(key) {
            Some(file) => file.place_of(key),
            None => Place::of(key, &self.main_text, None),
        }
    }

    fn owner_of(&self, key: &str) -> Option<&IncludedFile> {
        let ends = key
            .match_indices('.')
            .map(|(end, _)| end)
            .chain([key.len()]);
        let index = ends
            .into_iter()
            .find_map(|end| self.owners.get(&key[..end]))?;
        self.included.get(*index)
    }
}

impl IncludedFile {
    fn place_of(&self, key: &str) -> Place {
        Place::of(key, &self.text, Some(self.path.clone()))
    }
}

impl Place {
    fn of(key: &str, text: &str, file: Option<PathBuf>) -> Self {
        let line = tree::line_of(text, key);
        Self {
            file,
            is_unknown: line.is_none(),
            line: line.unwrap_or_default(),
        }
    }
}

/// Writes the start of a message, such as `customers/a.toml: line 3: `.
impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if let Some(file) = &self.file {
            write!(f, "{}: ", file.display())?;
        }
        if !self.is_unknown {
            write!(f, "line {}: ", self.line)?;
        }
        Ok(())
    }
}

/// Returns the files that a pattern matches. A name without wildcards is returned even if it is
/// missing, so that reading it fails. Hidden files, such as an editor's copies, do not match `*`.
fn find_files(folder: &Path, pattern: &str) -> Result<Vec<PathBuf>, String> {
    let relative = expand_home(Path::new(pattern));
    if Pattern::escape(pattern) == pattern {
        return Ok(vec![absolute(&folder.join(relative))]);
    }

    let escaped_folder = Pattern::escape(&folder.to_string_lossy());
    let whole = Path::new(&escaped_folder).join(relative);
    let options = MatchOptions {
        require_literal_leading_dot: true,
        ..MatchOptions::new()
    };
    let matches = glob::glob_with(&whole.to_string_lossy(), options).map_err(|error| {
        format!(
            "`{pattern}` is not a pattern such as customers/*.toml: {}",
            error.msg
        )
    })?;
    let mut files = Vec::new();
    for found in matches {
        let path = found.map_err(|error| error.to_string())?;
        if !path.is_dir() {
            files.push(absolute(&path));
        }
    }
    Ok(files)
}
