//! Deltas beside a full read that takes long, or keeps failing.

use crate::support::*;
use crate::upstreams::fleetio::stamp;
use chrono::Utc;

const OFTEN: &str = "endpoints.vehicles.delta_schedule = '200ms'";

async fn owe_full_read(site: &Site, endpoint: &str) {
    site.db
        .rows(&format!(
            "UPDATE mirror.endpoints SET (last_full_attempt_at, last_full_success_at) = ('2001-01-01', '2001-01-01')
             WHERE endpoint = '{endpoint}'"
        ))
        .await;
}

async fn an_edit_arrives(fleet: &Fleet, position: usize) {
    fleet.server.state().rename(position);
    let id = fleet.server.state().records[position]["id"].clone();
    fleet
        .db
        .until(&format!(
            "name = 'Lorry' FROM fleetio.vehicles WHERE id = {id}"
        ))
        .await;
}

fn full_runs(endpoint: &str, outcome: &str) -> String {
    format!("mirror.runs WHERE endpoint = '{endpoint}' AND mode = 'full' AND outcome = '{outcome}'")
}

#[tokio::test]
async fn an_edit_arrives_while_two_long_lists_load_and_commands_wait_saying_for_what() {
    let fleet = Fleet::new(&format!("{OFTEN}\n[database]\nmax_connections = 3")).await;
    let release = hold(&fleet.server, |asked| {
        ["parts", "meter_entries"]
            .iter()
            .any(|list| whole_page(asked, list) == Some(29))
    });
    let _daemon = fleet.daemon().await;
    fleet
        .db
        .until("count(*) = 10 FROM mirror.freshness WHERE state = 'fresh'")
        .await;
    an_edit_arrives(&fleet, 0).await;

    let mut commands = [fleet.spawn("sync fleet/contacts"), fleet.spawn("check")];
    for command in &commands {
        command.logs("to finish its full run of").await;
    }
    an_edit_arrives(&fleet, 1).await;
    an_edit_arrives(&fleet, 2).await;
    release.cancel();
    for command in &mut commands {
        command.ended().await.exited(0);
    }
}

#[tokio::test]
async fn a_delta_gets_its_turn_at_a_rate_limit_that_two_lists_keep_full() {
    let keys = format!("{OFTEN}\napi_version = '2023-03-01'");
    let fleet = Fleet::new(&keys).await;
    fleet.ok("sync").await;
    fleet.reconfigure(&format!("{keys}\nmax_requests_per_second = 4"));
    for list in ["parts", "meter_entries"] {
        owe_full_read(&fleet, list).await;
    }
    fleet.server.record();
    let _daemon = fleet.daemon().await;
    until(async || fleet.server.log().len() > 8).await;
    fleet.server.record();
    an_edit_arrives(&fleet, 0).await;
    until(async || {
        fleet
            .server
            .log()
            .iter()
            .any(|asked| whole_page(asked, "parts").is_some())
    })
    .await;
    assert_eq!(
        fleet
            .db
            .count("mirror.runs WHERE mode = 'full' AND outcome = 'running'")
            .await,
        2
    );
}

#[tokio::test]
async fn a_full_reads_commit_neither_undoes_nor_removes_what_a_later_delta_wrote() {
    let fleet = Fleet::new(&format!("{OFTEN}\n[retention]\nchanges = '1s'")).await;
    fleet.ok("sync").await;
    owe_full_read(&fleet, "vehicles").await;
    fleet.server.state().records.remove(100);
    let release = hold(&fleet.server, |asked| {
        whole_page(asked, "vehicles") == Some(28)
    });
    let _daemon = fleet.daemon().await;
    fleet
        .db
        .until("count(*) = 28 FROM mirror.staged_pages WHERE bookmark IS NOT NULL")
        .await;
    fleet.server.state().add(stamp(Utc::now(), 0));
    an_edit_arrives(&fleet, 295).await;
    // Long enough for the two changes to have expired, were they not needed.
    fleet.db.until("history_from > (SELECT max(changed_at) + interval '1 s' FROM mirror.changes) FROM mirror.checkpoints WHERE endpoint = 'vehicles'").await;
    release.cancel();
    fleet
        .db
        .until(&format!(
            "count(*) = 2 FROM {}",
            full_runs("vehicles", "success")
        ))
        .await;
    let written = format!(
        "SELECT inserted, updated, deleted FROM {} ORDER BY id DESC LIMIT 1",
        full_runs("vehicles", "success")
    );
    assert_eq!(fleet.db.row(&written).await, "0|0|1");
    fleet.assert_exact().await;
}

