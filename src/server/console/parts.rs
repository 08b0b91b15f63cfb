//! Small pieces that several pages show.

use super::links::Links;
use crate::licences::assets::Asset;
use crate::licences::history::Op;
use crate::licences::holders::Licence;
use crate::licences::{Part, Window};
use crate::store::State;
use crate::text::{ago, grouped};
use chrono::{DateTime, Utc};
use maud::{Markup, html};

const DATE: &str = "%-d %b %Y";
/// Far beyond any listing, and far from an overflow.
const LAST_PAGE: i64 = 1_000_000_000;

pub fn badge(state: State) -> Markup {
    html! { span class={ "badge " (<&str>::from(state)) } { (state.label()) } }
}

pub fn when(instant: Option<DateTime<Utc>>) -> Markup {
    instant.map_or_else(|| html! { "never" }, |instant| time(instant, &ago(instant)))
}

pub fn date(instant: DateTime<Utc>) -> Markup {
    time(instant, &day(instant.date_naive()))
}

pub fn day(day: chrono::NaiveDate) -> String {
    day.format(DATE).to_string()
}

fn time(instant: DateTime<Utc>, text: &str) -> Markup {
    html! { time datetime=(instant.format("%FT%TZ")) title=(instant.format("%F %T UTC")) { (text) } }
}

/// Such as `1 licence` or `1,200 licences`.
pub fn counted(count: i64, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        grouped(count),
        if count == 1 { "" } else { "s" }
    )
}

/// A count that means nothing for an unlimited asset.
pub fn limited(asset: &Asset, count: Option<i64>) -> String {
    if asset.unlimited {
        "unlimited".to_owned()
    } else {
        number(count)
    }
}

pub fn number(count: Option<i64>) -> String {
    count.map_or_else(|| "unknown".to_owned(), grouped)
}

pub fn share(asset: &Asset) -> Markup {
    html! {
        @if let Some(total) = asset.total_count.filter(|total| *total > 0) {
            progress.full[asset.is_low] value=(asset.assigned_count.unwrap_or(0)) max=(total) aria-label="Share used" {}
        }
    }
}

/// `low` is the word for one that has a few left.
pub fn shortage(asset: &Asset, low: &str) -> Markup {
    html! {
        @if asset.is_low && asset.available_count.is_some_and(|left| left <= 0) { " " span.badge.none { "none left" } }
        @else if asset.is_low { " " span.badge.low { (low) } }
    }
}

/// Nearly all are of the standard quality, which goes without saying.
pub fn quality(asset: &Asset) -> Markup {
    html! { @if let Some(quality) = asset.pricing_param.as_ref().filter(|quality| *quality != "STDQ") { " " span.badge { (quality) } } }
}

pub fn change(op: Op) -> Markup {
    match op {
        Op::Insert => html! { span.badge.insert { "assigned" } },
        Op::Delete => html! { span.badge.delete { "revoked" } },
    }
}

pub fn since(licence: &Licence) -> Markup {
    match (licence.since, licence.history_from) {
        (Some(since), _) => date(since),
        (None, Some(from)) => html! { span.quiet { (date(from)) " or before" } },
        (None, None) => html! {},
    }
}

/// The page that the address asks for under `parameter`.
pub fn window(links: &Links, parameter: &str, size: i64) -> Window {
    Window {
        size,
        page: links
            .asked(parameter)
            .and_then(|page| page.parse().ok())
            .unwrap_or(1)
            .clamp(1, LAST_PAGE),
    }
}

/// `anchor` is the table's id, so that the next page opens there.
pub fn pager<T>(links: &Links, parameter: &str, anchor: &str, part: &Part<T>) -> Markup {
    let Window { size, page } = part.window;
    let to = |page: i64| format!("{}#{anchor}", links.here(&[(parameter, &page.to_string())]));
    let (shown_to, last) = (
        part.window.offset() + part.rows.len() as i64,
        (part.total + size - 1) / size,
    );
    html! {
        @if part.rows.is_empty() && page > 1 {
            p { "The list ends before this page. " a href=(to(1)) { "Go to its beginning" } "." }
        } @else if last > 1 {
            nav.pager aria-label={ "Pages of " (anchor) } {
                span.quiet { (grouped(part.window.offset() + 1)) "–" (grouped(shown_to)) " of " (grouped(part.total)) }
                @if page > 2 { a href=(to(1)) { "First" } }
                @if page > 1 { a rel="prev" href=(to(page - 1)) { "Previous" } }
                @if page < last { a rel="next" href=(to(page + 1)) { "Next" } }
                @if page + 1 < last { a href=(to(last)) { "Last" } }
            }
        }
    }
}

/// For a form, where there is more than one to choose from.
pub fn source_choice(locations: &[String], chosen: Option<&str>) -> Markup {
    html! {
        @if locations.len() > 1 {
            label {
                "Source "
                select name="source" {
                    option value="" { "All" }
                    @for name in locations { option selected[chosen == Some(name)] { (name) } }
                }
            }
        }
    }
}
