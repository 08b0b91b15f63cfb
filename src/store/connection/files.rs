//! libpq's password file and service file.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

pub fn in_home(name: &str) -> Option<PathBuf> {
    std::env::home_dir().map(|home| home.join(name))
}

/// The first line that matches `host`, `port`, `database` and `user`. A file that others can read is ignored.
pub fn password(file: &Path, wanted: [&str; 4]) -> Result<Option<String>, String> {
    let Ok((metadata, text)) = fs::metadata(file).and_then(|metadata| Ok((metadata, fs::read_to_string(file)?))) else {
        return Ok(None);
    };
    if metadata.permissions().mode() & 0o077 != 0 {
        return Err(format!("{} is ignored, as others can read it; run chmod 600 on it", file.display()));
    }
    let mut entries = text.lines().filter(|line| !line.starts_with('#')).map(fields);
    let matches = |fields: &Vec<String>| fields.iter().zip(wanted).all(|(field, own)| field == "*" || field == own);
    Ok(entries.find(|fields| fields.len() > 4 && matches(fields)).map(|mut fields| fields.swap_remove(4)))
}

fn fields(line: &str) -> Vec<String> {
    let (mut fields, mut field, mut chars) = (Vec::new(), String::new(), line.chars());
    while let Some(c) = chars.next() {
        match c {
            '\\' => field.extend(chars.next()),
            ':' => fields.push(std::mem::take(&mut field)),
            c => field.push(c),
        }
    }
    fields.push(field);
    fields
}

pub fn service(name: &str, variable: &impl Fn(&str) -> Option<String>) -> Result<Vec<(String, String)>, String> {
    let own = variable("PGSERVICEFILE").map(PathBuf::from).or_else(|| in_home(".pg_service.conf"));
    let shared = variable("PGSYSCONFDIR").unwrap_or_else(|| "/etc/postgresql-common".to_owned());
    let heading = format!("[{name}]");
    let mut texts = own.into_iter().chain([Path::new(&shared).join("pg_service.conf")]).flat_map(fs::read_to_string);
    let found = texts.find_map(|text| {
        let mut lines = text.lines().map(str::trim).skip_while(|line| *line != heading);
        lines.next()?;
        let lines = lines.take_while(|line| !line.starts_with('[')).filter(|line| !line.starts_with('#'));
        Some(lines.filter_map(|line| line.split_once('=')).map(|(key, value)| (key.into(), value.into())).collect())
    });
    found.ok_or_else(|| "its service is in no service file. Check ~/.pg_service.conf, or set PGSERVICEFILE.".to_owned())
}
