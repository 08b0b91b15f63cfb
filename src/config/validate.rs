//! Turns the tree of untyped values into a [`Config`], and checks the rules that the types of the
//! keys cannot express.

use super::addresses::{PublicUrl, read_secret_url};
use super::alerts::AlertTargetKeys;
use super::customers::{Customer, CustomerKeys, KnownNames};
use super::deserialize::deserialize_at;
use super::file::{FileKeys, HttpKeys};
use super::files::ConfigFiles;
use super::paths::{default_state_dir, expand_home};
use super::readers::{Reader, ReaderKeys, check_token_is_own};
use super::reports::ReportKeys;
use super::tree::ConfigTree;
use super::warnings;
use super::{
    AlertsConfig, Config, ConfigMistake, DatabaseConfig, HttpConfig, Secret, SourceSection,
};
use secrecy::SecretString;
use std::path::Path;
use std::sync::Arc;

/// One connection holds the locks, one loads rows and one is kept for short queries.
const MIN_CONNECTIONS: u32 = 3;

/// Builds the settings, or returns the first mistake. `database_url` is the value of
/// `DATABASE_URL`, which is used if the config has no URL.
pub fn validate<S: TryFrom<SourceSection, Error = ConfigMistake>>(
    tree: &ConfigTree,
    files: &ConfigFiles,
    database_url: Option<&str>,
) -> Result<Config<S>, ConfigMistake> {
    let keys: FileKeys = deserialize_at("", tree.value())?;
    let database = validate_database(&keys, files, database_url)?;
    if !(1..=10_000).contains(&keys.daemon.max_parallel_sources) {
        return Err(ConfigMistake::new(
            "daemon.max_parallel_sources",
            "must be from 1 to 10000",
        ));
    }
    let http = validate_http(&keys.http, files.folder_of("http"))?;

    let source_names: Vec<String> = keys.sources.keys().cloned().collect();
    let mut known = KnownNames {
        sources: &source_names,
        customers: &[],
        skipped: tree.skipped(),
    };
    let customers = validate_customers(&keys, known)?;
    known.customers = &customers;
    let readers = validate_readers(&keys, known, &http, files)?;
    let alerts = validate_alerts(&keys, known, files)?;
    let mut reports = Vec::new();
    for (name, value) in &keys.reports {
        let section = format!("reports.{name}");
        let report: ReportKeys = deserialize_at(&section, value.clone())?;
        let folder = files.folder_of(&section);
        reports.push(Arc::new(report.into_report(
            name,
            known,
            keys.daemon.time_zone,
            folder,
        )?));
    }

    let mut sources = Vec::new();
    for (name, source_keys) in keys.sources {
        let folder = files.folder_of(&format!("sources.{name}"));
        let section =
            SourceSection::new(name, source_keys, folder.to_owned(), keys.daemon.time_zone)?;
        sources.push(section.try_into()?);
    }

    let mut config = Config {
        database,
        http,
        log_format: keys.log.format,
        log_level: keys.log.level.0,
        ca_file: keys
            .network
            .ca_file
            .map(|file| files.folder_of("network").join(expand_home(&file))),
        max_parallel_sources: keys.daemon.max_parallel_sources,
        retention: keys.retention,
        alerts,
        customers,
        readers,
        reports,
        sources,
        warnings: Vec::new(),
    };
    config.warnings = warnings::find(&config, files);
    Ok(config)
}

fn validate_customers(
    keys: &FileKeys,
    known: KnownNames<'_>,
) -> Result<Vec<Arc<Customer>>, ConfigMistake> {
    let mut customers = Vec::new();
    for (id, value) in &keys.customers {
        let customer: CustomerKeys = deserialize_at(&format!("customers.{id}"), value.clone())?;
        customers.push(Arc::new(customer.into_customer(id, known)?));
    }
    Ok(customers)
}

