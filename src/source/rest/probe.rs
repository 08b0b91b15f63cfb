//! The `probe` command for a declared endpoint. It tests what the engine assumes about the API.

use super::page::{ParsedPage, WhichPage};
use super::pager::{EndpointContext, RestPager};
use super::samples::{SampleExtent, Samples};
use crate::fault::{Cause, Fault};
use crate::http::Expect;
use crate::source::Endpoint;
use crate::source::probe::{ProbeFindings, ProbeVerdict, sample_sink};
use std::collections::BTreeSet;

/// Tests that the endpoint's keys are unique, that its paging works, and that its incremental
/// parameter filters. Each result is added to `findings`.
pub async fn probe(
    context: EndpointContext<'_>,
    endpoint: &Endpoint,
    samples: &mut Samples,
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    let name = context.name;
    let sink = sample_sink(context.client, endpoint);
    let assumption = format!("{name} each have a key of their own");
    let Ok(parent) = samples.parent_for(context.declared) else {
        findings.add(
            ProbeVerdict::NotObservable,
            assumption,
            "the parent has no record",
        );
        return Ok(());
    };
    let pager = RestPager::for_parent(context, &sink, parent.as_ref());
    let Some(pager) = findings.or_not_observable(&assumption, pager)? else {
        return Ok(());
    };
    let Some((path, first)) = findings.or_not_observable(&assumption, pager.first_page().await)?
    else {
        return Ok(());
    };
    samples.add(name, &first, SampleExtent::PerhapsPartial);

    let keys: BTreeSet<&String> = first.keys.iter().collect();
    findings.judge(
        keys.len() == first.keys.len() || context.declared.is_keyless(),
        assumption,
        format!("{} keys in {} records", keys.len(), first.keys.len()),
    );

    probe_second_page(&pager, name, path, &first, findings).await?;

    if let Some(checkpoint) = pager.beyond_every_record() {
        let assumption = format!("{name} filter on the incremental parameter");
        let delta = RestPager::new(context, &sink, Some(&checkpoint))
            .first_page()
            .await
            .map(|(_, page)| page);
        if let Some(delta) = findings.or_not_observable(&assumption, delta)? {
            findings.judge(
                delta.keys.is_empty(),
                assumption,
                format!(
                    "{} records in a delta that should be empty",
                    delta.keys.len()
                ),
            );
        }
    }
    Ok(())
}

/// Tests that the `first` page of the endpoint `name` leads to a different second page.
async fn probe_second_page(
    pager: &RestPager<'_>,
    name: &str,
    path: &str,
    first: &ParsedPage,
    findings: &mut ProbeFindings,
) -> Result<(), Fault> {
    let assumption = format!("each page of {name} leads to the next");
    let Some(request) = pager.second_request(path, first).await? else {
        match first.total {
            Some(total) => findings.judge(
                total <= first.keys.len() as u64,
                assumption,
                format!("one page, and a total of {total}"),
            ),
            None => findings.add(
                ProbeVerdict::NotObservable,
                assumption,
                "there is only one page",
            ),
        }
        return Ok(());
    };

    let second = pager
        .fetch(request, Expect::PerhapsPastEnd, WhichPage::Later)
        .await;
    if second
        .as_ref()
        .is_err_and(|fault| fault.cause == Cause::UnusableReply)
    {
        findings.add(
            ProbeVerdict::Broken,
            assumption,
            "the second page leads elsewhere",
        );
        return Ok(());
    }
    let Some(second) = findings.or_not_observable(&assumption, second)? else {
        return Ok(());
    };

    let is_more_expected = first.total.is_some() || !first.hints.strong.is_empty();
    if second.keys != first.keys {
        let evidence = format!("{} more records", second.keys.len());
        findings.add(ProbeVerdict::Holds, assumption, evidence);
    } else if is_more_expected {
        findings.add(
            ProbeVerdict::Broken,
            assumption,
            "the second page repeats the first",
        );
    } else {
        let evidence = "the second page repeats the first, which may be the only page";
        findings.add(ProbeVerdict::NotObservable, assumption, evidence);
    }
    Ok(())
}
