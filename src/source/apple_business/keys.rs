//! The keys and defaults of `kind = "apple_business"`.

use super::grant::ApiAccount;
use crate::config::{ConfigMistake, SourceSection, is_confidential};
use crate::fault::Fault;
use crate::source::{Account, Kind, KindSql, SourceConnector};
use crate::table::SideTables;
use std::sync::{Arc, LazyLock};
use url::Url;

const TOKEN_URL: &str = "https://account.apple.com/auth/oauth2/token";

/// Apple Business or Apple School Manager. The client id shows which of them an account is in.
struct AppleService {
    client_id_prefix: &'static str,
    scope: &'static str,
    /// Default settings, as TOML. With one request at a time, the listings and the warranty
    /// requests alternate.
    defaults: &'static str,
}

const SERVICES: [AppleService; 2] = [
    AppleService {
        client_id_prefix: "BUSINESSAPI.",
        scope: "business.api",
        defaults: "max_concurrency = 1",
    },
    AppleService {
        client_id_prefix: "SCHOOLAPI.",
        scope: "school.api",
        defaults: "max_concurrency = 1\nbase_url = 'https://api-school.apple.com'",
    },
];

pub static KIND: Kind = Kind {
    name: "apple_business",
    keys: &[
        "client_id",
        "key_id",
        "key",
        "key_file",
        "token_url",
        "inventories",
    ],
    endpoint_keys: &[],
    defaults: |section| service(section).map(|service| service.defaults),
    configure,
    base_url: "https://api-business.apple.com",
    delta_schedule: "0 * * * *",
    requests_per_second: 20.0 / 60.0,
    endpoints: LazyLock::new(super::endpoints::all),
    sql: KindSql {
        schemas: &["business"],
        side_tables: SideTables {
            references: &["inventories"],
            ..SideTables::NONE
        },
        change_subject: "concat_ws(' · ',
            coalesce(c.new, c.old) ->> 'model',
            coalesce(c.new, c.old) ->> 'name',
            coalesce(c.new, c.old) ->> 'description',
            c.key ->> 'serial_number')",
        expiries: &[],
    },
    advice_for_product: |product| {
        let is_ours = matches!(
            product,
            "abm" | "asm" | "apple_school" | "apple_school_manager" | "apple_business_manager"
        );
        is_ours.then(|| {
            "For owned devices, write kind = \"apple_business\", also for Apple School Manager"
                .to_owned()
        })
    },
};

struct BusinessConnector {
    account: ApiAccount,
    inventories: Vec<String>,
}

/// Reads a required id. It is trimmed, because Apple rejects an id that ends in white space.
fn read_id(section: &SourceSection, key: &str) -> Result<String, ConfigMistake> {
    let typed = section.get::<String>(key)?.unwrap_or_default();
    let id = typed.trim();
    if id.is_empty() {
        let problem = "is missing; copy it from the API account's page at Apple";
        return Err(section.error(key, problem));
    }
    Ok(id.to_owned())
}

/// Returns the service that the section's `client_id` belongs to.
fn service(section: &SourceSection) -> Result<AppleService, ConfigMistake> {
    let client_id = read_id(section, "client_id")?;
    let problem = "must begin with BUSINESSAPI. or SCHOOLAPI., as the API account's client id does";
    SERVICES
        .into_iter()
        .find(|service| client_id.starts_with(service.client_id_prefix))
        .ok_or_else(|| section.error("client_id", problem))
}

fn configure(section: &SourceSection) -> Result<Arc<dyn SourceConnector>, ConfigMistake> {
    let typed_url = section.get::<String>("token_url")?;
    let token_url = Url::parse(typed_url.as_deref().unwrap_or(TOKEN_URL)).ok();

    let account = ApiAccount {
        client_id: read_id(section, "client_id")?,
        key_id: read_id(section, "key_id")?,
        key: section.required_secret("key")?,
        scope: service(section)?.scope,
        token_url: token_url.filter(is_confidential).ok_or_else(|| {
            section.error("token_url", "must be an https address, or one on loopback")
        })?,
    };
    Ok(Arc::new(BusinessConnector {
        account,
        inventories: section.get("inventories")?.unwrap_or_default(),
    }))
}

impl SourceConnector for BusinessConnector {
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
