//! Reads two small pages of devices, one device by its id, and its coverage.

use super::api::{Api, segment};
use super::endpoints::DEVICES;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, Reply, address};
use crate::paging::links;
use crate::plan::End;
use crate::source::probe::{Findings, Verdict};
use serde_json::Value;

const PAGE: &str = "5";

pub async fn probe(api: &Api, client: &Client, findings: &mut Findings) -> Result<(), Fault> {
    let base = &client.config().base_url;
    let get = |url, expect| api.get(client, url, expect, |reply: &Reply| reply.object::<Value>());
    let records = |page: &Value| page["data"].as_array().cloned().unwrap_or_default();
    let (by_serial, follows) = (
        "a device's id is its serial number",
        "the next link of devices leads on, within the origin",
    );
    let first = get(
        address(base, DEVICES, &[("limit", PAGE.to_owned())]),
        Expect::Anything,
    )
    .await;
    let Some(first) = findings.or_unobserved(by_serial, first)? else {
        return Ok(());
    };
    let devices = records(&first);
    findings.note_fields("devices", &devices, |name| {
        ["type", "id", "attributes", "links", "relationships"].contains(&name)
    });
    let Some(id) = devices.first().and_then(|device| device["id"].as_str()) else {
        findings.add(Verdict::NotObservable, by_serial, "there are no devices");
        return Ok(());
    };
    let same = devices
        .iter()
        .filter(|it| {
            it["attributes"]["serialNumber"]
                .as_str()
                .is_none_or(|serial| it["id"] == serial)
        })
        .count();
    findings.judge(
        same == devices.len(),
        by_serial,
        format!("{same} of {} are", devices.len()),
    );

    match first["links"]["next"]
        .as_str()
        .map(|link| links::below(base, link))
    {
        None => findings.add(Verdict::NotObservable, follows, "there is one page"),
        Some(Err(_)) => findings.add(Verdict::Broken, follows, "it leads elsewhere"),
        Some(Ok(url)) => {
            if let Some(second) =
                findings.or_unobserved(follows, get(url, Expect::Promised).await)?
            {
                let second = records(&second);
                let repeated = second
                    .iter()
                    .filter(|it| devices.iter().any(|seen| seen["id"] == it["id"]))
                    .count();
                findings.judge(
                    repeated == 0 || repeated < second.len(),
                    follows,
                    format!("{repeated} of {} records repeat", second.len()),
                );
            }
        }
    }

    let answers = "a listed device answers to its id, and not as released";
    if let Some(end) = findings.or_unobserved(answers, api.ask_after(client, id).await)? {
        findings.judge(end == End::Unproven, answers, "1 was asked after");
    }
    let (is_list, path) = (
        "a device's coverage is a list, or a 404",
        format!(
            "{DEVICES}/{}/appleCareCoverage",
            segment(id).unwrap_or_default()
        ),
    );
    match get(address(base, &path, &[]), Expect::Anything).await {
        Err(fault) if fault.cause == Cause::NotFound => {
            findings.add(Verdict::Holds, is_list, "HTTP 404")
        }
        other => {
            if let Some(page) = findings.or_unobserved(is_list, other)? {
                findings.judge(
                    page["data"].is_array(),
                    is_list,
                    format!("{} plans", records(&page).len()),
                );
            }
        }
    }
    Ok(())
}
