//! Secrets that upstream repeats reach no log, error or table.

use crate::support::*;
use crate::upstreams::script::{PLAIN, start};
use base64::prelude::{BASE64_STANDARD, Engine};

/// Every secret has this in its middle, and no escape changes letters. So any leak shows it.
const MARKER: &str = "LEAK";
const PASSWORD: &str = "p+/ &\"LEAK\\é%41=";
const TENANT: &str = "t+/&LEAK%2F=x";
const SESSION: &str = "s+/LEAK&<>=";
const WEBHOOK: &str = "https://hooks.invalid/services/LEAK?a=1&b=2";

/// Applies up to two of JSON's, a URL's and HTML's escapes.
fn escaped(secret: &str, random: &mut fastrand::Rng) -> String {
    let mut text = secret.to_owned();
    for _ in 0..random.usize(..=2) {
        let scheme = random.usize(..4);
        let escape = |character: char| {
            let code = u32::from(character);
            let must_escape = character == ['\\', '%', '&', '&'][scheme];
            match scheme {
                _ if character.is_ascii_alphanumeric() => character.to_string(),
                _ if !must_escape && random.bool() => character.to_string(),
                0 => format!("\\u{code:04x}"),
                1 => character
                    .to_string()
                    .bytes()
                    .map(|byte| format!("%{byte:02X}"))
                    .collect(),
                2 => format!("&#{code};"),
                _ => format!("&#x{code:x};"),
            }
        };
        text = text.chars().map(escape).collect();
    }
    text
}

async fn dump(site: &Site) -> String {
    let tables = "SELECT oid::regclass FROM pg_class WHERE relkind = 'r'
                  AND relnamespace::regnamespace::text NOT IN ('pg_catalog', 'information_schema')";
    let mut dump = String::new();
    for table in site.db.rows(tables).await {
        dump += &site.db.rows(&format!("TABLE {table}")).await.concat();
    }
    dump
}

#[tokio::test]
async fn secrets_planted_in_random_escapes_reach_no_log_error_or_table() {
    let keys = format!(
        "auth = 'login'
         login = {{ path = '/login', body.password.secret = '{PASSWORD}', token = '/token' }}
         query.tenant.secret = '{TENANT}'
         [alerts.it]\nkind = 'webhook'\nurl = '{WEBHOOK}'\nevents = ['database.down']"
    );
    let own = "path = '/items'\nrecords = '/items'\nkey = '/id'
               paging = { style = 'next_url', next = '/next', keyset = true }";
    let (site, server) = start(&keys, own, |_, _| unreachable!()).await;
    let in_basic = BASE64_STANDARD.encode(format!("kim:{PASSWORD}"));

    for seed in 0..24 {
        let mut random = fastrand::Rng::with_seed(seed);
        let secrets = [PASSWORD, TENANT, SESSION, WEBHOOK, &in_basic].map(String::from);
        server.set_hook(move |asked, _| {
            if asked.path == "/login" {
                return reply(SimulatedReply::json(200, &json!({ "token": SESSION })));
            }
            let mut plant = || escaped(&secrets[random.usize(..secrets.len())], &mut random);
            let page: u32 = asked.param("page").map_or(1, |page| page.parse().unwrap());
            let next = format!(
                "/items?page={}&echo={}",
                page + 1,
                escaped(TENANT, &mut fastrand::Rng::with_seed(seed))
                    .replace('%', "%25")
                    .replace('#', "%23")
                    .replace('&', "%26")
            );
            reply(match (page, seed % 4) {
                (3, 0) => {
                    SimulatedReply::json(400, &json!({ "message": plant(), plant(): plant() }))
                }
                (3, 1) => SimulatedReply::raw(500, format!("<p>{}</p>", plant())),
                (3, 2) => SimulatedReply::raw(403, format!("{}{}", "x ".repeat(145), plant())),
                _ => {
                    let item =
                        json!({ "id": format!("{page} {}", plant()), "a": [plant()], plant(): 1 });
                    SimulatedReply::json(
                        200,
                        &json!({ "items": [item], "next": (page < 3).then_some(next) }),
                    )
                }
            })
        });

        let mut said = String::new();
        for command in ["sync --full --allow-mass-delete", "check"] {
            said += &site
                .run_with(command, "PAGEMIRROR__LOG__LEVEL", "trace")
                .await
                .text();
        }
        said += &dump(&site).await;
        assert!(said.contains("[secret"), "seed {seed}: {said}");
        for leak in [MARKER, &in_basic[9..15]] {
            let leaks = Vec::from_iter(said.split(['\n', '|']).filter(|part| part.contains(leak)));
            assert!(leaks.is_empty(), "seed {seed}: {leaks:?}");
        }
    }
    assert!(site.db.count("rest.records").await > 0);
}

#[tokio::test]
async fn records_whose_keys_differ_only_in_a_secret_stay_apart() {
    let keys = "token = 'first-secret'\nquery.tenant.secret = 'second-secret'";
    let items = json!([{ "id": "first-secret" }, { "id": "second-secret" }, { "id": "[secret]" }]);
    let (site, _server) = start(keys, PLAIN, move |_, _| SimulatedReply::json(200, &items)).await;
    site.ok("sync").await;
    site.ok("verify").await;
    assert_eq!(
        site.db.count("rest.records WHERE id LIKE '[secret%'").await,
        3
    );
}

#[tokio::test]
async fn an_oauth_clients_id_stays_in_records() {
    let keys = "auth = 'oauth2'\nclient_id = 'client-one'\nclient_secret = 'hunter22'\ntoken_url = '/token'";
    let (site, _server) = start(keys, PLAIN, |asked, _| match &*asked.path {
        "/token" => SimulatedReply::json(200, &json!({ "access_token": "granted-token" })),
        _ => SimulatedReply::json(
            200,
            &json!([{ "id": "client-one", "token": "granted-token" }]),
        ),
    })
    .await;
    site.ok("sync").await;
    let row = site
        .db
        .row("SELECT id, data ->> 'token' FROM rest.records")
        .await;
    assert_eq!(row, "client-one|[secret]");
}

#[tokio::test]
async fn a_token_that_an_apple_record_repeats_is_not_stored() {
    let apple = Apple::new(SMALL, "").await;
    apple.simulator.set_hook(|asked, api| {
        let token = asked.header("authorization")?.strip_prefix("Bearer ")?;
        is_for(asked, "assets").then_some(())?;
        altered(api, asked, |body| body["assets"][0]["echo"] = token.into())
    });
    apple.ok("sync hq/assets").await;
    assert!(
        apple
            .db
            .count("vpp.assets WHERE extra ->> 'echo' = '[secret]'")
            .await
            > 0
    );
}

#[tokio::test]
async fn records_without_a_key_stay_apart_if_only_a_secret_differs() {
    let keys = "query.a.secret = 'first-secret'\nquery.b.secret = 'second-secret'";
    let items = json!([{ "v": "first-secret" }, { "v": "second-secret" }, { "v": "[secret]" }]);
    let (site, server) = start(
        keys,
        "path = '/items'\nrecords = ''\nkey = ''",
        |_, _| unreachable!(),
    )
    .await;
    server.set_hook(move |_, _| reply(SimulatedReply::json(200, &items)));
    site.ok("sync").await;
    assert_eq!(
        site.db
            .count("rest.records WHERE data ->> 'v' = '[secret]'")
            .await,
        3
    );
}
