//! Tests the assumptions of `docs/guarantees.md` on a sample of the location's own data.
//!
//! Some tests would also fail if someone changed the data during the probe. Their results are held
//! back until the end, and a failure counts as broken only if the version has not changed by then.

mod filters;
mod state;
mod versions;

use super::AppleVpp;
use super::endpoints::ASSETS;
use crate::fault::Fault;
use crate::http::Client;
use crate::source::probe::{ProbeFindings, ProbeVerdict};
use crate::source::{Availability, Endpoint};
use serde_json::Value;
use state::{ProbedPage, VppProbe, field};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The probe reads at most this many pages of assets.
const MAX_ASSET_PAGES: u64 = 4;
/// The probe compares the counts of at most this many assets with their listings.
const MAX_COMPARED_ASSETS: usize = 4;
pub async fn probe(
    apple: &AppleVpp,
    client: &Client,
    enabled: &[Arc<Endpoint>],
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    apple.refresh_service_config(client).await;
    let mut probe = VppProbe::new(apple, client, findings);

    let named = |name: &str| enabled.iter().find(|endpoint| &*endpoint.name == name);
    if let Some(assignments) = named("assignments") {
        probe.test_assignments(assignments).await?;
    }
    if let Some(users) = named("users") {
        probe.test_users(users).await?;
    }
    for endpoint in enabled {
        if endpoint.availability == Availability::Optional {
            // The page is read only for its unknown fields. A location need not have this endpoint,
            // so a failure is ignored.
            probe.get(endpoint, &[]).await.ok();
        }
    }

    let evidence =
        "testing this needs a write. The nightly full read counts the rows that deltas missed";
    for assumption in [
        "a delta has every change since its version",
        "assignedCount falls when a licence is revoked",
    ] {
        findings.add(ProbeVerdict::NotObservable, assumption, evidence);
    }
    Ok(())
}

/// The assignments on the first and last pages of the listing.
struct AssignmentSample {
    records: Vec<Value>,
    /// The length of the whole listing, computed from the sizes of those pages.
    total: u64,
}

/// The assets on the first few pages of their listing.
struct AssetSample {
    records: Vec<Value>,
    /// Whether those pages are the whole listing.
    is_complete: bool,
}

