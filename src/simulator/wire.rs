//! The JSON that the simulator sends.

use serde::Serialize;
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Fields beyond the documented ones, sent exactly as written.
pub type Extra = Option<Box<BTreeMap<String, Box<RawValue>>>>;

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Asset {
    pub adam_id: Arc<str>,
    pub pricing_param: &'static str,
    pub product_type: &'static str,
    pub assigned_count: i64,
    pub available_count: i64,
    pub retired_count: i64,
    pub total_count: i64,
    pub device_assignable: bool,
    pub revocable: bool,
    pub supported_platforms: Vec<&'static str>,
    #[serde(flatten)]
    pub extra: Extra,
}

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Assignment {
    pub adam_id: Arc<str>,
    pub pricing_param: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub serial_number: Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_user_id: Option<Arc<str>>,
    #[serde(flatten)]
    pub extra: Extra,
}

#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct User {
    pub client_user_id: Arc<str>,
    pub status: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub email: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id_hash: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub invite_code: Option<String>,
    #[serde(flatten)]
    pub extra: Extra,
}

/// Ids are numbers here, and strings everywhere else.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Subscription {
    pub parent_adam_id: Option<i64>,
    pub adam_id: i64,
    pub status: &'static str,
    pub period_end_date: String,
    /// `assigned`, `available` and `total`, each with `renewing` and `expiring`.
    pub counts: BTreeMap<&'static str, BTreeMap<&'static str, i64>>,
}

/// A seat or, without `renewing`, an administrator.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct SubscriptionHolder {
    pub adam_id: i64,
    pub client_user_id: Arc<str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub renewing: Option<bool>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Page<'a, T> {
    #[serde(flatten)]
    pub records: BTreeMap<&'static str, Vec<&'a T>>,
    #[serde(flatten)]
    pub position: Position,
    pub version_id: String,
    pub u_id: &'a str,
    pub token_expiration_date: &'a str,
}

#[derive(Serialize)]
#[serde(untagged, rename_all_fields = "camelCase")]
pub(super) enum Position {
    Index {
        current_page_index: usize,
        #[serde(skip_serializing_if = "Option::is_none")]
        next_page_index: Option<usize>,
        size: usize,
        total_pages: usize,
    },
    Cursor {
        #[serde(skip_serializing_if = "Option::is_none")]
        next_cursor: Option<String>,
    },
}
