//! Finds Postgres's programs. If none are installed, they are downloaded.

use anyhow::{Context, Result};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// The oldest major version of Postgres that pagemirror supports.
const OLDEST_MAJOR: u32 = 15;
/// The folders where Debian, Homebrew and Red Hat keep a subfolder, with a `bin`, for each version.
const VERSIONED_FOLDERS: [&str; 5] = [
    "/usr/lib/postgresql",
    "/opt/homebrew/opt",
    "/usr/local/opt",
    "/home/linuxbrew/.linuxbrew/opt",
    "/usr",
];

/// Returns a `bin` folder whose version can open the cluster in `data`. If there is no cluster yet,
/// any supported version will do. A download is kept under `home`, except for root.
pub(super) fn for_cluster(data: &Path, home: &Path) -> Result<PathBuf> {
    let major = fs::read_to_string(data.join("PG_VERSION"))
        .ok()
        .and_then(|text| text.trim().parse().ok());
    let found = installed_binaries(major).map_or_else(|| download(major, home), Ok);
    match major {
        Some(major) => found.with_context(|| advice_for_missing_version(major)),
        None => found,
    }
}

fn advice_for_missing_version(major: u32) -> String {
    format!(
        "only Postgres {major} can open this data. To move to a newer version, install {major} \
         again, run `pagemirror backup`, and then `pagemirror restore` with the new version. \
         The steps are in backups.md in the manual, under \"A new major version\""
    )
}

/// Returns the `bin` folder of an installed Postgres of this major version. With `None`, any
/// supported version will do.
pub fn installed_binaries(major: Option<u32>) -> Option<PathBuf> {
    search_path().find(|bin| has_suitable_server(bin, major))
}

/// Returns the folders that may have Postgres's programs, in order of preference.
pub(super) fn search_path() -> impl Iterator<Item = PathBuf> {
    let on_path: Vec<PathBuf> = env::var_os("PATH")
        .map(|path| env::split_paths(&path).collect())
        .unwrap_or_default();
    let by_pg_config = std::iter::once_with(|| {
        run_for_output(Path::new("pg_config"), "--bindir").map(PathBuf::from)
    })
    .flatten();
    let by_convention = VERSIONED_FOLDERS
        .iter()
        .flat_map(|folder| bins_below(Path::new(folder)));
    on_path.into_iter().chain(by_pg_config).chain(by_convention)
}

/// Returns each subfolder's `bin` path in reverse order of name, so newer versions come first.
fn bins_below(folder: &Path) -> Vec<PathBuf> {
    let mut bins: Vec<PathBuf> = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path().join("bin"))
        .collect();
    bins.sort_by(|a, b| b.cmp(a));
    bins
}

/// Returns whether `bin` has a server of this major version. With `None`, any supported version
/// will do.
fn has_suitable_server(bin: &Path, major: Option<u32>) -> bool {
    if !bin.is_absolute() || !bin.join("initdb").is_file() {
        return false;
    }
    let Some(found) = major_version(&bin.join("postgres")) else {
        return false;
    };
    match major {
        Some(major) => found == major,
        None => found >= OLDEST_MAJOR,
    }
}

pub(super) fn major_version(program: &Path) -> Option<u32> {
    let banner = run_for_output(program, "--version")?;
    banner
        .split(|c: char| !c.is_ascii_digit())
        .find_map(|digits| digits.parse().ok())
}

/// Runs a program, and returns what it prints, or `None` if it fails.
fn run_for_output(program: &Path, argument: &str) -> Option<String> {
    let output = Command::new(program)
        .arg(argument)
        .output()
        .ok()
        .filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// Describes the version that is needed, as the subject of an error message.
fn describe_needed_version(major: Option<u32>) -> String {
    major.map_or_else(
        || format!("Postgres {OLDEST_MAJOR} or later"),
        |major| format!("Postgres {major}, which wrote the data,"),
    )
}

/// Returns the `bin` folder of an earlier download, or else downloads Postgres.
#[cfg(feature = "embedded-postgres")]
pub(super) fn download(major: Option<u32>, home: &Path) -> Result<PathBuf> {
    use postgresql_embedded::{PostgreSQL, Settings, VersionReq};

    // Root runs the server under another account, which must be able to reach the programs.
    let is_root = nix::unistd::geteuid().is_root();
    let folder = if is_root {
        PathBuf::from("/var/cache/pagemirror/postgres")
    } else {
        home.join("programs")
    };
    let downloaded = || {
        bins_below(&folder)
            .into_iter()
            .find(|bin| has_suitable_server(bin, major))
    };
    if let Some(bin) = downloaded() {
        return Ok(bin);
    }

    tracing::warn!(
        folder = %folder.display(),
        "no Postgres is installed, so one is being downloaded"
    );
    let settings = Settings {
        version: VersionReq::parse(&format!("={}", major.unwrap_or(17)))?,
        installation_dir: folder.clone(),
        ..Settings::new()
    };
    // `setup` also runs initdb, unless its throwaway data folder looks as if that had been done.
    fs::write(settings.data_dir.join("postgresql.conf"), "")?;

    // The download has its own runtime on its own thread, because runtimes cannot be nested.
    let fetch = || {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        Ok::<_, anyhow::Error>(runtime.block_on(PostgreSQL::new(settings).setup())?)
    };
    std::thread::scope(|scope| scope.spawn(fetch).join())
        .unwrap_or_else(|_| Err(anyhow::anyhow!("the download panicked")))
        .with_context(|| {
            format!(
                "{} is not installed, and the download failed; install it",
                describe_needed_version(major)
            )
        })?;

    downloaded().context(
        "the downloaded Postgres does not run on this system, perhaps because libxml2 is missing; \
         install Postgres from its packages",
    )
}

#[cfg(not(feature = "embedded-postgres"))]
pub(super) fn download(major: Option<u32>, _home: &Path) -> Result<PathBuf> {
    anyhow::bail!(
        "{} is not installed, and this build cannot download it",
        describe_needed_version(major)
    )
}
