//! Servers that are honest, each in its own way.

use crate::support::*;
use crate::upstreams::mdm::Mdm;
use crate::upstreams::shop::{PAGE, STYLES, Shop, assert_exact, offset, section, start};
use std::time::Instant;

#[tokio::test]
async fn a_page_past_the_end_may_be_refused_or_the_last_again() {
    for status in [404, 400, 416, 422, 200] {
        let (site, server) = start(25, "style = 'page', param = 'page'", "", "").await;
        server.set_hook(move |asked, shop| {
            let last = vec![(
                "page".to_owned(),
                shop.orders.len().div_ceil(PAGE).to_string(),
            )];
            let again = shop.answer(&ReceivedRequest {
                query: last,
                ..asked.clone()
            });
            let past_end = if status == 200 {
                again
            } else {
                SimulatedReply::raw(status, "<h1>Invalid page</h1>")
            };
            (offset(asked) >= shop.orders.len()).then(|| reply(past_end))?
        });
        for size in [25, 20, 19] {
            server.state().orders.truncate(size);
            site.ok("sync").await;
            assert_exact(&site, &server).await;
        }
    }
}

#[tokio::test]
async fn paging_may_stand_in_headers() {
    for paging in [
        "style = 'cursor', param = 'cursor', next = 'header:X-Next', total = 'header:X-Total'",
        "style = 'page', param = 'page', more = 'header:x-more'",
    ] {
        let (site, server) = start(35, paging, "", "").await;
        server.set_hook(|asked, shop| {
            let (answer, next) = (
                shop.answer(asked).with_header("x-total", 35),
                offset(asked) + PAGE,
            );
            let answer = answer.with_header("x-more", next < 35);
            reply(if next < 35 {
                answer.with_header("x-next", next)
            } else {
                answer
            })
        });
        site.ok("sync").await;
        assert_exact(&site, &server).await;
    }
}

