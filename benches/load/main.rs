//! `cargo bench`: the release binary against the simulator and a private Postgres, beside the
//! network's limit, a plain `COPY`, dlt and faucet. Any load that is not exact ends it with an error.
//!
//! Words after `--` choose parts: `documented`, `peers`, `school`, `busy`, `budgets`, `declared`, `children`, `parents`,
//! `inventory`, `console`, `customers`, `tenfold`, `idle`, `sources`, `alerts`. Memory is read from `/proc`, so it needs Linux.

mod alerts;
mod budgets;
mod busy;
mod catalogue;
mod children;
mod console;
mod customers;
mod declared;
mod inventory;
mod listing;
mod loads;
mod many_sources;
mod measure;
mod peers;
mod site;
mod tenfold;
mod upstream;

use anyhow::Result;
use measure::Report;
use pagemirror::harness::{PrivatePostgres, SCHOOL_DEVICES, Size};
use upstream::Shape;

#[tokio::main]
async fn main() -> Result<()> {
    if let Some(shape) = upstream::shape_to_serve()? {
        return upstream::serve(shape).await;
    }
    let parts: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    let wants = |part: &str| parts.is_empty() || parts.iter().any(|wanted| wanted == part);

    let state_dir = tempfile::tempdir()?;
    let postgres = PrivatePostgres::start(state_dir.path())?;
    let mut report = Report::begin(&site::server_version(&postgres).await?);
    let with_peers = wants("peers") || wants("dlt");
    let peers = if with_peers {
        peers::installed(&report).await
    } else {
        Vec::new()
    };
    if wants("documented") || with_peers {
        listing::run(
            &postgres,
            &mut report,
            Shape::Even(Size::DOCUMENTED),
            &peers,
        )
        .await?;
    }
    if with_peers {
        declared::beside_peers(&postgres, &mut report, &peers).await?;
    }
    if wants("school") {
        listing::run(&postgres, &mut report, Shape::School(SCHOOL_DEVICES), &[]).await?;
    }
    if wants("busy") {
        busy::run(&postgres, &mut report).await?;
    }
    if wants("budgets") {
        budgets::run(&postgres, &mut report).await?;
    }
    if wants("declared") {
        declared::run(&postgres, &mut report).await?;
    }
    if wants("children") {
        children::run(&postgres, &mut report).await?;
    }
    if wants("parents") {
        children::tenfold(&postgres, &mut report).await?;
    }
    if wants("inventory") {
        inventory::run(&postgres, &mut report).await?;
    }
    if wants("console") {
        console::run(&postgres, &mut report, SCHOOL_DEVICES, 200.0).await?;
        console::run(&postgres, &mut report, SCHOOL_DEVICES * 10, 1000.0).await?;
    }
    if wants("customers") {
        customers::run(&postgres, &mut report).await?;
    }
    if wants("tenfold") {
        tenfold::run(&postgres, &mut report).await?;
    }
    if wants("idle") {
        many_sources::idle_turn(&postgres, &mut report).await?;
    }
    if wants("sources") {
        many_sources::run(&postgres, &mut report).await?;
    }
    if wants("alerts") {
        alerts::run(&postgres, &mut report).await?;
    }
    report.end();
    Ok(())
}
