//! What looking for alerts costs a daemon with five hundred sources, each with apps that are low.

use crate::measure::{Limit, Report, median, peak_memory};
use crate::site::{Site, source};
use crate::upstream::{Shape, Upstream};
use anyhow::{Result, ensure};
use pagemirror::harness::{
    Loopback, PrivatePostgres, ReceivedRequest, SimulatedApi, SimulatedReply, Size,
};
use std::time::Duration;

const SOURCES: usize = 500;
const SIZE: Size = Size {
    assets: 100,
    assignments: 100,
    users: 1,
    page_size: 549,
};
const WATCH_FOR: Duration = Duration::from_secs(15);

struct Accepting;

impl SimulatedApi for Accepting {
    fn answer(&mut self, _: &ReceivedRequest) -> SimulatedReply {
        SimulatedReply::raw(200, "ok")
    }
}

pub async fn run(postgres: &PrivatePostgres, report: &mut Report) -> Result<()> {
    report.heading(
        "Alerts for 500 sources of 100 apps, a tenth of them with no licences left (one round)",
    );
    let (upstream, inbox) = (
        Upstream::start(Shape::Even(SIZE)).await?,
        Loopback::start(Accepting).await?,
    );
    let section = |index| {
        source(&format!("school{index:03}"), &upstream)
            + "delta_schedule = '0 0 29 2 *'\nfull_schedule = '0 0 29 2 *'\n"
    };
    let sources: String = (0..SOURCES).map(section).collect();
    let mut site = Site::new(postgres, &sources).await?;
    site.run(&["sync"]).await?;
    site.lines(
        "UPDATE vpp.assets SET total_count = 100, available_count = CASE WHEN adam_id LIKE '%0' THEN 0 ELSE 99 END",
    )
    .await?;
    site.lines("VACUUM ANALYZE").await?;

    let (mut memory, mut looks, mut writes) = (Vec::new(), Vec::new(), 0.0);
    for target in [
        String::new(),
        format!("[alerts.it]\nkind = 'slack'\nurl = '{}'", inbox.origin()),
    ] {
        site.configure(&format!("{sources}{target}"))?;
        let daemon = site.start_daemon()?;
        tokio::time::sleep(WATCH_FOR).await;
        if !target.is_empty() {
            site.until("count(*) FROM mirror.told_alerts").await?;
            // Sessions report their counts up to ten seconds late.
            tokio::time::sleep(WATCH_FOR).await;
            let written = "sum(n_tup_ins + n_tup_upd + n_tup_del) FROM pg_stat_user_tables";
            writes = -site.number(written).await?;
            let last_look = "max(extract(epoch FROM state_change - query_start)) * 1000 FROM pg_stat_activity
                             WHERE application_name = 'pagemirror' AND state = 'idle' AND query LIKE '%has_unsent_alerts%'";
            for _ in 0..WATCH_FOR.as_secs() {
                tokio::time::sleep(Duration::from_secs(1)).await;
                looks.extend(site.number(last_look).await.ok());
            }
            writes += site.number(written).await?;
        }
        memory.push(daemon.id().and_then(peak_memory).unwrap_or(f64::NAN));
        site.stop_daemon(daemon).await?;
    }
    ensure!(
        inbox.requests() == 1 && !looks.is_empty(),
        "{} messages, and {} looks",
        inbox.requests(),
        looks.len()
    );
    report.target("a look, ms", median(looks), Limit::AtMost(200.0));
    report.target(
        "rows written while nothing changes",
        writes,
        Limit::AtMost(0.0),
    );
    report.target(
        "memory that alerts add, MiB",
        memory[1] - memory[0],
        Limit::AtMost(5.0),
    );
    Ok(())
}
