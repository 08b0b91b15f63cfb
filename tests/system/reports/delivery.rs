//! Reports by mail. Each test needs aiosmtpd from PyPI, which `tests/run` installs.

use super::*;
use crate::support::python::{python, serve};
use nix::sys::signal::Signal;

const BURSAR: &str = "bursar@oakfield.example";

/// The known school as the customer `oakfield`, a second customer `zebra`, and a mail server.
struct Provider {
    school: KnownSchool,
    other: Simulator,
    server: Process,
    port: u16,
}

impl Provider {
    async fn start(zebras_address: &str) -> Self {
        let school = known_school().await;
        let (server, port) = serve(python(&school.path("")).args(["-m", "report_mail"])).await;
        let other = Simulator::start(Organisation::new(SMALL)).await.unwrap();
        other
            .state()
            .app_names
            .insert(FIRST_APP.into(), "Zebra Paint".into());
        let provider = Self {
            school,
            other,
            server,
            port,
        };
        provider.configure(zebras_address);
        provider.ok("sync zebra").await;
        provider
    }

    fn configure(&self, zebras_address: &str) {
        let sections = format!(
            "{}
             [http]
             public_url = 'https://mirror.example.org'
             [customers.oakfield]
             name = 'Oakfield School'
             sources = ['hq', 'mdm', 'owned']
             email = ['{BURSAR}']
             [customers.a_zebra]
             sources = ['zebra']
             email = '{zebras_address}'
             [reports.monthly]
             schedule = '0 8 1 * *'
             customers = 'all'
             url = 'smtp://127.0.0.1:{}?tls=none'
             from = 'it@example.org'",
            apple_source("zebra", &self.other, ""),
            self.port
        );
        self.school.configure("", &sections);
    }

    /// Makes it look as if nothing had run for the last three scheduled times.
    async fn miss_three_months(&self) {
        self.db
            .rows("UPDATE mirror.report_deliveries SET handled_until = now() - interval '95 days'")
            .await;
    }

    fn mails(&self) -> Vec<Value> {
        let printed = self.server.stdout();
        printed
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok())
            .collect()
    }

    async fn until_mails(&self, count: usize) -> Vec<Value> {
        until(async || self.mails().len() >= count).await;
        self.mails()
    }

    async fn until_recorded(&self, count: usize) {
        self.db
            .until(&format!(
                "count(sent_at) = {count} FROM mirror.report_deliveries"
            ))
            .await;
    }
}

