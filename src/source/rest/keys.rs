//! The keys of `kind = "rest"`, and the recipes that stand in for most of them.

use super::auth::Auth;
use super::declaration::{self, Declaration};
use super::setting::without_secrets;
use super::{fixed, tables};
use crate::config::{Mistake, Section, SourceConfig};
use crate::fault::Fault;
use crate::source::{Account, Connector, Endpoint, Kind, KindSql};
use crate::text::nearest;
use secrecy::ExposeSecret;
use serde_json::Value;
use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

struct Recipe {
    name: &'static str,
    product: &'static str,
    keys: &'static str,
    /// Credentials that only it knows to be missing, as dotted keys.
    needs: &'static [&'static str],
}

macro_rules! recipe {
    ($name:literal, $product:literal $(, $needs:literal)*) => {
        Recipe { name: $name, product: $product, keys: include_str!(concat!("recipes/", $name, ".toml")), needs: &[$($needs),*] }
    };
}

static RECIPES: [Recipe; 8] = [
    recipe!("fleetdm", "Fleet"),
    recipe!("intune", "Intune"),
    recipe!("iru", "Iru"),
    recipe!("jamf", "Jamf"),
    recipe!("jamf_school", "Jamf School", "username"),
    recipe!(
        "mosyle_business",
        "Mosyle",
        "headers.accessToken",
        "login.body.email",
        "login.body.password"
    ),
    recipe!("simplemdm", "SimpleMDM"),
    recipe!("workspace_one", "Workspace ONE"),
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
        "login",
        "headers",
        "query",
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
        tables
            .map(|table| Arc::new(Endpoint::new("", "", "", table)))
            .into()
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
    /// Each after its parent.
    endpoints: Vec<Arc<Endpoint>>,
}

fn recipe(section: &Section) -> Result<Option<&'static Recipe>, Mistake> {
    let Some(typed) = section.get::<String>("recipe")? else {
        return Ok(None);
    };
    RECIPES
        .iter()
        .find(|recipe| recipe.name.eq_ignore_ascii_case(typed.trim()))
        .map(Some)
        .ok_or_else(|| {
            let names = RECIPES.each_ref().map(|recipe| recipe.name);
            section.error(
                "recipe",
                format_args!("must be one of {}", names.join(", ")),
            )
        })
}

fn configure(section: &Section) -> Result<Arc<dyn Connector>, Mistake> {
    let mut declared: BTreeMap<String, Declaration> = section.get("endpoints")?.unwrap_or_default();
    if declared.is_empty() {
        return Err(section.error("endpoints", "is missing; declare one, or set recipe"));
    }
    let recipe = recipe(section)?;
    for key in recipe.map_or(&[][..], |recipe| recipe.needs) {
        let mut steps = key.split('.');
        let top: Option<Value> = section.get(steps.next().unwrap_or_default())?;
        let child = |table: Value, step: &str| {
            table
                .as_object()?
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(step))
                .map(|(_, value)| value.clone())
        };
        top.and_then(|top| steps.try_fold(top, child))
            .ok_or_else(|| section.error(key, "is missing, and this recipe needs it"))?;
    }
    let written: Value = section.get("endpoints")?.unwrap_or_default();
    let shared = fixed::Declared::of_source(section)?;
    let auth = Auth::read(
        section,
        &SourceConfig::read(section, KIND.base_url)?.base_url,
    )?;
    let selecting: Value = [section.get::<Value>("headers")?, section.get("query")?]
        .into_iter()
        .collect();
    let account = format!("{}{}", auth.account(), without_secrets(&selecting));
    let mut idle_keys = Auth::idle_keys(section)?;
    for (name, declaration) in &mut declared {
        declaration.prepare(section, name, &written[name], (&shared, &account))?;
        idle_keys.extend(
            declaration
                .idle_keys()
                .map(|warning| format!("{name}: {warning}")),
        );
    }
    let endpoints = in_order(section, &declared)?;
    Ok(Arc::new(Keys {
        auth,
        recipe,
        idle_keys,
        declared: Arc::new(declared),
        endpoints,
    }))
}

