//! A plain REST API that pages in every style. It caps each page below the size asked for.

use crate::support::*;

pub const PAGE: usize = 10;
pub const STYLES: [&str; 6] = [
    "style = 'page', param = 'page', total = '/meta/total'",
    "style = 'offset', param = 'skip', size_param = 'take', size = 100",
    "style = 'cursor', param = 'cursor', next = '/meta/cursor'",
    "style = 'after', param = 'after'",
    "style = 'next_url', next = '/meta/next'",
    "style = 'next_url'",
];

pub struct Shop {
    pub orders: Vec<Value>,
    tick: u64,
}

pub fn section(server: &Loopback<Shop>, paging: &str, keys: &str, own: &str) -> String {
    let endpoint = format!(
        "path = '/orders'\nrecords = '/items'\nkey = '/id'\nerror = '/error'\npaging = {{ {paging} }}\n{own}"
    );
    source(
        "shop",
        &format!(
            "kind = 'rest'\nbase_url = '{}'\n{keys}\n[sources.shop.endpoints.orders]\n{endpoint}",
            server.origin()
        ),
    )
}

pub async fn start(orders: usize, paging: &str, keys: &str, own: &str) -> (Site, Loopback<Shop>) {
    let server = Loopback::start(Shop::new(orders)).await.unwrap();
    server.record();
    (
        Site::new(&section(&server, paging, keys, own)).await,
        server,
    )
}

#[track_caller]
pub fn assert_exact(site: &Site, server: &Loopback<Shop>) -> impl Future<Output = ()> {
    let upstream = server
        .state()
        .orders
        .iter()
        .map(|order| format!("{}|{}", order["id"], order["revision"]))
        .collect();
    async move {
        assert_same(
            site.db
                .rows("SELECT id, data -> 'revision' FROM rest.records")
                .await,
            upstream,
        );
        assert_eq!(site.state("orders").await, "fresh");
    }
}

pub fn offset(asked: &ReceivedRequest) -> usize {
    let number = |name| {
        asked
            .param(name)
            .map(|number| number.parse::<usize>().unwrap())
    };
    number("page")
        .map(|page| (page - 1) * PAGE)
        .or(number("skip"))
        .or(number("cursor"))
        .unwrap_or(0)
}

impl Shop {
    pub fn new(orders: usize) -> Self {
        let mut shop = Self {
            orders: Vec::new(),
            tick: 0,
        };
        (0..orders).for_each(|_| shop.add());
        shop
    }

    pub fn add(&mut self) {
        self.tick += 1;
        self.orders
            .push(json!({ "id": self.tick, "name": "Tea", "revision": self.tick }));
    }

    pub fn edit(&mut self, position: usize) {
        self.tick += 1;
        (
            self.orders[position]["name"],
            self.orders[position]["revision"],
        ) = (json!("Coffee"), json!(self.tick));
    }
}

impl SimulatedApi for Shop {
    fn answer(&mut self, asked: &ReceivedRequest) -> SimulatedReply {
        if let Some(id) = asked.path.strip_prefix("/orders/") {
            let order = self
                .orders
                .iter()
                .find(|order| order["id"].as_u64() == id.parse().ok());
            return order.map_or(SimulatedReply::raw(404, ""), |order| {
                SimulatedReply::json(200, order)
            });
        }
        let above = |order: &Value, field: &str, name| {
            asked
                .param(name)
                .is_none_or(|low| order[field].as_u64() > low.parse().ok())
        };
        let listed: Vec<_> = self
            .orders
            .iter()
            .filter(|order| above(order, "id", "after") && above(order, "revision", "since"))
            .collect();
        let onward = Some(offset(asked) + PAGE).filter(|onward| *onward < listed.len());
        let next = onward.map(|onward| format!("?skip={onward}"));
        let items: Vec<_> = listed.iter().skip(offset(asked)).take(PAGE).collect();
        let link = next
            .as_ref()
            .map_or(String::new(), |next| format!(", <{next}>; rel=\"next\""));
        SimulatedReply::json(200, &json!({ "items": items, "meta": { "total": listed.len(), "cursor": onward, "next": next } }))
            .with_header("link", format!("</orders>; rel=first{link}"))
    }
}
