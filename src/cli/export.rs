//! `pagemirror export`.

use super::args::{ExportArgs, ExportFormat};
use super::targets::unknown_source;
use super::{Database, Exit};
use crate::config::ConfigError;
use crate::source::{Settings, schemas};
use crate::store::{Access, Relation, Store};
use crate::text::nearest;
use anyhow::{Context, Result};
use futures_util::TryStreamExt;
use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

pub async fn run(config: Settings, args: ExportArgs) -> Result<Exit> {
    let database =
        Database::open_existing(&config, Access::Read).await?.ok_or_else(|| super::database::none_yet(&config))?;
    let store = &database.store;
    store.require_current_schema().await?;
    let relation = find(store.relations(&schemas()).await?, &args.view)?;
    let source = args.source.as_deref();
    if let Some(source) = source {
        let known = store.source_names().await?;
        if !known.iter().any(|name| name == source) {
            return Err(unknown_source(source, known.iter().map(String::as_str)).into());
        }
    }
    let is_json_file =
        args.output.as_ref().and_then(|path| path.extension()).is_some_and(|extension| extension == "json");
    let format = args.format.unwrap_or(if is_json_file { ExportFormat::Json } else { ExportFormat::Csv });
    let export = async |out: &mut dyn Write| write(store, &relation, source, format, out).await;
    let written = match &args.output {
        Some(path) => to_path(path, export).await.with_context(|| format!("cannot export to {}", path.display())),
        None => export(&mut io::stdout()).await,
    };
    match written {
        // As in `| head`.
        Err(error)
            if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) => {}
        other => other?,
    }
    database.close(Exit::Success).await
}

/// A file is written aside and renamed, so that a failure leaves the old one. A pipe or a device
/// must not be replaced, and is written to.
async fn to_path(path: &Path, export: impl AsyncFnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|found| !found.is_file()) {
        return export(&mut File::options().write(true).open(path)?).await;
    }
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let mut file = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(target.parent().unwrap_or(Path::new(".")))?;
    if let Some(found) = existing {
        file.as_file().set_permissions(found.permissions())?;
    }
    export(&mut file).await?;
    file.persist(target)?;
    Ok(())
}

fn find(mut relations: Vec<Relation>, typed: &str) -> Result<Relation, ConfigError> {
    let names: Vec<String> =
        relations.iter().map(|relation| format!("{}.{}", relation.schema, relation.name)).collect();
    match names.iter().zip(&relations).position(|(full, relation)| full == typed || relation.name == typed) {
        Some(position) => Ok(relations.swap_remove(position)),
        None => {
            let meant = nearest(typed, names.iter().map(String::as_str)).unwrap_or_default();
            Err(ConfigError(format!("there is no view or table `{typed}`. Did you mean `{meant}`?")))
        }
    }
}

async fn write(
    store: &Store,
    relation: &Relation,
    source: Option<&str>,
    format: ExportFormat,
    out: impl Write,
) -> Result<()> {
    let mut out = BufWriter::new(out);
    match format {
        ExportFormat::Csv => {
            let mut csv = csv::Writer::from_writer(&mut out);
            csv.write_record(&relation.columns).map_err(as_io)?;
            let mut rows = store.cells(relation, source);
            while let Some(cells) = rows.try_next().await? {
                let cells = cells.into_iter().map(Option::unwrap_or_default).zip(&relation.is_number);
                csv.write_record(cells.map(|(cell, is_number)| if *is_number { cell } else { as_plain_text(cell) }))
                    .map_err(as_io)?;
            }
            csv.flush()?;
        }
        ExportFormat::Json => {
            let (mut rows, mut separator) = (store.json_rows(relation, source), "");
            write!(out, "[")?;
            while let Some(row) = rows.try_next().await? {
                write!(out, "{separator}\n{row}")?;
                separator = ",";
            }
            writeln!(out, "\n]")?;
        }
    }
    Ok(out.flush()?)
}

fn as_io(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

/// A leading apostrophe keeps a spreadsheet from running the cell as a formula.
fn as_plain_text(cell: String) -> String {
    let is_formula = cell.starts_with(['\t', '\r', '\n'])
        || cell.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula { format!("'{cell}") } else { cell }
}