impl VppProbe<'_> {
    async fn test_assignments(&mut self, endpoint: &Endpoint) -> Result<(), Fault> {
        let first = self.get(endpoint, &[]).await?;
        let assets = self.sample_assets().await?;
        let sample = self.sample_assignments(endpoint, &first).await?;

        let again = self.get(endpoint, &[]).await?;
        self.judge_later(
            again.records == first.records,
            "pages of one version have one order",
            "the first page was read twice",
        );

        let counts = assigned_counts(&assets.records);
        let asset_ids = asset_ids_by_count(&sample.records, &counts);
        if assets.is_complete {
            self.test_totals(&counts, &asset_ids, sample.total);
        }
        self.test_counts(endpoint, &sample.records, &counts, &asset_ids)
            .await?;

        for name in ["serialNumber", "clientUserId"] {
            let value = sample.records.iter().find_map(|record| field(record, name));
            self.test_filter(endpoint, name, value, &sample.records)
                .await?;
        }
        self.test_empty_listing(endpoint).await?;

        let is_unchanged = self.test_delta(endpoint, &first).await?;
        if !is_unchanged {
            self.test_version_without_writes(endpoint, &assets.records)
                .await?;
        }
        self.judge_pending(is_unchanged);
        Ok(())
    }

    async fn test_users(&mut self, endpoint: &Endpoint) -> Result<(), Fault> {
        let first = self.get(endpoint, &[]).await;
        let Some(first) = self
            .findings
            .or_not_observable("users can be listed", first)?
        else {
            return Ok(());
        };

        let id = first
            .records
            .iter()
            .find_map(|record| field(record, "clientUserId"));
        self.test_filter(endpoint, "clientUserId", id, &first.records)
            .await?;

        let is_unchanged = self.test_delta(endpoint, &first).await?;
        self.judge_pending(is_unchanged);
        Ok(())
    }

    /// Reads the first few pages of assets, and tests their `adamId` filter.
    async fn sample_assets(&mut self) -> Result<AssetSample, Fault> {
        let first = self.get(&ASSETS, &[]).await?;
        let mut records = first.records;
        for index in 1..first.pages.min(MAX_ASSET_PAGES) {
            let page = self
                .get(&ASSETS, &[("pageIndex", index.to_string())])
                .await?;
            records.extend(page.records);
        }

        let id = records.first().and_then(|asset| field(asset, "adamId"));
        self.test_filter(&ASSETS, "adamId", id, &records).await?;
        Ok(AssetSample {
            records,
            is_complete: first.pages <= MAX_ASSET_PAGES,
        })
    }

    /// Reads the last page of assignments, and tests that it has the same version as `first`.
    async fn sample_assignments(
        &mut self,
        endpoint: &Endpoint,
        first: &ProbedPage,
    ) -> Result<AssignmentSample, Fault> {
        let assumption = "versionId is steady across pages";
        let mut sample = AssignmentSample {
            records: first.records.clone(),
            total: first.records.len() as u64,
        };
        if first.pages <= 1 {
            self.findings.add(
                ProbeVerdict::NotObservable,
                assumption,
                "there is only one page",
            );
            return Ok(sample);
        }

        let last_index = first.pages - 1;
        let last = self
            .get(endpoint, &[("pageIndex", last_index.to_string())])
            .await;
        if let Some(last) = self.findings.or_not_observable(assumption, last)? {
            let evidence = "the first and last pages were compared";
            self.judge_later(last.version == first.version, assumption, evidence);
            sample.total = sample.total.saturating_mul(last_index) + last.records.len() as u64;
            sample.records.extend(last.records);
        }
        Ok(sample)
    }

    /// Tests that the assets account for all the assignments. `counts` must have every asset.
    fn test_totals(&mut self, counts: &BTreeMap<String, u64>, asset_ids: &[String], total: u64) {
        let unlisted = asset_ids
            .iter()
            .filter(|id| !counts.contains_key(*id))
            .count();
        self.judge_later(
            unlisted == 0,
            "an asset with assignments is listed",
            format!("{unlisted} of {} are not", asset_ids.len()),
        );

        let counted: u64 = counts.values().sum();
        self.judge_later(
            counted == total,
            "the counts add up to the listing",
            format!("{counted} counted, {total} listed"),
        );
    }

    /// Lists the assignments of the first few `asset_ids`, and compares each listing's length with
    /// that asset's count. This needs a working `adamId` filter, so it tests that filter first.
    async fn test_counts(
        &mut self,
        endpoint: &Endpoint,
        sample: &[Value],
        counts: &BTreeMap<String, u64>,
        asset_ids: &[String],
    ) -> Result<(), Fault> {
        let first_id = asset_ids.first().cloned();
        let filtered = self
            .test_filter(endpoint, "adamId", first_id, sample)
            .await?;

        let mut compared = 0;
        let mut differing = 0;
        if let Some(filtered) = filtered {
            for (position, id) in asset_ids.iter().take(MAX_COMPARED_ASSETS).enumerate() {
                let Ok(page) = self.get(endpoint, &[("adamId", id.clone())]).await else {
                    continue;
                };
                if position == 0 {
                    self.judge_later(
                        page.version == filtered.version,
                        "versionId is steady under a filter",
                        "one asset was listed twice",
                    );
                }
                if page.pages <= 1
                    && let Some(count) = counts.get(id)
                {
                    compared += 1;
                    if *count != page.records.len() as u64 {
                        differing += 1;
                    }
                }
            }
        }

        let assumption = "assignedCount agrees with an asset's listing";
        if compared == 0 {
            let evidence = "no asset whose assignments fit on one page could be listed";
            self.findings
                .add(ProbeVerdict::NotObservable, assumption, evidence);
        } else {
            let evidence = format!("{differing} of {compared} assets differ; counts can lag");
            self.judge_later(differing == 0, assumption, evidence);
        }
        Ok(())
    }
}

/// Returns the number of assigned licences for each `adamId`.
fn assigned_counts(assets: &[Value]) -> BTreeMap<String, u64> {
    let mut counts = BTreeMap::new();
    for asset in assets {
        let id = field(asset, "adamId").unwrap_or_default();
        let count = field(asset, "assignedCount").and_then(|count| count.parse::<u32>().ok());
        *counts.entry(id).or_default() += u64::from(count.unwrap_or(0));
    }
    counts
}

/// Returns the distinct `adamId`s of the assignments. The assets with the lowest counts come first,
/// because their listings are the most likely to fit on one page.
fn asset_ids_by_count(assignments: &[Value], counts: &BTreeMap<String, u64>) -> Vec<String> {
    let mut ids: Vec<String> = assignments
        .iter()
        .filter_map(|record| field(record, "adamId"))
        .collect();
    ids.sort_by_key(|id| (counts.get(id).copied(), id.clone()));
    ids.dedup();
    ids
}
