//! `pagemirror probe` tests what pagemirror assumes about each upstream. The report is meant to be
//! posted in public. It numbers the sources instead of naming them, because `init` names a source
//! after its organisation.

use super::targets::{self, CommandTarget};
use super::{Database, Exit};
use crate::fault::{Cause, Fault};
use crate::source::ParsedConfig;
use crate::source::probe::{ProbeFindings, ProbeVerdict, describe_fault};
use crate::store::StoreError;
use crate::sync::Engine;
use anyhow::Result;
use futures_util::future::try_join_all;

/// The probe of one source sends no more requests than this.
const MAX_REQUESTS: u64 = 40;

/// What the probe of one source found.
struct ProbedSource {
    findings: ProbeFindings,
    requests: u64,
    /// The fault that stopped the probe early, if any.
    stopped_by: Option<Fault>,
}

pub async fn run(config: ParsedConfig, arguments: &[String]) -> Result<Exit> {
    let targets = targets::resolve(&config, arguments)?;
    let database = Database::open(&config).await?;
    let engine = database.engine(&config)?;
    let has_schema = database.store.inspect().await?.pending == 0;

    say!(
        "pagemirror {} probe. This report contains nothing that identifies you, and can be posted.",
        env!("CARGO_PKG_VERSION")
    );
    let probes = targets
        .iter()
        .map(|target| probe_source(&engine, target, has_schema));
    let results = try_join_all(probes).await?;

    let mut exit = Exit::Success;
    for (index, (target, probed)) in targets.iter().zip(results).enumerate() {
        say!(
            "\nSource {} of {}, in order of name: {}, {} requests",
            index + 1,
            targets.len(),
            target.source.definition.kind.name,
            probed.requests
        );
        probed.print();
        exit = exit.max(probed.exit());
    }
    database.close(exit).await
}

async fn probe_source(
    engine: &Engine,
    target: &CommandTarget,
    has_schema: bool,
) -> Result<ProbedSource, StoreError> {
    let mut findings = ProbeFindings::default();
    let mut requests = 0;
    let result = engine
        .with_account(&target.source, has_schema, async |account, client| {
            let client = client.with_budget(MAX_REQUESTS).without_quotations();
            let result = account
                .upstream
                .probe(&client, &target.endpoints, &mut findings)
                .await;
            requests = client.progress().requests();
            result
        })
        .await?;
    Ok(ProbedSource {
        findings,
        requests,
        stopped_by: result.err(),
    })
}

impl ProbedSource {
    fn print(&self) {
        for finding in &self.findings.assumptions {
            say!(
                "  {:16}{} ({})",
                finding.verdict,
                finding.assumption,
                finding.evidence
            );
        }
        for (place, fields) in &self.findings.unknown_fields {
            let names: Vec<&str> = fields.iter().map(String::as_str).collect();
            say!("  {:16}{place}: {}", "unknown fields", names.join(", "));
        }
        if let Some(fault) = &self.stopped_by {
            say!(
                "  {:16}{}. Run `pagemirror check` for details.",
                "stopped",
                describe_fault(fault)
            );
        }
    }

    /// A probe succeeds if it ran to its end, confirmed some assumption and found none broken.
    fn exit(&self) -> Exit {
        let assumptions = &self.findings.assumptions;
        let has = |verdict| assumptions.iter().any(|finding| finding.verdict == verdict);
        match &self.stopped_by {
            Some(fault) if fault.cause == Cause::Credentials => Exit::BadUsage,
            Some(_) => Exit::Failure,
            None if has(ProbeVerdict::Broken) || !has(ProbeVerdict::Holds) => Exit::Failure,
            None => Exit::Success,
        }
    }
}
