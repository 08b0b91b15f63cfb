//! An MDM's inventory beside the school: its load, and the view that joins the two.

use crate::loads::MAX_MEBIBYTES;
use crate::measure::{Limit, ROUNDS, Report, median};
use crate::site::{Site, source};
use crate::upstream::{Shape, Upstream};
use anyhow::Result;
use pagemirror::harness::{PrivatePostgres, SCHOOL_DEVICES};
use std::time::Instant;

pub fn inventory(upstream: &Upstream) -> String {
    let origin = upstream.base_url.trim_end_matches("/mdm/v2");
    format!(
        "[sources.mdm]\nkind = 'rest'\nrecipe = 'iru'\ntoken = 'key'\nbase_url = '{origin}'\nmax_requests_per_second = 100000\n"
    )
}

pub async fn run(postgres: &PrivatePostgres, report: &mut Report) -> Result<()> {
    report.heading("An MDM's inventory (one round of each load)");
    let upstream = &mut Upstream::start(Shape::School(SCHOOL_DEVICES)).await?;
    let mut site = school(postgres, upstream).await?;
    report.cost(
        "first load of 10,000 devices",
        site.run(&["sync", "mdm"]).await?,
    );
    report.figure(
        "licences that the school can take back",
        site.number("count(*) FROM vpp.reclaimable_licenses")
            .await?,
        "",
    );
    report.target(
        "all of vpp.reclaimable_licenses, ms",
        time_view(&mut site).await?,
        Limit::AtMost(200.0),
    );

    let upstream = &mut Upstream::start(Shape::School(SCHOOL_DEVICES * 10)).await?;
    let mut site = school(postgres, upstream).await?;
    let cost = site.run(&["sync", "mdm"]).await?;
    report.cost("first load of 100,000", cost);
    report.target(
        "peak memory, MiB",
        cost.mebibytes,
        Limit::AtMost(MAX_MEBIBYTES),
    );
    report.target(
        "all of vpp.reclaimable_licenses, ms",
        time_view(&mut site).await?,
        Limit::AtMost(1000.0),
    );
    Ok(())
}

/// With its licences loaded, and not yet its inventory.
async fn school(postgres: &PrivatePostgres, upstream: &mut Upstream) -> Result<Site> {
    let config = format!(
        "{}inventories = ['mdm']\n{}",
        source("hq", upstream),
        inventory(upstream)
    );
    let mut site = Site::new(postgres, &config).await?;
    site.sync(&["hq"], upstream).await?;
    Ok(site)
}

async fn time_view(site: &mut Site) -> Result<f64> {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let began = Instant::now();
        site.lines("SELECT r::text FROM vpp.reclaimable_licenses r")
            .await?;
        rounds.push(began.elapsed().as_secs_f64() * 1000.0);
    }
    Ok(median(rounds).round())
}
