//! The keys and defaults of `kind = "fleetio"`.

use crate::config::{Mistake, Secret, Section};
use crate::fault::Fault;
use crate::source::{Account, Connector, Kind, KindSql};
use std::sync::{Arc, LazyLock};
use strum::VariantNames;

pub static KIND: Kind = Kind {
    name: "fleetio",
    keys: &["account_token", "account_token_file", "api_version"],
    configure,
    base_url: "https://secure.fleetio.com/api",
    delta_schedule: "*/15 * * * *",
    // 18 a minute, under the smallest plan's 20.
    requests_per_second: 0.3,
    endpoints: LazyLock::new(super::endpoints::all),
    sql: KindSql {
        schema: "fleetio",
        change_subject: "concat_ws(' · ', coalesce(c.new, c.old) ->> 'name', c.key ->> 'id')",
        usage: None,
        expiries: &[],
    },
};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr, strum::VariantNames)]
pub enum ApiVersion {
    #[strum(serialize = "2023-03-01")]
    V20230301,
    #[strum(serialize = "2024-01-01")]
    V20240101,
    #[default]
    #[strum(serialize = "2024-03-15")]
    V20240315,
    #[strum(serialize = "2025-05-05")]
    V20250505,
}

struct Keys {
    token: Secret,
    account_token: Secret,
    api_version: ApiVersion,
}

fn configure(section: &Section) -> Result<Arc<dyn Connector>, Mistake> {
    let unknown = |_| section.error("api_version", format_args!("must be one of {}", ApiVersion::VARIANTS.join(", ")));
    Ok(Arc::new(Keys {
        token: section.required_secret("token")?,
        account_token: section.required_secret("account_token")?,
        api_version: section
            .get::<String>("api_version")?
            .map_or(Ok(ApiVersion::default()), |version| version.parse().map_err(unknown))?,
    }))
}

impl Connector for Keys {
    fn open(&self) -> Result<Account, Fault> {
        super::open(&self.token, &self.account_token, self.api_version)
    }
}
