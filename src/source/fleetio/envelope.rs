//! Parses Fleetio's replies, which have one shape for each style of paging.

use crate::fault::{Cause, Fault};
use crate::http::Reply;
use crate::paging::chained::NextPage;
use serde::Deserialize;
use serde_json::value::RawValue;

/// What a reply says about the rest of the list.
pub enum FleetioPaging {
    Cursor(NextPage),
    Numbered {
        total_pages: u64,
        total_count: Option<u64>,
    },
}

impl FleetioPaging {
    /// Returns whether the list has no second page. This applies only to a list's first page.
    pub fn is_last(&self) -> bool {
        match self {
            Self::Cursor(next_page) => !matches!(next_page, NextPage::To(_)),
            Self::Numbered { total_pages, .. } => *total_pages <= 1,
        }
    }
}

/// The body of a page of a list that is paged by cursor.
#[derive(Deserialize)]
struct CursorEnvelope<'a> {
    #[serde(borrow)]
    records: Option<Vec<&'a RawValue>>,
    /// The last page has a null here, which gives `Some(None)`. A missing field gives `None`.
    #[serde(default, deserialize_with = "deserialize_present")]
    next_cursor: Option<Option<String>>,
    /// A reply that has this field but no `records` is taken for an empty page.
    per_page: Option<&'a RawValue>,
}

/// Fails if the reply's status is an error.
pub fn require_success(reply: &Reply) -> Result<(), Fault> {
    reply.require_success().map_err(|fault| match fault.cause {
        Cause::Token(_) => fault
            .map_detail(|detail| format!("the API key or the account token is invalid: {detail}"))
            .advise(
                "Create an API key in Fleetio under Settings, Manage API Keys, \
                 and set token and account_token",
            ),
        Cause::Forbidden => fault
            .map_detail(|detail| format!("the key's user may not read this list: {detail}"))
            .advise("Give that user access in Fleetio, or set `enabled = false` for this endpoint"),
        _ => fault,
    })
}

/// Returns what a reply says about the rest of the list, and its records. A numbered page is a bare
/// array, and a page with a cursor is an object. Fails if a numbered page says that its number is
/// not `expected_number`.
pub fn parse_page(
    reply: &Reply,
    expected_number: Option<u64>,
) -> Result<(FleetioPaging, Vec<&RawValue>), Fault> {
    if reply.is_array() {
        parse_numbered_page(reply, expected_number)
    } else {
        parse_cursor_page(reply)
    }
}

fn parse_cursor_page(reply: &Reply) -> Result<(FleetioPaging, Vec<&RawValue>), Fault> {
    let envelope: CursorEnvelope<'_> = reply.json()?;
    let records = match envelope.records {
        Some(records) => records,
        None if envelope.per_page.is_some() => Vec::new(),
        None => return Err(Fault::not_a_page("it has no records")),
    };
    let next_page = match envelope.next_cursor {
        Some(Some(cursor)) if !cursor.is_empty() => NextPage::To(cursor),
        Some(_) => NextPage::End,
        None => NextPage::Missing,
    };
    Ok((FleetioPaging::Cursor(next_page), records))
}

fn parse_numbered_page(
    reply: &Reply,
    expected_number: Option<u64>,
) -> Result<(FleetioPaging, Vec<&RawValue>), Fault> {
    let header = |name| reply.header(name)?.parse::<u64>().ok();
    if let Some(number) = header("x-pagination-current-page")
        && expected_number.is_some_and(|expected| expected != number)
    {
        return Err(Fault::not_a_page("it has another page's number"));
    }

    let page_size = header("x-pagination-limit").or_else(|| header("x-paginationlimit"));
    let total_count = header("x-pagination-total-count");
    let total_pages = header("x-pagination-total-pages")
        .or_else(|| Some(total_count?.div_ceil(page_size.filter(|size| *size > 0)?)))
        .ok_or_else(|| Fault::not_a_page("it has no X-Pagination headers"))?;
    let pagination = FleetioPaging::Numbered {
        total_pages,
        total_count,
    };
    Ok((pagination, reply.json()?))
}

/// Wraps a field that is present in `Some`, even if it is null.
fn deserialize_present<'de, D: serde::Deserializer<'de>>(
    field: D,
) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(field).map(Some)
}
