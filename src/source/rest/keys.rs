//! The keys of `kind = "rest"`, and the recipes that stand in for most of them.

use super::auth::Auth;
use super::declaration::{self, Declaration};
use super::tables;
use crate::config::{Mistake, Section, SourceConfig};
use crate::fault::Fault;
use crate::source::{Account, Connector, Endpoint, Kind, KindSql};
use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

const RECIPES: [(&str, &str); 5] = [
    ("fleetdm", include_str!("recipes/fleetdm.toml")),
    ("intune", include_str!("recipes/intune.toml")),
    ("iru", include_str!("recipes/iru.toml")),
    ("jamf", include_str!("recipes/jamf.toml")),
    ("simplemdm", include_str!("recipes/simplemdm.toml")),
];

pub static KIND: Kind = Kind {
    name: "rest",
    keys: &[
        "recipe",
        "auth",
        "auth_header",
        "username",
        "client_id",
        "client_id_file",
        "client_secret",
        "client_secret_file",
        "token_url",
        "scope",
        "client_auth",
        "token_params",
    ],
    endpoint_keys: &declaration::KEYS,
    defaults,
    configure,
    base_url: "",
    delta_schedule: "0 * * * *",
    requests_per_second: 4.0,
    // One for each table. A source's own are declared.
    endpoints: LazyLock::new(|| {
        let tables = [tables::records(""), tables::devices("")];
        tables.map(|table| Arc::new(Endpoint::new("", "", "", table))).into()
    }),
    sql: KindSql {
        schemas: &["rest", "inventory"],
        change_subject: "concat_ws(' · ', coalesce(c.new, c.old) ->> 'name', c.key ->> 'id')",
        expiries: &[],
    },
};

struct Keys {
    auth: Auth,
    idle_keys: Vec<String>,
    declared: Arc<BTreeMap<String, Declaration>>,
}

fn defaults(section: &Section) -> Result<&'static str, Mistake> {
    let Some(typed) = section.get::<String>("recipe")? else { return Ok("") };
    let recipe = RECIPES.iter().find(|(name, _)| name.eq_ignore_ascii_case(typed.trim()));
    recipe.map(|(_, toml)| *toml).ok_or_else(|| {
        section.error("recipe", format_args!("must be one of {}", RECIPES.map(|(name, _)| name).join(", ")))
    })
}

fn configure(section: &Section) -> Result<Arc<dyn Connector>, Mistake> {
    let mut declared: BTreeMap<String, Declaration> = section.get("endpoints")?.unwrap_or_default();
    if declared.is_empty() {
        return Err(section.error("endpoints", "is missing; declare one, or set recipe"));
    }
    declared.iter().try_for_each(|(name, declaration)| declaration.check(section, name))?;
    let written: serde_json::Value = section.get("endpoints")?.unwrap_or_default();
    let mut idle_keys = Auth::idle_keys(section)?;
    for (name, declaration) in &mut declared {
        declaration.note_selection(&written[name]);
        idle_keys.extend(declaration.idle_keys().map(|warning| format!("{name}: {warning}")));
    }
    let auth = Auth::read(section, &SourceConfig::read(section, KIND.base_url)?.base_url)?;
    Ok(Arc::new(Keys { auth, idle_keys, declared: Arc::new(declared) }))
}

impl Connector for Keys {
    fn open(&self) -> Result<Account, Fault> {
        let (credentials, secrets) = self.auth.open()?;
        let upstream = Arc::new(super::Rest { credentials, declared: self.declared.clone() });
        Ok(Account { upstream, identity: Arc::default(), secrets })
    }

    fn endpoints(&self) -> Option<Vec<Arc<Endpoint>>> {
        Some(self.declared.iter().map(|(name, declaration)| declaration.endpoint(name)).collect())
    }

    fn idle_keys(&self) -> &[String] {
        &self.idle_keys
    }

    fn is_inventory(&self) -> bool {
        self.declared.values().any(|declaration| declaration.device.is_some())
    }
}
