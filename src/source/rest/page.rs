//! Parses one reply as its endpoint's declaration describes it. No error message quotes a value of
//! a record, because records may contain secrets that we do not know.

use super::declaration::{DECLARATION_ADVICE, Declaration, PagingStyle};
use super::hints::PagingHints;
use super::ignore::without_ignored;
use super::locator::{Locator, NextPosition};
use super::pointer::{Json, Pointer};
use super::record_key::{digest_key, key_parts, require_decoded_key, row_id};
use super::tables::PARENT_ID;
use crate::fault::{Cause, Fault};
use crate::http::{Reply, next_link};
use crate::paging::chained::NextPage;
use crate::table::{Record, Rows};
use serde_json::value::{RawValue, to_raw_value};
use std::borrow::Cow;

/// The rows of one reply, and what the reply says about the rest of the listing.
pub struct ParsedPage {
    pub rows: Rows,
    /// The keys of the page's records, without those of tombstones.
    pub keys: Vec<String>,
    /// Each record's value of `incremental.field`. This is empty if `incremental` is not declared.
    pub watermark_values: Vec<Option<String>>,
    /// The reply's `Date` header, or empty text.
    pub date: String,
    /// The number of records in the whole listing, if the reply says.
    pub total: Option<u64>,
    /// Whether more records follow, if the reply says.
    pub more: Option<bool>,
    /// Where the next page is, for the styles in which each page leads to the next. The parser
    /// leaves a link or cursor as upstream sent it, and the pager then redacts it.
    pub next_page: NextPage,
    /// The cursor or key that leads to the next page is a JSON number.
    pub is_next_position_numeric: bool,
    /// The reply had this error status, which `empty_reply` declares to mean an empty page.
    pub error_status: Option<u16>,
    /// For paging by `after`, this is the last key but one. A request for it must return the page's
    /// last record, which tests whether upstream understands the paging parameter.
    pub control_position: Option<String>,
    /// The places that look like paging. They are collected only for a listing's first page.
    pub hints: PagingHints,
}

/// What the parser needs to know about a page's records that the reply does not say.
#[derive(Clone, Copy)]
pub struct RecordContext<'a> {
    /// The name of the endpoint.
    pub name: &'a str,
    /// The id of the parent record, if these records are its children.
    pub parent: Option<&'a str>,
}

/// Says whether a page is the first of its listing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WhichPage {
    First,
    Later,
}

/// Parses `reply`, and adds its records to `rows`.
pub fn parse(
    declared: &Declaration,
    record_context: RecordContext<'_>,
    reply: &Reply,
    rows: Rows,
    which: WhichPage,
) -> Result<ParsedPage, Fault> {
    let paging = &declared.paging;
    let mut page = ParsedPage::empty(rows, reply);
    if is_empty_reply(declared, reply) {
        if !reply.status.is_success() {
            page.error_status = Some(reply.status.as_u16());
        }
        return Ok(page);
    }

    let body = &json_body(declared, reply)?;
    let records =
        find_records(declared, body).map_err(|fault| with_stated_error(fault, reply, body))?;

    if let Some(place) = &paging.total {
        page.total = place.text(reply, body).and_then(|total| total.parse().ok());
        if page.total.is_none() && !records.is_empty() {
            return Err(no_total(place, body));
        }
    }
    page.is_next_position_numeric = is_next_position_numeric(declared, body, &records);

    let mut last_key = None;
    let mut last_key_but_one = None;
    for record in records {
        let record = &Json::from(record);
        let stored = stored_form(declared, record);
        let parts = if declared.is_keyless() {
            vec![digest_key(stored.get())]
        } else {
            key_parts(declared, record)?
        };
        last_key_but_one = last_key;
        last_key = parts.first().cloned();

        // A single record needs no key. Its row is named after its parent, or else its endpoint.
        let id = match record_context.parent {
            None if parts.is_empty() => record_context.name.to_owned(),
            parent => row_id(parent, parts),
        };
        require_decoded_key(reply, &id)?;
        page.add_record(declared, record_context, record, &stored, id)?;
    }

    if let Some(place) = &paging.more {
        page.more = place.text(reply, body).and_then(|text| parse_flag(&text));
    }
    // The fields of a single record are data, whatever their names suggest.
    if which == WhichPage::First && declared.record.is_none() {
        page.hints = PagingHints::of(reply, body);
    }
    page.next_page = find_next_page(declared, reply, body, last_key, page.more)?;
    if paging.style() == PagingStyle::After {
        page.control_position = last_key_but_one;
    } else if page.next_page == NextPage::Missing && !page.hints.strong.is_empty() {
        page.next_page = NextPage::Elsewhere;
    }
    Ok(page)
}

