//! `pagemirror simulate` serves a simulated Apple API, and prints a config that reads from it.

use super::Exit;
use super::args::SimulateArgs;
use crate::config::ConfigError;
use crate::simulator::{
    InjectedFault, Organisation, SCHOOL_DEVICES, Simulator, Size, TOKEN_PATH, content_token,
    generate_api_key,
};
use anyhow::{Context, Result};
use chrono::{TimeDelta, Utc};
use fastrand::Rng;
use std::time::Duration;
use tokio_util::sync::CancellationToken;

/// The requests per second for the simulated Apple Business source. At this rate a school's
/// warranties take a minute to read, and not eight hours.
const BUSINESS_REQUESTS_PER_SECOND: u32 = 200;

pub async fn run(args: SimulateArgs, stop: CancellationToken) -> Result<Exit> {
    validate(&args)?;
    let simulator = Simulator::start_on(args.listen, build_organisation(&args))
        .await
        .with_context(|| {
            format!(
                "cannot listen on {}; choose another address with --listen",
                args.listen
            )
        })?;
    simulator.set_latency(args.latency);

    let mut random = Rng::with_seed(args.seed);
    let mut fault_random = random.fork();
    simulator.set_hook(move |_, _| {
        let should_fail = fault_random.u8(..100) < args.fault_percent;
        should_fail.then(|| InjectedFault::random_transient(&mut fault_random))
    });

    say!(
        "# Simulating Apple's v2 API until Ctrl-C. This is a config for it:\n{}",
        whole_config(&args, &simulator)
    );

    match args.churn_every {
        Some(interval) => {
            stop.run_until_cancelled(churn_forever(&simulator, interval, random))
                .await;
        }
        None => stop.cancelled().await,
    }
    say!(
        "# Served {} requests, at most {} at once.",
        simulator.requests(),
        simulator.peak_in_flight()
    );
    Ok(Exit::Success)
}

fn validate(args: &SimulateArgs) -> Result<(), ConfigError> {
    if !args.listen.ip().is_loopback() {
        return Err(ConfigError(
            "--listen must be a loopback address, such as 127.0.0.1:9471".to_owned(),
        ));
    }
    let has_nothing_to_assign = args.assets == 0 && args.assignments > 0;
    if args.page_size == 0 || has_nothing_to_assign {
        return Err(ConfigError(
            "--page-size must be at least 1. If there are assignments, --assets must be at least 1."
                .to_owned(),
        ));
    }
    Ok(())
}

fn build_organisation(args: &SimulateArgs) -> Organisation {
    let mut organisation = match args.school {
        Some(devices) => Organisation::school(devices.unwrap_or(SCHOOL_DEVICES)),
        None => Organisation::new(Size {
            assets: args.assets,
            assignments: args.assignments,
            users: args.users,
            page_size: args.page_size,
        }),
    };
    organisation.behaviour.page_size = args.page_size;
    organisation.behaviour.revocations = args.revocations;
    organisation.behaviour.requests_per_second = Some(args.rate_limit);
    organisation
}

/// Returns the TOML for the sources that the flags ask for. The sources name each other.
fn whole_config(args: &SimulateArgs, simulator: &Simulator) -> String {
    let names_inventory = if args.mdm {
        "\ninventories = [\"mdm\"]"
    } else {
        ""
    };
    let mut licences = source_config("simulated", simulator) + names_inventory;
    if args.mdm && args.business {
        licences += "\norganisation = \"owned\"";
    }

    let mut sections = vec![licences];
    if args.mdm {
        sections.push(inventory_config("mdm", simulator));
    }
    if args.business {
        sections.push(business_config("owned", simulator) + names_inventory);
    }
    sections.join("\n\n")
}

/// Returns the TOML for a source that reads the simulated MDM's inventory.
pub fn inventory_config(name: &str, simulator: &Simulator) -> String {
    format!(
        "[sources.{name}]\n\
         kind = \"rest\"\n\
         recipe = \"iru\"\n\
         base_url = \"{}\"\n\
         token = \"simulated\"",
        simulator.origin()
    )
}

/// Returns the TOML for an `apple_vpp` source that reads from the simulator. The token is made up,
/// and works only with the simulator.
pub fn source_config(name: &str, simulator: &Simulator) -> String {
    let token = content_token("1000000000000001", Utc::now() + TimeDelta::days(365));
    format!(
        "[sources.{name}]\n\
         kind = \"apple_vpp\"\n\
         base_url = \"{}\"\n\
         token = \"{token}\"",
        simulator.base_url()
    )
}

/// Returns the TOML for an `apple_business` source that reads from the simulator. The private key
/// is generated for the purpose, and works only with the simulator.
pub fn business_config(name: &str, simulator: &Simulator) -> String {
    let origin = simulator.origin();
    // A JSON string is also a TOML string.
    let quoted_key = serde_json::Value::from(generate_api_key());
    format!(
        "[sources.{name}]\n\
         kind = \"apple_business\"\n\
         base_url = \"{origin}\"\n\
         token_url = \"{origin}{TOKEN_PATH}\"\n\
         client_id = \"SCHOOLAPI.simulated\"\n\
         key_id = \"simulated\"\n\
         key = {quoted_key}\n\
         max_requests_per_second = {BUSINESS_REQUESTS_PER_SECOND}"
    )
}

/// Makes one random change to the simulator's data after each `interval`, and never returns.
pub async fn churn_forever(simulator: &Simulator, interval: Duration, mut random: Rng) {
    loop {
        tokio::time::sleep(interval.max(Duration::from_millis(1))).await;
        simulator.state().churn(&mut random);
    }
}
