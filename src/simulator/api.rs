//! Routes each request to the simulator, and answers those for Apple's v2 API from an
//! [`Organisation`].

use super::catalogue::{brand, pseudo_random};
use super::organisation::Versioned;
use super::pages::PageRequest;
use super::token::{TokenContents, authorise};
use super::{
    Asset, Assignment, Organisation, ReceivedRequest, Revocations, SimulatedApi, SimulatedReply,
    TOKEN_PATH, User,
};
use serde_json::{Value, json};

pub(super) const BASE_PATH: &str = "/mdm/v2";

impl SimulatedApi for Organisation {
    fn answer(&mut self, request: &ReceivedRequest) -> SimulatedReply {
        let v2_route = request.path.strip_prefix(BASE_PATH);
        let is_for_business = request.path.starts_with("/v1/") || request.path == TOKEN_PATH;
        if is_for_business {
            return self.business.answer(request);
        }
        if request.method != "GET" {
            return SimulatedReply::apple_error(405, 9726);
        }

        match v2_route {
            Some("/service/config") => self.service_config(request),
            Some(route) => authorise(request)
                .and_then(|token| self.route(route, request, &token))
                .unwrap_or_else(|error| error),
            None if request.path == "/lookup" => self.look_up(request),
            None if request.path == "/api/v1/devices" => self.inventory(request),
            None => SimulatedReply::raw(404, ""),
        }
    }
}

impl Organisation {
    /// Answers an authorised request to the v2 API. An `Err` is an error reply to send.
    fn route(
        &self,
        route: &str,
        request: &ReceivedRequest,
        token: &TokenContents,
    ) -> Result<SimulatedReply, SimulatedReply> {
        let page = PageRequest {
            organisation: self,
            request,
            token,
        };
        let offers_subscriptions = self.behaviour.offers_subscriptions;

        match route {
            "/client/config" => Ok(client_config(token)),
            "/assets" => self.list_assets(&page),
            "/assignments" => self.list_assignments(&page),
            "/users" => self.list_users(&page),
            "/subscriptions" if offers_subscriptions => {
                page.by_cursor("subscriptions", &self.subscriptions)
            }
            "/subscriptions/assignments" if offers_subscriptions => {
                page.by_cursor("assignments", &self.seats)
            }
            "/subscriptions/admins" if offers_subscriptions => {
                page.by_cursor("admins", &self.admins)
            }
            _ => Err(SimulatedReply::raw(404, "")),
        }
    }

