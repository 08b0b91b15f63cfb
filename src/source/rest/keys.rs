//! The config keys of `kind = "rest"`, and the connector that is built from them.

use super::auth::Auth;
use super::declaration::{self, Declaration};
use super::hierarchy::build_endpoints_in_order;
use super::recipe::{Recipe, chosen_recipe};
use super::setting::without_secrets;
use super::{request_template, tables};
use crate::config::{ConfigMistake, SourceConfig, SourceSection};
use crate::fault::Fault;
use crate::source::{Account, Endpoint, Kind, KindSql, SourceConnector};
use crate::table::SideTables;
use secrecy::ExposeSecret;
use serde_json::Value;
use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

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
        "login",
        "headers",
        "query",
        "store_full_names",
    ],
    endpoint_keys: &declaration::KEYS,
    defaults: |section| Ok(chosen_recipe(section)?.map_or("", |recipe| recipe.keys)),
    configure,
    base_url: "",
    delta_schedule: "0 * * * *",
    requests_per_second: 4.0,
    // These are placeholders, one for each table. A source's real endpoints come from its config.
    endpoints: LazyLock::new(|| {
        let tables = [tables::records(""), tables::devices("")];
        tables
            .map(|table| Arc::new(Endpoint::new("", "", "", table)))
            .into()
    }),
    sql: KindSql {
        schemas: &["rest", "inventory"],
        side_tables: SideTables {
            history: &["inventory.past_signs"],
            ..SideTables::NONE
        },
        change_subject: "concat_ws(' · ', coalesce(c.new, c.old) ->> 'name', c.key ->> 'id')",
        expiries: &[],
    },
    advice_for_product: super::recipe::advice_for_product,
};

/// A declared source's checked config. Its secrets have not been read yet.
struct RestConnector {
    auth: Auth,
    recipe: Option<&'static Recipe>,
    /// A warning for each key that is set but has no effect.
    unused_key_warnings: Vec<String>,
    declared: Arc<BTreeMap<String, Declaration>>,
    /// Every endpoint. A child comes after its parent.
    endpoints: Vec<Arc<Endpoint>>,
}

fn configure(section: &SourceSection) -> Result<Arc<dyn SourceConnector>, ConfigMistake> {
    let mut declared: BTreeMap<String, Declaration> = section.get("endpoints")?.unwrap_or_default();
    if declared.is_empty() {
        return Err(section.error(
            "endpoints",
            "is missing; declare one, or name a recipe that exists",
        ));
    }
    let recipe = chosen_recipe(section)?;
    if let Some(recipe) = recipe {
        recipe.check_required_keys(section)?;
    }

    let written: Value = section.get("endpoints")?.unwrap_or_default();
    let shared = request_template::RequestSettings::of_source(section)?;
    let base_url = SourceConfig::read(section, KIND.base_url)?.base_url;
    let auth = Auth::read(section, &base_url)?;

    // The source's headers and query can choose an account too, as a tenant header does.
    let headers_and_query: Value = [section.get::<Value>("headers")?, section.get("query")?]
        .into_iter()
        .collect();
    let account = format!("{}{}", auth.account(), without_secrets(&headers_and_query));

    let mut unused_key_warnings = Auth::unused_key_warnings(section)?;
    let stores_full_names = section.get("store_full_names")?.unwrap_or(false);
    let mut device_maps = declared
        .values()
        .filter_map(|declaration| declaration.device.as_ref());
    if stores_full_names && device_maps.all(|map| map.full_name.is_empty()) {
        let warning = "`store_full_names` has no effect, as no `device` table has `full_name`";
        unused_key_warnings.push(warning.to_owned());
    }

    for (name, declaration) in &mut declared {
        if let Some(map) = declaration.device.as_mut().filter(|_| !stores_full_names) {
            map.full_name = Default::default();
        }
        declaration.prepare(section, name, &written[name], &shared, &account)?;
        declaration.validate(section, name)?;
        unused_key_warnings.extend(
            declaration
                .unused_key_warnings()
                .map(|warning| format!("{name}: {warning}")),
        );
    }

    let endpoints = build_endpoints_in_order(section, &declared)?;
    Ok(Arc::new(RestConnector {
        auth,
        recipe,
        unused_key_warnings,
        declared: Arc::new(declared),
        endpoints,
    }))
}

impl SourceConnector for RestConnector {
    fn open(&self) -> Result<Account, Fault> {
        let (credentials, mut secrets) = self.auth.open()?;

        let mut templates = BTreeMap::new();
        for (name, declared) in self.declared.iter() {
            if !declared.is_switched_on() {
                continue;
            }
            let template = declared.request.open()?;
            for secret in &template.secrets {
                let is_known = secrets
                    .iter()
                    .any(|known| known.expose_secret() == secret.expose_secret());
                if !is_known {
                    secrets.push(secret.clone());
                }
            }
            templates.insert(name.clone(), template);
        }
        let rest = super::RestUpstream {
            credentials,
            declared: self.declared.clone(),
            templates,
            endpoints: self.endpoints.clone(),
        };
        Ok(Account {
            upstream: Arc::new(rest),
            identity: Arc::default(),
            secrets,
            client_id: self.auth.client_id(),
        })
    }

    fn endpoints(&self) -> Option<Vec<Arc<Endpoint>>> {
        Some(self.endpoints.clone())
    }

    fn unused_key_warnings(&self) -> &[String] {
        &self.unused_key_warnings
    }

    fn is_declared_empty(&self, endpoint: &Endpoint) -> bool {
        self.declared
            .get(&*endpoint.name)
            .is_some_and(|declared| declared.empty)
    }

    fn product(&self) -> Option<&'static str> {
        self.recipe.map(|recipe| recipe.product)
    }

    fn view_settings(&self) -> Option<Value> {
        // An inventory is incomplete if a list of devices is switched off, unless that list is
        // declared to be empty.
        let mut switched_off = Vec::new();
        let mut empty = Vec::new();
        for (name, declared) in self.declared.iter() {
            if declared.device.is_none() || declared.is_switched_on() {
                continue;
            }
            if declared.empty {
                empty.push(name);
            } else {
                switched_off.push(name);
            }
        }
        Some(serde_json::json!({ "switched_off": switched_off, "empty": empty }))
    }

    fn is_inventory(&self) -> bool {
        self.declared
            .values()
            .any(|declaration| declaration.device.is_some())
    }
}
