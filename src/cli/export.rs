//! `pagemirror export` writes a view or a table as CSV or JSON.

use super::args::{ExportArgs, ExportFormat};
use super::targets::unknown_source;
use super::{Database, Exit};
use crate::config::{ConfigError, find_customer};
use crate::customers;
use crate::freshness::Freshness;
use crate::gaps::{self, Gap, Question};
use crate::source::{ParsedConfig, schemas};
use crate::spreadsheet::Csv;
use crate::store::Visibility;
use crate::store::{Access, ReadPurpose, Relation, RowFilter, Snapshot};
use crate::text::did_you_mean;
use anyhow::{Context, Result};
use futures_util::TryStreamExt;
use std::collections::BTreeSet;
use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

const WORKBOOK_EXTENSIONS: [&str; 6] = ["xlsx", "xls", "xlsm", "xlsb", "ods", "numbers"];
const NO_SUCH_VIEW_ADVICE: &str = "`export` writes only what is in pagemirror's own schemas, \
    which the manual's page “Schema” lists. For a view in another schema, use psql's \\copy.";

pub async fn run(config: ParsedConfig, args: ExportArgs) -> Result<Exit> {
    let format = choose_format(&args)?;
    let database = Database::require_existing(&config, Access::Read).await?;
    let store = &database.store;
    store.require_current_schema().await?;

    let limit = sources_of_customers(&config, &args.customer)?;
    let mut known = store.source_names().await?;
    if let Some(limit) = &limit {
        known = limit.iter().cloned().collect();
    }
    if let Some(source) = args.source.iter().find(|source| !known.contains(source)) {
        if config.sources.iter().any(|it| *it.name == **source) && limit.is_some() {
            let problem = format!(
                "`{source}` does not belong to that customer. Leave out --source or --customer."
            );
            return Err(ConfigError(problem).into());
        }
        return Err(unknown_source(source, known.iter().map(String::as_str)).into());
    }
    let chosen = if args.source.is_empty() {
        &known
    } else {
        &args.source
    };
    let mut filters = Vec::new();
    if limit.is_some() || !args.source.is_empty() {
        filters.push(RowFilter::new("source", chosen.clone()));
    }

    let visibility = limit
        .as_ref()
        .map_or(Visibility::Everything, customers::limited_to);
    let mut snapshot = store.snapshot(ReadPurpose::Command, visibility).await?;
    let relation = find_relation(snapshot.relations(&schemas()).await?, &args.view)?;
    if !filters.is_empty() && !relation.columns.iter().any(|column| column == "source") {
        return Err(ConfigError(format!(
            "{} has no column `source`, so --source and --customer cannot narrow it.",
            args.view
        ))
        .into());
    }
    let endpoints = Freshness::read_in_snapshot(&mut snapshot).await?;
    let question = Question {
        chosen,
        available: &known,
        limit: limit.as_ref(),
        endpoints: &endpoints,
    };
    warn_of_wrong_kind(&config, &relation, question);
    let is_complete = warn_of_gaps(&mut snapshot, &config, &relation, question).await?;
    if args.strict && !is_complete {
        anyhow::bail!("nothing was exported, because the rows are incomplete and --strict is set");
    }

    let export = async move |out: &mut dyn Write| {
        write_rows(&mut snapshot, &relation, &filters, format, args.excel, out).await?;
        snapshot.finish().await;
        Ok(())
    };
    let written = match &args.output {
        Some(path) => export_to_path(path, export)
            .await
            .with_context(|| format!("cannot export to {}", path.display())),
        None => export_to_stdout(export).await,
    };

    // A closed pipe is not a failure: a program such as `head` has read all that it wants.
    if let Err(error) = written
        && !is_broken_pipe(&error)
    {
        return Err(error);
    }
    database.close(Exit::Success).await
}

/// Returns the sources of the named customers, or `None` if no customer is named.
fn sources_of_customers(
    config: &ParsedConfig,
    names: &[String],
) -> Result<Option<BTreeSet<String>>, ConfigError> {
    let mut sources = BTreeSet::new();
    for name in names {
        let customer = find_customer(&config.customers, name).map_err(ConfigError)?;
        sources.extend(customer.sources.iter().cloned());
    }
    Ok((!names.is_empty()).then_some(sources))
}

