//! libpq's password file and service file.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

pub fn in_home(name: &str) -> Option<PathBuf> {
    std::env::home_dir().map(|home| home.join(name))
}

/// The first line that matches `host`, `port`, `database` and `user`. A file that others can read is ignored.
pub fn password(file: &Path, wanted: [&str; 4]) -> Result<Option<String>, String> {
    let Ok((metadata, text)) = fs::metadata(file).and_then(|metadata| Ok((metadata, read(file)?)))
    else {
        return Ok(None);
    };
    if metadata.permissions().mode() & 0o077 != 0 {
        return Err(format!(
            "{} is ignored, as others can read it; run chmod 600 on it",
            file.display()
        ));
    }
    let password = |line: &str| {
        let rest = wanted
            .iter()
            .try_fold(line.trim_end_matches('\r'), |rest, own| {
                let (field, after) = first_field(rest);
                after.filter(|_| rest.starts_with("*:") || field == *own)
            });
        rest.map(|rest| first_field(rest).0)
    };
    Ok(text
        .lines()
        .filter(|line| !line.starts_with('#'))
        .find_map(password))
}

/// Also gives what follows its colon.
fn first_field(line: &str) -> (String, Option<&str>) {
    let (mut field, mut chars) = (String::new(), line.chars());
    while let Some(c) = chars.next() {
        match c {
            '\\' => field.push(chars.next().unwrap_or(c)),
            ':' => return (field, Some(chars.as_str())),
            c => field.push(c),
        }
    }
    (field, None)
}

/// A comment may be in any encoding.
fn read(file: &Path) -> std::io::Result<String> {
    Ok(String::from_utf8_lossy(&fs::read(file)?).into_owned())
}

/// A line that cannot be read may have asked for TLS, so it is an error.
pub fn service(
    name: &str,
    variable: &impl Fn(&str) -> Option<String>,
) -> Result<Vec<(String, String)>, String> {
    let own = match variable("PGSERVICEFILE") {
        Some(named) => Some(
            read(Path::new(&named))
                .map_err(|error| format!("PGSERVICEFILE cannot be read: {error}."))?,
        ),
        None => in_home(".pg_service.conf").and_then(|file| read(&file).ok()),
    };
    let shared = variable("PGSYSCONFDIR").unwrap_or_else(|| "/etc/postgresql-common".to_owned());
    let heading = format!("[{name}]");
    for text in own
        .into_iter()
        .chain(read(&Path::new(&shared).join("pg_service.conf")))
    {
        let mut lines = text
            .lines()
            .map(str::trim_ascii)
            .zip(1..)
            .skip_while(|(line, _)| !line.starts_with(&heading));
        if lines.next().is_none() {
            continue;
        }
        let pair = |(line, number): (&str, u32)| match line.split_once('=') {
            Some((key, value)) if key != "service" => Ok((key.to_owned(), value.to_owned())),
            _ => Err(format!(
                "line {number} of its service file must be keyword=value, and name no other service."
            )),
        };
        let own = lines.take_while(|(line, _)| !line.starts_with('['));
        return own
            .filter(|(line, _)| !line.is_empty() && !line.starts_with('#'))
            .map(pair)
            .collect();
    }
    Err(
        "its service is in no service file. Check ~/.pg_service.conf, or set PGSERVICEFILE."
            .to_owned(),
    )
}
