//! An amount of money, in the currency of the store that priced it.

use crate::licences::reclaim::Amount;
use maud::{Markup, html};

const COUNTRIES: &str = include_str!("countries.txt");

/// The country is always named where no currency is, as the amount would otherwise mean nothing.
pub fn money(amount: &Amount, names_store: bool) -> Markup {
    let (before, after) = amount
        .price_text
        .as_deref()
        .map(currency)
        .unwrap_or_default();
    html! {
        div {
            @if amount.amount == "0.00" { span.quiet { "free" } } @else {
                bdi.money { (before) (amount.amount) (after) }
                @if names_store || (before.is_empty() && after.is_empty()) {
                    " " span.quiet.wrap.store { (country(&amount.storefront)) " store" }
                }
            }
        }
    }
}

/// What stands before a price's digits, or else after them. Where there are both, the second is a word like "thousand".
fn currency(price: &str) -> (&str, &str) {
    match (
        price.split_once(char::is_numeric),
        price.rsplit_once(char::is_numeric),
    ) {
        (Some((before, _)), _) if !before.trim().is_empty() => (before, ""),
        (_, Some((_, after))) => ("", after),
        _ => ("", ""),
    }
}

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
