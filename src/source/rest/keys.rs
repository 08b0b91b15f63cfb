//! The keys of `kind = "rest"`, and the recipes that stand in for most of them.

use super::auth::Auth;
use super::declaration::{self, Declaration};
use super::tables;
use crate::config::{Mistake, Section, SourceConfig};
use crate::fault::Fault;
use crate::source::{Account, Connector, Endpoint, Kind, KindSql};
use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

struct Recipe {
    name: &'static str,
    product: &'static str,
    keys: &'static str,
}

static RECIPES: [Recipe; 5] = [
    Recipe { name: "fleetdm", product: "Fleet", keys: include_str!("recipes/fleetdm.toml") },
    Recipe { name: "intune", product: "Intune", keys: include_str!("recipes/intune.toml") },
    Recipe { name: "iru", product: "Iru", keys: include_str!("recipes/iru.toml") },
    Recipe { name: "jamf", product: "Jamf", keys: include_str!("recipes/jamf.toml") },
    Recipe { name: "simplemdm", product: "SimpleMDM", keys: include_str!("recipes/simplemdm.toml") },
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
    defaults: |section| Ok(recipe(section)?.map_or("", |recipe| recipe.keys)),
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
    recipe: Option<&'static Recipe>,
    idle_keys: Vec<String>,
    declared: Arc<BTreeMap<String, Declaration>>,
}

fn recipe(section: &Section) -> Result<Option<&'static Recipe>, Mistake> {
    let Some(typed) = section.get::<String>("recipe")? else { return Ok(None) };
    RECIPES.iter().find(|recipe| recipe.name.eq_ignore_ascii_case(typed.trim())).map(Some).ok_or_else(|| {
        let names = RECIPES.each_ref().map(|recipe| recipe.name);
        section.error("recipe", format_args!("must be one of {}", names.join(", ")))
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
    let auth = Auth::read(section, &SourceConfig::read(section, KIND.base_url)?.base_url)?;
    for (name, declaration) in &mut declared {
        declaration.note_selection(&written[name], &auth.account());
        idle_keys.extend(declaration.idle_keys().map(|warning| format!("{name}: {warning}")));
    }
    Ok(Arc::new(Keys { auth, recipe: recipe(section)?, idle_keys, declared: Arc::new(declared) }))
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

    fn is_declared_empty(&self, endpoint: &Endpoint) -> bool {
        self.declared.get(&*endpoint.name).is_some_and(|declared| declared.empty)
    }

    fn product(&self) -> Option<&'static str> {
        self.recipe.map(|recipe| recipe.product)
    }

    fn view_settings(&self) -> Option<serde_json::Value> {
        let unread = |empty: bool| -> Vec<&String> {
            let unread =
                self.declared.iter().filter(|(_, it)| it.device.is_some() && !it.is_read() && it.empty == empty);
            unread.map(|(name, _)| name).collect()
        };
        Some(serde_json::json!({ "switched_off": unread(false), "empty": unread(true) }))
    }

    fn is_inventory(&self) -> bool {
        self.declared.values().any(|declaration| declaration.device.is_some())
    }
}
