//! One whole listing, with and without latency.

use crate::loads::{Loads, MOST_MEBIBYTES};
use crate::measure::{Cost, Limit, ROUNDS, Report};
use crate::site::{Site, TARGET, source, token};
use crate::upstream::{Digest, Order, Shape, Upstream};
use anyhow::Result;
use pagemirror::harness::{PrivatePostgres, Size};
use std::time::Duration;

const SLOTS: usize = 5;
const LATENCY: Duration = Duration::from_millis(100);
const SLOW_PAGE: Duration = Duration::from_secs(3);

pub async fn run(postgres: &PrivatePostgres, report: &mut Report, shape: Shape, with_dlt: bool) -> Result<()> {
    let upstream = &mut Upstream::start(shape).await?;
    let rows = usize::try_from(upstream.ask::<Digest>(Order::Digest).await?.rows)?;
    let pages = rows.div_ceil(Size::DOCUMENTED.page_size);
    let name = if matches!(shape, Shape::School(_)) { "The school" } else { "An even listing" };
    report.heading(&format!("{name}: {rows} assignments in {pages} pages, no latency"));
    let quick = Loads::measure(postgres, upstream).await?;
    quick.print(report);
    report.target("first load ÷ plain COPY", quick.first().seconds / quick.copy(), Limit::AtMost(1.7));

    upstream.tell(Order::SetLatency(LATENCY)).await?;
    report.heading("The same, at 100 ms a request");
    let paced = Loads::measure(postgres, upstream).await?;
    paced.print(report);
    let limit = (1 + (pages - 1).div_ceil(SLOTS)) as f64 * LATENCY.as_secs_f64();
    report.figure("network limit: one request, then five at a time", limit, "s");
    let beyond = |seconds: f64, limit: f64| (seconds - limit) / paced.copy();
    report.target(
        "first load beyond that limit ÷ plain COPY",
        beyond(paced.first().seconds, limit),
        Limit::AtMost(1.5),
    );
    report.target("unchanged re-sync ÷ network limit", paced.again().seconds / limit, Limit::AtMost(1.1));

    upstream.tell(Order::SlowPage(20, SLOW_PAGE)).await?;
    let slowed = Site::new(postgres, &source("hq", upstream)).await?.sync(&[TARGET], upstream).await?;
    // While the other four slots go on, the slow one costs a fifth of its time.
    let limit = limit + (SLOW_PAGE - LATENCY).as_secs_f64() / SLOTS as f64;
    report.target(
        "with one 3 s page: beyond its limit ÷ plain COPY",
        beyond(slowed.seconds, limit),
        Limit::AtMost(1.5),
    );
    report.target("rows rewritten by unchanged re-syncs", quick.rewritten + paced.rewritten, Limit::AtMost(0.0));
    report.target("most requests in flight", upstream.ask(Order::Peak).await?, Limit::AtMost(SLOTS as f64));
    report.target("peak memory, MiB", quick.mebibytes().max(paced.mebibytes()), Limit::AtMost(MOST_MEBIBYTES));

    if with_dlt {
        compare_with_dlt(postgres, upstream, report, &quick, &paced).await?;
    }
    Ok(())
}

async fn compare_with_dlt(
    postgres: &PrivatePostgres,
    upstream: &mut Upstream,
    report: &mut Report,
    quick: &Loads,
    paced: &Loads,
) -> Result<()> {
    let python = std::env::var("BENCH_PYTHON").unwrap_or_else(|_| "python3".to_owned());
    let probe = "import importlib.metadata, psycopg2; print(importlib.metadata.version('dlt'), end='')";
    let found = tokio::process::Command::new(&python).args(["-c", probe]).output().await;
    let Some(found) = found.ok().filter(|found| found.status.success()) else {
        report.heading("dlt was skipped, as it is not installed: pip install 'dlt[postgres]', and set BENCH_PYTHON.");
        return Ok(());
    };
    report.heading(&format!("dlt {}, five threads and a CSV load", String::from_utf8_lossy(&found.stdout)));
    let mut load = async |latency| {
        upstream.tell(Order::SetLatency(latency)).await?;
        let mut rounds = Vec::new();
        for _ in 0..ROUNDS {
            let mut site = Site::new(postgres, "").await?;
            let mut command = site.command(&python);
            command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/load/dlt_load.py"));
            rounds.push(Cost::of(command.args([&upstream.base_url, &token("hq")])).await?);
            site.check_exact("dlt.assignments", upstream).await?;
        }
        anyhow::Ok(Cost::typical(&rounds))
    };
    let (dlt_quick, dlt_paced) = (load(Duration::ZERO).await?, load(LATENCY).await?);
    report.cost("first load, no latency", dlt_quick);
    report.cost("first load, at 100 ms", dlt_paced);
    report.target("dlt ÷ pagemirror, no latency", dlt_quick.seconds / quick.first().seconds, Limit::AtLeast(2.5));
    report.figure("dlt ÷ pagemirror, at 100 ms", dlt_paced.seconds / paced.first().seconds, "");
    Ok(())
}
