//! Tries the assumptions of `docs/guarantees.md` on a sample of the location's own data.
//!
//! What a write could explain is judged last, and counts as broken only if the version is then
//! still what it was at the start.

use super::{AppleVpp, Envelope};
use crate::fault::{Cause, Fault, Remedy};
use crate::http::Client;
use crate::source::probe::{Findings, Verdict, describe};
use crate::source::{Availability, Endpoint};
use crate::table::as_text;
use serde_json::Value;
use std::collections::BTreeMap;
use std::sync::Arc;

const ASSET_PAGES: u64 = 4;
const COUNTED_ASSETS: usize = 4;
const ENVELOPE: [&str; 10] = [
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
const DOCUMENTED: [&str; 3] = ["inviteCode", "idHash", "userStatus"];
const NOBODY: &str = "PAGEMIRRORPROBE0";

struct Page {
    records: Vec<Value>,
    version: Option<String>,
    pages: u64,
    envelope: Value,
}

struct Probe<'a> {
    apple: &'a AppleVpp,
    client: &'a Client,
    findings: &'a mut Findings,
    /// Whether each would hold if nothing was written meanwhile, with the evidence.
    if_quiet: Vec<(bool, String, String)>,
}

pub async fn probe(
    apple: &AppleVpp,
    client: &Client,
    enabled: &[Arc<Endpoint>],
    findings: &mut Findings,
) -> Result<(), Fault> {
    apple.refresh_service_config(client).await;
    let mut probe = Probe {
        apple,
        client,
        findings,
        if_quiet: Vec::new(),
    };
    let named = |name: &str| enabled.iter().find(|endpoint| &*endpoint.name == name);
    if let Some(assignments) = named("assignments") {
        probe.assignments(assignments).await?;
    }
    if let Some(users) = named("users") {
        probe.users(users).await?;
    }
    for endpoint in enabled
        .iter()
        .filter(|endpoint| endpoint.availability == Availability::Optional)
    {
        // A location need not have them.
        probe.get(endpoint, &[]).await.ok();
    }
    let evidence = "that takes a write. The nightly full read counts the rows that deltas missed";
    for assumption in [
        "a delta has every change since its version",
        "assignedCount falls when a licence is revoked",
    ] {
        probe
            .findings
            .add(Verdict::NotObservable, assumption, evidence);
    }
    Ok(())
}

fn field(record: &Value, name: &str) -> Option<String> {
    as_text(&record.get(name)?.to_string())
        .map(String::from)
        .filter(|text| !text.is_empty())
}

