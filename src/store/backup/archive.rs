//! Reads a `pg_dump` archive, by having `pg_restore` print parts of it.

use super::BackupError;
use super::objects::{MIGRATIONS_TABLE, latest_version};
use super::programs::{Programs, finish, spawn};
use std::path::{Path, PathBuf};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdout, Command};

/// The line that ends a table's rows.
pub const END_OF_ROWS: &[u8] = b"\\.\n";

/// The kinds of entry in an archive that a restore looks at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Rows,
    SequenceValue,
    Grants,
    DefaultGrants,
    /// The definition of a table or a view.
    Relation,
}

/// How the table of contents names each kind. A name comes before any name that it starts with.
const KINDS: [(&str, Option<Kind>); 9] = [
    ("TABLE DATA ", Some(Kind::Rows)),
    ("TABLE ATTACH ", None),
    ("TABLE ", Some(Kind::Relation)),
    ("VIEW ", Some(Kind::Relation)),
    ("MATERIALIZED VIEW DATA ", None),
    ("MATERIALIZED VIEW ", Some(Kind::Relation)),
    ("SEQUENCE SET ", Some(Kind::SequenceValue)),
    ("ACL ", Some(Kind::Grants)),
    ("DEFAULT ACL ", Some(Kind::DefaultGrants)),
];

/// One line of the table of contents.
pub struct Entry {
    id: u32,
    pub kind: Kind,
    /// The schema, the name and the owner, with spaces between them. None of them is quoted.
    pub label: String,
}

impl Entry {
    /// Parses a line such as `215; 1259 16386 TABLE mirror runs pagemirror`.
    fn parse(line: &str) -> Option<Self> {
        let (id, rest) = line.split_once("; ")?;
        let described = rest.splitn(3, ' ').nth(2)?;
        let (kind, label) = KINDS
            .iter()
            .find_map(|(name, kind)| Some((*kind, described.strip_prefix(name)?)))?;
        Some(Self {
            id: id.parse().ok()?,
            kind: kind?,
            label: label.to_owned(),
        })
    }

    /// Returns the owner if the entry is about `name`, which is written as `schema.name`.
    pub fn owner_of(&self, name: &str) -> Option<&str> {
        let start = format!("{} ", name.replacen('.', " ", 1));
        self.label.strip_prefix(&start)
    }

    pub fn is_about(&self, name: &str) -> bool {
        self.owner_of(name).is_some()
    }
}

/// An archive that has been read to its end once, so it is known to be complete.
pub struct Archive {
    programs: Programs,
    path: PathBuf,
    pub entries: Vec<Entry>,
}

impl Archive {
    pub async fn open(path: &Path, programs: Programs) -> Result<Self, BackupError> {
        std::fs::File::open(path).map_err(BackupError::CannotRead)?;
        let mut archive = Self {
            programs,
            // An absolute path cannot be mistaken for an option.
            path: std::path::absolute(path).map_err(BackupError::CannotRead)?,
            entries: Vec::new(),
        };

        let listed = finish(spawn(&mut archive.pg_restore(&["--list"]))?).await;
        let contents = listed.map_err(explain_unlisted)?;
        archive.entries = String::from_utf8_lossy(&contents)
            .lines()
            .filter_map(Entry::parse)
            .collect();

        let read = finish(spawn(&mut archive.pg_restore(&["--file=/dev/null"]))?).await;
        read.map_err(BackupError::Damaged)?;
        Ok(archive)
    }

    /// Returns the role that owned our tables when the backup was made.
    pub fn owner(&self) -> Option<&str> {
        let mut entries = self.entries.iter();
        entries.find_map(|entry| entry.owner_of(MIGRATIONS_TABLE))
    }

    fn pg_restore(&self, options: &[&str]) -> Command {
        let mut command = self.programs.command("pg_restore");
        command.args(options).arg(&self.path);
        command
    }

    /// Returns the schema version of the backup. It fails if this release does not know it.
    pub async fn schema_version(&self) -> Result<i64, BackupError> {
        let mut script = self
            .script(|entry| entry.kind == Kind::Rows && entry.is_about(MIGRATIONS_TABLE))
            .await?;
        let mut newest = None;
        while let Some(line) = script.next_line().await? {
            // A row starts with its version, and no other line starts with a number and a tab.
            let text = String::from_utf8_lossy(line);
            let version = text.split_once('\t').and_then(|(it, _)| it.parse().ok());
            newest = newest.max(version);
        }
        script.finish().await?;

        let found = newest.ok_or(BackupError::NotOurs)?;
        let known = latest_version();
        if found > known {
            return Err(BackupError::NewerBackup { found, known });
        }
        Ok(found)
    }

    /// Starts to print the chosen entries as SQL.
    pub async fn script(&self, is_wanted: impl Fn(&Entry) -> bool) -> Result<Script, BackupError> {
        let wanted = self.entries.iter().filter(|entry| is_wanted(entry));
        let list: String = wanted.map(|entry| format!("{};\n", entry.id)).collect();

        let mut command = self.pg_restore(&["--file=-", "--no-owner", "--use-list=/dev/stdin"]);
        let mut child = spawn(command.stdin(std::process::Stdio::piped()))?;
        if let Some(mut input) = child.stdin.take() {
            // A write fails only if the program has ended, and `Script::finish` then says why.
            input.write_all(list.as_bytes()).await.ok();
        }
        let output = child.stdout.take().ok_or_else(|| {
            BackupError::CannotRead(std::io::Error::other("pg_restore has no output"))
        })?;
        Ok(Script {
            child,
            output: BufReader::new(output),
            line: Vec::new(),
        })
    }
}

/// Returns the error for a file whose table of contents `pg_restore` could not print.
fn explain_unlisted(reason: String) -> BackupError {
    if reason.contains("unsupported version") {
        BackupError::NewerArchive(reason)
    } else if reason.contains("end of file") {
        BackupError::Damaged(reason)
    } else {
        BackupError::NotAnArchive(reason)
    }
}

/// The SQL that `pg_restore` is printing.
pub struct Script {
    child: Child,
    output: BufReader<ChildStdout>,
    line: Vec<u8>,
}

impl Script {
    /// Returns the next line with its line feed, or `None` at the end.
    pub async fn next_line(&mut self) -> Result<Option<&[u8]>, BackupError> {
        self.line.clear();
        let read = self.output.read_until(b'\n', &mut self.line).await;
        let length = read.map_err(BackupError::CannotRead)?;
        Ok((length > 0).then_some(&self.line))
    }

    /// Fails unless `pg_restore` has printed everything that it was asked for.
    pub async fn finish(self) -> Result<(), BackupError> {
        let finished = finish(self.child).await;
        finished.map(drop).map_err(BackupError::Damaged)
    }
}

/// Returns whether `sql` has only words, quoted names and the punctuation of lists. Such text
/// cannot end a statement, or start a string or a comment.
pub fn has_only_names(sql: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_ ,.()".contains(c);
    let quotes_are_closed = sql.matches('"').count().is_multiple_of(2);
    let mut unquoted = sql.split('"').step_by(2);
    quotes_are_closed && unquoted.all(|part| part.chars().all(is_plain))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_quoted_name_may_have_other_characters() {
        assert!(has_only_names(r#"GRANT SELECT(a) ON s.t TO "o'; ""b""#));
        for sql in ["a; b", "a 'b'", "a -- b", "a \"b", "a $$"] {
            assert!(!has_only_names(sql), "{sql}");
        }
    }
}
