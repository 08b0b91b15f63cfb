//! How a declaration reads one reply. No error quotes a value, as a reply may hold secrets.

use super::declaration::{Declaration, Style};
use super::device;
use super::disguise::struck_out;
use super::hints::Hints;
use super::locator::{Found, Locator};
use super::pointer::{Json, Pointer};
use super::tables::PARENT_ID;
use crate::fault::{Cause, Fault};
use crate::http::{Reply, next_link};
use crate::paging::chained::Onward;
use crate::table::{Record, Rows};
use secrecy::SecretString;
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};
use std::collections::BTreeMap;
use xxhash_rust::xxh3::xxh3_128;

const DECLARATION_ADVICE: &str =
    "Check the endpoint's declaration; `pagemirror check` shows how it is understood";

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
    pub is_onward_numeric: bool,
    /// These two only of a first page.
    pub hints: Hints,
    pub first_record: Option<Box<RawValue>>,
}

/// Whose records they are.
#[derive(Clone, Copy)]
pub struct Owner<'a> {
    /// The endpoint's.
    pub name: &'a str,
    pub parent: Option<&'a str>,
    /// Those that no record may keep.
    pub secrets: &'a [SecretString],
}

/// Adds the records of `reply` to `rows`.
pub fn parse(
    declared: &Declaration,
    Owner {
        name,
        parent,
        secrets,
    }: Owner<'_>,
    reply: &Reply,
    mut rows: Rows,
    is_first: bool,
) -> Result<Parsed, Fault> {
    let Declaration {
        records, paging, ..
    } = declared;
    let date = reply.header("date").unwrap_or_default().to_owned();
    if is_empty_reply(declared, reply) {
        let (keys, increments, total, more, hints, first_record) = Default::default();
        return Ok(Parsed {
            rows,
            keys,
            increments,
            date,
            total,
            more,
            onward: Onward::End,
            is_onward_numeric: false,
            hints,
            first_record,
        });
    }
    let body = &open(declared, reply)?;
    let list = records.find(body).map_or("", RawValue::get);
    let struck = struck_out(list, secrets);
    let found: Vec<&RawValue> =
        serde_json::from_str(struck.as_deref().unwrap_or(list)).map_err(|_| {
            Fault::not_a_page(format_args!(
                "it has no records at {records}; {}",
                records.fields_nearby(body)
            ))
            .advise(DECLARATION_ADVICE)
        })?;
    let total = paging
        .total
        .as_ref()
        .and_then(|total| total.text(reply, body)?.parse().ok());
    if let Some(place) = paging
        .total
        .as_ref()
        .filter(|_| total.is_none() && !found.is_empty())
    {
        let problem = format_args!("it has no total at {place}; {}", place.nearby(body));
        return Err(Fault::not_a_page(problem).advise(DECLARATION_ADVICE));
    }
    let (mut keys, mut increments, mut last_key) = (Vec::new(), Vec::new(), None);
    let first_record = found
        .first()
        .filter(|_| is_first)
        .map(|record| (*record).to_owned());
    let is_onward_numeric = match (&paging.next, found.last()) {
        (Some(Locator::Body(next)), _) => next.is_number(body),
        (_, Some(last)) => declared
            .key
            .0
            .first()
            .is_some_and(|key| key.is_number(&Json::from(*last))),
        _ => false,
    };
    for record in found {
        let record = &Json::from(record);
        let parts = key_parts(declared, record)?;
        last_key = parts.first().cloned();
        let key = match <[String; 1]>::try_from(
            parent
                .map(str::to_owned)
                .into_iter()
                .chain(parts)
                .collect::<Vec<_>>(),
        ) {
            Ok([only]) => only,
            // So that no two keys can run together.
            Err(several) => Value::from(several).to_string(),
        };
        if reply.is_garbled && key.contains('\u{fffd}') {
            return Err(Fault::new(
                Cause::Refused,
                "a key is not text in the reply's charset, so records could run together",
            )
            .advise("Have upstream name its charset in Content-Type, or choose another key"));
        }
        let mapped = declared
            .device
            .as_ref()
            .and_then(|map| to_raw_value(&map.apply(record)).ok());
        let kept = if declared.device.is_some() {
            mapped.as_deref().unwrap_or(RawValue::NULL)
        } else {
            record.whole
        };
        let row = if declared.is_keyless() {
            Record::opaque(kept)
        } else {
            Record::parse(kept)?
        };
        let row = parent
            .into_iter()
            .fold(row.with("endpoint", name).with("id", &key), |row, id| {
                row.with(PARENT_ID, id)
            });
        if declared.is_tombstone(record) {
            rows.push_tombstone(row)?;
        } else {
            rows.push(row)?;
            keys.push(key);
        }
        increments.extend(
            declared
                .incremental
                .as_ref()
                .map(|incremental| incremental.stamp(record)),
        );
    }
    let more = paging
        .more
        .as_ref()
        .and_then(|more| as_flag(&more.text(reply, body)?));
    let hints = if is_first {
        Hints::of(reply, body)
    } else {
        Hints::default()
    };
    let onward = match onward(declared, reply, body, last_key, more)? {
        Onward::Missing if !hints.sure.is_empty() && paging.style() != Style::After => {
            Onward::Elsewhere
        }
        onward => onward,
    };
    Ok(Parsed {
        rows,
        keys,
        increments,
        date,
        total,
        more,
        onward,
        is_onward_numeric,
        hints,
        first_record,
    })
}

