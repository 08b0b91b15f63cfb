//! The `probe` command for Fleetio. It tests the `updated_at` filter of each list, and the paging
//! of the first list that has two pages.

use super::Fleetio;
use super::envelope::FleetioPaging;
use super::pager::{FleetioPage, FleetioPager, PagePosition, Route};
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect};
use crate::paging::chained::NextPage;
use crate::source::probe::{ProbeFindings, ProbeVerdict, records_of, sample_sink};
use crate::source::{Endpoint, Sink};
use crate::text::parse_instant;
use chrono::{DateTime, TimeDelta, Utc};
use serde_json::Value;
use std::sync::Arc;

pub async fn probe(
    fleetio: &Fleetio,
    client: &Client,
    enabled: &[Arc<Endpoint>],
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    let mut probe = FleetioProbe {
        fleetio,
        client,
        findings,
        has_tested_paging: false,
        has_tested_known_record: false,
    };
    for endpoint in enabled {
        probe.test_list(endpoint).await?;
    }

    findings.add(
        ProbeVerdict::NotObservable,
        "every edit moves updated_at",
        "testing that needs a write. The nightly full read counts the rows that deltas missed",
    );
    Ok(())
}

/// The state of one probe. Requests are scarce, so two of the tests are done for only one list.
struct FleetioProbe<'a> {
    fleetio: &'a Fleetio,
    client: &'a Client,
    findings: &'a mut ProbeFindings,
    has_tested_paging: bool,
    has_tested_known_record: bool,
}

impl FleetioProbe<'_> {
    async fn test_list(&mut self, endpoint: &Endpoint) -> Result<(), Fault> {
        let sink = sample_sink(self.client, endpoint);
        let assumption = format!("{} filters on updated_at", endpoint.name);
        let pager = FleetioPager::new(self.fleetio, self.client, &sink, None);
        let first = pager.first_page(endpoint).await;
        let Some((route, first)) = self.findings.or_not_observable(&assumption, first)? else {
            return Ok(());
        };
        let records = records_of(&first.rows);
        self.findings.note_record_fields(endpoint, &records, &[]);

        if !self.has_tested_paging
            && let Some(second) = second_page_position(&first.pagination)
        {
            self.has_tested_paging = true;
            self.test_paging(endpoint, &pager, &route, second, &records)
                .await?;
        }

        if records.is_empty() {
            self.findings
                .add(ProbeVerdict::NotObservable, assumption, "the list is empty");
            return Ok(());
        }

        // A filter that works leaves out every record if it starts far in the future.
        let far_future = crate::clock::now() + TimeDelta::days(3650);
        let delta = self.first_page_since(endpoint, &sink, far_future).await;
        if delta
            .as_ref()
            .is_err_and(|fault| fault.cause == Cause::QueryRejected)
        {
            let evidence = "Fleetio rejects the filter, so every run reads the whole list";
            self.findings
                .add(ProbeVerdict::NotObservable, assumption, evidence);
            return Ok(());
        }
        let Some(delta) = self.findings.or_not_observable(&assumption, delta)? else {
            return Ok(());
        };
        let count = records_of(&delta.rows).len();
        let evidence = format!("{count} records in a delta that starts ten years ahead");
        self.findings.judge(count == 0, assumption, evidence);

        if !self.has_tested_known_record {
            self.test_known_record(endpoint, &sink, &records).await?;
        }
        Ok(())
    }

    /// Tests that the ids of the first two pages are in strict order.
    async fn test_paging(
        &mut self,
        endpoint: &Endpoint,
        pager: &FleetioPager<'_>,
        route: &Route,
        second: PagePosition,
        first_records: &[Value],
    ) -> Result<(), Fault> {
        let assumption = format!(
            "the pages of {} follow the ids, without overlap",
            endpoint.name
        );
        let second = pager.page(route, Some(second), Expect::Promised).await;
        let Some(second) = self.findings.or_not_observable(&assumption, second)? else {
            return Ok(());
        };

        let ids: Vec<_> = first_records
            .iter()
            .chain(&records_of(&second.rows))
            .map(|record| record["id"].as_i64())
            .collect();
        let is_ordered = ids.is_sorted_by(|a, b| a < b) || ids.is_sorted_by(|a, b| a > b);
        let evidence = format!("{} records on two pages", ids.len());
        self.findings.judge(is_ordered, assumption, evidence);
        Ok(())
    }

    /// Tests that a delta from the time of the newest of the `records` includes that record.
    async fn test_known_record(
        &mut self,
        endpoint: &Endpoint,
        sink: &Sink,
        records: &[Value],
    ) -> Result<(), Fault> {
        let newest = records
            .iter()
            .filter_map(|record| Some((updated_at(record)?, &record["id"])))
            .max_by_key(|(time, _)| *time);
        let Some((time, id)) = newest else {
            return Ok(());
        };

        let assumption = format!("the filter of {} misses nothing", endpoint.name);
        let delta = self.first_page_since(endpoint, sink, time).await;
        let Some(delta) = self.findings.or_not_observable(&assumption, delta)? else {
            return Ok(());
        };

        // If the record may be on a later page, the test is left for the next list.
        let is_found = records_of(&delta.rows)
            .iter()
            .any(|record| record["id"] == *id);
        if is_found || delta.pagination.is_last() {
            self.has_tested_known_record = true;
            let evidence = "looked for a known record in a delta from just before its last edit";
            self.findings.judge(is_found, assumption, evidence);
        }
        Ok(())
    }

    async fn first_page_since(
        &self,
        endpoint: &Endpoint,
        sink: &Sink,
        watermark: DateTime<Utc>,
    ) -> Result<FleetioPage, Fault> {
        let pager = FleetioPager::new(self.fleetio, self.client, sink, Some(watermark));
        let (_route, page) = pager.first_page(endpoint).await?;
        Ok(page)
    }
}

fn second_page_position(first: &FleetioPaging) -> Option<PagePosition> {
    match first {
        FleetioPaging::Cursor(NextPage::To(cursor)) => Some(PagePosition::Cursor(cursor.clone())),
        FleetioPaging::Numbered {
            total_pages: 2.., ..
        } => Some(PagePosition::Number(2)),
        _ => None,
    }
}

fn updated_at(record: &Value) -> Option<DateTime<Utc>> {
    parse_instant(record["updated_at"].as_str()?)
}
