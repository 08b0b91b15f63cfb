//! `pagemirror simulate`.

use super::Exit;
use super::args::SimulateArgs;
use crate::config::ConfigError;
use crate::simulator::{
    Interference, Organisation, SCHOOL_DEVICES, Simulator, Size, TOKEN_PATH, api_key, content_token,
};
use anyhow::{Context, Result};
use chrono::{TimeDelta, Utc};
use fastrand::Rng;
use std::time::Duration;
use tokio_util::sync::CancellationToken;

/// So that a school's warranties take a minute, and not eight hours.
const BUSINESS_RATE: u32 = 200;

pub async fn run(args: SimulateArgs, stop: CancellationToken) -> Result<Exit> {
    if !args.listen.ip().is_loopback() {
        return Err(ConfigError(
            "--listen must be a loopback address, such as 127.0.0.1:9471".to_owned(),
        )
        .into());
    }
    if args.page_size == 0 || (args.assets == 0 && args.assignments > 0) {
        return Err(ConfigError(
            "--page-size, and --assets where there are assignments, must be at least 1".to_owned(),
        )
        .into());
    }
    let SimulateArgs {
        assets,
        assignments,
        users,
        page_size,
        ..
    } = args;
    let mut organisation = match args.school {
        Some(devices) => Organisation::school(devices.unwrap_or(SCHOOL_DEVICES)),
        None => Organisation::new(Size {
            assets,
            assignments,
            users,
            page_size,
        }),
    };
    organisation.behaviour.page_size = page_size;
    organisation.behaviour.revocations = args.revocations;
    organisation.behaviour.requests_per_second = Some(args.rate_limit);
    let simulator = Simulator::start_on(args.listen, organisation)
        .await
        .with_context(|| {
            format!(
                "cannot listen on {}; choose another address with --listen",
                args.listen
            )
        })?;
    simulator.set_latency(args.latency);
    let mut random = Rng::with_seed(args.seed);
    let mut faults = random.fork();
    simulator.set_hook(move |_, _| {
        (faults.u8(..100) < args.fault_percent).then(|| Interference::passing(&mut faults))
    });

    say!(
        "# Simulating Apple's v2 API until Ctrl-C. This is a config for it:\n{}",
        source_config("simulated", &simulator)
    );
    if args.business {
        say!("{}", business_config("owned", &simulator));
    }
    match args.churn_every {
        Some(interval) => drop(
            stop.run_until_cancelled(churn(&simulator, interval, random))
                .await,
        ),
        None => stop.cancelled().await,
    }
    say!(
        "# Served {} requests, at most {} at once.",
        simulator.requests(),
        simulator.peak_in_flight()
    );
    Ok(Exit::Success)
}

/// The token is made up, and opens nothing but the simulator.
pub fn source_config(name: &str, simulator: &Simulator) -> String {
    let token = content_token("1000000000000001", Utc::now() + TimeDelta::days(365));
    format!(
        "[sources.{name}]\nkind = \"apple_vpp\"\nbase_url = \"{}\"\ntoken = \"{token}\"",
        simulator.base_url()
    )
}

/// The key is new, and opens nothing but the simulator.
pub fn business_config(name: &str, simulator: &Simulator) -> String {
    let (origin, key) = (simulator.origin(), serde_json::Value::from(api_key()));
    format!(
        "[sources.{name}]\nkind = \"apple_business\"\nbase_url = \"{origin}\"\ntoken_url = \"{origin}{TOKEN_PATH}\"\n\
         client_id = \"SCHOOLAPI.simulated\"\nkey_id = \"simulated\"\nkey = {key}\nmax_requests_per_second = {BUSINESS_RATE}"
    )
}

/// Never ends.
pub async fn churn(simulator: &Simulator, interval: Duration, mut random: Rng) {
    loop {
        tokio::time::sleep(interval.max(Duration::from_millis(1))).await;
        simulator.state().churn(&mut random);
    }
}
