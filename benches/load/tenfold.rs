//! Ten times the rows: how time and memory grow, and what deltas and lookups cost on a large table.

use crate::loads::{Loads, MAX_MEBIBYTES, MAX_MEMORY_GROWTH};
use crate::measure::{Cost, Limit, ROUNDS, Report};
use crate::site::{Site, source};
use crate::upstream::{Order, Shape, Upstream};
use anyhow::Result;
use pagemirror::harness::{PrivatePostgres, Size};

const IDLE_DELTAS: usize = 5;
const LOAD_ROUNDS: usize = 3;
const DELTA: [&str; 2] = ["hq/assets", "hq/assignments"];

pub async fn run(postgres: &PrivatePostgres, report: &mut Report) -> Result<()> {
    let size = Size {
        assignments: Size::DOCUMENTED.assignments * 10,
        ..Size::DOCUMENTED
    };
    let (upstream, small_upstream) = (
        &mut Upstream::start(Shape::Even(size)).await?,
        &mut Upstream::start(Shape::Even(Size::DOCUMENTED)).await?,
    );
    report.heading("1,937,970 assignments, no latency");
    let (mut loads, mut tenths) = (Loads::default(), Loads::default());
    let mut round = async || {
        tenths.add_round(postgres, small_upstream).await?;
        loads.add_round(postgres, upstream).await
    };
    for _ in 1..LOAD_ROUNDS {
        round().await?;
    }
    let mut site = round().await?;
    loads.print(report);
    report.cost(
        "first load of a tenth of the rows, in turn with those",
        tenths.first(),
    );
    report.figure(
        "plain COPY ÷ that of a tenth",
        loads.copy() / tenths.copy(),
        "",
    );
    report.target(
        "first load ÷ that of a tenth",
        loads.first().seconds / tenths.first().seconds,
        Limit::AtMost(14.0),
    );
    report.target(
        "rows rewritten by unchanged re-syncs",
        loads.rewritten,
        Limit::AtMost(0.0),
    );
    report.target(
        "peak memory, MiB",
        loads.mebibytes(),
        Limit::AtMost(MAX_MEBIBYTES),
    );
    report.target(
        "that ÷ the peak with a tenth of the rows",
        loads.mebibytes() / tenths.mebibytes(),
        Limit::AtMost(MAX_MEMORY_GROWTH),
    );

    site.sync(&[], upstream).await?;
    // Autovacuum would do this within a minute, in the middle of some measurement.
    site.lines("VACUUM ANALYZE").await?;
    for (name, revoke) in [
        ("a delta of ten new licences, s", 0),
        ("the same with two revocations, s", 2),
    ] {
        let mut rounds = Vec::new();
        for _ in 0..ROUNDS {
            upstream.tell(Order::Change { assign: 10, revoke }).await?;
            rounds.push(site.sync(&DELTA, upstream).await?);
        }
        report.target_and_aim(name, Cost::typical(&rounds).seconds, 1.0, 0.2);
    }
    report.target(
        "lookups by device, user or app that scan the table",
        scanning_lookups(&mut site).await?,
        Limit::AtMost(0.0),
    );
    idle_deltas(&mut site, upstream, report).await?;

    upstream.tell(Order::Purge).await?;
    let purge = site.sync(&DELTA, upstream).await?;
    report.cost("a purge of nine rows in ten (one round)", purge);
    report.target_and_aim(
        "that ÷ the first load",
        purge.seconds / loads.first().seconds,
        4.0,
        2.0,
    );
    Ok(())
}

async fn scanning_lookups(site: &mut Site) -> Result<f64> {
    let mut scans = 0.0;
    for (column, view) in [
        ("serial_number", "vpp.device_apps"),
        ("client_user_id", "vpp.user_apps"),
        ("adam_id", "vpp.device_apps"),
    ] {
        let value = site
            .lines(&format!(
                "SELECT quote_literal(max({column})) FROM vpp.assignments"
            ))
            .await?
            .concat();
        for relation in ["vpp.assignments", view] {
            let plan = site
                .lines(&format!(
                    "EXPLAIN SELECT * FROM {relation} WHERE {column} = {value}"
                ))
                .await?;
            scans += f64::from(
                plan.iter()
                    .any(|step| step.contains("Seq Scan on assignments")),
            );
        }
    }
    Ok(scans)
}

async fn idle_deltas(site: &mut Site, upstream: &Upstream, report: &mut Report) -> Result<()> {
    const ROWS_READ: &str =
        "seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes i WHERE i.relid = t.relid)
                             FROM pg_stat_user_tables t WHERE relid = 'vpp.assignments'::regclass";
    site.configure(&format!(
        "{}delta_schedule = '2s'\nfull_schedule = '0 0 29 2 *'",
        source("hq", upstream)
    ))?;
    site.lines("SELECT pg_stat_force_next_flush()::text")
        .await?;
    let (rows_before, last_run) = (
        site.number(ROWS_READ).await?,
        site.number("max(id) FROM mirror.runs").await?,
    );
    let runs = |endpoint| {
        format!(
            "FROM mirror.runs WHERE id > {last_run} AND endpoint = '{endpoint}' AND outcome = 'success'"
        )
    };

    let daemon = site.start_daemon()?;
    site.until(&format!(
        "count(*) >= {IDLE_DELTAS} {}",
        runs("assignments")
    ))
    .await?;
    site.stop_daemon(daemon).await?;

    let most_requests = async |site: &mut Site, endpoint| {
        site.number(&format!("max(requests) {}", runs(endpoint)))
            .await
    };
    let requests =
        most_requests(site, "assignments").await? + most_requests(site, "assets").await?;
    report.target(
        "requests in the daemon's idle delta, with one asset page",
        requests,
        Limit::AtMost(2.0),
    );
    report.target(
        "rows of vpp.assignments that it reads, to see that there are some",
        (site.number(ROWS_READ).await? - rows_before)
            / site
                .number(&format!("count(*) {}", runs("assignments")))
                .await?,
        Limit::AtMost(2.0),
    );
    let duration = format!(
        "round(1000 * extract(epoch FROM avg(finished_at - started_at))) {}",
        runs("assignments")
    );
    report.figure("its duration", site.number(&duration).await?, "ms");
    Ok(())
}
