//! Tests the assumptions that pagemirror makes about the legacy API against a real account.
//!
//! The probe reads each listing to its end, if the listing is short, and then requests a delta from
//! that point.

use super::AppleVppLegacy;
use crate::fault::Fault;
use crate::http::Client;
use crate::paging::batch_token::{BatchPosition, Continuation};
use crate::source::Endpoint;
use crate::source::probe::{ProbeFindings, ProbeVerdict};
use serde_json::Value;
use serde_json::value::RawValue;
use std::collections::BTreeSet;
use std::sync::Arc;

/// The probe gives up on reaching the end of a listing after this many batches.
const MAX_BATCHES: usize = 15;
/// Fields that Apple documents but that no column reads. The probe does not report them as unknown.
const UNMAPPED_FIELDS: [&str; 4] = ["inviteCode", "inviteUrl", "licenses", "productTypeId"];

pub async fn probe(
    legacy: &AppleVppLegacy,
    client: &Client,
    enabled: &[Arc<Endpoint>],
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    for endpoint in enabled {
        let name = &endpoint.name;
        let ends_with_token = format!("{name} end with a sinceModifiedToken");
        let delta_is_empty = format!("a delta of {name} from the present is empty");

        let end_token = read_to_end(legacy, client, endpoint, &ends_with_token, findings).await?;
        let Some(end_token) = end_token else {
            findings.add(
                ProbeVerdict::NotObservable,
                delta_is_empty,
                "the probe did not reach the listing's end",
            );
            continue;
        };
        findings.add(ProbeVerdict::Holds, ends_with_token, "followed to the end");

        probe_delta(
            legacy,
            client,
            endpoint,
            &end_token,
            delta_is_empty,
            findings,
        )
        .await?;
    }
    Ok(())
}

/// Reads a listing from its start, and checks that its ids are unique. Returns the final
/// `sinceModifiedToken`, or `None` if the end was not reached. A failed request is reported under
/// `assumption`.
async fn read_to_end(
    legacy: &AppleVppLegacy,
    client: &Client,
    endpoint: &Endpoint,
    assumption: &str,
    findings: &mut ProbeFindings,
) -> Result<Option<String>, Fault> {
    let mut position = None;
    let mut end_token = None;
    let mut ids = BTreeSet::new();
    let mut record_count = 0;

    for _ in 0..MAX_BATCHES {
        let fetched = legacy
            .fetch_batch(client, endpoint, None, position.take(), &parse_records)
            .await;
        let Some((batch, records)) = findings.or_not_observable(assumption, fetched)? else {
            break;
        };

        findings.note_record_fields(endpoint, &records, &UNMAPPED_FIELDS);
        ids.extend(records.iter().filter_map(|record| id_of(endpoint, record)));
        record_count += records.len();

        match batch.continuation {
            Continuation::More(token) => {
                position = Some(BatchPosition {
                    token,
                    override_index: None,
                });
            }
            Continuation::End(token) => {
                end_token = Some(token);
                break;
            }
        }
    }

    findings.judge(
        ids.len() == record_count,
        format!("{} each have an id of their own", endpoint.name),
        format!("{} ids in {record_count} records", ids.len()),
    );
    Ok(end_token)
}

/// Checks `assumption`, which is that a delta from the newly issued `token` has no records.
async fn probe_delta(
    legacy: &AppleVppLegacy,
    client: &Client,
    endpoint: &Endpoint,
    token: &str,
    assumption: String,
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    let fetched = legacy
        .fetch_batch(client, endpoint, Some(token), None, &parse_records)
        .await;
    let Some((batch, first_delta)) = findings.or_not_observable(&assumption, fetched)? else {
        return Ok(());
    };

    // A change made during the probe can explain records in one delta. It cannot explain the same
    // records in the next delta too.
    let last_delta = match batch.continuation {
        Continuation::End(token) if !first_delta.is_empty() => {
            let (_, records) = legacy
                .fetch_batch(client, endpoint, Some(&token), None, &parse_records)
                .await?;
            records
        }
        _ => first_delta.clone(),
    };
    findings.judge(
        last_delta.is_empty() || last_delta != first_delta,
        assumption,
        format!("{} records", last_delta.len()),
    );
    Ok(())
}

fn parse_records(records: &[&RawValue]) -> Result<Vec<Value>, Fault> {
    Ok(records
        .iter()
        .filter_map(|raw| serde_json::from_str(raw.get()).ok())
        .collect())
}

/// Returns the first of the table's key fields that the record has, as JSON text.
fn id_of(endpoint: &Endpoint, record: &Value) -> Option<String> {
    let mut key_fields = endpoint.table.keys().flat_map(|key| key.fields());
    key_fields
        .find_map(|field| record.get(field))
        .map(Value::to_string)
}
