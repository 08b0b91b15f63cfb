//! The lists of Apple Business. None has a delta.

use crate::source::{Endpoint, Tracking};
use crate::table::{Column, ColumnType, Lineage, Record, Renewal, Rest, Table};
use std::sync::Arc;

pub const DEVICES: &str = "/v1/orgDevices";
pub const COVERAGE: &str = "coverage";
/// The context of a child's record.
pub const PARENT: &str = "parent";

/// A release is noticed up to a turn after it happened. After a gap, it may be as old as the last read.
const NOTE_RELEASES: &str = "
    INSERT INTO business.past_devices
    SELECT DISTINCT $1, inventory.serial_key(serial_number), least(now(), (
               SELECT read_at + interval '2 hours' FROM mirror.endpoints WHERE source = $1 AND endpoint = 'devices'))
    FROM diff WHERE _op = 'delete' AND inventory.serial_key(serial_number) IS NOT NULL
    ON CONFLICT (serial_key, source) DO UPDATE SET released_at = excluded.released_at";

pub fn all() -> Vec<Arc<Endpoint>> {
    let (devices, servers) = (Arc::new(devices()), Arc::new(servers()));
    let children = [server_devices(&servers), coverage(&devices)].map(Arc::new);
    [devices, servers].into_iter().chain(children).collect()
}

pub fn serial_number(device: &Record<'_>) -> Option<String> {
    let serial_number = device
        .text("attributes.serialNumber")
        .filter(|serial| !serial.is_empty());
    serial_number.or_else(|| device.text("id")).map(Into::into)
}

fn attribute(name: &str, kind: ColumnType, field: &str) -> Column {
    Column::new(name, kind, &format!("attributes.{field}"))
}

fn attributes<const N: usize>(kind: ColumnType, names: [(&str, &str); N]) -> [Column; N] {
    names.map(|(name, field)| attribute(name, kind, field))
}

/// It also stays in `extra`, from where the children's requests take it.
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
        on_change: Some(NOTE_RELEASES),
        forgotten_with: Some("business.past_devices"),
        ..Table::new("business.devices", Rest::Extra, columns.concat())
    };
    Endpoint {
        confirm_by: vec!["serial_number".to_owned()],
        spot_checks: true,
        ..Endpoint::new("devices", DEVICES, "data", table)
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
        Table::new("business.mdm_servers", Rest::Extra, columns.concat()),
    )
}

/// A server's own record need not change when its devices do.
fn server_devices(servers: &Arc<Endpoint>) -> Endpoint {
    let columns = vec![Column::text("serial_number", "id").key()];
    children(
        "server_devices",
        servers,
        "relationships/devices",
        ("id", "server_id"),
        columns,
        Renewal::EveryRun,
    )
}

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
    let (link, renewal) = (
        ("serial_number", "serial_number"),
        Renewal::ByAge {
            days: 30,
            sooner_at: "ends_at",
        },
    );
    children(
        COVERAGE,
        devices,
        "appleCareCoverage",
        link,
        columns.concat(),
        renewal,
    )
}

/// `path` follows the parent's own.
fn children(
    name: &str,
    parent: &Arc<Endpoint>,
    path: &str,
    (parent_column, column): (&'static str, &'static str),
    mut columns: Vec<Column>,
    renewal: Renewal,
) -> Endpoint {
    columns.insert(
        0,
        Column::derived(column, ColumnType::Text, |record| record.context(PARENT)).key(),
    );
    let paths = vec![vec!["id".to_owned()]];
    let table = Table {
        lineage: Some(Lineage {
            parent: parent.table.clone(),
            parent_column,
            column,
            paths,
            renewal,
        }),
        ..Table::new(&format!("business.{name}"), Rest::Extra, columns)
    };
    let path = format!("{}/{{id}}/{path}", parent.path);
    Endpoint {
        tracking: Tracking::children_of(parent, column),
        ..Endpoint::new(name, &path, "data", table)
    }
}
