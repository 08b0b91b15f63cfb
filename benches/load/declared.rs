//! A declared listing, in each style of paging.

use crate::catalogue::{Catalogue, check_exact, config};
use crate::loads::MAX_MEBIBYTES;
use crate::measure::{Cost, Limit, Report};
use crate::peers::{Feed, Peer, Tool};
use crate::site::Site;
use anyhow::{Result, ensure};
use pagemirror::harness::{InjectedFault, Loopback, PrivatePostgres, SimulatedReply};
use std::time::Duration;

const PAGES: u64 = 100;
const LATENCY: Duration = Duration::from_millis(100);
const AFTER: &str = "style = 'after', param = 'after'";
const CURSOR: &str = "style = 'cursor', param = 'after', next = '/next'";
const KEYSET: &str = "style = 'cursor', param = 'after', next = '/next', keyset = true";
pub const BY_PAGE: &str = "style = 'page', param = 'page', total = '/total'";

pub async fn run(postgres: &PrivatePostgres, report: &mut Report) -> Result<()> {
    for paging in [
        BY_PAGE,
        "style = 'page', param = 'page'",
        "style = 'offset', param = 'offset', total = '/total'",
        "style = 'offset', param = 'offset'",
    ] {
        report.heading(&format!(
            "A declared listing of {PAGES} pages at 100 ms a request: {paging}"
        ));
        let (mut site, server) = start(postgres, paging, "").await?;
        server.set_latency(LATENCY);
        let (first, requests) = sync(&mut site, &server).await?;
        report.cost(&format!("first load, in {requests} requests"), first);
        let limit = (requests / 5.0).ceil() * LATENCY.as_secs_f64();
        report.target(
            "(that less a second) ÷ the network's limit",
            (first.seconds - 1.0) / limit,
            Limit::AtMost(1.25),
        );
        report.target(
            "requests with no change",
            sync(&mut site, &server).await?.1,
            Limit::AtMost(PAGES as f64 + 5.0),
        );
        server.state().last += 1;
        report.target(
            "with one new row",
            sync(&mut site, &server).await?.1,
            Limit::AtMost(PAGES as f64 + 5.0),
        );
    }

    report.heading("The same by chained pages");
    for (name, paging) in [("after", AFTER), ("keyset", KEYSET)] {
        let (mut site, server) = start(postgres, paging, "").await?;
        server.set_hook(|asked, _| {
            (asked.param("after") == Some("7500"))
                .then(|| InjectedFault::Reply(SimulatedReply::raw(500, "")))
        });
        ensure!(site.run(&["sync"]).await.is_err(), "the run did not fail");
        server.clear_hook();
        let requests = sync(&mut site, &server).await?.1;
        report.target(
            &format!("{name}: requests after failing at three quarters"),
            requests,
            Limit::AtMost(27.0),
        );
    }
    for (name, paging, own) in [
        ("keyset", KEYSET, ""),
        ("confirm", CURSOR, "confirm = '/products/{/id}'"),
    ] {
        let (mut site, server) = start(postgres, paging, own).await?;
        sync(&mut site, &server).await?;
        server.state().writes = 1;
        server.state().removed.insert(5000);
        let requests = sync(&mut site, &server).await?.1;
        report.target(
            &format!("{name}: requests to remove a row of a busy listing"),
            requests,
            Limit::AtMost(105.0),
        );
    }

    for pages in [400, 4000] {
        report.heading(&format!(
            "A declared listing of {} records, no latency",
            pages * 500
        ));
        let server = Loopback::start(Catalogue::new(pages, 500)).await?;
        let mut site = Site::new(postgres, &config(&server, BY_PAGE, "")).await?;
        let (first, again) = (
            sync(&mut site, &server).await?.0,
            sync(&mut site, &server).await?.0,
        );
        report.cost("first load", first);
        report.cost("a later run", again);
        report.target(
            "peak memory, MiB",
            first.mebibytes.max(again.mebibytes),
            Limit::AtMost(MAX_MEBIBYTES),
        );
    }
    Ok(())
}

pub async fn beside_peers(
    postgres: &PrivatePostgres,
    report: &mut Report,
    peers: &[Peer],
) -> Result<()> {
    report.heading("A declared listing of 200 pages of 500, at 100 ms a request (one round)");
    let server = Loopback::start(Catalogue::new(200, 500)).await?;
    server.set_latency(LATENCY);
    let mut site = Site::new(postgres, &config(&server, BY_PAGE, "")).await?;
    let (first, later) = (
        sync(&mut site, &server).await?.0,
        sync(&mut site, &server).await?.0,
    );
    report.cost("first load, which reads twice", first);
    report.cost("a later run", later);
    let base_url = &server.origin();
    let feed = Feed {
        base_url,
        path: "products",
        records: "items",
        page_param: "page",
        first_page: 1,
        pages: 200,
        token: "none",
    };
    for peer in peers {
        let mut site = Site::new(postgres, "").await?;
        let theirs = peer.load(&mut site, &feed).await?;
        check_exact(
            &mut site,
            "SELECT (data ->> 'id')::int FROM peer.loaded",
            &server,
        )
        .await?;
        report.cost(&peer.name, theirs);
        match peer.tool {
            Tool::Dlt => report.aim("a later run ÷ dlt", later.seconds / theirs.seconds, 1.0),
            Tool::Faucet => report.target(
                "first load ÷ faucet",
                first.seconds / theirs.seconds,
                Limit::AtMost(0.6),
            ),
        }
    }
    Ok(())
}

async fn start(
    postgres: &PrivatePostgres,
    paging: &str,
    own: &str,
) -> Result<(Site, Loopback<Catalogue>)> {
    let server = Loopback::start(Catalogue::new(PAGES, 100)).await?;
    Ok((
        Site::new(postgres, &config(&server, paging, own)).await?,
        server,
    ))
}

/// Also gives the requests.
pub async fn sync(site: &mut Site, server: &Loopback<Catalogue>) -> Result<(Cost, f64)> {
    let before = server.requests();
    let cost = site.run(&["sync"]).await?;
    check_exact(
        site,
        "SELECT id::int FROM rest.records WHERE endpoint = 'products'",
        server,
    )
    .await?;
    Ok((cost, (server.requests() - before) as f64))
}
