//! The findings of `pagemirror probe`. People post the report in public, so it must contain nothing
//! from upstream's replies except numbers and the names of fields.

use super::{Endpoint, Sink};
use crate::fault::{Cause, Fault, Remedy};
use crate::http::Client;
use crate::paging::TraversalContext;
use crate::plan::TraversalLimit;
use crate::table::{Rows, decode_cells};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// Whether upstream behaves as an assumption says.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum ProbeVerdict {
    Holds,
    Broken,
    #[strum(serialize = "not observable")]
    NotObservable,
}

/// The result of testing one assumption.
pub struct ProbeFinding {
    pub verdict: ProbeVerdict,
    pub assumption: String,
    pub evidence: String,
}

/// Everything that the probe has found out about one source.
#[derive(Default)]
pub struct ProbeFindings {
    pub assumptions: Vec<ProbeFinding>,
    /// The fields that pagemirror does not know, as `name: type`, grouped by where they were seen.
    pub unknown_fields: BTreeMap<String, BTreeSet<String>>,
}

impl ProbeFindings {
    pub(super) fn add(
        &mut self,
        verdict: ProbeVerdict,
        assumption: impl Into<String>,
        evidence: impl Into<String>,
    ) {
        self.assumptions.push(ProbeFinding {
            verdict,
            assumption: assumption.into(),
            evidence: evidence.into(),
        });
    }

    /// Records that an assumption holds or is broken.
    pub(super) fn judge(
        &mut self,
        holds: bool,
        assumption: impl Into<String>,
        evidence: impl Into<String>,
    ) {
        let verdict = if holds {
            ProbeVerdict::Holds
        } else {
            ProbeVerdict::Broken
        };
        self.add(verdict, assumption, evidence);
    }

    /// Records whether a second page moved on from the first. The assumption is broken only if the
    /// second page has records and all their ids were on the first page.
    pub(super) fn judge_second_page(
        &mut self,
        assumption: &str,
        first: &[Value],
        second: &[Value],
    ) {
        let is_repeated = |record: &&Value| first.iter().any(|seen| seen["id"] == record["id"]);
        let repeated = second.iter().filter(is_repeated).count();
        let evidence = format!("{repeated} of {} records repeat", second.len());
        self.judge(
            repeated == 0 || repeated < second.len(),
            assumption,
            evidence,
        );
    }

    /// Returns the result of a request. If the request failed, this records the assumption as not
    /// observable and returns `None`. Only a fault that stops the whole source ends the probe.
    pub(super) fn or_not_observable<T>(
        &mut self,
        assumption: &str,
        result: Result<T, Fault>,
    ) -> Result<Option<T>, Fault> {
        match result {
            Ok(value) => Ok(Some(value)),
            Err(fault) if fault.remedy() == Remedy::StopSource => Err(fault),
            Err(fault) => {
                self.add(
                    ProbeVerdict::NotObservable,
                    assumption,
                    describe_fault(&fault),
                );
                Ok(None)
            }
        }
    }

    /// Records the unknown fields of `objects`. Only top-level fields are recorded, because the
    /// keys of a nested object may be private data. A top-level name is withheld too if it does not
    /// look like a field's name, or if it also occurs as a value.
    pub(super) fn note_fields(
        &mut self,
        place: &str,
        objects: &[Value],
        is_known: impl Fn(&str) -> bool,
    ) {
        let fields = || objects.iter().filter_map(Value::as_object).flatten();
        let values: BTreeSet<&str> = fields().filter_map(|(_, value)| value.as_str()).collect();

        for (name, value) in fields().filter(|(name, _)| !is_known(name)) {
            let is_safe_to_show = looks_like_field_name(name) && !values.contains(name.as_str());
            let name = if is_safe_to_show {
                name
            } else {
                "(name withheld)"
            };
            self.unknown_fields
                .entry(place.to_owned())
                .or_default()
                .insert(format!("{name}: {}", type_name(value)));
        }
    }

    /// Records the fields of an endpoint's records that no column reads, apart from `also_known`.
    pub(super) fn note_record_fields(
        &mut self,
        endpoint: &Endpoint,
        records: &[Value],
        also_known: &[&str],
    ) {
        let is_known = |name: &str| {
            let columns = endpoint.table.columns.iter();
            let mut paths = columns.flat_map(|column| column.fields());
            also_known.contains(&name) || paths.any(|path| path.split('.').next() == Some(name))
        };
        self.note_fields(&endpoint.name, records, is_known);
    }
}

/// Returns whether `name` looks like an identifier, and not like an id or an email address.
fn looks_like_field_name(name: &str) -> bool {
    let is_identifier_byte = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    let digits = name.bytes().filter(u8::is_ascii_digit).count();
    name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.len() <= 50
        && name.bytes().all(is_identifier_byte)
        && digits <= 2
}

fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}

/// Describes a fault for the report. The text has the cause and any HTTP status or error number,
/// but none of upstream's own words.
pub fn describe_fault(fault: &Fault) -> String {
    let mut description = match fault.cause {
        Cause::GaveUp => "the probe's requests are used up, or the source is paused".to_owned(),
        Cause::Token(which) => format!("the token is {}", <&str>::from(which)),
        cause => format!("the request failed as {cause:?}"),
    };

    for (label, length) in [("HTTP ", 3), ("error ", 4)] {
        if let Some(digits) = digits_after(label, fault.detail())
            && digits.len() == length
        {
            description += &format!(", {label}{digits}");
        }
    }
    description
}

/// Returns the digits that follow the first `label` in `text`.
fn digits_after<'a>(label: &str, text: &'a str) -> Option<&'a str> {
    let (_, rest) = text.split_once(label)?;
    rest.split(|c: char| !c.is_ascii_digit()).next()
}

/// Returns a sink that has no receiver, for building the rows of a page that will not be stored.
pub(super) fn sample_sink(client: &Client, endpoint: &Endpoint) -> Sink {
    let table = endpoint.table.clone();
    let (sink, _) = Sink::channel(
        table,
        Arc::default(),
        client.secrets().clone(),
        TraversalLimit::NONE,
        TraversalContext::default(),
    );
    sink
}

/// Parses a page's records back from its last column, which holds their JSON.
pub(super) fn records_of(page: &Rows) -> Vec<Value> {
    let Some(json_column) = page.columns().last() else {
        return Vec::new();
    };
    decode_cells(json_column)
        .flatten()
        .filter_map(|json| serde_json::from_slice(json).ok())
        .collect()
}
