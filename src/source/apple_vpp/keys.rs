//! The keys and defaults of `kind = "apple_vpp"`.

use crate::config::{Mistake, Secret, Section};
use crate::fault::Fault;
use crate::source::{Account, Connector, ContentToken, Kind};
use std::sync::{Arc, LazyLock};

pub static KIND: Kind = Kind {
    name: "apple_vpp",
    keys: &["lookup_custom_apps", "notification_token", "notification_token_file"],
    configure,
    base_url: "https://vpp.itunes.apple.com/mdm/v2",
    delta_schedule: "*/5 * * * *",
    // Two thirds of the 15 in Apple's example, for when the service config gives no limit.
    requests_per_second: 10.0,
    endpoints: LazyLock::new(super::endpoints::all),
    sql: super::sql::SQL,
};

struct Keys {
    token: Secret,
    lookup_custom_apps: bool,
    notification_token: Option<Secret>,
}

fn configure(section: &Section) -> Result<Arc<dyn Connector>, Mistake> {
    Ok(Arc::new(Keys {
        token: section.required_secret("token")?,
        lookup_custom_apps: section.get("lookup_custom_apps")?.unwrap_or(false),
        notification_token: section.secret("notification_token")?,
    }))
}

impl Connector for Keys {
    fn open(&self) -> Result<Account, Fault> {
        super::open(&self.token, self.lookup_custom_apps)
    }

    fn notification_token(&self) -> Option<&Secret> {
        self.notification_token.as_ref()
    }

    fn warning(&self) -> Option<&'static str> {
        ContentToken::warning(&self.token)
    }
}
