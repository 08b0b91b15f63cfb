//! Turns `SOURCE[/ENDPOINT]` arguments into the sources and endpoints that a command works on.

use crate::config::ConfigError;
use crate::source::{Endpoint, ParsedConfig, Source};
use crate::sync::SourceState;
use crate::text::suggest_or_list;
use std::sync::Arc;

/// A source, and the endpoints of it that a command works on.
pub struct CommandTarget {
    pub source: Arc<SourceState>,
    pub endpoints: Vec<Arc<Endpoint>>,
    /// The endpoints that the user asked for by name. Each is also in `endpoints`.
    pub named: Vec<Arc<Endpoint>>,
}

/// One `SOURCE[/ENDPOINT]` argument.
struct Selector<'a> {
    source: &'a str,
    endpoint: Option<&'a str>,
}

impl<'a> Selector<'a> {
    fn parse(argument: &'a str) -> Self {
        match argument.split_once('/') {
            Some((source, endpoint)) => Self {
                source,
                endpoint: Some(endpoint),
            },
            None => Self {
                source: argument,
                endpoint: None,
            },
        }
    }
}
/// Returns the targets that the arguments select, in the config's order of sources. With no
/// arguments, every enabled endpoint of every source is selected.
pub fn resolve(
    config: &ParsedConfig,
    arguments: &[String],
) -> Result<Vec<CommandTarget>, ConfigError> {
    config.require_sources()?;
    let selectors: Vec<Selector> = arguments.iter().map(|text| Selector::parse(text)).collect();

    let source_names = || config.sources.iter().map(|source| &*source.name);
    for selector in &selectors {
        if !source_names().any(|name| name == selector.source) {
            return Err(unknown_source(selector.source, source_names()));
        }
    }

    let mut targets = Vec::new();
    for source in &config.sources {
        let mut wants_all = selectors.is_empty();
        let mut named = Vec::new();
        for selector in selectors
            .iter()
            .filter(|selector| selector.source == &*source.name)
        {
            match selector.endpoint {
                Some(name) => named.push(find_endpoint(source, name)?),
                None => wants_all = true,
            }
        }

        let endpoints: Vec<Arc<Endpoint>> = source
            .endpoints
            .iter()
            .map(|enabled| enabled.endpoint.clone())
            .filter(|endpoint| wants_all || named.contains(endpoint))
            .collect();
        if !endpoints.is_empty() {
            targets.push(CommandTarget {
                source: Arc::new(SourceState::new(source.clone())),
                endpoints,
                named,
            });
        }
    }
    Ok(targets)
}

fn find_endpoint(source: &Source, typed: &str) -> Result<Arc<Endpoint>, ConfigError> {
    if let Some(enabled) = source.endpoint(typed) {
        return Ok(enabled.endpoint.clone());
    }
    let names: Vec<&str> = source.endpoint_names().collect();
    Err(ConfigError(format!(
        "source `{}` has no enabled endpoint `{typed}`. It has: {}.",
        source.name,
        names.join(", ")
    )))
}

/// Returns the error for a source that does not exist, with a hint from the known names.
pub fn unknown_source<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> ConfigError {
    let hint = suggest_or_list(typed, known);
    ConfigError(format!("there is no source `{typed}`. {hint}"))
}

/// Fails if one of the `typed` names is not among the `known` sources.
pub fn require_known_sources(typed: &[String], known: &[&str]) -> Result<(), ConfigError> {
    match typed.iter().find(|name| !known.contains(&name.as_str())) {
        Some(name) if name.contains('/') => Err(ConfigError(format!(
            "`{name}` names an endpoint, and this command takes only the names of sources."
        ))),
        Some(name) => Err(unknown_source(name, known.iter().copied())),
        None => Ok(()),
    }
}

/// Returns whether a command that was given these source `names` covers `source`. With no names it
/// covers every source.
pub fn is_selected(names: &[String], source: &str) -> bool {
    names.is_empty() || names.iter().any(|name| name == source)
}
