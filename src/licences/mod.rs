//! The questions that a licence admin asks, as queries over Apple's tables and the inventories.
//! The store runs them, and the console shows the answers.

pub mod assets;
pub mod evidence;
pub mod history;
pub mod holders;
pub mod owned;
pub mod pace;
mod pattern;
pub mod reclaim;
pub mod search;

use serde::Deserialize;

/// The kind of source whose tables these are.
pub const KIND: &str = "apple_vpp";
/// The kind that lists the devices which are owned.
pub const OWNER_KIND: &str = "apple_business";

/// The sources that a question is about. Another deployment may keep others in the same tables.
#[derive(Default)]
pub struct Scope {
    pub locations: Vec<String>,
    pub inventories: Vec<String>,
    pub organisations: Vec<String>,
}

/// Which part of a long answer is wanted.
#[derive(Clone, Copy)]
pub struct Window {
    pub size: i64,
    /// From 1.
    pub page: i64,
}

impl Window {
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

/// That part, and the number of rows in the whole.
pub struct Part<T> {
    pub rows: Vec<T>,
    pub window: Window,
    pub total: i64,
}

/// A row of a query that has `count(*) OVER () AS total`.
#[derive(Deserialize)]
struct Counted<T> {
    #[serde(flatten)]
    row: T,
    total: i64,
}

impl<T> Part<T> {
    fn new(rows: Vec<Counted<T>>, window: Window) -> Self {
        let total = rows.first().map_or(0, |first| first.total);
        Self {
            rows: rows.into_iter().map(|counted| counted.row).collect(),
            window,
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
    /// Its id, until it has been looked up.
    pub fn title(&self) -> &str {
        self.name
            .as_deref()
            .filter(|name| !name.trim().is_empty())
            .unwrap_or(&self.adam_id)
    }
}

/// A device or a user. Apple could also name both, or neither.
#[derive(Deserialize)]
pub struct Holder {
    pub serial_number: Option<String>,
    pub client_user_id: Option<String>,
    /// The device's name in an inventory, or the user's address.
    pub label: Option<String>,
}

/// [`Holder::label`] for the row `h`, where `$2` has the inventories.
const LABEL: &str = "coalesce(
    (SELECT d.name FROM inventory.devices d
     WHERE d.source = ANY ($2) AND inventory.serial_key(d.serial_number) = inventory.serial_key(h.serial_number)
     ORDER BY d.last_seen_at DESC NULLS LAST LIMIT 1),
    (SELECT u.email FROM vpp.current_users u WHERE u.source = h.source AND u.client_user_id = h.client_user_id)) AS label";
