//! `pagemirror init`. The config names the token files and holds no secret itself.

use super::Exit;
use crate::config::{ConfigError, DEFAULT_FILE, Secret, check_source_name, expand_home, system};
use crate::source::ContentToken;
use crate::text::one_line;
use anyhow::{Context, Result};
use nix::unistd::{Group, geteuid};
use secrecy::ExposeSecret;
use std::collections::{HashMap, HashSet};
use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf, absolute};

const PREAMBLE: &str = "\
# Without a database URL, here or in DATABASE_URL, pagemirror keeps a private Postgres.
# [database]
# url = \"postgres://pagemirror@db.example.org/pagemirror\"

# To hear of a dead token or an app with no licences left, by slack, teams, google_chat, webhook or email:
# [alerts.it]
# kind = \"slack\"
# url_file = \"slack.url\"
";

pub fn run(token_files: &[PathBuf], config_file: Option<&Path>, force: bool) -> Result<Exit> {
    // Root, on a host with the service's account and folder, is setting the service up.
    let group = Group::from_name(system::ACCOUNT)
        .ok()
        .flatten()
        .map(|group| group.gid.as_raw());
    let group = group.filter(|_| geteuid().is_root() && system::exists(system::SECRETS));
    let default = Path::new(if group.is_some() {
        system::CONFIG_FILE
    } else {
        DEFAULT_FILE
    });
    let config_file = &expand_home(config_file.unwrap_or(default));
    let service_group = group
        .filter(|_| absolute(config_file).is_ok_and(|file| file == Path::new(system::CONFIG_FILE)));
    if config_file.exists() && !force {
        let problem = format!(
            "{} already exists. Add to it by hand, or pass --force to replace it.",
            config_file.display()
        );
        return Err(ConfigError(problem).into());
    }
    let folder = absolute(config_file)?
        .parent()
        .map(Path::to_owned)
        .unwrap_or_default();
    let (mut config, mut names, mut seen) = (PREAMBLE.to_owned(), HashSet::new(), HashMap::new());
    let mut copies = Vec::new();
    if service_group.is_some() {
        config = format!("state_dir = \"{}\"\n\n{config}", system::STATE_DIR);
    }
    for argument in token_files {
        let (chosen, file) = &name_and_file(argument)?;
        let token = ContentToken::read(&Secret::File(file.clone()))
            .map_err(|fault| ConfigError(fault.to_string()))?;
        if !token.is_decoded() {
            return Err(ConfigError(format!(
                "{} is not a content token. Use the .vpptoken file as Apple gives it.",
                file.display()
            ))
            .into());
        }
        if let Some(other) =
            seen.insert(token.secrets()[0].expose_secret().to_owned(), file.clone())
        {
            return Err(ConfigError(format!(
                "{} and {} hold the same token; name one.",
                other.display(),
                file.display()
            ))
            .into());
        }
        let stem = chosen.clone().unwrap_or_else(|| source_name(file));
        if chosen.is_some() && names.contains(&stem) {
            return Err(ConfigError(format!(
                "two sources would be named `{stem}`; choose another name."
            ))
            .into());
        }
        let numbered = (1..).map(|count| {
            if count == 1 {
                stem.clone()
            } else {
                format!("{stem}_{count}")
            }
        });
        let name = numbered
            .into_iter()
            .find(|name| names.insert(name.clone()))
            .unwrap_or_default();
        let mut path = absolute(file)?;
        if service_group.is_some() {
            path = Path::new(system::SECRETS).join(format!("{name}.vpptoken"));
            copies.push((path.clone(), fs::read(file)?));
        }
        let path = path
            .strip_prefix(&folder)
            .ok()
            .filter(|_| service_group.is_none())
            .unwrap_or(&path);
        let path = path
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
    if let Some(group) = service_group {
        for (path, contents) in copies
            .into_iter()
            .chain([(config_file.clone(), config.into_bytes())])
        {
            write_for_service(&path, &contents, group)
                .with_context(|| format!("cannot write {}", path.display()))?;
            say!("Wrote {}.", path.display());
        }
        say!("Next: `systemctl enable --now pagemirror`, then `pagemirror status`.");
        return Ok(Exit::Success);
    }
    fs::create_dir_all(&folder)
        .and_then(|()| fs::write(config_file, config))
        .with_context(|| format!("cannot write {}", config_file.display()))?;
    say!(
        "Wrote {}. Next: `pagemirror check`, then `pagemirror run`.",
        config_file.display()
    );
    Ok(Exit::Success)
}

/// The service may read it, and only root may change it.
fn write_for_service(path: &Path, contents: &[u8], group: u32) -> std::io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    file.write_all(contents)?;
    std::os::unix::fs::fchown(file.as_file(), None, Some(group))?;
    file.as_file()
        .set_permissions(PermissionsExt::from_mode(0o640))?;
    Ok(file.persist(path).map(drop)?)
}

/// `NAME=FILE`, unless a file has that very name.
fn name_and_file(argument: &Path) -> Result<(Option<String>, PathBuf), ConfigError> {
    let named = argument
        .to_str()
        .and_then(|text| text.split_once('='))
        .filter(|_| !argument.exists());
    let Some((name, file)) = named.filter(|(name, _)| !name.contains('/')) else {
        return Ok((None, expand_home(argument)));
    };
    check_source_name(name).map_err(ConfigError)?;
    Ok((Some(name.to_owned()), expand_home(Path::new(file))))
}

/// Apple names the files `sToken_for_<location>.vpptoken`, and a browser adds ` (1)` to a second download.
fn source_name(file: &Path) -> String {
    let stem = deunicode::deunicode(&file.file_stem().unwrap_or_default().to_string_lossy())
        .to_lowercase();
    let mut stem = stem.trim_end_matches(".vpptoken");
    while let Some((before, count)) = stem
        .trim_end()
        .strip_suffix(')')
        .and_then(|rest| rest.rsplit_once('('))
        && count.parse::<u8>().is_ok()
    {
        stem = before;
    }
    let words: Vec<&str> = stem
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    match words.strip_prefix(&["stoken", "for"]).unwrap_or(&words) {
        [] => "location".to_owned(),
        words => words.join("_").chars().take(56).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_is_named_after_its_location_alone() {
        for (file, name) in [
            ("hq.vpptoken", "hq"),
            ("sToken for Example Schools (1).vpptoken", "example_schools"),
            ("sToken_for_Campus 2(3) (1).vpptoken.txt", "campus_2"),
            ("sToken_for_Köln (2024).vpptoken", "koln_2024"),
        ] {
            assert_eq!(source_name(Path::new(file)), name);
        }
    }
}