    fn list_assets<'a>(&'a self, page: &PageRequest<'a>) -> Result<SimulatedReply, SimulatedReply> {
        let matches_adam_id = page.filter("adamId");
        let matches_pricing = page.filter("pricingParam");
        let is_wanted = |asset: &&Asset| {
            matches_adam_id(Some(&asset.adam_id)) && matches_pricing(Some(asset.pricing_param))
        };
        page.by_index("assets", self.assets.iter().filter(is_wanted))
    }

    fn list_assignments<'a>(
        &'a self,
        page: &PageRequest<'a>,
    ) -> Result<SimulatedReply, SimulatedReply> {
        // The two commonest requests are answered without scanning all the assignments.
        if page.has_only_params(&["pageIndex"]) {
            return page.by_index_lazily("assignments", self.assignments.len(), |range| {
                self.assignments[range]
                    .iter()
                    .map(|row| &row.record)
                    .collect()
            });
        }
        if page.has_only_params(&["pageIndex", "adamId"]) {
            let positions = self.positions_of(page.request.param("adamId").unwrap_or_default());
            return page.by_index_lazily("assignments", positions.len(), |range| {
                positions[range]
                    .iter()
                    .map(|position| &self.assignments[*position].record)
                    .collect()
            });
        }

        let since = page.since()?;
        let shows_revoked = since.is_some() && self.behaviour.revocations == Revocations::LookLive;
        let revoked = if shows_revoked {
            self.revoked.as_slice()
        } else {
            &[]
        };
        let rows = changed_since(self.assignments.iter().chain(revoked), since);

        let matches_adam_id = page.filter("adamId");
        let matches_pricing = page.filter("pricingParam");
        let matches_serial = page.filter("serialNumber");
        let matches_user = page.filter("clientUserId");
        let is_wanted = |row: &&Assignment| {
            matches_adam_id(Some(&row.adam_id))
                && matches_pricing(Some(row.pricing_param))
                && matches_serial(row.serial_number.as_deref())
                && matches_user(row.client_user_id.as_deref())
        };
        page.by_index("assignments", rows.filter(is_wanted))
    }

    fn list_users<'a>(&'a self, page: &PageRequest<'a>) -> Result<SimulatedReply, SimulatedReply> {
        let rows = changed_since(self.users.iter(), page.since()?);

        let matches_user = page.filter("clientUserId");
        let active_only = page.request.param("activeOnly") == Some("true");
        let retired_only = page.request.param("retiredOnly") == Some("true");
        let is_wanted = |user: &&User| {
            let is_excluded = if user.is_active() {
                retired_only
            } else {
                active_only
            };
            matches_user(Some(&user.client_user_id)) && !is_excluded
        };
        page.by_index("users", rows.filter(is_wanted))
    }

    fn service_config(&self, request: &ReceivedRequest) -> SimulatedReply {
        let lookup = format!(
            "http://{}/lookup",
            request.header("host").unwrap_or_default()
        );
        let limits = match self.behaviour.requests_per_second {
            Some(limit) => json!({ "maxRequestPerSecond": limit }),
            None => json!({}),
        };
        SimulatedReply::json(
            200,
            &json!({ "limits": limits, "urls": { "contentMetadataLookup": lookup } }),
        )
    }

    /// Answers the metadata lookup for a comma-separated list of ids. Unknown ids are left out.
    fn look_up(&self, request: &ReceivedRequest) -> SimulatedReply {
        if request.param("p") != Some("mdm-lockup") || request.param("caller").is_none() {
            return SimulatedReply::raw(400, "");
        }

        let ids = request.param("id").unwrap_or_default().split(',');
        let results: Value = ids
            .filter_map(|id| Some((id, app_metadata(id, self.app_names.get(id)?))))
            .collect();
        let body = json!({
            "version": 2,
            "isAuthenticated": false,
            "meta": { "storefront": { "cc": "GB" } },
            "results": results,
        });
        SimulatedReply::json(200, &body)
    }
}

fn client_config(token: &TokenContents) -> SimulatedReply {
    let body = json!({
        "uId": token.location(),
        "locationName": "Example Campus",
        "countryISO2ACode": "GB",
        "defaultPlatform": "volumestore",
        "notificationUrl": "https://mdm.example.org/hook",
        "notificationAuthToken": "simulated-webhook-secret",
    });
    SimulatedReply::json(200, &body)
}

/// Makes up an app's metadata from its id and name.
fn app_metadata(id: &str, name: &str) -> Value {
    let index = id.parse::<usize>().unwrap_or(1).saturating_sub(1);
    let price = [0.0, 0.99, 2.99, 4.99][index % 4];
    let version = format!("{}.{}", 1 + pseudo_random(index, 9), index % 10);
    let slug: String = name
        .to_lowercase()
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .collect();

    json!({
        "id": id,
        "name": name,
        "bundleId": format!("org.example.{slug}"),
        "kind": "iosSoftware",
        "artistName": format!("{} Software", brand(index)),
        "artwork": { "url": format!("https://images.example.org/{id}/{{w}}x{{h}}bb.{{f}}") },
        "offers": [{
            "price": price,
            "priceFormatted": format!("£{price:.2}"),
            "version": { "display": version },
        }],
    })
}

/// Returns the records that changed after the tick `since`, or all the records for `None`.
fn changed_since<'a, T: 'a>(
    rows: impl Iterator<Item = &'a Versioned<T>>,
    since: Option<u64>,
) -> impl Iterator<Item = &'a T> {
    rows.filter(move |row| since.is_none_or(|since| row.changed_at > since))
        .map(|row| &row.record)
}
