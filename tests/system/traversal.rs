//! Reading Apple's listings: the pool, deltas, checkpoints and what is written.

use crate::support::*;

fn page_indexes(apple: &Apple) -> Vec<Option<usize>> {
    apple
        .requests_to("assignments")
        .iter()
        .map(|asked| asked.param("pageIndex").map(|index| index.parse().unwrap()))
        .collect()
}

#[tokio::test]
async fn a_first_load_reads_each_page_once_and_only_reads() {
    let apple = Apple::new(SMALL, "").await;
    apple.ok("sync").await.says("hq/assignments").says("400");
    apple.assert_exact().await;
    let mut indexes = page_indexes(&apple);
    assert_eq!(indexes[0], None);
    indexes.sort();
    assert_eq!(indexes[1..], (1..20).map(Some).collect::<Vec<_>>());
    assert!(
        apple
            .simulator
            .log()
            .iter()
            .all(|asked| asked.method == "GET")
    );
}

#[tokio::test]
async fn five_requests_are_kept_busy_and_never_a_sixth_over_all_endpoints_and_retries() {
    let apple = Apple::new(
        Size {
            users: 400,
            assets: 200,
            ..SMALL
        },
        "",
    )
    .await;
    let (release, mut failed) = (CancellationToken::new(), BTreeSet::new());
    let held = release.clone();
    apple.simulator.set_latency(Duration::from_millis(15));
    apple
        .simulator
        .set_hook(move |asked, _| match asked.param("pageIndex")? {
            index if index.ends_with('7') && failed.insert(asked.path.clone() + index) => {
                reply(SimulatedReply::raw(503, ""))
            }
            _ => Some(InjectedFault::Hold(held.clone())),
        });
    let mut sync = apple.spawn("sync");
    until(async || apple.simulator.in_flight() >= 5).await;
    release.cancel();
    sync.ended().await.exited(0);
    assert_eq!(apple.simulator.peak_in_flight(), 5);
    apple.assert_exact().await;
}

#[tokio::test]
async fn requests_of_a_failed_run_keep_their_slots_until_upstream_answers_them() {
    let apple = Apple::new(SMALL, "").await;
    let release = CancellationToken::new();
    let held = release.clone();
    apple
        .simulator
        .set_hook(move |asked, _| match asked.param("pageIndex") {
            Some("4") => reply(SimulatedReply::apple_error(400, 9602)),
            index => index
                .filter(|_| is_for(asked, "assignments"))
                .map(|_| InjectedFault::Hold(held.clone())),
        });
    let daemon = apple.daemon().await;
    apple
        .db
        .until("state = 'failing' FROM mirror.freshness WHERE endpoint = 'assignments'")
        .await;
    assert!(
        apple.simulator.in_flight() >= 3,
        "closing a connection does not stop upstream's work"
    );
    apple.simulator.clear_hook();
    daemon.trigger("hq").await;
    release.cancel();
    apple.idle().await;
    assert!(apple.simulator.peak_in_flight() <= 5);
    apple.assert_exact().await;
}

#[tokio::test]
async fn one_slow_page_does_not_idle_the_other_slots() {
    let apple = Apple::new(SMALL, "").await;
    let release = hold(&apple.simulator, |asked| is_page(asked, 1));
    let mut sync = apple.spawn("sync hq/assignments");
    until(async || apple.requests_to("assignments").len() == 20).await;
    release.cancel();
    sync.ended().await.exited(0);
    apple.assert_assignments_exact().await;
}

#[tokio::test]
async fn one_worker_follows_next_page_index_even_without_a_total() {
    let apple = Apple::new(SMALL, "max_concurrency = 1").await;
    apple.simulator.set_latency(Duration::from_millis(3));
    apple.simulator.set_hook(|asked, upstream| {
        altered(upstream, asked, |page| page["totalPages"] = Value::Null)
    });
    apple.ok("sync").await;
    assert_eq!(
        page_indexes(&apple)[1..],
        (1..20).map(Some).collect::<Vec<_>>()
    );
    assert_eq!(apple.simulator.peak_in_flight(), 1);
    apple.assert_exact().await;
}

#[tokio::test]
async fn a_total_that_grows_on_later_pages_is_followed_to_the_real_end() {
    let apple = Apple::new(SMALL, "").await;
    apple.simulator.set_hook(|asked, upstream| {
        is_page(asked, 0).then(|| altered(upstream, asked, |page| page["totalPages"] = json!(3)))?
    });
    apple.ok("sync").await;
    apple.assert_exact().await;
    assert_eq!(apple.requests_to("assignments").len(), 20);
}