/// Returns the records that `records` points to, or the one that `record` points to.
fn find_records<'a>(declared: &Declaration, body: &Json<'a>) -> Result<Vec<&'a RawValue>, Fault> {
    let Some(pointer) = &declared.record else {
        let pointer = declared.records.clone().unwrap_or_default();
        let list = pointer.find(body).map_or("", RawValue::get);
        return serde_json::from_str(list).map_err(|_| no_records(&pointer, body));
    };
    match pointer.find(body) {
        Some(record) if record.get().starts_with('{') => Ok(vec![record]),
        None if pointer.is_explicitly_empty(body) => Ok(Vec::new()),
        _ => {
            let nearby = pointer.fields_nearby(body);
            let problem = format_args!("it has no single record at {pointer}; {nearby}");
            Err(Fault::not_a_page(problem).advise(DECLARATION_ADVICE))
        }
    }
}

/// Returns the part of a record that is stored.
fn stored_form<'a>(declared: &Declaration, record: &Json<'a>) -> Cow<'a, RawValue> {
    match &declared.device {
        // Only the mapped fields of a device are stored, even if the mapping fails.
        Some(device) => {
            to_raw_value(&device.apply(record)).map_or(Cow::Borrowed(RawValue::NULL), Cow::Owned)
        }
        None => without_ignored(record.whole, &declared.ignore),
    }
}

impl ParsedPage {
    /// Returns a page that has no records and no pointer to a next page.
    fn empty(rows: Rows, reply: &Reply) -> Self {
        Self {
            rows,
            keys: Vec::new(),
            watermark_values: Vec::new(),
            date: reply.header("date").unwrap_or_default().to_owned(),
            total: None,
            more: None,
            next_page: NextPage::End,
            is_next_position_numeric: false,
            error_status: None,
            control_position: None,
            hints: PagingHints::default(),
        }
    }

    /// Adds `record` as the row `id`, or as that row's tombstone.
    fn add_record(
        &mut self,
        declared: &Declaration,
        record_context: RecordContext<'_>,
        record: &Json<'_>,
        stored: &RawValue,
        id: String,
    ) -> Result<(), Fault> {
        let mut row = if declared.is_keyless() {
            Record::opaque(stored)
        } else {
            Record::parse(stored)?
        };
        row = row
            .with_context("endpoint", record_context.name)
            .with_context("id", &id);
        if let Some(parent_id) = record_context.parent {
            row = row.with_context(PARENT_ID, parent_id);
        }

        if declared.is_tombstone(record) {
            self.rows.push_tombstone(row)?;
        } else {
            self.rows.push(row)?;
            self.keys.push(id);
        }
        if let Some(incremental) = &declared.incremental {
            self.watermark_values
                .push(incremental.watermark_value(record));
        }
        Ok(())
    }
}

/// Some APIs answer 200 with an error in place of the records. That error is then the better message.
fn with_stated_error(fault: Fault, reply: &Reply, body: &Json<'_>) -> Fault {
    let is_error = |name: &str| ["error", "errors"].contains(&&*name.to_lowercase());
    match body
        .fields()
        .find(|(name, value)| is_error(name) && is_set(value))
    {
        Some((name, value)) => error_in_reply(reply, value, format_args!("/{name}")),
        None => fault,
    }
}

fn is_set(value: &RawValue) -> bool {
    !["null", "false", "\"\"", "[]", "{}"].contains(&value.get())
}

fn error_in_reply(reply: &Reply, error: &RawValue, place: impl std::fmt::Display) -> Fault {
    let problem = reply.with_reason_in(error.get(), format_args!("it has an error at {place}"));
    Fault::not_a_page(problem).advise(
        "If that is about the request or the credentials, correct them. The next run tries again",
    )
}

fn no_records(pointer: &Pointer, body: &Json<'_>) -> Fault {
    let nearby = pointer.fields_nearby(body);
    let advice = if pointer
        .find(body)
        .is_some_and(|found| found.get().starts_with('{'))
    {
        "Point `records` at the array of records. If the reply is one record, use `record` instead"
    } else {
        DECLARATION_ADVICE
    };
    Fault::not_a_page(format_args!("it has no records at {pointer}; {nearby}")).advise(advice)
}

