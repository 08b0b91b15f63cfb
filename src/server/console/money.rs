//! Shows an amount of money in the currency of the App Store storefront that priced it.

use crate::licences::Amount;
use maud::{Markup, html};

/// Each line has a country's code and its name, separated by a tab.
const COUNTRIES: &str = include_str!("countries.txt");

/// When to name the storefront's country beside an amount.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StoreLabel {
    Always,
    /// The country is named only if the currency is unknown, because the amount would otherwise
    /// mean nothing.
    IfNoCurrency,
}

impl StoreLabel {
    /// Names the stores if these amounts are from several.
    pub fn for_amounts(amounts: &[Amount]) -> Self {
        if amounts.len() > 1 {
            Self::Always
        } else {
            Self::IfNoCurrency
        }
    }
}

pub fn money(amount: &Amount, store_label: StoreLabel) -> Markup {
    let (before, after) = amount
        .price_text
        .as_deref()
        .map(currency)
        .unwrap_or_default();
    let has_currency = !before.is_empty() || !after.is_empty();
    html! {
        div {
            @if amount.amount == "0.00" {
                span.quiet { "free" }
            } @else {
                bdi.money { (before) (amount.amount) (after) }
                @if store_label == StoreLabel::Always || !has_currency {
                    " " span.quiet.wrap.store { (country(&amount.storefront)) " store" }
                }
            }
        }
    }
}

/// Finds the currency in a price. Returns the text to put before an amount and the text to put
/// after it, of which at least one is empty.
///
/// If a price has text on both sides of its digits, the text after them is a word such as
/// "thousand", and is dropped.
fn currency(price: &str) -> (&str, &str) {
    if let Some((before, _)) = price.split_once(char::is_numeric)
        && !before.trim().is_empty()
    {
        return (before, "");
    }
    match price.rsplit_once(char::is_numeric) {
        Some((_, after)) => ("", after),
        None => ("", ""),
    }
}

/// Returns a country's English name, or the code itself if it is unknown.
fn country(code: &str) -> &str {
    let mut countries = COUNTRIES.lines().filter_map(|line| line.split_once('\t'));
    countries
        .find(|(known, _)| known.eq_ignore_ascii_case(code))
        .map_or(code, |(_, name)| name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_currency_is_taken_from_how_the_store_writes_a_price() {
        for (price, expected) in [
            ("£0.99", ("£", "")),
            ("1.099,99 €", ("", " €")),
            ("Rp 15ribu", ("Rp ", "")),
            ("Free", ("", "")),
        ] {
            assert_eq!(currency(price), expected);
        }
        assert_eq!(
            ["GB", "jp", "??"].map(country),
            ["United Kingdom", "Japan", "??"]
        );
    }
}
