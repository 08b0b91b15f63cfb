//! Tests Apple's `versionId`, and the deltas that start from a version.

use super::state::{ProbedPage, VppProbe};
use crate::fault::{Cause, Fault, Remedy};
use crate::source::Endpoint;
use crate::source::apple_vpp::endpoints::ASSETS;
use crate::source::probe::{ProbeVerdict, describe_fault};
use serde_json::Value;

impl VppProbe<'_> {
    /// Tests that a delta from the version of `first` is empty. Returns whether the endpoint still
    /// has that version afterwards.
    pub(super) async fn test_delta(
        &mut self,
        endpoint: &Endpoint,
        first: &ProbedPage,
    ) -> Result<bool, Fault> {
        let name = &endpoint.name;
        let Some(version) = first.version.clone() else {
            let assumption = format!("{name} have a versionId");
            self.findings
                .add(ProbeVerdict::Broken, assumption, "the first page has none");
            return Ok(false);
        };

        let assumption = format!("a delta of {name} from the present version is empty");
        match self.get(endpoint, &[("sinceVersionId", version)]).await {
            Ok(delta) => {
                let evidence = format!("{} records", delta.records.len());
                self.judge_later(delta.records.is_empty(), assumption, evidence);
            }
            Err(fault) if fault.remedy() == Remedy::FallBack || fault.cause == Cause::Rejected => {
                let holds = false;
                self.judge_later(holds, assumption, describe_fault(&fault));
            }
            failed => {
                self.findings.or_not_observable(&assumption, failed)?;
            }
        }

        let latest = self.get(endpoint, &[]).await;
        Ok(latest.is_ok_and(|latest| latest.version == first.version))
    }

    /// Reports a version that changes with every request although no row and no count changes. Such
    /// a version cannot show whether the data has changed.
    pub(super) async fn test_version_without_writes(
        &mut self,
        endpoint: &Endpoint,
        assets: &[Value],
    ) -> Result<(), Fault> {
        let Ok(mut before) = self.get(endpoint, &[]).await else {
            return Ok(());
        };
        for _ in 0..2 {
            let since = [("sinceVersionId", before.version.clone().unwrap_or_default())];
            let Ok(delta) = self.get(endpoint, &since).await else {
                return Ok(());
            };
            let only_version_changed = delta.records.is_empty() && delta.version != before.version;
            if !only_version_changed {
                return Ok(());
            }
            before = delta;
        }

        // A delta does not show revoked licences, so the assets' counts have to be compared too.
        let latest = self.get(&ASSETS, &[]).await;
        if latest.is_ok_and(|latest| latest.pages <= 1 && latest.records == assets) {
            self.findings.add(
                ProbeVerdict::Broken,
                "versionId moves only with the data",
                "it moved, and no row or count did",
            );
        }
        Ok(())
    }
}
