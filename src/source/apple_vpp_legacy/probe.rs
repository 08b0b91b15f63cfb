//! Follows each listing to its end if it is short, and asks for a delta from there.

use super::Legacy;
use crate::fault::Fault;
use crate::http::Client;
use crate::paging::batch_token::{Continuation, Position};
use crate::source::Endpoint;
use crate::source::probe::{Findings, Verdict};
use serde_json::Value;
use serde_json::value::RawValue;
use std::collections::BTreeSet;
use std::sync::Arc;

const MOST_BATCHES: usize = 15;
const DOCUMENTED: [&str; 4] = ["inviteCode", "inviteUrl", "licenses", "productTypeId"];

pub async fn probe(
    legacy: &Legacy,
    client: &Client,
    enabled: &[Arc<Endpoint>],
    findings: &mut Findings,
) -> Result<(), Fault> {
    let read = |records: &[&RawValue]| {
        Ok(records
            .iter()
            .filter_map(|raw| serde_json::from_str(raw.get()).ok())
            .collect::<Vec<Value>>())
    };
    for endpoint in enabled {
        let name = &endpoint.name;
        let (ends, is_empty) = (
            format!("{name} end with a sinceModifiedToken"),
            format!("a delta of {name} from the present is empty"),
        );
        let (mut position, mut token, mut ids, mut records) = (None, None, BTreeSet::new(), 0);
        for _ in 0..MOST_BATCHES {
            let fetched = legacy
                .batch(client, endpoint, None, position.take(), &read)
                .await;
            let Some((batch, found)) = findings.or_unobserved(&ends, fetched)? else {
                break;
            };
            findings.note_record_fields(endpoint, &found, &DOCUMENTED);
            let keys = || endpoint.table.keys().flat_map(|key| key.fields());
            ids.extend(
                found.iter().filter_map(|record| {
                    keys().find_map(|key| record.get(key)).map(Value::to_string)
                }),
            );
            records += found.len();
            match batch.continuation {
                Continuation::More(token) => {
                    position = Some(Position {
                        token,
                        override_index: None,
                    })
                }
                Continuation::End(end) => {
                    token = Some(end);
                    break;
                }
            }
        }
        findings.judge(
            ids.len() == records,
            format!("{name} each have an id of their own"),
            format!("{} ids in {records} records", ids.len()),
        );
        let Some(token) = token else {
            findings.add(
                Verdict::NotObservable,
                is_empty,
                "the probe did not reach the listing's end",
            );
            continue;
        };
        findings.add(Verdict::Holds, ends, "followed to the end");
        let first = legacy
            .batch(client, endpoint, Some(&token), None, &read)
            .await;
        let Some((batch, changed)) = findings.or_unobserved(&is_empty, first)? else {
            continue;
        };
        // A write explains records in one delta, but not the same ones in the next.
        let again = match batch.continuation {
            Continuation::End(token) if !changed.is_empty() => {
                legacy
                    .batch(client, endpoint, Some(&token), None, &read)
                    .await?
                    .1
            }
            _ => changed.clone(),
        };
        findings.judge(
            again.is_empty() || again != changed,
            is_empty,
            format!("{} records", again.len()),
        );
    }
    Ok(())
}
