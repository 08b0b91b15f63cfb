//! A simulation of the Apple Business API: access tokens, devices, MDM servers and warranty
//! coverage. It does not check the signature of a client's assertion.

use super::{OwnedDevice, ReceivedRequest, SimulatedApi, SimulatedReply};
use openssl::ec::{EcGroup, EcKey};
use openssl::{nid::Nid, pkey::PKey};
use serde_json::{Value, json};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use url::form_urlencoded;

pub const TOKEN_PATH: &str = "/auth/oauth2/token";
const SERVERS: [&str; 2] = ["School MDM", "Library"];
const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

/// An organisation's account with Apple Business.
pub struct SimulatedBusiness {
    pub behaviour: BusinessBehaviour,
    /// The most records that a page has, whatever `limit` the request asks for.
    pub page_size: usize,
    /// The devices that the organisation owns, in the order in which they are listed.
    pub devices: Vec<OwnedDevice>,
    /// The attributes of each coverage plan of a device, by serial number. A device that has no
    /// entry gets made-up plans.
    pub plans: HashMap<Arc<str>, Vec<Value>>,
    /// The serial numbers of the devices that the organisation no longer owns.
    released: HashSet<Arc<str>>,
    /// How many access tokens have been granted, which is also the number of the newest token.
    tokens_granted: u64,
    /// How many traversals of the devices have begun. Each cursor contains this number, so that a
    /// cursor from an earlier traversal can be rejected.
    traversals: u64,
}

/// Settings for the behaviour that Apple's documentation of this API leaves open.
#[derive(Clone, Copy, Default)]
pub struct BusinessBehaviour {
    /// Whether each page states the total number of records.
    pub gives_total: bool,
    /// The HTTP status that rejects a cursor from an earlier traversal of the devices. With `None`,
    /// such a cursor still works.
    pub stale_cursor_status: Option<u16>,
    /// Whether granting an access token makes all the earlier tokens invalid.
    pub new_token_revokes_old: bool,
    /// Whether looking up a released device gives a 404 instead of its record.
    pub forgets_released: bool,
    /// Whether a device without coverage gives a 404 instead of an empty list.
    pub no_coverage_is_404: bool,
    /// Whether the id of a coverage plan is unique only within its device.
    pub devices_share_plan_ids: bool,
    pub lists_newest_first: bool,
    /// Whether each page starts with the last record of the previous page.
    pub repeats_last_record: bool,
}

/// The place in a listing at which a page starts.
struct Cursor {
    offset: usize,
    /// The traversal that the cursor belongs to.
    traversal: u64,
}

impl Cursor {
    /// Parses `offset-traversal`.
    fn parse(text: &str) -> Option<Self> {
        let (offset, traversal) = text.split_once('-')?;
        Some(Self {
            offset: offset.parse().ok()?,
            traversal: traversal.parse().ok()?,
        })
    }
}

/// Generates a P-256 private key. Like Apple's keys, it is in PKCS #8 format but is wrongly
/// labelled `EC PRIVATE KEY`.
pub fn generate_api_key() -> String {
    let key =
        EcGroup::from_curve_name(Nid::X9_62_PRIME256V1).and_then(|group| EcKey::generate(&group));
    let pem = key
        .and_then(PKey::from_ec_key)
        .and_then(|key| key.private_key_to_pem_pkcs8())
        .unwrap_or_default();
    String::from_utf8_lossy(&pem).replace("PRIVATE KEY", "EC PRIVATE KEY")
}

fn error_reply(status: u16, code: &str) -> SimulatedReply {
    let error = json!({ "status": status.to_string(), "code": code, "title": "", "detail": "" });
    SimulatedReply::json(status, &json!({ "errors": [error] }))
}

impl SimulatedBusiness {
    pub fn new(serial_numbers: impl IntoIterator<Item = Arc<str>>) -> Self {
        Self {
            behaviour: BusinessBehaviour::default(),
            page_size: 1000,
            devices: serial_numbers.into_iter().map(OwnedDevice::new).collect(),
            plans: HashMap::new(),
            released: HashSet::new(),
            tokens_granted: 0,
            traversals: 0,
        }
    }

