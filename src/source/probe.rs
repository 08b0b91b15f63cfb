//! What `pagemirror probe` finds. People post the report, so nothing that upstream said may enter it
//! but numbers and the names of fields.

use super::{Endpoint, Sink};
use crate::fault::{Cause, Fault};
use crate::paging::Reach;
use crate::plan::Limit;
use crate::table::{Rows, cells};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Verdict {
    Holds,
    Broken,
    #[strum(serialize = "not observable")]
    NotObservable,
}

pub struct Finding {
    pub verdict: Verdict,
    pub assumption: String,
    pub evidence: String,
}

#[derive(Default)]
pub struct Findings {
    pub assumptions: Vec<Finding>,
    /// By where they were seen: each field's name and type.
    pub unknown_fields: BTreeMap<String, BTreeSet<String>>,
}

impl Findings {
    pub(super) fn add(
        &mut self,
        verdict: Verdict,
        assumption: impl Into<String>,
        evidence: impl Into<String>,
    ) {
        self.assumptions.push(Finding {
            verdict,
            assumption: assumption.into(),
            evidence: evidence.into(),
        });
    }

    pub(super) fn judge(
        &mut self,
        holds: bool,
        assumption: impl Into<String>,
        evidence: impl Into<String>,
    ) {
        self.add(
            if holds {
                Verdict::Holds
            } else {
                Verdict::Broken
            },
            assumption,
            evidence,
        );
    }

    /// A fault that is about this request alone leaves the assumption unobserved. Any other ends the probe.
    pub(super) fn or_unobserved<T>(
        &mut self,
        assumption: &str,
        result: Result<T, Fault>,
    ) -> Result<Option<T>, Fault> {
        match result {
            Err(fault) if fault.remedy() != crate::fault::Remedy::StopSource => {
                self.add(Verdict::NotObservable, assumption, describe(&fault));
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    /// Only at the top, as a nested object may be keyed by anything. Even there a name is left out
    /// if it does not look like one.
    pub(super) fn note_fields(
        &mut self,
        place: &str,
        objects: &[Value],
        is_known: impl Fn(&str) -> bool,
    ) {
        let fields = || objects.iter().filter_map(Value::as_object).flatten();
        let values: BTreeSet<&str> = fields().filter_map(|(_, value)| value.as_str()).collect();
        for (name, value) in fields().filter(|(name, _)| !is_known(name)) {
            let is_plain = name.starts_with(|c: char| c.is_ascii_lowercase())
                && name.len() <= 50
                && name
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
                && name.bytes().filter(u8::is_ascii_digit).count() <= 2;
            let name = if is_plain && !values.contains(name.as_str()) {
                name
            } else {
                "(name withheld)"
            };
            let kind = match value {
                Value::Null => "null",
                Value::Bool(_) => "boolean",
                Value::Number(_) => "number",
                Value::String(_) => "string",
                Value::Array(_) => "array",
                Value::Object(_) => "object",
            };
            self.unknown_fields
                .entry(place.to_owned())
                .or_default()
                .insert(format!("{name}: {kind}"));
        }
    }

    /// Those of an endpoint's records that no column reads.
    pub(super) fn note_record_fields(
        &mut self,
        endpoint: &Endpoint,
        records: &[Value],
        also_known: &[&str],
    ) {
        let read = || {
            endpoint
                .table
                .columns
                .iter()
                .flat_map(|column| column.fields())
        };
        let is_known = |name: &str| {
            also_known.contains(&name) || read().any(|field| field.split('.').next() == Some(name))
        };
        self.note_fields(&endpoint.name, records, is_known);
    }
}

/// The cause, and any HTTP status or error number, without upstream's words.
pub fn describe(fault: &Fault) -> String {
    let number_after = |label: &str, length: usize| {
        let digits = fault
            .detail()
            .split_once(label)?
            .1
            .split(|c: char| !c.is_ascii_digit())
            .next()?;
        (digits.len() == length).then(|| format!(", {label}{digits}"))
    };
    let what = match fault.cause {
        Cause::GaveUp => "the probe's requests are used up, or the source is paused".to_owned(),
        Cause::Token(which) => format!("the token is {}", <&str>::from(which)),
        cause => format!("the request failed as {cause:?}"),
    };
    [
        Some(what),
        number_after("HTTP ", 3),
        number_after("error ", 4),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// A sink whose rows go nowhere, for a page or two that are only looked at.
pub(super) fn sample_sink(endpoint: &Endpoint) -> Sink {
    Sink::channel(
        endpoint.table.clone(),
        Arc::default(),
        Limit::NONE,
        Reach::default(),
        false,
    )
    .0
}

/// Reads a page's JSON column back.
pub(super) fn records_of(page: &Rows) -> Vec<Value> {
    let json = page
        .columns()
        .last()
        .into_iter()
        .flat_map(|column| cells(column))
        .flatten();
    json.filter_map(|json| serde_json::from_slice(json).ok())
        .collect()
}
