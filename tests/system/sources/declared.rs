use crate::support::*;
use crate::upstreams::shop::{self, STYLES, Shop, offset};

async fn start(paging: &str, keys: &str, own: &str) -> (Site, Loopback<Shop>) {
    shop::start(35, paging, keys, own).await
}

#[tokio::test]
async fn endpoints_share_the_table_and_each_has_its_own_rows_key_and_deltas() {
    let other = "incremental = { param = 'since', field = '/revision' }\nquery = { tag = ['a b', 7] }\n\
                 [sources.shop.endpoints.top]\npath = '/top'\nrecords = '/items'\nkey = ['/id', '/name']";
    let (site, server) = start(STYLES[1], "", other).await;
    site.ok("check").await.says(
        "orders: 10 records, first key 1, next request /orders?tag=a%20b&tag=7&take=100&skip=10",
    );
    site.ok("sync").await;
    server.state().edit(30);
    site.ok("sync").await;
    assert_eq!(
        site.last_run("orders", "mode, updated, requests").await,
        "delta|1|4"
    );
    site.ok("sync").await;
    assert_eq!(
        site.last_run("orders", "mode, updated, requests").await,
        "delta|0|1"
    );
    site.ok("sync --full").await;
    let rows = site
        .db
        .rows("SELECT endpoint, count(*), min(id) FROM rest.records GROUP BY 1 ORDER BY 1")
        .await;
    assert_eq!(rows, ["orders|35|1", r#"top|10|["1","Tea"]"#]);
    for command in ["verify", "probe", "export records"] {
        site.ok(command).await;
    }
    site.ok("reset --yes shop").await.says("45 rows");
}

#[tokio::test]
async fn a_first_load_whose_offsets_shift_loses_no_row() {
    for paging in [STYLES[0], STYLES[1], STYLES[5]] {
        let (site, server) = start(paging, "", "").await;
        let mut once = Some(());
        server.set_hook(move |asked, shop| {
            once.take_if(|()| offset(asked) == 20)?;
            shop.orders.remove(0);
            shop.add();
            None
        });
        site.ok("sync").await;
        assert_same(
            site.db.rows("SELECT id FROM rest.records").await,
            (2..=36).map(|id| id.to_string()).collect(),
        );
    }
}

#[tokio::test]
async fn a_delta_whose_offsets_shift_leaves_no_change_behind_its_checkpoint() {
    let (site, server) = start(
        STYLES[1],
        "",
        "incremental = { param = 'since', field = '/revision' }",
    )
    .await;
    site.ok("sync").await;
    (0..25).for_each(|position| server.state().edit(position));
    let mut once = Some(());
    server.set_hook(move |asked, shop| {
        once.take_if(|()| offset(asked) == 10)?;
        shop.orders.remove(0);
        None
    });
    site.ok("sync").await;
    assert_eq!(site.last_run("orders", "mode").await, "delta");
    assert_eq!(
        site.db
            .count("rest.records WHERE data ->> 'name' = 'Coffee' AND id <> '1'")
            .await,
        24
    );
}

#[tokio::test]
async fn a_listing_that_grows_during_every_request_still_settles_and_loses_its_dead_rows() {
    for paging in [STYLES[0], STYLES[4]] {
        let (site, server) = start(paging, "", "").await;
        site.ok("sync").await;
        server.state().orders.remove(5);
        server.set_hook(|_, shop| {
            shop.add();
            None
        });
        site.ok("sync").await;
        assert_eq!(
            (
                site.state("orders").await,
                site.last_run("orders", "deleted").await
            ),
            ("fresh".into(), "1".into())
        );
    }
}

#[tokio::test]
async fn what_is_no_page_fails_the_run_and_says_why() {
    type Change = fn(&mut Value);
    let cases: [(usize, &str, Change); 7] = [
        (0, "ended after 20 of the 35", |page| {
            page["items"] = json!([])
        }),
        (0, "33 different keys, where its total states 35", |page| {
            page["items"][0]["id"] = json!(1)
        }),
        (1, "has an error at \"/error\"", |page| {
            page["error"] = json!({ "message": "busy", "token": "secret" })
        }),
        (
            1,
            "no records at \"/items\"; the fields there are meta, orders",
            |page| *page = json!({ "orders": [], "meta": "secret" }),
        ),
        (1, "no key at \"/id\"; the fields there are name", |page| {
            page["items"][3] = json!({ "name": "secret" })
        }),
        (2, "cycle", |page| page["meta"]["cursor"] = json!(10)),
        (4, "another origin", |page| {
            page["meta"]["next"] = json!("http://127.0.0.1:1/orders")
        }),
    ];
    for (style, said, change) in cases {
        let (site, server) = start(STYLES[style], "retry_for = '50ms'", "").await;
        server.set_hook(move |asked, shop| {
            (offset(asked) >= 20).then(|| altered(shop, asked, change))?
        });
        assert!(
            !site
                .run("sync")
                .await
                .exited(1)
                .says(said)
                .text()
                .contains("secret")
        );
        assert_eq!(site.db.count("rest.records").await, 0);
    }
}

#[tokio::test]
async fn each_fixed_credential_is_sent_as_its_kind_has_it() {
    for (keys, header, value) in [
        ("", "authorization", None),
        (
            "auth = 'bearer'\ntoken = 'key'",
            "authorization",
            Some("Bearer key"),
        ),
        (
            "auth = 'basic'\ntoken = 'key'",
            "authorization",
            Some("Basic a2V5Og=="),
        ),
        (
            "auth = 'basic'\nusername = 'me'\ntoken = 'key'",
            "authorization",
            Some("Basic bWU6a2V5"),
        ),
        (
            "auth = 'header'\nauth_header = 'Authorization'\ntoken = 'Token abc1'",
            "authorization",
            Some("Token abc1"),
        ),
        (
            "auth = 'header'\nauth_header = 'X-Api-Key'\ntoken = 'key'",
            "x-api-key",
            Some("key"),
        ),
    ] {
        let (site, server) = start("", keys, "").await;
        site.ok("check").await;
        assert_eq!(server.log()[0].header(header), value);
    }
}

struct Issuer(usize);

impl SimulatedApi for Issuer {
    fn answer(&mut self, _: &ReceivedRequest) -> SimulatedReply {
        self.0 += 1;
        SimulatedReply::json(
            200,
            &json!({ "access_token": format!("granted-{}", self.0), "expires_in": 3600 }),
        )
    }
}

#[tokio::test]
async fn an_oauth_token_is_renewed_before_it_expires_and_once_after_a_401_and_the_secret_stays_put()
{
    let issuer = Loopback::start(Issuer(0)).await.unwrap();
    issuer.record();
    let keys = format!(
        "auth = 'oauth2'\nclient_id = 'me'\nclient_secret = 'a&secret'\ntoken_url = '{}/token'",
        issuer.origin()
    );
    let (site, server) = start(STYLES[3], &keys, "").await;
    let refuse = |asked: &ReceivedRequest, _: &mut Shop| {
        let is_first_token = asked.header("authorization") == Some("Bearer granted-1");
        (is_first_token && asked.param("after") == Some("20"))
            .then(|| reply(SimulatedReply::raw(401, "")))?
    };
    server.set_hook(refuse);
    site.ok("sync").await;
    assert_eq!(
        (issuer.requests(), site.db.count("rest.records").await),
        (2, 35)
    );
    assert_eq!(
        issuer.log()[0].body,
        "grant_type=client_credentials&client_id=me&client_secret=a%26secret"
    );

    issuer.set_hook(|asked, issuer| {
        altered(issuer, asked, |grant| grant["expires_in"] = json!(0.000001))
    });
    site.ok("sync").await;
    assert_eq!(issuer.requests(), 2 + 5);
    assert!(
        server
            .log()
            .iter()
            .all(|asked| asked.method == "GET" && !format!("{asked:?}").contains("secret"))
    );

    server.set_hook(|_, _| reply(SimulatedReply::raw(401, "")));
    assert!(!site.run("sync").await.exited(1).text().contains("granted"));
    assert_eq!(issuer.requests(), 7 + 2);
    let (origin, before) = (server.origin(), server.requests());
    issuer
        .set_hook(move |_, _| reply(SimulatedReply::raw(307, "").with_header("location", &origin)));
    site.run("sync")
        .await
        .exited(1)
        .says("redirects are not followed");
    assert_eq!(server.requests(), before);
    site.run_with(
        "check --offline",
        "PAGEMIRROR__SOURCES__SHOP__TOKEN_URL",
        "http://login.invalid/",
    )
    .await
    .exited(2)
    .says("https");
}
