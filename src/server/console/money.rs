//! Shows an amount of money in the currency of the App Store storefront that priced it.

use crate::licences::Amount;
use crate::licences::money::{country, currency};
use maud::{Markup, html};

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
            @if amount.is_zero() {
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
