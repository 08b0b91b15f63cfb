//! Cuts the v2 API's listings into pages, and gives them their versions.

use super::token::TokenContents;
use super::wire::{PageBody, PagePosition};
use super::{Organisation, ReceivedRequest, SimulatedReply};
use serde::Serialize;

/// Every cursor starts with these characters, which catch a client that fails to encode a cursor.
const CURSOR_PREFIX: &str = "c+/= &#?%";
/// A `versionId` looks like a UUID. It is this prefix followed by a tick in hexadecimal.
const VERSION_PREFIX: &str = "00000000-0000-4000-8000-";

impl Organisation {
    /// Returns the current `versionId` of an unfiltered listing of `endpoint`.
    pub fn version(&self, endpoint: &str) -> String {
        let tick = match endpoint {
            "assets" => self.ticks.assets,
            "assignments" => self.ticks.assignments,
            "users" => self.ticks.users,
            _ => self.ticks.subscriptions,
        };
        format!("{VERSION_PREFIX}{tick:012x}")
    }
}

/// An authorised request for one page of a listing.
///
/// In the methods, `list` is the JSON key that the records go under, and an `Err` is an error reply
/// to send.
pub(super) struct PageRequest<'a> {
    pub organisation: &'a Organisation,
    pub request: &'a ReceivedRequest,
    pub token: &'a TokenContents,
}

impl<'a> PageRequest<'a> {
    /// Returns a test of a record's field against the query parameter `name`. Every record passes
    /// if the request does not have that parameter.
    pub fn filter(&self, name: &str) -> impl Fn(Option<&str>) -> bool {
        let wanted = self.request.param(name);
        move |value| wanted.is_none() || wanted == value
    }

    /// Returns whether every parameter of the request is among `names`.
    pub fn has_only_params(&self, names: &[&str]) -> bool {
        self.request
            .query
            .iter()
            .all(|(name, _)| names.contains(&name.as_str()))
    }

    /// Returns the tick that a delta starts from, or `None` if the request is not for a delta.
    pub fn since(&self) -> Result<Option<u64>, SimulatedReply> {
        let Some(version) = self.request.param("sinceVersionId") else {
            return Ok(None);
        };

        let tick = version
            .strip_prefix(VERSION_PREFIX)
            .and_then(|tick| u64::from_str_radix(tick, 16).ok());
        let valid_ticks =
            self.organisation.behaviour.oldest_valid_tick..=self.organisation.ticks.now;
        match tick {
            Some(tick) if valid_ticks.contains(&tick) => Ok(Some(tick)),
            _ => Err(SimulatedReply::apple_error(400, 9721)),
        }
    }

    /// Answers with the page of `rows` that `pageIndex` asks for.
    pub fn by_index<T: Serialize + 'a>(
        &self,
        list: &'static str,
        rows: impl Iterator<Item = &'a T>,
    ) -> Result<SimulatedReply, SimulatedReply> {
        let rows: Vec<&T> = rows.collect();
        self.by_index_lazily(list, rows.len(), |range| rows[range].to_vec())
    }

    /// Answers with the page that `pageIndex` asks for, from a listing of `count` rows. `rows_in`
    /// is asked only for the rows of that page.
    pub fn by_index_lazily<T: Serialize + 'a>(
        &self,
        list: &'static str,
        count: usize,
        rows_in: impl Fn(std::ops::Range<usize>) -> Vec<&'a T>,
    ) -> Result<SimulatedReply, SimulatedReply> {
        let behaviour = &self.organisation.behaviour;
        let total_pages = count.div_ceil(behaviour.page_size);
        let index = self
            .request
            .param("pageIndex")
            .map_or(Ok(0), str::parse::<usize>)
            .map_err(|_| SimulatedReply::apple_error(400, 9602))?;
        if index >= total_pages.max(1) {
            return Err(SimulatedReply::apple_error(400, 9650));
        }

        let start = index * behaviour.page_size;
        let end = count.min(start + behaviour.page_size);
        let rows = rows_in(start..end);
        let position = PagePosition::Index {
            current_page_index: index,
            next_page_index: (index + 1 < total_pages).then_some(index + 1),
            size: rows.len(),
            total_pages,
        };

        let mut version_id = self.organisation.version(list);
        let is_filtered = !self.has_only_params(&["pageIndex", "sinceVersionId"]);
        if is_filtered && behaviour.filters_have_own_versions {
            version_id.push_str("-filtered");
        }
        Ok(self.reply(list, rows, position, version_id))
    }

    /// Answers with the page of `rows` that starts at `cursor`. Only subscriptions have cursors.
    pub fn by_cursor<T: Serialize>(
        &self,
        list: &'static str,
        rows: &'a [T],
    ) -> Result<SimulatedReply, SimulatedReply> {
        let start = match self.request.param("cursor") {
            Some(cursor) => cursor
                .strip_prefix(CURSOR_PREFIX)
                .and_then(|offset| offset.parse::<usize>().ok())
                .ok_or_else(|| SimulatedReply::apple_error(400, 9602))?,
            None => 0,
        };
        let end = start.saturating_add(self.organisation.behaviour.page_size);

        let position = PagePosition::Cursor {
            next_cursor: (end < rows.len()).then(|| format!("{CURSOR_PREFIX}{end}")),
        };
        let rows = rows.iter().take(end).skip(start).collect();
        let version_id = self.organisation.version("subscriptions");
        Ok(self.reply(list, rows, position, version_id))
    }

    fn reply<T: Serialize>(
        &self,
        list: &'static str,
        rows: Vec<&T>,
        position: PagePosition,
        version_id: String,
    ) -> SimulatedReply {
        let body = PageBody {
            records: [(list, rows)].into(),
            position,
            version_id,
            u_id: self.token.location(),
            token_expiration_date: &self.token.exp_date,
        };
        SimulatedReply::json(200, &body)
    }
}
