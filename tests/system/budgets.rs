//! Guarantee 8: requests to `/assignments` follow what changed, and not what the school owns.

use crate::support::*;
use reqwest::Method;

const SMALLER_SCHOOL: usize = 5000;

async fn school(devices: usize, page_size: usize) -> Apple {
    let mut school = Organisation::school(devices);
    school.behaviour.page_size = page_size;
    let apple = Apple::of(school, "").await;
    apple.ok("sync").await;
    apple
}

/// A tenth of the school, in as many pages.
async fn model_school() -> Apple {
    school(1000, 55).await
}

async fn cost(apple: &Apple, command: &str) -> usize {
    apple.simulator.record();
    apple.ok(command).await;
    apple.requests_to("assignments").len()
}

#[track_caller]
fn settles_within(apple: &Apple, most: usize) -> impl Future<Output = ()> {
    let caller = std::panic::Location::caller();
    async move {
        let requests = cost(apple, "sync").await;
        assert!(requests <= most, "{requests} requests at {caller}");
        assert_eq!(apple.state("assignments").await, "fresh", "at {caller}");
        apple.assert_assignments_exact().await;
    }
}

fn retire(apple: &Apple, holding: impl Fn(usize) -> bool, count: usize) {
    let mut school = apple.upstream();
    let devices = school.devices_holding(holding, count);
    assert_eq!(devices.len(), count);
    school.retire_devices(&devices);
}

fn full_pages(apple: &Apple) -> usize {
    let school = apple.upstream();
    school
        .assignments()
        .len()
        .div_ceil(school.behaviour.page_size)
}

#[tokio::test]
async fn retired_devices_cost_one_app_and_a_request_each() {
    let apple = school(SCHOOL_DEVICES, 549).await;
    for revocations in [Revocations::LeftOut, Revocations::LookLive] {
        apple.upstream().behaviour.revocations = revocations;
        retire(&apple, |held| held == CORE_APPS, 1);
        settles_within(&apple, 25).await;
        let device = apple.upstream().device_with_a_small_app().unwrap();
        apple.upstream().retire_devices(&[device]);
        settles_within(&apple, 3).await;
        retire(&apple, |_| true, 10);
        settles_within(&apple, 40).await;
    }
}

#[tokio::test]
async fn the_rule_holds_for_users_for_one_app_for_a_year_group_and_for_a_swap() {
    let apple = model_school().await;
    for revocations in [Revocations::LeftOut, Revocations::LookLive] {
        let ghosts = |rows: usize| {
            if revocations == Revocations::LookLive {
                rows.div_ceil(55)
            } else {
                0
            }
        };
        apple.upstream().behaviour.revocations = revocations;
        let user = apple
            .upstream()
            .assignments()
            .filter_map(|seat| seat.client_user_id.clone())
            .nth(200);
        apple
            .upstream()
            .revoke_where(|seat| seat.client_user_id == user);
        settles_within(&apple, 5).await;

        let mut taken = 0..300;
        apple
            .upstream()
            .revoke_where(|seat| &*seat.adam_id == FIRST_APP && taken.next().is_some());
        settles_within(&apple, 14 + ghosts(300)).await;

        retire(&apple, |_| true, 120);
        settles_within(&apple, 150 + ghosts(2500)).await;

        retire(&apple, |held| held == CORE_APPS, 1);
        apple.upstream().enrol_device();
        settles_within(&apple, 25).await;
    }
}

#[tokio::test]
async fn the_july_purge_is_a_full_read() {
    for revocations in [Revocations::LeftOut, Revocations::LookLive] {
        let apple = model_school().await;
        apple.upstream().behaviour.revocations = revocations;
        retire(&apple, |_| true, 900);
        settles_within(&apple, full_pages(&apple) + 2).await;
    }
}

