//! What surrounds the records of a v2 reply. Every field is optional, so an error or a proxy's `{}`
//! would parse as an empty last page: a reply counts only if its envelope says that it is a page.

use crate::fault::Fault;
use crate::http::Reply;
use crate::paging::chained::Onward;
use crate::paging::numbered::stated;
use crate::source::apple::{Scalar, numbered_error};
use crate::source::{Endpoint, Identity};
use crate::table::Record;
use crate::text::parse_instant;
use serde::Deserialize;
use serde_json::value::RawValue;
use std::borrow::Cow;

type List<'a> = Option<Vec<&'a RawValue>>;

#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
pub struct Envelope<'a> {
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

impl<'a> Envelope<'a> {
    /// Looks for an error first, then at whose data this is.
    pub fn open(reply: &'a Reply, identity: &Identity) -> Result<Self, Fault> {
        let parsed = reply.object::<Self>();
        let (number, message) = parsed
            .as_ref()
            .map_or((None, None), |body| (body.error_number, body.error_message));
        numbered_error(reply, number, message)?;
        let envelope = parsed?;
        if envelope.error_message.and_then(Scalar::text).is_some() {
            return Err(Fault::not_a_page("it has an error message"));
        }
        if let Some(location) = envelope.u_id.and_then(Scalar::text) {
            identity.see_location(&location)?;
        }
        if let Some(expiry) = envelope
            .token_expiration_date
            .and_then(Scalar::text)
            .and_then(|date| parse_instant(&date))
        {
            identity.see_expiry(expiry);
        }
        Ok(envelope)
    }

    pub fn indexed_page(
        &self,
        endpoint: &Endpoint,
        asked: Option<u64>,
    ) -> Result<stated::Page, Fault> {
        let [current, next, total, size] = [
            self.current_page_index,
            self.next_page_index,
            self.total_pages,
            self.size,
        ]
        .map(|field| field?.count());
        let records = self.record_count(endpoint);
        let is_paged = current.is_some() || next.is_some() || total.is_some();
        let is_only_page = asked.is_none()
            && self.version().is_some()
            && (self.list(endpoint).is_some() || size.is_some());
        if !is_paged && !is_only_page {
            return Err(Fault::not_a_page("it has no page index"));
        }
        if current.is_some_and(|current| current != asked.unwrap_or(0)) {
            return Err(Fault::not_a_page("it has another page's index"));
        }
        if size.is_some_and(|size| size > records) {
            return Err(Fault::not_a_page("it has fewer records than its size says"));
        }
        Ok(stated::Page {
            total,
            next,
            version: self.version(),
        })
    }

    /// Gives the version too. The last page has no `nextCursor`.
    pub fn cursor_page(&self, endpoint: &Endpoint) -> Result<(Option<String>, Onward), Fault> {
        let next = self.next_cursor.and_then(Scalar::text).map(Cow::into_owned);
        if self.list(endpoint).is_none() && self.version().is_none() && next.is_none() {
            return Err(Fault::not_a_page(format_args!(
                "it has no {} and no version",
                endpoint.list
            )));
        }
        Ok((
            self.version(),
            next.filter(|next| !next.is_empty())
                .map_or(Onward::Missing, Onward::To),
        ))
    }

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
            .map(|raw| Ok(Record::parse(raw)?.with("unlimited", "")));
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
        match endpoint.list.as_str() {
            "assets" => self.assets.as_ref(),
            "assignments" => self.assignments.as_ref(),
            "users" => self.users.as_ref(),
            "subscriptions" => self.subscriptions.as_ref(),
            "admins" => self.admins.as_ref(),
            _ => None,
        }
    }
}
