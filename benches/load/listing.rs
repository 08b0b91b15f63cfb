//! One whole listing, with and without latency.

use crate::loads::{Loads, MAX_MEBIBYTES};
use crate::measure::{Cost, Limit, ROUNDS, Report};
use crate::peers::{Feed, Peer, Tool};
use crate::site::{Site, TARGET, source, token};
use crate::upstream::{Digest, Order, Shape, Upstream};
use anyhow::Result;
use pagemirror::harness::{PrivatePostgres, Size};
use std::time::Duration;

const SLOTS: usize = 5;
const LATENCY: Duration = Duration::from_millis(100);
const SLOW_PAGE: Duration = Duration::from_secs(3);

pub async fn run(
    postgres: &PrivatePostgres,
    report: &mut Report,
    shape: Shape,
    peers: &[Peer],
) -> Result<()> {
    let upstream = &mut Upstream::start(shape).await?;
    let rows = usize::try_from(upstream.ask::<Digest>(Order::Digest).await?.rows)?;
    let pages = rows.div_ceil(Size::DOCUMENTED.page_size);
    let name = if matches!(shape, Shape::School(_)) {
        "The school"
    } else {
        "An even listing"
    };
    report.heading(&format!(
        "{name}: {rows} assignments in {pages} pages, no latency"
    ));
    let quick = Loads::measure(postgres, upstream).await?;
    quick.print(report);
    report.target(
        "first load ÷ plain COPY",
        quick.first().seconds / quick.copy(),
        Limit::AtMost(1.7),
    );

    upstream.tell(Order::SetLatency(LATENCY)).await?;
    report.heading("The same, at 100 ms a request");
    let paced = Loads::measure(postgres, upstream).await?;
    paced.print(report);
    let limit = (1 + (pages - 1).div_ceil(SLOTS)) as f64 * LATENCY.as_secs_f64();
    report.figure(
        "network limit: one request, then five at a time",
        limit,
        "s",
    );
    let beyond = |seconds: f64, limit: f64| (seconds - limit) / paced.copy();
    report.target(
        "first load beyond that limit ÷ plain COPY",
        beyond(paced.first().seconds, limit),
        Limit::AtMost(1.5),
    );
    report.aim(
        "first load ÷ network limit",
        paced.first().seconds / limit,
        1.15,
    );
    report.target(
        "unchanged re-sync ÷ network limit",
        paced.again().seconds / limit,
        Limit::AtMost(1.1),
    );

    upstream.tell(Order::SlowPage(20, SLOW_PAGE)).await?;
    let slowed = Site::new(postgres, &source("hq", upstream))
        .await?
        .sync(&[TARGET], upstream)
        .await?;
    // While the other four slots go on, the slow one costs a fifth of its time.
    let limit = limit + (SLOW_PAGE - LATENCY).as_secs_f64() / SLOTS as f64;
    report.target(
        "with one 3 s page: beyond its limit ÷ plain COPY",
        beyond(slowed.seconds, limit),
        Limit::AtMost(1.5),
    );
    report.target(
        "rows rewritten by unchanged re-syncs",
        quick.rewritten + paced.rewritten,
        Limit::AtMost(0.0),
    );
    report.target(
        "most requests in flight",
        upstream.ask(Order::Peak).await?,
        Limit::AtMost(SLOTS as f64),
    );
    report.target(
        "peak memory, MiB",
        quick.mebibytes().max(paced.mebibytes()),
        Limit::AtMost(MAX_MEBIBYTES),
    );

    for peer in peers {
        report.heading(&peer.name);
        let theirs = load_with(peer, postgres, upstream, (pages, ROUNDS), Duration::ZERO).await?;
        report.cost("first load, no latency", theirs);
        report.cost(
            "at 100 ms (one round)",
            load_with(peer, postgres, upstream, (pages, 1), LATENCY).await?,
        );
        let (ours, theirs) = (quick.first().seconds, theirs.seconds);
        match peer.tool {
            Tool::Dlt => report.target(
                "dlt ÷ pagemirror, no latency",
                theirs / ours,
                Limit::AtLeast(2.5),
            ),
            Tool::Faucet => report.aim("pagemirror ÷ faucet, no latency", ours / theirs, 1.0),
        }
    }
    Ok(())
}

async fn load_with(
    peer: &Peer,
    postgres: &PrivatePostgres,
    upstream: &mut Upstream,
    (pages, rounds): (usize, usize),
    latency: Duration,
) -> Result<Cost> {
    // dlt renames the fields.
    let loaded = "(SELECT coalesce(data ->> 'adamId', data ->> 'adam_id') AS adam_id,
                          coalesce(data ->> 'serialNumber', data ->> 'serial_number') AS serial_number,
                          coalesce(data ->> 'clientUserId', data ->> 'client_user_id') AS client_user_id FROM peer.loaded) loaded";
    upstream.tell(Order::SetLatency(latency)).await?;
    let (base_url, token, mut costs) = (&upstream.base_url.clone(), &token("hq"), Vec::new());
    let feed = Feed {
        base_url,
        path: "assignments",
        records: "assignments",
        page_param: "pageIndex",
        first_page: 0,
        pages,
        token,
    };
    for _ in 0..rounds {
        let mut site = Site::new(postgres, "").await?;
        costs.push(peer.load(&mut site, &feed).await?);
        site.check_exact(loaded, upstream).await?;
    }
    Ok(Cost::typical(&costs))
}