#[tokio::test]
async fn a_rollout_costs_forty_a_delta_hides_no_retirement_and_settles_once_it_ends() {
    let rollouts: [fn(&mut Organisation); 2] = [
        |school| school.roll_out(1),
        |school| drop(school.enrol_device()),
    ];
    let apple = school(SMALLER_SCHOOL, 549).await;
    let mut devices = apple
        .upstream()
        .devices_holding(|held| held == CORE_APPS, 12);
    for write in rollouts {
        apple.simulator.write_between_requests(write);
        for delta in 0..6 {
            let device = devices.pop().unwrap();
            let is_there = format!("vpp.assignments WHERE serial_number = '{device}'");
            let deltas = if delta % 3 == 0 { 3 } else { 1 };
            if deltas == 3 {
                apple.upstream().retire_devices(&[device]);
            }
            for _ in 0..deltas {
                let long = if delta % 2 == 1 { 1200 } else { 0 };
                apple.upstream().roll_out(long);
                let requests = cost(&apple, "sync").await;
                assert!(requests <= 40 + long / 549, "{requests} in delta {delta}");
            }
            assert_eq!(apple.db.count(&is_there).await == 0, deltas == 3);
        }
        assert_eq!(apple.state("assignments").await, "unsettled");
        apple
            .ok("status")
            .await
            .says("while a delta of several pages was read");
        apple.simulator.clear_hook();
        settles_within(&apple, 40).await;
    }
}

#[tokio::test]
async fn one_write_during_the_nightly_read_costs_its_pages_and_thirty() {
    let writes: [fn(&mut Organisation); 4] = [
        |upstream| drop(upstream.revoke(3)),
        |upstream| drop(upstream.revoke(40_000)),
        |upstream| drop(upstream.assign_new_device(FIRST_APP, 0)),
        |upstream| {
            let serial = upstream
                .assignments()
                .find_map(|seat| seat.serial_number.clone());
            upstream.revoke_where(|seat| seat.serial_number == serial);
        },
    ];
    let provider = Organisation::new(Size {
        assets: 2000,
        assignments: 84 * 549,
        users: 50,
        page_size: 549,
    });
    for upstream in [Organisation::school(SMALLER_SCHOOL), provider] {
        let apple = Apple::of(upstream, "").await;
        apple.ok("sync").await;
        for write in writes {
            apple.simulator.write_at_page(40, write);
            let (requests, pages) = (cost(&apple, "sync --full").await, full_pages(&apple));
            assert!(requests <= pages + 30, "{requests} for {pages} pages");
            apple.assert_assignments_exact().await;
        }
    }
}

#[tokio::test]
async fn no_delta_costs_much_more_than_a_full_read_however_busy_upstream_is() {
    let apple = school(300, 55).await;
    let mut random = fastrand::Rng::with_seed(3);
    apple.simulator.write_between_requests(move |school| {
        drop(school.revoke(random.usize(..5000)));
        school.assign_new_device(FIRST_APP, random.usize(..5000));
    });
    for _ in 0..3 {
        (0..200).for_each(|position| drop(apple.upstream().revoke(position * 23)));
        let (pages, requests) = (full_pages(&apple), cost(&apple, "sync").await);
        assert!(
            requests <= pages + pages / 4 + 10,
            "{requests} for {pages} pages"
        );
    }
    apple.simulator.clear_hook();
    settles_within(&apple, full_pages(&apple) * 5 / 4 + 10).await;
}

#[tokio::test]
async fn an_asset_without_seats_is_never_listed() {
    let apple = Apple::new(SMALL, "").await;
    let empty: Vec<_> = (0..50).map(|_| apple.upstream().add_asset(10)).collect();
    apple
        .simulator
        .write_between_requests(|upstream| drop(upstream.assign_new_device(FIRST_APP, 0)));
    for command in ["sync", "sync", "sync --full"] {
        apple.ok(command).await.says("unsettled");
    }
    let listed: Vec<_> = apple
        .simulator
        .log()
        .iter()
        .filter_map(|it| Some(it.param("adamId")?.to_owned()))
        .collect();
    assert!(
        !listed.is_empty()
            && empty
                .iter()
                .all(|asset| !listed.contains(&asset.to_string()))
    );
}

#[tokio::test]
async fn writes_that_one_listing_at_a_time_gets_past_do_not_stop_five_workers() {
    for keys in ["max_concurrency = 1", ""] {
        let apple = Apple::new(
            Size {
                assets: 5,
                assignments: 1000,
                users: 0,
                page_size: 20,
            },
            keys,
        )
        .await;
        let mut requests = 0;
        apple.simulator.set_hook(move |asked, upstream| {
            requests += usize::from(is_for(asked, "assignments"));
            (is_for(asked, "assignments") && requests % 14 == 0).then(|| upstream.revoke(0));
            None
        });
        for _ in 0..4 {
            apple.ok("sync").await;
        }
        assert_eq!(
            apple.db.count("mirror.tallies WHERE doubtful").await,
            0,
            "{keys}"
        );
    }
}

