//! Finds apps, devices and users by any part of a name or an id.

use super::assets::{self, Asset};
use super::holders::HolderId;
use super::pattern::SearchPattern;
use super::{Holder, LABEL_COLUMN, Paginated, Pagination, SourceScope};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Snapshot, StoreError};
use serde::Deserialize;

/// A search returns at most this many assets, this many devices and this many users.
pub const MAX_SHOWN: usize = 50;
/// A query for holders reads one extra row, which shows whether there are more.
const MAX_HOLDERS_READ: usize = MAX_SHOWN + 1;
/// A search stops reading assignments after this many matches. A short text matches most
/// assignments, and reading them all would not put more results on the page.
const MAX_LICENCES_READ: usize = 20_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DevicesSearched {
    All,
    /// Only those that hold a licence of the locations, or once did. An inventory or an organisation
    /// may be shared with other locations.
    OfLocations,
}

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
    /// The device's user in an inventory.
    #[serde(default)]
    pub user: Option<String>,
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
    snapshot: &mut Snapshot,
    scope: &SourceScope,
    typed: &str,
    devices: DevicesSearched,
) -> Result<SearchResults, StoreError> {
    let pattern = SearchPattern::new(typed);
    let serial_spellings = HolderId::Device(typed.trim().to_owned()).spellings();

    let whole = pattern.words.join(" ");

    // All three queries take these parameters, as `$1` to `$7`.
    let parameters = [
        Texts(&scope.locations),
        Texts(&scope.inventories),
        Texts(&pattern.words),
        Texts(&pattern.expressions),
        Texts(&serial_spellings),
        Texts(&scope.organisations),
        Text(&whole),
    ];
    let pagination = Pagination::first(MAX_SHOWN as i64);
    let assets = snapshot
        .rows(&assets_sql(&pattern, pagination), &parameters)
        .await?;
    let devices: Vec<HolderMatch> = snapshot
        .rows(&devices_sql(&pattern, devices), &parameters)
        .await?;
    let users: Vec<HolderMatch> = snapshot.rows(&users_sql(&pattern), &parameters).await?;

    Ok(SearchResults {
        assets: Paginated::new(assets, pagination),
        devices: devices.into(),
        users: users.into(),
    })
}

fn assets_sql(pattern: &SearchPattern, pagination: Pagination) -> String {
    format!(
        "{} WHERE source = ANY ($1) AND {}
         ORDER BY upper(name COLLATE \"C\") = $7 DESC NULLS LAST,
                  lower(name), source, adam_id, pricing_param {}",
        assets::select(),
        pattern.sql(&["name", "bundle_id", "adam_id"]),
        pagination.sql()
    )
}

fn devices_sql(pattern: &SearchPattern, devices: DevicesSearched) -> String {
    let is_wanted = match devices {
        DevicesSearched::All => "true",
        DevicesSearched::OfLocations => {
            "EXISTS (SELECT FROM (SELECT source FROM vpp.assignments a WHERE a.serial_number = found.serial_number
                                  UNION ALL
                                  SELECT source FROM vpp.assignment_history c WHERE c.serial_number = found.serial_number
                                  OFFSET 0) held
                     WHERE source = ANY ($1))"
        }
    };
    let with_licensed = with_licensed(pattern, "serial_number");
    let inventory_matches = pattern.sql(&["serial_number", "name", "user_name", "full_name"]);
    let owned_matches = pattern.sql(&["serial_number", "order_number"]);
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
         {select},
             (SELECT nullif(concat_ws(' · ', d.full_name, d.user_name), '') FROM inventory.devices d
              WHERE d.source = ANY ($2)
                AND inventory.serial_key(d.serial_number) = inventory.serial_key(h.serial_number)
              ORDER BY d.last_seen_at DESC NULLS LAST LIMIT 1) AS user
         FROM (SELECT NULL::text AS source, serial_number, NULL::text AS client_user_id
               FROM (SELECT * FROM found ORDER BY serial_number <> ALL ($5), serial_number) found
               WHERE btrim(serial_number) <> '' AND {is_wanted}
               ORDER BY serial_number <> ALL ($5), serial_number
               LIMIT {MAX_HOLDERS_READ}) h"
    )
}

fn users_sql(pattern: &SearchPattern) -> String {
    let with_licensed = with_licensed(pattern, "client_user_id");
    let user_matches = pattern.sql(&["client_user_id", "email"]);
    let select = select_holder_match();
    format!(
        "{with_licensed}, found AS (
             SELECT source, client_user_id, upper(email COLLATE \"C\") = $7 AS is_whole
             FROM vpp.users
             WHERE source = ANY ($1) AND client_user_id IS NOT NULL AND {user_matches}
             UNION ALL
             SELECT source, client_user_id, false FROM licensed)
         {select}
         FROM (SELECT source, NULL::text AS serial_number, client_user_id
               FROM found
               GROUP BY source, client_user_id
               ORDER BY upper(client_user_id) = $7 OR bool_or(is_whole) IS TRUE DESC,
                        client_user_id, source
               LIMIT {MAX_HOLDERS_READ}) h"
    )
}

/// Returns a `WITH` clause that defines `licensed` as the assignments whose `column` contains the
/// search text.
fn with_licensed(pattern: &SearchPattern, column: &str) -> String {
    format!(
        "WITH licensed AS MATERIALIZED (
             SELECT source, {column} FROM vpp.assignments
             WHERE {column} IS NOT NULL AND {} AND source = ANY ($1) LIMIT {MAX_LICENCES_READ})",
        pattern.sql(&[column])
    )
}

/// Returns the `SELECT` clause that makes a [`HolderMatch`] from the row `h`.
fn select_holder_match() -> String {
    format!(
        "SELECT h.*, {LABEL_COLUMN},
                (SELECT count(*) FROM licensed) = {MAX_LICENCES_READ} AS is_cut_short"
    )
}
