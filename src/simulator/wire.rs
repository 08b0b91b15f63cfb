//! The JSON that the simulated v2 API sends.

use super::SimulatedReply;
use serde::Serialize;
use serde_json::json;
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Undocumented fields that a test adds to a record. They are sent exactly as they are written.
pub type ExtraFields = Option<Box<BTreeMap<String, Box<RawValue>>>>;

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
    pub extra: ExtraFields,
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
    pub extra: ExtraFields,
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
    pub extra: ExtraFields,
}

impl User {
    /// Returns whether the user is invited or associated, as opposed to retired or deleted.
    pub(super) fn is_active(&self) -> bool {
        matches!(self.status, "Registered" | "Associated")
    }
}

/// A subscription. Its ids are JSON numbers, although those of assets and assignments are strings.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Subscription {
    pub parent_adam_id: Option<i64>,
    pub adam_id: i64,
    pub status: &'static str,
    pub period_end_date: String,
    /// The counts `assigned`, `available` and `total`, each split into `renewing` and `expiring`.
    pub counts: BTreeMap<&'static str, BTreeMap<&'static str, i64>>,
}

/// A user who has a seat in a subscription or, if `renewing` is `None`, who administers it.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct SubscriptionHolder {
    pub adam_id: i64,
    pub client_user_id: Arc<str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub renewing: Option<bool>,
}

/// The body of one page of a listing.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct PageBody<'a, T> {
    /// The records, under a single key that is the name of the list, such as `assets`.
    #[serde(flatten)]
    pub records: BTreeMap<&'static str, Vec<&'a T>>,
    #[serde(flatten)]
    pub position: PagePosition,
    pub version_id: String,
    pub u_id: &'a str,
    pub token_expiration_date: &'a str,
}

/// The fields that say where a page is in its listing, by page number or by cursor.
#[derive(Serialize)]
#[serde(untagged, rename_all_fields = "camelCase")]
pub(super) enum PagePosition {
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

impl SimulatedReply {
    /// Returns an error in the v2 API's format, with an HTTP status and Apple's error number.
    pub fn apple_error(status: u16, number: u32) -> Self {
        Self::json(
            status,
            &json!({ "errorNumber": number, "errorMessage": "Simulated error." }),
        )
    }
}
