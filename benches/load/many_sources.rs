//! Five hundred sources in one daemon, through their first syncs and one turn of a shared schedule.

use crate::measure::{Limit, Report, peak_memory, processor_seconds};
use crate::site::{Site, source};
use crate::upstream::{Order, Shape, Upstream};
use anyhow::{Result, ensure};
use pagemirror::harness::{PrivatePostgres, Size};
use std::time::Duration;

const SOURCES: usize = 500;
const SIZE: Size = Size {
    assets: 20,
    assignments: 2000,
    users: 50,
    page_size: 549,
};
const LATENCY: Duration = Duration::from_millis(100);
const TURN_SECONDS: u32 = 120;
/// The default of `database.max_connections`.
const CONNECTIONS: f64 = 10.0;

pub async fn run(postgres: &PrivatePostgres, report: &mut Report) -> Result<()> {
    let upstream = &mut Upstream::start(Shape::Even(SIZE)).await?;
    upstream.tell(Order::SetLatency(LATENCY)).await?;
    report
        .heading("500 sources of 2,000 assignments in one daemon, at 100 ms a request (one round)");
    let names: Vec<String> = (0..SOURCES)
        .map(|index| format!("school{index:03}"))
        .collect();
    let schedules = &format!("delta_schedule = '{TURN_SECONDS}s'\nfull_schedule = '0 0 29 2 *'\n");
    let mut site = Site::new(
        postgres,
        &names
            .iter()
            .map(|name| source(name, upstream) + schedules)
            .collect::<String>(),
    )
    .await?;

    let daemon = site.start_daemon()?;
    let runs = |mode| {
        format!(
            "FROM mirror.runs WHERE endpoint = 'assignments' AND mode = '{mode}' AND outcome = 'success'"
        )
    };
    let mut connections: f64 = 0.0;
    while !site
        .holds(&format!(
            "count(DISTINCT source) = {SOURCES} {}",
            runs("delta")
        ))
        .await?
    {
        ensure!(
            !site
                .holds("count(*) FROM mirror.endpoints WHERE last_outcome = 'failed'")
                .await?,
            "a run failed"
        );
        for _ in 0..10 {
            let open = site
                .number("count(*) FROM pg_stat_activity WHERE application_name = 'pagemirror'")
                .await?;
            connections = connections.max(open);
            tokio::time::sleep(LATENCY).await;
        }
    }
    let mebibytes = daemon.id().and_then(peak_memory).unwrap_or(f64::NAN);
    site.stop_daemon(daemon).await?;
    for name in &names {
        site.check_exact(
            &format!("vpp.assignments WHERE source = '{name}'"),
            upstream,
        )
        .await?;
    }

    report.target("peak memory, MiB", mebibytes, Limit::AtMost(128.0));
    report.target(
        "most database connections",
        connections,
        Limit::AtMost(CONNECTIONS),
    );
    // A source whose first sync came after a turn has its first delta in the next.
    let within_turn = format!("extract(epoch FROM at) % {TURN_SECONDS}");
    for (name, mode, second) in [
        ("first syncs", "full", "extract(epoch FROM at)"),
        ("scheduled deltas", "delta", &within_turn),
    ] {
        let starts = format!(
            "FROM (SELECT min(started_at) AS at {} GROUP BY source) starts",
            runs(mode)
        );
        let spread = site
            .number(&format!("round(max({second}) - min({second})) {starts}"))
            .await?;
        report.figure(&format!("{name} start over"), spread, "s");
        let busiest =
            format!("count(*) {starts} GROUP BY date_trunc('second', at) ORDER BY 1 DESC LIMIT 1");
        report.target(
            "most sources that start in one second",
            site.number(&busiest).await?,
            Limit::AtMost(50.0),
        );
    }
    Ok(())
}

/// What the daemon's own processor time is when nothing changes.
pub async fn idle_turn(postgres: &PrivatePostgres, report: &mut Report) -> Result<()> {
    const IDLE_SOURCES: usize = 200;
    let upstream = &mut Upstream::start(Shape::Even(Size {
        assignments: 200,
        ..SIZE
    }))
    .await?;
    report.heading("An idle turn of 200 sources, each with all its endpoints (one round)");
    let section = |index| {
        source(&format!("school{index:03}"), upstream)
            + "delta_schedule = '30s'\nfull_schedule = '0 0 29 2 *'\n"
    };
    let mut site = Site::new(
        postgres,
        &(0..IDLE_SOURCES).map(section).collect::<String>(),
    )
    .await?;
    site.run(&["sync"]).await?;
    let daemon = site.start_daemon()?;
    let (mut used, now) = (Vec::new(), site.number("extract(epoch FROM now())").await?);
    // The first turn also opens connections and reads each source's settings.
    for turn in [1.0, 2.0] {
        let begins = ((now / 30.0).floor() + turn) * 30.0;
        tokio::time::sleep(Duration::from_secs_f64(
            (begins - site.number("extract(epoch FROM now())").await?).max(0.0),
        ))
        .await;
        site.until(&format!(
            "bool_and(last_attempt_at >= to_timestamp({begins})) FROM mirror.endpoints"
        ))
        .await?;
        used.push(daemon.id().and_then(processor_seconds).unwrap_or(f64::NAN));
    }
    site.stop_daemon(daemon).await?;
    site.check_exact("vpp.assignments WHERE source = 'school000'", upstream)
        .await?;
    report.figure("the daemon's processor time", used[1] - used[0], "s");
    Ok(())
}
