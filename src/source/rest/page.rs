//! How a declaration reads one reply. No error quotes a value, as a reply may hold secrets.

use super::declaration::{Declaration, Style};
use super::device;
use super::hints::Hints;
use super::locator::{Found, Locator};
use super::pointer::{Json, Pointer};
use crate::fault::{Cause, Fault};
use crate::http::{Reply, next_link};
use crate::paging::chained::Onward;
use crate::table::{Record, Rows};
use serde_json::value::{RawValue, to_raw_value};

const DECLARATION_ADVICE: &str = "Check the endpoint's declaration; `pagemirror check` shows how it is understood";

pub struct Parsed {
    pub rows: Rows,
    /// Of the records that are no tombstones.
    pub keys: Vec<String>,
    /// Each record's incremental field.
    pub increments: Vec<Option<String>>,
    pub date: String,
    pub total: Option<u64>,
    pub more: Option<bool>,
    /// For the chained styles. A link is as the reply has it.
    pub onward: Onward,
    /// Only of a first page.
    pub hints: Hints,
}

/// Adds the records of `reply` to `rows`, which are those of the endpoint `name`.
pub fn parse(
    declared: &Declaration,
    name: &str,
    reply: &Reply,
    mut rows: Rows,
    is_first: bool,
) -> Result<Parsed, Fault> {
    let (body, Declaration { records, paging, .. }) = (&open(declared, reply)?, declared);
    let found = records.find(body).and_then(|list| serde_json::from_str::<Vec<&RawValue>>(list.get()).ok());
    let found = found.ok_or_else(|| {
        Fault::not_a_page(format_args!("it has no records at {records}; {}", records.fields_nearby(body)))
            .advise(DECLARATION_ADVICE)
    })?;
    let total = paging.total.as_ref().and_then(|total| total.text(reply, body)?.parse().ok());
    if let Some(place) = paging.total.as_ref().filter(|_| total.is_none() && !found.is_empty()) {
        let problem = format_args!("it has no total at {place}; {}", place.nearby(body));
        return Err(Fault::not_a_page(problem).advise(DECLARATION_ADVICE));
    }
    let (mut keys, mut increments, mut last_key) = (Vec::new(), Vec::new(), None);
    for record in found {
        let record = &Json::from(record);
        let key = key(declared, record)?;
        if reply.is_garbled && key.contains('\u{fffd}') {
            return Err(Fault::new(
                Cause::Refused,
                "a key is not text in the reply's charset, so records could run together",
            )
            .advise("Have upstream name its charset in Content-Type, or choose another key"));
        }
        let mapped = declared.device.as_ref().and_then(|map| to_raw_value(&map.apply(record)).ok());
        let kept = if declared.device.is_some() { mapped.as_deref().unwrap_or(RawValue::NULL) } else { record.whole };
        let row = Record::parse(kept)?.with("endpoint", name).with("id", &key);
        if declared.is_tombstone(record) {
            rows.push_tombstone(row)?;
        } else {
            rows.push(row)?;
            keys.push(key.clone());
        }
        increments.extend(declared.incremental.as_ref().map(|incremental| incremental.stamp(record)));
        last_key = Some(key);
    }
    let more = paging.more.as_ref().and_then(|more| as_flag(&more.text(reply, body)?));
    let hints = if is_first { Hints::of(reply, body) } else { Hints::default() };
    let onward = match onward(declared, reply, body, last_key, more)? {
        Onward::Missing if !hints.sure.is_empty() && paging.style() != Style::After => Onward::Elsewhere,
        onward => onward,
    };
    let date = reply.header("date").unwrap_or_default().to_owned();
    Ok(Parsed { rows, keys, increments, date, total, more, onward, hints })
}

/// The body of a reply that is no error.
pub fn open<'a>(declared: &Declaration, reply: &'a Reply) -> Result<Json<'a>, Fault> {
    reply.require_success()?;
    let body = Json::from(reply.json::<&RawValue>()?);
    let is_set = |found: &RawValue| !["false", "\"\"", "[]", "{}"].contains(&found.get());
    match declared.error.as_ref().filter(|error| error.find(&body).is_some_and(is_set)) {
        Some(error) => Err(Fault::not_a_page(format_args!("it has an error at {error}"))),
        None => Ok(body),
    }
}

fn onward(
    declared: &Declaration,
    reply: &Reply,
    body: &Json<'_>,
    last_key: Option<String>,
    more: Option<bool>,
) -> Result<Onward, Fault> {
    let onward = match (declared.paging.style(), &declared.paging.next) {
        _ if more == Some(false) => Onward::End,
        (Style::Page | Style::Offset, _) => return Ok(Onward::End),
        (Style::Single, _) => Onward::End,
        (Style::After, _) if more == Some(true) => last_key.map_or(Onward::Missing, Onward::To),
        (Style::After, _) => last_key.map_or(Onward::Missing, Onward::After),
        (_, Some(next)) if !Locator::is_link_header(next) => match next.find(reply, body) {
            Found::Text(position) => Onward::To(position),
            Found::Nothing => Onward::End,
            Found::Missing => Onward::Missing,
        },
        _ => match next_link(reply.headers("link"))? {
            // Sentry always links on, and says beside it whether there is anything there.
            Some(link) if link.parameter("results") == Some("false") => Onward::End,
            Some(link) => Onward::To(link.target),
            None => Onward::Missing,
        },
    };
    if more == Some(true) && !matches!(onward, Onward::To(_)) {
        let detail = "a page says that more follow, and does not lead to them";
        return Err(Fault::new(Cause::Refused, detail).advise(DECLARATION_ADVICE));
    }
    Ok(onward)
}

fn as_flag(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

/// Several parts make a JSON array, so that no two keys can run together.
fn key(declared: &Declaration, record: &Json<'_>) -> Result<String, Fault> {
    let missing = |pointer: &Pointer| {
        let detail = format!("a record has no key at {pointer}; {}", pointer.fields_nearby(record));
        Fault::new(Cause::Refused, detail).advise(DECLARATION_ADVICE)
    };
    if let Some(map) = declared.device.as_ref().filter(|map| !map.id.0.is_empty()) {
        return device::first(&map.id, record).ok_or_else(|| missing(&map.id.0[0]));
    }
    let parts = declared.key.0.iter().map(|pointer| pointer.text(record).ok_or_else(|| missing(pointer)));
    Ok(match <[String; 1]>::try_from(parts.collect::<Result<Vec<_>, _>>()?) {
        Ok([only]) => only,
        Err(several) => serde_json::Value::from(several).to_string(),
    })
}
