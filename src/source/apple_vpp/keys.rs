//! The keys and defaults of `kind = "apple_vpp"`.

use super::keep_file;
use super::low_at::{self, LowAt};
use crate::config::{ConfigDuration, ConfigMistake, Secret, SourceSection};
use crate::fault::Fault;
use crate::source::{Account, ContentToken, Endpoint, Kind, LocalInput, SourceConnector};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

const DAY: Duration = Duration::from_secs(86_400);

const DEFAULT_MIN_INVENTORY_MATCH: f64 = 0.5;

pub static KIND: Kind = Kind {
    name: "apple_vpp",
    keys: &[
        "lookup_custom_apps",
        "notification_token",
        "notification_token_file",
        "inventories",
        "silent_after",
        "organisation",
        "min_inventory_match",
        "keep_file",
        "low_at",
        "low_at_by_app",
    ],
    endpoint_keys: &[],
    defaults: |_| Ok(""),
    configure,
    base_url: "https://vpp.itunes.apple.com/mdm/v2",
    delta_schedule: "*/5 * * * *",
    // This applies if the service config gives no limit. It is two thirds of the limit of 15 in
    // Apple's example.
    requests_per_second: 10.0,
    endpoints: LazyLock::new(super::endpoints::all),
    sql: super::sql::SQL,
    advice_for_product: |product| {
        matches!(product, "vpp" | "apple" | "apps_and_books")
            .then(|| "For Apps and Books, write kind = \"apple_vpp\"".to_owned())
    },
};

struct VppConnector {
    token: Secret,
    /// Whether to send the token with the lookup of apps, which custom apps require.
    lookup_custom_apps: bool,
    notification_token: Option<Secret>,
    inventories: Vec<String>,
    /// A device counts as silent when it has shown no activity for this long.
    silent_after: Duration,
    organisation: Option<String>,
    /// The share of the location's devices that its inventories are expected to list.
    min_inventory_match: f64,
    keep_file: Option<PathBuf>,
    low_at: Option<BTreeMap<String, LowAt>>,
    unused_key_warnings: Vec<String>,
}

fn configure(section: &SourceSection) -> Result<Arc<dyn SourceConnector>, ConfigMistake> {
    let silent_after = section
        .get("silent_after")?
        .map_or(DAY * 90, |ConfigDuration(span)| span);
    if silent_after < DAY {
        return Err(section.error(
            "silent_after",
            "must be at least a day; write it like 90d or 3months",
        ));
    }

    let inventories: Vec<String> = section.get("inventories")?.unwrap_or_default();
    let organisation: Option<String> = section.get("organisation")?;
    let mut unused_key_warnings = Vec::new();
    if organisation.is_some() && inventories.is_empty() {
        let warning = "organisation has no effect without inventories, as a released device may \
            still be in use";
        unused_key_warnings.push(warning.to_owned());
    }

    let keep_file = section.path("keep_file")?;
    if keep_file.is_some() && inventories.is_empty() {
        let warning = "keep_file has no effect without inventories, as no device is offered then";
        unused_key_warnings.push(warning.to_owned());
    }
    let min_inventory_match = section
        .get("min_inventory_match")?
        .unwrap_or(DEFAULT_MIN_INVENTORY_MATCH);
    if !(0.0..=1.0).contains(&min_inventory_match) {
        return Err(section.error("min_inventory_match", "must be from 0 to 1, such as 0.5"));
    }

    Ok(Arc::new(VppConnector {
        min_inventory_match,
        keep_file,
        low_at: low_at::read(section)?,
        inventories,
        organisation,
        unused_key_warnings,
        silent_after,
        token: section.required_secret("token")?,
        lookup_custom_apps: section.get("lookup_custom_apps")?.unwrap_or(false),
        notification_token: section.secret("notification_token")?,
    }))
}

impl SourceConnector for VppConnector {
    fn open(&self) -> Result<Account, Fault> {
        super::open(&self.token, self.lookup_custom_apps)
    }

    fn notification_token(&self) -> Option<&Secret> {
        self.notification_token.as_ref()
    }

    /// An inventory says nothing about a licence that was assigned after the inventory was read.
    fn sources_to_read_after(&self, endpoint: &Endpoint) -> &[String] {
        match &*endpoint.name {
            "assignments" => &self.inventories,
            _ => &[],
        }
    }

    fn inventories(&self) -> &[String] {
        &self.inventories
    }

    fn organisation(&self) -> Option<&str> {
        self.organisation.as_deref()
    }

    fn unused_key_warnings(&self) -> &[String] {
        &self.unused_key_warnings
    }

    fn view_settings(&self) -> Option<serde_json::Value> {
        let mut settings = serde_json::json!({
            "inventories": self.inventories,
            "silent_after": self.silent_after.as_secs(),
            "organisation": self.organisation,
            "min_inventory_match": self.min_inventory_match,
        });
        if let Some(rules) = &self.low_at {
            settings["low_at"] = serde_json::json!(rules);
        }
        if self.keep_file.is_some() {
            settings["keep_file"] = true.into();
        }
        Some(settings)
    }

    fn read_local_input(&self) -> Option<LocalInput> {
        self.keep_file.as_deref().map(keep_file::read)
    }

    fn named_apps(&self) -> Vec<String> {
        let keys = self.low_at.iter().flat_map(BTreeMap::keys);
        keys.filter(|key| !key.is_empty()).cloned().collect()
    }

    fn credentials_warning(&self) -> Option<&'static str> {
        ContentToken::warning(&self.token)
    }
}
