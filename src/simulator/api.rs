//! The routes of the v2 API and of the metadata lookup, answered from an [`Organisation`].

use super::catalogue::{brand, scatter};
use super::organisation::Stamped;
use super::wire::{Page, Position};
use super::{Answer, Api, Asked, Organisation, Revocations, TOKEN_PATH};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub(super) const BASE_PATH: &str = "/mdm/v2";
const TOKEN_PREFIX: &str = "simulated-secret-";
/// Has what a careless client would fail to encode.
const CURSOR_PREFIX: &str = "c+/= &#?%";

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Token {
    token: String,
    exp_date: String,
    org_name: String,
}

/// A token that the simulator accepts. Every location has the same data, under its own `uId`.
pub fn content_token(location: &str, expires_at: DateTime<Utc>) -> String {
    let exp_date = expires_at.format("%FT%T%z").to_string();
    let token = Token {
        token: format!("{TOKEN_PREFIX}{location}"),
        exp_date,
        org_name: "Example Schools".to_owned(),
    };
    STANDARD.encode(serde_json::to_vec(&token).unwrap_or_default())
}

impl Answer {
    pub fn apple_error(status: u16, number: u32) -> Self {
        Self::json(
            status,
            &json!({ "errorNumber": number, "errorMessage": "Simulated error." }),
        )
    }
}

impl Api for Organisation {
    fn answer(&mut self, asked: &Asked) -> Answer {
        match (asked.method.as_str(), asked.path.strip_prefix(BASE_PATH)) {
            (_, None) if asked.path.starts_with("/v1/") || asked.path == TOKEN_PATH => {
                self.business.answer(asked)
            }
            ("GET", Some("/service/config")) => self.service_config(asked),
            ("GET", Some(route)) => authorise(asked)
                .and_then(|token| self.route(route, asked, &token))
                .unwrap_or_else(|error| error),
            ("GET", None) if asked.path == "/lookup" => self.look_up(asked),
            ("GET", None) if asked.path == "/api/v1/devices" => self.inventory(asked),
            ("GET", None) => Answer::raw(404, ""),
            _ => Answer::apple_error(405, 9726),
        }
    }
}

fn authorise(asked: &Asked) -> Result<Token, Answer> {
    let header = asked
        .header("authorization")
        .ok_or_else(|| Answer::apple_error(401, 9601))?;
    let encoded = header
        .strip_prefix("Bearer ")
        .ok_or_else(|| Answer::apple_error(401, 9722))?;
    let token = STANDARD
        .decode(encoded)
        .ok()
        .and_then(|json| serde_json::from_slice::<Token>(&json).ok());
    let token = token
        .filter(|token| token.token.starts_with(TOKEN_PREFIX))
        .ok_or_else(|| Answer::apple_error(200, 9622))?;
    if DateTime::parse_from_str(&token.exp_date, "%FT%T%z").is_ok_and(|expiry| expiry < Utc::now())
    {
        return Err(Answer::apple_error(401, 9621));
    }
    Ok(token)
}

impl Organisation {
    /// The `versionId` that an unfiltered listing of `endpoint` has now.
    pub fn version(&self, endpoint: &str) -> String {
        let tick = match endpoint {
            "assets" => self.ticks.assets,
            "assignments" => self.ticks.assignments,
            "users" => self.ticks.users,
            _ => self.ticks.subscriptions,
        };
        format!("00000000-0000-4000-8000-{tick:012x}")
    }

