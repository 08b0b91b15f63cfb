//! `probe`, and the full read's check on the deltas.

use crate::support::*;
use crate::upstreams::{fleetio, legacy, music};

fn without(asked: &ReceivedRequest, param: &str) -> ReceivedRequest {
    ReceivedRequest {
        query: asked
            .query
            .iter()
            .filter(|(name, _)| name != param)
            .cloned()
            .collect(),
        ..asked.clone()
    }
}

fn verdict(ran: &Ran, assumption: &str) -> String {
    let line = ran
        .stdout
        .lines()
        .find(|line| line.contains(assumption))
        .unwrap_or_else(|| panic!("{assumption}: {}", ran.stdout));
    line[..18].trim().to_owned()
}

#[tokio::test]
async fn a_sound_upstream_passes_in_forty_gets_and_the_report_names_nobody() {
    let apple = Apple::of(Organisation::school(1000), "").await;
    apple.simulator.set_hook(|asked, upstream| {
        is_for(asked, "assignments").then_some(())?;
        altered(upstream, asked, |page| {
            page["shard"] = json!({ "pupil@example.org": 1 });
            page["C02XK1ABJG5H"] = json!(true);
        })
    });
    for is_migrated in [false, true] {
        apple.simulator.record();
        let ran = apple
            .ok("probe hq")
            .await
            .says("shard: object")
            .says("(name withheld): boolean");
        let log = apple.simulator.log();
        assert!(log.len() <= 40 && log.iter().all(|asked| asked.method == "GET"));
        for assumption in [
            "serialNumber= filters",
            "adamId= misses nothing",
            "steady across pages",
            "present version is empty",
            "add up",
            "empty listing",
        ] {
            assert_eq!(verdict(&ran, assumption), "holds", "{assumption}");
        }
        let asked = log
            .iter()
            .flat_map(|asked| ["serialNumber", "clientUserId"].map(|name| asked.param(name)))
            .flatten();
        for private in asked.chain([LOCATION, "Example", "hq", "@", "C02XK", "simulated-secret"]) {
            assert!(!ran.text().contains(private), "{private} in {}", ran.text());
        }
        if is_migrated {
            assert_eq!(
                apple.db.count("vpp.assignments").await + apple.db.count("mirror.runs").await,
                0
            );
        }
        apple.ok("migrate").await;
    }
}

#[tokio::test]
async fn each_broken_assumption_is_named_and_writes_are_not_taken_for_one() {
    type Hook = fn(&ReceivedRequest, &mut Organisation) -> Option<InjectedFault>;
    let cases: [(&str, Hook); 6] = [
        ("serialNumber= filters", |asked, upstream| {
            reply(upstream.answer(&without(asked, "serialNumber")))
        }),
        ("present version is empty", |asked, upstream| {
            reply(upstream.answer(&without(asked, "sinceVersionId")))
        }),
        ("serialNumber= misses nothing", |asked, upstream| {
            asked.param("serialNumber")?;
            altered(upstream, asked, |page| {
                (page["assignments"], page["size"]) = (json!([]), json!(0))
            })
        }),
        ("steady across pages", |asked, upstream| {
            asked.param("pageIndex")?;
            altered(upstream, asked, |page| page["versionId"] = json!("another"))
        }),
        ("add up", |asked, upstream| {
            is_for(asked, "assets").then(|| {
                altered(upstream, asked, |page| {
                    page["assets"][0]["assignedCount"] = json!(1)
                })
            })?
        }),
        ("empty listing", |asked, _| {
            asked
                .param("serialNumber")?
                .contains("PROBE")
                .then(|| reply(SimulatedReply::raw(200, "{}")))?
        }),
    ];
    let apple = Apple::new(SMALL, "").await;
    for (assumption, hook) in cases {
        apple.simulator.set_hook(hook);
        assert_eq!(
            verdict(&apple.run("probe").await.exited(1), assumption),
            "broken"
        );
    }
    apple
        .simulator
        .write_between_requests(|upstream| drop(upstream.assign_new_device(FIRST_APP, 0)));
    assert_eq!(
        verdict(&apple.ok("probe").await, "steady across pages"),
        "not observable"
    );

    let mut random = fastrand::Rng::with_seed(1);
    let echo = SimulatedReply::json(
        500,
        &json!({ "errorNumber": 9644, "errorMessage": "for pupil@example.org" }),
    );
    apple
        .simulator
        .set_hook(move |_, _| random.bool().then(|| InjectedFault::Reply(echo.clone())));
    apple.simulator.record();
    assert!(!apple.run("probe").await.text().contains('@') && apple.simulator.log().len() <= 40);
}

#[tokio::test]
async fn the_other_kinds_are_probed_too() {
    let fleet = Fleet::new("").await;
    let (old, library) = (
        Loopback::start(legacy::Legacy::new(35)).await.unwrap(),
        Loopback::start(music::Music::new(35)).await.unwrap(),
    );
    fleet.configure(
        &(fleetio::section(&fleet.server, "")
            + &legacy::section(&old, "")
            + &music::section(&library, "")),
    );
    let ran = fleet.ok("probe").await.says("custom_fields: object");
    for assumption in [
        "parts filters",
        "follow the ids",
        "misses nothing",
        "delta of licenses",
        "next link of library_songs",
    ] {
        assert_eq!(verdict(&ran, assumption), "holds");
    }
    assert!(
        [fleet.server.requests(), old.requests(), library.requests()]
            .iter()
            .all(|requests| *requests <= 40)
    );
    fleet.server.set_hook(|asked, upstream| {
        reply(upstream.answer(&without(asked, "filter[updated_at][gte]")))
    });
    assert_eq!(
        verdict(&fleet.run("probe fleet").await.exited(1), "parts filters"),
        "broken"
    );
}

#[tokio::test]
async fn a_full_read_counts_the_rows_that_deltas_should_have_caught_and_no_others() {
    let apple = Apple::synced(SMALL, "").await;
    let mut random = fastrand::Rng::with_seed(1);
    (0..30).for_each(|_| apple.upstream().churn(&mut random));
    apple.ok("sync --full").await;
    assert_eq!(
        apple.db.row("SELECT sum(corrected) FROM mirror.runs").await,
        "0"
    );

    // A revocation that no count shows, and an assignment that no delta does.
    let counts = apple.upstream().assets().to_vec();
    apple.upstream().revoke(1);
    apple.upstream().assign_new_device(FIRST_APP, 0);
    *apple.upstream().edit_assets() = counts;
    apple.simulator.set_hook(|asked, upstream| {
        asked
            .param("sinceVersionId")
            .filter(|_| is_for(asked, "assignments"))?;
        altered(upstream, asked, |page| {
            (page["assignments"], page["size"]) = (json!([]), json!(0))
        })
    });
    apple.ok("sync").await;
    apple.simulator.clear_hook();
    apple.upstream().assign_new_device("1000000005", 0);
    apple.ok("sync --full").await.says("pagemirror probe");
    assert_eq!(
        apple
            .last_run("assignments", "inserted, deleted, corrected")
            .await,
        "2|1|2"
    );
    let daemon = apple.daemon().await;
    assert_eq!(daemon.metric("corrected_rows", &["assignments"]).await, 2.0);
    assert!(daemon.get("/").await.contains("corrected 2 rows"));
}
