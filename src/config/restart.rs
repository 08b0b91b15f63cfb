//! The settings that a running daemon cannot change, so that a reload can name them.

use super::Config;

/// The key and the value of each setting that is read only when the process starts.
pub struct StartupSettings(Vec<(&'static str, String)>);

impl StartupSettings {
    pub fn of<S>(config: &Config<S>) -> Self {
        let database = &config.database;
        Self(vec![
            ("state_dir", format!("{:?}", database.state_dir)),
            (
                "database.max_connections",
                database.max_connections.to_string(),
            ),
            ("http.enabled", config.http.enabled.to_string()),
            ("http.listen", format!("{:?}", config.http.listen)),
            ("log.format", format!("{:?}", config.log_format)),
            ("log.level", config.log_level.clone()),
            (
                "daemon.max_parallel_sources",
                config.max_parallel_sources.to_string(),
            ),
            ("network.ca_file", format!("{:?}", config.ca_file)),
        ])
    }

    /// Returns the keys that have another value in `config`.
    pub fn changed_in<S>(&self, config: &Config<S>) -> Vec<&'static str> {
        let pairs = self.0.iter().zip(Self::of(config).0);
        pairs
            .filter(|(old, new)| *old != new)
            .map(|(_, (key, _))| key)
            .collect()
    }
}
