//! Fleetio's index endpoints. Field names change between API versions, so `data` keeps the whole
//! record and a column whose field is missing is NULL.

use crate::source::{Endpoint, Profile, Tracking};
use crate::table::ColumnType::{Boolean, Date, Decimal, Instant, Integer, Text};
use crate::table::{Column, ColumnType, Rest, Table};

pub static PROFILE: Profile = Profile {
    base_url: "https://secure.fleetio.com/api",
    delta_schedule: "*/15 * * * *",
    // 18 a minute, under the smallest plan's 20.
    requests_per_second: 0.3,
    endpoints: &[
        &VEHICLES,
        &CONTACTS,
        &FUEL_ENTRIES,
        &SERVICE_ENTRIES,
        &ISSUES,
        &WORK_ORDERS,
        &METER_ENTRIES,
        &PARTS,
        &VEHICLE_ASSIGNMENTS,
        &EXPENSE_ENTRIES,
        &PURCHASE_ORDERS,
        &SUBMITTED_INSPECTION_FORMS,
    ],
};

const ID: Column = named("id", Integer).key();
const CREATED_AT: Column = named("created_at", Instant);
const UPDATED_AT: Column = named("updated_at", Instant);
const VEHICLE_ID: Column = Column { kind: Integer, ..Column::either("vehicle_id", "vehicle_id", "vehicle.id") };

const fn named(name: &'static str, kind: ColumnType) -> Column {
    Column::new(name, kind, name)
}

const fn index(name: &'static str, path: &'static str, table: &'static str, columns: &'static [Column]) -> Endpoint {
    Endpoint {
        tracking: Tracking::Upserts,
        ..Endpoint::new(name, path, "records", Table::new(table, Rest::Data, columns))
    }
}

pub static VEHICLES: Endpoint = index(
    "vehicles",
    "v1/vehicles",
    "fleetio.vehicles",
    &[
        ID,
        CREATED_AT,
        UPDATED_AT,
        named("name", Text),
        named("vin", Text),
        named("license_plate", Text),
        named("year", Integer),
        named("make", Text),
        named("model", Text),
        named("group_name", Text),
        named("vehicle_type_name", Text),
        named("vehicle_status_name", Text),
        named("primary_meter_value", Decimal),
        named("primary_meter_unit", Text),
        named("in_service_date", Date),
        named("archived_at", Instant),
    ],
);

static CONTACTS: Endpoint = index(
    "contacts",
    "v2/contacts",
    "fleetio.contacts",
    &[
        ID,
        CREATED_AT,
        UPDATED_AT,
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
);

static FUEL_ENTRIES: Endpoint = index(
    "fuel_entries",
    "v1/fuel_entries",
    "fleetio.fuel_entries",
    &[
        ID,
        CREATED_AT,
        UPDATED_AT,
        VEHICLE_ID,
        named("vendor_id", Integer),
        named("date", Instant),
        named("us_gallons", Decimal),
        named("liters", Decimal),
        named("price_per_volume_unit", Decimal),
        named("total_amount_cents", Decimal),
    ],
);

static SERVICE_ENTRIES: Endpoint = index(
    "service_entries",
    "v2/service_entries",
    "fleetio.service_entries",
    &[
        ID,
        CREATED_AT,
        UPDATED_AT,
        VEHICLE_ID,
        named("vendor_id", Integer),
        named("work_order_id", Integer),
        named("status", Text),
        named("started_at", Instant),
        named("completed_at", Instant),
        named("total_amount_cents", Decimal),
    ],
);

static ISSUES: Endpoint = index(
    "issues",
    "v2/issues",
    "fleetio.issues",
    &[
        ID,
        CREATED_AT,
        UPDATED_AT,
        named("number", Text),
        named("summary", Text),
        named("state", Text),
        VEHICLE_ID,
        named("reported_at", Instant),
        named("resolved_at", Instant),
    ],
);

static WORK_ORDERS: Endpoint = index(
    "work_orders",
    "v2/work_orders",
    "fleetio.work_orders",
    &[
        ID,
        CREATED_AT,
        UPDATED_AT,
        named("number", Text),
        named("state", Text),
        VEHICLE_ID,
        named("contact_id", Integer),
        named("issued_at", Instant),
        named("started_at", Instant),
        named("completed_at", Instant),
    ],
);

static METER_ENTRIES: Endpoint = index(
    "meter_entries",
    "v1/meter_entries",
    "fleetio.meter_entries",
    &[
        ID,
        CREATED_AT,
        UPDATED_AT,
        VEHICLE_ID,
        named("value", Decimal),
        named("date", Date),
        named("void", Boolean),
        named("meter_type", Text),
    ],
);

static PARTS: Endpoint = index(
    "parts",
    "v1/parts",
    "fleetio.parts",
    &[
        ID,
        CREATED_AT,
        UPDATED_AT,
        named("number", Text),
        named("description", Text),
        named("manufacturer_part_number", Text),
        named("unit_cost_cents", Decimal),
        named("archived_at", Instant),
    ],
);

static VEHICLE_ASSIGNMENTS: Endpoint = index(
    "vehicle_assignments",
    "v1/vehicle_assignments",
    "fleetio.vehicle_assignments",
    &[
        ID,
        CREATED_AT,
        UPDATED_AT,
        VEHICLE_ID,
        named("contact_id", Integer),
        named("started_at", Instant),
        named("ended_at", Instant),
    ],
);

static EXPENSE_ENTRIES: Endpoint = index(
    "expense_entries",
    "v1/expense_entries",
    "fleetio.expense_entries",
    &[
        ID,
        CREATED_AT,
        UPDATED_AT,
        VEHICLE_ID,
        named("vendor_id", Integer),
        named("occurred_at", Instant),
        named("total_amount_cents", Decimal),
    ],
);

static PURCHASE_ORDERS: Endpoint = index(
    "purchase_orders",
    "v1/purchase_orders",
    "fleetio.purchase_orders",
    &[
        ID,
        CREATED_AT,
        UPDATED_AT,
        named("number", Text),
        named("state", Text),
        named("vendor_id", Integer),
        named("total_amount_cents", Decimal),
    ],
);

static SUBMITTED_INSPECTION_FORMS: Endpoint = index(
    "submitted_inspection_forms",
    "v1/submitted_inspection_forms",
    "fleetio.submitted_inspection_forms",
    &[ID, CREATED_AT, UPDATED_AT, VEHICLE_ID, named("started_at", Instant), named("submitted_at", Instant)],
);
