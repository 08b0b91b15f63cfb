//! The keys and defaults of `kind = "apple_vpp_legacy"`.

use crate::config::{Mistake, Secret, Section};
use crate::fault::Fault;
use crate::source::{Account, Connector, ContentToken, Kind, KindSql};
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
        change_subject: "coalesce(c.key ->> 'license_id', c.key ->> 'user_id')",
        expiries: &[],
    },
};

struct Keys {
    token: Secret,
}

fn configure(section: &Section) -> Result<Arc<dyn Connector>, Mistake> {
    Ok(Arc::new(Keys {
        token: section.required_secret("token")?,
    }))
}

impl Connector for Keys {
    fn open(&self) -> Result<Account, Fault> {
        super::open(&self.token)
    }

    fn warning(&self) -> Option<&'static str> {
        ContentToken::warning(&self.token)
    }
}
