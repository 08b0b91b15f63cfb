//! Small pieces of HTML and text that several pages show.

use super::links::Links;
use super::money::{StoreLabel, money};
use crate::freshness::FreshnessState;
use crate::licences::assets::Asset;
use crate::licences::assets::LicenceTotals;
use crate::licences::history::ChangeKind;
use crate::licences::holders::Licence;
use crate::licences::withheld::LocationWarning;
use crate::licences::{Paginated, Pagination};
pub use crate::text::{count_with_noun, format_day};
use crate::text::{time_ago, with_commas};
use chrono::{DateTime, Utc};
use maud::{Markup, html};

/// The highest page number that a URL can ask for. No table has this many pages, and the row offset
/// is still far from overflowing.
const MAX_PAGE_NUMBER: i64 = 1_000_000_000;

pub fn state_badge(state: FreshnessState) -> Markup {
    html! { span class={ "badge " (<&str>::from(state)) } { (state.label()) } }
}

/// Renders how long ago a time was, or "never" for `None`.
pub fn relative_time(instant: Option<DateTime<Utc>>) -> Markup {
    match instant {
        Some(instant) => time(instant, &time_ago(instant)),
        None => html! { "never" },
    }
}

pub fn date(instant: DateTime<Utc>) -> Markup {
    time(instant, &format_day(instant.date_naive()))
}

/// Renders `text` with the exact time as its tooltip.
fn time(instant: DateTime<Utc>, text: &str) -> Markup {
    html! {
        time datetime=(instant.format("%FT%TZ")) title=(instant.format("%F %T UTC")) { (text) }
    }
}

/// Formats one of an asset's counts, or returns "unlimited" if the asset has no limit.
pub fn count_or_unlimited(asset: &Asset, count: Option<i64>) -> String {
    if asset.unlimited {
        "unlimited".to_owned()
    } else {
        count_or_unknown(count)
    }
}

pub fn count_or_unknown(count: Option<i64>) -> String {
    count.map_or_else(|| "unknown".to_owned(), with_commas)
}

/// Renders the share of an asset's licences that are in use as a bar.
pub fn usage_bar(asset: &Asset) -> Markup {
    html! {
        @if let Some(total) = asset.total_count.filter(|total| *total > 0) {
            progress.full[asset.is_low] value=(asset.assigned_count.unwrap_or(0)) max=(total)
                aria-label="Share used" {}
        }
    }
}

/// Renders a badge if an asset is running low. The badge says `low_label` if a few licences are
/// left, and "none left" otherwise.
pub fn shortage_badge(asset: &Asset, low_label: &str) -> Markup {
    let has_none_left = asset.available_count.is_some_and(|left| left <= 0);
    html! {
        @if asset.is_low && has_none_left {
            " " span.badge.none { "none left" }
        } @else if asset.is_low {
            " " span.badge.low { (low_label) }
        }
    }
}

/// Renders a badge with an asset's quality, unless that is the standard quality. Nearly all assets
/// have the standard quality.
pub fn quality_badge(asset: &Asset) -> Markup {
    match &asset.pricing_param {
        Some(quality) if quality != "STDQ" => html! { " " span.badge { (quality) } },
        _ => html! {},
    }
}

pub fn change_badge(op: ChangeKind) -> Markup {
    match op {
        ChangeKind::Insert => html! { span.badge.insert { "assigned" } },
        ChangeKind::Delete => html! { span.badge.delete { "revoked" } },
    }
}

/// Renders the date since which a licence has been held, as far as the history shows it.
pub fn held_since(licence: &Licence) -> Markup {
    match (licence.since, licence.history_from) {
        (Some(since), _) => date(since),
        (None, Some(from)) => html! { span.quiet { (date(from)) " or before" } },
        (None, None) => html! {},
    }
}

/// Returns the page of a table that the URL asks for in the query parameter named `parameter`.
pub fn requested_page(links: &Links, parameter: &str, size: i64) -> Pagination {
    let page = links
        .parameter(parameter)
        .and_then(|page| page.parse().ok());
    Pagination {
        size,
        page: page.unwrap_or(1).clamp(1, MAX_PAGE_NUMBER),
    }
}

/// Renders the links to a table's other pages. `parameter` is the query parameter for the page
/// number. `anchor` is the id of the table's section, so that the next page opens at the table.
pub fn page_links<T>(links: &Links, parameter: &str, anchor: &str, part: &Paginated<T>) -> Markup {
    let Pagination { size, page } = part.pagination;
    let to = |page: i64| {
        format!(
            "{}#{anchor}",
            links.url_with(&[(parameter, &page.to_string())])
        )
    };
    let first_row = part.pagination.offset() + 1;
    let last_row = part.pagination.offset() + part.rows.len() as i64;
    let last = (part.total + size - 1) / size;
    html! {
        @if part.rows.is_empty() && page > 1 {
            p { "The list ends before this page. " a href=(to(1)) { "Go to its beginning" } "." }
        } @else if last > 1 {
            nav.pager aria-label={ "Pages of " (anchor) } {
                span.quiet {
                    (with_commas(first_row)) "–" (with_commas(last_row)) " of " (with_commas(part.total))
                }
                @if page > 2 { a href=(to(1)) { "First" } }
                @if page > 1 { a rel="prev" href=(to(page - 1)) { "Previous" } }
                @if page < last { a rel="next" href=(to(page + 1)) { "Next" } }
                @if page + 1 < last { a href=(to(last)) { "Last" } }
            }
        }
    }
}

/// Renders a form's menu of sources, if there are at least two to choose from. It also renders the
/// fields that keep the chosen customers.
pub fn source_menu(links: &Links, sources: &[String]) -> Markup {
    let chosen = links.parameter("source");
    html! {
        (links.customer_fields())
        @if sources.len() > 1 {
            label {
                "Source "
                select name="source" {
                    option value="" { "All" }
                    @for name in sources { option value=(name) selected[chosen == Some(name)] { (links.label(name)) } }
                }
            }
        }
    }
}

pub fn location_warnings(links: &Links, warnings: &[LocationWarning]) -> Markup {
    html! {
        @for warning in warnings {
            p.problem { b { (links.source(&warning.source)) ": " } (warning.effect) " " (warning.advice) }
        }
    }
}

/// Renders what the spare licences are worth, with one amount for each store.
pub fn spare_worth(totals: &LicenceTotals) -> Markup {
    let label = StoreLabel::for_amounts(&totals.spare_worth);
    html! {
        @for worth in &totals.spare_worth { (money(worth, label)) }
        @if totals.unpriced_spare > 0 {
            div.quiet { (with_commas(totals.unpriced_spare)) " with no price" }
        }
    }
}
