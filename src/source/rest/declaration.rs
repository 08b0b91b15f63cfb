//! An endpoint as a config file declares it.

use super::device::DeviceMap;
use super::fixed;
use super::locator::Locator;
use super::placeholders;
use super::pointer::{Json, Pointer};
use super::setting::without_secrets;
use super::several::Several;
use super::tables;
use crate::config::{Mistake, Section, Span, Zone};
use crate::source::mark::Mark;
use crate::source::time_format::{Repeated, TimeFormat};
use crate::source::watermark::OVERLAP;
use crate::source::{Endpoint, Tracking};
use crate::table::as_text;
use chrono::TimeDelta;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use std::collections::BTreeMap;
use std::sync::Arc;

pub const KEYS: [&str; 16] = [
    "path",
    "method",
    "headers",
    "query",
    "body",
    "parent",
    "records",
    "key",
    "error",
    "empty_reply",
    "deleted",
    "confirm",
    "paging",
    "incremental",
    "device",
    "empty",
];
/// Those that decide which rows there are, and what a checkpoint or a position means.
const SELECTING: [&str; 16] = [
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
const LONGEST_OVERLAP: TimeDelta = TimeDelta::days(3650);

#[derive(Deserialize)]
pub struct Declaration {
    enabled: Option<bool>,
    /// The MDM has no devices of this sort, so the inventory is complete without reading them.
    #[serde(default)]
    pub empty: bool,
    /// Of several, the first that the server has.
    pub path: Several<String>,
    #[serde(default)]
    method: Method,
    /// These three only say which are tables. `request` has their values.
    #[serde(default, rename = "headers")]
    _headers: BTreeMap<String, IgnoredAny>,
    #[serde(default, rename = "query")]
    _query: BTreeMap<String, IgnoredAny>,
    body: Option<IgnoredAny>,
    #[serde(skip)]
    pub request: fixed::Declared,
    pub parent: Option<String>,
    /// What it takes from each of the parent's records.
    #[serde(skip)]
    pub parent_pointers: Vec<Pointer>,
    pub records: Pointer,
    #[serde(default)]
    pub key: Several<Pointer>,
    pub error: Option<Pointer>,
    pub empty_reply: Option<EmptyReply>,
    /// A record with this is a tombstone.
    deleted: Option<Pointer>,
    /// The path of one record, with `{/pointer}` for each part of its key.
    pub confirm: Option<String>,
    #[serde(default)]
    pub paging: Paging,
    pub incremental: Option<Incremental>,
    pub device: Option<DeviceMap>,
    /// Changes with what the declaration selects.
    #[serde(skip)]
    pub selection: String,
}

#[derive(Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
enum Method {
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

/// What upstream sends in place of a page with no records.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EmptyReply {
    #[serde(default)]
    pub status: Several<u16>,
    pub field: Option<Pointer>,
    #[serde(default)]
    pub value: Several<Value>,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub struct Paging {
    pub style: Option<Style>,
    pub param: Option<String>,
    /// The number of the first page.
    pub first: Option<u64>,
    pub size_param: Option<String>,
    pub size: Option<u64>,
    pub total: Option<Locator>,
    /// The next cursor or URL. Without it, a URL is in the `Link` header.
    pub next: Option<Locator>,
    /// Whether more records follow.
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
pub enum Style {
    Page,
    Offset,
    Cursor,
    After,
    NextUrl,
    #[default]
    Single,
}

impl TryFrom<String> for Style {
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Incremental {
    pub param: String,
    pub field: Pointer,
    format: Option<TimeFormat>,
    time_zone: Option<Zone>,
    overlap: Option<Span>,
}

impl Incremental {
    /// A record's field, as a [`Mark`] takes it.
    pub fn stamp(&self, record: &Json<'_>) -> Option<String> {
        let text = self.field.text(record)?;
        let Some((format, zone)) = self.declared() else {
            return Some(text);
        };
        // A number can still be a time, where only the parameter has the format.
        Some(
            format
                .read(&text, zone, Repeated::Earlier)
                .map_or(text, |time| time.to_rfc3339()),
        )
    }

    pub fn lower_bound(&self, since: &str) -> String {
        let overlap = self
            .overlap
            .as_ref()
            .and_then(|Span(span)| TimeDelta::from_std(*span).ok());
        Mark::lower_bound(
            since,
            overlap.unwrap_or(OVERLAP).min(LONGEST_OVERLAP),
            self.declared(),
        )
    }

    fn declared(&self) -> Option<(&TimeFormat, Zone)> {
        Some((self.format.as_ref()?, self.time_zone.unwrap_or(Zone::UTC)))
    }
}

impl Paging {
    pub fn style(&self) -> Style {
        self.style.unwrap_or_default()
    }

    pub fn is_numbered(&self) -> bool {
        matches!(self.style(), Style::Page | Style::Offset)
    }

    /// Whether no write can move a row from one page to another.
    pub fn is_keyset(&self) -> bool {
        matches!(self.style(), Style::After | Style::Single) || (self.keyset && !self.is_numbered())
    }
}

impl Declaration {
    pub fn is_read(&self) -> bool {
        self.enabled != Some(false) && !self.empty
    }

    /// Fills in what is worked out from `written`, the endpoint's table in the config. `shared` is what all the
    /// source's requests carry, and `account` is whom it logs in as.
    pub fn prepare(
        &mut self,
        section: &Section,
        name: &str,
        written: &Value,
        (shared, account): (&fixed::Declared, &str),
    ) -> Result<(), Mistake> {
        let mut selecting = without_secrets(&Value::from_iter(
            SELECTING.map(|key| written.pointer(key).cloned()),
        ));
        selecting.sort_all_objects();
        self.selection = format!("{selecting}{account}");
        self.request = shared.clone().with(
            section,
            &format!("endpoints.{name}."),
            written,
            self.method == Method::Post,
        )?;
        self.parent_pointers = placeholders::within(&without_secrets(
            &["path", "query", "body"]
                .map(|key| written[key].clone())
                .into(),
        ));
        self.check(section, name)
    }

    /// Its records have no key, so their content is that.
    pub fn is_keyless(&self) -> bool {
        !self.has_device_id() && matches!(&self.key.0[..], [only] if only.as_str().is_empty())
    }

    fn check(&self, section: &Section, name: &str) -> Result<(), Mistake> {
        let Paging {
            param,
            size_param,
            size,
            next,
            ..
        } = &self.paging;
        let keys = self.key.0.len();
        let (key, problem) = match self.paging.style() {
            _ if crate::config::check_source_name(name).is_err() => {
                ("", "needs a name of ASCII letters, digits, `_` and `-`")
            }
            _ if self.path.0.is_empty() => (".path", "is empty"),
            _ if self.path.0.iter().any(|path| path.contains('?')) => {
                (".path", "has a query; put that in `query`")
            }
            _ if keys == 0 && self.device.is_none() => (
                "",
                "has no key; point to what tells its records apart, or write key = \"\" if nothing does",
            ),
            _ if self.body.is_some() && self.method != Method::Post => {
                (".body", "needs method = \"POST\"")
            }
            _ if self.body.is_none()
                && [param, size_param]
                    .into_iter()
                    .flatten()
                    .chain(self.incremental.as_ref().map(|it| &it.param))
                    .any(|it| it.starts_with('/'))
                && self.method == Method::Get =>
            {
                (
                    "",
                    "has a parameter that points into a body; set method = \"POST\", or leave out the `/`",
                )
            }
            _ if self.empty_reply.as_ref().is_some_and(|it| {
                it.field.is_some() == it.value.0.is_empty()
                    || (it.field.is_none() && it.status.0.is_empty())
            }) =>
            {
                (
                    ".empty_reply",
                    "needs `status`, or both `field` and `value`",
                )
            }
            _ if self.empty_reply.as_ref().is_some_and(|it| {
                it.status
                    .0
                    .iter()
                    .any(|status| !matches!(status, 201..=299 | 404))
            }) =>
            {
                (
                    ".empty_reply.status",
                    "must be 204, 404 or the like, as any other would hide a failure",
                )
            }
            _ if self.parent.is_some() && self.parent_pointers.is_empty() => (
                ".path",
                "takes nothing from the parent; write it like \"/orders/{/id}/lines\"",
            ),
            _ if self.parent.is_none() && self.path.0.iter().any(|path| path.contains("{/")) => {
                (".path", "has a pointer in braces, and so needs `parent`")
            }
            _ if self.parent.is_some()
                && (self.incremental.is_some()
                    || self.confirm.is_some()
                    || self.device.is_some()) =>
            {
                (
                    ".parent",
                    "cannot go with `incremental`, `confirm` or `device`, as a parent's children are read whole",
                )
            }
            _ if self.is_keyless()
                && (self.confirm.is_some()
                    || self.deleted.is_some()
                    || self.paging.style() == Style::After) =>
            {
                (
                    ".key",
                    "is empty, and `confirm`, `deleted` and paging by `after` need one",
                )
            }
            _ if self.device.is_some() && self.incremental.is_some() => (
                ".incremental",
                "cannot go with `device`, as an inventory must be read whole",
            ),
            _ if self.empty && self.device.is_none() => {
                (".empty", "is for a list of devices; use `enabled = false`")
            }
            _ if self.empty && self.enabled == Some(true) => (
                ".empty",
                "switches the endpoint off, and cannot go with `enabled = true`",
            ),
            _ if self
                .incremental
                .as_ref()
                .is_some_and(|it| it.time_zone.is_some() && it.format.is_none()) =>
            {
                (
                    ".incremental.time_zone",
                    "needs `format`, such as \"%Y-%m-%d %H:%M:%S\"",
                )
            }
            _ if self
                .device
                .as_ref()
                .is_some_and(|it| it.time_zone.is_some() && it.format.is_none()) =>
            {
                (
                    ".device.time_zone",
                    "needs `format`, such as \"%Y-%m-%d %H:%M:%S\"",
                )
            }
            _ if size_param.is_some() != size.is_some() => {
                (".paging", "needs both size_param and size, or neither")
            }
            _ if !self.is_confirm_by_key() => (
                ".confirm",
                "must have the key's pointers in braces, and no others, as in \"/orders/{/id}\"",
            ),
            Style::Page | Style::Offset | Style::Cursor | Style::After if param.is_none() => (
                ".paging",
                "needs `param`, the query parameter that says where a page starts",
            ),
            Style::Cursor if next.is_none() => {
                (".paging", "needs `next`, a pointer to the next cursor")
            }
            Style::After if keys > 1 => (
                ".paging",
                "goes on after one key, and this endpoint has several",
            ),
            _ => return Ok(()),
        };
        Err(section.error(&format!("endpoints.{name}{key}"), problem))
    }

    /// A warning for each key that this style of paging does not read.
    pub fn idle_keys(&self) -> impl Iterator<Item = String> {
        let (paging, style) = (&self.paging, self.paging.style());
        let has_pointer = matches!(style, Style::Cursor | Style::NextUrl);
        let idle = [
            (
                "paging.param",
                paging.param.is_some() && matches!(style, Style::NextUrl | Style::Single),
            ),
            (
                "paging.first",
                paging.first.is_some() && style != Style::Page,
            ),
            ("paging.next", paging.next.is_some() && !has_pointer),
            (
                "paging.keyset",
                paging.keyset && (paging.is_numbered() || style == Style::Single),
            ),
        ];
        let style: &str = style.into();
        let idle = idle.into_iter().filter(|(_, is_idle)| *is_idle);
        idle.map(move |(key, _)| format!("`{key}` has no effect with style = \"{style}\""))
    }

    /// A tombstone is marked by anything but null, empty, false or zero, as a value or as text.
    pub fn is_tombstone(&self, record: &Json<'_>) -> bool {
        let Some(mark) = self
            .deleted
            .as_ref()
            .and_then(|deleted| deleted.find(record))
        else {
            return false;
        };
        let text: String = as_text(mark.get())
            .unwrap_or(mark.get().into())
            .split_whitespace()
            .collect();
        !matches!(
            text.to_ascii_lowercase().as_str(),
            "" | "false" | "null" | "[]" | "{}"
        ) && text.parse() != Ok(0.0)
    }

    /// Each pointer that a key is made of, with its value in the row `id`.
    pub fn key_parts(&self, id: &str) -> Option<Vec<(&Pointer, String)>> {
        let pointers = self.key_pointers();
        let is_one = pointers.len() == 1 || self.has_device_id();
        let parts: Vec<String> = if is_one {
            vec![id.to_owned(); pointers.len()]
        } else {
            serde_json::from_str(id).ok()?
        };
        Some(pointers.iter().zip(parts).collect())
    }

    /// A device's several pointers are alternatives, and a record's are parts.
    fn key_pointers(&self) -> &[Pointer] {
        self.device
            .as_ref()
            .filter(|_| self.has_device_id())
            .map_or(&self.key.0, |map| &map.id.0)
    }

    fn has_device_id(&self) -> bool {
        self.device.as_ref().is_some_and(|map| !map.id.0.is_empty())
    }

    /// Any other field may have changed since, and a 404 would then be no proof.
    fn is_confirm_by_key(&self) -> bool {
        let Some(path) = &self.confirm else {
            return true;
        };
        let places = self
            .key_pointers()
            .iter()
            .map(|pointer| format!("{{{}}}", pointer.as_str()));
        let rest = places.fold(path.clone(), |path, place| path.replace(&place, ""));
        rest != *path && !rest.contains(['{', '}'])
    }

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
        Arc::new(Endpoint {
            tracking,
            confirm_by: if self.confirm.is_some() {
                table.key_names().map(String::from).collect()
            } else {
                Vec::new()
            },
            needs_second_look: true,
            has_exact_total: true,
            ..Endpoint::new(
                name,
                self.path.0.first().map_or("", String::as_str),
                "",
                table,
            )
        })
    }
}
