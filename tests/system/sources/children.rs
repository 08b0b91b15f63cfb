//! Declared children: a listing for each record of a parent.

use crate::support::*;
use crate::upstreams::orders::{BY_OFFSET, assert_exact, start, take_listings};
use nix::sys::signal::Signal;

#[tokio::test]
async fn a_delta_reads_only_changed_parents_and_a_full_run_all_and_children_go_with_their_parent() {
    for paging in ["", BY_OFFSET] {
        let (site, server) = start(30, paging).await;
        site.ok("check").await.says("lines: 5 records");
        server.record();
        site.ok("sync").await;
        assert_eq!(
            (
                take_listings(&server),
                site.db.count("mirror.changes").await
            ),
            (30, 0)
        );
        site.ok("sync").await;
        assert_eq!(take_listings(&server), 0);

        server.state().put(3, 1..=25);
        site.ok("sync shop/orders").await;
        assert_eq!(
            (
                take_listings(&server),
                site.last_run("lines", "inserted").await
            ),
            (1, "20".into())
        );
        server.state().put(3, 2..=25);
        server.state().put(4, []);
        site.ok("sync").await;
        assert_eq!(site.last_run("lines", "deleted").await, "6");
        assert_exact(&site, &server).await;

        server.state().orders.remove("5");
        server.state().orders.get_mut("6").unwrap().1.push(6);
        site.run("verify shop/lines")
            .await
            .exited(1)
            .says("1 missing, 0 stale");
        site.ok("sync --full").await;
        assert_exact(&site, &server).await;
        assert_eq!(
            site.db
                .count("mirror.changes WHERE endpoint = 'lines'")
                .await,
            32
        );
        site.ok("verify").await.says("shop/lines: equal, 160 rows");
    }
}

#[tokio::test]
async fn a_parents_value_cannot_change_the_path_and_a_parent_may_have_a_parent() {
    let notes = "[sources.shop.endpoints.a_notes]\nparent = 'lines'\npath = '/notes'\nrecords = ''\nkey = ''
                 query = { order = '{/order}', line = '{/number}' }";
    let (site, server) = start(0, notes).await;
    for id in ["a/b", "../orders", "x?y#z", "50% é", "{/id}", "a&line=9"] {
        server.state().put(id, [1]);
    }
    site.ok("sync").await;
    assert_exact(&site, &server).await;
    let upstream = server
        .state()
        .orders
        .keys()
        .map(|id| format!("{id}/1"))
        .collect();
    assert_same(
        site.db
            .rows("SELECT data #>> '{}' FROM rest.records WHERE endpoint = 'a_notes'")
            .await,
        upstream,
    );

    server.state().orders.remove("a/b");
    server.state().put("..", [1]);
    site.run("sync --full")
        .await
        .exited(1)
        .says("1 parent record (id ..)")
        .says("cannot be used in a path");
    assert_eq!(
        site.db
            .count("rest.records WHERE endpoint = 'a_notes'")
            .await,
        5
    );
    assert!(server.log().iter().all(|asked| asked.path != "/lines"));
}

#[tokio::test]
async fn a_parent_that_keeps_failing_keeps_its_rows_and_is_named_while_the_others_commit() {
    let (site, server) = start(30, BY_OFFSET).await;
    site.ok("sync").await;
    (0..30).for_each(|id| server.state().put(id, 3..=15));
    server.set_hook(|asked, _| {
        (asked.path == "/orders/7/lines" && asked.param("skip") == Some("10"))
            .then(|| reply(SimulatedReply::raw(500, "")))?
    });
    site.run("sync")
        .await
        .exited(1)
        .says("1 parent record (id 7)")
        .says("HTTP 500");
    assert_eq!(site.state("lines").await, "failing");
    assert_eq!(
        site.db
            .row("SELECT string_agg(data ->> 'number', '' ORDER BY id) FROM rest.records WHERE parent_id = '7'")
            .await,
        "12345"
    );
    assert_eq!(site.last_run("lines", "inserted, deleted").await, "290|58");
    server.clear_hook();
    take_listings(&server);
    site.ok("sync").await;
    assert_exact(&site, &server).await;
    assert!(take_listings(&server) <= 2);
}

#[tokio::test]
async fn a_404_is_no_fault_until_the_parent_has_been_listed_again() {
    let (site, server) = start(5, "").await;
    site.ok("sync").await;
    server.state().put(2, 1..=5);
    server.set_hook(|asked, _| {
        (asked.path == "/orders/2/lines").then(|| reply(SimulatedReply::raw(404, "")))?
    });
    for _ in 0..2 {
        site.ok("sync").await;
        assert_exact(&site, &server).await;
    }
    site.run("sync --full")
        .await
        .exited(1)
        .says("(id 2)")
        .says("empty_reply");
    site.ok("reset --yes shop").await;
    server.set_hook(|asked, _| {
        asked
            .path
            .ends_with("/lines")
            .then(|| reply(SimulatedReply::raw(404, "")))?
    });
    site.run("sync")
        .await
        .exited(1)
        .says("upstream answered 404 for every parent record");
}

#[tokio::test]
async fn no_row_goes_for_a_slide_between_pages_or_when_every_parent_turns_empty() {
    let (site, server) = start(40, BY_OFFSET).await;
    server.state().put(1, 1..=15);
    site.ok("sync").await;
    let mut once = Some(());
    server.set_hook(move |asked, store| {
        once.take_if(|()| asked.path == "/orders/1/lines" && asked.param("skip") == Some("10"))?;
        store.orders.get_mut("1")?.1.remove(0);
        None
    });
    site.ok("sync --full").await;
    assert_eq!(
        site.db
            .count("mirror.changes WHERE op = 'delete' AND old -> 'data' ->> 'number' <> '1'")
            .await,
        0
    );
    site.ok("sync --full").await;
    assert_exact(&site, &server).await;

    (0..40).for_each(|id| server.state().put(id, []));
    site.run("sync")
        .await
        .exited(1)
        .says("would remove 209 of 209 rows");
    assert_eq!(
        site.db.count("rest.records WHERE endpoint = 'lines'").await,
        209
    );
    site.ok("sync --allow-mass-delete").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn five_go_at_a_time_and_after_a_kill_few_are_asked_again() {
    let (site, server) = start(400, "").await;
    let (release, mut listings) = (CancellationToken::new(), 0);
    let held = release.clone();
    server.set_hook(move |asked, _| {
        listings += usize::from(asked.path.ends_with("/lines"));
        (listings > 200).then(|| InjectedFault::Hold(held.clone()))
    });
    let mut sync = site.spawn("sync");
    until(async || server.log().len() >= 206).await;
    assert_eq!(
        (server.peak_in_flight(), site.state("lines").await),
        (5, "never_synced".into())
    );
    sync.end_with(Signal::SIGKILL).await;
    release.cancel();
    take_listings(&server);
    site.ok("sync").await;
    assert!((200..=220).contains(&take_listings(&server)));
    assert_exact(&site, &server).await;
    assert_eq!(site.db.count("mirror.changes").await, 0);
}
