//! Guarantee 11 for children: a run ends, and one parent's trouble holds up no other.

use crate::support::*;
use crate::upstreams::business::{self, owned};
use crate::upstreams::orders::{Orders, assert_exact, section, start, take_listings};

#[tokio::test]
async fn the_sync_after_a_failed_full_read_of_the_servers_devices_ends() {
    let server = Loopback::start(owned(30)).await.unwrap();
    let site = Site::new(&business::section(
        &server,
        "endpoints.coverage.enabled = false",
    ))
    .await;
    site.ok("sync").await;
    server.set_hook(|asked, _| {
        asked
            .path
            .ends_with("/relationships/devices")
            .then(|| reply(SimulatedReply::raw(403, "")))?
    });
    site.run("sync --full").await.exited(1);
    server.clear_hook();
    // The schedule of the tests never fires, so this stands for the end of the backoff.
    site.db
        .rows("UPDATE mirror.endpoints SET full_failures = 0")
        .await;
    server.record();
    site.ok("sync").await;
    assert!(server.log().len() < 20, "{} requests", server.log().len());
    assert_eq!(site.state("server_devices").await, "fresh");
}

#[tokio::test]
async fn the_sync_after_a_failed_full_read_ends_when_a_parent_has_lost_its_only_child() {
    let (site, server) = start(5, "").await;
    server.state().put(2, [1]);
    site.ok("sync").await;
    server.set_hook(|asked, _| {
        asked
            .path
            .ends_with("/lines")
            .then(|| reply(SimulatedReply::raw(403, "")))?
    });
    site.run("sync --full").await.exited(1);
    server.clear_hook();
    server.state().put(2, []);
    site.db
        .rows("UPDATE mirror.endpoints SET full_failures = 0")
        .await;
    take_listings(&server);
    site.ok("sync").await;
    assert_eq!(take_listings(&server), 5);
    assert_exact(&site, &server).await;
}

fn order_of(asked: &ReceivedRequest) -> Option<&str> {
    asked.path.strip_prefix("/orders/")?.strip_suffix("/lines")
}

async fn parents_with_lines(site: &Site) -> String {
    site.db
        .row("SELECT count(DISTINCT parent_id) FROM rest.records WHERE endpoint = 'lines'")
        .await
}

#[tokio::test]
async fn a_whole_batch_of_parents_that_fail_holds_up_no_other() {
    for status in [403, 500] {
        let (site, server) = start(100, "").await;
        let first_ten: Vec<String> = server.state().orders.keys().take(10).cloned().collect();
        server.set_hook(move |asked, _| {
            first_ten
                .iter()
                .any(|id| Some(&**id) == order_of(asked))
                .then(|| reply(SimulatedReply::raw(status, "")))?
        });
        site.run("sync")
            .await
            .exited(1)
            .says("10 parent records (ids 0, 1, 10, …)")
            .says(&format!("HTTP {status}"));
        assert_eq!(parents_with_lines(&site).await, "90");
    }
}

