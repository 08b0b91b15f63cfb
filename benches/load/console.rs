//! The console's pages and a download, on a school with its inventory and a year of history.

use crate::inventory::inventory;
use crate::loads::MAX_MEBIBYTES;
use crate::measure::{Limit, ROUNDS, Report, median, peak_memory};
use crate::site::{Site, source};
use crate::upstream::{Shape, Upstream};
use anyhow::{Context, Result, ensure};
use pagemirror::harness::{PrivatePostgres, TOKEN_PATH, generate_api_key};
use std::time::Instant;

pub const QUIET: &str = "delta_schedule = '0 0 29 2 *'\nfull_schedule = '0 0 29 2 *'\n";
/// A third of the licences were assigned during the year, and every day has its counts.
const YEAR: [&str; 3] = [
    "INSERT INTO mirror.changes (source, endpoint, op, key, new, changed_at)
     SELECT source, 'assignments', 'insert', to_jsonb(a) - 'source' - 'extra', to_jsonb(a),
            now() - interval '1 day' * (1 + abs(hashtext(serial_number)) % 364)
     FROM vpp.assignments a WHERE hashtext(serial_number) % 3 = 0 ORDER BY 6",
    "INSERT INTO vpp.daily_usage
     SELECT source, day - back, adam_id, pricing_param, assigned_count * (1095 - back) / 1095, available_count, total_count
     FROM generate_series(1, 365) back, vpp.daily_usage ORDER BY back DESC",
    // Autovacuum would do this within a minute, in the middle of some measurement.
    "VACUUM ANALYZE",
];

/// Returns the sources of a school: `hq`, `mdm` and `owned`, each with `prefix` before its name.
pub fn school_config(upstream: &Upstream, prefix: &str) -> String {
    let origin = upstream.base_url.trim_end_matches("/mdm/v2");
    let key = serde_json::json!(generate_api_key());
    let location = source(&format!("{prefix}hq"), upstream);
    let mdm = inventory(upstream).replace("[sources.mdm]", &format!("[sources.{prefix}mdm]"));
    format!(
        "{location}{QUIET}inventories = ['{prefix}mdm']\norganisation = '{prefix}owned'\n{mdm}{QUIET}\
         [sources.{prefix}owned]\nkind = 'apple_business'\nbase_url = '{origin}'\ntoken_url = '{origin}{TOKEN_PATH}'\n\
         key = {key}\nclient_id = 'SCHOOLAPI.1'\nkey_id = '1'\ninventories = ['{prefix}mdm']\n\
         max_requests_per_second = 100000\n{QUIET}"
    )
}

pub async fn run(
    postgres: &PrivatePostgres,
    report: &mut Report,
    devices: usize,
    most_milliseconds: f64,
) -> Result<()> {
    report.heading(&format!(
        "The console, for a school of {devices} devices (ms)"
    ));
    let upstream = &mut Upstream::start(Shape::School(devices)).await?;
    let mut site = Site::new(postgres, &school_config(upstream, "")).await?;
    site.sync(&["hq", "mdm"], upstream).await?;
    let cost = site.run(&["sync", "owned"]).await?;
    ensure!(
        !site
            .holds("count(*) FROM business.warranties WHERE state = 'not_checked'")
            .await?,
        "a warranty is missing"
    );
    report.cost("first load of the owned devices and their warranties", cost);
    report.target(
        "its peak memory, MiB",
        cost.mebibytes,
        Limit::AtMost(MAX_MEBIBYTES),
    );
    for sql in YEAR {
        site.lines(sql).await?;
    }
    let serial = site
        .lines("SELECT max(serial_number) FROM vpp.assignment_history")
        .await?
        .concat();
    let port = std::net::TcpListener::bind("127.0.0.1:0")?
        .local_addr()?
        .port();
    let daemon = site.start_daemon_on(port)?;
    let client = reqwest::Client::builder().no_proxy().build()?;
    let get = async |path: &str| {
        client
            .get(format!("http://127.0.0.1:{port}{path}"))
            .send()
            .await?
            .error_for_status()
    };
    site.until("count(*) > 0 FROM pg_stat_activity WHERE application_name = 'pagemirror'")
        .await?;
    let began = Instant::now();
    while get("/readyz").await.is_err() || get("/apps?source=hq").await.is_err() {
        ensure!(began.elapsed().as_secs() < 60, "the daemon is not ready");
    }

    let (app, mut largest) = ("/apps/hq/1000000001", 0);
    for path in [
        "/",
        "/apps",
        app,
        &format!("{app}?page={}", devices / 100),
        &format!("/devices/{serial}"),
        "/users/hq/user-000007",
        "/search?q=a",
        &format!("/search?q={}", serial[4..].to_lowercase()),
        "/search?q=wörter",
        "/reclaim",
        "/reclaim?sort=worth",
        "/apps?running_out=1",
        "/devices",
        "/devices?warranty=ending",
        "/devices?enrolment=not_enrolled",
    ] {
        let mut rounds = Vec::new();
        for _ in 0..ROUNDS {
            let began = Instant::now();
            largest = largest.max(get(path).await?.bytes().await?.len());
            rounds.push(began.elapsed().as_secs_f64() * 1000.0);
        }
        report.target(
            path,
            median(rounds).round(),
            Limit::AtMost(most_milliseconds),
        );
    }
    report.target(
        "the largest page, kB",
        (largest / 1000) as f64,
        Limit::AtMost(400.0),
    );

    let began = Instant::now();
    get("/report").await?.bytes().await?;
    let milliseconds = began.elapsed().as_secs_f64() * 1000.0;
    report.target(
        "/report",
        milliseconds.round(),
        Limit::AtMost(most_milliseconds * 10.0),
    );

    let (began, mut download, mut lines) =
        (Instant::now(), get("/export/device_apps.csv").await?, 0);
    while let Some(chunk) = download.chunk().await? {
        lines += chunk.iter().filter(|byte| **byte == b'\n').count();
    }
    report.figure(
        "a download of every device's licences",
        began.elapsed().as_secs_f64(),
        "s",
    );
    ensure!(
        (lines - 1) as f64 == site.number("count(*) FROM vpp.device_apps").await?,
        "the download is not whole"
    );
    let mebibytes = daemon
        .id()
        .and_then(peak_memory)
        .context("the daemon has ended")?;
    report.target(
        "the daemon's peak memory, MiB",
        mebibytes,
        Limit::AtMost(MAX_MEBIBYTES),
    );
    site.stop_daemon(daemon).await
}
