//! The declaration of one endpoint, as it is read from a config file.

use super::device::DeviceMap;
use super::locator::Locator;
use super::one_or_many::OneOrMany;
use super::placeholders::{self, ParentPointer};
use super::pointer::{Json, Pointer};
use super::request_template;
use super::setting::without_secrets;
use super::tables;
use crate::config::{ConfigDuration, ConfigMistake, SourceSection, Zone};
use crate::paging::chained::PositionOrder;
use crate::plan::{ProofRules, RowCheck};
use crate::source::declared_watermark::DeclaredWatermark;
use crate::source::time_format::{AmbiguousTime, TimeFormat, parse_time_with_offset};
use crate::source::watermark::OVERLAP;
use crate::source::{Endpoint, Tracking};
use crate::table::{ValueForm, as_text};
use chrono::TimeDelta;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The advice for a reply that does not match its declaration.
pub const DECLARATION_ADVICE: &str =
    "Check the endpoint's declaration; `pagemirror check` shows how it is understood";

/// The config keys that an endpoint of this kind has, besides those that every endpoint has.
pub const KEYS: [&str; 18] = [
    "path",
    "method",
    "headers",
    "query",
    "body",
    "parent",
    "records",
    "record",
    "key",
    "ignore",
    "error",
    "empty_reply",
    "deleted",
    "confirm",
    "paging",
    "incremental",
    "device",
    "empty",
];
/// Pointers to the config keys that decide which rows an endpoint has, and what its checkpoint or a
/// stored position means.
const SELECTION_KEYS: [&str; 16] = [
    "/method",
    "/headers",
    "/body",
    "/parent",
    "/path",
    "/query",
    "/records",
    "/key",
    "/deleted",
    "/incremental",
    "/device",
    "/paging/style",
    "/paging/param",
    "/paging/first",
    "/paging/size_param",
    "/paging/size",
];
/// These keys count too, but only if they are set. A selection that was stored before they existed
/// then stays the same, and so its checkpoint stays valid.
const OPTIONAL_SELECTION_KEYS: [&str; 2] = ["record", "ignore"];
const MAX_OVERLAP: TimeDelta = TimeDelta::days(3650);

/// One endpoint's table in the config. [`Declaration::prepare`] fills in the fields that serde
/// skips.
#[derive(Deserialize)]
pub struct Declaration {
    pub enabled: Option<bool>,
    /// The MDM has no devices of this sort, so the inventory is complete without this endpoint.
    #[serde(default)]
    pub empty: bool,
    /// If there are several paths, the first that does not answer with a 404 is used.
    pub path: OneOrMany<String>,
    #[serde(default)]
    pub method: Method,
    /// The fields `_headers`, `_query` and `body` only check the shape of the config, and show
    /// whether there is a body. Their values are in `request`.
    #[serde(default, rename = "headers")]
    _headers: BTreeMap<String, IgnoredAny>,
    #[serde(default, rename = "query")]
    _query: BTreeMap<String, IgnoredAny>,
    pub body: Option<IgnoredAny>,
    #[serde(skip)]
    pub request: request_template::RequestSettings,
    /// The name of the parent endpoint, if this endpoint has one listing for each parent record.
    pub parent: Option<String>,
    /// The values that a request takes from its parent record.
    #[serde(skip)]
    pub parent_pointers: Vec<ParentPointer>,
    /// Where a reply has its array of records.
    pub records: Option<Pointer>,
    /// Where a reply has its only record. This is set in place of `records`.
    pub record: Option<Pointer>,
    /// The fields that are not stored.
    #[serde(default)]
    pub ignore: OneOrMany<Pointer>,
    /// Where a record has each part of its key.
    #[serde(default)]
    pub key: OneOrMany<Pointer>,
    /// A reply that has a value here is a failure, whatever its status.
    pub error: Option<Pointer>,
    pub empty_reply: Option<EmptyReply>,
    /// A record that has a value here is a tombstone.
    pub deleted: Option<Pointer>,
    /// The path of one record, with `{/pointer}` for each part of its key.
    pub confirm: Option<String>,
    #[serde(default)]
    pub paging: Paging,
    pub incremental: Option<Incremental>,
    pub device: Option<DeviceMap>,
    /// A text that changes whenever the config changes which rows the endpoint has, or what its
    /// checkpoint means. It contains no secret.
    #[serde(skip)]
    pub selection: String,
}