    fn route(&self, route: &str, asked: &Asked, token: &Token) -> Result<Answer, Answer> {
        let listing = Listing {
            organisation: self,
            asked,
            token,
        };
        let filter = |name| {
            let wanted = asked.param(name);
            move |value: Option<&str>| wanted.is_none() || wanted == value
        };
        let (adam_id, pricing, user) = (
            filter("adamId"),
            filter("pricingParam"),
            filter("clientUserId"),
        );
        match route {
            "/client/config" => Ok(Answer::json(
                200,
                &json!({
                    "uId": listing.location(), "locationName": "Example Campus", "countryISO2ACode": "GB",
                    "defaultPlatform": "volumestore", "notificationUrl": "https://mdm.example.org/hook",
                    "notificationAuthToken": "simulated-webhook-secret",
                }),
            )),
            "/assets" => {
                let is_wanted = |asset: &&super::Asset| {
                    adam_id(Some(&asset.adam_id)) && pricing(Some(asset.pricing_param))
                };
                listing.by_index("assets", self.assets.iter().filter(is_wanted))
            }
            "/assignments" if asked.query.iter().all(|(name, _)| name == "pageIndex") => listing
                .page("assignments", self.assignments.len(), |range| {
                    self.assignments[range]
                        .iter()
                        .map(|row| &row.record)
                        .collect()
                }),
            "/assignments"
                if asked
                    .query
                    .iter()
                    .all(|(name, _)| name == "pageIndex" || name == "adamId") =>
            {
                let positions = self.positions_of(asked.param("adamId").unwrap_or_default());
                listing.page("assignments", positions.len(), |range| {
                    positions[range]
                        .iter()
                        .map(|position| &self.assignments[*position].record)
                        .collect()
                })
            }
            "/assignments" => {
                let (since, serial) = (listing.since()?, filter("serialNumber"));
                let shows_ghosts =
                    since.is_some() && self.behaviour.revocations == Revocations::LookLive;
                let ghosts = if shows_ghosts {
                    self.revoked.as_slice()
                } else {
                    &[]
                };
                let changed = changed_since(self.assignments.iter().chain(ghosts), since);
                listing.by_index(
                    "assignments",
                    changed.filter(|row| {
                        adam_id(Some(&row.adam_id))
                            && pricing(Some(row.pricing_param))
                            && serial(row.serial_number.as_deref())
                            && user(row.client_user_id.as_deref())
                    }),
                )
            }
            "/users" => {
                let is_on = |name| asked.param(name) == Some("true");
                listing.by_index(
                    "users",
                    changed_since(self.users.iter(), listing.since()?).filter(|row| {
                        let is_active = matches!(row.status, "Registered" | "Associated");
                        user(Some(&row.client_user_id))
                            && !is_on(if is_active {
                                "retiredOnly"
                            } else {
                                "activeOnly"
                            })
                    }),
                )
            }
            _ if !self.behaviour.offers_subscriptions => Err(Answer::raw(404, "")),
            "/subscriptions" => listing.by_cursor("subscriptions", &self.subscriptions),
            "/subscriptions/assignments" => listing.by_cursor("assignments", &self.seats),
            "/subscriptions/admins" => listing.by_cursor("admins", &self.admins),
            _ => Err(Answer::raw(404, "")),
        }
    }

    fn service_config(&self, asked: &Asked) -> Answer {
        let lookup = format!("http://{}/lookup", asked.header("host").unwrap_or_default());
        let limits: Value = self
            .behaviour
            .requests_per_second
            .map(|limit| ("maxRequestPerSecond", limit))
            .into_iter()
            .collect();
        Answer::json(
            200,
            &json!({ "limits": limits, "urls": { "contentMetadataLookup": lookup } }),
        )
    }

    fn look_up(&self, asked: &Asked) -> Answer {
        if asked.param("p") != Some("mdm-lockup") || asked.param("caller").is_none() {
            return Answer::raw(400, "");
        }
        let known = asked
            .param("id")
            .unwrap_or_default()
            .split(',')
            .filter_map(|id| Some((id, self.app_names.get(id)?)));
        let results: Value = known
            .map(|(id, name)| {
                let index = id.parse::<usize>().unwrap_or(1).saturating_sub(1);
                let price = [0.0, 0.99, 2.99, 4.99][index % 4];
                let slug: String = name.to_lowercase().chars().filter(char::is_ascii_alphanumeric).collect();
                (
                    id,
                    json!({
                        "id": id, "name": name, "bundleId": format!("org.example.{slug}"), "kind": "iosSoftware",
                        "artistName": format!("{} Software", brand(index)),
                        "artwork": { "url": format!("https://images.example.org/{id}/{{w}}x{{h}}bb.{{f}}") },
                        "offers": [{ "price": price, "priceFormatted": format!("£{price:.2}"), "version": { "display": format!("{}.{}", 1 + scatter(index, 9), index % 10) } }],
                    }),
                )
            })
            .collect();
        Answer::json(
            200,
            &json!({ "version": 2, "isAuthenticated": false, "meta": { "storefront": { "cc": "GB" } }, "results": results }),
        )
    }
}

