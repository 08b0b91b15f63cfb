//! `check` and `probe`, which try a declaration on a page or two.

use super::confirm;
use super::declaration::{Declaration, Style};
use super::page::Parsed;
use super::pointer::Json;
use super::walk::{Asker, Walk};
use crate::fault::{Cause, Fault};
use crate::http::Expect;
use crate::paging::chained::Onward;
use crate::plan::End;
use crate::source::probe::{Findings, Verdict, sample_sink};
use crate::source::{Checked, Endpoint};
use crate::table::ParentRow;
use serde_json::value::RawValue;
use std::collections::{BTreeSet, HashMap};

/// The first record of each endpoint so far, with its key. Its children are tried with it.
#[derive(Default)]
pub struct Samples(HashMap<String, (String, Box<RawValue>)>);

/// An endpoint's parent has no record to try it with.
struct NoSample;

impl Samples {
    fn parent_for(&self, declared: &Declaration) -> Result<Option<ParentRow>, NoSample> {
        let Some(parent) = &declared.parent else {
            return Ok(None);
        };
        let (id, record) = self.0.get(parent).ok_or(NoSample)?;
        let values = declared
            .parent_pointers
            .iter()
            .map(|pointer| pointer.text(&Json::from(&**record)));
        Ok(Some(ParentRow {
            id: id.clone(),
            values: values.collect(),
        }))
    }

    fn add(&mut self, name: &str, page: &Parsed) {
        self.0.extend(
            page.keys
                .first()
                .cloned()
                .zip(page.first_record.clone())
                .map(|sample| (name.to_owned(), sample)),
        );
    }
}

/// One line on what the first page was understood to say.
pub async fn check(
    asker: Asker<'_>,
    endpoint: &Endpoint,
    samples: &mut Samples,
) -> Result<Checked, Fault> {
    let (Asker { name, declared, .. }, sink) = (asker, sample_sink(endpoint));
    let Ok(parent) = samples.parent_for(declared) else {
        return Ok(format!("{name}: not tried, as its parent's first page has no record").into());
    };
    let walk = Walk::below(asker, &sink, parent.as_ref())?;
    let (path, page) = walk.first_page().await?;
    samples.add(name, &page);
    let (second, disguise) = (
        walk.second_request(path, &page).await?,
        walk.disguise().await,
    );
    let total = page
        .total
        .map(|total| format!(" of {total}"))
        .unwrap_or_default();
    let first = page
        .keys
        .first()
        .map(|key| format!(", first key {key}"))
        .unwrap_or_default();
    let next = second.as_ref().map_or("no next request".to_owned(), |it| {
        format!("next request {}", disguise.shown(&it.url))
    });
    let mut warnings = walk.warnings();
    match second {
        None => warnings.extend(lone_page_warning(declared, &page)),
        Some(request) if declared.paging.is_numbered() && may_be_full(declared, &page) => {
            if walk
                .fetch(request, Expect::PerhapsPastEnd, false)
                .await
                .is_ok_and(|second| second.keys == page.keys)
            {
                warnings.push(
                    "the second page is the same as the first; check `paging.param` and `paging.first`".to_owned(),
                );
            }
        }
        Some(_) => {}
    }
    if let Some(id) = page.keys.first().filter(|_| declared.confirm.is_some())
        && confirm::ask_after(asker, id).await? != End::Unproven
    {
        warnings.push(
            "`confirm` has no effect, as that path does not answer for a listed record".to_owned(),
        );
    }
    Ok(Checked {
        description: format!(
            "{name}: {} records{total}{first}, {next}",
            page.rows.count()
        ),
        warnings: warnings
            .into_iter()
            .map(|warning| format!("{name}: {warning}"))
            .collect(),
    })
}

fn lone_page_warning(declared: &Declaration, page: &Parsed) -> Option<String> {
    let is_told = page.onward == Onward::End
        && (declared.paging.style() != Style::Single || page.more.is_some());
    let is_all = page.total == u64::try_from(page.rows.count()).ok();
    let may_go_on = may_be_full(declared, page) && !is_told && !is_all;
    let problem = format!(
        "one page of {} records, and nothing that is declared leads on",
        page.rows.count()
    );
    match page.hints.describe() {
        _ if page.onward == Onward::Elsewhere
            || !(may_go_on || (!page.hints.sure.is_empty() && !is_told)) =>
        {
            None
        }
        Some(hints) => Some(format!("{problem}; these look like the way on: {hints}")),
        None => Some(format!("{problem}; if upstream has more, check `paging`")),
    }
}

/// Page sizes are round, and a server may cap the one that is asked for.
fn may_be_full(declared: &Declaration, page: &Parsed) -> bool {
    let rows = u64::from(page.rows.count().cast_unsigned());
    Some(rows) == declared.paging.size
        || (rows >= 10 && (rows.is_multiple_of(5) || rows.is_power_of_two()))
}

pub async fn probe(
    asker: Asker<'_>,
    endpoint: &Endpoint,
    samples: &mut Samples,
    findings: &mut Findings,
) -> Result<(), Fault> {
    let (name, sink) = (asker.name, sample_sink(endpoint));
    let unique = format!("{name} each have a key of their own");
    let Ok(parent) = samples.parent_for(asker.declared) else {
        findings.add(Verdict::NotObservable, unique, "the parent has no record");
        return Ok(());
    };
    let Some(walk) = findings.or_unobserved(&unique, Walk::below(asker, &sink, parent.as_ref()))?
    else {
        return Ok(());
    };
    let Some((path, first)) = findings.or_unobserved(&unique, walk.first_page().await)? else {
        return Ok(());
    };
    samples.add(name, &first);
    let keys: BTreeSet<&String> = first.keys.iter().collect();
    findings.judge(
        keys.len() == first.keys.len() || asker.declared.is_keyless(),
        unique,
        format!("{} keys in {} records", keys.len(), first.keys.len()),
    );
    probe_second_page(&walk, (name, path), &first, findings).await?;
    if let Some(mark) = walk.beyond_every_record() {
        let filters = format!("{name} filter on the incremental parameter");
        let delta = Walk::new(asker, &sink, Some(&mark))
            .first_page()
            .await
            .map(|(_, page)| page);
        if let Some(delta) = findings.or_unobserved(&filters, delta)? {
            findings.judge(
                delta.keys.is_empty(),
                filters,
                format!("{} records from far ahead", delta.keys.len()),
            );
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
    let Some(request) = walk.second_request(path, first).await? else {
        match first.total {
            Some(total) => findings.judge(
                total <= first.keys.len() as u64,
                leads_on,
                format!("one page, and a total of {total}"),
            ),
            None => findings.add(Verdict::NotObservable, leads_on, "there is only one"),
        }
        return Ok(());
    };
    match walk.fetch(request, Expect::PerhapsPastEnd, false).await {
        Err(fault) if fault.cause == Cause::Refused => {
            findings.add(Verdict::Broken, leads_on, "the second leads elsewhere")
        }
        Ok(second)
            if second.keys == first.keys
                && (first.total.is_some() || !first.hints.sure.is_empty()) =>
        {
            findings.add(Verdict::Broken, leads_on, "the second repeats the first");
        }
        Ok(second) if second.keys == first.keys => {
            findings.add(
                Verdict::NotObservable,
                leads_on,
                "the second repeats the first, which may be all there is",
            );
        }
        second => {
            if let Some(second) = findings.or_unobserved(&leads_on, second)? {
                findings.add(
                    Verdict::Holds,
                    leads_on,
                    format!("{} more records", second.keys.len()),
                );
            }
        }
    }
    Ok(())
}