#[tokio::test]
async fn plain_links_to_the_host_that_we_reach_by_https_are_followed_over_https() {
    let (site, server) = start(35, STYLES[4], "", "").await;
    let certificate = Certificate::generate();
    let link = Link::https(
        Peer::Tcp(server.origin().replace("http://", "")),
        &certificate,
    )
    .await;
    let host = format!("localhost:{}", link.port);
    let config = section(&server, STYLES[4], "", "[network]\nca_file = 'ca.pem'");
    site.configure(&config.replace(&server.origin(), &format!("https://{host}")));
    site.write("ca.pem", &certificate.pem);
    server.set_hook(move |asked, shop| {
        altered(shop, asked, |page| {
            page["meta"]["next"] = json!(
                page["meta"]["next"]
                    .as_str()
                    .map(|it| format!("http://{host}/orders{it}"))
            );
        })
    });
    site.ok("sync").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn a_link_that_says_it_has_no_results_is_the_end() {
    let (site, server) = start(35, STYLES[5], "", "").await;
    server.set_hook(|asked, shop| {
        let next = offset(asked) + PAGE;
        let link = format!(
            "<?skip={next}>; rel=\"next\"; results=\"{}\"; cursor=\"0:{next}:0\"",
            next < 35
        );
        reply(SimulatedReply {
            headers: vec![("link", link)],
            ..shop.answer(asked)
        })
    });
    site.ok("sync").await;
    assert_exact(&site, &server).await;
    assert!(server.log().iter().all(|asked| offset(asked) < 35));
}

#[tokio::test]
async fn a_rate_limit_is_known_by_any_of_its_usual_signs() {
    let (site, server) = start(15, STYLES[3], "", "").await;
    for limit in [
        SimulatedReply::raw(403, "").with_header("retry-after", 0),
        SimulatedReply::raw(403, "").with_header("x-ratelimit-remaining", 0),
        SimulatedReply::raw(400, r#"{"code": "ThrottlingException"}"#),
        SimulatedReply::raw(420, ""),
    ] {
        let mut limit = Some(limit);
        server.set_hook(move |_, _| reply(limit.take()?));
        site.ok("sync").await.says("retrying");
    }
    server.set_hook(|_, _| {
        reply(SimulatedReply::raw(403, "").with_header("x-ratelimit-remaining", 9))
    });
    site.run("sync").await.exited(1).says("403");
}

#[tokio::test]
async fn no_value_of_the_query_that_could_be_a_key_is_shown_or_stored() {
    let own = "query = { api_key = 'k3y', tenant = '0123456789abcdef', state = 'open' }";
    let (site, server) = start(
        35,
        "style = 'next_url', next = '/meta/next', keyset = true",
        "",
        own,
    )
    .await;
    server.set_hook(|asked, shop| {
        assert_eq!(
            (asked.param("api_key"), asked.param("tenant")),
            (Some("k3y"), Some("0123456789abcdef"))
        );
        altered(shop, asked, |page| {
            let next = page["meta"]["next"].as_str();
            page["meta"]["next"] = json!(
                next.map(|it| format!("{it}&api_key=k3y&tenant=0123456789abcdef&state=open"))
            );
        })
    });
    let mut said = site.ok("check").await.says("state=open").text();
    said += &site
        .run_with("sync", "RUST_LOG", "trace")
        .await
        .exited(0)
        .text();
    said += &site
        .db
        .row("SELECT c::text FROM mirror.checkpoints c")
        .await;
    assert!(
        !said.contains("k3y") && !said.contains("0123456789abcdef"),
        "{said}"
    );
}

/// Its tokens are their number, and live for 200 ms.
struct Issuer(Vec<Instant>);

impl SimulatedApi for Issuer {
    fn answer(&mut self, _: &ReceivedRequest) -> SimulatedReply {
        self.0.push(Instant::now());
        SimulatedReply::json(
            200,
            &json!({ "access_token": (self.0.len() - 1).to_string(), "expires_in": 0.2 }),
        )
    }
}

async fn with_issuer(keys: &str) -> (Site, Loopback<Shop>, Loopback<Issuer>) {
    let issuer = Loopback::start(Issuer(Vec::new())).await.unwrap();
    issuer.record();
    let oauth = format!(
        "auth = 'oauth2'\nclient_id = 'me'\nclient_secret = 'a b'\ntoken_url = '{}'",
        issuer.origin()
    );
    let (site, server) = start(15, STYLES[3], &format!("{oauth}\n{keys}"), "").await;
    (site, server, issuer)
}

#[tokio::test]
async fn each_retry_of_a_long_outage_has_a_live_token() {
    let (site, server, _issuer) = with_issuer("").await;
    let token = |asked: &ReceivedRequest| {
        asked.header("authorization").unwrap()[7..]
            .parse::<usize>()
            .unwrap()
    };
    server.set_hook(move |asked, _| {
        (token(asked) < 3).then(|| reply(SimulatedReply::raw(503, "")))?
    });
    site.ok("sync").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn the_client_goes_by_basic_where_the_body_is_refused() {
    for (keys, refused) in [("", 1), ("client_auth = 'basic'", 0)] {
        let (site, _server, issuer) =
            with_issuer(&format!("{keys}\ntoken_params = {{ audience = 'shop' }}")).await;
        let is_basic =
            |asked: &ReceivedRequest| asked.header("authorization") == Some("Basic bWU6YSUyMGI=");
        let refusal = SimulatedReply::json(401, &json!({ "error": "invalid_client" }));
        issuer.set_hook(move |asked, _| (!is_basic(asked)).then(|| reply(refusal.clone()))?);
        site.ok("sync").await;
        assert_eq!(
            issuer.log().iter().filter(|asked| !is_basic(asked)).count(),
            refused
        );
        assert_eq!(
            issuer.log()[refused].body,
            "grant_type=client_credentials&audience=shop"
        );
    }
}

#[tokio::test]
async fn a_refused_grant_says_which_key_to_check() {
    let (site, _server, issuer) = with_issuer("scope = 'all'").await;
    issuer.set_hook(|_, _| {
        reply(SimulatedReply::json(
            400,
            &json!({ "error": "invalid_scope", "error_description": "No such scope" }),
        ))
    });
    site.run("sync")
        .await
        .exited(1)
        .says("invalid_scope")
        .says("No such scope")
        .says("Check scope");
}

#[tokio::test]
async fn jamfs_secret_stays_below_the_path_of_its_base_url() {
    let server = Loopback::start(Mdm(Vec::new())).await.unwrap();
    server.record();
    let keys = "kind = 'rest'\nrecipe = 'jamf'\nclient_id = 'me'\nclient_secret = 'mine'";
    Site::new(&source(
        "mdm",
        &format!("{keys}\nbase_url = '{}/school'", server.origin()),
    ))
    .await
    .run("check")
    .await;
    assert_eq!(server.log()[0].path, "/school/api/v1/oauth/token");
}
