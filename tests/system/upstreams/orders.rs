//! A REST API with parents, children and grandchildren.

use crate::support::*;
use std::collections::BTreeMap;

const PAGE: usize = 10;

/// Orders with their revision and their lines, each of which has one note.
#[derive(Default)]
pub struct Orders {
    pub orders: BTreeMap<String, (u64, Vec<u64>)>,
    tick: u64,
}

impl Orders {
    pub fn with_five_lines_each(count: usize) -> Self {
        let mut orders = Self::default();
        (0..count).for_each(|id| orders.put(id, 1..=5));
        orders
    }

    pub fn put(&mut self, id: impl ToString, lines: impl IntoIterator<Item = u64>) {
        self.tick += 1;
        self.orders
            .insert(id.to_string(), (self.tick, lines.into_iter().collect()));
    }
}

impl SimulatedApi for Orders {
    fn answer(&mut self, asked: &ReceivedRequest) -> SimulatedReply {
        let number = |name| {
            asked
                .param(name)
                .map_or(0, |number| number.parse::<usize>().unwrap())
        };
        let steps = asked.path.split('/').skip(1).map(|step| {
            percent_encoding::percent_decode_str(step)
                .decode_utf8()
                .unwrap()
        });
        let steps: Vec<_> = steps.collect();
        let found: Option<Vec<Value>> =
            match &steps.iter().map(|step| &**step).collect::<Vec<_>>()[..] {
                ["orders"] => {
                    let changed = self
                        .orders
                        .iter()
                        .filter(|(_, (revision, _))| *revision > number("since") as u64);
                    Some(
                        changed
                            .map(|(id, (revision, _))| json!({ "id": id, "revision": revision }))
                            .collect(),
                    )
                }
                ["orders", id, "lines"] => {
                    self.orders.get(*id).map(|(_, lines)| {
                        let page = lines.iter().skip(number("skip")).take(
                            if asked.param("skip").is_some() {
                                PAGE
                            } else {
                                usize::MAX
                            },
                        );
                        page.map(|line| json!({ "number": line, "order": id }))
                            .collect()
                    })
                }
                ["notes"] => Some(vec![json!(format!(
                    "{}/{}",
                    asked.param("order").unwrap(),
                    number("line")
                ))]),
                _ => None,
            };
        found.map_or(SimulatedReply::raw(404, ""), |records| {
            SimulatedReply::json(200, &records)
        })
    }
}

pub const BY_OFFSET: &str = "paging = { style = 'offset', param = 'skip' }";

pub fn section(server: &Loopback<Orders>, lines_keys: &str) -> String {
    let keys = format!(
        "kind = 'rest'\nbase_url = '{}'\nretry_for = '100ms'
         [sources.shop.endpoints.orders]\npath = '/orders'\nrecords = ''\nkey = '/id'
         incremental = {{ param = 'since', field = '/revision' }}
         [sources.shop.endpoints.lines]\nparent = 'orders'\npath = '/orders/{{/id}}/lines'\nrecords = ''\nkey = '/number'\n{lines_keys}",
        server.origin()
    );
    source("shop", &keys)
}

pub async fn start(orders: usize, lines_keys: &str) -> (Site, Loopback<Orders>) {
    let server = Loopback::start(Orders::with_five_lines_each(orders))
        .await
        .unwrap();
    server.record();
    (Site::new(&section(&server, lines_keys)).await, server)
}

/// The listings of lines that have begun since the last call.
pub fn take_listings(server: &Loopback<Orders>) -> usize {
    let is_first = |asked: &&ReceivedRequest| {
        asked.path.ends_with("/lines") && asked.param("skip").is_none_or(|skip| skip == "0")
    };
    let listings = server.log().iter().filter(is_first).count();
    server.record();
    listings
}

pub async fn assert_exact(site: &Site, server: &Loopback<Orders>) {
    let lines = |(id, (_, lines)): (&String, &(u64, Vec<u64>))| -> Vec<String> {
        lines
            .iter()
            .map(|line| format!("{id}|{}", json!([id, line.to_string()])))
            .collect()
    };
    let upstream = server.state().orders.iter().flat_map(lines).collect();
    assert_same(
        site.db
            .rows("SELECT parent_id, id FROM rest.records WHERE endpoint = 'lines'")
            .await,
        upstream,
    );
    assert_eq!(site.state("lines").await, "fresh");
}
