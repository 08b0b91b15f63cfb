//! `check` and `status` for some of the sources, and the summary that each of them ends with.

use crate::support::*;

/// Returns a site with the sources `hq` and `north`, and `south`, whose token expires in five days.
async fn three_locations() -> Apple {
    let apple = Apple::new(SMALL, "").await;
    let north = apple_source("north", &apple.simulator, "");
    let south = source(
        "south",
        &format!(
            "kind = 'apple_vpp'\nbase_url = '{}'\ntoken = '{}'",
            apple.simulator.base_url(),
            token("south", 5)
        ),
    );
    apple.reconfigure(&format!("{north}{south}"));
    apple
}

/// Returns the lines below "Needs attention:", which must be the end of the output.
fn summary(ran: &Ran) -> Vec<&str> {
    let (_, summary) = ran.stdout.split_once("\nNeeds attention:\n").unwrap();
    assert!(
        summary.lines().all(|line| line.starts_with("  ")),
        "{summary}"
    );
    summary.lines().map(str::trim).collect()
}

#[tokio::test]
async fn check_ends_with_its_warnings() {
    let ran = three_locations().await.ok("check").await;
    let [warning] = summary(&ran)[..] else {
        panic!("{}", ran.stdout)
    };
    assert!(warning.starts_with("warning  south: the token expires on"));
}

#[tokio::test]
async fn check_ends_with_its_failures() {
    let apple = Apple::new(SMALL, "").await;
    apple.write("hq.vpptoken", "cut-short");
    let ran = apple.run("check").await.exited(1);
    assert!(
        summary(&ran)
            .last()
            .unwrap()
            .starts_with("FAILED   hq: the token is invalid")
    );
}

#[tokio::test]
async fn check_tries_only_the_named_sources() {
    let apple = three_locations().await;
    apple.simulator.record();
    let ran = apple.ok("check north").await.says("north: location");
    assert!(ran.stdout.ends_with("\nNothing needs attention.\n"));
    assert!(!ran.stdout.contains("south") && !ran.stdout.contains("hq"));

    let log = apple.simulator.log();
    let tokens: BTreeSet<_> = log
        .iter()
        .filter_map(|asked| asked.header("authorization"))
        .collect();
    assert_eq!(tokens.len(), 1);
}

#[tokio::test]
async fn status_ends_with_what_is_not_fresh_and_what_expires() {
    let apple = three_locations().await;
    apple.ok("sync hq south").await;
    let ran = apple.ok("status").await;
    let summary = summary(&ran);
    assert!(
        summary[0].starts_with("north/apps, assets, ") && summary[0].contains("not synced yet")
    );
    assert!(summary[1].starts_with("south: the token expires on"));
    assert!(summary.iter().all(|line| !line.starts_with("hq")));
}

#[tokio::test]
async fn status_shows_only_the_named_sources() {
    let apple = three_locations().await;
    apple.ok("sync").await;
    for command in ["status hq north", "status --json hq north"] {
        let ran = apple.ok(command).await.says("north").says("hq");
        assert!(!ran.stdout.contains("south"), "{}", ran.stdout);
    }
}

#[tokio::test]
async fn status_says_so_when_all_is_well() {
    let apple = Apple::new(SMALL, "").await;
    for asset in apple.upstream().edit_assets() {
        asset.available_count += 1000;
        asset.total_count += 1000;
    }
    apple.ok("sync").await;
    let ran = apple.ok("status").await;
    assert!(
        ran.stdout.ends_with("\nNothing needs attention.\n"),
        "{}",
        ran.stdout
    );
}

#[tokio::test]
async fn an_unknown_source_is_bad_usage() {
    let apple = three_locations().await;
    for command in ["check nort", "status nort"] {
        apple
            .run(command)
            .await
            .exited(2)
            .says("Did you mean `north`?");
    }
}
