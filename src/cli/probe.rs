//! `pagemirror probe`. The report is for posting, so it numbers the sources: `init` names them after
//! their organisation.

use super::targets;
use super::{Database, Exit};
use crate::fault::Cause;
use crate::source::Settings;
use crate::source::probe::{Findings, Verdict, describe};
use anyhow::Result;
use futures_util::future::try_join_all;

const MOST_REQUESTS: u64 = 40;

pub async fn run(config: Settings, arguments: &[String]) -> Result<Exit> {
    let targets = targets::resolve(&config, arguments)?;
    let database = Database::open(&config).await?;
    let (engine, has_schema) = (
        &database.engine(&config)?,
        database.store.inspect().await?.pending == 0,
    );
    let probes = targets.iter().map(|target| async move {
        let (mut findings, mut requests) = (Findings::default(), 0);
        let ended = engine.with_account(&target.source, has_schema, async |account, client| {
            let client = client.with_budget(MOST_REQUESTS);
            let ended = account
                .upstream
                .probe(&client, &target.endpoints, &mut findings)
                .await;
            requests = client.progress().requests();
            ended
        });
        ended.await.map(|ended| (findings, requests, ended))
    });
    say!(
        "pagemirror {} probe. It holds nothing that identifies you, and can be posted.",
        env!("CARGO_PKG_VERSION")
    );
    let mut exit = Exit::Success;
    for ((target, (findings, requests, ended)), number) in
        targets.iter().zip(try_join_all(probes).await?).zip(1..)
    {
        let kind = target.source.definition.kind.name;
        say!(
            "\nSource {number} of {}, by name: {kind}, {requests} requests",
            targets.len()
        );
        for finding in &findings.assumptions {
            say!(
                "  {:16}{} ({})",
                finding.verdict,
                finding.assumption,
                finding.evidence
            );
        }
        for (place, fields) in &findings.unknown_fields {
            say!(
                "  {:16}{place}: {}",
                "unknown fields",
                Vec::from_iter(fields.iter().map(String::as_str)).join(", ")
            );
        }
        let has = |verdict| {
            findings
                .assumptions
                .iter()
                .any(|finding| finding.verdict == verdict)
        };
        if let Err(fault) = ended {
            say!(
                "  {:16}{}. `pagemirror check` says more.",
                "stopped",
                describe(&fault)
            );
            exit = exit.max(if fault.cause == Cause::Credentials {
                Exit::BadUsage
            } else {
                Exit::Failure
            });
        } else if has(Verdict::Broken) || !has(Verdict::Holds) {
            exit = exit.max(Exit::Failure);
        }
    }
    database.close(exit).await
}
