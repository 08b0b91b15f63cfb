//! Removals, which no delta shows, and the hold on too many at once.

use crate::support::*;

const BOTH: [Revocations; 2] = [Revocations::LeftOut, Revocations::LookLive];

#[tokio::test]
async fn two_revocations_among_twenty_thousand_cost_at_most_fifteen_requests() {
    let apple = Apple::synced(
        Size {
            assets: 100,
            assignments: 20_000,
            users: 50,
            page_size: 100,
        },
        "",
    )
    .await;
    for revocations in BOTH {
        apple.upstream().behaviour.revocations = revocations;
        apple.upstream().revoke(17);
        apple.upstream().revoke(9_050);
        apple.simulator.record();
        apple.ok("sync").await;
        apple.assert_exact().await;
        assert!(
            apple.simulator.log().len() <= 15,
            "{}",
            apple.simulator.log().len()
        );
    }
}

#[tokio::test]
async fn every_kind_of_revocation_shows_after_one_plain_sync() {
    let changes: [fn(&mut Organisation); 4] = [
        |upstream| {
            let app = upstream.revoke(0).adam_id;
            upstream.assign_new_device(&app, 50);
        },
        |upstream| {
            upstream.assign_new_device("1000000002", 0);
            upstream.revoke(0);
        },
        |upstream| upstream.remove_asset("1000000003"),
        |upstream| upstream.revoke_where(|assignment| &*assignment.adam_id == "1000000005"),
    ];
    for revocations in BOTH {
        let apple = Apple::synced(SMALL, "").await;
        apple.upstream().behaviour.revocations = revocations;
        apple.upstream().behaviour.filters_have_own_versions = true;
        for change in changes {
            change(&mut apple.upstream());
            apple.ok("sync").await;
            apple.assert_exact().await;
            assert_eq!(apple.last_run("assignments", "mode").await, "delta");
        }
    }
}

#[tokio::test]
async fn assignments_alone_read_the_counts_for_themselves() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().revoke(0);
    apple.ok("sync hq/assignments").await;
    apple.assert_assignments_exact().await;
}

#[tokio::test]
async fn a_count_that_is_simply_off_is_listed_once_and_still_shows_a_later_revocation() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().edit_assets()[0].assigned_count += 3;
    apple.ok("sync").await;
    assert!(
        apple
            .requests_to("assignments")
            .iter()
            .any(|asked| asked.param("adamId") == Some(FIRST_APP))
    );
    apple.simulator.record();
    apple.ok("sync").await;
    assert_eq!(apple.requests_to("assignments").len(), 1);
    apple.upstream().revoke(0);
    apple.ok("sync").await;
    apple.assert_exact().await;
}

#[tokio::test]
async fn a_mass_removal_that_the_counts_do_not_confirm_is_held_until_allowed() {
    for kept in [0, 150] {
        let apple = Apple::synced(SMALL, "").await;
        let (before, assets) = (
            apple.assignments_snapshot().await,
            apple.upstream().assets().to_vec(),
        );
        (kept..400).for_each(|_| drop(apple.upstream().revoke(0)));
        *apple.upstream().edit_assets() = assets;
        for command in ["sync --full", "sync"] {
            apple
                .run(command)
                .await
                .exited(1)
                .says("--allow-mass-delete hq/assignments");
            assert_eq!(apple.assignments_snapshot().await, before);
            assert_eq!(apple.state("assignments").await, "held");
        }
        apple.ok("sync --allow-mass-delete").await;
        apple.assert_exact().await;
        assert_eq!(apple.state("assignments").await, "fresh");
    }
}

#[tokio::test]
async fn the_end_of_a_school_year_goes_ahead_unattended() {
    for command in ["sync", "sync --full"] {
        let apple = Apple::synced(SMALL, "").await;
        apple.upstream().revoke_where(|_| true);
        apple.ok(command).await;
        assert_eq!(apple.db.count("vpp.assignments").await, 0);
    }
}

#[tokio::test]
async fn an_upstream_that_has_lost_everything_confirms_nothing() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().revoke_where(|_| true);
    apple.upstream().edit_assets().clear();
    for command in ["sync", "sync --full", "sync --full hq/assignments"] {
        apple.run(command).await.exited(1);
        assert_eq!(
            (
                apple.db.count("vpp.assets").await,
                apple.db.count("vpp.assignments").await
            ),
            (10, 400)
        );
    }
}

#[tokio::test]
async fn the_hold_can_be_tuned_and_turned_off() {
    let apple = Apple::synced(SMALL, "mass_removal_share = 0.1\nmass_removal_rows = 5").await;
    (0..6).for_each(|_| drop(apple.upstream().erase_user(0)));
    apple.run("sync --full").await.exited(1).says("6 of 40");
    apple.reconfigure("hold_mass_removal = false");
    (6..40).for_each(|_| drop(apple.upstream().erase_user(0)));
    apple.ok("sync --full").await;
    assert_eq!(apple.db.count("vpp.users").await, 0);
}