#[tokio::test]
async fn a_count_that_lagged_does_not_hide_the_next_revocation() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().assign_new_device(FIRST_APP, usize::MAX);
    apple.upstream().edit_assets()[0].assigned_count -= 1;
    apple.ok("sync").await;
    assert_eq!(
        apple
            .db
            .row("SELECT sum(difference) FROM mirror.tallies")
            .await,
        "-1"
    );
    apple.upstream().edit_assets()[0].assigned_count += 1;
    apple.upstream().revoke(0);
    // So that the moved version is explained by something else.
    apple.upstream().assign_new_device("1000000002", 0);
    settles_within(&apple, 4).await;
}

#[tokio::test]
async fn counts_that_lag_in_every_large_app_are_not_chased_in_each() {
    let apple = model_school().await;
    let counts = apple.upstream().assets().to_vec();
    apple.upstream().enrol_device();
    let caught_up = std::mem::replace(apple.upstream().edit_assets(), counts);
    assert!(cost(&apple, "sync").await <= 25);
    apple.ok("status").await.says("as when they lag");
    *apple.upstream().edit_assets() = caught_up;
    settles_within(&apple, 1).await;
}

#[tokio::test]
async fn an_upstream_that_refuses_or_ignores_holders_is_repaired_by_asset() {
    let answers: [fn(&ReceivedRequest, &mut Organisation) -> SimulatedReply; 3] = [
        |_, _| SimulatedReply::apple_error(400, 9602),
        |_, _| SimulatedReply::apple_error(400, 9609),
        |asked, upstream| {
            upstream.answer(&ReceivedRequest {
                query: Vec::new(),
                ..asked.clone()
            })
        },
    ];
    let apple = school(200, 20).await;
    for answer in answers {
        apple.simulator.set_hook(move |asked, upstream| {
            asked
                .param("serialNumber")
                .map(|_| InjectedFault::Reply(answer(asked, upstream)))
        });
        let (device, mut apps) = (apple.upstream().devices()[7].clone(), 0..3);
        apple.upstream().revoke_where(|seat| {
            seat.serial_number.as_ref() == Some(&device) && apps.next().is_some()
        });
        settles_within(&apple, 35).await;
    }
}

#[tokio::test]
async fn notifications_that_keep_coming_get_ever_fewer_runs_and_the_last_is_not_lost() {
    let apple = Apple::synced(
        Size {
            assets: 80,
            ..SMALL
        },
        "notification_token = 'forwarded'",
    )
    .await;
    let daemon = apple.daemon().await;
    apple.idle().await;
    apple.simulator.record();
    let notify = async || {
        let request = daemon
            .request(Method::POST, "/notifications/hq")
            .bearer_auth("forwarded");
        assert_eq!(
            request
                .body(r#"{"notificationType":"ASSET_MANAGEMENT"}"#)
                .send()
                .await
                .unwrap()
                .status(),
            202
        );
    };
    let spacing = "SELECT extract(epoch FROM requests_gap)::int, requests_due_at <= now() FROM mirror.sources";
    notify().await;
    assert_eq!(apple.db.row(spacing).await, "0|t");
    until(async || {
        notify().await;
        apple.db.row(spacing).await == "8|f"
    })
    .await;
    apple.upstream().revoke(0);
    notify().await;
    apple.idle().await;
    apple.assert_assignments_exact().await;
    assert!(
        apple.simulator.log().len() <= 30,
        "{}",
        apple.simulator.log().len()
    );
}

#[tokio::test]
async fn endpoints_that_the_account_lacks_wait_for_a_reload_or_a_requested_sync() {
    let apple = Apple::new(SMALL, "delta_schedule = '1s'").await;
    apple.upstream().behaviour.offers_subscriptions = false;
    let daemon = apple.daemon().await;
    apple
        .db
        .until("count(*) >= 4 FROM mirror.runs WHERE endpoint = 'assets'")
        .await;
    assert_eq!(apple.requests_to("subscriptions").len(), 1);
    daemon.process.signal(nix::sys::signal::Signal::SIGHUP);
    apple.db.until("count(*) = 2 FROM mirror.runs WHERE endpoint = 'subscriptions' AND outcome = 'unavailable'").await;
    apple.upstream().behaviour.offers_subscriptions = true;
    daemon.trigger("hq").await;
    apple.db.until("count(*) = 3 FROM vpp.subscriptions").await;
}
