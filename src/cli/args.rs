//! The commands and their flags. The doc comments in this file are the text of `--help`.

use crate::config::LogFormat;
use crate::simulator::{Revocations, Size};
use clap::{Parser, Subcommand, ValueEnum};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

/// Keeps an exact, fresh copy of Apple's Apps and Books (VPP) data in Postgres.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit codes: 0 success; 1 a sync failed, was held or found differences; \
                  2 bad usage or config."
)]
pub struct Args {
    /// The config file [default: pagemirror.toml, else /etc/pagemirror/pagemirror.toml]
    #[arg(
        long,
        short,
        global = true,
        env = "PAGEMIRROR_CONFIG",
        value_name = "FILE"
    )]
    pub config: Option<PathBuf>,
    /// The format of the log; overrides log.format in the config
    #[arg(long, global = true, value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Mirror a simulated school; needs no config, token or server
    Demo {
        /// Sync, change the simulated data, sync again, verify the mirror and exit
        #[arg(long)]
        once: bool,
    },
    /// Write a starting config from .vpptoken files
    Init {
        /// One token file for each location. Without a NAME, the source is named after the file
        #[arg(required = true, value_name = "[NAME=]TOKEN_FILE")]
        token_files: Vec<PathBuf>,
        /// Replace an existing config file
        #[arg(long)]
        force: bool,
    },
    /// Run the daemon, which syncs on a schedule and serves the web console
    Run {
        /// Mirror this token's location as the source `default`; needs no config file
        #[arg(long, value_name = "FILE")]
        token_file: Option<PathBuf>,
        /// Refuse an out-of-date schema instead of migrating it
        #[arg(long)]
        no_migrate: bool,
    },
    /// Sync once and exit; reads only the changes where possible
    Sync(SyncArgs),
    /// Compare the mirror with upstream, without changing any mirrored row
    Verify {
        /// What to compare [default: everything]
        #[arg(value_name = "SOURCE[/ENDPOINT]")]
        targets: Vec<String>,
    },
    /// Show each endpoint's freshness, last error and token expiry
    Status {
        /// The sources to show [default: all]
        #[arg(value_name = "SOURCE")]
        sources: Vec<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the alerts that are firing
    Alerts {
        /// Send a test message to the named targets instead; with no NAME, to every target
        #[arg(long, value_name = "NAME", num_args = 0..)]
        test: Option<Vec<String>>,
    },
    /// Validate the config, then test the database and each token
    Check {
        /// The sources to check [default: all]
        #[arg(value_name = "SOURCE")]
        sources: Vec<String>,
        /// Contact neither the database nor upstream
        #[arg(long)]
        offline: bool,
    },
    /// Test pagemirror's assumptions about each upstream, and print a report that is safe to post
    Probe {
        /// The sources to test [default: all]
        #[arg(value_name = "SOURCE")]
        sources: Vec<String>,
    },
    /// Apply the schema migrations
    Migrate,
    /// Delete a source's mirrored rows and checkpoints
    Reset {
        /// The name of the source
        source: String,
        /// Do not ask for confirmation
        #[arg(long, short)]
        yes: bool,
    },
    /// Delete everything about these sources, including their history
    Purge {
        /// The names of the sources; they need not be in the config
        #[arg(required = true, value_name = "SOURCE")]
        sources: Vec<String>,
        /// Do not ask for confirmation
        #[arg(long, short)]
        yes: bool,
    },
    /// Move a source's rows, history and checkpoints to a new name
    Rename {
        /// The name that the database has now
        old: String,
        /// The new name
        new: String,
    },
    /// Write a backup of the mirror and its history; the daemon may keep running
    Backup {
        /// The archive to write. An existing file is replaced once the new one is complete
        file: PathBuf,
    },
    /// Load a backup into a database in which pagemirror's tables are absent or empty
    Restore {
        /// An archive that `backup` or pg_dump wrote
        file: PathBuf,
    },
    /// Write a view or a table as CSV or JSON
    Export(ExportArgs),
    /// Write a one-page report as HTML, or send the configured reports now
    Report(ReportArgs),
    /// Print a CREATE VIEW with typed columns for a declared endpoint
    View {
        /// An endpoint of a `rest` source that has been synced
        #[arg(value_name = "SOURCE/ENDPOINT")]
        target: String,
    },
    /// Serve a simulated Apple Apps and Books API (v2) on a loopback address
    Simulate(SimulateArgs),
    /// Print a shell's completion script
    Completions {
        /// The shell to write the script for
        shell: clap_complete::Shell,
    },
    /// Print the man page
    #[command(hide = true)]
    Manual,
    /// Keep a private Postgres running until standard input ends
    #[command(hide = true)]
    HoldPostgres { state_dir: PathBuf },
}

