//! The report's figures and words.

use super::*;

#[tokio::test]
async fn each_figure_is_the_one_worked_out_by_hand() {
    let school = known_school().await;
    let report = words(&school.ok("report").await.stdout);
    has(
        &report,
        &[
            "Worth doing Take back 2 unused licences, worth £4.00.",
            // Three licences in 30 days are nine in 90, and three are left.
            "Buy 6 licences of 1 app, for £12.00",
            "Find or enrol 1 owned device",
            "Plan for 1 device whose warranty ends",
            "Bought 38 £21.00 +2 Used 5 £10.00 +3 Spare 33 £11.00 −1",
            &format!("=&lt;b&gt;Paint&lt;/b&gt; 3 {} 6 £12.00", day(30)),
            "The device has stopped checking in 1 £2.00",
            "No inventory lists the device 1 £2.00 Total 2 £4.00",
            "Owned: 5 devices. Not enrolled in an MDM: 1.",
            &format!("The access token for “hq” expires on {}.", day(45)),
            &format!("The changes are for {} to {}.", day(-29), day(0)),
        ],
    );
    assert!(
        !report.contains("incomplete") && !report.contains("history"),
        "{report}"
    );

    let quarters = report
        .split_once("Warranty ends in Devices")
        .unwrap()
        .1
        .split_once("Coming up")
        .unwrap()
        .0;
    let counts = quarters
        .split('Q')
        .skip(1)
        .map(|row| row.split(' ').nth(2).unwrap().parse::<i64>().unwrap());
    assert_eq!(counts.sum::<i64>(), 2);
}

#[tokio::test]
async fn the_period_applies_only_to_the_changes_and_cannot_reach_before_the_history() {
    let school = known_school().await;
    let [from, to] = [-100, -10].map(|days| (Utc::now() + TimeDelta::days(days)).date_naive());
    let report = words(
        &school
            .ok(&format!("report --from {from} --to {to}"))
            .await
            .stdout,
    );
    has(
        &report,
        &[
            "Bought 38 £21.00 not known",
            &format!(
                "starts before the history does. Changes before {}",
                day(-30)
            ),
        ],
    );

    school
        .run(&format!("report --from {to} --to {from}"))
        .await
        .exited(2)
        .says("after its last day");
    school
        .run("report --from 2999-01-01 --to 2999-02-01")
        .await
        .exited(2)
        .says("in the future");
    school
        .run("report --from 01/02/2031")
        .await
        .exited(2)
        .says("year-month-day");
}

#[tokio::test]
async fn a_source_that_is_not_fresh_makes_it_incomplete_and_names_the_figures() {
    let school = known_school().await;
    let fail = "UPDATE mirror.endpoints SET last_outcome = 'failed', last_error = 'error text' WHERE source = 'mdm'";
    school.db.rows(fail).await;
    let report = words(&school.ok("report").await.stdout);
    let top = report.split_once("Worth doing").unwrap().0;
    has(
        top,
        &[
            "incomplete",
            "out of date: what to take back, which devices are not enrolled.",
        ],
    );
    assert_eq!(
        top.matches("“mdm” is not being kept up to date").count(),
        1,
        "{top}"
    );
    has(
        &report,
        &[
            "It is not known which licences can be taken back",
            "not known how many are not enrolled",
        ],
    );
    assert!(!report.contains("error text"));
}

#[tokio::test]
async fn a_section_with_no_source_is_left_out() {
    let school = known_school().await;
    school.configure(
        "",
        "[customers.a]\nsources = ['hq']\n[customers.b]\nsources = ['owned']",
    );
    let of_location = words(&school.ok("report --customer a").await.stdout);
    let of_organisation = words(&school.ok("report --customer b").await.stdout);
    assert!(
        of_location.contains("To take back") && !of_location.contains("Owned:"),
        "{of_location}"
    );
    assert!(
        of_organisation.contains("Owned: 5") && !of_organisation.contains("To buy"),
        "{of_organisation}"
    );
}

#[tokio::test]
async fn money_is_not_added_across_stores() {
    let school = known_school().await;
    let sql =
        "UPDATE vpp.apps SET storefront = 'US', price_text = '$0.50' WHERE adam_id = '1000000002'";
    school.db.rows(sql).await;
    let report = words(&school.ok("report").await.stdout);
    has(
        &report,
        &["Bought 38 £16.00 in the United Kingdom store and $5.00 in the United States store"],
    );
}

#[tokio::test]
async fn the_page_and_the_command_give_the_same_report() {
    let school = known_school().await;
    let daemon = school.console().await;
    school.ok("report -o report.html").await;
    let file = std::fs::read_to_string(school.path("report.html")).unwrap();
    assert_eq!(words(&daemon.get("/report").await), words(&file));
    for part in ["<script", "<svg", "<img", "<style", "<link"] {
        assert!(!file.contains(part), "{part}");
    }
}

#[tokio::test]
async fn one_day_of_history_gives_no_change_and_no_pace() {
    let school = known_school().await;
    school
        .db
        .rows("DELETE FROM vpp.daily_usage WHERE day < current_date - 2")
        .await;
    school.leave(0, 0);
    school.ok("sync").await;
    let report = words(&school.ok("report").await.stdout);
    has(
        &report,
        &[
            "not known Used",
            "0 none left not known",
            "counted on two days",
        ],
    );
    assert!(!report.contains("would last"), "{report}");
}
