//! The endpoints of Apple's v2 API.

use crate::source::{Availability, Endpoint, Parent, Profile, Tracking};
use crate::table::{ACTIVE_SLOT, Column, ColumnType, Record, Rest, Table};

pub static PROFILE: Profile = Profile {
    base_url: "https://vpp.itunes.apple.com/mdm/v2",
    delta_schedule: "*/5 * * * *",
    // Two thirds of the 15 in Apple's example, for when the service config gives no limit.
    requests_per_second: 10.0,
    endpoints: &[&ASSETS, &ASSIGNMENTS, &USERS, &SUBSCRIPTIONS, &SUBSCRIPTION_ASSIGNMENTS, &SUBSCRIPTION_ADMINS, &APPS],
};

const ADAM_ID: Column = Column::text("adam_id", "adamId").key();
const PRICING_PARAM: Column = Column::text("pricing_param", "pricingParam").optional_key();
const CLIENT_USER_ID: Column = Column::text("client_user_id", "clientUserId");

pub static ASSETS: Endpoint = Endpoint {
    confirm_by: &["adam_id"],
    ..Endpoint::new(
        "assets",
        "assets",
        "assets",
        Table::new(
            "vpp.assets",
            Rest::Extra,
            &[
                ADAM_ID,
                PRICING_PARAM,
                Column::text("product_type", "productType"),
                Column::integer("assigned_count", "assignedCount"),
                Column::integer("available_count", "availableCount"),
                Column::integer("retired_count", "retiredCount"),
                Column::integer("total_count", "totalCount"),
                Column::derived("unlimited", ColumnType::Boolean, unlimited),
                Column::boolean("device_assignable", "deviceAssignable"),
                Column::boolean("revocable", "revocable"),
                Column::new("supported_platforms", ColumnType::TextList, "supportedPlatforms"),
            ],
        ),
    )
};

static ASSIGNMENTS: Endpoint = Endpoint {
    tracking: Tracking::Counted {
        parent: Parent { endpoint: &ASSETS, column: "adam_id" },
        count_column: "assigned_count",
    },
    confirm_by: &["adam_id", "serial_number", "client_user_id"],
    ..Endpoint::new(
        "assignments",
        "assignments",
        "assignments",
        Table::new(
            "vpp.assignments",
            Rest::Extra,
            &[
                ADAM_ID,
                PRICING_PARAM,
                Column::text("serial_number", "serialNumber").optional_key(),
                CLIENT_USER_ID.optional_key(),
            ],
        ),
    )
};

static USERS: Endpoint = Endpoint {
    tracking: Tracking::Sets { group: "client_user_id" },
    confirm_by: &["client_user_id"],
    ..Endpoint::new(
        "users",
        "users",
        "users",
        Table {
            repeats: true,
            ..Table::new(
                "vpp.users",
                Rest::Extra,
                &[
                    CLIENT_USER_ID.optional_key(),
                    Column::derived("slot", ColumnType::Text, slot).key(),
                    // The store numbers repeats, as only it sees all the pages.
                    Column::derived("occurrence", ColumnType::Integer, |_| Some("1".to_owned())).key(),
                    Column::text("status", "status"),
                    Column::text("email", "email"),
                    Column::text("id_hash", "idHash"),
                ],
            )
        },
    )
};

static SUBSCRIPTIONS: Endpoint = Endpoint {
    availability: Availability::Optional,
    ..Endpoint::new(
        "subscriptions",
        "subscriptions",
        "subscriptions",
        Table::new(
            "vpp.subscriptions",
            Rest::Extra,
            &[
                ADAM_ID,
                Column::text("parent_adam_id", "parentAdamId").optional_key(),
                Column::text("status", "status"),
                Column::new("period_end_date", ColumnType::Date, "periodEndDate"),
                Column::integer("assigned_renewing", "counts.assigned.renewing"),
                Column::integer("assigned_expiring", "counts.assigned.expiring"),
                Column::integer("available_renewing", "counts.available.renewing"),
                Column::integer("available_expiring", "counts.available.expiring"),
                Column::integer("total_renewing", "counts.total.renewing"),
                Column::integer("total_expiring", "counts.total.expiring"),
            ],
        ),
    )
};

static SUBSCRIPTION_ASSIGNMENTS: Endpoint = Endpoint {
    availability: Availability::Optional,
    ..Endpoint::new(
        "subscription_assignments",
        "subscriptions/assignments",
        "assignments",
        Table::new(
            "vpp.subscription_assignments",
            Rest::Extra,
            &[ADAM_ID, CLIENT_USER_ID.optional_key(), Column::boolean("renewing", "renewing")],
        ),
    )
};

static SUBSCRIPTION_ADMINS: Endpoint = Endpoint {
    availability: Availability::Optional,
    ..Endpoint::new(
        "subscription_admins",
        "subscriptions/admins",
        "admins",
        Table::new(
            "vpp.subscription_admins",
            Rest::Extra,
            &[ADAM_ID, CLIENT_USER_ID.optional_key(), Column::text("id_hash", "idHash")],
        ),
    )
};

static APPS: Endpoint = Endpoint {
    tracking: Tracking::Lookup { parent: Parent { endpoint: &ASSETS, column: "adam_id" } },
    ..Endpoint::new(
        "apps",
        "",
        "results",
        Table::new(
            "vpp.apps",
            Rest::Extra,
            &[
                Column::derived("adam_id", ColumnType::Text, |app| app.context("adamId")).key(),
                Column::text("name", "name"),
                Column::text("bundle_id", "bundleId"),
                Column::text("kind", "kind"),
                Column::text("publisher", "artistName"),
                Column::derived("version", ColumnType::Text, super::apps::version),
                Column::derived("icon_url", ColumnType::Text, super::apps::icon_url),
            ],
        ),
    )
};

fn unlimited(asset: &Record<'_>) -> Option<String> {
    let by_count = asset.text("totalCount").is_some_and(|total| total == "2147483647");
    Some((by_count || asset.context("unlimited").is_some()).to_string())
}

/// Users have no key. An id has at most one active row, so accepting an invitation is an update;
/// its other rows are told apart by what does not change once they are retired.
fn slot(user: &Record<'_>) -> Option<String> {
    Some(match user.text("status").unwrap_or_default().as_ref() {
        "Registered" | "Associated" => ACTIVE_SLOT.to_owned(),
        status => format!("{status}/{}", user.text("idHash").unwrap_or_default()),
    })
}