#[tokio::test]
async fn deltas_start_from_the_checkpoint_and_assets_are_read_whole() {
    let apple = Apple::synced(SMALL, "").await;
    let before = apple.upstream().version("assignments");
    apple.upstream().assign_new_device(FIRST_APP, 7);
    apple.upstream().edit_user(3).email = Some("new@example.org".into());
    apple.ok("sync").await;
    apple.assert_exact().await;
    assert_eq!(apple.requests_to("assignments").len(), 1);
    assert_eq!(
        apple.requests_to("assignments")[0].param("sinceVersionId"),
        Some(&*before)
    );
    assert!(
        apple.requests_to("users")[0]
            .param("sinceVersionId")
            .is_some()
    );
    assert!(apple.requests_to("assets")[0].query.is_empty());
    let after = apple.upstream().version("assignments");
    assert_eq!(
        apple
            .db
            .row("SELECT version FROM mirror.checkpoints WHERE endpoint = 'assignments'")
            .await,
        after
    );
    assert_eq!(
        apple
            .last_run("assignments", "mode, inserted, updated, deleted")
            .await,
        "delta|1|0|0"
    );
}

#[tokio::test]
async fn an_empty_delta_is_one_request_and_does_not_touch_the_table() {
    let apple = Apple::synced(SMALL, "").await;
    // A run that so much as read the table would wait for this lock.
    let mut lock = apple.db.pool.begin().await.unwrap();
    rows(&mut *lock, "LOCK vpp.assignments").await.unwrap();
    apple.ok("sync").await;
    assert_eq!(
        apple
            .last_run("assignments", "mode, outcome, requests")
            .await,
        "delta|success|1"
    );
    assert_eq!(apple.requests_to("assets").len(), 1);
}

#[tokio::test]
async fn a_failed_run_changes_nothing() {
    let apple = Apple::new(LARGE, "").await;
    let fail_late = |asked: &ReceivedRequest, _: &mut Organisation| {
        is_page(asked, 38).then(|| reply(SimulatedReply::apple_error(200, 9602)))?
    };
    apple.simulator.set_hook(fail_late);
    apple.run("sync").await.exited(1).says("9602");
    assert_eq!(apple.assignments_snapshot().await, "0|-|-|0");

    apple.simulator.clear_hook();
    apple.ok("sync").await;
    let before = apple.assignments_snapshot().await;
    apple.upstream().revoke(0);
    apple.upstream().assign_new_device(FIRST_APP, 0);
    apple.simulator.set_hook(fail_late);
    apple.run("sync --full").await.exited(1);
    assert_eq!(apple.assignments_snapshot().await, before);
    assert_eq!(apple.state("assignments").await, "failing");
    apple.ok("status").await.says("9602");
}

#[tokio::test]
async fn a_full_run_removes_what_has_gone_and_rewrites_nothing_else() {
    let apple = Apple::synced(SMALL, "").await;
    let tables = [
        "assignments",
        "users",
        "subscriptions",
        "subscription_assignments",
        "apps",
    ];
    let versions = tables
        .map(|table| format!("SELECT '{table}', xmin::text, ctid::text FROM vpp.{table}"))
        .join(" UNION ALL ");
    let before = apple.db.rows(&versions).await;
    apple.upstream().revoke(5);
    apple.ok("sync --full").await;
    apple.assert_exact().await;
    let after = apple.db.rows(&versions).await;
    assert_eq!(after.len(), before.len() - 1);
    assert!(after.iter().all(|row| before.contains(row)));
}

#[tokio::test]
async fn a_database_that_takes_nothing_stops_the_fetching() {
    let apple = Apple::new(
        Size {
            assignments: 60_000,
            page_size: 250,
            ..LARGE
        },
        "",
    )
    .await;
    let release = hold(&apple.simulator, |asked| is_page(asked, 0));
    let mut sync = apple.spawn("sync hq/assignments");
    until(async || !apple.requests_to("assignments").is_empty()).await;
    let mut lock = apple.db.pool.begin().await.unwrap();
    rows(&mut *lock, "LOCK mirror.staged_pages IN SHARE MODE")
        .await
        .unwrap();
    release.cancel();
    apple.db.until("count(*) > 0 FROM pg_locks WHERE NOT granted AND relation = 'mirror.staged_pages'::regclass").await;
    // A whole other command passes meanwhile, so the sync has had time to run ahead if it would.
    apple.ok("status").await;
    assert!(apple.requests_to("assignments").len() < 100);
    lock.rollback().await.unwrap();
    sync.ended().await.exited(0);
    assert_eq!(apple.db.count("vpp.assignments").await, 60_000);
}

#[tokio::test]
async fn a_location_with_nothing_is_mirrored_as_empty() {
    let apple = Apple::synced(
        Size {
            assets: 0,
            assignments: 0,
            users: 0,
            page_size: 10,
        },
        "",
    )
    .await;
    assert_eq!(
        apple
            .db
            .rows("SELECT DISTINCT state FROM mirror.freshness")
            .await,
        ["fresh"]
    );
    apple.ok("verify").await;
}
