//! The keys and defaults of `kind = "fleetio"`.

use crate::config::{Mistake, Secret, Section};
use crate::fault::Fault;
use crate::source::{Account, Connector, Kind, KindSql};
use std::sync::{Arc, LazyLock};

pub static KIND: Kind = Kind {
    name: "fleetio",
    keys: &["account_token", "account_token_file", "api_version"],
    endpoint_keys: &[],
    defaults: |_| Ok(""),
    configure,
    base_url: "https://secure.fleetio.com/api",
    delta_schedule: "*/15 * * * *",
    // 18 a minute, under the smallest plan's 20.
    requests_per_second: 0.3,
    endpoints: LazyLock::new(super::endpoints::all),
    sql: KindSql {
        schemas: &["fleetio"],
        change_subject: "concat_ws(' · ', coalesce(c.new, c.old) ->> 'name', c.key ->> 'id')",
        expiries: &[],
    },
};

const DEFAULT_VERSION: &str = "2024-03-15";

/// Any date is sent as it is given, and read like the nearest earlier one that we know.
#[derive(Debug, Clone)]
pub struct ApiVersion(pub String);

impl ApiVersion {
    pub fn has_cursors_for(&self, list: &str) -> bool {
        self.0.as_str()
            >= if list == "meter_entries" {
                "2024-03-15"
            } else {
                "2024-01-01"
            }
    }

    pub fn has_prefixes(&self) -> bool {
        self.0.as_str() < "2025-05-05"
    }
}

struct Keys {
    token: Secret,
    account_token: Secret,
    api_version: ApiVersion,
}

fn configure(section: &Section) -> Result<Arc<dyn Connector>, Mistake> {
    let version = section
        .get::<String>("api_version")?
        .unwrap_or_else(|| DEFAULT_VERSION.to_owned());
    if !version
        .parse::<chrono::NaiveDate>()
        .is_ok_and(|date| date.to_string() == version)
    {
        return Err(section.error(
            "api_version",
            format_args!("must be a date, such as {DEFAULT_VERSION}"),
        ));
    }
    Ok(Arc::new(Keys {
        token: section.required_secret("token")?,
        account_token: section.required_secret("account_token")?,
        api_version: ApiVersion(version),
    }))
}

impl Connector for Keys {
    fn open(&self) -> Result<Account, Fault> {
        super::open(&self.token, &self.account_token, self.api_version.clone())
    }
}