    /// Releases the chosen devices from the organisation, which removes them from the listing.
    pub fn release(&mut self, is_released: impl Fn(&Arc<str>) -> bool) {
        let released = self
            .devices
            .extract_if(.., |device| is_released(&device.serial_number));
        self.released
            .extend(released.map(|device| device.serial_number));
    }

    /// Answers an OAuth request for an access token.
    fn grant_token(&mut self, request: &ReceivedRequest) -> SimulatedReply {
        let form: HashMap<_, _> = form_urlencoded::parse(&request.body).collect();
        let field = |name: &str| form.get(name).map_or("", |value| value);
        let scope = if field("client_id").starts_with("SCHOOLAPI.") {
            "school.api"
        } else {
            "business.api"
        };
        let is_valid = field("scope") == scope
            && field("grant_type") == "client_credentials"
            && field("client_assertion").split('.').count() == 3;
        if !is_valid {
            return SimulatedReply::json(400, &json!({ "error": "invalid_client" }));
        }

        self.tokens_granted += 1;
        let body = json!({
            "access_token": format!("granted-{}", self.tokens_granted),
            "token_type": "Bearer",
            "expires_in": 3600,
        });
        SimulatedReply::json(200, &body)
    }

    fn is_authorised(&self, request: &ReceivedRequest) -> bool {
        let token = request
            .header("authorization")
            .and_then(|header| header.strip_prefix("Bearer granted-")?.parse::<u64>().ok());
        token.is_some_and(|token| {
            token == self.tokens_granted || !self.behaviour.new_token_revokes_old
        })
    }

    /// Returns the number of records for a page and where the page starts, or else the error reply
    /// for a `limit` or `cursor` that is not valid.
    fn paging_parameters(
        &self,
        request: &ReceivedRequest,
    ) -> Result<(usize, Cursor), SimulatedReply> {
        let invalid = |status| error_reply(status, "PARAMETER_ERROR.INVALID");
        let limit = request
            .param("limit")
            .map_or(Some(DEFAULT_LIMIT), |limit| limit.parse().ok())
            .filter(|limit| (1..=MAX_LIMIT).contains(limit))
            .ok_or_else(|| invalid(400))?;
        let cursor = match request.param("cursor") {
            Some(text) => Cursor::parse(text).ok_or_else(|| invalid(400))?,
            None => Cursor {
                offset: 0,
                traversal: self.traversals,
            },
        };

        let is_stale = cursor.traversal != self.traversals && request.path.ends_with("/orgDevices");
        if is_stale && let Some(status) = self.behaviour.stale_cursor_status {
            return Err(invalid(status));
        }
        Ok((self.page_size.min(limit), cursor))
    }

    /// Answers with the requested page of `all`. `to_record` turns an item into its JSON.
    fn page<T>(
        &self,
        request: &ReceivedRequest,
        all: &[T],
        to_record: impl Fn(&T) -> Value,
    ) -> SimulatedReply {
        let (limit, cursor) = match self.paging_parameters(request) {
            Ok(parameters) => parameters,
            Err(reply) => return reply,
        };
        let overlap = usize::from(self.behaviour.repeats_last_record);
        let start = cursor.offset.saturating_sub(overlap);
        let end = cursor.offset + limit;

        let record_at = |position: usize| {
            let index = if self.behaviour.lists_newest_first {
                all.len() - 1 - position
            } else {
                position
            };
            to_record(&all[index])
        };
        let data: Vec<Value> = (start..all.len().min(end)).map(record_at).collect();
        let mut page =
            json!({ "data": data, "links": {}, "meta": { "paging": { "limit": limit } } });

        if end < all.len() {
            let host = request.header("host").unwrap_or_default();
            let next = format!("{end}-{}", cursor.traversal);
            page["links"]["next"] =
                format!("http://{host}{}?limit={limit}&cursor={next}", request.path).into();
            page["meta"]["paging"]["nextCursor"] = next.into();
        }
        if self.behaviour.gives_total {
            page["meta"]["paging"]["total"] = all.len().into();
        }
        SimulatedReply::json(200, &page)
    }

