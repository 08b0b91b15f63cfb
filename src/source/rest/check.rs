//! The `check` command for a declared endpoint. It tries the declaration on a page or two.

use super::confirm;
use super::declaration::{Declaration, PagingStyle};
use super::page::{ParsedPage, WhichPage};
use super::pager::{EndpointContext, RestPager};
use super::samples::{SampleExtent, Samples};
use crate::fault::{Cause, Fault};
use crate::http::{Expect, Request};
use crate::paging::chained::NextPage;
use crate::plan::Existence;
use crate::source::probe::sample_sink;
use crate::source::{CheckReport, Endpoint};
use crate::text::{count_with_noun, one_line};

/// Describes how the endpoint's first page was understood. It also tries the second page and the
/// `confirm` path, and warns about whatever seems wrong.
pub async fn check(
    context: EndpointContext<'_>,
    endpoint: &Endpoint,
    samples: &mut Samples,
) -> Result<CheckReport, Fault> {
    let EndpointContext { name, declared, .. } = context;
    let sink = sample_sink(context.client, endpoint);
    let Ok(parent) = samples.parent_for(declared) else {
        let description = format!(
            "{name}: not tried, because no record on its parent's first page \
             has the values that its request needs"
        );
        return Ok(description.into());
    };

    let pager = RestPager::for_parent(context, &sink, parent.as_ref())?;
    let name_parent = |fault: Fault| match &parent {
        Some(parent) => fault.map_detail(|detail| {
            format!(
                "for the parent {}: {detail}",
                one_line(&context.client.secrets().redactor().message(&parent.id), 60)
            )
        }),
        None => fault,
    };
    let (path, page) = pager.first_page().await.map_err(name_parent)?;
    let second = pager.second_request(path, &page).await?;

    let extent = match second {
        Some(_) => SampleExtent::PerhapsPartial,
        None => SampleExtent::WholeListing,
    };
    samples.add(name, &page, extent);
    let description = describe_first_page(&pager, &page, second.as_ref()).await;

    let mut warnings = pager.warnings();
    let paging_warning = match second {
        None => single_page_warning(declared, &page),
        Some(request) if declared.paging.is_numbered() => {
            check_second_numbered_page(&pager, declared, &page, request).await
        }
        Some(request) => check_second_chained_page(&pager, path, &page, request)
            .await
            .map_err(|fault| fault.map_detail(|detail| format!("page two: {detail}")))?,
    };
    warnings.extend(paging_warning);
    warnings.extend(check_confirm_path(context, &page).await?);

    Ok(CheckReport {
        description: format!("{name}: {description}"),
        warnings: warnings
            .into_iter()
            .map(|warning| format!("{name}: {warning}"))
            .collect(),
    })
}

async fn describe_first_page(
    pager: &RestPager<'_>,
    page: &ParsedPage,
    second: Option<&Request>,
) -> String {
    let total = page
        .total
        .map(|total| format!(" of {total}"))
        .unwrap_or_default();
    let first_key = page
        .keys
        .first()
        .map(|key| format!(", first key {key}"))
        .unwrap_or_default();

    let placeholders = pager.placeholders().await;
    let next = match second {
        Some(request) => format!("next request {}", placeholders.display_url(&request.url)),
        None => "no next request".to_owned(),
    };
    let records = count_with_noun(page.rows.count().into(), "record");
    format!("{records}{total}{first_key}, {next}")
}

/// Looks up a record of `page` at the `confirm` path, and returns a warning if it is not found.
async fn check_confirm_path(
    context: EndpointContext<'_>,
    page: &ParsedPage,
) -> Result<Option<String>, Fault> {
    if context.declared.confirm.is_some()
        && let Some(id) = page.keys.first()
        && confirm::look_up(context, id).await? != Existence::Present
    {
        let warning = "`confirm` has no effect, as that path did not return a record \
                       that is in the listing";
        return Ok(Some(warning.to_owned()));
    }
    Ok(None)
}