fn no_total(place: &Locator, body: &Json<'_>) -> Fault {
    let nearby = place.nearby(body);
    Fault::not_a_page(format_args!("it has no total at {place}; {nearby}"))
        .advise(DECLARATION_ADVICE)
}

/// Returns whether the cursor in the body is a JSON number. If the body is not declared to have a
/// cursor, the last record's key is tested.
fn is_next_position_numeric(
    declared: &Declaration,
    body: &Json<'_>,
    records: &[&RawValue],
) -> bool {
    if let Some(Locator::Body(next)) = &declared.paging.next {
        return next.is_number(body);
    }
    match (declared.key.first(), records.last()) {
        (Some(key), Some(last_record)) => key.is_number(&Json::from(*last_record)),
        _ => false,
    }
}

/// Returns whether `reply` matches the endpoint's `empty_reply`.
fn is_empty_reply(declared: &Declaration, reply: &Reply) -> bool {
    let Some(empty) = &declared.empty_reply else {
        return false;
    };
    if empty.status.contains(&reply.status.as_u16()) {
        return true;
    }

    if reply.status.is_success()
        && let Some(field) = &empty.field
        && let Ok(body) = reply.json::<&RawValue>()
        && let Some(text) = field.text(&Json::from(body))
    {
        return empty
            .value
            .iter()
            .any(|value| super::request_template::text(value) == text);
    }
    false
}

/// Returns the body of `reply`. Fails if the status is an error, if the body is not JSON, or if the
/// declared `error` field is set.
pub fn json_body<'a>(declared: &Declaration, reply: &'a Reply) -> Result<Json<'a>, Fault> {
    reply
        .require_success()
        .map_err(|fault| advise_on_status(reply, fault))?;
    let body = Json::from(reply.json::<&RawValue>()?);

    if let Some(error) = &declared.error
        && let Some(found) = error.find(&body).filter(|found| is_set(found))
    {
        return Err(error_in_reply(reply, found, error));
    }
    Ok(body)
}

/// Names the keys of the declaration that can cause an error status.
fn advise_on_status(reply: &Reply, fault: Fault) -> Fault {
    let advice = match (fault.cause, reply.status.as_u16()) {
        (Cause::Rejected, 402) => "Check that the account's plan includes this API",
        (Cause::Rejected, 405) => {
            "Check the endpoint's `method`, and that the credentials may read it"
        }
        (Cause::Rejected, 406 | 415) => "Check the `headers` that this API requires",
        (Cause::Rejected, 419 | 440 | 498) => "Check the source's `auth` and its credentials",
        (Cause::Rejected, _) => {
            "Correct the endpoint's `query`, `body` or `paging` to suit upstream"
        }
        (Cause::NotFound, _) => "Check the endpoint's `path` and the source's base_url",
        _ => return fault,
    };
    fault.advise(advice)
}

/// Works out where the next page is. Numbered pages do not lead to each other, so for them the
/// result is always [`NextPage::End`].
fn find_next_page(
    declared: &Declaration,
    reply: &Reply,
    body: &Json<'_>,
    last_key: Option<String>,
    more: Option<bool>,
) -> Result<NextPage, Fault> {
    if more == Some(false) {
        return Ok(NextPage::End);
    }

    let is_more_promised = more == Some(true);
    let next_page = match (declared.paging.style(), &declared.paging.next) {
        (PagingStyle::Page | PagingStyle::Offset, _) => return Ok(NextPage::End),
        (PagingStyle::Single, _) => NextPage::End,
        (PagingStyle::After, _) if is_more_promised => {
            last_key.map_or(NextPage::Missing, NextPage::To)
        }
        (PagingStyle::After, _) => last_key.map_or(NextPage::Missing, NextPage::After),
        (_, Some(next)) if !next.is_link_header() => match next.find(reply, body) {
            NextPosition::Text(position) => NextPage::To(position),
            NextPosition::Nothing => NextPage::End,
            NextPosition::Missing => NextPage::Missing,
        },
        _ => match next_link(reply.headers("link"), &reply.url)? {
            // Sentry always sends a next link, and says in `results` whether that page has records.
            Some(link) if link.parameter("results") == Some("false") => NextPage::End,
            Some(link) => NextPage::To(link.target),
            None => NextPage::Missing,
        },
    };

    if is_more_promised && !matches!(next_page, NextPage::To(_)) {
        let detail = "a page says that more follow, but does not say where the next page is";
        return Err(Fault::new(Cause::UnusableReply, detail).advise(DECLARATION_ADVICE));
    }
    Ok(next_page)
}

fn parse_flag(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}
