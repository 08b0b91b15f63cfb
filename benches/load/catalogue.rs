//! A plain REST API of any size, whose records are made as they are asked for.

use crate::site::Site;
use anyhow::{Result, ensure};
use pagemirror::harness::{Loopback, ReceivedRequest, SimulatedApi, SimulatedReply};
use std::collections::BTreeSet;

pub struct Catalogue {
    /// The ids run from 1 to here.
    pub last: u64,
    pub page_size: u64,
    pub removed: BTreeSet<u64>,
    /// Rises with each request while it is not 0, and so changes the first record.
    pub writes: u64,
    pub part_listings: u64,
    /// A product whose id is a multiple of this has four parts, where the others have five.
    pub loses_a_part_every: Option<u64>,
}

impl Catalogue {
    pub fn new(pages: u64, page_size: u64) -> Self {
        Self {
            last: pages * page_size - page_size / 2,
            page_size,
            removed: BTreeSet::new(),
            writes: 0,
            part_listings: 0,
            loses_a_part_every: None,
        }
    }

    fn record(&self, id: u64) -> String {
        let stock = if id == 1 { self.writes } else { id % 97 };
        format!(
            r#"{{"id":{id},"name":"Product {id}","stock":{stock},"updated_at":"2030-01-02T03:04:05Z"}}"#
        )
    }

    /// The id at this place, from 0.
    fn id_at(&self, place: u64) -> u64 {
        self.removed
            .iter()
            .fold(place + 1, |id, removed| id + u64::from(*removed <= id))
    }
}

impl SimulatedApi for Catalogue {
    fn answer(&mut self, asked: &ReceivedRequest) -> SimulatedReply {
        self.writes += u64::from(self.writes > 0);
        if let Some(product) = asked.path.strip_prefix("/parts/") {
            self.part_listings += 1;
            let has_lost_one = self
                .loses_a_part_every
                .zip(product.parse::<u64>().ok())
                .is_some_and(|(every, id)| id % every == 0);
            let numbers = 1..=if has_lost_one { 4 } else { 5 };
            let parts: Vec<_> = numbers
                .map(|number| serde_json::json!({ "number": number, "product": product }))
                .collect();
            return SimulatedReply::json(200, &parts);
        }
        let is_live = |id: &u64| *id <= self.last && !self.removed.contains(id);
        if let Some(id) = asked.path.strip_prefix("/products/") {
            return id
                .parse()
                .ok()
                .filter(is_live)
                .map_or(SimulatedReply::raw(404, ""), |id| {
                    SimulatedReply::raw(200, self.record(id))
                });
        }
        let number = |name| {
            asked
                .param(name)
                .and_then(|number| number.parse::<u64>().ok())
        };
        let place = number("page")
            .map(|page| (page - 1) * self.page_size)
            .or(number("offset"))
            .unwrap_or(0);
        let from = number("after").map_or(self.id_at(place), |after| after + 1);
        let ids: Vec<u64> = (from..=self.last)
            .filter(is_live)
            .take(self.page_size as usize)
            .collect();
        let next = ids
            .last()
            .filter(|id| **id < self.last)
            .map_or("null".to_owned(), u64::to_string);
        let items: Vec<String> = ids.iter().map(|id| self.record(*id)).collect();
        let total = self.last - self.removed.len() as u64;
        SimulatedReply::raw(
            200,
            format!(
                r#"{{"items":[{}],"total":{total},"next":{next}}}"#,
                items.join(",")
            ),
        )
        .with_header("content-type", "application/json")
    }
}

/// `own` has the endpoint's further keys.
pub fn config(server: &Loopback<Catalogue>, paging: &str, own: &str) -> String {
    format!(
        "[sources.shop]\nkind = 'rest'\nbase_url = '{}'\nmax_requests_per_second = 100000\nretry_for = '0s'\n\
         [sources.shop.endpoints.products]\npath = '/products'\nrecords = '/items'\nkey = '/id'\n\
         paging = {{ {paging} }}\n{own}\n",
        server.origin()
    )
}

/// `ids` is a query for those that were loaded.
pub async fn check_exact(site: &mut Site, ids: &str, server: &Loopback<Catalogue>) -> Result<()> {
    let (last, removed) = {
        let catalogue = server.state();
        (
            catalogue.last,
            Vec::from_iter(catalogue.removed.iter().copied()),
        )
    };
    let rows = last - removed.len() as u64;
    let is_exact = format!(
        "count(*) = {rows} AND count(DISTINCT id) FILTER (WHERE id BETWEEN 1 AND {last} AND id <> ALL (ARRAY{removed:?}::int[])) = {rows}
         FROM ({ids}) loaded (id)"
    );
    ensure!(
        site.holds(&is_exact).await?,
        "`{ids}` is not what upstream has"
    );
    Ok(())
}
