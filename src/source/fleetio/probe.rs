//! Tries each list's filter, and the paging of the first that has two pages.

use super::Fleetio;
use super::walk::{Page, Walk};
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect};
use crate::paging::chained::Onward;
use crate::source::Endpoint;
use crate::source::probe::{Findings, Verdict, records_of, sample_sink};
use crate::text::parse_instant;
use chrono::{DateTime, TimeDelta, Utc};
use serde_json::Value;
use std::sync::Arc;

pub async fn probe(
    fleetio: &Fleetio,
    client: &Client,
    enabled: &[Arc<Endpoint>],
    findings: &mut Findings,
) -> Result<(), Fault> {
    let (mut has_paged, mut has_searched) = (false, false);
    for endpoint in enabled {
        let (sink, filters) = (
            sample_sink(endpoint),
            format!("{} filters on updated_at", endpoint.name),
        );
        let walk = Walk::new(fleetio, client, &sink, None);
        let Some((route, (first, rows))) =
            findings.or_unobserved(&filters, walk.first_page(endpoint).await)?
        else {
            continue;
        };
        let records = records_of(&rows);
        findings.note_record_fields(endpoint, &records, &[]);
        let onward = match &first {
            Page::Cursor(Onward::To(next)) => Some(("start_cursor", next.clone())),
            Page::Numbered {
                total_pages: 2.., ..
            } => Some(("page", "2".to_owned())),
            _ => None,
        };
        if let Some(onward) = onward.filter(|_| !std::mem::replace(&mut has_paged, true)) {
            let assumption = format!(
                "the pages of {} follow the ids, without overlap",
                endpoint.name
            );
            let second = walk.page(&route, Some(onward), Expect::Promised).await;
            if let Some((_, second)) = findings.or_unobserved(&assumption, second)? {
                let ids: Vec<_> = records
                    .iter()
                    .chain(&records_of(&second))
                    .map(|record| record["id"].as_i64())
                    .collect();
                let is_ordered = ids.is_sorted_by(|a, b| a < b) || ids.is_sorted_by(|a, b| a > b);
                findings.judge(
                    is_ordered,
                    assumption,
                    format!("{} records on two pages", ids.len()),
                );
            }
        }
        let since = async |mark| {
            let listed = Walk::new(fleetio, client, &sink, Some(mark))
                .first_page(endpoint)
                .await;
            listed.map(|(_, (page, rows))| (page, records_of(&rows)))
        };
        if records.is_empty() {
            findings.add(Verdict::NotObservable, filters, "the list is empty");
            continue;
        }
        match since(crate::clock::now() + TimeDelta::days(3650)).await {
            Err(fault) if fault.cause == Cause::QueryRejected => {
                findings.add(
                    Verdict::NotObservable,
                    filters,
                    "the filter is refused, so every run reads the list whole",
                );
                continue;
            }
            listed => {
                let Some((_, future)) = findings.or_unobserved(&filters, listed)? else {
                    continue;
                };
                findings.judge(
                    future.is_empty(),
                    filters,
                    format!("{} records from ten years ahead", future.len()),
                );
            }
        }
        let newest = records
            .iter()
            .filter_map(|record| Some((stamp(record)?, &record["id"])))
            .max_by_key(|(at, _)| *at);
        if let Some((at, id)) = newest.filter(|_| !has_searched) {
            let assumption = format!("the filter of {} misses nothing", endpoint.name);
            let Some((page, found)) = findings.or_unobserved(&assumption, since(at).await)? else {
                continue;
            };
            let is_found = found.iter().any(|record| record["id"] == *id);
            has_searched = is_found || page.is_last();
            if has_searched {
                findings.judge(
                    is_found,
                    assumption,
                    "a known record, from just before its own time",
                );
            }
        }
    }
    findings.add(
        Verdict::NotObservable,
        "every edit moves updated_at",
        "that takes a write. The nightly full read counts the rows that deltas missed",
    );
    Ok(())
}

fn stamp(record: &Value) -> Option<DateTime<Utc>> {
    parse_instant(record["updated_at"].as_str()?)
}