#[derive(Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum Method {
    #[default]
    Get,
    Post,
}

impl TryFrom<String> for Method {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.trim().to_ascii_uppercase().as_str() {
            "GET" => Ok(Self::Get),
            "POST" => Ok(Self::Post),
            _ => Err("must be GET or POST, as pagemirror only reads"),
        }
    }
}

/// Describes what upstream sends in place of a page with no records: either an HTTP `status`, or a
/// `field` that has a certain `value`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EmptyReply {
    #[serde(default)]
    pub status: OneOrMany<u16>,
    pub field: Option<Pointer>,
    #[serde(default)]
    pub value: OneOrMany<Value>,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub struct Paging {
    pub style: Option<PagingStyle>,
    /// The parameter that says where a page starts.
    pub param: Option<String>,
    /// The number of the first page.
    pub first: Option<u64>,
    pub size_param: Option<String>,
    pub size: Option<u64>,
    /// Where a reply has the number of records in the whole listing.
    pub total: Option<Locator>,
    /// Where a reply has the next cursor or URL. By default, a URL is taken from the `Link` header.
    pub next: Option<Locator>,
    /// Where a reply says whether more records follow.
    pub more: Option<Locator>,
    /// The cursor or link is a position in an order that never changes.
    pub keyset: bool,
}

#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    Deserialize,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantNames,
)]
#[serde(try_from = "String")]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
pub enum PagingStyle {
    /// A request gives the number of a page.
    Page,
    /// A request gives the number of records to skip.
    Offset,
    /// A request gives a cursor from the previous reply.
    Cursor,
    /// A request gives the key of the previous page's last record.
    After,
    /// Each reply gives the URL of the next page.
    NextUrl,
    /// The whole listing comes in one reply.
    #[default]
    Single,
}

impl TryFrom<String> for PagingStyle {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse().map_err(|_| {
            format!(
                "must be one of {}",
                <Self as strum::VariantNames>::VARIANTS.join(", ")
            )
        })
    }
}

/// Describes how to request only the records that have changed. A delta sends the watermark, which
/// is the highest value of `field` so far, in the parameter `param`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Incremental {
    pub param: String,
    pub field: Pointer,
    pub format: Option<TimeFormat>,
    pub time_zone: Option<Zone>,
    /// How far before the watermark a delta starts, so that it catches writes that appeared late.
    overlap: Option<ConfigDuration>,
}

impl Incremental {
    /// Returns the record's value for the watermark. A time is converted to RFC 3339.
    pub fn watermark_value(&self, record: &Json<'_>) -> Option<String> {
        let text = self.field.text(record)?;
        let time = match self.format_and_zone() {
            Some((format, zone)) => format.read(&text, zone, AmbiguousTime::Earlier),
            None => parse_time_with_offset(&text),
        };
        // The format may apply only to the parameter, so a number can still be a time.
        Some(time.map_or(text, |time| time.to_rfc3339()))
    }

    /// Returns the value of `param` for a delta from the checkpoint `since`.
    pub fn lower_bound(&self, since: &str) -> String {
        let overlap = self
            .overlap
            .as_ref()
            .and_then(|ConfigDuration(span)| TimeDelta::from_std(*span).ok());
        DeclaredWatermark::lower_bound(
            since,
            overlap.unwrap_or(OVERLAP).min(MAX_OVERLAP),
            self.format_and_zone(),
        )
    }

