//! The API of Apple Business: tokens, devices, servers and coverage. It checks no signature.

use super::{Answer, Api, Asked};
use chrono::{DateTime, Days, NaiveTime, SecondsFormat, TimeDelta, Utc};
use openssl::ec::{EcGroup, EcKey};
use openssl::{nid::Nid, pkey::PKey};
use serde_json::{Value, json};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use url::form_urlencoded;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub const TOKEN_PATH: &str = "/auth/oauth2/token";
const SERVERS: [&str; 2] = ["School MDM", "Library"];
const MODELS: [(&str, &str); 3] = [
    ("iPad (10th generation)", "iPad"),
    ("iPad Air", "iPad"),
    ("MacBook Air", "Mac"),
];

pub struct Business {
    pub unknowns: Unknowns,
    pub page_size: usize,
    /// In the listing's order.
    pub devices: Vec<OwnedDevice>,
    /// By serial number, in place of the made-up ones: each plan's attributes.
    pub plans: HashMap<Arc<str>, Vec<Value>>,
    released: HashSet<Arc<str>>,
    tokens: u64,
    /// A cursor may be good only for the walk that it came from.
    walks: u64,
}

/// What Apple does not document, each way.
#[derive(Clone, Copy, Default)]
pub struct Unknowns {
    pub gives_total: bool,
    /// The status for a cursor from an earlier walk.
    pub stale_cursor: Option<u16>,
    pub new_token_ends_old: bool,
    pub forgets_released: bool,
    pub no_coverage_is_404: bool,
    pub devices_share_plan_ids: bool,
    pub lists_newest_first: bool,
    /// Each page also has the last record of the one before.
    pub repeats: bool,
}

#[derive(Clone)]
pub struct OwnedDevice {
    pub serial_number: Arc<str>,
    pub model: (&'static str, &'static str),
    pub server: Option<usize>,
    pub added_at: DateTime<Utc>,
}

/// A new P-256 key, labelled as wrongly as Apple's are.
pub fn api_key() -> String {
    let key =
        EcGroup::from_curve_name(Nid::X9_62_PRIME256V1).and_then(|group| EcKey::generate(&group));
    let pem = key
        .and_then(PKey::from_ec_key)
        .and_then(|key| key.private_key_to_pem_pkcs8())
        .unwrap_or_default();
    String::from_utf8_lossy(&pem).replace("PRIVATE KEY", "EC PRIVATE KEY")
}

fn chance(serial: &str, seed: u64, of: u64) -> u64 {
    xxh3_64_with_seed(serial.as_bytes(), seed) % of
}

fn time(instant: DateTime<Utc>) -> String {
    instant.to_rfc3339_opts(SecondsFormat::Millis, true)
}

fn error(status: u16, code: &str) -> Answer {
    Answer::json(
        status,
        &json!({ "errors": [{ "status": status.to_string(), "code": code, "title": "", "detail": "" }] }),
    )
}

impl OwnedDevice {
    /// From one of some thirty orders of the last four years, of uneven sizes.
    pub fn new(serial_number: Arc<str>) -> Self {
        let order = chance(&serial_number, 1, 6) * (1 + chance(&serial_number, 2, 6));
        Self {
            model: MODELS[(order % 7).saturating_sub(4) as usize],
            server: [Some(0), Some(1), None]
                [chance(&serial_number, 3, 40).saturating_sub(37) as usize],
            added_at: (Utc::now().date_naive() - Days::new(20 + order * 47))
                .and_time(NaiveTime::MIN)
                .and_utc(),
            serial_number,
        }
    }

