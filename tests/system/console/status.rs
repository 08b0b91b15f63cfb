//! The status page, in a real browser.

use crate::support::*;

#[tokio::test]
#[ignore = "needs Chromium; tests/run installs it and runs this"]
async fn it_fits_a_phone_in_light_and_dark_keeps_names_as_text_and_loads_nothing_from_outside() {
    let apple = Apple::new(SMALL, "").await;
    apple
        .upstream()
        .app_names
        .insert(FIRST_APP.into(), "<img src=x>".into());
    apple
        .upstream()
        .app_names
        .insert("1000000002".into(), "Unbroken".repeat(20));
    apple.ok("sync").await;
    apple.upstream().revoke(0);
    apple.ok("sync").await;
    let (daemon, mut browser) = (apple.daemon().await, Browser::start().await);
    let mut backgrounds = BTreeSet::new();
    for (width, scheme) in [(340, "light"), (340, "dark"), (1280, "light")] {
        browser
            .open(&format!("http://{}/", daemon.address), width, scheme)
            .await;
        for check in [
            FITS,
            &shows("<img src=x>"),
            &shows("token expires"),
            &shows("unlimited"),
            &shows("delete"),
        ] {
            assert_eq!(browser.evaluate(check).await, true, "{check} at {width}");
        }
        assert_eq!(
            browser
                .evaluate(
                    "[document.images.length, document.querySelectorAll('.bar progress').length]"
                )
                .await,
            json!([0, 9])
        );
        let is_all_own = "performance.getEntriesByType('resource').every(entry => entry.name.startsWith(location.origin))";
        assert_eq!(browser.evaluate(is_all_own).await, true);
        backgrounds.insert(
            browser
                .evaluate("getComputedStyle(document.body).backgroundColor")
                .await
                .to_string(),
        );
    }
    assert_eq!(backgrounds.len(), 2);
}

#[tokio::test]
#[ignore = "needs Chromium; tests/run installs it and runs this"]
async fn it_follows_a_run_live_and_its_button_starts_one_behind_a_password() {
    let apple = Apple::new(SMALL, "[http]\nauth_token = 'sesame'").await;
    let release = hold(&apple.simulator, |asked| is_page(asked, 19));
    let mut browser = Browser::start().await;
    let daemon = apple.daemon().await;
    browser
        .open(
            &format!("http://admin:sesame@{}/", daemon.address),
            1280,
            "light",
        )
        .await;
    browser.until(&shows("19/20")).await;
    release.cancel();
    browser
        .until("document.querySelector('.heading .badge').innerText == 'fresh'")
        .await;
    apple
        .simulator
        .set_hook(|_, _| reply(SimulatedReply::apple_error(401, 9625)));
    browser
        .evaluate("document.querySelector('button').click()")
        .await;
    browser
        .until(&format!(
            "{} && {}",
            shows("was revoked"),
            shows("Download a new content token")
        ))
        .await;
    drop(daemon);
    browser.until(&shows("not answering")).await;
}

#[tokio::test]
#[ignore = "needs Chromium; tests/run installs it and runs this"]
async fn five_hundred_sources_are_a_list_with_the_troubled_first() {
    let simulator = Simulator::start(Organisation::new(SMALL)).await.unwrap();
    let sources = (0..500).map(|number| apple_source(&format!("school-{number}"), &simulator, ""));
    let site = Site::new(&format!(
        "daemon.max_parallel_sources = 1\n{}",
        sources.collect::<String>()
    ))
    .await;
    simulator.set_hook(|_, _| reply(SimulatedReply::apple_error(401, 9621)));
    site.run("sync school-77").await.exited(1);
    // Keeps the daemon from doing anything but serve the page.
    let _release = hold(&simulator, |_| true);
    let (daemon, mut browser) = (site.daemon().await, Browser::start().await);
    browser
        .open(&format!("http://{}/", daemon.address), 340, "dark")
        .await;
    let list = "[document.querySelectorAll('.sources li').length, document.querySelector('.sources a').innerText]";
    assert_eq!(browser.evaluate(list).await, json!([500, "school-77"]));
    assert_eq!(browser.evaluate(FITS).await, true);
    browser
        .evaluate("document.querySelector('.sources a').click()")
        .await;
    browser
        .until("document.querySelector('h2').innerText == 'school-77'")
        .await;
}
