//! The probe for Apple Music. It reads the first two pages of each listing.

use super::AppleMusic;
use super::collection::{Collection, MAX_HIDDEN_ROWS};
use super::endpoints::PLAYLIST_TRACKS;
use super::pager::PAGE_SIZE;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, build_url};
use crate::paging::links;
use crate::source::Endpoint;
use crate::source::probe::{ProbeFindings, ProbeVerdict};
use serde_json::Value;
use std::sync::Arc;

pub async fn probe(
    music: &AppleMusic,
    client: &Client,
    enabled: &[Arc<Endpoint>],
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    for endpoint in enabled {
        if &*endpoint.name != PLAYLIST_TRACKS {
            test_paging(music, client, endpoint, findings).await?;
        }
    }
    Ok(())
}

/// Tests that a listing's first page either has a working next link or holds the whole listing.
async fn test_paging(
    music: &AppleMusic,
    client: &Client,
    endpoint: &Endpoint,
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    let name = &endpoint.name;
    let assumption = format!("the next link of {name} leads to the next page, on the same server");
    let first = first_page(music, client, endpoint).await;
    let Some(first) = findings.or_not_observable(&assumption, first)? else {
        return Ok(());
    };
    let records = parse_records(&first);
    findings.note_record_fields(endpoint, &records, &["href", "relationships"]);

    let Some(link) = first.next.as_ref().filter(|link| !link.is_empty()) else {
        let total = first.total().unwrap_or(0);
        let rows = records.len() as u64;
        findings.judge(
            total <= rows + MAX_HIDDEN_ROWS,
            format!("only the last page of {name} has no next link"),
            format!("{rows} records"),
        );
        return Ok(());
    };
    let Ok(url) = links::resolve_under_base(&client.config().base_url, link) else {
        findings.add(ProbeVerdict::Broken, assumption, "it leads elsewhere");
        return Ok(());
    };

    let second = music.page(client, url, Expect::Promised).await;
    if let Some(second) = findings.or_not_observable(&assumption, second)? {
        findings.judge_second_page(&assumption, &records, &parse_records(&second));
    }
    Ok(())
}

/// Fetches a listing's first page. If Apple rejects the page size, this tries again without one.
async fn first_page(
    music: &AppleMusic,
    client: &Client,
    endpoint: &Endpoint,
) -> Result<Collection, Fault> {
    let base = &client.config().base_url;
    let path = endpoint.path.replace("{storefront}", &music.storefront);
    let url = build_url(base, &path, &[("limit", PAGE_SIZE.to_owned())]);
    match music.page(client, url, Expect::Anything).await {
        Err(fault) if fault.cause == Cause::Rejected => {
            let url = build_url(base, &path, &[]);
            music.page(client, url, Expect::Anything).await
        }
        other => other,
    }
}

fn parse_records(page: &Collection) -> Vec<Value> {
    page.data
        .iter()
        .filter_map(|raw| serde_json::from_str(raw.get()).ok())
        .collect()
}