fn validate_readers(
    keys: &FileKeys,
    known: KnownNames<'_>,
    http: &HttpConfig,
    files: &ConfigFiles,
) -> Result<Vec<Arc<Reader>>, ConfigMistake> {
    let operators_token = http.auth_token.as_ref().and_then(|it| it.read_line().ok());
    let is_operators_token_skipped =
        known.is_skipped("http.auth_token") || known.is_skipped("http.auth_token_file");
    let mut readers = Vec::new();
    for (name, value) in &keys.readers {
        let section = format!("readers.{name}");
        let reader: ReaderKeys = deserialize_at(&section, value.clone())?;
        let reader = reader.into_reader(name, known, files.folder_of(&section))?;
        if !is_operators_token_skipped {
            check_token_is_own(&reader, &readers, operators_token.as_ref())?;
        }
        readers.push(Arc::new(reader));
    }
    Ok(readers)
}

fn validate_database(
    keys: &FileKeys,
    files: &ConfigFiles,
    fallback_url: Option<&str>,
) -> Result<DatabaseConfig, ConfigMistake> {
    const URL_KEY: &str = "database.url";
    let database = &keys.database;

    let secret = Secret::choose(
        URL_KEY,
        database.url.clone(),
        database.url_file.clone(),
        files.folder_of("database"),
    )?;
    let url = match &secret {
        Some(secret) => {
            let url = secret.read_line();
            Some(url.map_err(|problem| secret.mistake(URL_KEY, problem))?)
        }
        None => fallback_url.map(SecretString::from),
    };
    if database.max_connections < MIN_CONNECTIONS {
        return Err(ConfigMistake::new(
            "database.max_connections",
            format_args!("must be at least {MIN_CONNECTIONS}"),
        ));
    }

    let folder = files.folder_of("state_dir");
    let state_dir = match &keys.state_dir {
        Some(dir) => Some(folder.join(expand_home(dir))),
        None => default_state_dir(folder),
    };
    Ok(DatabaseConfig {
        url,
        url_file: secret.filter(|secret| matches!(secret, Secret::File(_))),
        state_dir,
        max_connections: database.max_connections,
        migrate: database.migrate,
    })
}

fn validate_http(http: &HttpKeys, folder: &Path) -> Result<HttpConfig, ConfigMistake> {
    const TOKEN_KEY: &str = "http.auth_token";

    let auth_token = Secret::choose(
        TOKEN_KEY,
        http.auth_token.clone(),
        http.auth_token_file.clone(),
        folder,
    )?;
    if let Some(secret) = &auth_token {
        secret
            .read_line()
            .map_err(|problem| secret.mistake(TOKEN_KEY, problem))?;
    }
    Ok(HttpConfig {
        enabled: http.enabled,
        listen: http.listen,
        auth_token,
    })
}

fn validate_alerts(
    keys: &FileKeys,
    known: KnownNames<'_>,
    files: &ConfigFiles,
) -> Result<AlertsConfig, ConfigMistake> {
    const HEARTBEAT_KEY: &str = "daemon.heartbeat_url";

    let heartbeat_url = Secret::choose(
        HEARTBEAT_KEY,
        keys.daemon.heartbeat_url.clone(),
        keys.daemon.heartbeat_url_file.clone(),
        files.folder_of("daemon"),
    )?;
    // A heartbeat URL that cannot be read at the moment is no reason to stop every sync.
    if let Some(secret) = &heartbeat_url
        && secret.read().is_ok()
    {
        read_secret_url(secret).map_err(|problem| secret.mistake(HEARTBEAT_KEY, problem))?;
    }

    let mut targets = Vec::new();
    for (name, value) in &keys.alerts {
        let section = format!("alerts.{name}");
        let target: AlertTargetKeys = deserialize_at(&section, value.clone())?;
        targets.push(target.into_target(name.clone(), known, files.folder_of(&section))?);
    }

    let public_url = match &keys.http.public_url {
        Some(text) => {
            let PublicUrl(url) = deserialize_at("http.public_url", text.clone().into())?;
            Some(url)
        }
        None => None,
    };
    Ok(AlertsConfig {
        targets,
        public_url,
        heartbeat_url,
    })
}