#[derive(clap::Args, Default)]
pub struct SyncArgs {
    /// Read every record, not only the changes since the last sync
    #[arg(long)]
    pub full: bool,
    /// Apply a mass removal that would otherwise be held, and accept the end of a listing even
    /// if pagemirror doubts that the listing is complete
    #[arg(long)]
    pub allow_mass_delete: bool,
    /// Refuse an out-of-date schema instead of migrating it
    #[arg(long)]
    pub no_migrate: bool,
    /// What to sync [default: everything]
    #[arg(value_name = "SOURCE[/ENDPOINT]")]
    pub targets: Vec<String>,
}

#[derive(clap::Args)]
pub struct ExportArgs {
    /// The view or table, such as license_usage or vpp.assignments
    pub view: String,
    /// The output format [default: json if the output file ends in .json, else csv]
    #[arg(long, short)]
    pub format: Option<ExportFormat>,
    /// Start the CSV with a byte-order mark, so that Excel shows non-ASCII names correctly
    #[arg(long)]
    pub excel: bool,
    /// Export only this source's rows; repeat it for several sources
    #[arg(long)]
    pub source: Vec<String>,
    /// Export only what this customer may see; repeat it for several customers
    #[arg(long)]
    pub customer: Vec<String>,
    /// Write nothing and exit with 1 if a source that the view needs is not fresh
    #[arg(long)]
    pub strict: bool,
    /// Write to this file, which is replaced only when the export is complete
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct ReportArgs {
    /// Report on this customer [default: every source; with --send, every customer]
    #[arg(long, value_name = "NAME")]
    pub customer: Option<String>,
    /// The first day of the changes, such as 2031-01-01 [default: the last 30 days]
    #[arg(long, value_name = "DATE")]
    pub from: Option<String>,
    /// The last day of the changes [default: today]
    #[arg(long, value_name = "DATE")]
    pub to: Option<String>,
    /// Write to this file, which is replaced only when the report is complete
    #[arg(long, short, value_name = "FILE", conflicts_with = "send")]
    pub output: Option<PathBuf>,
    /// Send the named reports by mail instead; with no NAME, every report
    #[arg(long, value_name = "NAME", num_args = 0..)]
    pub send: Option<Vec<String>>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ExportFormat {
    Csv,
    Json,
}

#[derive(clap::Args)]
pub struct SimulateArgs {
    /// The loopback address to listen on; port 0 picks a free port
    #[arg(long, default_value = "127.0.0.1:9471")]
    pub listen: SocketAddr,
    /// Simulate a school with this many devices, where some apps have many more licences than
    /// others, instead of spreading the licences evenly [default: 10000]
    #[arg(long, value_name = "DEVICES", conflicts_with_all = ["assets", "assignments", "users"])]
    pub school: Option<Option<usize>>,
    /// Also print the config of an apple_business source for the devices that the school owns
    #[arg(long, requires = "school")]
    pub business: bool,
    /// Also print the config of a source for the school's MDM inventory
    #[arg(long, requires = "school")]
    pub mdm: bool,
    /// The number of assets (apps and books)
    #[arg(long, default_value_t = Size::DOCUMENTED.assets)]
    pub assets: usize,
    /// The number of assigned licences
    #[arg(long, default_value_t = Size::DOCUMENTED.assignments)]
    pub assignments: usize,
    /// The number of users
    #[arg(long, default_value_t = Size::DOCUMENTED.users)]
    pub users: usize,
    /// The number of records on each page
    #[arg(long, default_value_t = Size::DOCUMENTED.page_size)]
    pub page_size: usize,
    /// How long each request takes
    #[arg(long, default_value = "0s", value_parser = humantime::parse_duration)]
    pub latency: Duration,
    /// Make one random change this often
    #[arg(long, value_name = "INTERVAL", value_parser = humantime::parse_duration)]
    pub churn_every: Option<Duration>,
    /// The percentage of requests that fail with a temporary error
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=100))]
    pub fault_percent: u8,
    /// How a revoked assignment appears in a delta (the list of recent changes)
    #[arg(long, default_value = "left-out")]
    pub revocations: Revocations,
    /// The limit on requests per second, reported as maxRequestPerSecond in the service config
    #[arg(long, default_value_t = 15)]
    pub rate_limit: u32,
    /// The seed for the random changes and errors
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
}
