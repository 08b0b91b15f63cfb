//! A kind of source, and a source as its section of the config defines it.

use super::{Account, Endpoint, KINDS};
use crate::config::{
    COMMON_KEYS, EndpointSettings, Mistake, Schedules, Secret, Section, SourceConfig, unknown_key,
};
use crate::fault::Fault;
use crate::table::Expiry;
use crate::text::nearest;
use std::sync::{Arc, LazyLock};

pub struct Kind {
    /// The value of `kind` in the config.
    pub name: &'static str,
    /// Those that `configure` reads, beyond the keys that every source has.
    pub keys: &'static [&'static str],
    /// Those of an endpoint's table, beyond `enabled` and the schedules.
    pub endpoint_keys: &'static [&'static str],
    /// TOML whose keys apply where the section does not set them.
    pub defaults: fn(&Section) -> Result<&'static str, Mistake>,
    pub configure: fn(&Section) -> Result<Arc<dyn Connector>, Mistake>,
    pub base_url: &'static str,
    pub delta_schedule: &'static str,
    pub requests_per_second: f64,
    /// A parent comes before the endpoints that depend on it.
    pub endpoints: LazyLock<Vec<Arc<Endpoint>>>,
    pub sql: KindSql,
}

/// The SQL that only a kind's own tables need. The store runs it.
pub struct KindSql {
    pub schemas: &'static [&'static str],
    /// An expression that describes the row of a change `c` in a few words.
    pub change_subject: &'static str,
    /// For history that the kind keeps in tables of its own.
    pub expiries: &'static [Expiry],
}

/// A kind's own settings for one source.
pub trait Connector: Send + Sync {
    /// Reads the credentials as they are on disk now. Sends nothing.
    fn open(&self) -> Result<Account, Fault>;

    /// In place of the kind's, where the section declares them.
    fn endpoints(&self) -> Option<Vec<Arc<Endpoint>>> {
        None
    }

    /// Whether it lists an MDM's devices.
    fn is_inventory(&self) -> bool {
        false
    }

    /// Whether the config says that upstream has nothing there, so that it is not read.
    fn is_declared_empty(&self, _endpoint: &Endpoint) -> bool {
        false
    }

    /// What people call the upstream, where the kind does not tell.
    fn product(&self) -> Option<&'static str> {
        None
    }

    /// The sources that together list all of this one's devices.
    fn inventories(&self) -> &[String] {
        &[]
    }

    /// The source that lists the devices which this one's organisation owns.
    fn organisation(&self) -> Option<&str> {
        None
    }

    /// What the kind's views need of the config. It is stored in `mirror.sources`.
    fn view_settings(&self) -> Option<serde_json::Value> {
        None
    }

    /// A key that `endpoint` cannot be read without, and that is not set.
    fn missing_key(&self, _endpoint: &Endpoint) -> Option<&'static str> {
        None
    }

    /// What forwarded notifications must carry.
    fn notification_token(&self) -> Option<&Secret> {
        None
    }

    /// A warning for each key that is set and has no effect.
    fn idle_keys(&self) -> &[String] {
        &[]
    }

    /// Why upstream may refuse credentials that can be read.
    fn warning(&self) -> Option<&'static str> {
        None
    }
}

#[derive(Clone)]
pub struct Source {
    pub name: Arc<str>,
    pub kind: &'static Kind,
    pub config: Arc<SourceConfig>,
    pub connector: Arc<dyn Connector>,
    /// The enabled ones, in the kind's order.
    pub endpoints: Vec<EnabledEndpoint>,
    /// Of the section that it was read from.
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

impl TryFrom<Section> for Source {
    type Error = Mistake;

    fn try_from(section: Section) -> Result<Self, Mistake> {
        // The keys that every source has can be checked without a kind.
        let kind = Kind::of(&section).map_err(|mistake| {
            let shared = SourceConfig::read(&section, "https://localhost")
                .and(EndpointSettings::read(&section, "1h", None));
            shared.err().unwrap_or(mistake)
        })?;
        kind.refuse_other_keys(&section)?;
        let defaults = (kind.defaults)(&section)?;
        let section = section.with_defaults(defaults)?;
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

    fn of(section: &Section) -> Result<&'static Self, Mistake> {
        let typed = section
            .get::<String>("kind")?
            .map(|kind| kind.trim().to_lowercase().replace(['-', ' '], "_"));
        typed.as_deref().and_then(Self::named).ok_or_else(|| {
            let names: Vec<&str> = KINDS.iter().map(|kind| kind.name).collect();
            section.error("kind", format_args!("must be one of {}", names.join(", ")))
        })
    }

    fn refuse_other_keys(&self, section: &Section) -> Result<(), Mistake> {
        let known = || COMMON_KEYS.iter().chain(self.keys).copied();
        let Some(key) = section
            .keys()
            .find(|key| !known().any(|known| known == *key))
        else {
            return Ok(());
        };
        Err(match KINDS.iter().find(|other| other.keys.contains(&key)) {
            Some(owner) => section.error(
                key,
                format_args!(
                    "belongs to kind {}, not {}; remove it",
                    owner.name, self.name
                ),
            ),
            None => unknown_key(&section.path(key), key, known()),
        })
    }

    fn enabled_endpoints(
        &self,
        section: &Section,
        connector: &dyn Connector,
    ) -> Result<Vec<EnabledEndpoint>, Mistake> {
        let settings =
            EndpointSettings::read(section, self.delta_schedule, Some(self.endpoint_keys))?;
        let endpoints = connector
            .endpoints()
            .unwrap_or_else(|| self.endpoints.clone());
        let names = || endpoints.iter().map(|endpoint| &*endpoint.name);
        if let Some(typed) = settings
            .names()
            .find(|typed| !names().any(|name| name == *typed))
        {
            let meant = nearest(typed, names()).unwrap_or_default();
            let problem = format_args!(
                "is not an endpoint of {}. Did you mean `{meant}`?",
                self.name
            );
            return Err(section.error(&format!("endpoints.{typed}"), problem));
        }
        let mut enabled = Vec::new();
        for endpoint in endpoints
            .iter()
            .filter(|endpoint| !connector.is_declared_empty(endpoint))
        {
            let (is_enabled, schedules) = settings.of(&endpoint.name);
            match (is_enabled, connector.missing_key(endpoint)) {
                (Some(true), Some(key)) => {
                    return Err(section.error(
                        &format!("endpoints.{}.enabled", endpoint.name),
                        format_args!("needs {key}"),
                    ));
                }
                (Some(true) | None, None) => enabled.push(EnabledEndpoint {
                    endpoint: endpoint.clone(),
                    schedules,
                }),
                _ => {}
            }
        }
        Ok(enabled)
    }
}
