//! The kinds of source, and the parsing of a source's section of the config.

use super::{Account, Endpoint, KINDS};
use crate::config::{
    COMMON_KEYS, ConfigMistake, EndpointSettings, Schedules, Secret, SourceConfig, SourceSection,
    unknown_key,
};
use crate::fault::Fault;
use crate::table::ExpiryRule;
use crate::text::{normalise_name, suggest_or_list};
use std::sync::{Arc, LazyLock};

/// The description of one supported API: its config keys, defaults, endpoints and SQL.
pub struct Kind {
    /// The value of `kind` in the config.
    pub name: &'static str,
    /// The config keys that `configure` reads, apart from the keys that every source has.
    pub keys: &'static [&'static str],
    /// The config keys that an endpoint may have, apart from `enabled` and the schedules.
    pub endpoint_keys: &'static [&'static str],
    /// Returns TOML with default values for the keys that the section does not set.
    pub defaults: fn(&SourceSection) -> Result<&'static str, ConfigMistake>,
    /// Parses and checks the kind's own keys.
    pub configure: fn(&SourceSection) -> Result<Arc<dyn SourceConnector>, ConfigMistake>,
    /// The default address of the API.
    pub base_url: &'static str,
    /// The default schedule of deltas.
    pub delta_schedule: &'static str,
    /// The default rate limit.
    pub requests_per_second: f64,
    /// The built-in endpoints. A parent comes before the endpoints that depend on it.
    pub endpoints: LazyLock<Vec<Arc<Endpoint>>>,
    pub sql: KindSql,
    /// Given a `kind` that does not exist, says how to configure that product with this kind. It
    /// returns `None` unless this kind mirrors such a product.
    pub advice_for_product: fn(&str) -> Option<String>,
}

/// The SQL that only a kind's own tables need. The store runs it.
pub struct KindSql {
    /// The schemas that hold the kind's tables.
    pub schemas: &'static [&'static str],
    pub side_tables: crate::table::SideTables,
    /// An SQL expression that describes a changed row in a few words. In the expression, `c` is the
    /// row's entry in the change log.
    pub change_subject: &'static str,
    /// The statements that remove old history from the kind's own tables.
    pub expiries: &'static [ExpiryRule],
}

/// What a source has read from a file of the operator's, for the kind's views.
pub struct LocalInput {
    /// The statement that stores it. `$1` is the source, and `$2` is `value`.
    pub sql: &'static str,
    pub value: serde_json::Value,
    /// Why the file cannot be used, if it cannot.
    pub problem: Option<String>,
}

/// The settings of one source that are specific to its kind.
pub trait SourceConnector: Send + Sync {
    /// Reads the current credentials from disk. This sends no request.
    fn open(&self) -> Result<Account, Fault>;

    /// Returns the endpoints that the config declares, if they replace the kind's built-in list.
    fn endpoints(&self) -> Option<Vec<Arc<Endpoint>>> {
        None
    }

    /// Returns whether the source lists an MDM's devices.
    fn is_inventory(&self) -> bool {
        false
    }

    /// Returns whether the config declares the endpoint to be empty. Such an endpoint is not read.
    fn is_declared_empty(&self, _endpoint: &Endpoint) -> bool {
        false
    }

    /// Returns the name of the upstream product, if the kind's name does not identify it.
    fn product(&self) -> Option<&'static str> {
        None
    }

    /// Returns the names of the inventory sources that together list all of this source's devices.
    fn inventories(&self) -> &[String] {
        &[]
    }

    /// Returns the sources that should be read after this endpoint has loaded. `sync` starts them
    /// last, and the daemon requests a run of them after a first load.
    fn sources_to_read_after(&self, _endpoint: &Endpoint) -> &[String] {
        &[]
    }

    /// Returns the name of the source that lists the devices that the organisation owns.
    fn organisation(&self) -> Option<&str> {
        None
    }

    /// Returns the settings that the kind's SQL views need. They are stored in `mirror.sources`.
    fn view_settings(&self) -> Option<serde_json::Value> {
        None
    }

    /// Reads the operator's file that the kind's views use, if the config names one.
    fn read_local_input(&self) -> Option<LocalInput> {
        None
    }

    /// Returns the ids of the apps that the config names.
    fn named_apps(&self) -> Vec<String> {
        Vec::new()
    }

    /// Returns a config key that `endpoint` needs and that is not set.
    fn missing_key(&self, _endpoint: &Endpoint) -> Option<&'static str> {
        None
    }

    /// Returns the token that a forwarded notification must carry.
    fn notification_token(&self) -> Option<&Secret> {
        None
    }

    /// Returns a warning for each config key that is set but has no effect.
    fn unused_key_warnings(&self) -> &[String] {
        &[]
    }

    /// Returns a warning if the credentials can be read but upstream may reject them.
    fn credentials_warning(&self) -> Option<&'static str> {
        None
    }
}

/// One source, as its section of the config defines it.
#[derive(Clone)]
pub struct Source {
    pub name: Arc<str>,
    pub kind: &'static Kind,
    /// The settings that every source has, whatever its kind.
    pub config: Arc<SourceConfig>,
    pub connector: Arc<dyn SourceConnector>,
    /// The enabled endpoints, in the order in which the kind lists them.
    pub endpoints: Vec<EnabledEndpoint>,
    /// A hash of the source's section of the config, which shows whether that section has changed.
    pub digest: u64,
}

#[derive(Debug, Clone)]
pub struct EnabledEndpoint {
    pub endpoint: Arc<Endpoint>,
    pub schedules: Schedules,
}

