//! A listing for each of many parents.

use crate::catalogue::{Catalogue, config};
use crate::declared::BY_PAGE;
use crate::loads::MAX_MEBIBYTES;
use crate::measure::{Limit, Report};
use crate::site::Site;
use anyhow::{Result, ensure};
use pagemirror::harness::{Loopback, PrivatePostgres};
use std::time::Duration;

const PARENTS: u64 = 10_000;
const LOSES_A_PART_EVERY: u64 = 50;
const LATENCY: Duration = Duration::from_millis(100);
const PARTS: &str = "[sources.shop.endpoints.parts]\nparent = 'products'\npath = '/parts/{/id}'\nrecords = ''\nkey = '/number'";

pub async fn run(postgres: &PrivatePostgres, report: &mut Report) -> Result<()> {
    report.heading("10,000 parents with five children each, at 100 ms a request (one round)");
    let (mut site, server) = start(postgres, PARENTS).await?;
    server.set_latency(LATENCY);
    let cost = site.run(&["sync"]).await?;
    check_exact(&mut site, PARENTS).await?;
    report.cost("first load", cost);
    let limit = server.requests() as f64 / 5.0 * LATENCY.as_secs_f64();
    report.target(
        "that ÷ the network's limit",
        cost.seconds / limit,
        Limit::AtMost(1.15),
    );
    report.target(
        "peak memory, MiB",
        cost.mebibytes,
        Limit::AtMost(MAX_MEBIBYTES),
    );
    server.set_latency(Duration::ZERO);
    server.state().last += 1;
    site.run(&["sync"]).await?;
    report.target(
        "listings for one new parent",
        (server.state().part_listings - PARENTS) as f64,
        Limit::AtMost(1.0),
    );

    let (mut site, server) = start(postgres, PARENTS).await?;
    let mut killed = site
        .command(env!("CARGO_BIN_EXE_pagemirror"))
        .arg("sync")
        .spawn()?;
    while server.state().part_listings < PARENTS / 2 + 50 {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    killed.kill().await?;
    site.run(&["sync"]).await?;
    check_exact(&mut site, PARENTS).await?;
    report.target(
        "parents asked again after a kill at half way",
        (server.state().part_listings - PARENTS) as f64,
        Limit::AtMost(500.0),
    );
    Ok(())
}

/// Shows that no step looks at every parent again for each batch.
pub async fn tenfold(postgres: &PrivatePostgres, report: &mut Report) -> Result<()> {
    let mut postgres_seconds = Vec::new();
    for parents in [PARENTS, PARENTS * 10] {
        report.heading(&format!(
            "{parents} parents with five children each, no latency (one round)"
        ));
        let (mut site, server) = start(postgres, parents).await?;
        let first_load = measure(&mut site, report, "first load", &["sync"]).await?;
        check_exact(&mut site, parents).await?;
        measure(
            &mut site,
            report,
            "a delta with no changed parent",
            &["sync", "shop/parts"],
        )
        .await?;
        server.state().loses_a_part_every = Some(LOSES_A_PART_EVERY);
        let full_read = measure(
            &mut site,
            report,
            "a full read in which some parents lose a child",
            &["sync", "--full", "shop/parts"],
        )
        .await?;
        let rows = parents * 5 - parents / LOSES_A_PART_EVERY;
        ensure!(
            site.holds(&format!(
                "count(*) = {rows} FROM rest.records WHERE endpoint = 'parts'"
            ))
            .await?,
            "a child stays"
        );
        postgres_seconds.push([first_load, full_read]);
    }
    for (index, name) in ["first load", "full read"].into_iter().enumerate() {
        let ratio = postgres_seconds[1][index] / postgres_seconds[0][index];
        report.target(
            &format!("Postgres's time for ten times the parents ÷ that for 10,000, {name}"),
            ratio,
            Limit::AtMost(12.0),
        );
    }
    Ok(())
}

/// Runs the command and reports its cost. Returns the seconds for which Postgres was active.
async fn measure(
    site: &mut Site,
    report: &mut Report,
    name: &str,
    arguments: &[&str],
) -> Result<f64> {
    let before = site.active_seconds().await?;
    let cost = site.run(arguments).await?;
    let seconds = site.active_seconds().await? - before;
    report.cost(name, cost);
    report.figure("  of which Postgres", seconds, "s");
    report.target(
        "  peak memory, MiB",
        cost.mebibytes,
        Limit::AtMost(MAX_MEBIBYTES),
    );
    Ok(seconds)
}

async fn start(postgres: &PrivatePostgres, parents: u64) -> Result<(Site, Loopback<Catalogue>)> {
    let server = Loopback::start(Catalogue {
        last: parents,
        ..Catalogue::new(1, 500)
    })
    .await?;
    Ok((
        Site::new(postgres, &config(&server, BY_PAGE, PARTS)).await?,
        server,
    ))
}

async fn check_exact(site: &mut Site, parents: u64) -> Result<()> {
    let is_exact = format!(
        "count(*) = {parents} * 5 AND count(DISTINCT parent_id) = {parents} AND bool_and(parent_id = data ->> 'product')
         FROM rest.records WHERE endpoint = 'parts'"
    );
    ensure!(
        site.holds(&is_exact).await?,
        "the children are not what upstream has"
    );
    Ok(())
}