    fn format_and_zone(&self) -> Option<(&TimeFormat, Zone)> {
        Some((self.format.as_ref()?, self.time_zone.unwrap_or(Zone::UTC)))
    }
}

impl Paging {
    pub fn style(&self) -> PagingStyle {
        self.style.unwrap_or_default()
    }

    /// Returns whether a page is requested by number or offset, and so without the page before it.
    pub fn is_numbered(&self) -> bool {
        matches!(self.style(), PagingStyle::Page | PagingStyle::Offset)
    }

    /// Says whether a write can move a record from one chained page to another.
    pub fn order(&self) -> PositionOrder {
        match self.style() {
            PagingStyle::After => PositionOrder::ByKey,
            PagingStyle::Single => PositionOrder::Keyset,
            PagingStyle::Cursor | PagingStyle::NextUrl if self.keyset => PositionOrder::Keyset,
            _ => PositionOrder::Unknown,
        }
    }
}

impl Declaration {
    /// Returns whether runs read this endpoint. Both `enabled = false` and `empty = true` switch it
    /// off.
    pub fn is_switched_on(&self) -> bool {
        self.enabled != Some(false) && !self.empty
    }

    /// Fills in the fields that are worked out from `written`, which is the endpoint's table in the
    /// config. `shared` has the headers and query of the whole source. `account` has the settings
    /// that choose the upstream account, without their secrets.
    pub fn prepare(
        &mut self,
        section: &SourceSection,
        name: &str,
        written: &Value,
        shared: &request_template::RequestSettings,
        account: &str,
    ) -> Result<(), ConfigMistake> {
        let selecting = Value::from_iter(SELECTION_KEYS.map(|key| written.pointer(key).cloned()));
        let mut selecting = without_secrets(&selecting);
        selecting.sort_all_objects();
        self.selection = format!("{selecting}{account}");
        for key in OPTIONAL_SELECTION_KEYS {
            if let Some(value) = written.get(key) {
                self.selection += &format!("{key}={value}");
            }
        }

        let prefix = format!("endpoints.{name}.");
        let is_post = self.method == Method::Post;
        self.request = shared.clone().with(section, &prefix, written, is_post)?;

        let request_parts = ["path", "query", "body"].map(|key| written[key].clone());
        self.parent_pointers =
            placeholders::pointers_in(&without_secrets(&request_parts.into()))
                .map_err(|problem| section.error(&format!("{prefix}body"), problem))?;
        let in_query = placeholders::pointers_in(&written["query"]).unwrap_or_default();
        if in_query.iter().any(|it| it.form == ValueForm::Json) {
            let problem = "has `parent_value`, which is for `body`; in a query, write \"{/id}\"";
            return Err(section.error(&format!("{prefix}query"), problem));
        }
        Ok(())
    }

    /// Returns whether the endpoint has `key = ""`. A digest of each record is then its key.
    pub fn is_keyless(&self) -> bool {
        !self.has_device_id() && matches!(&self.key[..], [only] if only.as_str().is_empty())
    }

    /// Returns a warning for each `paging` key that is set but has no effect with this style.
    pub fn unused_key_warnings(&self) -> impl Iterator<Item = String> {
        let paging = &self.paging;
        let style = paging.style();
        let has_pointer = matches!(style, PagingStyle::Cursor | PagingStyle::NextUrl);
        let idle = [
            (
                "paging.param",
                paging.param.is_some()
                    && matches!(style, PagingStyle::NextUrl | PagingStyle::Single),
            ),
            (
                "paging.first",
                paging.first.is_some() && style != PagingStyle::Page,
            ),
            ("paging.next", paging.next.is_some() && !has_pointer),
            (
                "paging.keyset",
                paging.keyset && (paging.is_numbered() || style == PagingStyle::Single),
            ),
        ];
        let style: &str = style.into();
        let idle = idle.into_iter().filter(|(_, is_idle)| *is_idle);
        idle.map(move |(key, _)| format!("`{key}` has no effect with style = \"{style}\""))
    }