/// Requests page two if the first page may be full, and returns a warning if the two are the same.
async fn check_second_numbered_page(
    pager: &RestPager<'_>,
    declared: &Declaration,
    first: &ParsedPage,
    request: Request,
) -> Option<String> {
    if !may_be_full(declared, first) {
        return None;
    }

    let second = pager
        .fetch(request, Expect::PerhapsPastEnd, WhichPage::Later)
        .await
        .ok()?;
    if second.keys != first.keys {
        return None;
    }
    let warning = "the second page is the same as the first; \
                   check `paging.param` and `paging.first`";
    Some(warning.to_owned())
}

/// Requests page two, and returns a warning if the listing's order is wrong.
///
/// An error for page two counts as the end of the listing only if the first page did not promise
/// another, and upstream accepts the control request. The control request asks for the records
/// after the last key but one, so it shows whether upstream understands the paging parameter.
async fn check_second_chained_page(
    pager: &RestPager<'_>,
    path: &str,
    first: &ParsedPage,
    request: Request,
) -> Result<Option<String>, Fault> {
    let is_promised = matches!(first.next_page, NextPage::To(_));
    let fault = match pager
        .fetch(request, Expect::PerhapsPastEnd, WhichPage::Later)
        .await
    {
        Ok(ParsedPage {
            error_status: Some(status),
            ..
        }) if !is_promised => Fault::new(Cause::NotFound, format!("HTTP {status}")),
        Ok(second) => return Ok(order_warning(first, &second)),
        Err(fault) if fault.rejection_status().is_some() => fault,
        Err(fault) => return Err(fault),
    };
    let fault =
        fault.advise("Check `paging.param`, and whether upstream wants its value in another form");
    if is_promised {
        return Err(fault);
    }

    let Some(position) = &first.control_position else {
        return Ok(None);
    };
    let request = pager.chained_request(path, position).await?;
    let control = pager
        .fetch(request, Expect::PerhapsPastEnd, WhichPage::Later)
        .await;
    let is_accepted = control.is_ok_and(|page| page.rows.count() > 0);
    if is_accepted { Ok(None) } else { Err(fault) }
}

/// Returns a warning if paging by `after` repeats records. The record whose key was sent may come
/// again, because some APIs include it, but no earlier record may.
fn order_warning(first: &ParsedPage, second: &ParsedPage) -> Option<String> {
    // Only paging by `after` has a control position.
    first.control_position.as_ref()?;
    let (last_key, earlier_keys) = first.keys.split_last()?;
    let has_earlier_key = second
        .keys
        .iter()
        .any(|key| key != last_key && earlier_keys.contains(key));
    if !has_earlier_key {
        return None;
    }

    let warning = "page two repeats records of page one, so the order is wrong for paging by \
                   `after`, or upstream ignores `paging.param`; sort the listing by its key in \
                   `query`";
    Some(warning.to_owned())
}

/// Returns a warning if the declaration finds only one page, although upstream may have more.
fn single_page_warning(declared: &Declaration, page: &ParsedPage) -> Option<String> {
    // The pager has already warned about a next page that seems to be in another place.
    if page.next_page == NextPage::Elsewhere || declared.record.is_some() {
        return None;
    }
    let is_end_explicit = page.next_page == NextPage::End
        && (declared.paging.style() != PagingStyle::Single || page.more.is_some());
    if is_end_explicit {
        return None;
    }

    let matches_total = page.total == u64::try_from(page.rows.count()).ok();
    let may_be_cut_short = may_be_full(declared, page) && !matches_total;
    if !may_be_cut_short && page.hints.strong.is_empty() {
        return None;
    }

    let problem = format!(
        "one page of {} records, and the declaration finds no next page",
        page.rows.count()
    );
    match page.hints.describe() {
        Some(hints) => Some(format!(
            "{problem}; these may point to the next page: {hints}"
        )),
        None => Some(format!("{problem}; if upstream has more, check `paging`")),
    }
}

/// Returns whether `page` has the declared size, or a round number of records. A server may cap a
/// page below the size that was requested, and such caps are round numbers.
fn may_be_full(declared: &Declaration, page: &ParsedPage) -> bool {
    let rows = u64::from(page.rows.count().cast_unsigned());
    let is_round = rows >= 10 && (rows.is_multiple_of(5) || rows.is_power_of_two());
    Some(rows) == declared.paging.size || is_round
}