#[tokio::test]
async fn a_row_that_changes_again_after_a_delta_beside_a_full_read_ends_right() {
    let fleet = Fleet::new(OFTEN).await;
    fleet.ok("sync").await;
    owe_full_read(&fleet, "vehicles").await;
    // A delta reads a row, the row changes again, and only then is the full read's first page answered.
    let release = hold(&fleet.server, |asked| {
        whole_page(asked, "vehicles") == Some(0)
    });
    let _daemon = fleet.daemon().await;
    an_edit_arrives(&fleet, 295).await;
    let before = fleet
        .db
        .row("SELECT version FROM mirror.checkpoints WHERE endpoint = 'vehicles'")
        .await;
    fleet.server.set_hook(|asked, _| {
        whole_page(asked, "vehicles")
            .is_none()
            .then(|| reply(SimulatedReply::raw(403, "")))?
    });
    fleet
        .db
        .until("state = 'failing' FROM mirror.freshness WHERE endpoint = 'vehicles'")
        .await;
    fleet.server.state().records[295]["name"] = json!("Van");
    release.cancel();
    fleet
        .db
        .until(&format!(
            "count(*) = 2 FROM {}",
            full_runs("vehicles", "success")
        ))
        .await;
    let checkpoint = format!(
        "SELECT version::timestamptz <= '{before}' FROM mirror.checkpoints WHERE endpoint = 'vehicles'"
    );
    assert_eq!(fleet.db.row(&checkpoint).await, "t");
    fleet.server.clear_hook();
    fleet
        .db
        .until("count(*) = 0 FROM fleetio.vehicles WHERE name = 'Lorry'")
        .await;
}

#[tokio::test]
async fn a_full_read_does_not_bring_back_a_licence_that_a_delta_has_removed() {
    let apple = Apple::synced(SMALL, "delta_schedule = '200ms'").await;
    owe_full_read(&apple, "assignments").await;
    let release = hold(&apple.simulator, |asked| is_page(asked, 19));
    let _daemon = apple.daemon().await;
    apple
        .db
        .until("count(*) = 19 FROM mirror.staged_pages WHERE endpoint = 'assignments' AND bookmark IS NOT NULL")
        .await;
    apple.upstream().revoke(0);
    apple.upstream().assign_new_device("1000000002", 0);
    apple
        .db
        .until("count(*) = 2 FROM mirror.changes WHERE endpoint = 'assignments'")
        .await;
    release.cancel();
    apple
        .db
        .until(&format!(
            "count(*) = 2 FROM {}",
            full_runs("assignments", "success")
        ))
        .await;
    apple.assert_assignments_exact().await;
    assert_eq!(
        apple
            .db
            .count("mirror.changes WHERE endpoint = 'assignments'")
            .await,
        2
    );
}

#[tokio::test]
async fn a_full_read_that_keeps_failing_backs_off_and_stays_visible_while_deltas_go_on() {
    let fleet = Fleet::new(&format!("{OFTEN}\nretry_for = '1ms'")).await;
    fleet.ok("sync").await;
    owe_full_read(&fleet, "vehicles").await;
    fleet.server.set_hook(|asked, _| {
        (whole_page(asked, "vehicles") == Some(17)).then(|| reply(SimulatedReply::raw(500, "")))?
    });
    fleet.take_pages();
    let daemon = fleet.daemon().await;
    fleet
        .db
        .until(&format!(
            "count(*) >= 5 FROM {}",
            full_runs("vehicles", "failed")
        ))
        .await;
    let gaps = format!(
        "SELECT extract(epoch FROM started_at - lag(finished_at) OVER (ORDER BY id)) FROM {} ORDER BY id OFFSET 4 LIMIT 1",
        full_runs("vehicles", "failed")
    );
    assert!(
        fleet.db.row(&gaps).await.parse::<f64>().unwrap() > 7.0 * 0.2,
        "the fifth try is eight turns after the fourth"
    );
    assert_eq!(
        fleet.take_pages().iter().filter(|page| **page < 17).count(),
        17
    );

    an_edit_arrives(&fleet, 0).await;
    assert_eq!(fleet.state("vehicles").await, "failing");
    assert_eq!(daemon.metric("failing", &["vehicles"]).await, 1.0);
    fleet.ok("status").await.says("HTTP 500");

    fleet.server.clear_hook();
    daemon.trigger("fleet").await;
    fleet.db.until("state = 'fresh' AND last_error IS NULL FROM mirror.freshness WHERE endpoint = 'vehicles'").await;
    fleet.assert_exact().await;
}

#[tokio::test]
async fn a_new_token_is_used_without_waiting_for_a_long_list() {
    let apple = Apple::new(
        SMALL,
        "retry_for = '1h'\nendpoints.users.delta_schedule = '200ms'",
    )
    .await;
    apple
        .simulator
        .set_hook(|asked, _| is_page(asked, 19).then(|| reply(SimulatedReply::raw(500, "")))?);
    let _daemon = apple.daemon().await;
    until(async || apple.simulator.log().iter().any(|asked| is_page(asked, 19))).await;
    let new = token(LOCATION, 100);
    apple.write("hq.vpptoken", &new);
    until(async || {
        apple
            .requests_to("users")
            .iter()
            .any(|asked| asked.header("authorization").unwrap().ends_with(&new))
    })
    .await;
}
