//! Reads the first two pages of each collection.

use super::AppleMusic;
use super::collection::{Collection, HIDDEN_ROWS};
use super::endpoints::PLAYLIST_TRACKS;
use super::walk::LIMIT;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, address};
use crate::paging::links;
use crate::source::Endpoint;
use crate::source::probe::{Findings, Verdict};
use serde_json::Value;
use std::sync::Arc;

pub async fn probe(
    music: &AppleMusic,
    client: &Client,
    enabled: &[Arc<Endpoint>],
    findings: &mut Findings,
) -> Result<(), Fault> {
    let base = &client.config().base_url;
    let parsed = |page: &Collection| -> Vec<Value> {
        page.data
            .iter()
            .filter_map(|raw| serde_json::from_str(raw.get()).ok())
            .collect()
    };
    for endpoint in enabled
        .iter()
        .filter(|endpoint| &*endpoint.name != PLAYLIST_TRACKS)
    {
        let (name, path) = (
            &endpoint.name,
            endpoint.path.replace("{storefront}", &music.storefront),
        );
        let follows = format!("the next link of {name} leads on, within the origin");
        let first = match music
            .page(
                client,
                address(base, &path, &[("limit", LIMIT.to_owned())]),
                Expect::Anything,
            )
            .await
        {
            Err(fault) if fault.cause == Cause::Rejected => {
                music
                    .page(client, address(base, &path, &[]), Expect::Anything)
                    .await
            }
            other => other,
        };
        let Some(first) = findings.or_unobserved(&follows, first)? else {
            continue;
        };
        let records = parsed(&first);
        findings.note_record_fields(endpoint, &records, &["href", "relationships"]);
        let Some(link) = first.next.as_ref().filter(|link| !link.is_empty()) else {
            let (total, rows) = (first.total().unwrap_or(0), records.len() as u64);
            findings.judge(
                total <= rows + HIDDEN_ROWS,
                format!("{name} have no next link only at their end"),
                format!("{rows} records"),
            );
            continue;
        };
        let Ok(url) = links::below(base, link) else {
            findings.add(Verdict::Broken, follows, "it leads elsewhere");
            continue;
        };
        if let Some(second) =
            findings.or_unobserved(&follows, music.page(client, url, Expect::Promised).await)?
        {
            let second = parsed(&second);
            let repeated = second
                .iter()
                .filter(|it| records.iter().any(|seen| seen["id"] == it["id"]))
                .count();
            findings.judge(
                repeated == 0 || repeated < second.len(),
                follows,
                format!("{repeated} of {} records repeat", second.len()),
            );
        }
    }
    Ok(())
}