impl std::ops::Deref for Provider {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.school
    }
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn a_customers_mail_has_both_parts_its_lists_and_nothing_of_another_customer() {
    let provider = Provider::start("head@zebra.example").await;
    provider.ok("report --send monthly").await;
    let mails = provider.until_mails(2).await;
    let mail = &mails[1];

    assert_eq!(mail["to"], json!([BURSAR]));
    assert_eq!(
        mail["headers"]["Subject"],
        format!("Report for Oakfield School: {} to {}", day(-29), day(0))
    );
    assert!(!mail.to_string().to_lowercase().contains("zebra"));
    has(
        mail["text"].as_str().unwrap(),
        &["- Bought: licences 38; worth £21.00; change +2"],
    );
    let written = words(&provider.ok("report --customer oakfield").await.stdout);
    assert!(words(mail["html"].as_str().unwrap()).starts_with(&written));

    has(
        mail["files"]["to_buy.csv"].as_str().unwrap(),
        &["hq,1000000001,'=<b>Paint</b>,3,", ",6,12.00,GB"],
    );
    assert_eq!(
        mail["files"]["reclaimable_licenses.csv"]
            .as_str()
            .unwrap()
            .lines()
            .count(),
        3
    );
    // At most 30 mails a minute are sent.
    assert!(mail["time"].as_f64().unwrap() - mails[0]["time"].as_f64().unwrap() > 1.0);
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn a_list_that_does_not_fit_is_left_out_and_the_mail_says_where_to_get_it() {
    let provider = Provider::start("head@zebra.example").await;
    provider
        .db
        .rows("UPDATE inventory.devices SET name = repeat('long ', 900000)")
        .await;
    provider.ok("report --send --customer oakfield").await;

    let mail = &provider.until_mails(1).await[0];
    assert!(mail["bytes"].as_u64().unwrap() < 5_000_000);
    assert!(
        mail["files"]["reclaimable_licenses.csv"].is_null()
            && mail["files"]["warranties.csv"].is_string()
    );
    let link = "https://mirror.example.org/export/reclaimable_licenses.csv?customer=oakfield";
    has(mail["text"].as_str().unwrap(), &[link]);
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn a_new_report_waits_and_after_an_outage_sync_sends_only_the_latest() {
    let provider = Provider::start("head@zebra.example").await;
    provider.ok("sync zebra").await;
    assert_eq!(
        provider
            .db
            .count("mirror.report_deliveries WHERE sent_at IS NULL")
            .await,
        2
    );

    provider.miss_three_months().await;
    provider.ok("sync zebra").await;
    provider.ok("sync zebra").await;
    let mails = provider.until_mails(2).await;
    assert_eq!(mails.len(), 2);
    let latest = "SELECT to_char(date_trunc('month', now() - interval '8 hours') - interval '1 day', 'FMDD Mon YYYY')";
    let subject = mails[0]["headers"]["Subject"].as_str().unwrap();
    assert!(
        subject.contains(": 1 ") && subject.ends_with(&provider.db.row(latest).await),
        "{subject}"
    );
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn two_replicas_send_each_report_once() {
    let provider = Provider::start("head@zebra.example").await;
    provider.miss_three_months().await;
    let (mut first, mut second) = tokio::join!(provider.daemon(), provider.daemon());
    provider.until_recorded(2).await;
    provider.ok("sync zebra").await;
    first.process.end_with(Signal::SIGTERM).await;
    second.process.end_with(Signal::SIGTERM).await;
    assert_eq!(provider.until_mails(2).await.len(), 2);
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn a_crash_just_after_sending_repeats_the_mail_with_the_same_id() {
    let provider = Provider::start("").await;
    provider.miss_three_months().await;
    provider.write("hold", "");
    let mut daemon = provider.daemon().await;
    provider.until_mails(1).await;
    daemon.process.end_with(Signal::SIGKILL).await;
    std::fs::remove_file(provider.path("hold")).unwrap();

    let _daemon = provider.daemon().await;
    let mails = provider.until_mails(2).await;
    assert!(mails[0]["headers"]["Message-ID"].is_string());
    assert_eq!(
        mails[0]["headers"]["Message-ID"],
        mails[1]["headers"]["Message-ID"]
    );
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn one_customers_failure_holds_up_no_other_and_shows_until_it_is_put_right() {
    let provider = Provider::start("closed@zebra.example").await;
    provider.miss_three_months().await;
    let daemon = provider.daemon().await;
    provider.until_recorded(1).await;
    provider
        .db
        .until("count(error) = 1 FROM mirror.report_deliveries")
        .await;

    let failure = "The report monthly has not reached a_zebra";
    provider
        .run("status")
        .await
        .says(failure)
        .says("User unknown");
    assert!(daemon.get("/").await.contains(failure));
    assert_eq!(daemon.metric("report_failing", &["a_zebra"]).await, 1.0);
    assert_eq!(daemon.metric("report_failing", &["oakfield"]).await, 0.0);

    provider.configure("head@zebra.example");
    provider.ok("sync zebra").await;
    provider.until_recorded(2).await;
    assert_eq!(daemon.metric("report_failing", &["a_zebra"]).await, 0.0);
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn check_says_when_a_report_goes_and_who_has_no_recipient() {
    let provider = Provider::start("").await;
    provider
        .ok("check --offline")
        .await
        .says("reports.monthly: is sent at 08:00")
        .says("-01 08:00:00 UTC")
        .says("a_zebra has no recipient");
}

#[tokio::test]
async fn a_customer_is_forgotten_when_its_last_source_is_purged() {
    let provider = Provider::start("head@zebra.example").await;
    provider.ok("sync").await;
    provider.school.configure("", "");
    provider.ok("rename zebra horse").await;
    provider.ok("purge --yes horse mdm").await;
    let sql = "SELECT customer || ' ' || sources::text FROM mirror.report_deliveries";
    assert_eq!(provider.db.rows(sql).await, ["oakfield {hq,owned}"]);
}