    fn record(&self) -> Value {
        let (id, link) = (
            &self.serial_number,
            format!(
                "https://api-school.apple.com/v1/orgDevices/{}",
                self.serial_number
            ),
        );
        json!({ "type": "orgDevices", "id": id, "links": { "self": link }, "attributes": {
            "serialNumber": id, "deviceModel": self.model.0, "productFamily": self.model.1, "deviceCapacity": "64GB",
            "status": if self.server.is_some() { "ASSIGNED" } else { "UNASSIGNED" }, "color": "", "imei": [],
            "orderNumber": self.added_at.format("PO-%y%j").to_string(), "purchaseSourceType": "RESELLER",
            "orderDateTime": time(self.added_at - TimeDelta::days(9)), "addedToOrgDateTime": time(self.added_at),
            "updatedDateTime": time(self.added_at), "releasedFromOrgDateTime": null,
        }, "relationships": { "assignedServer": { "links": { "self": format!("{link}/relationships/assignedServer") } } } })
    }

    /// Most have a year's warranty, and many AppleCare for three.
    fn made_up_plans(&self) -> Vec<Value> {
        let plan = |(description, years): &(&str, i64)| {
            let end = self.added_at + TimeDelta::days(365 * years);
            json!({ "description": description, "status": if end > Utc::now() { "ACTIVE" } else { "INACTIVE" },
                    "startDateTime": time(self.added_at), "endDateTime": time(end), "isRenewable": false, "isCanceled": false })
        };
        let count = chance(&self.serial_number, 4, 20).div_ceil(7).min(2) as usize;
        [("Limited Warranty", 1), ("AppleCare+ for Schools", 3)][..count]
            .iter()
            .map(plan)
            .collect()
    }
}

impl Business {
    pub fn new(serial_numbers: impl IntoIterator<Item = Arc<str>>) -> Self {
        Self {
            unknowns: Unknowns::default(),
            page_size: 1000,
            devices: serial_numbers.into_iter().map(OwnedDevice::new).collect(),
            plans: HashMap::new(),
            released: HashSet::new(),
            tokens: 0,
            walks: 0,
        }
    }

    pub fn release(&mut self, is_released: impl Fn(&Arc<str>) -> bool) {
        let released = self
            .devices
            .extract_if(.., |device| is_released(&device.serial_number));
        self.released
            .extend(released.map(|device| device.serial_number));
    }

    fn grant(&mut self, asked: &Asked) -> Answer {
        let form: HashMap<_, _> = form_urlencoded::parse(&asked.body).collect();
        let field = |name: &str| form.get(name).map_or("", |value| value);
        let scope = if field("client_id").starts_with("SCHOOLAPI.") {
            "school.api"
        } else {
            "business.api"
        };
        if field("scope") != scope
            || field("grant_type") != "client_credentials"
            || field("client_assertion").split('.').count() != 3
        {
            return Answer::json(400, &json!({ "error": "invalid_client" }));
        }
        self.tokens += 1;
        Answer::json(
            200,
            &json!({ "access_token": format!("granted-{}", self.tokens), "token_type": "Bearer", "expires_in": 3600 }),
        )
    }

    fn is_authorised(&self, asked: &Asked) -> bool {
        let token = asked
            .header("authorization")
            .and_then(|header| header.strip_prefix("Bearer granted-")?.parse::<u64>().ok());
        token.is_some_and(|token| token == self.tokens || !self.unknowns.new_token_ends_old)
    }

    fn page<T>(&self, asked: &Asked, all: &[T], record: impl Fn(&T) -> Value) -> Answer {
        let limit = asked
            .param("limit")
            .map_or(Some(100), |limit| limit.parse().ok())
            .filter(|limit| (1..=1000).contains(limit));
        let cursor = asked
            .param("cursor")
            .map_or(Some((0, self.walks)), |cursor| {
                let (offset, walk) = cursor.split_once('-')?;
                offset.parse::<usize>().ok().zip(walk.parse().ok())
            });
        let Some((limit, (offset, walk))) = limit.zip(cursor) else {
            return error(400, "PARAMETER_ERROR.INVALID");
        };
        if let Some(status) = self
            .unknowns
            .stale_cursor
            .filter(|_| walk != self.walks && asked.path.ends_with("/orgDevices"))
        {
            return error(status, "PARAMETER_ERROR.INVALID");
        }
        let (limit, start) = (
            self.page_size.min(limit),
            offset.saturating_sub(self.unknowns.repeats.into()),
        );
        let at = |place: usize| {
            record(
                &all[if self.unknowns.lists_newest_first {
                    all.len() - 1 - place
                } else {
                    place
                }],
            )
        };
        let data: Vec<Value> = (start..all.len().min(offset + limit)).map(at).collect();
        let mut page =
            json!({ "data": data, "links": {}, "meta": { "paging": { "limit": limit } } });
        if offset + limit < all.len() {
            let (host, cursor) = (
                asked.header("host").unwrap_or_default(),
                format!("{}-{walk}", offset + limit),
            );
            page["links"]["next"] =
                format!("http://{host}{}?limit={limit}&cursor={cursor}", asked.path).into();
            page["meta"]["paging"]["nextCursor"] = cursor.into();
        }
        if self.unknowns.gives_total {
            page["meta"]["paging"]["total"] = all.len().into();
        }
        Answer::json(200, &page)
    }

