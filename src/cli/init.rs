//! `pagemirror init` writes a first config. The config names the token files, and contains no
//! secret itself.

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

# To get an alert when a token stops working or an app has no licences left, add a target.
# Its kind is slack, teams, google_chat, webhook or email.
# [alerts.it]
# kind = \"slack\"
# url_file = \"slack.url\"
";

/// A name that is made from a file's name is cut to this length, which leaves room for a number.
const MAX_NAME_CHARS: usize = 56;

pub fn run(token_files: &[PathBuf], config_file: Option<&Path>, force: bool) -> Result<Exit> {
    let destination = ConfigDestination::choose(config_file, force)?;
    let is_for_service = destination.service_group.is_some();
    let mut config = if is_for_service {
        format!("state_dir = \"{}\"\n\n{PREAMBLE}", system::STATE_DIR)
    } else {
        PREAMBLE.to_owned()
    };

    let mut names = HashSet::new();
    let mut files_by_token = HashMap::new();
    let mut copies = Vec::new();
    for argument in token_files {
        let (chosen_name, file) = split_name_and_file(argument)?;
        let token = read_token(&file)?;
        let secret = token.secrets()[0].expose_secret().to_owned();
        if let Some(other) = files_by_token.insert(secret, file.clone()) {
            let problem = format!(
                "{} and {} hold the same token; pass only one of them.",
                other.display(),
                file.display()
            );
            return Err(ConfigError(problem).into());
        }
        let name = reserve_name(chosen_name, &file, &mut names)?;

        // The service gets its own copy of the token, in a folder that it can read.
        let original = absolute(&file)?;
        let path = if is_for_service {
            let copy = Path::new(system::SECRETS).join(format!("{name}.vpptoken"));
            copies.push((copy.clone(), fs::read(&file)?));
            copy
        } else {
            let relative = original.strip_prefix(&destination.folder);
            relative.unwrap_or(&original).to_owned()
        };
        config += &source_section(&name, &token, &path)?;

        if let Some(warning) = token.expires_at().and_then(super::status::expiry_warning) {
            say!("{name}: {warning}");
        }
    }

    destination.write(config, copies)?;
    Ok(Exit::Success)
}

/// Where the config is written.
struct ConfigDestination {
    config_file: PathBuf,
    /// The absolute path of the config file's folder.
    folder: PathBuf,
    /// The id of the service's group, if root is writing the service's own config.
    service_group: Option<u32>,
}

impl ConfigDestination {
    /// Chooses the config file, and fails if that file exists and `force` is not set.
    fn choose(named_file: Option<&Path>, force: bool) -> Result<Self> {
        let group = service_group_if_root();
        let config_file = expand_home(match named_file {
            Some(file) => file,
            None if group.is_some() => Path::new(system::CONFIG_FILE),
            None => Path::new(DEFAULT_FILE),
        });
        if config_file.exists() && !force {
            let problem = format!(
                "{} already exists. Add to it by hand, or pass --force to replace it.",
                config_file.display()
            );
            return Err(ConfigError(problem).into());
        }

        let absolute_file = absolute(&config_file)?;
        let is_service_config = absolute_file == Path::new(system::CONFIG_FILE);
        Ok(Self {
            config_file,
            folder: absolute_file
                .parent()
                .map(Path::to_owned)
                .unwrap_or_default(),
            service_group: if is_service_config { group } else { None },
        })
    }

    /// Writes the config and says what to do next. `token_copies` has the path and the contents of
    /// each token file that is copied for the service.
    fn write(self, config: String, token_copies: Vec<(PathBuf, Vec<u8>)>) -> Result<()> {
        let Some(group) = self.service_group else {
            fs::create_dir_all(&self.folder)
                .and_then(|()| fs::write(&self.config_file, config))
                .with_context(|| format!("cannot write {}", self.config_file.display()))?;
            say!(
                "Wrote {}. Next: `pagemirror check`, then `pagemirror run`.",
                self.config_file.display()
            );
            return Ok(());
        };

        let mut files = token_copies;
        files.push((self.config_file, config.into_bytes()));
        for (path, contents) in files {
            write_for_service(&path, &contents, group)
                .with_context(|| format!("cannot write {}", path.display()))?;
            say!("Wrote {}.", path.display());
        }
        say!("Next: `systemctl enable --now pagemirror`, then `pagemirror status`.");
        Ok(())
    }
}

