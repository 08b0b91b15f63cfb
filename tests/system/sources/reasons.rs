//! An error quotes what upstream said, and its advice fits the cause.

use crate::support::*;
use crate::upstreams::business;
use crate::upstreams::script::{PLAIN, start};

async fn error_after(answer: SimulatedReply) -> Ran {
    let (site, _server) = start("", PLAIN, move |_, _| answer.clone()).await;
    site.run("sync").await.exited(1);
    site.ok("status").await
}

#[tokio::test]
async fn a_rejected_query_is_quoted_and_the_advice_names_the_query() {
    let body = json!({ "error": { "message": "Property \"titel\"\ndoes not exist" } });
    let status = error_after(SimulatedReply::json(400, &body))
        .await
        .says("HTTP 400 Bad Request, saying “Property \"titel\" does not exist”")
        .says("`query`");
    assert!(!status.text().contains("base_url"));
}

#[tokio::test]
async fn a_missing_permission_is_quoted_and_the_advice_is_to_grant_it() {
    let body = json!({ "error": "missing_scope", "needed": "items:read" });
    let status = error_after(SimulatedReply::json(403, &body))
        .await
        .says("missing_scope; needed: items:read")
        .says("the permission");
    assert!(!status.text().contains("enabled = false"));
}

#[tokio::test]
async fn a_long_reason_is_cut_and_cannot_steer_a_terminal() {
    let body = format!("\u{1b}[2Jdown {}", "and out ".repeat(9000));
    let status = error_after(SimulatedReply::raw(503, body))
        .await
        .says("down and out");
    assert!(status.stdout.len() < 900 && !status.stdout.contains('\u{1b}'));
}

#[tokio::test]
async fn an_error_inside_a_200_is_quoted() {
    let own = "path = '/items'\nrecords = '/items'\nkey = '/id'\nerror = '/problem'";
    let body = json!({ "problem": "UNKNOWN_COLUMNS", "items": [{ "id": 1, "pin": "private" }] });
    let (site, _server) = start("", own, move |_, _| SimulatedReply::json(200, &body)).await;
    let sync = site
        .run("sync")
        .await
        .exited(1)
        .says("saying “UNKNOWN_COLUMNS”");
    assert!(!sync.text().contains("private"));
}

#[tokio::test]
async fn the_description_of_an_oauth_error_is_quoted() {
    let keys =
        "auth = 'oauth2'\nclient_id = 'me'\nclient_secret = 'hunter2+x'\ntoken_url = '/token'";
    let body = json!({ "error": "invalid_client", "error_description": "hunter2%2Bx has expired" });
    let (site, _server) = start(keys, PLAIN, move |_, _| SimulatedReply::json(401, &body)).await;
    site.run("sync")
        .await
        .exited(1)
        .says("invalid_client; [secret] has expired");
}

async fn apple_business_that_rejects_a_parameter() -> (Site, Loopback<SimulatedBusiness>) {
    let server = Loopback::start(business::owned(1)).await.unwrap();
    let error = json!({ "status": "400", "code": "PARAMETER_ERROR.INVALID", "detail": "No limit for Oakfield" });
    server.set_hook(move |asked, _| {
        business::page(asked)?;
        reply(SimulatedReply::json(400, &json!({ "errors": [error] })))
    });
    (Site::new(&business::section(&server, "")).await, server)
}

#[tokio::test]
async fn the_code_of_an_apple_business_error_is_quoted() {
    let (site, _server) = apple_business_that_rejects_a_parameter().await;
    let sync = site
        .run("sync owned/devices")
        .await
        .says("PARAMETER_ERROR.INVALID; No limit");
    assert!(!sync.text().contains("base_url"));
}

#[tokio::test]
async fn the_probe_quotes_nothing_because_its_report_is_for_posting() {
    let (site, _server) = apple_business_that_rejects_a_parameter().await;
    let probe = site.run("probe").await.says("400");
    assert!(!probe.text().contains("Oakfield"));
}

#[tokio::test]
async fn rejected_deltas_are_warned_of_until_one_is_accepted() {
    let own =
        |param: &str| format!("{PLAIN}\nincremental = {{ param = '{param}', field = '/at' }}");
    let (site, server) = start("", &own("snice"), |asked, _| match asked.param("snice") {
        Some(_) => SimulatedReply::raw(400, "unknown parameter snice"),
        None => SimulatedReply::json(200, &json!([{ "id": 1, "at": "2025-01-01T00:00:00Z" }])),
    })
    .await;
    site.ok("sync").await;
    site.ok("sync").await.says("unknown parameter snice");
    site.ok("sync --full").await;
    site.ok("status")
        .await
        .says("unknown parameter snice")
        .says("`incremental.param`");

    site.configure(&crate::upstreams::script::section(
        &server.origin(),
        "",
        &own("since"),
    ));
    site.ok("sync").await;
    site.ok("status").await.says("Nothing needs attention");
}

#[tokio::test]
async fn a_single_reply_with_a_next_page_is_warned_of_until_it_has_none() {
    let own = "path = '/items'\nrecords = '/items'\nkey = '/id'\npaging.style = 'single'";
    let mut next_pages = vec![Value::Null, json!("/items?page=2")];
    let (site, server) = start("", own, |_, _| unreachable!()).await;
    for expected in [
        "seems to have a next page: /next",
        "Nothing needs attention",
    ] {
        let body = json!({ "items": [{ "id": 1 }], "next": next_pages.pop() });
        server.set_hook(move |_, _| reply(SimulatedReply::json(200, &body)));
        let sync = site.ok("sync").await;
        assert_eq!(sync.text().contains("next page"), !next_pages.is_empty());
        site.ok("status").await.says(expected);
    }
}

#[tokio::test]
async fn an_error_in_place_of_the_records_is_quoted_without_being_declared() {
    let body = json!({ "ok": false, "error": "missing_scope" });
    error_after(SimulatedReply::json(200, &body))
        .await
        .says("an error at /error, saying “missing_scope”");
}

#[tokio::test]
async fn an_error_in_xml_is_the_apis_own_and_not_a_proxys() {
    let answer = SimulatedReply::raw(400, "<Error><Message>no property foo</Message></Error>");
    error_after(answer.with_header("content-type", "application/xml"))
        .await
        .says("no property foo")
        .says("`query`");
}
