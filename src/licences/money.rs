//! Writes an amount of money in the currency of the App Store storefront that priced it.

use super::Amount;

/// Each line has a country's code and its name, separated by a tab.
const COUNTRIES: &str = include_str!("countries.txt");

impl Amount {
    pub fn is_zero(&self) -> bool {
        self.amount == "0.00"
    }
}

/// Lists amounts from different stores, without adding them. A store is named if there are several,
/// or if its currency is not known.
pub fn amounts_in_words(amounts: &[Amount]) -> String {
    let in_words = |amount: &Amount| {
        let (before, after) = amount
            .price_text
            .as_deref()
            .map(currency)
            .unwrap_or_default();
        let money = format!("{before}{}{after}", amount.amount);
        let lacks_currency = before.is_empty() && after.is_empty();
        if amounts.len() > 1 || lacks_currency {
            format!("{money} in the {} store", country(&amount.storefront))
        } else {
            money
        }
    };
    let paid: Vec<String> = amounts
        .iter()
        .filter(|it| !it.is_zero())
        .map(in_words)
        .collect();
    if paid.is_empty() {
        "free".to_owned()
    } else {
        paid.join(" and ")
    }
}

/// Finds the currency in a price. Returns the text to put before an amount and the text to put
/// after it, of which at least one is empty.
///
/// If a price has text on both sides of its digits, the text after them is a word such as
/// "thousand", and is dropped.
pub fn currency(price: &str) -> (&str, &str) {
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
pub fn country(code: &str) -> &str {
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
