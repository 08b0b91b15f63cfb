//! `pagemirror demo` mirrors a simulated school into a private Postgres of its own. It reads no
//! config file and no `DATABASE_URL`, so it cannot touch real data.

use super::args::SyncArgs;
use super::simulate::{business_config, churn_forever, inventory_config, source_config};
use super::sync::sync_and_summarise;
use super::targets::{self, CommandTarget};
use super::verify::verify_and_report;
use super::{Database, Exit, database, unless_stopped};
use crate::daemon::Daemon;
use crate::simulator::{Organisation, SCHOOL_DEVICES, Simulator, Size, content_token};
use crate::source::{ParsedConfig, schemas};
use crate::store::Registrant;
use crate::sync::Engine;
use crate::text::with_commas;
use anyhow::{Context, Result};
use chrono::{TimeDelta, Utc};
use fastrand::Rng;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;
use tokio_util::sync::CancellationToken;

/// The name of the source for the school's licences.
const LICENCE_SOURCE: &str = "demo";
/// The name of the source for the devices that the school owns.
const OWNED_SOURCE: &str = "owned";
/// The name of the source for the MDM's inventory.
const INVENTORY_SOURCE: &str = "mdm";
/// The name of the source for the second customer, which is a small school.
const SMALL_SOURCE: &str = "annex";
const SMALL_SCHOOL: Size = Size {
    assets: 6,
    assignments: 90,
    users: 12,
    ..Size::DOCUMENTED
};
/// This is twenty times Apple's usual limit, so that the first load takes only seconds.
const REQUESTS_PER_SECOND: u32 = 300;
const LATENCY: Duration = Duration::from_millis(25);
/// How often the live demo makes a random change upstream.
const CHURN_EVERY: Duration = Duration::from_millis(1500);
const SELL_AFTER: Duration = Duration::from_secs(10);
/// How many random changes `--once` makes between its two syncs.
const CHANGE_COUNT: usize = 40;
const DAYS_OF_HISTORY: i32 = 28;

pub async fn run(once: bool, stop: CancellationToken) -> Result<Exit> {
    let simulator = start_school().await?;

    let usual_state_dir = ParsedConfig::from_toml("")?
        .database
        .state_dir
        .ok_or_else(database::no_state_dir)?;
    let (state_dir, _lock) = reserve_folder(&usual_state_dir)?;
    let keep_file = write_keep_file(&simulator, &state_dir)?;
    let small_school = Simulator::start(Organisation::new(SMALL_SCHOOL)).await?;
    let readers_token = format!("{:016x}", fastrand::u64(..));
    let toml =
        demo_config(&simulator, &keep_file) + &customers_config(&small_school, &readers_token);
    let mut config = ParsedConfig::from_toml(&toml)?;
    // The demo listens only on this host, so its operator needs no password.
    config.http.auth_token = None;
    config.database.state_dir = Some(state_dir);

    let database = Database::open(&config).await?;
    let engine = database.engine(&config)?;
    engine.store.recreate_schema(&schemas()).await?;

    // The owned devices are left to the daemon, because their warranties take a while to read.
    let targets = targets::resolve(
        &config,
        &[LICENCE_SOURCE.to_owned(), INVENTORY_SOURCE.to_owned()],
    )?;
    engine
        .register(
            config
                .sources
                .iter()
                .filter(|it| !once || &*it.name != SMALL_SOURCE),
            Registrant::Command,
        )
        .await?;

    say!("\nFirst load:");
    // The live demo first reads the inventory later, when it adds the weeks of history.
    let first = if once {
        &targets
    } else {
        &targets::resolve(&config, &[LICENCE_SOURCE.to_owned()])?
    };
    let first_load = sync_and_summarise(&engine, first, &SyncArgs::default(), &[], &stop).await;

    if once {
        let work = change_and_verify(&simulator, &engine, &targets, &stop);
        let verified = unless_stopped(&stop, work).await?;
        return database.close(first_load.max(verified)).await;
    }

    let history = add_history(&simulator, &engine, &targets, &stop);
    match stop.run_until_cancelled(history).await {
        Some(added) => added?,
        None => return database.close(Exit::Success).await,
    }

    let daemon = Daemon::listen(&config, engine, database.private.clone()).await?;
    print_instructions(&daemon, &database, &readers_token);
    let change_upstream = async {
        tokio::join!(
            churn_forever(&simulator, CHURN_EVERY, Rng::new()),
            sell_devices(&simulator)
        )
    };
    tokio::select! {
        stopped = daemon.run(config, None, stop) => stopped?,
        _ = change_upstream => {}
    }
    database.close(first_load).await
}

