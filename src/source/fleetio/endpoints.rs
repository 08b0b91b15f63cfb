//! Fleetio's index endpoints, each of which lists one type of record. Field names change between
//! API versions, so `data` keeps the whole record, and a column whose field is missing is NULL.

use crate::source::{Endpoint, Tracking};
use crate::table::ColumnType::{Boolean, Date, Decimal, Instant, Integer, Text};
use crate::table::{Column, ColumnType, JsonColumn, Record, Table, is_plain_decimal};
use std::sync::Arc;

pub fn all() -> Vec<Arc<Endpoint>> {
    [
        vehicles(),
        contacts(),
        fuel_entries(),
        service_entries(),
        issues(),
        work_orders(),
        meter_entries(),
        parts(),
        vehicle_assignments(),
        expense_entries(),
        purchase_orders(),
        submitted_inspection_forms(),
    ]
    .map(Arc::new)
    .into()
}

fn id() -> Column {
    named("id", Integer).key()
}

fn created_at() -> Column {
    named("created_at", Instant)
}

fn updated_at() -> Column {
    named("updated_at", Instant)
}

fn vehicle_id() -> Column {
    named("vehicle_id", Integer).or_field("vehicle.id")
}

fn total_amount_cents() -> Column {
    Column::derived("total_amount_cents", Decimal, |record| {
        cents(record, "total_amount")
    })
}

/// Returns the field `amount` in cents. Older API versions lack the `_cents` field and give the
/// amount in currency units. Its decimal point is then moved in the text, so nothing is rounded.
fn cents(record: &Record<'_>, amount: &str) -> Option<String> {
    let decimal = |field: &str| record.text(field).filter(|text| is_plain_decimal(text));
    if let Some(cents) = decimal(&format!("{amount}_cents")) {
        return Some(String::from(cents));
    }

    let units = decimal(amount)?;
    let (whole, fraction) = units.split_once('.').unwrap_or((&units, ""));
    let fraction = format!("{:0<2}", fraction.trim_end_matches('0'));
    Some(format!("{whole}{}.{}", &fraction[..2], &fraction[2..]))
}

/// Returns a column that is filled from the field of the same name.
fn named(name: &str, kind: ColumnType) -> Column {
    Column::new(name, kind, name)
}

/// Declares an index endpoint. Its deltas show new and changed records, but not removed ones.
fn index(name: &str, path: &str, table: &str, columns: impl Into<Vec<Column>>) -> Endpoint {
    Endpoint {
        tracking: Tracking::Upserts,
        ..Endpoint::new(
            name,
            path,
            "records",
            Table::new(table, JsonColumn::Data, columns),
        )
    }
}

pub fn vehicles() -> Endpoint {
    index(
        "vehicles",
        "v1/vehicles",
        "fleetio.vehicles",
        [
            id(),
            created_at(),
            updated_at(),
            named("name", Text),
            named("vin", Text),
            named("license_plate", Text),
            named("year", Integer),
            named("make", Text),
            named("model", Text),
            named("group_name", Text),
            named("vehicle_type_name", Text),
            named("vehicle_status_name", Text),
            named("primary_meter_value", Decimal).or_field("current_meter_value"),
            named("primary_meter_unit", Text).or_field("meter_unit"),
            named("in_service_date", Date),
            named("archived_at", Instant),
        ],
    )
}

fn contacts() -> Endpoint {
    index(
        "contacts",
        "v2/contacts",
        "fleetio.contacts",
        [
            id(),
            created_at(),
            updated_at(),
            named("name", Text),
            named("first_name", Text),
            named("last_name", Text),
            named("email", Text),
            named("group_name", Text),
            named("employee", Boolean),
            named("technician", Boolean),
            named("vehicle_operator", Boolean),
            named("archived_at", Instant),
        ],
    )
}

fn fuel_entries() -> Endpoint {
    index(
        "fuel_entries",
        "v1/fuel_entries",
        "fleetio.fuel_entries",
        [
            id(),
            created_at(),
            updated_at(),
            vehicle_id(),
            named("vendor_id", Integer),
            named("date", Instant),
            named("us_gallons", Decimal),
            named("liters", Decimal),
            named("price_per_volume_unit", Decimal),
            total_amount_cents(),
        ],
    )
}

fn service_entries() -> Endpoint {
    index(
        "service_entries",
        "v2/service_entries",
        "fleetio.service_entries",
        [
            id(),
            created_at(),
            updated_at(),
            vehicle_id(),
            named("vendor_id", Integer),
            named("work_order_id", Integer),
            named("status", Text),
            named("started_at", Instant),
            named("completed_at", Instant),
            total_amount_cents(),
        ],
    )
}

fn issues() -> Endpoint {
    index(
        "issues",
        "v2/issues",
        "fleetio.issues",
        [
            id(),
            created_at(),
            updated_at(),
            named("number", Text),
            named("summary", Text),
            named("state", Text),
            vehicle_id(),
            named("reported_at", Instant),
            named("resolved_at", Instant),
        ],
    )
}

fn work_orders() -> Endpoint {
    index(
        "work_orders",
        "v2/work_orders",
        "fleetio.work_orders",
        [
            id(),
            created_at(),
            updated_at(),
            named("number", Text),
            named("state", Text),
            vehicle_id(),
            named("contact_id", Integer),
            named("issued_at", Instant),
            named("started_at", Instant),
            named("completed_at", Instant),
        ],
    )
}

fn meter_entries() -> Endpoint {
    index(
        "meter_entries",
        "v1/meter_entries",
        "fleetio.meter_entries",
        [
            id(),
            created_at(),
            updated_at(),
            vehicle_id(),
            named("value", Decimal),
            named("date", Date),
            named("void", Boolean),
            named("meter_type", Text),
        ],
    )
}

fn parts() -> Endpoint {
    index(
        "parts",
        "v1/parts",
        "fleetio.parts",
        [
            id(),
            created_at(),
            updated_at(),
            named("number", Text),
            named("description", Text),
            named("manufacturer_part_number", Text),
            Column::derived("unit_cost_cents", Decimal, |part| cents(part, "unit_cost")),
            named("archived_at", Instant),
        ],
    )
}

fn vehicle_assignments() -> Endpoint {
    index(
        "vehicle_assignments",
        "v1/vehicle_assignments",
        "fleetio.vehicle_assignments",
        [
            id(),
            created_at(),
            updated_at(),
            vehicle_id(),
            named("contact_id", Integer),
            named("started_at", Instant),
            named("ended_at", Instant),
        ],
    )
}

fn expense_entries() -> Endpoint {
    index(
        "expense_entries",
        "v1/expense_entries",
        "fleetio.expense_entries",
        [
            id(),
            created_at(),
            updated_at(),
            vehicle_id(),
            named("vendor_id", Integer),
            named("occurred_at", Instant),
            total_amount_cents(),
        ],
    )
}

fn purchase_orders() -> Endpoint {
    index(
        "purchase_orders",
        "v1/purchase_orders",
        "fleetio.purchase_orders",
        [
            id(),
            created_at(),
            updated_at(),
            named("number", Text),
            named("state", Text),
            named("vendor_id", Integer),
            total_amount_cents(),
        ],
    )
}

fn submitted_inspection_forms() -> Endpoint {
    index(
        "submitted_inspection_forms",
        "v1/submitted_inspection_forms",
        "fleetio.submitted_inspection_forms",
        [
            id(),
            created_at(),
            updated_at(),
            vehicle_id(),
            named("started_at", Instant),
            named("submitted_at", Instant),
        ],
    )
}
