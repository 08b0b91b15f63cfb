//! A site with one source, `fleet`, whose lists each have thirty pages.

use super::{Loopback, ReceivedRequest, Site, assert_same};
use crate::upstreams::fleetio::{self, Fleetio};
use std::ops::Deref;

pub struct Fleet {
    pub site: Site,
    pub server: Loopback<Fleetio>,
}

impl Deref for Fleet {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}

impl Fleet {
    pub async fn new(keys: &str) -> Self {
        let server = Loopback::start(Fleetio::new(300)).await.unwrap();
        server.record();
        Self {
            site: Site::new(&fleetio::section(&server, keys)).await,
            server,
        }
    }

    pub fn reconfigure(&self, keys: &str) {
        self.configure(&fleetio::section(&self.server, keys));
    }

    /// The pages of whole listings of vehicles that were asked for since the last call.
    pub fn take_pages(&self) -> Vec<usize> {
        let pages = self
            .server
            .log()
            .iter()
            .filter_map(|asked| whole_page(asked, "vehicles"))
            .collect();
        self.server.record();
        pages
    }

    pub async fn assert_exact(&self) {
        let line = |record: &super::Value| {
            format!("{}|{}", record["id"], record["name"].as_str().unwrap())
        };
        let upstream = self.server.state().records.iter().map(line).collect();
        assert_same(
            self.db.rows("SELECT id, name FROM fleetio.vehicles").await,
            upstream,
        );
    }
}

/// Which page of all of `list` this asks for, counted from 0.
pub fn whole_page(asked: &ReceivedRequest, list: &str) -> Option<usize> {
    let is_delta = asked
        .query
        .iter()
        .any(|(name, _)| name.contains("updated_at"));
    (asked.path.ends_with(list) && !is_delta).then(|| fleetio::position(asked).0)
}
