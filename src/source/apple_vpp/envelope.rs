//! The fields that surround the records in a v2 reply. Every field is optional, so an error or a
//! proxy's `{}` would parse as an empty last page. A reply therefore counts as a page only if its
//! envelope shows that it is one.

use crate::fault::Fault;
use crate::http::Reply;
use crate::paging::chained::NextPage;
use crate::paging::numbered::versioned;
use crate::source::apple::{Scalar, require_no_error};
use crate::source::{Endpoint, TokenIdentity};
use crate::table::Record;
use crate::text::parse_instant;
use serde::Deserialize;
use serde_json::value::RawValue;
use std::borrow::Cow;

type List<'a> = Option<Vec<&'a RawValue>>;

#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
pub struct VppEnvelope<'a> {
    error_number: Option<Scalar<'a>>,
    error_message: Option<Scalar<'a>>,
    u_id: Option<Scalar<'a>>,
    token_expiration_date: Option<Scalar<'a>>,
    version_id: Option<Scalar<'a>>,
    current_page_index: Option<Scalar<'a>>,
    next_page_index: Option<Scalar<'a>>,
    total_pages: Option<Scalar<'a>>,
    size: Option<Scalar<'a>>,
    next_cursor: Option<Scalar<'a>>,
    assets: List<'a>,
    unlimited_assets: List<'a>,
    assignments: List<'a>,
    users: List<'a>,
    subscriptions: List<'a>,
    admins: List<'a>,
}

impl<'a> VppEnvelope<'a> {
    /// Parses a reply, and fails if it reports an error or is for the wrong location. This also
    /// updates the token's expiry in `identity`.
    pub fn open(reply: &'a Reply, identity: &TokenIdentity) -> Result<Self, Fault> {
        let parsed = reply.object::<Self>();
        let error_number = parsed.as_ref().ok().and_then(|body| body.error_number);
        let error_message = parsed.as_ref().ok().and_then(|body| body.error_message);
        require_no_error(reply, error_number, error_message)?;

        let envelope = parsed?;
        if envelope.error_message.and_then(Scalar::text).is_some() {
            return Err(Fault::not_a_page("it has an error message"));
        }

        if let Some(location) = envelope.u_id.and_then(Scalar::text) {
            identity.check_location(&location)?;
        }
        let expiry = envelope.token_expiration_date.and_then(Scalar::text);
        if let Some(expiry) = expiry.and_then(|date| parse_instant(&date)) {
            identity.set_expiry(expiry);
        }
        Ok(envelope)
    }

    /// Checks that the reply is the requested page of a numbered listing, and returns its paging
    /// fields. `requested_index` is `None` for the first request, which sends no index.
    pub fn indexed_page(
        &self,
        endpoint: &Endpoint,
        requested_index: Option<u64>,
    ) -> Result<versioned::PageInfo, Fault> {
        let current = self.current_page_index.and_then(Scalar::count);
        let next = self.next_page_index.and_then(Scalar::count);
        let total = self.total_pages.and_then(Scalar::count);
        let size = self.size.and_then(Scalar::count);

        let is_paged = current.is_some() || next.is_some() || total.is_some();
        let has_list_or_size = self.list(endpoint).is_some() || size.is_some();
        let is_only_page =
            requested_index.is_none() && self.version().is_some() && has_list_or_size;
        if !is_paged && !is_only_page {
            return Err(Fault::not_a_page("it has no page index"));
        }
        if current.is_some_and(|current| current != requested_index.unwrap_or(0)) {
            return Err(Fault::not_a_page("it has another page's index"));
        }
        if size.is_some_and(|size| size > self.record_count(endpoint)) {
            return Err(Fault::not_a_page("it has fewer records than its size says"));
        }

        Ok(versioned::PageInfo {
            total,
            next,
            version: self.version(),
        })
    }

    /// Checks that the reply is a page of a listing with cursors. Returns the page's version, and
    /// what it says about the next page. The last page has no `nextCursor`.
    pub fn cursor_page(&self, endpoint: &Endpoint) -> Result<(Option<String>, NextPage), Fault> {
        let next = self.next_cursor.and_then(Scalar::text).map(Cow::into_owned);
        if self.list(endpoint).is_none() && self.version().is_none() && next.is_none() {
            return Err(Fault::not_a_page(format_args!(
                "it has no {} and no version",
                endpoint.records_field
            )));
        }

        let next_page = match next {
            Some(cursor) if !cursor.is_empty() => NextPage::To(cursor),
            _ => NextPage::Missing,
        };
        Ok((self.version(), next_page))
    }

    /// Returns the page's records, followed by any unlimited assets, which Apple lists separately.
    pub fn records(&self, endpoint: &Endpoint) -> impl Iterator<Item = Result<Record<'a>, Fault>> {
        let listed = self
            .list(endpoint)
            .into_iter()
            .flatten()
            .map(|raw| Record::parse(raw));
        let unlimited = self
            .unlimited_assets
            .iter()
            .flatten()
            .map(|raw| Ok(Record::parse(raw)?.with_context("unlimited", "")));
        listed.chain(unlimited)
    }

    pub fn record_count(&self, endpoint: &Endpoint) -> u64 {
        [self.list(endpoint), self.unlimited_assets.as_ref()]
            .into_iter()
            .flatten()
            .map(|list| list.len() as u64)
            .sum()
    }

    fn version(&self) -> Option<String> {
        self.version_id?.text().map(Cow::into_owned)
    }

    fn list(&self, endpoint: &Endpoint) -> Option<&Vec<&'a RawValue>> {
        match endpoint.records_field.as_str() {
            "assets" => self.assets.as_ref(),
            "assignments" => self.assignments.as_ref(),
            "users" => self.users.as_ref(),
            "subscriptions" => self.subscriptions.as_ref(),
            "admins" => self.admins.as_ref(),
            _ => None,
        }
    }
}
