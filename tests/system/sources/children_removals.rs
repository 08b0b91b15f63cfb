//! What it takes to remove a child.

use crate::support::*;
use crate::upstreams::business::{self, owned, serial};
use crate::upstreams::orders::{Orders, assert_exact, section, start, take_listings};
use nix::sys::signal::Signal;

async fn lines(site: &Site) -> usize {
    site.db.count("rest.records WHERE endpoint = 'lines'").await
}

fn rename_parent(site: &Site, server: &Loopback<Orders>) {
    let config = section(server, "")
        .replace("endpoints.orders", "endpoints.sales")
        .replace("'orders'", "'sales'");
    site.configure(&config);
}

#[tokio::test]
async fn no_child_goes_while_its_renamed_parent_cannot_be_read() {
    let (site, server) = start(80, "").await;
    site.ok("sync").await;
    rename_parent(&site, &server);
    server.set_hook(|asked, _| {
        (asked.path == "/orders").then(|| reply(SimulatedReply::raw(503, "")))?
    });
    site.run("sync").await.exited(1);
    assert_eq!(lines(&site).await, 400);
    server.clear_hook();
    site.ok("sync").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn no_child_goes_while_its_renamed_parent_is_only_partly_listed() {
    let (site, server) = start(80, "").await;
    site.ok("sync").await;
    rename_parent(&site, &server);
    let cut_short = |asked: &ReceivedRequest, orders: &mut Orders| {
        let page = altered(orders, asked, |page| {
            page.as_array_mut().unwrap().truncate(70)
        });
        let Some(InjectedFault::Reply(page)) = page else {
            return None;
        };
        reply(page.with_header("link", "</orders?page=2>; rel=next"))
    };
    server.set_hook(move |asked, orders| {
        (asked.path == "/orders").then(|| cut_short(asked, orders))?
    });
    // A listing that seems to lead on is in doubt only if it lacks a row.
    site.db
        .rows("INSERT INTO rest.records VALUES ('shop', 'sales', 'old', '{}')")
        .await;
    site.ok("sync")
        .await
        .says("the parent's endpoint may be incomplete");
    assert_eq!(
        (lines(&site).await, site.state("lines").await),
        (400, "unsettled".into())
    );
}

#[tokio::test]
async fn a_renamed_parent_that_lists_nothing_is_a_mass_removal_of_children() {
    let (site, server) = start(80, "").await;
    site.ok("sync").await;
    rename_parent(&site, &server);
    server.state().orders.clear();
    site.run("sync")
        .await
        .exited(1)
        .says("would remove 400 of 400 rows");
    assert_eq!(lines(&site).await, 400);
    site.ok("sync --allow-mass-delete").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn children_go_without_a_second_approval_when_their_parents_do() {
    let (site, server) = start(120, "").await;
    site.ok("sync").await;
    server.state().orders.retain(|id, _| id == "0");
    site.run("sync --full")
        .await
        .exited(1)
        .says("would remove 119 of 120 rows");
    site.configure(&section(&server, "enabled = false"));
    site.ok("sync --full --allow-mass-delete").await;
    site.configure(&section(&server, ""));
    site.ok("sync --full").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn rows_from_before_an_endpoint_had_a_parent_go_once_its_children_are_read() {
    let (site, server) = start(4, "").await;
    site.ok("sync shop/orders").await;
    site.db
        .rows("INSERT INTO rest.records VALUES ('shop', 'lines', 'old', '{}')")
        .await;
    site.run("verify shop/lines")
        .await
        .exited(1)
        .says("1 stale");
    server.set_hook(|asked, _| {
        asked
            .path
            .ends_with("/lines")
            .then(|| reply(SimulatedReply::raw(403, "")))?
    });
    site.run("sync --full").await.exited(1);
    assert_eq!(lines(&site).await, 21);
    server.clear_hook();
    site.ok("sync --full").await;
    assert_exact(&site, &server).await;
}

/// Changes the lines of these orders, and leaves the orders' own records as they are.
fn set_lines(server: &Loopback<Orders>, orders: std::ops::Range<usize>, lines: &[u64]) {
    for id in orders {
        server.state().orders.get_mut(&id.to_string()).unwrap().1 = lines.to_vec();
    }
}

#[tokio::test]
async fn parents_that_each_keep_one_of_fifty_children_are_held() {
    let (site, server) = start(0, "").await;
    (0..20).for_each(|id| server.state().put(id, 1..=50));
    site.ok("sync").await;
    (0..20).for_each(|id| server.state().put(id, [1]));
    for _ in 0..2 {
        site.run("sync")
            .await
            .exited(1)
            .says("would remove 980 of 1,000 rows");
        assert_eq!(
            (lines(&site).await, site.state("lines").await),
            (1000, "held".into())
        );
    }
    site.ok("sync --allow-mass-delete").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn twenty_of_300_parents_lose_their_children_with_no_approval_and_no_second_request() {
    let (site, server) = start(300, "").await;
    set_lines(&server, 100..120, &[1, 2, 3, 4, 5, 6, 7, 8]);
    site.ok("sync").await;
    set_lines(&server, 100..120, &[]);
    take_listings(&server);
    site.ok("sync --full").await;
    assert_eq!(
        (
            take_listings(&server),
            site.last_run("lines", "deleted").await
        ),
        (300, "160".into())
    );
    assert_exact(&site, &server).await;
    assert_eq!(site.db.count("mirror.staged_pages").await, 0);
}

#[tokio::test]
async fn a_run_that_is_killed_lets_no_part_of_a_mass_removal_through() {
    let (site, server) = start(100, "").await;
    site.ok("sync").await;
    set_lines(&server, 0..100, &[]);
    let release = hold(&server, |asked| asked.path == "/orders/2/lines");
    let mut sync = site.spawn("sync --full");
    site.db
        .until("count(*) = 10 FROM mirror.asked_parents WHERE outcome = 'set_aside'")
        .await;
    sync.end_with(Signal::SIGKILL).await;
    release.cancel();
    site.run("sync")
        .await
        .exited(1)
        .says("would remove 500 of 500 rows");
    assert_eq!(lines(&site).await, 500);
}

/// Has 1,000 devices with one warranty each, none of which is due.
async fn with_warranties() -> (Site, Loopback<SimulatedBusiness>) {
    let mut organisation = owned(1000);
    organisation.page_size = 1000;
    organisation.plans = (0..1000)
        .map(|at| (serial(at), vec![json!({ "status": "ACTIVE" })]))
        .collect();
    let server = Loopback::start(organisation).await.unwrap();
    let site = Site::new(&business::section(&server, "max_concurrency = 5")).await;
    site.ok("sync").await;
    (site, server)
}

/// Makes the next fourteen warranties due.
async fn pass_an_hour(site: &Site, hour: usize) {
    let serials: Vec<String> = (hour * 14..hour * 14 + 14)
        .map(|at| format!("'{}'", serial(at)))
        .collect();
    site.db
        .rows(&format!(
            "UPDATE mirror.asked_parents SET due_at = now() WHERE parent_id IN ({})",
            serials.join(", ")
        ))
        .await;
}

#[tokio::test]
async fn warranties_that_all_turn_404_are_kept_and_are_held_once_over_a_hundred_would_go() {
    let (site, server) = with_warranties().await;
    server.set_hook(|asked, _| {
        asked
            .path
            .ends_with("/appleCareCoverage")
            .then(|| reply(SimulatedReply::raw(404, "{}")))?
    });
    for hour in 0..7 {
        pass_an_hour(&site, hour).await;
        site.ok("sync owned/coverage")
            .await
            .says("too few rows have been read");
    }
    pass_an_hour(&site, 7).await;
    site.run("sync owned/coverage")
        .await
        .exited(1)
        .says("would remove 112 of 112 rows");
    assert_eq!(
        (
            site.db.count("business.coverage").await,
            site.state("coverage").await
        ),
        (1000, "held".into())
    );
    server.clear_hook();
    site.ok("sync owned/coverage").await;
    assert_eq!(
        (
            site.db.count("business.coverage").await,
            site.state("coverage").await
        ),
        (1000, "fresh".into())
    );
}

#[tokio::test]
async fn warranties_that_have_really_gone_go_once_enough_others_have_been_read() {
    let (site, server) = with_warranties().await;
    server
        .state()
        .plans
        .extend((0..14).map(|at| (serial(at), Vec::new())));
    for hour in 0..7 {
        pass_an_hour(&site, hour).await;
        site.ok("sync owned/coverage").await;
        assert_eq!(site.db.count("business.coverage").await, 1000);
    }
    pass_an_hour(&site, 7).await;
    site.ok("sync owned/coverage").await;
    assert_eq!(
        (
            site.db.count("business.coverage").await,
            site.state("coverage").await
        ),
        (986, "fresh".into())
    );
}

/// The path of the lines takes the order's `ref`, which these orders lack.
async fn start_with_ref(without_ref: &'static [&str]) -> (Site, Loopback<Orders>) {
    let (site, server) = start(3, "").await;
    site.configure(&section(&server, "").replace("{/id}", "{/ref}"));
    give_ref_to_all_but(&server, without_ref);
    (site, server)
}

fn give_ref_to_all_but(server: &Loopback<Orders>, without_ref: &'static [&str]) {
    let add_ref = |order: &mut Value| {
        let has_ref = !without_ref.contains(&order["id"].as_str().unwrap());
        order["ref"] = if has_ref {
            order["id"].clone()
        } else {
            Value::Null
        };
    };
    server.set_hook(move |asked, orders| {
        (asked.path == "/orders").then(|| {
            altered(orders, asked, |page| {
                page.as_array_mut().unwrap().iter_mut().for_each(add_ref)
            })
        })?
    });
}

#[tokio::test]
async fn a_parent_without_the_value_for_the_path_has_no_children() {
    let (site, _server) = start_with_ref(&["0"]).await;
    site.ok("check").await.says("lines: 5 records");
    site.ok("sync").await;
    assert_eq!(
        (lines(&site).await, site.state("lines").await),
        (10, "fresh".into())
    );
    site.ok("verify").await;
}

#[tokio::test]
async fn a_parent_that_loses_the_value_for_the_path_loses_its_children() {
    let (site, server) = start_with_ref(&[]).await;
    site.ok("sync").await;
    give_ref_to_all_but(&server, &["1"]);
    site.ok("sync --full").await;
    assert_eq!(
        site.db
            .rows("SELECT DISTINCT parent_id FROM rest.records WHERE endpoint = 'lines' ORDER BY 1")
            .await,
        ["0", "2"]
    );
}

#[tokio::test]
async fn it_is_an_error_if_no_parent_has_the_value_for_the_path() {
    let (site, server) = start_with_ref(&[]).await;
    site.ok("sync").await;
    give_ref_to_all_but(&server, &["0", "1", "2"]);
    site.run("sync --full --allow-mass-delete")
        .await
        .exited(1)
        .says("no record of orders has a value at /ref");
    site.run("check").await.exited(1).says("/ref");
    assert_eq!(lines(&site).await, 15);
}
