//! `SOURCE[/ENDPOINT]` arguments.

use crate::config::ConfigError;
use crate::source::{Endpoint, Settings};
use crate::sync::SourceState;
use crate::text::nearest;
use std::sync::Arc;

pub struct Target {
    pub source: Arc<SourceState>,
    pub endpoints: Vec<Arc<Endpoint>>,
    /// Those that were asked for by name.
    pub named: Vec<Arc<Endpoint>>,
}

/// No argument means everything.
pub fn resolve(config: &Settings, arguments: &[String]) -> Result<Vec<Target>, ConfigError> {
    config.require_sources()?;
    let wanted: Vec<(&str, Option<&str>)> = arguments
        .iter()
        .map(|argument| {
            argument
                .split_once('/')
                .map_or((argument.as_str(), None), |(source, endpoint)| {
                    (source, Some(endpoint))
                })
        })
        .collect();
    if let Some((typed, _)) = wanted
        .iter()
        .find(|(name, _)| !config.sources.iter().any(|source| &*source.name == *name))
    {
        return Err(unknown_source(
            typed,
            config.sources.iter().map(|source| &*source.name),
        ));
    }
    let mut targets = Vec::new();
    for source in &config.sources {
        let own = || {
            wanted
                .iter()
                .filter(|(name, _)| *name == &*source.name)
                .map(|(_, endpoint)| *endpoint)
        };
        let enabled = || source.endpoints.iter().map(|config| &config.endpoint);
        let named = own().flatten().map(|typed| {
            source
                .endpoint(typed)
                .map(|enabled| enabled.endpoint.clone())
                .ok_or_else(|| {
                    let names: Vec<&str> = source.endpoint_names().collect();
                    ConfigError(format!(
                        "source `{}` has no enabled endpoint `{typed}`. It has: {}.",
                        source.name,
                        names.join(", ")
                    ))
                })
        });
        let named: Vec<Arc<Endpoint>> = named.collect::<Result<_, _>>()?;
        let is_whole = wanted.is_empty() || own().any(|endpoint| endpoint.is_none());
        let endpoints: Vec<Arc<Endpoint>> = enabled()
            .filter(|endpoint| is_whole || named.contains(endpoint))
            .cloned()
            .collect();
        if !endpoints.is_empty() {
            targets.push(Target {
                source: Arc::new(SourceState::new(source.clone())),
                endpoints,
                named,
            });
        }
    }
    Ok(targets)
}

pub fn unknown_source<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> ConfigError {
    let hint = nearest(typed, known)
        .map(|meant| format!(" Did you mean `{meant}`?"))
        .unwrap_or_default();
    ConfigError(format!("there is no source `{typed}`.{hint}"))
}
