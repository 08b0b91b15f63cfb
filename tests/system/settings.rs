//! Settings as people type them.

use crate::support::*;

#[tokio::test]
async fn a_retention_that_is_unclear_or_forever_prunes_nothing() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().revoke(0);
    apple.ok("sync").await;
    apple
        .db
        .rows("UPDATE mirror.changes SET changed_at = now() - interval '9 years'")
        .await;
    for (typed, is_clear) in [
        ("'6m'", false),
        ("'1y 6 m'", false),
        ("'0s'", false),
        ("0", false),
        ("'Forever'", true),
        ("'never'", true),
    ] {
        apple
            .db
            .rows("UPDATE vpp.daily_usage SET day = day - 2000")
            .await;
        apple.reconfigure(&format!("[retention]\nchanges = {typed}"));
        let checked = apple
            .ok("check --offline")
            .await
            .says("retention.changes: kept forever");
        let daemon = apple.daemon().await;
        // That is pruned last.
        apple
            .db
            .until("count(*) = 0 FROM vpp.daily_usage WHERE day < current_date - 9")
            .await;
        assert_eq!(apple.db.count("mirror.changes").await, 2, "{typed}");
        for said in [checked.text(), daemon.process.log()] {
            assert_eq!(said.contains("\"6months\""), !is_clear, "{typed}: {said}");
        }
        apple.ok("sync --full").await;
    }
}

#[tokio::test]
async fn check_says_each_schedule_and_retention_as_it_is_understood() {
    let keys = "delta_schedule = '90m'\nfull_schedule = '0 3 * * *'\ntime_zone = 'europe/london'\n\
                endpoints.users.delta_schedule = '1d'\n[retention]\nruns = '2weeks'";
    let checked = Apple::new(SMALL, keys).await.ok("check --offline").await;
    let checked = checked
        .says("delta runs of users every 1 day, next at 2")
        .says("every 1 hour 30 minutes");
    checked
        .says("full runs at 03:00 (Europe/London), next at 2")
        .says("retention.runs: kept for 14 days");
}

#[tokio::test]
async fn loose_spellings_are_taken() {
    let apple = Apple::new(SMALL, "").await;
    let keys = format!(
        "kind = 'Apple_VPP'\nbase_url = '{}'\ntoken_file = '~/hq.vpptoken'",
        apple.simulator.base_url()
    );
    let general = "[daemon]\ntime_zone = 'america/new york'\n[log]\nformat = 'JSON'\n[http]\nlisten = ':9470'";
    apple.write(
        "elsewhere/loose.toml",
        format!("{}\n{general}", source("hq", &keys)),
    );
    let mut command = apple.command("sync --config=~/elsewhere/loose.toml");
    Process::spawn(command.env_remove("PAGEMIRROR__HTTP__LISTEN"))
        .ended()
        .await
        .exited(0)
        .says("{\"timestamp");
    apple.assert_exact().await;
}

#[tokio::test]
async fn every_mistake_is_named_in_the_files_order() {
    let config = "[sources.z]\nkind = 'apple'\nretry_for = 'long'\n[sources.a]\nkind = 'fleetio'\ntoken = 'x'\n\
                  max_concurrency = 9\nbase_ur = 'x'\nendpoints.cars.enabled = true\n\
                  [log]\nlevel = 'loud'\nformat = 'xml'\n[daemon]\ntime_zone = 'Londn'\n[databse]\nurl = 'x'";
    let said = Site::new(config).await.run("check").await.exited(2).text();
    let expected = [
        "10 mistakes",
        "line 2: sources.z.kind must be one of apple_vpp, apple_vpp_legacy, fleetio, apple_music, rest",
        "line 3: sources.z.retry_for",
        "line 4: sources.a.account_token is missing",
        "line 7: sources.a.max_concurrency",
        "line 8: unknown key `sources.a.base_ur`",
        "line 9: sources.a.endpoints.cars",
        "line 11: log.level",
        "line 12: log.format",
        "line 14: daemon.time_zone: `Londn` is not a time zone. Did you mean `Europe/London`?",
        "line 15: unknown key `databse`",
    ];
    assert_eq!(said.lines().count(), expected.len(), "{said}");
    assert!(
        said.lines()
            .zip(expected)
            .all(|(line, part)| line.contains(part)),
        "{said}"
    );
}

#[tokio::test]
async fn a_variable_reaches_a_source_whatever_its_case_or_hyphens() {
    let apple = Apple::new(SMALL, "").await;
    apple.configure(
        &(apple_source("HQ", &apple.simulator, "")
            + &apple_source("north-campus", &apple.simulator, "")),
    );
    for (variable, name) in [
        ("HQ", "HQ"),
        ("NORTH_CAMPUS", "north-campus"),
        ("NORTH-CAMPUS", "north-campus"),
    ] {
        let variable = format!("PAGEMIRROR__SOURCES__{variable}__DELTA_SCHEDULE");
        apple
            .run_with("check --offline", &variable, "7s")
            .await
            .exited(0)
            .says(&format!("{name}: delta runs every 7 seconds"));
    }
}

#[tokio::test]
async fn init_takes_a_name_for_a_file() {
    let apple = Apple::new(SMALL, "").await;
    apple
        .run("init --force a.b=hq.vpptoken")
        .await
        .exited(2)
        .says("cannot name a source");
    apple.ok("init --force north-campus=~/hq.vpptoken").await;
    apple
        .ok("check --offline")
        .await
        .says("north-campus: the token expires");
}