fn is_empty_reply(declared: &Declaration, reply: &Reply) -> bool {
    let Some(empty) = &declared.empty_reply else {
        return false;
    };
    let marker = || {
        empty
            .field
            .as_ref()?
            .text(&Json::from(reply.json::<&RawValue>().ok()?))
    };
    let is_marker = |text: String| {
        empty
            .value
            .0
            .iter()
            .any(|it| it.as_str().map_or_else(|| it.to_string(), str::to_owned) == text)
    };
    empty.status.0.contains(&reply.status.as_u16())
        || (reply.status.is_success() && marker().is_some_and(is_marker))
}

/// The body of a reply that is no error.
pub fn open<'a>(declared: &Declaration, reply: &'a Reply) -> Result<Json<'a>, Fault> {
    reply.require_success()?;
    let body = Json::from(reply.json::<&RawValue>()?);
    let is_set = |found: &RawValue| !["false", "\"\"", "[]", "{}"].contains(&found.get());
    match declared
        .error
        .as_ref()
        .filter(|error| error.find(&body).is_some_and(is_set))
    {
        Some(error) => Err(Fault::not_a_page(format_args!(
            "it has an error at {error}"
        ))),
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

fn key_parts(declared: &Declaration, record: &Json<'_>) -> Result<Vec<String>, Fault> {
    let missing = |pointer: &Pointer| {
        let detail = format!(
            "a record has no key at {pointer}; {}",
            pointer.fields_nearby(record)
        );
        Fault::new(Cause::Refused, detail).advise(DECLARATION_ADVICE)
    };
    if let Some(map) = declared.device.as_ref().filter(|map| !map.id.0.is_empty()) {
        return Ok(vec![
            device::first(&map.id, record).ok_or_else(|| missing(&map.id.0[0]))?,
        ]);
    }
    if declared.is_keyless() {
        return Ok(vec![format!(
            "{:032x}",
            xxh3_128(canonical(record.whole).as_bytes())
        )]);
    }
    declared
        .key
        .0
        .iter()
        .map(|pointer| pointer.text(record).ok_or_else(|| missing(pointer)))
        .collect()
}

/// The same whatever the order of the fields, the blanks and the escapes. Numbers keep their digits.
fn canonical(json: &RawValue) -> String {
    if let Ok(fields) = serde_json::from_str::<BTreeMap<String, &RawValue>>(json.get()) {
        let fields = fields
            .into_iter()
            .map(|(name, value)| format!("{}:{}", Value::from(name), canonical(value)));
        return format!("{{{}}}", fields.collect::<Vec<_>>().join(","));
    }
    if let Ok(items) = serde_json::from_str::<Vec<&RawValue>>(json.get()) {
        return format!(
            "[{}]",
            items
                .into_iter()
                .map(canonical)
                .collect::<Vec<_>>()
                .join(",")
        );
    }
    serde_json::from_str::<String>(json.get()).map_or_else(
        |_| json.get().to_owned(),
        |text| Value::from(text).to_string(),
    )
}
