//! Reads libpq's password file (`.pgpass`) and service file (`pg_service.conf`).

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// Returns the path of `name` in the user's home folder, if the user has such a folder.
pub fn in_home(name: &str) -> Option<PathBuf> {
    std::env::home_dir().map(|home| home.join(name))
}

/// Returns the password from the first line that matches `wanted`, which is the host, port,
/// database and user, in that order.
///
/// A file that cannot be read has no passwords. A file that other users have access to is ignored,
/// and the error is a warning that says so.
pub fn find_password(file: &Path, wanted: [&str; 4]) -> Result<Option<String>, String> {
    let Ok(metadata) = fs::metadata(file) else {
        return Ok(None);
    };
    let Ok(text) = read_lossy(file) else {
        return Ok(None);
    };

    let is_open_to_others = metadata.permissions().mode() & 0o077 != 0;
    if is_open_to_others {
        return Err(format!(
            "{} is ignored, because other users can read it; run chmod 600 on it",
            file.display()
        ));
    }

    Ok(text
        .lines()
        .filter(|line| !line.starts_with('#'))
        .find_map(|line| password_in_line(line, wanted)))
}

/// Returns the line's password if its first four fields match `wanted`. A `*` matches anything.
fn password_in_line(line: &str, wanted: [&str; 4]) -> Option<String> {
    let mut rest = line.trim_end_matches('\r');
    for value in wanted {
        let is_wildcard = rest.starts_with("*:");
        let (field, after) = first_field(rest);
        if !is_wildcard && field != value {
            return None;
        }
        rest = after?;
    }

    let (password, _) = first_field(rest);
    Some(password)
}

/// Splits a line of the password file at its first unescaped colon. Returns the unescaped field,
/// and the text after the colon if there is a colon.
fn first_field(line: &str) -> (String, Option<&str>) {
    let mut field = String::new();
    let mut chars = line.chars();
    while let Some(c) = chars.next() {
        match c {
            '\\' => field.push(chars.next().unwrap_or(c)),
            ':' => return (field, Some(chars.as_str())),
            c => field.push(c),
        }
    }
    (field, None)
}

/// Reads a file, and replaces bytes that are not UTF-8, because a comment may be in any encoding.
fn read_lossy(file: &Path) -> std::io::Result<String> {
    Ok(String::from_utf8_lossy(&fs::read(file)?).into_owned())
}

/// Returns the keywords and values of the service `name`, from the user's service file or else from
/// the system's. `variable` looks up an environment variable.
pub fn read_service(
    name: &str,
    variable: &impl Fn(&str) -> Option<String>,
) -> Result<Vec<(String, String)>, String> {
    let user_file = match variable("PGSERVICEFILE") {
        Some(named) => Some(
            read_lossy(Path::new(&named))
                .map_err(|error| format!("PGSERVICEFILE cannot be read: {error}."))?,
        ),
        None => in_home(".pg_service.conf").and_then(|file| read_lossy(&file).ok()),
    };
    let system_folder =
        variable("PGSYSCONFDIR").unwrap_or_else(|| "/etc/postgresql-common".to_owned());
    let system_file = read_lossy(&Path::new(&system_folder).join("pg_service.conf")).ok();

    let heading = format!("[{name}]");
    for text in user_file.into_iter().chain(system_file) {
        let mut lines = text
            .lines()
            .map(str::trim_ascii)
            .zip(1..)
            .skip_while(|(line, _)| !line.starts_with(&heading));
        let has_service = lines.next().is_some();
        if has_service {
            return lines
                .take_while(|(line, _)| !line.starts_with('['))
                .filter(|(line, _)| !line.is_empty() && !line.starts_with('#'))
                .map(|(line, number)| parse_service_line(line, number))
                .collect();
        }
    }

    let problem = "the service that it names was not found in any service file. \
                   Check ~/.pg_service.conf, or set PGSERVICEFILE.";
    Err(problem.to_owned())
}

/// Returns the keyword and value of one line. A malformed line is an error and is not skipped,
/// because it may have been meant to require TLS.
fn parse_service_line(line: &str, number: u32) -> Result<(String, String), String> {
    match line.split_once('=') {
        Some((key, value)) if key != "service" => Ok((key.to_owned(), value.to_owned())),
        _ => Err(format!(
            "line {number} of the service file must be keyword=value, \
             and must not name another service."
        )),
    }
}
