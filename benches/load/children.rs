//! A listing for each of many parents.

use crate::catalogue::{Catalogue, config};
use crate::declared::BY_PAGE;
use crate::loads::MOST_MEBIBYTES;
use crate::measure::{Limit, Report};
use crate::site::Site;
use anyhow::{Result, ensure};
use pagemirror::harness::{Loopback, PrivatePostgres};
use std::time::Duration;

const PARENTS: u64 = 10_000;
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
        Limit::AtMost(MOST_MEBIBYTES),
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

    let (mut site, _server) = start(postgres, PARENTS * 10).await?;
    let cost = site.run(&["sync"]).await?;
    check_exact(&mut site, PARENTS * 10).await?;
    report.cost("ten times the parents, no latency", cost);
    report.target(
        "peak memory, MiB",
        cost.mebibytes,
        Limit::AtMost(MOST_MEBIBYTES),
    );
    Ok(())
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
