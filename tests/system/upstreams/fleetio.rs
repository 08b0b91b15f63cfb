//! Fleetio. Every list serves the same records, and none honours the page size that is asked for.

use crate::support::*;
use chrono::{DateTime, FixedOffset, TimeDelta, Utc};

pub const KEY: &str = "fleetio-key";
pub const ACCOUNT: &str = "fleetio-account";
const PAGE: usize = 10;
const CURSOR_PREFIX: &str = "c+/= &";

pub struct Fleetio {
    pub records: Vec<Value>,
    /// Lists that have page numbers in every version.
    pub numbered: Vec<&'static str>,
    last_id: u64,
}

pub fn section(server: &Loopback<Fleetio>, keys: &str) -> String {
    let own = format!(
        "kind = 'fleetio'\nbase_url = '{}/api'\ntoken = '{KEY}'\naccount_token = '{ACCOUNT}'",
        server.origin()
    );
    source("fleet", &format!("{own}\n{keys}"))
}

/// The page that a request asks for, counted from 0, and the id that a cursor goes on from.
pub fn position(asked: &ReceivedRequest) -> (usize, u64) {
    match asked.param("start_cursor") {
        Some(cursor) => serde_json::from_str(cursor.strip_prefix(CURSOR_PREFIX).unwrap()).unwrap(),
        None => (
            asked
                .param("page")
                .map_or(0, |page| page.parse::<usize>().unwrap() - 1),
            u64::MAX,
        ),
    }
}

/// In the user's zone, where comparing the text would go wrong.
pub fn stamp(instant: DateTime<Utc>, hours_east: i32) -> Value {
    json!(
        instant
            .with_timezone(&FixedOffset::east_opt(hours_east * 3600).unwrap())
            .to_rfc3339()
    )
}

impl Fleetio {
    pub fn new(records: usize) -> Self {
        let mut fleetio = Self {
            records: Vec::new(),
            numbered: Vec::new(),
            last_id: 5_000_000_000,
        };
        (0..records)
            .rev()
            .for_each(|age| fleetio.add(stamp(Utc::now() - TimeDelta::hours(age as i64 + 1), 9)));
        fleetio
    }

    pub fn add(&mut self, updated_at: Value) {
        self.last_id += 1;
        self.records.push(json!({
            "id": self.last_id, "name": "Van", "updated_at": updated_at, "vehicle_id": 7, "year": 2020,
            "primary_meter_value": "1200.5", "in_service_date": "2020-02-03", "custom_fields": { "depot": "North" },
        }));
    }

    pub fn rename(&mut self, position: usize) {
        self.records[position]["name"] = json!("Lorry");
        self.records[position]["updated_at"] = stamp(Utc::now(), -8);
    }
}

impl SimulatedApi for Fleetio {
    fn answer(&mut self, asked: &ReceivedRequest) -> SimulatedReply {
        if asked.header("authorization") != Some(&format!("Token {KEY}"))
            || asked.header("account-token") != Some(ACCOUNT)
        {
            return SimulatedReply::raw(401, "HTTP Token: Access denied");
        }
        let (version, path) = (
            asked.header("x-api-version").unwrap(),
            asked.path.strip_prefix("/api/").unwrap(),
        );
        let (prefix, list) = path.split_once('/').unwrap_or(("", path));
        let expected = match (version, list) {
            _ if version >= "2025-05-05" => "",
            ("2023-03-01", "contacts") => "v1",
            (_, "contacts" | "service_entries" | "issues" | "work_orders") => "v2",
            _ => "v1",
        };
        if prefix != expected {
            return SimulatedReply::raw(404, "");
        }
        let is_numbered = version == "2023-03-01"
            || (version, list) == ("2024-01-01", "meter_entries")
            || self.numbered.contains(&list);
        let instant = |text: &str| DateTime::parse_from_rfc3339(text).unwrap();
        let since = asked
            .param(if is_numbered {
                "q[updated_at_gteq]"
            } else {
                "filter[updated_at][gte]"
            })
            .map(instant);
        let listed = self.records.iter().filter(|record| {
            since.is_none_or(|since| instant(record["updated_at"].as_str().unwrap()) >= since)
        });
        let (page, below) = position(asked);
        if is_numbered {
            let listed: Vec<&Value> = listed.collect();
            return SimulatedReply::json(200, &listed.chunks(PAGE).nth(page).unwrap_or_default())
                .with_header("x-pagination-limit", PAGE)
                .with_header("x-pagination-current-page", page + 1)
                .with_header("x-pagination-total-pages", listed.len().div_ceil(PAGE))
                .with_header("x-pagination-total-count", listed.len());
        }
        if asked.param("q[s]").is_some() {
            return SimulatedReply::json(400, &json!({ "errors": {} }));
        }
        let left: Vec<&Value> = listed
            .rev()
            .filter(|record| record["id"].as_u64().unwrap() <= below)
            .collect();
        let next = left
            .get(PAGE)
            .map(|record| format!("{CURSOR_PREFIX}{}", json!([page + 1, record["id"]])));
        SimulatedReply::json(
            200,
            &json!({ "next_cursor": next, "per_page": PAGE, "records": left[..PAGE.min(left.len())] }),
        )
    }
}
