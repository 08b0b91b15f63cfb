//! The questions that a licence admin asks, as queries over Apple's tables and the MDM inventories.
//! The store runs the queries, and the console shows the answers.

pub mod assets;
pub mod evidence;
pub mod history;
pub mod holders;
pub mod inventories;
pub mod money;
pub mod outlook;
pub mod owned;
pub mod pace;
mod pattern;
pub mod reclaim;
pub mod running_out;
pub mod search;
pub mod summary;
pub mod withheld;

use serde::Deserialize;

/// The kind of source that mirrors an Apps and Books location into the `vpp` tables.
pub const LOCATION_KIND: &str = "apple_vpp";
/// The kind of source that lists the devices which an organisation owns.
pub const ORGANISATION_KIND: &str = "apple_business";

/// The names of the sources that a query covers. Every query needs them, because another deployment
/// may keep its own sources in the same tables.
#[derive(Clone, Default)]
pub struct SourceScope {
    /// The Apps and Books locations, which have the licences.
    pub locations: Vec<String>,
    /// The MDM inventories, which say whether a device is still in use.
    pub inventories: Vec<String>,
    /// The Apple Business or Apple School Manager organisations, which own the devices.
    pub organisations: Vec<String>,
}

/// Selects one page of a query's rows.
#[derive(Clone, Copy)]
pub struct Pagination {
    /// The number of rows on a full page.
    pub size: i64,
    /// The page's number. The first page is 1.
    pub page: i64,
}

impl Pagination {
    pub fn first(size: i64) -> Self {
        Self { size, page: 1 }
    }

    pub fn offset(self) -> i64 {
        (self.page - 1) * self.size
    }

    fn sql(self) -> String {
        format!("LIMIT {} OFFSET {}", self.size, self.offset())
    }
}

/// One page of a query's rows.
pub struct Paginated<T> {
    pub rows: Vec<T>,
    pub pagination: Pagination,
    /// The number of rows on all pages together. It may be 0 for a page that is past the end.
    pub total: i64,
}

/// A row of a query that has `count(*) OVER () AS total`.
#[derive(Deserialize)]
struct WithTotal<T> {
    #[serde(flatten)]
    row: T,
    total: i64,
}

impl<T> Paginated<T> {
    /// Picks one page out of all the rows.
    pub fn of_all(rows: Vec<T>, pagination: Pagination) -> Self {
        let [skipped, size] = [pagination.offset(), pagination.size]
            .map(|it| usize::try_from(it).unwrap_or(usize::MAX));
        Self {
            total: rows.len() as i64,
            rows: rows.into_iter().skip(skipped).take(size).collect(),
            pagination,
        }
    }

    fn new(rows: Vec<WithTotal<T>>, pagination: Pagination) -> Self {
        let total = rows.first().map_or(0, |first| first.total);
        Self {
            rows: rows.into_iter().map(|counted| counted.row).collect(),
            pagination,
            total,
        }
    }
}

#[derive(Deserialize)]
pub struct App {
    pub source: String,
    pub adam_id: String,
    pub name: Option<String>,
}

impl App {
    /// Returns the app's name, or its id if the name has not been looked up yet.
    pub fn title(&self) -> &str {
        self.name
            .as_deref()
            .filter(|name| !name.trim().is_empty())
            .unwrap_or(&self.adam_id)
    }
}

/// A sum of prices from one storefront. Storefronts have different currencies, so sums from two of
/// them are never added.
#[derive(Deserialize)]
pub struct Amount {
    /// The storefront's country code.
    pub storefront: String,
    /// The sum as text with separators and no currency, such as `1,234.50`.
    pub amount: String,
    /// One of the prices in the sum, as the App Store writes it. It shows the currency.
    pub price_text: Option<String>,
}

/// The SQL aggregate that builds an [`Amount`] from rows that have a `value` and a `price_text`, and
/// that share a `storefront`.
const AMOUNT: &str = "json_build_object(
    'storefront', storefront,
    'amount', to_char(sum(value), 'FM999,999,999,999,990.00'),
    'price_text', max(price_text) FILTER (WHERE value > 0))";

/// The device or user that has a licence. Apple could also name both, or neither.
#[derive(Deserialize)]
pub struct Holder {
    pub serial_number: Option<String>,
    pub client_user_id: Option<String>,
    /// The device's name in an inventory, or the user's email address.
    pub label: Option<String>,
}

/// The SQL column that fills [`Holder::label`]. The query must call the holder's row `h`, and pass
/// the names of the inventories as `$2`.
const LABEL_COLUMN: &str = "coalesce(
    (SELECT d.name FROM inventory.devices d
     WHERE d.source = ANY ($2)
       AND inventory.serial_key(d.serial_number) = inventory.serial_key(h.serial_number)
     ORDER BY d.last_seen_at DESC NULLS LAST LIMIT 1),
    (SELECT u.email FROM vpp.current_users u
     WHERE u.source = h.source AND u.client_user_id = h.client_user_id)) AS label";