async fn start_school() -> Result<Simulator> {
    let mut school = Organisation::school(SCHOOL_DEVICES);
    school.behaviour.requests_per_second = Some(REQUESTS_PER_SECOND);

    let devices = with_commas(SCHOOL_DEVICES as i64);
    let apps = with_commas(school.assets().len() as i64);
    let licences = with_commas(school.assignments().len() as i64);
    say!(
        "Simulating a school with {devices} devices, {apps} apps and {licences} assigned licences."
    );

    let simulator = Simulator::start(school).await?;
    simulator.set_latency(LATENCY);
    Ok(simulator)
}

/// Writes a list that keeps one idle device, and returns its path.
fn write_keep_file(simulator: &Simulator, folder: &Path) -> Result<PathBuf> {
    let path = folder.join("keep.csv");
    let serial_number = simulator
        .state()
        .idle_device()
        .unwrap_or_default()
        .to_owned();
    fs::write(
        &path,
        format!("serial_number,until,note\n{serial_number},,Spare for the exam hall\n"),
    )?;
    Ok(path)
}

/// Returns the TOML for the demo's three sources, which all read from the simulator.
fn demo_config(simulator: &Simulator, keep_file: &Path) -> String {
    let keep_file = serde_json::Value::from(keep_file.to_string_lossy());
    let licences_section = source_config(LICENCE_SOURCE, simulator);
    let inventory_section = inventory_config(INVENTORY_SOURCE, simulator);
    let owned_section = business_config(OWNED_SOURCE, simulator);
    format!(
        "{licences_section}
         delta_schedule = '1m'
         endpoints.assets.delta_schedule = '5s'
         endpoints.assignments.delta_schedule = '5s'
         endpoints.users.delta_schedule = '5s'
         inventories = ['{INVENTORY_SOURCE}']
         organisation = '{OWNED_SOURCE}'
         keep_file = {keep_file}

         {inventory_section}
         delta_schedule = '24h'
         max_requests_per_second = {REQUESTS_PER_SECOND}

         {owned_section}
         inventories = ['{INVENTORY_SOURCE}']
         delta_schedule = '1m'
         max_concurrency = 5"
    )
}

/// Returns the TOML for the two customers, the small one's source, and that customer's reader.
fn customers_config(small_school: &Simulator, readers_token: &str) -> String {
    let token = content_token("1000000000000002", Utc::now() + TimeDelta::days(200));
    let base_url = small_school.base_url();
    format!(
        "
         [sources.{SMALL_SOURCE}]
         kind = 'apple_vpp'
         base_url = '{base_url}'
         token = '{token}'

         [customers.riverside]
         name = 'Riverside Academy'
         sources = ['{LICENCE_SOURCE}', '{INVENTORY_SOURCE}', '{OWNED_SOURCE}']

         [customers.oakfield]
         name = 'Oakfield School'
         sources = ['{SMALL_SOURCE}']

         [readers.bursar]
         customers = ['oakfield']
         token = '{readers_token}'

         [http]
         auth_token = 'unused'"
    )
}

