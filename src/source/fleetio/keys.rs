//! The keys and defaults of `kind = "fleetio"`.

use crate::config::{ConfigMistake, Secret, SourceSection};
use crate::fault::Fault;
use crate::source::{Account, Kind, KindSql, SourceConnector};
use crate::table::SideTables;
use std::sync::{Arc, LazyLock};

pub static KIND: Kind = Kind {
    name: "fleetio",
    keys: &["account_token", "account_token_file", "api_version"],
    endpoint_keys: &[],
    defaults: |_| Ok(""),
    configure,
    base_url: "https://secure.fleetio.com/api",
    delta_schedule: "*/15 * * * *",
    // This is 18 requests a minute. Fleetio's smallest plan allows 20.
    requests_per_second: 0.3,
    endpoints: LazyLock::new(super::endpoints::all),
    sql: KindSql {
        schemas: &["fleetio"],
        side_tables: SideTables::NONE,
        change_subject: "concat_ws(' · ', coalesce(c.new, c.old) ->> 'name', c.key ->> 'id')",
        expiries: &[],
    },
    advice_for_product: |_| None,
};

const DEFAULT_VERSION: &str = "2024-03-15";

/// A Fleetio API version, which is a date. Any date is sent as it is given, and is assumed to
/// behave like the nearest earlier version that we know. The dates sort correctly as text.
#[derive(Debug, Clone)]
pub struct ApiVersion(String);

impl ApiVersion {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Returns whether `list` is paged by cursor in this version.
    pub fn has_cursors_for(&self, list: &str) -> bool {
        let first_with_cursors = if list == "meter_entries" {
            "2024-03-15"
        } else {
            "2024-01-01"
        };
        self.as_str() >= first_with_cursors
    }

    /// Returns whether paths start with `v1/` or `v2/` in this version.
    pub fn has_prefixes(&self) -> bool {
        self.as_str() < "2025-05-05"
    }
}

struct FleetioConnector {
    token: Secret,
    account_token: Secret,
    api_version: ApiVersion,
}

fn configure(section: &SourceSection) -> Result<Arc<dyn SourceConnector>, ConfigMistake> {
    let version = section
        .get::<String>("api_version")?
        .unwrap_or_else(|| DEFAULT_VERSION.to_owned());
    let is_canonical_date = version
        .parse::<chrono::NaiveDate>()
        .is_ok_and(|date| date.to_string() == version);
    if !is_canonical_date {
        return Err(section.error(
            "api_version",
            format_args!("must be a date, such as {DEFAULT_VERSION}"),
        ));
    }
    Ok(Arc::new(FleetioConnector {
        token: section.required_secret("token")?,
        account_token: section.required_secret("account_token")?,
        api_version: ApiVersion(version),
    }))
}

impl SourceConnector for FleetioConnector {
    fn open(&self) -> Result<Account, Fault> {
        super::open(&self.token, &self.account_token, self.api_version.clone())
    }
}
