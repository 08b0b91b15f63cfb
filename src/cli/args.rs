//! The command line.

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
    after_help = "Exit codes: 0 success; 1 a sync failed, was held or found differences; 2 bad usage or config."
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
    /// Overrides log.format
    #[arg(long, global = true, value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Mirror a simulated school; needs no config, token or server
    Demo {
        /// Sync, change upstream, sync again, verify and exit
        #[arg(long)]
        once: bool,
    },
    /// Write a starting config from .vpptoken files
    Init {
        /// Without a NAME, the source is named after the file
        #[arg(required = true, value_name = "[NAME=]TOKEN_FILE")]
        token_files: Vec<PathBuf>,
        /// Replace an existing config file
        #[arg(long)]
        force: bool,
    },
    /// Run the daemon
    Run {
        /// Mirror this token's location as the source `default`; needs no config file
        #[arg(long, value_name = "FILE")]
        token_file: Option<PathBuf>,
        /// Refuse an out-of-date schema instead of migrating it
        #[arg(long)]
        no_migrate: bool,
    },
    /// Sync once and exit; a delta where there is a checkpoint
    Sync(SyncArgs),
    /// Compare upstream with the mirror, changing no mirrored row
    Verify {
        #[arg(value_name = "SOURCE[/ENDPOINT]")]
        targets: Vec<String>,
    },
    /// Show each endpoint's freshness, last error and token expiry
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the alerts that are firing
    Alerts {
        /// Send a test message to these targets instead, or to all
        #[arg(long, value_name = "NAME", num_args = 0..)]
        test: Option<Vec<String>>,
    },
    /// Validate the config, then the database and each token
    Check {
        /// Contact neither the database nor upstream
        #[arg(long)]
        offline: bool,
    },
    /// Test what pagemirror assumes of each upstream, and print a report that is safe to post
    Probe {
        #[arg(value_name = "SOURCE")]
        sources: Vec<String>,
    },
    /// Apply the schema migrations
    Migrate,
    /// Forget a source's rows and checkpoints
    Reset {
        source: String,
        /// Do not ask for confirmation
        #[arg(long, short)]
        yes: bool,
    },
    /// Write a view or a table as CSV or JSON
    Export(ExportArgs),
    /// Print a CREATE VIEW with typed columns for a declared endpoint
    View {
        #[arg(value_name = "SOURCE/ENDPOINT")]
        target: String,
    },
    /// Serve a simulated Apple v2 API on loopback
    Simulate(SimulateArgs),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Print the man page
    #[command(hide = true)]
    Manual,
    /// Keep a private Postgres running until standard input ends
    #[command(hide = true)]
    HoldPostgres { state_dir: PathBuf },
}

#[derive(clap::Args, Default)]
pub struct SyncArgs {
    /// Read everything, even where there is a checkpoint
    #[arg(long)]
    pub full: bool,
    /// Go ahead with a removal that would otherwise be held, and believe an end that is in doubt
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
    /// Such as license_usage or vpp.assignments
    pub view: String,
    /// [default: by the output's extension, else csv]
    #[arg(long, short)]
    pub format: Option<ExportFormat>,
    /// Start the CSV with a byte-order mark, so that Excel reads names beyond ASCII
    #[arg(long)]
    pub excel: bool,
    /// Only this source's rows
    #[arg(long)]
    pub source: Option<String>,
    /// Write to this file, which is replaced only when the export is complete
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ExportFormat {
    Csv,
    Json,
}

#[derive(clap::Args)]
pub struct SimulateArgs {
    /// A loopback address; port 0 takes a free one
    #[arg(long, default_value = "127.0.0.1:9471")]
    pub listen: SocketAddr,
    /// A school of this many devices, with uneven apps, in place of the even listing [default: 10000]
    #[arg(long, value_name = "DEVICES", conflicts_with_all = ["assets", "assignments", "users"])]
    pub school: Option<Option<usize>>,
    /// Also print a source for the devices that the school owns
    #[arg(long, requires = "school")]
    pub business: bool,
    #[arg(long, default_value_t = Size::DOCUMENTED.assets)]
    pub assets: usize,
    #[arg(long, default_value_t = Size::DOCUMENTED.assignments)]
    pub assignments: usize,
    #[arg(long, default_value_t = Size::DOCUMENTED.users)]
    pub users: usize,
    #[arg(long, default_value_t = Size::DOCUMENTED.page_size)]
    pub page_size: usize,
    /// How long each request takes
    #[arg(long, default_value = "0s", value_parser = humantime::parse_duration)]
    pub latency: Duration,
    /// Make one random change this often
    #[arg(long, value_name = "INTERVAL", value_parser = humantime::parse_duration)]
    pub churn_every: Option<Duration>,
    /// The percentage of requests that meet a passing fault
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=100))]
    pub fault_percent: u8,
    /// What a delta makes of a revoked assignment
    #[arg(long, default_value = "left-out")]
    pub revocations: Revocations,
    /// The service config's maxRequestPerSecond
    #[arg(long, default_value_t = 15)]
    pub rate_limit: u32,
    /// For the churn and the faults
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
}
