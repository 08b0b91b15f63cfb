//! Changes the URL of a running process, after a reload or after a connection has failed.

use super::{DatabaseAddress, DatabaseConnector};
use crate::config::Secret;
use secrecy::{ExposeSecret, SecretString};
use std::sync::Arc;
use std::sync::atomic::Ordering;

/// The file that has the URL.
pub struct UrlFile {
    file: Secret,
    /// What the file said when a connection last failed. The same text is not reported twice.
    last_read: Option<SecretString>,
}

impl UrlFile {
    pub fn new(file: Secret) -> Self {
        Self {
            file,
            last_read: None,
        }
    }

    /// Returns the URL, unless it cannot be read or is the one that was read last time.
    fn read_if_changed(&mut self) -> Option<SecretString> {
        let url = self.file.read_line().ok()?;
        let last_read = self.last_read.replace(url.clone());
        let is_same = last_read.is_some_and(|last| last.expose_secret() == url.expose_secret());
        (!is_same).then_some(url)
    }
}

impl DatabaseConnector {
    pub fn use_url(&self, url: &SecretString, url_file: Option<Secret>) {
        *self.url_file.lock() = url_file.map(UrlFile::new);
        self.switch_to(url);
    }

    pub fn awaits_corrected_url(&self) -> bool {
        self.url_file.lock().is_some() && !self.has_connected.load(Ordering::Relaxed)
    }

    /// Reads the URL's file again, after a connection to `tried` has failed. Returns whether there
    /// is now another address to try.
    ///
    /// The file is not read at other times, because a new password can reach the file before it
    /// reaches the server.
    pub(super) fn renew_after_failure(&self, tried: &Arc<DatabaseAddress>) -> bool {
        if let Some(url_file) = &mut *self.url_file.lock()
            && let Some(url) = url_file.read_if_changed()
        {
            self.switch_to(&url);
        }
        !Arc::ptr_eq(tried, &self.database.read())
    }

    /// Makes new connections use `url`. After the first connection it must name the same database,
    /// because the locks and rows of two databases must not be mixed.
    fn switch_to(&self, url: &SecretString) {
        let database = match DatabaseAddress::parse(url.expose_secret()) {
            Ok(database) => Arc::new(database),
            Err(error) => {
                tracing::error!(%error, "the new database URL is not valid, so the old one stays in use");
                return;
            }
        };
        let has_moved = !database.is_same_database(&self.database.read());
        let lacks_relay = self.relay.is_none() && !database.is_plain_socket();
        if lacks_relay || (has_moved && self.has_connected.load(Ordering::Relaxed)) {
            tracing::warn!(
                "the database URL now names another host or database, which needs a restart"
            );
            return;
        }

        *self.database.write() = database;
        if let Some(pool) = self.pool.get() {
            pool.set_connect_options(self.connect_options());
        }
    }
}