fn changed_since<'a, T: 'a>(
    rows: impl Iterator<Item = &'a Stamped<T>>,
    since: Option<u64>,
) -> impl Iterator<Item = &'a T> {
    rows.filter(move |row| since.is_none_or(|since| row.changed > since))
        .map(|row| &row.record)
}

/// One request for a page.
struct Listing<'a> {
    organisation: &'a Organisation,
    asked: &'a Asked,
    token: &'a Token,
}

impl<'a> Listing<'a> {
    fn location(&self) -> &'a str {
        self.token.token.trim_start_matches(TOKEN_PREFIX)
    }

    fn since(&self) -> Result<Option<u64>, Answer> {
        let Some(version) = self.asked.param("sinceVersionId") else {
            return Ok(None);
        };
        let tick = version
            .strip_prefix("00000000-0000-4000-8000-")
            .and_then(|tick| u64::from_str_radix(tick, 16).ok());
        let known = self.organisation.behaviour.oldest_version..=self.organisation.ticks.now;
        tick.filter(|tick| known.contains(tick))
            .map(Some)
            .ok_or_else(|| Answer::apple_error(400, 9721))
    }

    fn by_index<T: Serialize + 'a>(
        &self,
        list: &'static str,
        rows: impl Iterator<Item = &'a T>,
    ) -> Result<Answer, Answer> {
        let rows: Vec<&T> = rows.collect();
        self.page(list, rows.len(), |range| rows[range].to_vec())
    }

    fn page<T: Serialize + 'a>(
        &self,
        list: &'static str,
        count: usize,
        rows: impl Fn(std::ops::Range<usize>) -> Vec<&'a T>,
    ) -> Result<Answer, Answer> {
        let behaviour = &self.organisation.behaviour;
        let total_pages = count.div_ceil(behaviour.page_size);
        let index = self
            .asked
            .param("pageIndex")
            .map_or(Ok(0), str::parse::<usize>)
            .map_err(|_| Answer::apple_error(400, 9602))?;
        if index >= total_pages.max(1) {
            return Err(Answer::apple_error(400, 9650));
        }
        let rows = rows(index * behaviour.page_size..count.min((index + 1) * behaviour.page_size));
        let is_filtered = self
            .asked
            .query
            .iter()
            .any(|(name, _)| name != "pageIndex" && name != "sinceVersionId");
        let suffix = if is_filtered && behaviour.filters_have_own_versions {
            "-filtered"
        } else {
            ""
        };
        let next_page_index = Some(index + 1).filter(|next| *next < total_pages);
        let position = Position::Index {
            current_page_index: index,
            next_page_index,
            size: rows.len(),
            total_pages,
        };
        Ok(self.reply(
            list,
            rows,
            position,
            self.organisation.version(list) + suffix,
        ))
    }

    fn by_cursor<T: Serialize>(&self, list: &'static str, rows: &'a [T]) -> Result<Answer, Answer> {
        let from = self.asked.param("cursor").map_or(Some(0), |cursor| {
            cursor.strip_prefix(CURSOR_PREFIX)?.parse::<usize>().ok()
        });
        let from = from.ok_or_else(|| Answer::apple_error(400, 9602))?;
        let next = from.saturating_add(self.organisation.behaviour.page_size);
        let position = Position::Cursor {
            next_cursor: (next < rows.len()).then(|| format!("{CURSOR_PREFIX}{next}")),
        };
        Ok(self.reply(
            list,
            rows.iter().take(next).skip(from).collect(),
            position,
            self.organisation.version("subscriptions"),
        ))
    }

    fn reply<T: Serialize>(
        &self,
        list: &'static str,
        rows: Vec<&T>,
        position: Position,
        version_id: String,
    ) -> Answer {
        let (u_id, token_expiration_date) = (self.location(), self.token.exp_date.as_str());
        Answer::json(
            200,
            &Page {
                records: [(list, rows)].into(),
                position,
                version_id,
                u_id,
                token_expiration_date,
            },
        )
    }
}