    /// Returns whether the record's `deleted` field is set. It counts as set unless it is null,
    /// empty, false or zero, whether as a JSON value or as text.
    pub fn is_tombstone(&self, record: &Json<'_>) -> bool {
        let Some(flag) = self
            .deleted
            .as_ref()
            .and_then(|deleted| deleted.find(record))
        else {
            return false;
        };

        let text: String = as_text(flag.get())
            .unwrap_or(flag.get().into())
            .split_whitespace()
            .collect();
        let is_empty_or_false = matches!(
            text.to_ascii_lowercase().as_str(),
            "" | "false" | "null" | "[]" | "{}"
        );
        let is_zero = text.parse() == Ok(0.0);
        !is_empty_or_false && !is_zero
    }

    /// Splits a row's `id` into the parts of its key, and returns each pointer with its value. The
    /// `id` of a key with several parts is a JSON array.
    pub fn key_parts(&self, id: &str) -> Option<Vec<(&Pointer, String)>> {
        let pointers = self.key_pointers();
        let has_one_part = pointers.len() == 1 || self.has_device_id();
        let parts: Vec<String> = if has_one_part {
            vec![id.to_owned(); pointers.len()]
        } else {
            serde_json::from_str(id).ok()?
        };
        Some(pointers.iter().zip(parts).collect())
    }

    /// Returns the pointers to a record's key. The pointers of `device.id` are alternatives, while
    /// the pointers of `key` are parts of one key.
    pub fn key_pointers(&self) -> &[Pointer] {
        match &self.device {
            Some(device) if !device.id.is_empty() => &device.id,
            _ => &self.key,
        }
    }

    fn has_device_id(&self) -> bool {
        self.device.as_ref().is_some_and(|map| !map.id.is_empty())
    }

    /// Builds the endpoint that the engine syncs: its table, and its rules for deltas and removals.
    pub fn endpoint(&self, name: &str, parent: Option<&Arc<Endpoint>>) -> Arc<Endpoint> {
        let (table, tracking) = match (parent, &self.device, &self.incremental) {
            (Some(parent), ..) => (
                tables::children(name, &parent.table, &self.parent_pointers),
                Tracking::children_of(parent, tables::PARENT_ID),
            ),
            (None, Some(_), _) => (tables::devices(name), Tracking::Whole),
            (None, None, Some(_)) => (tables::records(name), Tracking::Upserts),
            (None, None, None) => (tables::records(name), Tracking::Whole),
        };

        let mut confirm_by = Vec::new();
        let mut row_check = RowCheck::None;
        if self.confirm.is_some() {
            confirm_by = table.key_names().map(String::from).collect();
            row_check = RowCheck::Lookup;
        }

        let path = self.path.first().map_or("", String::as_str);
        Arc::new(Endpoint {
            tracking,
            confirm_by,
            rules: ProofRules {
                confirms_even_without_removal: true,
                row_check,
                has_exact_total: true,
                is_keyless: self.is_keyless(),
                has_tombstones: self.deleted.is_some(),
                is_paging_undeclared: self.paging.style.is_none() && self.record.is_none(),
                ..ProofRules::default()
            },
            ..Endpoint::new(name, path, "", table)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::sample::{assert_shown, entries, keys_of, sample_config};

    #[test]
    fn the_sample_config_shows_every_key_within_a_declaration() {
        let sample = sample_config();
        let endpoints: Vec<&Value> = entries(&sample["sources"])
            .iter()
            .flat_map(|source| entries(&source["endpoints"]))
            .collect();
        let tables = |key: &str| Vec::from_iter(endpoints.iter().map(|endpoint| &endpoint[key]));
        assert_shown(&tables("paging"), &keys_of::<Paging>());
        assert_shown(&tables("incremental"), &keys_of::<Incremental>());
        assert_shown(&tables("empty_reply"), &keys_of::<EmptyReply>());
        assert_shown(&tables("device"), &keys_of::<DeviceMap>());
    }
}
