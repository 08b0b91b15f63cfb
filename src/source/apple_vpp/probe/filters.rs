//! Tests the filters of Apple's listings, which a sync relies on to confirm removals.

use super::state::{ProbedPage, VppProbe, field};
use crate::fault::{Cause, Fault};
use crate::source::Endpoint;
use crate::source::probe::{ProbeVerdict, describe_fault};
use serde_json::Value;

/// A serial number that no device has.
const UNUSED_SERIAL_NUMBER: &str = "PAGEMIRRORPROBE0";

impl VppProbe<'_> {
    /// Tests that the filter `name=value` returns only matching records, and misses none that are
    /// in `sample`. Returns the filtered page if all its records match.
    pub(super) async fn test_filter(
        &mut self,
        endpoint: &Endpoint,
        name: &str,
        value: Option<String>,
        sample: &[Value],
    ) -> Result<Option<ProbedPage>, Fault> {
        let assumption = format!("{}?{name}= filters", endpoint.name);
        let Some(value) = value else {
            let evidence = "no record of the sample has that field";
            self.findings
                .add(ProbeVerdict::NotObservable, assumption, evidence);
            return Ok(None);
        };

        let page = match self.get(endpoint, &[(name, value.clone())]).await {
            Err(fault) if matches!(fault.cause, Cause::Rejected | Cause::NoSuchRecord) => {
                self.findings
                    .add(ProbeVerdict::Broken, assumption, describe_fault(&fault));
                return Ok(None);
            }
            other => self.findings.or_not_observable(&assumption, other)?,
        };
        let Some(page) = page else { return Ok(None) };

        let matches = |record: &&Value| field(record, name).as_ref() == Some(&value);
        let others = page
            .records
            .iter()
            .filter(|record| !matches(record))
            .count();
        let evidence = format!("{others} of {} records do not match", page.records.len());
        self.findings.judge(others == 0, assumption, evidence);

        let assumption = format!("{}?{name}= misses nothing", endpoint.name);
        let expected: Vec<&Value> = sample.iter().filter(matches).collect();
        self.test_page_has_all(assumption, &page, &expected);

        Ok((others == 0).then_some(page))
    }

    /// Tests that a filtered listing has every `expected` record, if it fits on one page.
    fn test_page_has_all(&mut self, assumption: String, page: &ProbedPage, expected: &[&Value]) {
        if page.pages > 1 {
            let evidence = "the listing has several pages";
            self.findings
                .add(ProbeVerdict::NotObservable, assumption, evidence);
            return;
        }

        let key = |record: &Value| {
            ["adamId", "serialNumber", "clientUserId", "status"].map(|name| field(record, name))
        };
        let listed: Vec<_> = page.records.iter().map(key).collect();
        let missed = expected
            .iter()
            .filter(|record| !listed.contains(&key(record)))
            .count();
        let evidence = format!("{missed} of {} known records are missing", expected.len());
        self.judge_later(missed == 0, assumption, evidence);
    }

    /// Tests that a filter that matches nothing is answered with a valid, empty page.
    pub(super) async fn test_empty_listing(&mut self, endpoint: &Endpoint) -> Result<(), Fault> {
        let assumption = "an empty listing is a page";
        match self
            .get(
                endpoint,
                &[("serialNumber", UNUSED_SERIAL_NUMBER.to_owned())],
            )
            .await
        {
            Ok(page) if page.records.is_empty() => {
                let evidence = describe_empty_page(endpoint, &page.envelope);
                self.findings.add(ProbeVerdict::Holds, assumption, evidence);
            }
            Ok(_) => {
                let evidence = "a serial number that nobody has gave records";
                self.findings
                    .add(ProbeVerdict::Broken, assumption, evidence);
            }
            Err(fault) if fault.cause == Cause::NotAPage => {
                self.findings
                    .add(ProbeVerdict::Broken, assumption, describe_fault(&fault));
            }
            failed => {
                self.findings.or_not_observable(assumption, failed)?;
            }
        }
        Ok(())
    }
}

fn describe_empty_page(endpoint: &Endpoint, envelope: &Value) -> String {
    let list = if envelope[&endpoint.records_field].is_array() {
        "an empty array"
    } else {
        "no array"
    };
    let number = |name: &str| match envelope[name].as_u64() {
        Some(number) => format!("{name} {number}"),
        None => format!("{name} absent"),
    };
    format!("{list}, {}, {}", number("totalPages"), number("size"))
}
