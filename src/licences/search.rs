//! Finds apps, devices and users by any part of a name or an id.

use super::assets::{self, Asset};
use super::holders::HolderId;
use super::pattern::SearchPattern;
use super::{Holder, LABEL_COLUMN, Paginated, Pagination, SourceScope};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Reader, StoreError};
use serde::Deserialize;

/// A search returns at most this many assets, this many devices and this many users.
pub const MAX_SHOWN: usize = 50;
/// A query for holders reads one extra row, which shows whether there are more.
const MAX_HOLDERS_READ: usize = MAX_SHOWN + 1;
/// A search stops reading assignments after this many matches. A short text matches most
/// assignments, and reading them all would not put more results on the page.
const MAX_LICENCES_READ: usize = 20_000;

pub struct SearchResults {
    pub assets: Paginated<Asset>,
    pub devices: HolderMatches,
    pub users: HolderMatches,
}

pub struct HolderMatches {
    pub rows: Vec<HolderMatch>,
    /// Whether there may be more matches than those in `rows`.
    pub has_more: bool,
}

#[derive(Deserialize)]
pub struct HolderMatch {
    /// The user's location. It is `None` for a device, which can hold licences of several
    /// locations.
    pub source: Option<String>,
    #[serde(flatten)]
    pub holder: Holder,
    /// Whether the query stopped at [`MAX_LICENCES_READ`], and so may have missed some holders.
    is_cut_short: bool,
}

impl From<Vec<HolderMatch>> for HolderMatches {
    fn from(mut rows: Vec<HolderMatch>) -> Self {
        let has_more = rows.len() > MAX_SHOWN || rows.iter().any(|row| row.is_cut_short);
        rows.truncate(MAX_SHOWN);
        Self { rows, has_more }
    }
}

/// Searches for assets, devices and users. In each list, an exact match comes first.
///
/// A device that is left only in the history is found by its whole serial number, and not by a
/// part of it.
pub async fn search(
    reader: &mut Reader,
    scope: &SourceScope,
    typed: &str,
) -> Result<SearchResults, StoreError> {
    let pattern = SearchPattern::new(typed);
    let serial_spellings = HolderId::Device(typed.trim().to_owned()).spellings();

    // All three queries take these parameters, as `$1` to `$6`.
    let parameters = [
        Texts(&scope.locations),
        Texts(&scope.inventories),
        Text(&pattern.upper),
        Text(&pattern.expression),
        Texts(&serial_spellings),
        Texts(&scope.organisations),
    ];
    let pagination = Pagination::first(MAX_SHOWN as i64);
    let assets = reader.rows(&assets_sql(pagination), &parameters).await?;
    let devices: Vec<HolderMatch> = reader.rows(&devices_sql(), &parameters).await?;
    let users: Vec<HolderMatch> = reader.rows(&users_sql(), &parameters).await?;

    Ok(SearchResults {
        assets: Paginated::new(assets, pagination),
        devices: devices.into(),
        users: users.into(),
    })
}

fn assets_sql(pagination: Pagination) -> String {
    format!(
        "{} WHERE source = ANY ($1) AND {}
         ORDER BY upper(name COLLATE \"C\") = $3 DESC NULLS LAST,
                  lower(name), source, adam_id, pricing_param {}",
        assets::select(),
        any_column_matches(&["name", "bundle_id", "adam_id"]),
        pagination.sql()
    )
}

fn devices_sql() -> String {
    let with_licensed = with_licensed("serial_number");
    let inventory_matches = any_column_matches(&["serial_number", "name", "user_name"]);
    let owned_matches = any_column_matches(&["serial_number", "order_number"]);
    let select = select_holder_match();
    format!(
        "{with_licensed}, found AS (
             SELECT serial_number FROM licensed
             UNION
             SELECT serial_number FROM vpp.assignments
             WHERE serial_number = ANY ($5) AND source = ANY ($1)
             UNION
             SELECT serial_number
             FROM (SELECT * FROM vpp.assignment_history WHERE serial_number = ANY ($5) OFFSET 0) c
             WHERE source = ANY ($1)
             UNION
             SELECT inventory.serial_key(serial_number) FROM inventory.devices
             WHERE source = ANY ($2) AND {inventory_matches}
             UNION
             SELECT serial_number FROM business.devices
             WHERE source = ANY ($6) AND {owned_matches})
         {select}
         FROM (SELECT NULL::text AS source, serial_number, NULL::text AS client_user_id
               FROM found
               WHERE btrim(serial_number) <> ''
               ORDER BY serial_number <> ALL ($5), serial_number
               LIMIT {MAX_HOLDERS_READ}) h"
    )
}

fn users_sql() -> String {
    let with_licensed = with_licensed("client_user_id");
    let user_matches = any_column_matches(&["client_user_id", "email"]);
    let select = select_holder_match();
    format!(
        "{with_licensed}, found AS (
             SELECT source, client_user_id, upper(email COLLATE \"C\") = $3 AS is_whole
             FROM vpp.users
             WHERE source = ANY ($1) AND client_user_id IS NOT NULL AND {user_matches}
             UNION ALL
             SELECT source, client_user_id, false FROM licensed)
         {select}
         FROM (SELECT source, NULL::text AS serial_number, client_user_id
               FROM found
               GROUP BY source, client_user_id
               ORDER BY upper(client_user_id) = $3 OR bool_or(is_whole) IS TRUE DESC,
                        client_user_id, source
               LIMIT {MAX_HOLDERS_READ}) h"
    )
}

/// Returns the SQL condition that at least one of the columns contains the search text.
fn any_column_matches(columns: &[&str]) -> String {
    let conditions: Vec<String> = columns
        .iter()
        .map(|column| SearchPattern::sql(column))
        .collect();
    format!("({})", conditions.join(" OR "))
}

/// Returns a `WITH` clause that defines `licensed` as the assignments whose `column` contains the
/// search text.
fn with_licensed(column: &str) -> String {
    format!(
        "WITH licensed AS MATERIALIZED (
             SELECT source, {column} FROM vpp.assignments
             WHERE {column} IS NOT NULL AND {} AND source = ANY ($1) LIMIT {MAX_LICENCES_READ})",
        SearchPattern::sql(column)
    )
}

/// Returns the `SELECT` clause that makes a [`HolderMatch`] from the row `h`.
fn select_holder_match() -> String {
    format!(
        "SELECT h.*, {LABEL_COLUMN},
                (SELECT count(*) FROM licensed) = {MAX_LICENCES_READ} AS is_cut_short"
    )
}