#[tokio::test]
async fn an_outage_ends_the_run_early_and_says_how_many_parents_are_left() {
    let (site, server) = start(100, "").await;
    let mut listings = 0;
    server.set_hook(move |asked, _| {
        listings += usize::from(order_of(asked).is_some());
        (listings > 30).then(|| reply(SimulatedReply::raw(503, "")))?
    });
    site.run("sync")
        .await
        .exited(1)
        .says("70 parents are left")
        .says("HTTP 503");
    let requested: BTreeSet<String> = server
        .log()
        .iter()
        .filter_map(order_of)
        .map(str::to_owned)
        .collect();
    assert!(
        requested.len() <= 43,
        "{} parents were requested",
        requested.len()
    );
    server.clear_hook();
    take_listings(&server);
    site.ok("sync").await;
    assert_eq!(take_listings(&server), 70);
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn a_child_that_postgres_rejects_fails_only_its_parent() {
    // Postgres would compress a key that has a pattern.
    let mut random = fastrand::Rng::with_seed(1);
    let long_key: String = (0..4000).map(|_| random.alphanumeric()).collect();
    let line = json!({ "number": long_key });
    let (site, server) = start(30, "").await;
    server.set_hook(move |asked, _| {
        (order_of(asked)? == "12").then(|| reply(SimulatedReply::raw(200, format!("[{line}]"))))?
    });
    site.run("sync")
        .await
        .exited(1)
        .says("1 parent record (id 12)")
        .says("Postgres cannot store a record");
    assert_eq!(
        (parents_with_lines(&site).await, take_listings(&server)),
        ("29".into(), 30)
    );
    assert_eq!(site.db.count("mirror.staged_pages").await, 0);
}

#[tokio::test]
async fn children_are_read_again_for_another_account_after_a_run_without_credentials() {
    let (site, server) = start(5, "").await;
    site.configure(&section(&server, "").replace(
        "kind = 'rest'",
        "kind = 'rest'\nauth = 'bearer'\ntoken_file = 'shop.key'",
    ));
    site.write("shop.key", "first-account");
    site.ok("sync").await;
    site.write("shop.key", "");
    site.run("sync").await.exited(2);
    site.write("shop.key", "second-account");
    // The other account has orders with the same records, and other lines.
    server
        .state()
        .orders
        .values_mut()
        .for_each(|(_, lines)| *lines = vec![1, 2, 3, 4, 9]);
    site.ok("sync").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn a_parent_that_stays_in_doubt_is_alerted_although_other_batches_commit() {
    let (site, server) = start(30, "paging = { style = 'after', param = 'after' }").await;
    let repeat_a_key =
        |asked: &ReceivedRequest, _: &mut Orders| match (order_of(asked)?, asked.param("after")) {
            (_, Some(_)) => reply(SimulatedReply::raw(200, "[]")),
            ("7", None) => reply(SimulatedReply::json(
                200,
                &json!([{ "number": 1, "a": 1 }, { "number": 1, "a": 2 }]),
            )),
            _ => None,
        };
    server.set_hook(repeat_a_key);
    site.ok("sync").await.says("1 parent record (id 7)");
    site.db
        .rows(
            "UPDATE mirror.checkpoints SET unsettled_since = unsettled_since - interval '8 hours'",
        )
        .await;
    site.ok("sync --full").await;
    site.ok("alerts").await.says("sync.unsettled");
}

#[tokio::test]
async fn only_a_request_that_succeeds_says_that_a_token_works_again() {
    let server = Loopback::start(owned(3)).await.unwrap();
    let site = Site::new(&business::section(&server, "")).await;
    site.ok("sync").await;
    server.set_hook(|_, _| {
        reply(SimulatedReply::json(
            400,
            &json!({ "error": "invalid_client" }),
        ))
    });
    site.run("sync owned/devices").await.exited(1);
    site.ok("sync owned/coverage").await;
    assert_eq!(site.last_run("coverage", "requests").await, "0");
    site.ok("alerts").await.says("token.dead");
    server.clear_hook();
    site.ok("sync owned/devices").await;
    assert_eq!(
        site.db
            .count("mirror.conditions WHERE event = 'token.dead'")
            .await,
        0
    );
}

#[tokio::test]
async fn a_long_read_picks_up_changed_parents_and_counts_as_the_delta() {
    let (site, server) = start(300, "").await;
    site.ok("sync").await;
    // At this rate the full read would take half a minute.
    let slow = "kind = 'rest'\ndelta_schedule = '1s'\nmax_requests_per_second = 10";
    let config = section(&server, "").replace("kind = 'rest'", slow);
    site.configure(
        &config
            .replacen("max_requests_per_second = 100000\n", "", 1)
            .replacen("delta_schedule = '0 0 29 2 *'\n", "", 1),
    );
    site.db
        .rows("UPDATE mirror.endpoints SET last_full_success_at = NULL WHERE endpoint = 'lines'")
        .await;
    let _daemon = site.daemon().await;
    site.db
        .until("count(*) = 1 FROM mirror.runs WHERE endpoint = 'lines' AND outcome = 'running'")
        .await;
    let run = site.last_run("lines", "id").await;
    server.state().put(99, 1..=6);
    site.db
        .until("count(*) = 6 FROM rest.records WHERE parent_id = '99'")
        .await;
    site.db
        .until(&format!(
            "f.due_at > r.started_at + interval '1 second' AND f.last_success_at > r.started_at
             FROM mirror.freshness f, mirror.runs r WHERE f.endpoint = 'lines' AND r.id = {run}"
        ))
        .await;
    assert_eq!(
        site.last_run("lines", "id, mode, outcome").await,
        format!("{run}|full|running")
    );
}

#[tokio::test]
async fn more_parents_than_fit_in_memory_are_each_read_once() {
    let (site, server) = start(2500, "").await;
    site.ok("sync").await;
    assert_eq!(
        (
            take_listings(&server),
            site.db.count("mirror.queued_parents").await
        ),
        (2500, 0)
    );
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn a_new_or_changed_parent_is_requested_again_after_a_passing_404() {
    let (site, server) = start(5, "").await;
    site.ok("sync").await;
    server.state().put(2, 1..=4);
    server.state().put(7, 1..=3);
    server.set_hook(|asked, _| {
        asked
            .path
            .ends_with("/lines")
            .then(|| reply(SimulatedReply::raw(404, "")))?
    });
    site.ok("sync").await;
    server.clear_hook();
    site.ok("sync").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn a_parent_that_fails_is_named_by_check_and_its_grandchildren_point_to_the_failure() {
    let notes =
        "[sources.shop.endpoints.notes]\nparent = 'lines'\npath = '/notes'\nrecords = ''\nkey = ''
                 query = { order = '{/order}', line = '{/number}' }";
    let (site, server) = start(5, notes).await;
    site.ok("sync").await;
    server.set_hook(|asked, _| {
        (asked.path == "/orders/0/lines").then(|| reply(SimulatedReply::raw(403, "")))?
    });
    site.run("check")
        .await
        .exited(1)
        .says("for the parent 0: HTTP 403");
    site.run("sync --full")
        .await
        .exited(1)
        .says("the run of its parent endpoint lines did not succeed");
}
