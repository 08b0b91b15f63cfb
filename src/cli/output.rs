//! The terminal: results, tables, logs and the progress bars that they must not garble.

use crate::config::LogFormat;
use comfy_table::{CellAlignment, Table, presets};
use indicatif::MultiProgress;
use std::io::{self, IsTerminal, Write};
use std::sync::{LazyLock, OnceLock};
use tracing_subscriber::EnvFilter;

/// Draws nothing unless standard error is a terminal.
pub static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
static FORMAT: OnceLock<LogFormat> = OnceLock::new();

/// As `println!`, but a closed pipe is no reason to panic.
macro_rules! say {
    ($($text:tt)*) => {{
        use std::io::Write;
        $crate::cli::output::BARS.suspend(|| writeln!(std::io::stdout(), $($text)*)).ok();
    }};
}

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

/// A one-off command has a summary, so it leaves the routine lines out of a readable log.
pub fn start_logging(format: LogFormat, level: &str, is_service: bool) {
    let is_quiet = !is_service && level == "info" && matches!(format, LogFormat::Text);
    let level = if is_quiet {
        "warn,pagemirror::progress=info"
    } else {
        level
    };
    // Libraries stay quiet at any level: what they log has not been checked for secrets.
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

pub fn fatal(error: &str) {
    match FORMAT.get() {
        Some(LogFormat::Json) => tracing::error!(error, "exiting"),
        _ => drop(AboveBars.write_all(format!("error: {error}\n").as_bytes())),
    }
}

/// The columns from `first_number` on are aligned right.
pub fn table(
    heading: &[&str],
    first_number: usize,
    rows: impl IntoIterator<Item = Vec<String>>,
) -> String {
    let mut table = Table::new();
    table
        .load_style(presets::NOTHING)
        .set_header(heading)
        .add_rows(rows);
    for (position, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if position >= first_number {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}