/// Returns the id of the service's group, if this process is root on a host that has the service's
/// group and secrets folder. Root is then assumed to be setting the service up.
fn service_group_if_root() -> Option<u32> {
    if !geteuid().is_root() || !system::exists(system::SECRETS) {
        return None;
    }
    let group = Group::from_name(system::ACCOUNT).ok()??;
    Some(group.gid.as_raw())
}

fn read_token(file: &Path) -> Result<ContentToken, ConfigError> {
    let token = ContentToken::read(&Secret::File(file.to_owned()))
        .map_err(|fault| ConfigError(fault.to_string()))?;
    if !token.is_decoded() {
        return Err(ConfigError(format!(
            "{} is not a content token. Use the .vpptoken file as you downloaded it from Apple.",
            file.display()
        )));
    }
    Ok(token)
}

/// Picks a source's name and adds it to `taken`. A name that the user has chosen must be free. A
/// name that is made from the file's name gets a number if it is taken.
fn reserve_name(
    chosen: Option<String>,
    file: &Path,
    taken: &mut HashSet<String>,
) -> Result<String, ConfigError> {
    let stem = match chosen {
        Some(name) if taken.contains(&name) => {
            return Err(ConfigError(format!(
                "two sources would be named `{name}`; choose another name."
            )));
        }
        Some(name) => name,
        None => source_name_from_file(file),
    };

    let mut name = stem.clone();
    let mut number = 1;
    while taken.contains(&name) {
        number += 1;
        name = format!("{stem}_{number}");
    }
    taken.insert(name.clone());
    Ok(name)
}

/// Returns the TOML for one source.
fn source_section(name: &str, token: &ContentToken, token_file: &Path) -> Result<String> {
    let token_file = token_file
        .to_str()
        .context("a token file's path is not Unicode; rename it")?;
    // A JSON string is also a TOML string.
    let quoted_file = serde_json::Value::from(token_file);
    let organisation = one_line(token.organisation().unwrap_or("Apps and Books"), 100);
    Ok(format!(
        "\n\
         # {organisation}\n\
         [sources.{name}]\n\
         kind = \"apple_vpp\"\n\
         token_file = {quoted_file}\n\
         # delta_schedule = \"*/5 * * * *\"\n\
         # full_schedule = \"0 3 * * *\"\n"
    ))
}

/// Writes a file that the service's group can read and only root can change.
fn write_for_service(path: &Path, contents: &[u8], group: u32) -> std::io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    file.write_all(contents)?;
    std::os::unix::fs::fchown(file.as_file(), None, Some(group))?;
    file.as_file()
        .set_permissions(PermissionsExt::from_mode(0o640))?;
    Ok(file.persist(path).map(drop)?)
}

/// Splits a `[NAME=]FILE` argument into the name, if there is one, and the file. The whole argument
/// is the file if such a file exists, or if there is a `/` before the `=`.
fn split_name_and_file(argument: &Path) -> Result<(Option<String>, PathBuf), ConfigError> {
    if let Some((name, file)) = argument.to_str().and_then(|text| text.split_once('='))
        && !argument.exists()
        && !name.contains('/')
    {
        check_source_name(name).map_err(ConfigError)?;
        return Ok((Some(name.to_owned()), expand_home(Path::new(file))));
    }
    Ok((None, expand_home(argument)))
}

/// Makes a source's name from the location in a token file's name. Apple names the files
/// `sToken_for_<location>.vpptoken`, and a browser adds ` (1)` to a second download.
fn source_name_from_file(file: &Path) -> String {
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
        words => words.join("_").chars().take(MAX_NAME_CHARS).collect(),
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
            assert_eq!(source_name_from_file(Path::new(file)), name);
        }
    }
}
