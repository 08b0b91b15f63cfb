//! The keys and defaults of `kind = "apple_business"`.

use super::grant::ApiAccount;
use crate::config::{Mistake, Section, is_confidential};
use crate::fault::Fault;
use crate::source::{Account, Connector, Kind, KindSql};
use std::sync::{Arc, LazyLock};
use url::Url;

const TOKEN_URL: &str = "https://account.apple.com/auth/oauth2/token";
/// A client id's prefix, its scope and its defaults. One request at a time makes the lists and the warranties take turns.
const SERVICES: [(&str, &str, &str); 2] = [
    ("BUSINESSAPI.", "business.api", "max_concurrency = 1"),
    (
        "SCHOOLAPI.",
        "school.api",
        "max_concurrency = 1\nbase_url = 'https://api-school.apple.com'",
    ),
];

pub static KIND: Kind = Kind {
    name: "apple_business",
    keys: &["client_id", "key_id", "key", "key_file", "token_url", "inventories"],
    endpoint_keys: &[],
    defaults: |section| service(section).map(|(_, _, defaults)| defaults),
    configure,
    base_url: "https://api-business.apple.com",
    delta_schedule: "0 * * * *",
    requests_per_second: 20.0 / 60.0,
    endpoints: LazyLock::new(super::endpoints::all),
    sql: KindSql {
        schemas: &["business"],
        change_subject: "concat_ws(' · ', coalesce(c.new, c.old) ->> 'model', coalesce(c.new, c.old) ->> 'name',
                                   coalesce(c.new, c.old) ->> 'description', c.key ->> 'serial_number')",
        expiries: &[],
    },
};

struct Keys {
    account: ApiAccount,
    inventories: Vec<String>,
}

/// Apple refuses an id with a blank or a newline after it.
fn id(section: &Section, key: &str) -> Result<String, Mistake> {
    let id = section
        .get::<String>(key)?
        .map(|id| id.trim().to_owned())
        .filter(|id| !id.is_empty());
    id.ok_or_else(|| {
        section.error(
            key,
            "is missing; copy it from the API account's page at Apple",
        )
    })
}

fn service(section: &Section) -> Result<(&'static str, &'static str, &'static str), Mistake> {
    let client_id = id(section, "client_id")?;
    SERVICES
        .into_iter()
        .find(|(prefix, ..)| client_id.starts_with(prefix))
        .ok_or_else(|| {
            section.error(
                "client_id",
                "must begin with BUSINESSAPI. or SCHOOLAPI., as the API account's client id does",
            )
        })
}

fn configure(section: &Section) -> Result<Arc<dyn Connector>, Mistake> {
    let token_url = Url::parse(
        section
            .get::<String>("token_url")?
            .as_deref()
            .unwrap_or(TOKEN_URL),
    )
    .ok();
    let token_url = token_url.filter(is_confidential);
    let account = ApiAccount {
        client_id: id(section, "client_id")?,
        key_id: id(section, "key_id")?,
        key: section.required_secret("key")?,
        scope: service(section)?.1,
        token_url: token_url.ok_or_else(|| {
            section.error("token_url", "must be an https address, or one on loopback")
        })?,
    };
    Ok(Arc::new(Keys {
        account,
        inventories: section.get("inventories")?.unwrap_or_default(),
    }))
}

impl Connector for Keys {
    fn open(&self) -> Result<Account, Fault> {
        super::open(&self.account)
    }

    fn inventories(&self) -> &[String] {
        &self.inventories
    }

    fn view_settings(&self) -> Option<serde_json::Value> {
        Some(serde_json::json!({ "inventories": self.inventories }))
    }
}
