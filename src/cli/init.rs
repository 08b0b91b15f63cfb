//! `pagemirror init`. The config names the token files and holds no secret itself.

use super::Exit;
use crate::config::{ConfigError, Secret};
use crate::source::ContentToken;
use crate::text::one_line;
use anyhow::{Context, Result};
use secrecy::ExposeSecret;
use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf, absolute};

const PREAMBLE: &str = "\
# Without a database URL, here or in DATABASE_URL, pagemirror keeps a private Postgres.
# [database]
# url = \"postgres://pagemirror@db.example.org/pagemirror\"
";

pub fn run(token_files: &[PathBuf], config_file: &Path, force: bool) -> Result<Exit> {
    if config_file.exists() && !force {
        let problem =
            format!("{} already exists. Add to it by hand, or pass --force to replace it.", config_file.display());
        return Err(ConfigError(problem).into());
    }
    let folder = absolute(config_file)?.parent().map(Path::to_owned).unwrap_or_default();
    let (mut config, mut names, mut seen) = (PREAMBLE.to_owned(), HashSet::new(), HashMap::new());
    for file in token_files {
        let token = ContentToken::read(&Secret::File(file.clone())).map_err(|fault| ConfigError(fault.to_string()))?;
        if !token.is_decoded() {
            return Err(ConfigError(format!(
                "{} is not a content token. Use the .vpptoken file as Apple gives it.",
                file.display()
            ))
            .into());
        }
        if let Some(other) = seen.insert(token.secrets()[0].expose_secret().to_owned(), file) {
            return Err(ConfigError(format!(
                "{} and {} hold the same token; name one.",
                other.display(),
                file.display()
            ))
            .into());
        }
        let stem = source_name(file);
        let numbered = (1..).map(|count| if count == 1 { stem.clone() } else { format!("{stem}_{count}") });
        let name = numbered.into_iter().find(|name| names.insert(name.clone())).unwrap_or_default();
        let path = absolute(file)?;
        let path = path
            .strip_prefix(&folder)
            .unwrap_or(&path)
            .to_str()
            .context("a token file's path is not Unicode; rename it")?;
        // A JSON string is also a TOML string.
        config += &format!(
            "\n# {}\n[sources.{name}]\nkind = \"apple_vpp\"\ntoken_file = {}\n# delta_schedule = \"*/5 * * * *\"\n# full_schedule = \"0 3 * * *\"\n",
            one_line(token.organisation().unwrap_or("Apps and Books"), 100),
            serde_json::Value::from(path),
        );
        if let Some(warning) = token.expires_at().and_then(super::status::expiry_warning) {
            say!("{name}: {warning}");
        }
    }
    fs::create_dir_all(&folder)
        .and_then(|()| fs::write(config_file, config))
        .with_context(|| format!("cannot write {}", config_file.display()))?;
    say!("Wrote {}. Next: `pagemirror check`, then `pagemirror run`.", config_file.display());
    Ok(Exit::Success)
}

/// Apple names the files `sToken_for_<location>.vpptoken`.
fn source_name(file: &Path) -> String {
    let stem = file.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
    let location = deunicode::deunicode(stem.trim_start_matches("stoken_for_")).to_lowercase();
    let words: Vec<&str> =
        location.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    if words.is_empty() { "location".to_owned() } else { words.join("_").chars().take(56).collect() }
}