    fn device(&self, id: &str) -> Option<&OwnedDevice> {
        // A school's serial numbers end in their place, which spares a large one the search.
        let place = id
            .get(6..)
            .and_then(|place| usize::from_str_radix(place, 16).ok())
            .and_then(|place| self.devices.get(place));
        place
            .into_iter()
            .chain(&self.devices)
            .find(|device| *device.serial_number == *id)
    }

    fn one_device(&self, id: &str) -> Option<Answer> {
        let released = self
            .released
            .get(id)
            .filter(|_| !self.unknowns.forgets_released)
            .map(|serial_number| {
                let mut record = OwnedDevice::new(serial_number.clone()).record();
                record["attributes"]["releasedFromOrgDateTime"] = time(Utc::now()).into();
                record["attributes"]["status"] = "DEVICE_ASSIGNMENT_UNKNOWN".into();
                record
            });
        Some(Answer::json(
            200,
            &json!({ "data": self.device(id).map(OwnedDevice::record).or(released)? }),
        ))
    }

    fn coverage(&self, asked: &Asked, id: &str) -> Option<Answer> {
        let device = self.device(id)?;
        let plans: Vec<_> = self
            .plans
            .get(id)
            .cloned()
            .unwrap_or_else(|| device.made_up_plans())
            .into_iter()
            .enumerate()
            .collect();
        let owner = if self.unknowns.devices_share_plan_ids {
            "plan"
        } else {
            id
        };
        let record = |(at, plan): &(usize, Value)| json!({ "type": "appleCareCoverage", "id": format!("{owner}-{at}"), "attributes": plan });
        (!plans.is_empty() || !self.unknowns.no_coverage_is_404)
            .then(|| self.page(asked, &plans, record))
    }
}

impl Api for Business {
    fn answer(&mut self, asked: &Asked) -> Answer {
        if asked.method == "POST" && asked.path == TOKEN_PATH {
            return self.grant(asked);
        }
        if asked.method != "GET" || !self.is_authorised(asked) {
            return error(401, "NOT_AUTHORIZED");
        }
        let found = match asked.path.split('/').skip(1).collect::<Vec<_>>()[..] {
            ["v1", "orgDevices"] => {
                self.walks += u64::from(asked.param("cursor").is_none());
                Some(self.page(asked, &self.devices, OwnedDevice::record))
            }
            ["v1", "orgDevices", id] => self.one_device(id),
            ["v1", "orgDevices", id, "appleCareCoverage"] => self.coverage(asked, id),
            ["v1", "mdmServers"] => Some(self.page(asked, &[0, 1], |at| {
                json!({ "type": "mdmServers", "id": format!("S{at}"), "attributes": { "serverName": SERVERS[*at], "serverType": "MDM" } })
            })),
            ["v1", "mdmServers", id, "relationships", "devices"] => id.strip_prefix('S').and_then(|at| at.parse().ok()).map(|server| {
                let own: Vec<_> = self.devices.iter().filter(|device| device.server == Some(server)).collect();
                self.page(asked, &own, |device| json!({ "type": "orgDevices", "id": device.serial_number }))
            }),
            _ => None,
        };
        found.unwrap_or_else(|| error(404, "NOT_FOUND"))
    }
}
