//! The report: what it says, and how it is sent.

mod content;
mod delivery;

use crate::support::*;
use chrono::{TimeDelta, Utc};

/// Returns a school whose report can be worked out by hand.
///
/// | App | Price | Bought | Used | 30 days ago |
/// |---|---|---|---|---|
/// | The first | £2.00 | 8 | 5 | 6 bought, 2 used |
/// | The second | £0.50 | 10 | 0 | the same |
/// | The third | free | 20 | 0 | the same |
///
/// `SN0003` is silent. `SN0004` is in no inventory. The warranty of `SN0000` ends in 30 days, that of
/// `SN0001` in 200 days, and the others have none.
async fn known_school() -> KnownSchool {
    let school = KnownSchool::new(5).await;
    school.list([
        fleet_host(0, 0),
        fleet_host(1, 0),
        fleet_host(2, 0),
        fleet_host(3, 400),
    ]);
    for (index, left) in [3, 10, 20].into_iter().enumerate() {
        school.leave(index, left);
    }
    let plan = |days| {
        vec![json!({ "status": "ACTIVE", "endDateTime": Utc::now() + TimeDelta::days(days) })]
    };
    let plans = [plan(30), plan(200), vec![], vec![], vec![]]
        .into_iter()
        .enumerate();
    school.business.state().plans = plans
        .map(|(number, plans)| (format!("SN000{number}").into(), plans))
        .collect();
    school.write("hq.vpptoken", token(LOCATION, 45));
    school.ok("sync").await;

    for sql in [
        "UPDATE vpp.apps SET storefront = 'GB', price_text = '£0.99',
             price = CASE right(adam_id, 1) WHEN '1' THEN 2 WHEN '2' THEN 0.5 ELSE 0 END,
             name = CASE right(adam_id, 1) WHEN '1' THEN '=<b>Paint</b>' ELSE name END",
        "INSERT INTO vpp.daily_usage
         SELECT source, day - 30, adam_id, pricing_param, assigned_count, available_count, total_count FROM vpp.daily_usage",
        "UPDATE vpp.daily_usage SET total_count = 6, assigned_count = 2, available_count = 4
         WHERE adam_id = '1000000001' AND day < current_date - 2",
    ] {
        school.db.rows(sql).await;
    }
    school
}

/// Returns the words of a report's HTML, with one space between them.
fn words(html: &str) -> String {
    let report = html.split_once("<div id=\"report\"").unwrap().1;
    let report = report.split("<p class=\"filters").next().unwrap();
    let pieces = report
        .split('<')
        .flat_map(|part| part.split_once('>').unwrap().1.split_whitespace());
    Vec::from_iter(pieces).join(" ")
}

#[track_caller]
fn has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in:\n{text}");
    }
}

fn day(days_from_now: i64) -> String {
    (Utc::now() + TimeDelta::days(days_from_now))
        .format("%-d %b %Y")
        .to_string()
}
