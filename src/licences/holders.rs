//! Who holds an app, what a device or a user holds, and what else is known of them.

use super::{App, Holder, LABEL, Part, Scope, Window};
use crate::store::Parameter::{Text, Texts};
use crate::store::{Reader, StoreError};
use chrono::{DateTime, Utc};
use serde::Deserialize;

pub enum Who {
    Device(String),
    User(String),
}

impl Who {
    pub fn column(&self) -> &'static str {
        match self {
            Self::Device(_) => "serial_number",
            Self::User(_) => "client_user_id",
        }
    }

    /// People and MDMs write a serial number in either case, and with blanks.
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
    /// None if it was already held when the history begins.
    pub since: Option<DateTime<Utc>>,
    pub history_from: Option<DateTime<Utc>>,
}

/// The two times of [`Licence`] for the row `h`. `OFFSET 0` keeps the planner to the holder's index.
const SINCE: &str = "
    (SELECT max(changed_at)
     FROM (SELECT * FROM vpp.assignment_history c WHERE c.serial_number = h.serial_number
           UNION ALL
           SELECT * FROM vpp.assignment_history c WHERE c.client_user_id = h.client_user_id AND h.serial_number IS NULL
           OFFSET 0) c
     WHERE c.source = h.source AND c.adam_id = h.adam_id AND c.op = 'insert'
       AND c.pricing_param IS NOT DISTINCT FROM h.pricing_param) AS since,
    (SELECT history_from FROM mirror.checkpoints c WHERE c.source = h.source AND c.endpoint = 'assignments') AS history_from";

#[derive(Default, Deserialize)]
pub struct Counts {
    pub licences: i64,
    pub devices: i64,
    pub users: i64,
}

/// One MDM's record of a device.
#[derive(Deserialize)]
pub struct Device {
    pub source: String,
    pub serial_number: String,
    pub name: Option<String>,
    pub model: Option<String>,
    pub user_name: Option<String>,
    pub enrolled: Option<bool>,
    pub awaits_enrolment: bool,
    pub last_seen_at: Option<DateTime<Utc>>,
}

#[derive(Deserialize)]
pub struct User {
    pub email: Option<String>,
    pub status: Option<String>,
    pub retired: bool,
}

/// Users first, and then in the order of the key, whose index then serves any page.
pub async fn of_app(
    reader: &mut Reader,
    scope: &Scope,
    app: &App,
    window: Window,
) -> Result<(Part<Licence>, Counts), StoreError> {
    let parameters = [
        Text(&app.source),
        Texts(&scope.inventories),
        Text(&app.adam_id),
    ];
    let from = "FROM vpp.assignments WHERE source = $1 AND adam_id = $3";
    let count = format!(
        "SELECT count(*) AS licences, count(serial_number) AS devices, count(client_user_id) AS users {from}"
    );
    let counts: Counts = reader
        .rows(&count, &parameters)
        .await?
        .pop()
        .unwrap_or_default();
    let order = "ORDER BY coalesce(serial_number, ''), coalesce(client_user_id, ''), coalesce(pricing_param, '')";
    let sql = format!(
        "SELECT h.source, h.adam_id, h.serial_number, h.client_user_id, {LABEL}, {SINCE} FROM (SELECT * {from} {order} {}) h {order}",
        window.sql()
    );
    Ok((
        Part {
            rows: reader.rows(&sql, &parameters).await?,
            window,
            total: counts.licences,
        },
        counts,
    ))
}

pub async fn held_by(
    reader: &mut Reader,
    scope: &Scope,
    who: &Who,
    window: Window,
) -> Result<Part<Licence>, StoreError> {
    let order = "ORDER BY lower(name), source, adam_id, pricing_param";
    let sql = format!(
        "SELECT h.*, {SINCE}
         FROM (SELECT source, adam_id, pricing_param, serial_number, client_user_id, name, count(*) OVER () AS total
               FROM vpp.assignments LEFT JOIN vpp.apps USING (source, adam_id)
               WHERE source = ANY ($1) AND {} = ANY ($2) {order} {}) h {order}",
        who.column(),
        window.sql()
    );
    Ok(Part::new(
        reader
            .rows(&sql, &[Texts(&scope.locations), Texts(&who.spellings())])
            .await?,
        window,
    ))
}

/// The most recently seen first.
pub async fn device(
    reader: &mut Reader,
    scope: &Scope,
    serial_number: &str,
) -> Result<Vec<Device>, StoreError> {
    let sql = "SELECT * FROM inventory.devices
               WHERE source = ANY ($1) AND inventory.serial_key(serial_number) = inventory.serial_key($2)
               ORDER BY last_seen_at DESC NULLS LAST, source, endpoint, id LIMIT 20";
    reader
        .rows(sql, &[Texts(&scope.inventories), Text(serial_number)])
        .await
}

pub async fn user(reader: &mut Reader, source: &str, id: &str) -> Result<Option<User>, StoreError> {
    let sql = "SELECT * FROM vpp.current_users WHERE source = $1 AND client_user_id = $2";
    Ok(reader.rows(sql, &[Text(source), Text(id)]).await?.pop())
}

/// The apps that sell the subscriptions in which a user has a seat.
pub async fn subscriptions(
    reader: &mut Reader,
    source: &str,
    id: &str,
) -> Result<Vec<App>, StoreError> {
    let sql =
        "SELECT DISTINCT seat.source, coalesce(s.parent_adam_id, seat.adam_id) AS adam_id, app.name
               FROM vpp.subscription_assignments seat
               LEFT JOIN vpp.subscriptions s USING (source, adam_id)
               LEFT JOIN vpp.apps app ON app.source = seat.source AND app.adam_id = s.parent_adam_id
               WHERE seat.source = $1 AND seat.client_user_id = $2 ORDER BY 3, 2";
    reader.rows(sql, &[Text(source), Text(id)]).await
}
