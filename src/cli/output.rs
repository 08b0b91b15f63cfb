//! Writes results, tables and logs to the terminal without garbling the progress bars.

use crate::config::LogFormat;
use comfy_table::{CellAlignment, Table, presets};
use indicatif::MultiProgress;
use std::io::{self, IsTerminal, Write};
use std::sync::{LazyLock, OnceLock};
use tracing_subscriber::EnvFilter;

/// The progress bars. They are drawn only if standard error is a terminal.
pub static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
/// The format of the log, once logging has started.
static FORMAT: OnceLock<LogFormat> = OnceLock::new();

/// Prints a line like `println!`, but above the progress bars, and without a panic if the pipe is
/// closed.
macro_rules! say {
    ($($text:tt)*) => {{
        use std::io::Write;
        $crate::cli::output::BARS.suspend(|| writeln!(std::io::stdout(), $($text)*)).ok();
    }};
}

/// Writes to standard error, above the progress bars.
struct AboveBars;

impl Write for AboveBars {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        BARS.suspend(|| io::stderr().write_all(line)).ok();
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Starts logging to standard error. A command that is not a service prints a summary, so at the
/// default level its text log has only warnings, errors and progress.
pub fn start_logging(format: LogFormat, level: &str, is_service: bool) {
    let is_quiet = !is_service && level == "info" && matches!(format, LogFormat::Text);
    let level = if is_quiet {
        "warn,pagemirror::progress=info"
    } else {
        level
    };

    // Libraries log nothing at any level, because their logs have not been checked for secrets.
    let filter = EnvFilter::new(format!("off,pagemirror={level}"));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(|| AboveBars)
        .with_target(false);
    match format {
        LogFormat::Json => logger
            .json()
            .flatten_event(true)
            .with_span_list(false)
            .init(),
        LogFormat::Text => logger
            .with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
            .init(),
    }
    FORMAT.get_or_init(|| format);
}

/// Reports the error that ends the process. A JSON log gets the error as JSON too.
pub fn report_fatal_error(error: &str) {
    match FORMAT.get() {
        Some(LogFormat::Json) => tracing::error!(error, "exiting"),
        _ => drop(AboveBars.write_all(format!("error: {error}\n").as_bytes())),
    }
}

/// Lays out a table without borders. Each row has the cells for `text_headings`, which are aligned
/// left, and then the cells for `number_headings`, which are aligned right.
pub fn table(
    text_headings: &[&str],
    number_headings: &[&str],
    rows: impl IntoIterator<Item = Vec<String>>,
) -> String {
    let mut table = Table::new();
    table
        .load_style(presets::NOTHING)
        .set_header([text_headings, number_headings].concat())
        .add_rows(rows);
    for (position, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if position >= text_headings.len() {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

/// Ends a command's output with the problems that it has found, so that they are not lost among the
/// lines about what is well.
pub fn print_summary(problems: &[String]) {
    if problems.is_empty() {
        say!("\nNothing needs attention.");
        return;
    }
    say!("\nNeeds attention:");
    for problem in problems {
        say!("  {problem}");
    }
}
