//! Apps, devices and users, from a part of what they are called.

use super::assets::{self, Asset};
use super::holders::Who;
use super::pattern::Pattern;
use super::{Holder, LABEL, Part, Scope, Window};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Reader, StoreError};
use serde::Deserialize;

/// Of each of the three.
pub const SHOWN: usize = 50;
/// A short text matches most licences, and reading them all would show no more.
const LICENCES_READ: usize = 20_000;

pub struct Found {
    pub assets: Part<Asset>,
    pub devices: Matches,
    pub users: Matches,
}

pub struct Matches {
    pub rows: Vec<Match>,
    pub has_more: bool,
}

#[derive(Deserialize)]
pub struct Match {
    /// None for a device, which can hold licences of several locations.
    pub source: Option<String>,
    #[serde(flatten)]
    pub holder: Holder,
    is_cut_short: bool,
}

impl From<Vec<Match>> for Matches {
    fn from(mut rows: Vec<Match>) -> Self {
        let has_more = rows.len() > SHOWN || rows.iter().any(|row| row.is_cut_short);
        rows.truncate(SHOWN);
        Self { rows, has_more }
    }
}

/// A whole match comes first. A device that has gone is found by its whole serial number.
pub async fn search(reader: &mut Reader, scope: &Scope, typed: &str) -> Result<Found, StoreError> {
    let (pattern, spellings) = (
        Pattern::new(typed),
        Who::Device(typed.trim().to_owned()).spellings(),
    );
    let parameters = [
        Texts(&scope.locations),
        Texts(&scope.inventories),
        Text(&pattern.upper),
        Text(&pattern.expression),
        Texts(&spellings),
        Texts(&scope.organisations),
    ];
    let any = |columns: &[&str]| {
        format!(
            "({})",
            columns
                .iter()
                .map(|column| Pattern::sql(column))
                .collect::<Vec<_>>()
                .join(" OR ")
        )
    };
    let licensed = |column: &str| {
        format!(
            "WITH licensed AS MATERIALIZED (
                 SELECT source, {column} FROM vpp.assignments
                 WHERE {column} IS NOT NULL AND {} AND source = ANY ($1) LIMIT {LICENCES_READ})",
            Pattern::sql(column)
        )
    };
    let shown = format!(
        "SELECT h.*, {LABEL}, (SELECT count(*) FROM licensed) = {LICENCES_READ} AS is_cut_short"
    );
    let (window, limit) = (Window::first(SHOWN as i64), SHOWN + 1);

    let assets = format!(
        "{} WHERE source = ANY ($1) AND {}
         ORDER BY upper(name COLLATE \"C\") = $3 DESC NULLS LAST, lower(name), source, adam_id, pricing_param {}",
        assets::select(),
        any(&["name", "bundle_id", "adam_id"]),
        window.sql()
    );
    let devices = format!(
        "{}, found AS (
             SELECT serial_number FROM licensed
             UNION SELECT serial_number FROM vpp.assignments WHERE serial_number = ANY ($5) AND source = ANY ($1)
             UNION SELECT serial_number FROM (SELECT * FROM vpp.assignment_history WHERE serial_number = ANY ($5) OFFSET 0) c
                   WHERE source = ANY ($1)
             UNION SELECT inventory.serial_key(serial_number) FROM inventory.devices WHERE source = ANY ($2) AND {}
             UNION SELECT serial_number FROM business.devices WHERE source = ANY ($6) AND {})
         {shown} FROM (SELECT NULL::text AS source, serial_number, NULL::text AS client_user_id FROM found
                       WHERE btrim(serial_number) <> '' ORDER BY serial_number <> ALL ($5), serial_number LIMIT {limit}) h",
        licensed("serial_number"),
        any(&["serial_number", "name", "user_name"]),
        any(&["serial_number", "order_number"])
    );
    let users = format!(
        "{}, found AS (
             SELECT source, client_user_id, upper(email COLLATE \"C\") = $3 AS is_whole FROM vpp.users
             WHERE source = ANY ($1) AND client_user_id IS NOT NULL AND {}
             UNION ALL SELECT source, client_user_id, false FROM licensed)
         {shown} FROM (SELECT source, NULL::text AS serial_number, client_user_id FROM found GROUP BY source, client_user_id
                       ORDER BY upper(client_user_id) = $3 OR bool_or(is_whole) IS TRUE DESC, client_user_id, source LIMIT {limit}) h",
        licensed("client_user_id"),
        any(&["client_user_id", "email"])
    );
    Ok(Found {
        assets: Part::new(reader.rows(&assets, &parameters).await?, window),
        devices: reader.rows::<Match>(&devices, &parameters).await?.into(),
        users: reader.rows::<Match>(&users, &parameters).await?.into(),
    })
}
