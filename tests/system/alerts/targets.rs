//! Each service's format, and what must not get through.

use super::*;
use crate::support::python::{python, serve};

const HOSTILE: &str =
    "<!channel> <users/all> [a](b) {{{DATE(0)}} `x`\r\nBcc: x@example.org\u{202e} Thé";

async fn with_hostile_name(keys: &str) -> Apple {
    let apple = Apple::new(
        SMALL,
        &format!("{keys}\n[http]\npublic_url = 'https://pm.example.org/in'"),
    )
    .await;
    (0..SMALL.assets).for_each(|at| leave(&apple, at, if at == 0 { 0 } else { 500 }));
    apple
        .upstream()
        .app_names
        .insert(FIRST_APP.into(), HOSTILE.to_owned());
    apple
}

#[tokio::test]
async fn a_name_stays_text_in_each_chat_and_the_link_leads_to_its_page() {
    let inbox = Inbox::start().await;
    for (kind, place, name) in [
        (
            "slack",
            "/blocks/1/text",
            r#"&lt;!channel&gt; &lt;users/all&gt; [a](b) {{{DATE(0)}} `x` Bcc: x@example.org Thé at hq"#,
        ),
        (
            "teams",
            "/attachments/0/content/body/1/inlines/0",
            "[a](b) { { {DATE(0)}} `x` Bcc: x@example.org Thé at hq",
        ),
        (
            "google_chat",
            "",
            "`‹!channel› ‹users/all› [a](b) {{{DATE(0)}} 'x' Bcc: x@example.org Thé` at hq",
        ),
    ] {
        with_hostile_name(&inbox.section("it", kind, ""))
            .await
            .ok("sync")
            .await;
        let body = inbox.bodies().pop().unwrap();
        let part = body.pointer(place).unwrap();
        assert!(part["text"].as_str().unwrap().contains(name), "{body}");
        assert!(["plain_text", "TextRun"].contains(&part["type"].as_str().unwrap_or("plain_text")));
        let text = body.to_string();
        assert!(
            text.contains("https://pm.example.org/in/apps/hq/1000000001")
                && text.contains("Buy more"),
            "{text}"
        );
    }
}

#[tokio::test]
async fn a_test_message_says_who_refused_and_follows_no_redirect() {
    let (good, moved, behind) = (
        Inbox::start().await,
        Inbox::start().await,
        Inbox::start().await,
    );
    let onward = behind.0.origin();
    moved
        .0
        .set_hook(move |_, _| reply(SimulatedReply::raw(307, "").with_header("location", &onward)));
    let site =
        Site::new(&(good.section("good", "slack", "") + &moved.section("moved", "teams", "")))
            .await;
    let ran = site
        .run("alerts --test")
        .await
        .exited(1)
        .says("ok       good")
        .says("redirects are not followed");
    assert!(!ran.text().contains("T0PSECRET"));
    site.ok("alerts --test good").await;
    site.run("alerts --test goad")
        .await
        .exited(2)
        .says("Did you mean `good`?");
    assert_eq!(
        [good, moved, behind].map(|inbox| inbox.0.requests()),
        [2, 1, 0]
    );
}