impl Probe<'_> {
    async fn assignments(&mut self, endpoint: &Endpoint) -> Result<(), Fault> {
        let first = self.get(endpoint, &[]).await?;
        let (assets, has_all_assets) = self.assets().await?;
        let (mut sample, mut total) = (first.records.clone(), first.records.len() as u64);
        if first.pages > 1 {
            let last = self
                .get(endpoint, &[("pageIndex", (first.pages - 1).to_string())])
                .await;
            if let Some(last) = self
                .findings
                .or_unobserved("versionId is steady across pages", last)?
            {
                self.expect(
                    last.version == first.version,
                    "versionId is steady across pages",
                    "the first and the last",
                );
                total = total.saturating_mul(first.pages - 1) + last.records.len() as u64;
                sample.extend(last.records);
            }
        } else {
            self.findings.add(
                Verdict::NotObservable,
                "versionId is steady across pages",
                "there is only one page",
            );
        }
        let again = self.get(endpoint, &[]).await?;
        self.expect(
            again.records == first.records,
            "pages of one version have one order",
            "the first page, twice",
        );

        let mut counts = BTreeMap::<String, u64>::new();
        for asset in &assets {
            let count = field(asset, "assignedCount").and_then(|count| count.parse::<u32>().ok());
            *counts
                .entry(field(asset, "adamId").unwrap_or_default())
                .or_default() += u64::from(count.unwrap_or(0));
        }
        let mut sampled: Vec<String> = sample
            .iter()
            .filter_map(|record| field(record, "adamId"))
            .collect();
        sampled.sort_by_key(|id| (counts.get(id).copied(), id.clone()));
        sampled.dedup();
        if has_all_assets {
            let (unlisted, counted) = (
                sampled
                    .iter()
                    .filter(|id| !counts.contains_key(*id))
                    .count(),
                counts.values().sum::<u64>(),
            );
            self.expect(
                unlisted == 0,
                "an asset with assignments is listed",
                format!("{unlisted} of {} are not", sampled.len()),
            );
            self.expect(
                counted == total,
                "the counts add up to the listing",
                format!("{counted} counted, {total} listed"),
            );
        }
        self.counts(endpoint, &sample, &counts, &sampled).await?;
        for filter in ["serialNumber", "clientUserId"] {
            let value = sample.iter().find_map(|record| field(record, filter));
            self.filter(endpoint, filter, value, &sample).await?;
        }
        self.empty_listing(endpoint).await?;
        let is_quiet = self.delta(endpoint, &first).await?;
        if !is_quiet {
            self.restless_version(endpoint, &assets).await?;
        }
        self.conclude(is_quiet);
        Ok(())
    }

    async fn users(&mut self, endpoint: &Endpoint) -> Result<(), Fault> {
        let first = self.get(endpoint, &[]).await;
        let Some(first) = self.findings.or_unobserved("users can be listed", first)? else {
            return Ok(());
        };
        let id = first
            .records
            .iter()
            .find_map(|record| field(record, "clientUserId"));
        self.filter(endpoint, "clientUserId", id, &first.records)
            .await?;
        let is_quiet = self.delta(endpoint, &first).await?;
        self.conclude(is_quiet);
        Ok(())
    }

    /// Also whether they are all of them.
    async fn assets(&mut self) -> Result<(Vec<Value>, bool), Fault> {
        let Page {
            mut records, pages, ..
        } = self.get(&super::ASSETS, &[]).await?;
        for index in 1..pages.min(ASSET_PAGES) {
            records.extend(
                self.get(&super::ASSETS, &[("pageIndex", index.to_string())])
                    .await?
                    .records,
            );
        }
        self.filter(
            &super::ASSETS,
            "adamId",
            records.first().and_then(|asset| field(asset, "adamId")),
            &records,
        )
        .await?;
        Ok((records, pages <= ASSET_PAGES))
    }

    /// Lists the smallest of the `sampled` assets.
    async fn counts(
        &mut self,
        endpoint: &Endpoint,
        sample: &[Value],
        counts: &BTreeMap<String, u64>,
        sampled: &[String],
    ) -> Result<(), Fault> {
        let smallest = self
            .filter(endpoint, "adamId", sampled.first().cloned(), sample)
            .await?;
        let (mut compared, mut differing) = (0, 0);
        for (position, id) in sampled
            .iter()
            .take(COUNTED_ASSETS)
            .enumerate()
            .filter(|_| smallest.is_some())
        {
            let Ok(page) = self.get(endpoint, &[("adamId", id.clone())]).await else {
                continue;
            };
            if let Some(before) = smallest.as_ref().filter(|_| position == 0) {
                self.expect(
                    page.version == before.version,
                    "versionId is steady under a filter",
                    "one asset, twice",
                );
            }
            if let Some(count) = counts.get(id).filter(|_| page.pages <= 1) {
                (compared, differing) = (
                    compared + 1,
                    differing + usize::from(*count != page.records.len() as u64),
                );
            }
        }
        let assumption = "assignedCount agrees with an asset's listing";
        match compared {
            0 => self.findings.add(
                Verdict::NotObservable,
                assumption,
                "no asset of one page could be listed",
            ),
            _ => self.expect(
                differing == 0,
                assumption,
                format!("{differing} of {compared} assets differ; counts can lag"),
            ),
        }
        Ok(())
    }

    /// Gives the page, if it was really filtered.
    async fn filter(
        &mut self,
        endpoint: &Endpoint,
        name: &str,
        value: Option<String>,
        sample: &[Value],
    ) -> Result<Option<Page>, Fault> {
        let (filters, misses) = (
            format!("{}?{name}= filters", endpoint.name),
            format!("{}?{name}= misses nothing", endpoint.name),
        );
        let Some(value) = value else {
            self.findings.add(
                Verdict::NotObservable,
                filters,
                "no record of the sample has that field",
            );
            return Ok(None);
        };
        let page = match self.get(endpoint, &[(name, value.clone())]).await {
            Err(fault) if matches!(fault.cause, Cause::Rejected | Cause::NoSuchRecord) => {
                self.findings
                    .add(Verdict::Broken, filters, describe(&fault));
                return Ok(None);
            }
            other => self.findings.or_unobserved(&filters, other)?,
        };
        let Some(page) = page else { return Ok(None) };
        let matches = |record: &&Value| field(record, name).as_ref() == Some(&value);
        let others = page
            .records
            .iter()
            .filter(|record| !matches(record))
            .count();
        self.findings.judge(
            others == 0,
            filters,
            format!("{others} of {} records do not match", page.records.len()),
        );
        if page.pages <= 1 {
            let key = |record: &Value| {
                ["adamId", "serialNumber", "clientUserId", "status"].map(|name| field(record, name))
            };
            let known: Vec<_> = sample.iter().filter(matches).map(key).collect();
            let missed = known
                .iter()
                .filter(|known| !page.records.iter().any(|record| key(record) == **known))
                .count();
            self.expect(
                missed == 0,
                misses,
                format!("{missed} of {} known records are missing", known.len()),
            );
        } else {
            self.findings.add(
                Verdict::NotObservable,
                misses,
                "the listing has several pages",
            );
        }
        Ok(Some(page).filter(|_| others == 0))
    }

    async fn empty_listing(&mut self, endpoint: &Endpoint) -> Result<(), Fault> {
        let assumption = "an empty listing is a page";
        match self
            .get(endpoint, &[("serialNumber", NOBODY.to_owned())])
            .await
        {
            Ok(page) if page.records.is_empty() => {
                let number = |name| {
                    format!(
                        "{name} {}",
                        page.envelope[name]
                            .as_u64()
                            .map_or("absent".to_owned(), |it| it.to_string())
                    )
                };
                let list = if page.envelope[&endpoint.list].is_array() {
                    "an empty array"
                } else {
                    "no array"
                };
                self.findings.add(
                    Verdict::Holds,
                    assumption,
                    format!("{list}, {}, {}", number("totalPages"), number("size")),
                );
            }
            Ok(_) => self.findings.add(
                Verdict::Broken,
                assumption,
                "a serial number that nobody has gave records",
            ),
            Err(fault) if fault.cause == Cause::NotAPage => {
                self.findings
                    .add(Verdict::Broken, assumption, describe(&fault))
            }
            failed => drop(self.findings.or_unobserved(assumption, failed)?),
        }
        Ok(())
    }

    /// Returns whether the endpoint is still at the version of `first`.
    async fn delta(&mut self, endpoint: &Endpoint, first: &Page) -> Result<bool, Fault> {
        let assumption = format!(
            "a delta of {} from the present version is empty",
            endpoint.name
        );
        let Some(version) = first.version.clone() else {
            self.findings.add(
                Verdict::Broken,
                format!("{} have a versionId", endpoint.name),
                "the first page has none",
            );
            return Ok(false);
        };
        match self.get(endpoint, &[("sinceVersionId", version)]).await {
            Ok(delta) => self.expect(
                delta.records.is_empty(),
                assumption,
                format!("{} records", delta.records.len()),
            ),
            Err(fault) if fault.remedy() == Remedy::FallBack || fault.cause == Cause::Rejected => {
                self.expect(false, assumption, describe(&fault));
            }
            failed => drop(self.findings.or_unobserved(&assumption, failed)?),
        }
        Ok(self
            .get(endpoint, &[])
            .await
            .is_ok_and(|now| now.version == first.version))
    }

    /// A version that moves with every request, while no row and no count does, tells of nothing.
    async fn restless_version(
        &mut self,
        endpoint: &Endpoint,
        assets: &[Value],
    ) -> Result<(), Fault> {
        let Ok(mut before) = self.get(endpoint, &[]).await else {
            return Ok(());
        };
        for _ in 0..2 {
            let since = [("sinceVersionId", before.version.clone().unwrap_or_default())];
            match self.get(endpoint, &since).await {
                Ok(delta) if delta.records.is_empty() && delta.version != before.version => {
                    before = delta
                }
                _ => return Ok(()),
            }
        }
        if self
            .get(&super::ASSETS, &[])
            .await
            .is_ok_and(|now| now.pages <= 1 && now.records == assets)
        {
            self.findings.add(
                Verdict::Broken,
                "versionId moves only with the data",
                "it moved, and no row or count did",
            );
        }
        Ok(())
    }

    fn expect(&mut self, holds: bool, assumption: impl Into<String>, evidence: impl Into<String>) {
        self.if_quiet
            .push((holds, assumption.into(), evidence.into()));
    }

    fn conclude(&mut self, is_quiet: bool) {
        for (holds, assumption, evidence) in self.if_quiet.drain(..) {
            if holds || is_quiet {
                self.findings.judge(holds, assumption, evidence);
            } else {
                self.findings.add(
                    Verdict::NotObservable,
                    assumption,
                    "the location changed meanwhile; probe again",
                );
            }
        }
    }

    async fn get(&mut self, endpoint: &Endpoint, params: &[(&str, String)]) -> Result<Page, Fault> {
        let index = params
            .iter()
            .find(|(name, _)| *name == "pageIndex")
            .and_then(|(_, index)| index.parse().ok());
        let fetched = self.client.fetch(
            self.apple.request(self.client, &endpoint.path, params),
            |reply| {
                let opened = Envelope::open(reply, &self.apple.identity)?;
                let (version, pages) = match endpoint.availability {
                    Availability::Always => opened
                        .indexed_page(endpoint, index)
                        .map(|page| (page.version, page.total.or(page.next.map(|_| 2))))?,
                    Availability::Optional => (opened.cursor_page(endpoint)?.0, None),
                };
                let envelope: Value = reply.json()?;
                let records = envelope[&endpoint.list]
                    .as_array()
                    .cloned()
                    .unwrap_or_default();
                Ok(Page {
                    records,
                    version,
                    pages: pages.unwrap_or(1),
                    envelope,
                })
            },
        );
        let page = fetched.await?;
        let is_known = |name: &str| ENVELOPE.contains(&name) || name == endpoint.list;
        self.findings.note_fields(
            &format!("{} (envelope)", endpoint.name),
            std::slice::from_ref(&page.envelope),
            is_known,
        );
        self.findings
            .note_record_fields(endpoint, &page.records, &DOCUMENTED);
        Ok(page)
    }
}
