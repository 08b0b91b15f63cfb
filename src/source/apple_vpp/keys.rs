//! The keys and defaults of `kind = "apple_vpp"`.

use crate::config::{Mistake, Secret, Section, Span};
use crate::fault::Fault;
use crate::source::{Account, Connector, ContentToken, Kind};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

const DAY: Duration = Duration::from_secs(86_400);

pub static KIND: Kind = Kind {
    name: "apple_vpp",
    keys: &[
        "lookup_custom_apps",
        "notification_token",
        "notification_token_file",
        "inventories",
        "silent_after",
        "organisation",
    ],
    endpoint_keys: &[],
    defaults: |_| Ok(""),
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
    inventories: Vec<String>,
    silent_after: Duration,
    organisation: Option<String>,
    idle_keys: Vec<String>,
}

fn configure(section: &Section) -> Result<Arc<dyn Connector>, Mistake> {
    let silent_after = section
        .get("silent_after")?
        .map_or(DAY * 90, |Span(span)| span);
    if silent_after < DAY {
        return Err(section.error(
            "silent_after",
            "must be at least a day; write it like 90d or 3months",
        ));
    }
    let (inventories, organisation): (Vec<_>, _) = (
        section.get("inventories")?.unwrap_or_default(),
        section.get("organisation")?,
    );
    let is_idle = organisation.is_some() && inventories.is_empty();
    let warning =
        "organisation has no effect without inventories, as a released device may still be in use";
    Ok(Arc::new(Keys {
        inventories,
        organisation,
        idle_keys: Vec::from_iter(is_idle.then(|| warning.to_owned())),
        silent_after,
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

    fn inventories(&self) -> &[String] {
        &self.inventories
    }

    fn organisation(&self) -> Option<&str> {
        self.organisation.as_deref()
    }

    fn idle_keys(&self) -> &[String] {
        &self.idle_keys
    }

    fn view_settings(&self) -> Option<serde_json::Value> {
        Some(
            serde_json::json!({ "inventories": self.inventories, "silent_after": self.silent_after.as_secs(), "organisation": self.organisation }),
        )
    }

    fn warning(&self) -> Option<&'static str> {
        ContentToken::warning(&self.token)
    }
}
