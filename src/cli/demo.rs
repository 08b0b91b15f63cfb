//! `pagemirror demo`. It reads no config and no `DATABASE_URL`, so it cannot touch real data.

use super::args::SyncArgs;
use super::simulate::{business_config, churn, source_config};
use super::sync::sync_and_summarise;
use super::targets::{self, Target};
use super::verify::verify_and_report;
use super::{Database, Exit, database, until};
use crate::daemon::Daemon;
use crate::simulator::{Organisation, SCHOOL_DEVICES, Simulator};
use crate::source::{Settings, schemas};
use crate::store::Registrant;
use crate::sync::Engine;
use crate::text::grouped;
use anyhow::{Context, Result};
use fastrand::Rng;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;
use tokio_util::sync::CancellationToken;

const SOURCE: &str = "demo";
const OWNED: &str = "owned";
/// Twenty times Apple's usual limit, so that the first load takes seconds.
const REQUESTS_PER_SECOND: u32 = 300;
const LATENCY: Duration = Duration::from_millis(25);
const CHURN_EVERY: Duration = Duration::from_millis(1500);
const SELL_AFTER: Duration = Duration::from_secs(10);
const CHANGES: usize = 40;
const DAYS_OF_HISTORY: i32 = 28;

pub async fn run(once: bool, stop: CancellationToken) -> Result<Exit> {
    let mut school = Organisation::school(SCHOOL_DEVICES);
    school.behaviour.requests_per_second = Some(REQUESTS_PER_SECOND);
    let [devices, apps, licences] = [
        SCHOOL_DEVICES,
        school.assets().len(),
        school.assignments().len(),
    ]
    .map(|count| grouped(count as i64));
    say!(
        "Simulating a school with {devices} devices, {apps} apps and {licences} assigned licences."
    );
    let simulator = Simulator::start(school).await?;
    simulator.set_latency(LATENCY);

    let schedules = "delta_schedule = \"1m\"\nendpoints.assets.delta_schedule = \"5s\"\n\
                     endpoints.assignments.delta_schedule = \"5s\"\nendpoints.users.delta_schedule = \"5s\"";
    let inventory = format!(
        "inventories = ['mdm']\norganisation = '{OWNED}'\n[sources.mdm]\nkind = 'rest'\nrecipe = 'iru'\ntoken = 'simulated'\nbase_url = '{}'\n\
         delta_schedule = '24h'\nmax_requests_per_second = {REQUESTS_PER_SECOND}",
        simulator.origin()
    );
    let owned = business_config(OWNED, &simulator)
        + "\ninventories = ['mdm']\ndelta_schedule = '1m'\nmax_concurrency = 5";
    let mut config = Settings::from_toml(&format!(
        "{}\n{schedules}\n{inventory}\n{owned}",
        source_config(SOURCE, &simulator)
    ))?;
    let (state_dir, _in_use) = fresh_folder(
        &config
            .database
            .state_dir
            .ok_or_else(database::no_state_dir)?,
    )?;
    config.database.state_dir = Some(state_dir);
    let database = Database::open(&config).await?;
    let engine = database.engine(&config)?;
    engine.store.recreate_schema(&schemas()).await?;

    // The daemon reads what is owned, as its warranties take a while.
    let targets = targets::resolve(&config, &[SOURCE.to_owned(), "mdm".to_owned()])?;
    engine
        .register(&config.sources, Registrant::Command)
        .await?;
    say!("\nFirst load:");
    // The live demo reads the inventory once, after its weeks of history.
    let first = if once {
        &targets
    } else {
        &targets::resolve(&config, &[SOURCE.to_owned()])?
    };
    let mut exit = sync_and_summarise(&engine, first, &SyncArgs::default(), &[], &stop).await;
    if once {
        exit = exit.max(
            until(
                &stop,
                change_and_verify(&simulator, &engine, &targets, &stop),
            )
            .await?,
        );
    } else if stop
        .run_until_cancelled(add_history(&simulator, &engine, &targets, &stop))
        .await
        .transpose()?
        .is_none()
    {
        exit = Exit::Success;
    } else {
        let daemon = Daemon::listen(&config, engine, database.private.clone()).await?;
        say!(
            "\nDevices now come and go, and apps are rolled out. The mirror follows every five seconds, until Ctrl-C.\n"
        );
        daemon
            .address
            .inspect(|address| say!("  Status page:  http://{address}/"));
        database
            .psql()
            .inspect(|psql| say!("  Database:     {psql}"));
        say!(
            "  Try:          SELECT name, assigned_count, total_count FROM vpp.assets_running_low;"
        );
        database
            .url()
            .inspect(|url| say!("  Alerts:       DATABASE_URL='{url}' pagemirror alerts\n"));
        tokio::select! {
            stopped = daemon.run(config, None, stop) => stopped?,
            _ = async { tokio::join!(churn(&simulator, CHURN_EVERY, Rng::new()), sell_devices(&simulator)) } => {}
        }
    }
    database.close(exit).await
}

/// Once the first list of owned devices has had them.
async fn sell_devices(simulator: &Simulator) {
    tokio::time::sleep(SELL_AFTER).await;
    simulator.state().sell_lost_devices();
}

/// The changes are real, and only their times are made up.
async fn add_history(
    simulator: &Simulator,
    engine: &Engine,
    targets: &[Target],
    stop: &CancellationToken,
) -> Result<()> {
    simulator.state().pass_weeks(&mut Rng::with_seed(1));
    say!("\nThe changes of {DAYS_OF_HISTORY} days, as a history:");
    sync_and_summarise(engine, targets, &SyncArgs::default(), &[], stop).await;
    Ok(engine
        .store
        .backdate(include_str!("demo_history.sql"), SOURCE, DAYS_OF_HISTORY)
        .await?)
}

async fn change_and_verify(
    simulator: &Simulator,
    engine: &Engine,
    targets: &[Target],
    stop: &CancellationToken,
) -> Result<Exit> {
    let mut random = Rng::with_seed(1);
    (0..CHANGES).for_each(|_| simulator.state().churn(&mut random));
    say!(
        "\nAfter {CHANGES} enrolments, retirements, steps of a rollout and other changes upstream:"
    );
    let synced = sync_and_summarise(engine, targets, &SyncArgs::default(), &[], stop).await;
    say!("\nVerifying against a fresh listing:");
    // One simulator plays both upstreams, so side by side their requests would count together.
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

/// A folder below `state_dir` that no other demo is using, and the lock that keeps it so.
fn fresh_folder(state_dir: &Path) -> Result<(PathBuf, File)> {
    let mut number = 1;
    loop {
        let folder = state_dir.join(if number == 1 {
            SOURCE.to_owned()
        } else {
            format!("{SOURCE}-{number}")
        });
        let lock = fs::create_dir_all(&folder)
            .and_then(|()| File::create(folder.join("demo.lock")))
            .with_context(|| {
                format!(
                    "cannot write to {}; set XDG_STATE_HOME to a folder of yours",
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
