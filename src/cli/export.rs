//! `pagemirror export`.

use super::args::{ExportArgs, ExportFormat};
use super::targets::unknown_source;
use super::{Database, Exit};
use crate::config::ConfigError;
use crate::source::{Settings, schemas};
use crate::spreadsheet::Csv;
use crate::store::{Access, Filter, Purpose, Reader, Relation};
use crate::text::nearest;
use anyhow::{Context, Result};
use futures_util::TryStreamExt;
use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

pub async fn run(config: Settings, args: ExportArgs) -> Result<Exit> {
    let is_json_file = args
        .output
        .as_ref()
        .and_then(|path| path.extension())
        .is_some_and(|extension| extension == "json");
    let format = args.format.unwrap_or(if is_json_file {
        ExportFormat::Json
    } else {
        ExportFormat::Csv
    });
    if args.excel && matches!(format, ExportFormat::Json) {
        return Err(ConfigError(
            "--excel writes CSV, and cannot go with JSON. Leave out one of them.".into(),
        )
        .into());
    }
    let database = Database::open_existing(&config, Access::Read)
        .await?
        .ok_or_else(|| super::database::none_yet(&config))?;
    let store = &database.store;
    store.require_current_schema().await?;
    let source = args.source.as_deref();
    if let Some(source) = source {
        let known = store.source_names().await?;
        if !known.iter().any(|name| name == source) {
            return Err(unknown_source(source, known.iter().map(String::as_str)).into());
        }
    }
    let filters = Vec::from_iter(source.map(|source| Filter {
        column: "source",
        values: vec![source.to_owned()],
    }));
    let mut reader = store.reader(Purpose::Command).await?;
    let relation = find(reader.relations(&schemas()).await?, &args.view)?;
    let export = async move |out: &mut dyn Write| {
        write(&mut reader, &relation, &filters, format, args.excel, out).await
    };
    let written = match &args.output {
        Some(path) => to_path(path, export)
            .await
            .with_context(|| format!("cannot export to {}", path.display())),
        None => to_stdout(export).await,
    };
    match written {
        // As in `| head`.
        Err(error)
            if error
                .downcast_ref::<io::Error>()
                .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) => {}
        other => other?,
    }
    database.close(Exit::Success).await
}

/// Takes `export` whole, so that its connection is back in the pool before that is closed.
async fn to_stdout(export: impl AsyncFnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    export(&mut io::stdout()).await
}

/// A file is written aside and renamed, so that a failure leaves the old one. A pipe or a device
/// must not be replaced, and is written to.
async fn to_path(
    path: &Path,
    export: impl AsyncFnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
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
    let names: Vec<String> = relations
        .iter()
        .map(|relation| format!("{}.{}", relation.schema, relation.name))
        .collect();
    match names
        .iter()
        .zip(&relations)
        .position(|(full, relation)| full == typed || relation.name == typed)
    {
        Some(position) => Ok(relations.swap_remove(position)),
        None => {
            let meant = nearest(typed, names.iter().map(String::as_str)).unwrap_or_default();
            Err(ConfigError(format!(
                "there is no view or table `{typed}`. Did you mean `{meant}`?"
            )))
        }
    }
}

async fn write(
    reader: &mut Reader,
    relation: &Relation,
    filters: &[Filter],
    format: ExportFormat,
    is_for_excel: bool,
    out: impl Write,
) -> Result<()> {
    let mut out = BufWriter::new(out);
    match format {
        ExportFormat::Csv => {
            let (mut csv, mut rows) = (
                Csv::begin(&mut out, relation, is_for_excel)?,
                reader.cells(relation, filters),
            );
            while let Some(cells) = rows.try_next().await? {
                csv.row(cells)?;
            }
            csv.flush()?;
        }
        ExportFormat::Json => {
            let (mut rows, mut separator) = (reader.json_rows(relation, filters), "");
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
