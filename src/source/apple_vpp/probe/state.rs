//! What the probe's tests share: the fetching of pages, and the results that are held back.

use crate::fault::Fault;
use crate::http::{Client, Reply};
use crate::source::apple_vpp::AppleVpp;
use crate::source::apple_vpp::envelope::VppEnvelope;
use crate::source::probe::{ProbeFindings, ProbeVerdict};
use crate::source::{Availability, Endpoint};
use crate::table::as_text;
use serde_json::Value;

/// The known fields of an envelope, apart from the list of records.
const ENVELOPE_FIELDS: [&str; 10] = [
    "currentPageIndex",
    "nextPageIndex",
    "size",
    "totalPages",
    "nextCursor",
    "versionId",
    "uId",
    "tokenExpirationDate",
    "mdmInfo",
    "unlimitedAssets",
];
/// The fields of records that Apple documents, although a table may have no column for them.
const DOCUMENTED_FIELDS: [&str; 3] = ["inviteCode", "idHash", "userStatus"];

/// One page as the probe sees it, with its records as plain JSON.
pub struct ProbedPage {
    pub records: Vec<Value>,
    pub version: Option<String>,
    /// The number of pages in the listing. This is 2 if the page only shows that there are more.
    pub pages: u64,
    /// The whole reply.
    pub envelope: Value,
}

/// The result of a test that a write during the probe could also have made fail.
struct PendingFinding {
    holds: bool,
    assumption: String,
    evidence: String,
}

/// The state of one probe of a location.
pub struct VppProbe<'a> {
    apple: &'a AppleVpp,
    client: &'a Client,
    pub findings: &'a mut ProbeFindings,
    /// The results that are held back until it is known whether the data changed.
    pending: Vec<PendingFinding>,
}

impl<'a> VppProbe<'a> {
    pub(super) fn new(
        apple: &'a AppleVpp,
        client: &'a Client,
        findings: &'a mut ProbeFindings,
    ) -> Self {
        Self {
            apple,
            client,
            findings,
            pending: Vec::new(),
        }
    }

    /// Holds back the result of a test that a write during the probe could have made fail.
    pub(super) fn judge_later(
        &mut self,
        holds: bool,
        assumption: impl Into<String>,
        evidence: impl Into<String>,
    ) {
        self.pending.push(PendingFinding {
            holds,
            assumption: assumption.into(),
            evidence: evidence.into(),
        });
    }

    /// Reports the results that were held back. A failure counts only if the data `is_unchanged`.
    pub(super) fn judge_pending(&mut self, is_unchanged: bool) {
        for PendingFinding {
            holds,
            assumption,
            evidence,
        } in self.pending.drain(..)
        {
            if holds || is_unchanged {
                self.findings.judge(holds, assumption, evidence);
            } else {
                let evidence = "the location changed meanwhile; probe again";
                self.findings
                    .add(ProbeVerdict::NotObservable, assumption, evidence);
            }
        }
    }

    /// Fetches one page, and records any unknown fields in its envelope and its records.
    pub(super) async fn get(
        &mut self,
        endpoint: &Endpoint,
        params: &[(&str, String)],
    ) -> Result<ProbedPage, Fault> {
        let index = params
            .iter()
            .find(|(name, _)| *name == "pageIndex")
            .and_then(|(_, index)| index.parse().ok());
        let request = self.apple.request(self.client, &endpoint.path, params);
        let read = |reply: &Reply| self.parse_page(reply, endpoint, index);
        let page = self.client.fetch(request, read).await?;

        let place = format!("{} (envelope)", endpoint.name);
        let is_known =
            |name: &str| ENVELOPE_FIELDS.contains(&name) || name == endpoint.records_field;
        self.findings
            .note_fields(&place, std::slice::from_ref(&page.envelope), is_known);
        self.findings
            .note_record_fields(endpoint, &page.records, &DOCUMENTED_FIELDS);
        Ok(page)
    }

    /// Parses a reply, with the same checks that a sync makes.
    fn parse_page(
        &self,
        reply: &Reply,
        endpoint: &Endpoint,
        index: Option<u64>,
    ) -> Result<ProbedPage, Fault> {
        let checked = VppEnvelope::open(reply, &self.apple.identity)?;
        let (version, pages) = match endpoint.availability {
            Availability::Always => {
                let page = checked.indexed_page(endpoint, index)?;
                let at_least = if page.next.is_some() { 2 } else { 1 };
                (page.version, page.total.unwrap_or(at_least))
            }
            Availability::Optional => {
                let (version, _) = checked.cursor_page(endpoint)?;
                (version, 1)
            }
        };

        let envelope: Value = reply.json()?;
        let records = envelope[&endpoint.records_field].as_array().cloned();
        Ok(ProbedPage {
            records: records.unwrap_or_default(),
            version,
            pages,
            envelope,
        })
    }
}

/// Returns a record's field as text, or `None` if it is missing, null or empty.
pub(super) fn field(record: &Value, name: &str) -> Option<String> {
    as_text(&record.get(name)?.to_string())
        .map(String::from)
        .filter(|text| !text.is_empty())
}
