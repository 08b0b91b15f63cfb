//! The keys and defaults of `kind = "apple_vpp_legacy"`.

use crate::config::{ConfigMistake, Secret, SourceSection};
use crate::fault::Fault;
use crate::source::{Account, ContentToken, Kind, KindSql, SourceConnector};
use crate::table::SideTables;
use std::sync::{Arc, LazyLock};

pub static KIND: Kind = Kind {
    name: "apple_vpp_legacy",
    keys: &[],
    endpoint_keys: &[],
    defaults: |_| Ok(""),
    configure,
    base_url: "https://vpp.itunes.apple.com/mdm",
    delta_schedule: "*/5 * * * *",
    requests_per_second: 10.0,
    endpoints: LazyLock::new(super::endpoints::all),
    sql: KindSql {
        schemas: &["vpp"],
        side_tables: SideTables::NONE,
        change_subject: "coalesce(c.key ->> 'license_id', c.key ->> 'user_id')",
        expiries: &[],
    },
    advice_for_product: |_| None,
};

struct LegacyKeys {
    token: Secret,
}

fn configure(section: &SourceSection) -> Result<Arc<dyn SourceConnector>, ConfigMistake> {
    Ok(Arc::new(LegacyKeys {
        token: section.required_secret("token")?,
    }))
}

impl SourceConnector for LegacyKeys {
    fn open(&self) -> Result<Account, Fault> {
        super::open(&self.token)
    }

    fn credentials_warning(&self) -> Option<&'static str> {
        ContentToken::warning(&self.token)
    }
}