/// Each after its parent.
fn in_order(
    section: &Section,
    declared: &BTreeMap<String, Declaration>,
) -> Result<Vec<Arc<Endpoint>>, Mistake> {
    let mistake =
        |name: &str, problem: String| section.error(&format!("endpoints.{name}.parent"), problem);
    for (name, child) in declared {
        let Some(typed) = &child.parent else { continue };
        let problem = match declared.get(typed) {
            None => {
                let others = declared.keys().map(String::as_str).filter(|other| other != name);
                format!(
                    "names no endpoint of this source. Did you mean `{}`?",
                    nearest(typed, others).unwrap_or_default()
                )
            }
            Some(parent) if parent.device.is_some() => {
                "names a list of devices, whose records are not kept. Declare it again without `device`".to_owned()
            }
            Some(parent) if child.is_read() && !parent.is_read() => {
                "names an endpoint that is switched off. Switch this one off too".to_owned()
            }
            Some(_) => continue,
        };
        return Err(mistake(name, problem));
    }
    let (mut endpoints, mut left) = (Vec::<Arc<Endpoint>>::new(), Vec::from_iter(declared));
    while let Some((first, _)) = left.first() {
        let known = |name: &String| endpoints.iter().find(|endpoint| *endpoint.name == **name);
        let Some(next) = left.iter().position(|(_, it)| {
            it.parent
                .as_ref()
                .is_none_or(|parent| known(parent).is_some())
        }) else {
            let mut line =
                std::iter::successors(Some(*first), |name| declared.get(*name)?.parent.as_ref());
            let within = line.nth(declared.len()).unwrap_or(first);
            let circle: Vec<&str> = line
                .take_while(|name| *name != within)
                .map(String::as_str)
                .chain([within.as_str()])
                .collect();
            return Err(mistake(
                within,
                format!(
                    "leads in a circle: {within} → {}. Take `parent` out of one of them",
                    circle.join(" → ")
                ),
            ));
        };
        let (name, declaration) = left.remove(next);
        endpoints.push(declaration.endpoint(name, declaration.parent.as_ref().and_then(known)));
    }
    Ok(endpoints)
}

impl Connector for Keys {
    fn open(&self) -> Result<Account, Fault> {
        let (credentials, mut secrets) = self.auth.open()?;
        let mut fixed = BTreeMap::new();
        for (name, declared) in self
            .declared
            .iter()
            .filter(|(_, declared)| declared.is_read())
        {
            let own = declared.request.open()?;
            for secret in &own.secrets {
                if secrets
                    .iter()
                    .all(|known| known.expose_secret() != secret.expose_secret())
                {
                    secrets.push(secret.clone());
                }
            }
            fixed.insert(name.clone(), own);
        }
        let rest = super::Rest {
            credentials,
            declared: self.declared.clone(),
            fixed,
            endpoints: self.endpoints.clone(),
        };
        Ok(Account {
            upstream: Arc::new(rest),
            identity: Arc::default(),
            secrets,
        })
    }

    fn endpoints(&self) -> Option<Vec<Arc<Endpoint>>> {
        Some(self.endpoints.clone())
    }

    fn idle_keys(&self) -> &[String] {
        &self.idle_keys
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
        let unread = |empty: bool| -> Vec<&String> {
            let unread = self
                .declared
                .iter()
                .filter(|(_, it)| it.device.is_some() && !it.is_read() && it.empty == empty);
            unread.map(|(name, _)| name).collect()
        };
        Some(serde_json::json!({ "switched_off": unread(false), "empty": unread(true) }))
    }

    fn is_inventory(&self) -> bool {
        self.declared
            .values()
            .any(|declaration| declaration.device.is_some())
    }
}