#[tokio::test]
async fn a_mistake_in_a_target_is_named_without_its_secret() {
    let apple = Apple::new(SMALL, "").await;
    let url = "url = 'https://chat.invalid/T0PSECRET'";
    let mail = "kind = 'email'\nfrom = 'a@example.org'";
    for (keys, problem) in [
        (
            format!("kind = 'irc'\n{url}"),
            "alerts.it.kind must be one of",
        ),
        ("kind = 'slack'".to_owned(), "alerts.it.url is missing"),
        (
            "kind = 'slack'\nurl = 'http://chat.invalid/T0PSECRET'".to_owned(),
            "must be a whole https:// address",
        ),
        (
            "kind = 'slack'\nurl_file = 'lost.url'".to_owned(),
            "lost.url",
        ),
        (
            format!("kind = 'slack'\n{url}\nevents = ['licences.low']"),
            "Did you mean `licenses.low`?",
        ),
        (
            format!("kind = 'slack'\n{url}\nsources = ['hg']"),
            "Did you mean `hq`?",
        ),
        (
            format!("kind = 'slack'\n{url}\ngroupfor = '1m'"),
            "Did you mean `group_for`?",
        ),
        (
            format!("kind = 'slack'\n{url}\nto = 'a@example.org'"),
            "belongs to kind email",
        ),
        (
            format!("kind = 'webhook'\n{url}\nsecret = 'T0PSECRET'"),
            "openssl rand",
        ),
        (
            format!("{mail}\nurl = 'smtp://mail.invalid'"),
            "alerts.it.to is missing",
        ),
        (
            format!("{mail}\nurl = 'smtp://mail.invalid'\nto = \"b@example.org\\nBcc: c\""),
            "is not an e-mail address",
        ),
        (
            format!(
                "{mail}\nurl = 'smtp://a:T0PSECRET@mail.invalid?tls=none'\nto = 'b@example.org'"
            ),
            "on this host",
        ),
    ] {
        apple.reconfigure(&format!("[alerts.it]\n{keys}"));
        assert!(
            !apple
                .run("check --offline")
                .await
                .exited(2)
                .says(problem)
                .text()
                .contains("T0PSECRET")
        );
    }
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn the_standards_own_library_accepts_a_webhooks_signature() {
    let secret = "whsec_MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3BxcnN0dXY=";
    let (apple, inbox) = watched(SMALL, &format!("secret = '{secret}'")).await;
    leave(&apple, 0, 0);
    apple.ok("sync").await;
    let asked = inbox.0.log().remove(0);
    let names = ["webhook-id", "webhook-timestamp", "webhook-signature"];
    let headers: Value = names
        .into_iter()
        .map(|name| (name, asked.header(name)))
        .collect();
    let script = "import json, sys, standardwebhooks as s; print(s.Webhook(sys.argv[1]).verify(sys.argv[2], json.loads(sys.argv[3]))['type'])";
    let arguments = [
        "-c",
        script,
        secret,
        str::from_utf8(&asked.body).unwrap(),
        &headers.to_string(),
    ];
    Process::spawn(python(&apple.path("")).args(arguments))
        .ended()
        .await
        .exited(0)
        .says("alerts");
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn mail_goes_by_starttls_with_a_password_and_no_name_reaches_a_header() {
    let (apple, certificate) = (with_hostile_name("").await, Certificate::generate());
    apple.write("ca.pem", &certificate.pem);
    apple.write("mail.pem", certificate.pem + &certificate.key_pem);
    let (server, port) = serve(python(&apple.path("")).args(["-m", "mail"])).await;
    let configure = |password: &str, network: &str| {
        apple.reconfigure(&format!(
            "[alerts.it]\nkind = 'email'\nurl = 'smtp://it%40example.org:{password}@localhost:{port}'\n\
             from = 'Lycée <pm@example.org>'\nto = ['a@example.org', 'b@example.org']\n[network]\n{network}"
        ));
    };
    configure("p%2Fss%20word", "");
    apple
        .run("alerts --test")
        .await
        .exited(1)
        .says("certificate");
    configure("wr0ng", "ca_file = 'ca.pem'");
    assert!(
        !apple
            .run("alerts --test")
            .await
            .exited(1)
            .says("Check the user and the password")
            .text()
            .contains("wr0ng")
    );
    configure("p%2Fss%20word", "ca_file = 'ca.pem'");
    apple.ok("sync").await;
    until(async || server.stdout().ends_with('\n')).await;
    let mail: Value = serde_json::from_str(&server.stdout()).unwrap();
    assert_eq!(mail["to"], json!(["a@example.org", "b@example.org"]));
    assert_eq!(mail["headers"]["From"], "Lycée <pm@example.org>");
    assert_eq!(
        mail["headers"]["Subject"],
        "pagemirror: No licences are left at hq"
    );
    assert!(mail["headers"]["Bcc"].is_null());
    assert!(
        mail["body"]
            .as_str()
            .unwrap()
            .contains("Bcc: x@example.org Thé at hq has none of its 40 licences left.")
    );
}

#[tokio::test]
async fn a_teams_card_has_the_null_content_url_that_a_flows_schema_requires() {
    let inbox = Inbox::start().await;
    Site::new(&inbox.section("it", "teams", ""))
        .await
        .ok("alerts --test")
        .await;
    assert_eq!(
        inbox.bodies()[0].pointer("/attachments/0/contentUrl"),
        Some(&Value::Null)
    );
}

#[tokio::test]
async fn a_webhooks_secret_needs_no_padding() {
    let inbox = Inbox::start().await;
    let secret = "secret = 'whsec_MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3BxcnN0dXY'";
    Site::new(&inbox.section("it", "webhook", secret))
        .await
        .ok("alerts --test")
        .await;
    assert!(inbox.0.log()[0].header("webhook-signature").is_some());
}

#[tokio::test]
async fn a_rejected_mdm_secret_gets_its_own_cure_and_not_that_of_apps_and_books() {
    let inbox = Inbox::start().await;
    let mdm = Loopback::start(Accepting).await.unwrap();
    mdm.set_hook(|_, _| {
        reply(SimulatedReply::json(
            401,
            &json!({ "error": "invalid_client" }),
        ))
    });
    let keys = format!(
        "kind = 'rest'\nrecipe = 'jamf'\nbase_url = '{}'\nclient_id = 'an-id'\nclient_secret = 'a-secret'",
        mdm.origin()
    );
    let site = Site::new(&(source("mdm", &keys) + &inbox.section("it", "google_chat", ""))).await;
    site.run("sync").await.exited(1);

    let text = inbox.bodies()[0].to_string();
    assert!(text.contains("Check client_id, client_secret"), "{text}");
    assert!(!text.contains("Apps & Books"), "{text}");
}

#[tokio::test]
async fn an_app_with_one_licence_is_described_in_the_singular() {
    let (apple, inbox) = watched(SMALL, "").await;
    apple.ok("sync").await;
    apple.db.rows("UPDATE vpp.assets SET assigned_count = 1, available_count = 0, total_count = 1 WHERE adam_id = '1000000001'").await;
    apple.ok("sync hq/users").await;
    assert!(
        inbox.bodies()[0]
            .to_string()
            .contains("has only one licence, and it is in use")
    );
}

#[tokio::test]
async fn a_chats_reason_is_quoted_without_its_secret_address() {
    let inbox = Inbox::start().await;
    inbox
        .0
        .set_hook(|_, _| reply(SimulatedReply::raw(404, "no_service at T0PSECRET")));
    let site = Site::new(&inbox.section("it", "slack", "")).await;
    let test = site.run("alerts --test").await.exited(1);
    test.says("404 Not Found, saying “no_service at [secret]”");
}

#[tokio::test]
async fn an_app_with_none_left_is_not_named_again_as_low_except_to_a_webhook() {
    let chat = Inbox::start().await;
    let (apple, webhook) = watched(
        SMALL,
        &chat.section("chat", "google_chat", "group_for = '0s'"),
    )
    .await;
    leave(&apple, 0, 0);
    leave(&apple, 1, 1);
    apple.ok("sync").await;

    let text = chat.bodies()[0]["text"].as_str().unwrap().to_owned();
    assert_eq!(text.matches("licences left").count(), 2, "{text}");
    assert!(text.contains("*Licences are running low at hq*"), "{text}");
    assert_eq!(
        webhook.bodies()[0]["data"]["alerts"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
}
