//! Listings that change while they are read.

use crate::support::*;
use fastrand::Rng;

#[tokio::test]
async fn a_revocation_that_slides_a_row_out_of_sight_loses_nothing() {
    for keys in ["", "max_concurrency = 1"] {
        let apple = Apple::new(SMALL, keys).await;
        for command in ["sync", "sync --full"] {
            apple
                .simulator
                .write_at_page(10, |upstream| drop(upstream.revoke(3)));
            apple.ok(command).await;
            apple.assert_assignments_exact().await;
            assert_eq!(apple.state("assignments").await, "fresh");
        }
    }
}

#[tokio::test]
async fn equal_counts_do_not_pass_for_a_repair() {
    // With one asset, the stale row and the missed row cancel out in its count.
    let apple = Apple::new(Size { assets: 1, ..SMALL }, "max_concurrency = 1").await;
    apple
        .simulator
        .write_at_page(10, |upstream| drop(upstream.revoke(3)));
    apple.ok("sync hq/assignments").await;
    apple.assert_assignments_exact().await;
}

#[tokio::test]
async fn an_insertion_that_repeats_a_row_across_pages_loads_it_once() {
    let apple = Apple::new(LARGE, "").await;
    apple.simulator.write_at_page(25, |upstream| {
        drop(upstream.assign_new_device(FIRST_APP, 0))
    });
    apple.ok("sync").await;
    apple.assert_assignments_exact().await;
}

#[tokio::test]
async fn the_checkpoint_is_the_first_pages_version() {
    let apple = Apple::new(SMALL, "").await;
    let first = apple.upstream().version("assignments");
    apple.simulator.write_at_page(10, |upstream| {
        drop(upstream.assign_new_device(FIRST_APP, 0))
    });
    apple.ok("sync").await;
    assert_eq!(
        apple
            .db
            .row("SELECT version FROM mirror.checkpoints WHERE endpoint = 'assignments'")
            .await,
        first
    );
}

#[tokio::test]
async fn a_delta_of_many_pages_that_moves_loses_nothing() {
    // Alone, the endpoint reads the counts after the revocation, when they match the damaged delta.
    for (added, command) in [100, 300]
        .into_iter()
        .flat_map(|added| [(added, "sync"), (added, "sync hq/assignments")])
    {
        let apple = Apple::synced(SMALL, "max_concurrency = 1").await;
        (0..added).for_each(|_| drop(apple.upstream().assign_new_device(FIRST_APP, 0)));
        apple
            .simulator
            .write_at_page(2, |upstream| drop(upstream.revoke(1)));
        apple.ok(command).await;
        apple.assert_assignments_exact().await;
    }
}

#[tokio::test]
async fn a_listing_that_shrinks_past_the_pages_asked_for_is_repaired() {
    let apple = Apple::synced(SMALL, "").await;
    apple.simulator.write_at_page(15, |upstream| {
        (0..120).for_each(|_| drop(upstream.revoke(0)))
    });
    apple.ok("sync --full").await;
    apple.assert_assignments_exact().await;
}

#[tokio::test]
async fn a_location_that_is_never_quiet_makes_progress_within_bounds_and_settles_later() {
    let apple = Apple::new(SMALL, "").await;
    let mut random = Rng::with_seed(7);
    apple.simulator.set_hook(move |_, upstream| {
        upstream.revoke(random.usize(..400));
        upstream.assign_new_device(FIRST_APP, random.usize(..400));
        upstream.edit_user(random.usize(..40));
        None
    });
    apple.ok("sync").await.says("unsettled");
    assert!(apple.assignments().await.len() > 350);
    assert!(
        apple.simulator.log().len() < 400,
        "{}",
        apple.simulator.log().len()
    );
    assert_eq!(apple.state("assignments").await, "unsettled");
    apple.ok("status").await.says("unsettled");

    for command in ["sync", "sync --full"] {
        let before = apple.assignments().await;
        apple.ok(command).await;
        let (after, upstream) = (apple.assignments().await, apple.upstream_assignments());
        assert!(
            before
                .iter()
                .filter(|row| upstream.contains(row))
                .all(|row| after.contains(row)),
            "a live row went"
        );
        assert!(
            before.iter().any(|row| !after.contains(row)),
            "no dead row went"
        );
    }

    apple.simulator.clear_hook();
    apple.ok("sync").await;
    apple.assert_exact().await;
    assert_eq!(
        apple
            .db
            .rows("SELECT DISTINCT state FROM mirror.freshness")
            .await,
        ["fresh"]
    );
}

#[tokio::test]
async fn a_listing_that_grows_as_fast_as_it_is_read_still_ends() {
    let apple = Apple::new(
        Size {
            assets: 2,
            assignments: 12,
            users: 0,
            page_size: 2,
        },
        "max_concurrency = 1",
    )
    .await;
    apple.simulator.set_hook(|asked, upstream| {
        let is_whole = asked.param("adamId").is_none();
        (0..2)
            .filter(|_| is_whole)
            .for_each(|_| drop(upstream.assign_new_device(FIRST_APP, usize::MAX)));
        None
    });
    apple.ok("sync hq/assignments").await;
    assert!(apple.simulator.log().len() < 500);
    assert!(apple.assignments().await.len() > 12);
}

#[tokio::test]
async fn assets_that_move_lose_none() {
    let apple = Apple::synced(
        Size {
            assets: 100,
            ..SMALL
        },
        "max_concurrency = 1",
    )
    .await;
    apple.simulator.set_hook(|asked, upstream| {
        if is_for(asked, "assets") && asked.param("pageIndex") == Some("2") {
            let first = upstream.assets()[0].adam_id.clone();
            upstream.remove_asset(&first);
        }
        None
    });
    apple.ok("sync hq/assets").await;
    let mirrored = apple.db.rows("SELECT adam_id FROM vpp.assets").await;
    assert!(
        apple
            .upstream()
            .assets()
            .iter()
            .all(|asset| mirrored.contains(&asset.adam_id.to_string()))
    );
    assert!(!mirrored.contains(&FIRST_APP.to_owned()));
}

#[tokio::test]
async fn verify_gives_examples_changes_nothing_and_says_when_upstream_moved() {
    let apple = Apple::synced(SMALL, "").await;
    apple
        .ok("verify")
        .await
        .says("hq/assignments: equal, 400 rows");
    let stale = apple.upstream().revoke(0).serial_number.unwrap();
    let missing = apple
        .upstream()
        .assign_new_device(FIRST_APP, 0)
        .serial_number
        .unwrap();
    apple.upstream().edit_user(0).email = None;
    let before = apple.assignments_snapshot().await;
    let ran = apple
        .run("verify")
        .await
        .exited(1)
        .says("hq/assignments: 1 missing, 1 stale, 0 different");
    let ran = ran
        .says(&stale)
        .says(&missing)
        .says("0 missing, 0 stale, 1 different")
        .says("in email");
    assert!(
        !ran.text()
            .contains("Upstream changed during the comparison")
    );
    assert_eq!(apple.assignments_snapshot().await, before);

    apple
        .simulator
        .write_at_page(10, |upstream| drop(upstream.revoke(3)));
    apple
        .run("verify hq/assignments")
        .await
        .says("Upstream changed during the comparison");
}
