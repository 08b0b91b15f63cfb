//! `check` and `probe`, which try a declaration on a page or two.

use super::declaration::{Declaration, Style};
use super::page::Parsed;
use super::walk::Walk;
use super::{Rest, confirm, query};
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect};
use crate::paging::chained::Onward;
use crate::plan::End;
use crate::source::probe::{Findings, Verdict, sample_sink};
use crate::source::{Checked, Endpoint};
use std::collections::BTreeSet;

/// One line on what the first page was understood to say.
pub async fn check(rest: &Rest, client: &Client, name: &str, declared: &Declaration) -> Result<Checked, Fault> {
    let sink = sample_sink(&declared.endpoint(name));
    let walk = rest.walk(client, name, &sink, None)?;
    let (path, page) = walk.first_page().await?;
    let second = walk.second_address(path, &page).await?;
    let total = page.total.map(|total| format!(" of {total}")).unwrap_or_default();
    let first = page.keys.first().map(|key| format!(", first key {key}")).unwrap_or_default();
    let next =
        second.as_ref().map_or("no next request".to_owned(), |url| format!("next request {}", query::shown(url)));
    let mut warnings = walk.warnings();
    match second {
        None => warnings.extend(lone_page_warning(declared, &page)),
        Some(url) if declared.paging.is_numbered() && may_be_full(declared, &page) => {
            if walk.fetch(url, Expect::PerhapsPastEnd, false).await.is_ok_and(|second| second.keys == page.keys) {
                warnings.push(
                    "the second page is the same as the first; check `paging.param` and `paging.first`".to_owned(),
                );
            }
        }
        Some(_) => {}
    }
    if let Some(id) = page.keys.first().filter(|_| declared.confirm.is_some())
        && confirm::ask_after(&rest.credentials, client, declared, id).await? != End::Unproven
    {
        warnings.push("`confirm` has no effect, as that path does not answer for a listed record".to_owned());
    }
    Ok(Checked {
        description: format!("{name}: {} records{total}{first}, {next}", page.rows.count()),
        warnings: warnings.into_iter().map(|warning| format!("{name}: {warning}")).collect(),
    })
}

fn lone_page_warning(declared: &Declaration, page: &Parsed) -> Option<String> {
    let is_told = page.onward == Onward::End && (declared.paging.style() != Style::Single || page.more.is_some());
    let is_all = page.total == u64::try_from(page.rows.count()).ok();
    let may_go_on = may_be_full(declared, page) && !is_told && !is_all;
    let problem = format!("one page of {} records, and nothing that is declared leads on", page.rows.count());
    match page.hints.describe() {
        _ if page.onward == Onward::Elsewhere || !(may_go_on || (!page.hints.sure.is_empty() && !is_told)) => None,
        Some(hints) => Some(format!("{problem}; these look like the way on: {hints}")),
        None => Some(format!("{problem}; if upstream has more, check `paging`")),
    }
}

/// Page sizes are round, and a server may cap the one that is asked for.
fn may_be_full(declared: &Declaration, page: &Parsed) -> bool {
    let rows = u64::from(page.rows.count().cast_unsigned());
    Some(rows) == declared.paging.size || (rows >= 10 && (rows.is_multiple_of(5) || rows.is_power_of_two()))
}

pub async fn probe(rest: &Rest, client: &Client, endpoint: &Endpoint, findings: &mut Findings) -> Result<(), Fault> {
    let (name, sink) = (&*endpoint.name, sample_sink(endpoint));
    let unique = format!("{name} each have a key of their own");
    let walk = rest.walk(client, name, &sink, None)?;
    let Some((path, first)) = findings.or_unobserved(&unique, walk.first_page().await)? else { return Ok(()) };
    let keys: BTreeSet<&String> = first.keys.iter().collect();
    findings.judge(
        keys.len() == first.keys.len(),
        unique,
        format!("{} keys in {} records", keys.len(), first.keys.len()),
    );
    probe_second_page(&walk, (name, path), &first, findings).await?;
    if let Some(mark) = walk.beyond_every_record() {
        let filters = format!("{name} filter on the incremental parameter");
        let delta = rest.walk(client, name, &sink, Some(&mark))?.first_page().await;
        if let Some((_, delta)) = findings.or_unobserved(&filters, delta)? {
            findings.judge(delta.keys.is_empty(), filters, format!("{} records from far ahead", delta.keys.len()));
        }
    }
    Ok(())
}

async fn probe_second_page(
    walk: &Walk<'_>,
    (name, path): (&str, &str),
    first: &Parsed,
    findings: &mut Findings,
) -> Result<(), Fault> {
    let leads_on = format!("the pages of {name} lead on");
    let Some(url) = walk.second_address(path, first).await? else {
        match first.total {
            Some(total) => {
                findings.judge(total <= first.keys.len() as u64, leads_on, format!("one page, and a total of {total}"))
            }
            None => findings.add(Verdict::NotObservable, leads_on, "there is only one"),
        }
        return Ok(());
    };
    match walk.fetch(url, Expect::PerhapsPastEnd, false).await {
        Err(fault) if fault.cause == Cause::Refused => {
            findings.add(Verdict::Broken, leads_on, "the second leads elsewhere")
        }
        Ok(second) if second.keys == first.keys && (first.total.is_some() || !first.hints.sure.is_empty()) => {
            findings.add(Verdict::Broken, leads_on, "the second repeats the first");
        }
        Ok(second) if second.keys == first.keys => {
            findings.add(Verdict::NotObservable, leads_on, "the second repeats the first, which may be all there is");
        }
        second => {
            if let Some(second) = findings.or_unobserved(&leads_on, second)? {
                findings.add(Verdict::Holds, leads_on, format!("{} more records", second.keys.len()));
            }
        }
    }
    Ok(())
}