fn print_instructions(daemon: &Daemon, database: &Database, readers_token: &str) {
    say!(
        "\nDevices now come and go, and apps are rolled out. \
         The mirror syncs every five seconds, until Ctrl-C.\n"
    );
    if let Some(address) = daemon.address {
        say!("  Status page:  http://{address}/");
        say!("  Report:       http://{address}/report?customer=riverside");
        // A browser keeps one login for each host name, so the reader gets another name.
        let port = address.port();
        say!(
            "  As a reader:  http://localhost:{port}/login  (name bursar, password {readers_token})"
        );
    }
    if let Some(psql) = database.psql() {
        say!("  Database:     {psql}");
    }
    say!("  Try:          SELECT name, assigned_count, total_count FROM vpp.assets_running_low;");
    if let Some(url) = database.url() {
        say!("  Alerts:       DATABASE_URL='{url}' pagemirror alerts\n");
    }
}

/// Sells some of the school's devices, after a delay that lets the first sync of the owned devices
/// see them.
async fn sell_devices(simulator: &Simulator) {
    tokio::time::sleep(SELL_AFTER).await;
    simulator.state().sell_lost_devices();
}

/// Makes several weeks' worth of changes upstream, syncs them, and spreads them over past days. The
/// sync really finds each change, and only the times are made up.
async fn add_history(
    simulator: &Simulator,
    engine: &Engine,
    targets: &[CommandTarget],
    stop: &CancellationToken,
) -> Result<()> {
    simulator.state().simulate_weeks(&mut Rng::with_seed(1));
    say!("\nAdding {DAYS_OF_HISTORY} days of simulated history:");
    sync_and_summarise(engine, targets, &SyncArgs::default(), &[], stop).await;
    Ok(engine
        .store
        .backdate(
            include_str!("demo_history.sql"),
            LICENCE_SOURCE,
            DAYS_OF_HISTORY,
        )
        .await?)
}

/// Makes random changes upstream, syncs them, and checks that the mirror equals upstream.
async fn change_and_verify(
    simulator: &Simulator,
    engine: &Engine,
    targets: &[CommandTarget],
    stop: &CancellationToken,
) -> Result<Exit> {
    let mut random = Rng::with_seed(1);
    for _ in 0..CHANGE_COUNT {
        simulator.state().churn(&mut random);
    }
    say!(
        "\nAfter {CHANGE_COUNT} enrolments, retirements, steps of a rollout \
         and other changes upstream:"
    );
    let synced = sync_and_summarise(engine, targets, &SyncArgs::default(), &[], stop).await;

    say!("\nVerifying against a fresh listing:");
    // One simulator serves both sources. They are verified one after the other, because their
    // concurrent requests would otherwise add up in the peak that is printed below.
    let mut exit = synced;
    for target in targets.chunks(1) {
        exit = exit.max(verify_and_report(engine, target).await?);
    }
    let result = if exit == Exit::Success {
        "The mirror is exact"
    } else {
        "The demo failed"
    };
    say!(
        "\n{result}: {} requests, at most {} at once.",
        simulator.requests(),
        simulator.peak_in_flight()
    );
    Ok(exit)
}

/// Returns a folder below `state_dir` that no other demo is using, and the locked file that
/// reserves the folder until the file is dropped.
fn reserve_folder(state_dir: &Path) -> Result<(PathBuf, File)> {
    let mut number = 1;
    loop {
        let folder = state_dir.join(if number == 1 {
            LICENCE_SOURCE.to_owned()
        } else {
            format!("{LICENCE_SOURCE}-{number}")
        });
        let lock = fs::create_dir_all(&folder)
            .and_then(|()| File::create(folder.join("demo.lock")))
            .with_context(|| {
                format!(
                    "cannot write to {}; set XDG_STATE_HOME to a folder that you can write to",
                    folder.display()
                )
            })?;
        match lock.try_lock() {
            Ok(()) => return Ok((folder, lock)),
            Err(TryLockError::WouldBlock) => number += 1,
            Err(TryLockError::Error(error)) => return Err(error.into()),
        }
    }
}