/// Warns if the one chosen source is of a kind that never has rows in the relation's schema.
fn warn_of_wrong_kind(config: &ParsedConfig, relation: &Relation, question: Question<'_>) {
    let schema = &*relation.schema;
    let [chosen] = question.chosen else {
        return;
    };
    if question.chosen == question.available || !schemas().contains(&schema) {
        return;
    }
    let source = config.sources.iter().find(|it| *it.name == **chosen);
    if let Some(source) = source
        && !source.kind.sql.schemas.contains(&schema)
    {
        tracing::warn!(
            "a source of the kind {} has no rows in {}. Choose another --source",
            source.kind.name,
            relation.name
        );
    }
}

/// Warns of each reason why the rows may be incomplete, and returns whether there is none.
async fn warn_of_gaps(
    snapshot: &mut Snapshot,
    config: &ParsedConfig,
    relation: &Relation,
    question: Question<'_>,
) -> Result<bool> {
    let name = (&*relation.schema, &*relation.name);
    let gaps = gaps::of_relation(snapshot, name, question).await?.gaps;
    let mut warnings: Vec<String> = gaps.iter().map(Gap::for_operator).collect();

    // The database has not heard of a source that was added to the config and never run.
    let known = Freshness::source_names(question.endpoints);
    let is_unfiltered = question.limit.is_none() && question.chosen == question.available;
    for source in &config.sources {
        let is_wanted = is_unfiltered || question.chosen.iter().any(|name| **name == *source.name);
        let is_new = !known.iter().any(|name| **name == *source.name);
        if is_wanted && is_new && source.kind.sql.schemas.contains(&name.0) {
            warnings.push(Gap::never_synced(&source.name).summary);
        }
    }

    warnings.sort();
    warnings.dedup();
    for warning in &warnings {
        tracing::warn!("the export is incomplete: {warning}");
    }
    Ok(warnings.is_empty())
}

/// Returns the format that `--format` names, or else the format that suits the output file's name.
fn choose_format(args: &ExportArgs) -> Result<ExportFormat, ConfigError> {
    let extension = args.output.as_ref().and_then(|path| path.extension());
    let extension = extension
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    if WORKBOOK_EXTENSIONS.contains(&&*extension) {
        tracing::warn!(
            "the file is not a workbook, although its name ends in .{extension}, and a spreadsheet \
             may refuse it. Name it .csv, and add --excel."
        );
    }

    let is_json_file = extension == "json";
    let format = match args.format {
        Some(format) => format,
        None if is_json_file => ExportFormat::Json,
        None => ExportFormat::Csv,
    };

    if args.excel && matches!(format, ExportFormat::Json) {
        return Err(ConfigError(
            "--excel writes CSV, and cannot be used with JSON. Leave out one of them.".into(),
        ));
    }
    Ok(format)
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// Runs `export` on standard output. Taking the closure by value drops its database connection
/// here, so the connection is back in the pool before the caller closes the pool.
async fn export_to_stdout(export: impl AsyncFnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    export(&mut io::stdout()).await
}

/// Runs `export` on a temporary file and renames that file to `path`, so that a failure leaves any
/// old file as it was. A pipe or a device must not be replaced, so it is written to directly.
pub async fn export_to_path(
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

/// Finds the view or table that the user has named, with or without its schema.
fn find_relation(mut relations: Vec<Relation>, typed: &str) -> Result<Relation, ConfigError> {
    let names: Vec<String> = relations
        .iter()
        .map(|relation| format!("{}.{}", relation.schema, relation.name))
        .collect();
    let position = names
        .iter()
        .zip(&relations)
        .position(|(full_name, relation)| full_name == typed || relation.name == typed);
    match position {
        Some(position) => Ok(relations.swap_remove(position)),
        None => {
            let hint = did_you_mean(typed, names.iter().map(String::as_str))
                .unwrap_or_else(|| NO_SUCH_VIEW_ADVICE.to_owned());
            Err(ConfigError(format!(
                "there is no view or table `{typed}`. {hint}"
            )))
        }
    }
}

async fn write_rows(
    snapshot: &mut Snapshot,
    relation: &Relation,
    filters: &[RowFilter],
    format: ExportFormat,
    is_for_excel: bool,
    out: impl Write,
) -> Result<()> {
    let mut out = BufWriter::new(out);
    match format {
        ExportFormat::Csv => {
            let mut csv = Csv::begin(&mut out, relation, is_for_excel)?;
            let mut rows = snapshot.cells(relation, filters);
            while let Some(cells) = rows.try_next().await? {
                csv.row(cells)?;
            }
            csv.flush()?;
        }
        ExportFormat::Json => {
            let mut rows = snapshot.json_rows(relation, filters);
            let mut separator = "";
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