impl Source {
    pub fn endpoint(&self, name: &str) -> Option<&EnabledEndpoint> {
        self.endpoints
            .iter()
            .find(|enabled| &*enabled.endpoint.name == name)
    }

    pub fn endpoint_names(&self) -> impl Iterator<Item = &str> {
        self.endpoints.iter().map(|enabled| &*enabled.endpoint.name)
    }
}

impl TryFrom<SourceSection> for Source {
    type Error = ConfigMistake;

    fn try_from(section: SourceSection) -> Result<Self, ConfigMistake> {
        // The keys that every source has can be checked without a kind, and a mistake in them is
        // reported first. The two defaults are only placeholders.
        let kind = Kind::of_section(&section).map_err(|kind_mistake| {
            let common_keys = SourceConfig::read(&section, "https://localhost")
                .and(EndpointSettings::read(&section, "1h", None));
            common_keys.err().unwrap_or(kind_mistake)
        })?;
        kind.refuse_unknown_keys(&section)?;

        let defaults = (kind.defaults)(&section)?;
        let section = section.with_defaults(defaults)?;

        // This checks the endpoints' keys before the kind reads them.
        EndpointSettings::read(&section, kind.delta_schedule, Some(kind.endpoint_keys))?;
        let connector = (kind.configure)(&section)?;
        Ok(Self {
            kind,
            config: Arc::new(SourceConfig::read(&section, kind.base_url)?),
            endpoints: kind.enabled_endpoints(&section, &*connector)?,
            connector,
            digest: section.digest(),
            name: section.name,
        })
    }
}

impl Kind {
    pub fn named(name: &str) -> Option<&'static Self> {
        KINDS.iter().copied().find(|kind| kind.name == name)
    }

    /// Returns the section's kind. Case is ignored, and `-` or a space may replace `_`.
    fn of_section(section: &SourceSection) -> Result<&'static Self, ConfigMistake> {
        let typed = section
            .get::<String>("kind")?
            .map(|kind| normalise_name(&kind));
        let typed = typed.unwrap_or_default();
        if let Some(kind) = Self::named(&typed) {
            return Ok(kind);
        }

        let names: Vec<&str> = KINDS.iter().map(|kind| kind.name).collect();
        let mut problem = format!("must be one of {}", names.join(", "));
        if let Some(advice) = KINDS
            .iter()
            .find_map(|kind| (kind.advice_for_product)(&typed))
        {
            problem += &format!(". {advice}");
        }
        Err(section.error("kind", problem))
    }

    /// Fails if the section has a key that this kind does not read.
    fn refuse_unknown_keys(&self, section: &SourceSection) -> Result<(), ConfigMistake> {
        let known_keys = || COMMON_KEYS.iter().chain(self.keys).copied();
        let is_known = |key: &str| known_keys().any(|known| known == key);
        let Some(key) = section.keys().find(|key| !is_known(key)) else {
            return Ok(());
        };

        let Some(owner) = KINDS.iter().find(|other| other.keys.contains(&key)) else {
            return Err(unknown_key(&section.key_path(key), key, known_keys()));
        };
        let problem = format_args!(
            "belongs to kind {}, not {}; remove it",
            owner.name, self.name
        );
        Err(section.error(key, problem))
    }

    /// Returns the endpoints to mirror. An endpoint that needs a missing key is skipped, unless the
    /// config enables it explicitly, which is a mistake.
    fn enabled_endpoints(
        &self,
        section: &SourceSection,
        connector: &dyn SourceConnector,
    ) -> Result<Vec<EnabledEndpoint>, ConfigMistake> {
        let settings =
            EndpointSettings::read(section, self.delta_schedule, Some(self.endpoint_keys))?;
        let endpoints = connector
            .endpoints()
            .unwrap_or_else(|| self.endpoints.clone());

        let names = || endpoints.iter().map(|endpoint| &*endpoint.name);
        let is_known = |typed: &str| names().any(|name| name == typed);
        if let Some(typed) = settings.names().find(|typed| !is_known(typed)) {
            let hint = suggest_or_list(typed, names());
            let problem = format_args!("is not an endpoint of {}. {hint}", self.name);
            return Err(section.error(&format!("endpoints.{typed}"), problem));
        }

        let mut enabled = Vec::new();
        for endpoint in &endpoints {
            if connector.is_declared_empty(endpoint) {
                continue;
            }
            let (is_enabled, schedules) = settings.for_endpoint(&endpoint.name);
            match (is_enabled, connector.missing_key(endpoint)) {
                (Some(true), Some(key)) => {
                    let place = format!("endpoints.{}.enabled", endpoint.name);
                    return Err(section.error(&place, format_args!("needs {key}")));
                }
                (Some(true) | None, None) => enabled.push(EnabledEndpoint {
                    endpoint: endpoint.clone(),
                    schedules,
                }),
                (Some(false), _) | (None, Some(_)) => {}
            }
        }
        Ok(enabled)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::sample::{assert_shown, entries, sample_config};

    #[test]
    fn the_sample_config_shows_every_key_of_every_kind() {
        let sample = sample_config();
        let all_sources = entries(&sample["sources"]);
        assert_shown(&all_sources, &COMMON_KEYS);
        for kind in KINDS {
            let mut sources = all_sources.clone();
            sources.retain(|source| source["kind"] == kind.name);
            assert!(!sources.is_empty(), "the sample has no {}", kind.name);
            assert_shown(&sources, kind.keys);

            let endpoints: Vec<_> = sources
                .iter()
                .flat_map(|source| entries(&source["endpoints"]))
                .collect();
            assert_shown(&endpoints, kind.endpoint_keys);
        }
    }
}
