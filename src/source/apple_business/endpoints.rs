//! The endpoints of Apple Business. None of them has a delta.

use crate::plan::children::Renewal;
use crate::plan::{ProofRules, RowCheck};
use crate::source::{Endpoint, Tracking};
use crate::table::{Column, ColumnType, JsonColumn, ParentField, ParentLink, Record, Table};
use std::sync::Arc;

pub const DEVICES_PATH: &str = "/v1/orgDevices";
pub const COVERAGE: &str = "coverage";
/// The name under which a child's record is given its parent's key.
pub const PARENT: &str = "parent";

/// Records when each device left the listing. A release is normally noticed by the next scheduled
/// run, so it is dated at that run. After a gap in the runs it may be as old as the previous read,
/// so it is dated at most two hours after that read.
const RECORD_RELEASES: &str = "
    INSERT INTO business.past_devices
    SELECT DISTINCT $1, inventory.serial_key(serial_number), least(now(), (
        SELECT read_at + interval '2 hours'
        FROM mirror.endpoints
        WHERE source = $1 AND endpoint = 'devices'))
    FROM diff
    WHERE _op = 'delete' AND inventory.serial_key(serial_number) IS NOT NULL
    ON CONFLICT (serial_key, source) DO UPDATE SET released_at = excluded.released_at";

pub fn all() -> Vec<Arc<Endpoint>> {
    let devices = Arc::new(devices());
    let servers = Arc::new(servers());
    let server_devices = Arc::new(server_devices(&servers));
    let coverage = Arc::new(coverage(&devices));
    vec![devices, servers, server_devices, coverage]
}

/// Returns a device's serial number, or its id if the record has no serial number.
pub fn serial_number(device: &Record<'_>) -> Option<String> {
    let serial_number = device
        .text("attributes.serialNumber")
        .filter(|serial| !serial.is_empty());
    serial_number.or_else(|| device.text("id")).map(Into::into)
}

fn attribute(name: &str, kind: ColumnType, field: &str) -> Column {
    Column::new(name, kind, &format!("attributes.{field}"))
}

/// Declares columns of one type. Each pair is a column's name and a field under `attributes`.
fn attributes<const N: usize>(kind: ColumnType, names: [(&str, &str); N]) -> [Column; N] {
    names.map(|(name, field)| attribute(name, kind, field))
}

/// Declares the `id` column. It is a derived column so that the field also stays in `extra`, where
/// the requests for children look for it.
fn id() -> Column {
    Column::derived("id", ColumnType::Text, |record| {
        record.text("id").map(Into::into)
    })
}

fn devices() -> Endpoint {
    let texts = [
        ("model", "deviceModel"),
        ("product_family", "productFamily"),
        ("product_type", "productType"),
        ("capacity", "deviceCapacity"),
        ("status", "status"),
        ("order_number", "orderNumber"),
        ("purchase_source_type", "purchaseSourceType"),
    ];
    let times = [
        ("ordered_at", "orderDateTime"),
        ("added_at", "addedToOrgDateTime"),
        ("updated_at", "updatedDateTime"),
    ];
    let columns = [
        &[
            Column::derived("serial_number", ColumnType::Text, serial_number).key(),
            id(),
        ][..],
        &attributes(ColumnType::Text, texts),
        &attributes(ColumnType::Instant, times),
    ];
    let table = Table {
        on_change: Some(RECORD_RELEASES),
        history_table: Some("business.past_devices"),
        ..Table::new("business.devices", JsonColumn::Extra, columns.concat())
    };
    Endpoint {
        confirm_by: vec!["serial_number".to_owned()],
        rules: ProofRules {
            row_check: RowCheck::Lookup,
            needs_spot_checks: true,
            ..ProofRules::default()
        },
        ..Endpoint::new("devices", DEVICES_PATH, "data", table)
    }
}

fn servers() -> Endpoint {
    let columns = [
        &[id().key()][..],
        &attributes(
            ColumnType::Text,
            [("name", "serverName"), ("server_type", "serverType")],
        ),
    ];
    Endpoint::new(
        "mdm_servers",
        "/v1/mdmServers",
        "data",
        Table::new("business.mdm_servers", JsonColumn::Extra, columns.concat()),
    )
}

/// Declares the devices that are assigned to each MDM server. They are read in every run, because a
/// server's own record need not change when its devices do.
fn server_devices(servers: &Arc<Endpoint>) -> Endpoint {
    let link = JoinColumns {
        parent_column: "id",
        column: "server_id",
    };
    let columns = vec![Column::text("serial_number", "id").key()];
    children(
        "server_devices",
        servers,
        "relationships/devices",
        link,
        &[&["id"], &["attributes", "status"]],
        columns,
        Renewal::EveryRun,
    )
}

/// Declares each device's warranty and AppleCare plans.
fn coverage(devices: &Arc<Endpoint>) -> Endpoint {
    let times = [
        ("starts_at", "startDateTime"),
        ("ends_at", "endDateTime"),
        ("canceled_at", "contractCancelDateTime"),
    ];
    let columns = [
        &[Column::text("id", "id").key()][..],
        &attributes(
            ColumnType::Text,
            [
                ("description", "description"),
                ("status", "status"),
                ("payment_type", "paymentType"),
            ],
        ),
        &attributes(ColumnType::Instant, times),
        &attributes(
            ColumnType::Boolean,
            [("renewable", "isRenewable"), ("canceled", "isCanceled")],
        ),
    ];
    let link = JoinColumns {
        parent_column: "serial_number",
        column: "serial_number",
    };
    let renewal = Renewal::ByAge {
        days: 30,
        sooner_at: "ends_at",
    };
    children(
        COVERAGE,
        devices,
        "appleCareCoverage",
        link,
        &[&["id"]],
        columns.concat(),
        renewal,
    )
}

/// The columns that join a child's table to its parent's table.
struct JoinColumns {
    /// The parent's key.
    parent_column: &'static str,
    /// The child's column that holds the parent's key.
    column: &'static str,
}

/// Declares an endpoint that has a listing for each row of `parent`. `path` is appended to the
/// address of the parent's record. `parent_fields` are the paths of the parent's values that a
/// request needs, starting with its id. The linking column is added before `columns`.
fn children(
    name: &str,
    parent: &Arc<Endpoint>,
    path: &str,
    link: JoinColumns,
    parent_fields: &[&[&str]],
    mut columns: Vec<Column>,
    renewal: Renewal,
) -> Endpoint {
    let JoinColumns {
        parent_column,
        column,
    } = link;
    let parent_key = Column::derived(column, ColumnType::Text, |record| record.context(PARENT));
    columns.insert(0, parent_key.key());

    let table = Table {
        parent_link: Some(ParentLink {
            parent: parent.table.clone(),
            parent_column,
            column,
            fields: parent_fields
                .iter()
                .map(|path| ParentField::text(path))
                .collect(),
            falls_back_to_key: true,
            renewal,
        }),
        ..Table::new(&format!("business.{name}"), JsonColumn::Extra, columns)
    };
    let path = format!("{}/{{id}}/{path}", parent.path);
    Endpoint {
        tracking: Tracking::children_of(parent, column),
        ..Endpoint::new(name, &path, "data", table)
    }
}
