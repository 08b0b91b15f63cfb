//! An admin's questions, asked in a real browser.

use super::{school, settled};
use crate::support::*;

#[tokio::test]
#[ignore = "needs Chromium; tests/run installs it and runs this"]
async fn each_question_is_answered_by_keyboard_alone_and_without_scripts() {
    let (apple, enrolled, _) = school("").await;
    let (daemon, mut browser) = (settled(&apple).await, Browser::start().await);
    browser.disable_scripts().await;
    browser
        .open(&format!("http://{}/", daemon.address), 1280, "light")
        .await;

    browser.follow("Apps").await;
    browser.until(&shows("400 assets")).await;
    browser.tab_to("name == 'low'").await;
    browser.press(" ").await;
    browser.follow("Filter").await;
    browser.until(&shows("assets running low")).await;
    browser.follow("Used").await;
    browser
        .until("document.querySelector('[aria-sort]')?.innerText == 'Used' && location.search.includes('low=1')")
        .await;

    browser.search("ALDER no").await;
    browser.follow("Alder Notes").await;
    browser
        .until(&format!(
            "{} && !!document.querySelector('svg.chart circle')",
            shows("1–100 of 400")
        ))
        .await;
    browser.follow("Next").await;
    browser.until(&shows("101–200 of 400")).await;

    browser.search(&enrolled[3..].to_lowercase()).await;
    browser.follow(&enrolled).await;
    browser
        .until(&format!(
            "{} && {}",
            shows("15 licences"),
            shows("iPad (10th generation)")
        ))
        .await;

    browser.search("User27@").await;
    browser.follow("user-000027").await;
    browser.until(&shows("Retired")).await;

    browser.follow("Reclaim").await;
    browser.until(&shows("By app")).await;
    browser.follow("Device silent").await;
    browser
        .until(&shows("only the licences of the chosen reason"))
        .await;
    let download = browser
        .evaluate("document.querySelector('#licences .download').href")
        .await;
    let csv = daemon
        .get(
            download
                .as_str()
                .unwrap()
                .split_once(&daemon.address)
                .unwrap()
                .1,
        )
        .await;
    assert_eq!(
        csv.lines().count(),
        1 + apple
            .db
            .count("vpp.reclaimable_licenses WHERE reason = 'device_silent'")
            .await
    );
}

#[tokio::test]
#[ignore = "needs Chromium; tests/run installs it and runs this"]
async fn every_page_fits_a_phone_loads_nothing_and_has_no_dead_link() {
    let other = Simulator::start(Organisation::new(SMALL)).await.unwrap();
    other
        .state()
        .app_names
        .insert(FIRST_APP.into(), "Unbroken".repeat(20));
    let (apple, enrolled, _) =
        school(&apple_source("the-north-campus-of-the-school", &other, "")).await;
    let (daemon, mut browser) = (settled(&apple).await, Browser::start().await);
    let (device, long) = (
        format!("devices/{enrolled}"),
        "apps/the-north-campus-of-the-school/1000000001",
    );
    for path in [
        "apps",
        "apps/hq/1000000001",
        long,
        &device,
        "users/hq/user-000007",
        "search?q=r",
        "reclaim",
        "apps/hq/0",
    ] {
        for (width, scheme) in [(340, "dark"), (1280, "light")] {
            browser
                .open(&format!("http://{}/{path}", daemon.address), width, scheme)
                .await;
            let is_dark = "getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0] < 128";
            let facts = format!(
                "[{FITS}, {is_dark}, performance.getEntriesByType('resource').length, document.scripts.length]"
            );
            assert_eq!(
                browser.evaluate(&facts).await,
                json!([true, scheme == "dark", 0, 0]),
                "{path} at {width}"
            );
        }
        // One link of each sort.
        let sort = "[link.pathname.replace(/[^/]*\\d[^/]*$/, '') + [...new URLSearchParams(link.search).keys()], link.pathname + link.search]";
        let links = browser
            .evaluate(&format!(
                "[...new Map([...document.links].map(link => {sort})).values()]"
            ))
            .await;
        for link in links
            .as_array()
            .unwrap()
            .iter()
            .map(|link| link.as_str().unwrap())
            .filter(|link| !link.ends_with("/0"))
        {
            assert_eq!(
                daemon.status(reqwest::Method::GET, link).await,
                200,
                "{link} on {path}"
            );
        }
    }
}
