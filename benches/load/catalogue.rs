//! A plain REST API of any size, whose records are made as they are asked for.

use crate::site::Site;
use anyhow::{Result, ensure};
use pagemirror::harness::{Answer, Api, Asked, Loopback};
use std::collections::BTreeSet;

pub struct Catalogue {
    /// The ids run from 1 to here.
    pub last: u64,
    pub page_size: u64,
    pub removed: BTreeSet<u64>,
    /// Rises with each request while it is not 0, and so changes the first record.
    pub writes: u64,
    pub part_listings: u64,
}

impl Catalogue {
    pub fn new(pages: u64, page_size: u64) -> Self {
        Self {
            last: pages * page_size - page_size / 2,
            page_size,
            removed: BTreeSet::new(),
            writes: 0,
            part_listings: 0,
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

impl Api for Catalogue {
    fn answer(&mut self, asked: &Asked) -> Answer {
        self.writes += u64::from(self.writes > 0);
        if let Some(product) = asked.path.strip_prefix("/parts/") {
            self.part_listings += 1;
            return Answer::json(
                200,
                &[1, 2, 3, 4, 5]
                    .map(|number| serde_json::json!({ "number": number, "product": product })),
            );
        }
        let is_live = |id: &u64| *id <= self.last && !self.removed.contains(id);
        if let Some(id) = asked.path.strip_prefix("/products/") {
            return id
                .parse()
                .ok()
                .filter(is_live)
                .map_or(Answer::raw(404, ""), |id| Answer::raw(200, self.record(id)));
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
        Answer::raw(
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
