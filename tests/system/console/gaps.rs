//! An answer that may lack rows says so, and never reads as "none".

use super::{has, text};
use crate::support::*;
use reqwest::Method;

async fn school_whose_mdm_fails() -> KnownSchool {
    let school = KnownSchool::new(10).await;
    school.ok("sync").await;
    school
        .mdm
        .set_hook(|_, _| reply(SimulatedReply::raw(503, "closed for lunch")));
    school.run("sync mdm").await.exited(1);
    school
}

#[tokio::test]
async fn an_export_warns_only_if_its_view_needs_the_source_that_fails() {
    let school = school_whose_mdm_fails().await;
    for view in ["reclaimable_licenses", "unenrolled_devices --source owned"] {
        let export = school.ok(&format!("export {view}")).await;
        has(
            &export.stderr,
            &["incomplete: mdm (hosts) is failing", "closed for lunch"],
        );
    }
    for view in ["license_usage", "warranties", "assignment_history"] {
        assert_eq!(
            school.ok(&format!("export --strict {view}")).await.stderr,
            ""
        );
    }
}

#[tokio::test]
async fn a_strict_export_that_would_be_incomplete_leaves_the_old_file() {
    let school = school_whose_mdm_fails().await;
    school.write("out.csv", "last month");
    school
        .run("export --strict reclaimable_licenses -o out.csv")
        .await
        .exited(1);
    assert_eq!(
        std::fs::read_to_string(school.path("out.csv")).unwrap(),
        "last month"
    );
}

#[tokio::test]
async fn a_download_that_is_incomplete_has_a_header_or_is_a_503_if_strict() {
    let school = school_whose_mdm_fails().await;
    let daemon = school.console().await;
    let warning = async |view: &str| {
        let reply = daemon
            .request(Method::GET, &format!("/export/{view}.csv"))
            .send()
            .await
            .unwrap();
        reply
            .headers()
            .get("pagemirror-warning")
            .map(|it| it.to_str().unwrap().to_owned())
    };
    has(
        &warning("reclaimable_licenses").await.unwrap(),
        &["mdm (hosts) is failing"],
    );
    assert_eq!(warning("license_usage").await, None);
    for strict in ["strict=1", "strict"] {
        let path = format!("/export/reclaimable_licenses.csv?{strict}");
        assert_eq!(daemon.status(Method::GET, &path).await, 503);
    }
}

#[tokio::test]
async fn a_rejected_business_key_is_the_cause_that_both_pages_show() {
    let school = KnownSchool::new(10).await;
    school.ok("sync").await;
    school.business.set_hook(|_, _| {
        reply(SimulatedReply::json(
            400,
            &json!({ "error": "invalid_client" }),
        ))
    });
    school.run("sync owned").await.exited(1);
    let daemon = school.console().await;
    for path in ["/devices", "/reclaim"] {
        let page = text(&daemon, path).await;
        has(&page, &["Apple rejected the API account"]);
        assert!(
            !page.starts_with("fresh") && !page.contains("No revocable licence"),
            "{page}"
        );
    }
}

#[tokio::test]
async fn a_location_that_has_never_synced_is_not_said_to_have_nothing_low() {
    let apple = Apple::new(SMALL, "").await;
    let _release = hold(&apple.simulator, |_| true);
    let daemon = apple.daemon().await;
    for (path, words) in [
        ("/apps?low=1", "not known yet"),
        ("/apps?running_out=1", "not known yet"),
        ("/reclaim", "It is not known"),
    ] {
        has(&text(&daemon, path).await, &[words]);
    }
    assert!(
        !daemon
            .get("/metrics")
            .await
            .contains("pagemirror_assets_running_low{")
    );
}

#[tokio::test]
#[ignore = "needs Chromium; tests/run installs it and runs this"]
async fn the_status_page_stops_saying_fresh_even_while_a_link_has_the_focus() {
    let apple = Apple::synced(SMALL, "").await;
    let (link, url) = apple.db.link().await;
    let daemon = Daemon::spawn(apple.command("run").env("DATABASE_URL", url)).await;
    daemon.ready().await;
    apple.idle().await;
    let mut browser = Browser::start().await;
    browser
        .open(&format!("http://{}/", daemon.address), 1280, "light")
        .await;
    browser.tab_to("matches('main a')").await;

    drop(link);
    browser
        .until("!document.querySelector('main .fresh')")
        .await;
}

#[tokio::test]
async fn an_export_to_a_workbooks_name_is_warned_of() {
    let apple = Apple::synced(SMALL, "").await;
    apple
        .ok("export license_usage -o report.XLSX")
        .await
        .says("is not a workbook");
}

#[tokio::test]
async fn no_app_is_said_to_last_before_there_is_a_pace() {
    let apple = Apple::synced(SMALL, "").await;
    let page = apple.daemon().await.get("/apps?running_out=1").await;
    assert!(
        page.contains("not known yet") && !page.contains("no app runs out"),
        "{page}"
    );
}
