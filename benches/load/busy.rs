//! First loads while upstream is written to, beside quiet ones.

use crate::loads::MAX_MEBIBYTES;
use crate::measure::{Cost, Limit, Report};
use crate::site::{Site, source};
use crate::upstream::{Order, Shape, Upstream};
use anyhow::Result;
use pagemirror::harness::{PrivatePostgres, SCHOOL_DEVICES, Size};

const REQUESTS_TO_A_WRITE: u64 = 150;
const LOAD: [&str; 2] = ["hq/assets", "hq/assignments"];

struct Load {
    cost: Cost,
    /// For how long Postgres was at work.
    active_seconds: f64,
    /// Over the size of the table with its indexes.
    temporary_share: f64,
}

pub async fn run(postgres: &PrivatePostgres, report: &mut Report) -> Result<()> {
    let small_pages = Size {
        assets: 200,
        assignments: 40_000,
        page_size: 100,
        ..Size::DOCUMENTED
    };
    let mut seconds = Vec::new();
    for (name, shape) in [
        (
            "40,000 rows of 200 assets, 100 a page",
            Shape::Even(small_pages),
        ),
        ("the school", Shape::School(SCHOOL_DEVICES)),
        ("ten times the school", Shape::School(SCHOOL_DEVICES * 10)),
    ] {
        report.heading(&format!(
            "A first load with one write in {REQUESTS_TO_A_WRITE} requests: {name} (one round)"
        ));
        let upstream = &mut Upstream::start(shape).await?;
        let (quiet, busy) = (
            load(postgres, upstream, 0).await?,
            load(postgres, upstream, REQUESTS_TO_A_WRITE).await?,
        );
        report.cost("quiet", quiet.cost);
        report.cost("with the writes", busy.cost);
        report.figure("Postgres's time when quiet", quiet.active_seconds, "s");
        report.figure("with the writes", busy.active_seconds, "s");
        report.target(
            "(that less a second) ÷ quiet",
            (busy.active_seconds - 1.0) / quiet.active_seconds,
            Limit::AtMost(4.0),
        );
        report.aim(
            "with the writes ÷ quiet",
            busy.active_seconds / quiet.active_seconds,
            2.0,
        );
        report.target(
            "temporary files ÷ the table's size",
            busy.temporary_share,
            Limit::AtMost(1.0),
        );
        report.target(
            "peak memory, MiB",
            busy.cost.mebibytes,
            Limit::AtMost(MAX_MEBIBYTES),
        );
        seconds.push(busy.cost.seconds);
    }
    report.target(
        "ten times the school ÷ the school, with the writes",
        seconds[2] / seconds[1],
        Limit::AtMost(14.0),
    );
    Ok(())
}

async fn load(
    postgres: &PrivatePostgres,
    upstream: &mut Upstream,
    requests_to_a_write: u64,
) -> Result<Load> {
    let mut site = Site::new(postgres, &source("hq", upstream)).await?;
    let statistic =
        |column| format!("{column} FROM pg_stat_database WHERE datname = current_database()");
    let before = site.active_seconds().await?;
    upstream
        .tell(Order::WriteEvery(requests_to_a_write))
        .await?;
    let cost = site.run(&["sync", LOAD[0], LOAD[1]]).await?;
    upstream.tell(Order::WriteEvery(0)).await?;
    let active_seconds = site.active_seconds().await? - before;
    let temporary_share = site
        .number(&statistic(
            "temp_bytes::float8 / pg_total_relation_size('vpp.assignments')",
        ))
        .await?;
    // The last writes came after their rows were read.
    site.sync(&LOAD, upstream).await?;
    Ok(Load {
        cost,
        active_seconds,
        temporary_share,
    })
}
