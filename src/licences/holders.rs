//! The holders of an app, the licences of a device or a user, and the other facts about a holder.

use super::{App, Holder, LABEL_COLUMN, Paginated, Pagination, SourceScope};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Snapshot, StoreError};
use chrono::{DateTime, Utc};
use serde::Deserialize;

/// Identifies a device by its serial number, or a user by its client user id.
pub enum HolderId {
    Device(String),
    User(String),
}

impl HolderId {
    /// Returns the column of `vpp.assignments` that has this kind of id.
    pub fn column(&self) -> &'static str {
        match self {
            Self::Device(_) => "serial_number",
            Self::User(_) => "client_user_id",
        }
    }

    /// Returns the spellings under which the id may be stored. People and MDMs write a serial
    /// number in upper or lower case, and sometimes with spaces.
    pub(super) fn spellings(&self) -> Vec<String> {
        match self {
            Self::User(id) => vec![id.clone()],
            Self::Device(serial) => {
                let bare: String = serial.split_whitespace().collect();
                vec![
                    serial.clone(),
                    bare.to_ascii_uppercase(),
                    bare.to_ascii_lowercase(),
                ]
            }
        }
    }
}

#[derive(Deserialize)]
pub struct Licence {
    #[serde(flatten)]
    pub app: App,
    #[serde(flatten)]
    pub holder: Holder,
    /// When the mirror first saw the licence, or `None` if the licence is older than the history.
    pub since: Option<DateTime<Utc>>,
    /// When the location's history of assignments begins.
    pub history_from: Option<DateTime<Utc>>,
}

/// The SQL columns that fill [`Licence::since`] and [`Licence::history_from`]. The query must call
/// the assignment's row `h`. `OFFSET 0` makes Postgres use the index on the holder's column.
const SINCE_COLUMNS: &str = "
    (SELECT max(changed_at)
     FROM (SELECT * FROM vpp.assignment_history c WHERE c.serial_number = h.serial_number
           UNION ALL
           SELECT * FROM vpp.assignment_history c
           WHERE c.client_user_id = h.client_user_id AND h.serial_number IS NULL
           OFFSET 0) c
     WHERE c.source = h.source AND c.adam_id = h.adam_id AND c.op = 'insert'
       AND c.pricing_param IS NOT DISTINCT FROM h.pricing_param) AS since,
    (SELECT history_from FROM mirror.checkpoints c
     WHERE c.source = h.source AND c.endpoint = 'assignments') AS history_from";

/// The number of an app's assigned licences: in all, to devices and to users.
#[derive(Default, Deserialize)]
pub struct HolderCounts {
    pub licences: i64,
    pub devices: i64,
    pub users: i64,
}

/// One MDM's record of a device.
#[derive(Deserialize)]
pub struct InventoryDevice {
    pub source: String,
    pub serial_number: String,
    pub name: Option<String>,
    pub model: Option<String>,
    pub user_name: Option<String>,
    pub full_name: Option<String>,
    pub enrolled: Option<bool>,
    /// Whether the MDM expects the device, which has not enrolled yet.
    pub awaits_enrolment: bool,
    pub last_seen_at: Option<DateTime<Utc>>,
}

#[derive(Deserialize)]
pub struct User {
    pub email: Option<String>,
    pub status: Option<String>,
    pub retired: bool,
}

/// Returns one page of an app's assigned licences, and the counts of all of them.
///
/// The rows are in the order of the table's key, so that its index serves any page. That order
/// puts users before devices.
pub async fn of_app(
    snapshot: &mut Snapshot,
    scope: &SourceScope,
    app: &App,
    pagination: Pagination,
) -> Result<(Paginated<Licence>, HolderCounts), StoreError> {
    let parameters = [
        Text(&app.source),
        Texts(&scope.inventories),
        Text(&app.adam_id),
    ];
    let from = "FROM vpp.assignments WHERE source = $1 AND adam_id = $3";

    let counts_sql = format!(
        "SELECT count(*) AS licences, count(serial_number) AS devices,
                count(client_user_id) AS users
         {from}"
    );
    let counts: HolderCounts = snapshot
        .rows(&counts_sql, &parameters)
        .await?
        .pop()
        .unwrap_or_default();

    let order = "ORDER BY coalesce(serial_number, ''), coalesce(client_user_id, ''),
                          coalesce(pricing_param, '')";
    let page_sql = format!(
        "SELECT h.source, h.adam_id, h.serial_number, h.client_user_id,
                {LABEL_COLUMN}, {SINCE_COLUMNS}
         FROM (SELECT * {from} {order} {}) h {order}",
        pagination.sql()
    );
    let licences = Paginated {
        rows: snapshot.rows(&page_sql, &parameters).await?,
        pagination,
        total: counts.licences,
    };
    Ok((licences, counts))
}

/// Returns one page of the licences that a device or a user holds, in the order of the apps' names.
pub async fn held_by(
    snapshot: &mut Snapshot,
    scope: &SourceScope,
    holder_id: &HolderId,
    pagination: Pagination,
) -> Result<Paginated<Licence>, StoreError> {
    let order = "ORDER BY lower(name), source, adam_id, pricing_param";
    let sql = format!(
        "SELECT h.*, {SINCE_COLUMNS}
         FROM (SELECT source, adam_id, pricing_param, serial_number, client_user_id, name,
                      count(*) OVER () AS total
               FROM vpp.assignments LEFT JOIN vpp.apps USING (source, adam_id)
               WHERE source = ANY ($1) AND {} = ANY ($2) {order} {}) h {order}",
        holder_id.column(),
        pagination.sql()
    );
    let spellings = holder_id.spellings();
    let rows = snapshot
        .rows(&sql, &[Texts(&scope.locations), Texts(&spellings)])
        .await?;
    Ok(Paginated::new(rows, pagination))
}

/// Returns up to 20 of the inventories' records of a device, the most recently seen first.
pub async fn inventory_records(
    snapshot: &mut Snapshot,
    scope: &SourceScope,
    serial_number: &str,
) -> Result<Vec<InventoryDevice>, StoreError> {
    let sql = "SELECT * FROM inventory.devices
               WHERE source = ANY ($1)
                 AND inventory.serial_key(serial_number) = inventory.serial_key($2)
               ORDER BY last_seen_at DESC NULLS LAST, source, endpoint, id LIMIT 20";
    snapshot
        .rows(sql, &[Texts(&scope.inventories), Text(serial_number)])
        .await
}

pub async fn user(
    snapshot: &mut Snapshot,
    source: &str,
    id: &str,
) -> Result<Option<User>, StoreError> {
    let sql = "SELECT * FROM vpp.current_users WHERE source = $1 AND client_user_id = $2";
    Ok(snapshot.rows(sql, &[Text(source), Text(id)]).await?.pop())
}

/// Returns the apps that sell the subscriptions in which a user has a seat.
pub async fn subscriptions(
    snapshot: &mut Snapshot,
    source: &str,
    id: &str,
) -> Result<Vec<App>, StoreError> {
    let sql = "SELECT DISTINCT seat.source, coalesce(s.parent_adam_id, seat.adam_id) AS adam_id,
                               app.name
               FROM vpp.subscription_assignments seat
               LEFT JOIN vpp.subscriptions s USING (source, adam_id)
               LEFT JOIN vpp.apps app ON app.source = seat.source AND app.adam_id = s.parent_adam_id
               WHERE seat.source = $1 AND seat.client_user_id = $2 ORDER BY 3, 2";
    snapshot.rows(sql, &[Text(source), Text(id)]).await
}
