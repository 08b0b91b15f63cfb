//! An endpoint as a config file declares it.

use super::device::DeviceMap;
use super::pointer::Pointer;
use super::several::Several;
use super::tables;
use crate::config::{Mistake, Section};
use crate::source::{Endpoint, Tracking};
use serde::Deserialize;
use serde_json::Value;
use std::collections::BTreeMap;
use std::sync::Arc;

pub const KEYS: [&str; 8] = ["path", "query", "records", "key", "error", "paging", "incremental", "device"];

#[derive(Deserialize)]
pub struct Declaration {
    pub enabled: Option<bool>,
    /// Of several, the first that the server has.
    pub path: Several<String>,
    #[serde(default)]
    pub query: BTreeMap<String, Several<Value>>,
    pub records: Pointer,
    #[serde(default)]
    pub key: Several<Pointer>,
    pub error: Option<Pointer>,
    #[serde(default)]
    pub paging: Paging,
    pub incremental: Option<Incremental>,
    pub device: Option<DeviceMap>,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub struct Paging {
    pub style: Style,
    pub param: Option<String>,
    /// The number of the first page.
    pub first: Option<u64>,
    pub size_param: Option<String>,
    pub size: Option<u64>,
    pub total: Option<Pointer>,
    /// The next cursor or URL. Without it, a URL is in the `Link` header.
    pub next: Option<Pointer>,
    /// Whether more records follow.
    pub more: Option<Pointer>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, strum::EnumString, strum::VariantNames)]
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
        text.parse().map_err(|_| format!("must be one of {}", <Self as strum::VariantNames>::VARIANTS.join(", ")))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Incremental {
    pub param: String,
    pub field: Pointer,
}

impl Declaration {
    pub fn check(&self, section: &Section, name: &str) -> Result<(), Mistake> {
        let Paging { style, param, size_param, size, next, .. } = &self.paging;
        let keys = self.key.0.len();
        let (key, problem) = match style {
            _ if crate::config::check_source_name(name).is_err() => {
                ("", "needs a name of ASCII letters, digits, `_` and `-`")
            }
            _ if self.path.0.is_empty() => (".path", "is empty"),
            _ if self.path.0.iter().any(|path| path.contains('?')) => (".path", "has a query; put that in `query`"),
            _ if keys == 0 && self.device.is_none() => ("", "has no key; point to what tells its records apart"),
            _ if self.device.is_some() && self.incremental.is_some() => {
                (".incremental", "cannot go with `device`, as an inventory must be read whole")
            }
            _ if size_param.is_some() != size.is_some() => (".paging", "needs both size_param and size, or neither"),
            Style::Page | Style::Offset | Style::Cursor | Style::After if param.is_none() => {
                (".paging", "needs `param`, the query parameter that says where a page starts")
            }
            Style::Cursor if next.is_none() => (".paging", "needs `next`, a pointer to the next cursor"),
            Style::After if keys > 1 => (".paging", "goes on after one key, and this endpoint has several"),
            _ => return Ok(()),
        };
        Err(section.error(&format!("endpoints.{name}{key}"), problem))
    }

    pub fn endpoint(&self, name: &str) -> Arc<Endpoint> {
        let table = if self.device.is_some() { tables::devices(name) } else { tables::records(name) };
        Arc::new(Endpoint {
            tracking: if self.incremental.is_some() { Tracking::Upserts } else { Tracking::Whole },
            needs_second_look: true,
            ..Endpoint::new(name, self.path.0.first().map_or("", String::as_str), "", table)
        })
    }
}
