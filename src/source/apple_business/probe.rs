//! The probe for Apple Business. It reads two small pages of devices, looks up one device by its
//! id, and reads that device's coverage.

use super::api::{AppleBusiness, path_segment};
use super::endpoints::DEVICES_PATH;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, Reply, build_url};
use crate::paging::links;
use crate::plan::Existence;
use crate::source::probe::{ProbeFindings, ProbeVerdict};
use serde_json::Value;
use url::Url;

const PAGE_SIZE: &str = "5";
const KNOWN_FIELDS: [&str; 5] = ["type", "id", "attributes", "links", "relationships"];

pub async fn probe(
    api: &AppleBusiness,
    client: &Client,
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    let assumption = "a device's id is its serial number";
    let query = [("limit", PAGE_SIZE.to_owned())];
    let url = build_url(&client.config().base_url, DEVICES_PATH, &query);
    let first = get_json(api, client, url, Expect::Anything).await;
    let Some(first) = findings.or_not_observable(assumption, first)? else {
        return Ok(());
    };

    let devices = records(&first);
    findings.note_fields("devices", devices, |name| KNOWN_FIELDS.contains(&name));
    let Some(id) = devices.first().and_then(|device| device["id"].as_str()) else {
        findings.add(
            ProbeVerdict::NotObservable,
            assumption,
            "there are no devices",
        );
        return Ok(());
    };

    let id_is_serial_number = |device: &&Value| {
        let serial_number = device["attributes"]["serialNumber"].as_str();
        serial_number.is_none_or(|serial_number| device["id"] == serial_number)
    };
    let matching = devices.iter().filter(id_is_serial_number).count();
    let evidence = format!("true for {matching} of {} devices", devices.len());
    findings.judge(matching == devices.len(), assumption, evidence);

    test_next_link(api, client, &first, findings).await?;
    test_lookup(api, client, id, findings).await?;
    test_coverage(api, client, id, findings).await
}

/// Tests that the first page's next link stays on the same server and does not repeat that page.
async fn test_next_link(
    api: &AppleBusiness,
    client: &Client,
    first: &Value,
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    let assumption = "the next link of devices leads to the next page, on the same server";
    let Some(link) = first["links"]["next"].as_str() else {
        findings.add(ProbeVerdict::NotObservable, assumption, "there is one page");
        return Ok(());
    };
    let Ok(url) = links::resolve_under_base(&client.config().base_url, link) else {
        findings.add(ProbeVerdict::Broken, assumption, "it leads elsewhere");
        return Ok(());
    };

    let second = get_json(api, client, url, Expect::Promised).await;
    if let Some(second) = findings.or_not_observable(assumption, second)? {
        findings.judge_second_page(assumption, records(first), records(&second));
    }
    Ok(())
}

async fn test_lookup(
    api: &AppleBusiness,
    client: &Client,
    id: &str,
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    let assumption = "a listed device can be looked up by its id, and is not shown as released";
    let existence = api.look_up_device(client, id).await;
    if let Some(existence) = findings.or_not_observable(assumption, existence)? {
        findings.judge(
            existence == Existence::Present,
            assumption,
            "1 was looked up",
        );
    }
    Ok(())
}

async fn test_coverage(
    api: &AppleBusiness,
    client: &Client,
    id: &str,
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    let assumption = "a device's coverage is a list, or a 404";
    let id = path_segment(id).unwrap_or_default();
    let path = format!("{DEVICES_PATH}/{id}/appleCareCoverage");
    let url = build_url(&client.config().base_url, &path, &[]);

    let page = get_json(api, client, url, Expect::Anything).await;
    if page
        .as_ref()
        .is_err_and(|fault| fault.cause == Cause::NotFound)
    {
        findings.add(ProbeVerdict::Holds, assumption, "HTTP 404");
    } else if let Some(page) = findings.or_not_observable(assumption, page)? {
        let evidence = format!("{} plans", records(&page).len());
        findings.judge(page["data"].is_array(), assumption, evidence);
    }
    Ok(())
}

async fn get_json(
    api: &AppleBusiness,
    client: &Client,
    url: Url,
    expect: Expect,
) -> Result<Value, Fault> {
    api.get(client, url, expect, |reply: &Reply| reply.object())
        .await
}

fn records(page: &Value) -> &[Value] {
    page["data"].as_array().map_or(&[], Vec::as_slice)
}