    fn find_device(&self, id: &str) -> Option<&OwnedDevice> {
        // A made-up serial number ends in the device's original index. Trying that index first
        // avoids searching all the devices of a large school.
        let likeliest = id
            .get(6..)
            .and_then(|index| usize::from_str_radix(index, 16).ok())
            .and_then(|index| self.devices.get(index));
        likeliest
            .into_iter()
            .chain(&self.devices)
            .find(|device| *device.serial_number == *id)
    }

    fn list_devices(&mut self, request: &ReceivedRequest) -> SimulatedReply {
        let starts_traversal = request.param("cursor").is_none();
        if starts_traversal {
            self.traversals += 1;
        }
        self.page(request, &self.devices, OwnedDevice::record)
    }

    /// Answers a request for one device, which may have been released. `None` means a 404.
    fn look_up_device(&self, id: &str) -> Option<SimulatedReply> {
        let record = match self.find_device(id) {
            Some(device) => device.record(),
            None if self.behaviour.forgets_released => return None,
            None => OwnedDevice::new(self.released.get(id)?.clone()).released_record(),
        };
        Some(SimulatedReply::json(200, &json!({ "data": record })))
    }

    /// Answers a request for a device's coverage plans. `None` means a 404.
    fn list_coverage(&self, request: &ReceivedRequest, id: &str) -> Option<SimulatedReply> {
        let device = self.find_device(id)?;
        let plans = match self.plans.get(id) {
            Some(plans) => plans.clone(),
            None => device.made_up_plans(),
        };
        if plans.is_empty() && self.behaviour.no_coverage_is_404 {
            return None;
        }

        let id_prefix = if self.behaviour.devices_share_plan_ids {
            "plan"
        } else {
            id
        };
        let numbered_plans: Vec<_> = plans.into_iter().enumerate().collect();
        Some(self.page(request, &numbered_plans, |(index, plan)| {
            json!({
                "type": "appleCareCoverage",
                "id": format!("{id_prefix}-{index}"),
                "attributes": plan,
            })
        }))
    }

    fn list_servers(&self, request: &ReceivedRequest) -> SimulatedReply {
        self.page(request, &[0, 1], |index| {
            json!({
                "type": "mdmServers",
                "id": format!("S{index}"),
                "attributes": { "serverName": SERVERS[*index], "serverType": "MDM" },
            })
        })
    }

    /// Answers a request for the devices that are assigned to an MDM server. `None` means a 404.
    fn list_devices_of_server(
        &self,
        request: &ReceivedRequest,
        id: &str,
    ) -> Option<SimulatedReply> {
        let server = id.strip_prefix('S')?.parse().ok()?;
        let assigned: Vec<_> = self
            .devices
            .iter()
            .filter(|device| device.server == Some(server))
            .collect();
        let reference =
            |device: &&OwnedDevice| json!({ "type": "orgDevices", "id": device.serial_number });
        Some(self.page(request, &assigned, reference))
    }
}

impl SimulatedApi for SimulatedBusiness {
    fn answer(&mut self, request: &ReceivedRequest) -> SimulatedReply {
        if request.method == "POST" && request.path == TOKEN_PATH {
            return self.grant_token(request);
        }
        if request.method != "GET" || !self.is_authorised(request) {
            return error_reply(401, "NOT_AUTHORIZED");
        }

        let segments: Vec<_> = request.path.split('/').skip(1).collect();
        let found = match segments[..] {
            ["v1", "orgDevices"] => Some(self.list_devices(request)),
            ["v1", "orgDevices", id] => self.look_up_device(id),
            ["v1", "orgDevices", id, "appleCareCoverage"] => self.list_coverage(request, id),
            ["v1", "mdmServers"] => Some(self.list_servers(request)),
            ["v1", "mdmServers", id, "relationships", "devices"] => {
                self.list_devices_of_server(request, id)
            }
            _ => None,
        };
        found.unwrap_or_else(|| error_reply(404, "NOT_FOUND"))
    }
}
