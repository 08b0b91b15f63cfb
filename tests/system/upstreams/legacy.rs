//! Apple's legacy API. Its tokens are long, and hold the traversal's state.

use crate::support::*;

const BATCH: usize = 10;

pub struct Legacy {
    /// Each with the tick of its last change.
    pub licenses: Vec<(u64, Value)>,
    pub users: Vec<(u64, Value)>,
    /// Whether the first reply is batch 0 or batch 1 is not documented.
    pub first_index: usize,
    /// Nor is whether the token at the end dates from there, or from the first batch.
    pub dates_token_from_end: bool,
    tick: u64,
}

pub fn section(server: &Loopback<Legacy>, keys: &str) -> String {
    let own = format!(
        "kind = 'apple_vpp_legacy'\nbase_url = '{}/mdm'\ntoken = '{}'",
        server.origin(),
        token("legacy", 300)
    );
    source("legacy", &format!("{own}\n{keys}"))
}

pub fn body(asked: &ReceivedRequest) -> Value {
    serde_json::from_slice(&asked.body).unwrap_or_default()
}

/// The batch that a request asks for, counted from 0.
pub fn batch(asked: &ReceivedRequest, first_index: usize) -> usize {
    let by_token = || position(&body(asked)).map_or(0, |[batch, ..]| batch as usize);
    body(asked)["overrideIndex"]
        .as_u64()
        .map_or_else(by_token, |index| index as usize - first_index)
}

/// The next batch, the delta's start, the traversal's start, and whether retired users are listed.
fn position(ask: &Value) -> Option<[u64; 4]> {
    serde_json::from_str(ask["batchToken"].as_str()?.trim_end_matches('=')).ok()
}

impl Legacy {
    pub fn new(licenses: usize) -> Self {
        let user = |id| json!({ "userId": id, "clientUserIdStr": "shared", "status": "Registered", "inviteCode": "invite-code", "inviteUrl": "https://example.org/invite-code" });
        let mut legacy = Self {
            licenses: Vec::new(),
            users: (0..25).map(|id| (1, user(id))).collect(),
            first_index: 1,
            dates_token_from_end: false,
            tick: 1,
        };
        (0..licenses).for_each(|_| legacy.add_license());
        legacy
    }

    pub fn add_license(&mut self) {
        self.tick += 1;
        let id = 9_007_199_254_740_000 + self.tick * 1001;
        let license = json!({ "licenseId": id, "licenseIdStr": id.to_string(), "adamId": 1001, "status": "Associated", "serialNumber": format!("S{}", self.tick) });
        self.licenses.push((self.tick, license));
    }

    pub fn release(&mut self, position: usize) {
        self.tick += 1;
        let (changed, license) = &mut self.licenses[position];
        (*changed, license["status"]) = (self.tick, json!("Available"));
        license.as_object_mut().unwrap().remove("serialNumber");
    }

    pub fn retire(&mut self, position: usize) {
        self.tick += 1;
        let (changed, user) = &mut self.users[position];
        (*changed, user["status"]) = (self.tick, json!("Retired"));
    }
}

impl SimulatedApi for Legacy {
    fn answer(&mut self, asked: &ReceivedRequest) -> SimulatedReply {
        let ask = body(asked);
        let (list, records) = match asked
            .path
            .rsplit('/')
            .next()
            .filter(|_| asked.method == "POST")
        {
            Some("getVPPLicensesSrv") => ("licenses", &self.licenses),
            Some("getVPPUsersSrv") => ("users", &self.users),
            _ => return SimulatedReply::raw(404, ""),
        };
        if !ask["sToken"].is_string() {
            return SimulatedReply::json(200, &json!({ "status": -1, "errorNumber": 9600 }));
        }
        let since = ask["sinceModifiedToken"]
            .as_str()
            .map_or(0, |token| token.trim_end_matches('=').parse().unwrap());
        let [_, since, began, with_retired] =
            position(&ask).unwrap_or([0, since, self.tick, (ask["includeRetired"] == 1).into()]);
        let is_listed = |record: &Value| match record["status"].as_str() {
            Some("Retired") => with_retired == 1,
            Some("Available") => ask["assignedOnly"] != true,
            _ => true,
        };
        let listed: Vec<&Value> = records
            .iter()
            .filter(|(changed, record)| *changed > since && is_listed(record))
            .map(|(_, record)| record)
            .collect();
        let (batch, batches) = (batch(asked, self.first_index), listed.len().div_ceil(BATCH));
        let mut answer = json!({ "status": 0, "uId": "77", list: listed.chunks(BATCH).nth(batch) });
        if !ask["batchToken"].is_string() {
            let count = if batches > 1 {
                batches + self.first_index - 1
            } else {
                0
            };
            answer["totalBatchCount"] = if list == "users" {
                json!(count.to_string())
            } else {
                json!(count)
            };
            answer["totalCount"] = json!(listed.len() / 2);
        }
        let padding = "=".repeat(6000);
        if batch + 1 < batches {
            answer["batchToken"] = json!(format!(
                "{}{padding}",
                json!([batch + 1, since, began, with_retired])
            ));
        } else {
            answer["sinceModifiedToken"] = json!(format!(
                "{}{padding}",
                if self.dates_token_from_end {
                    self.tick
                } else {
                    began
                }
            ));
        }
        SimulatedReply::json(200, &answer)
    }
}
