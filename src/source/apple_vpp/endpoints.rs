//! The endpoints of Apple's v2 API.

use crate::source::{Availability, Endpoint, Parent, Tracking};
use crate::table::{Column, ColumnType, Record, Repeats, Rest, Table, is_plain_decimal};
use std::sync::{Arc, LazyLock};

pub fn all() -> Vec<Arc<Endpoint>> {
    let others = [
        assignments(),
        users(),
        subscriptions(),
        subscription_assignments(),
        subscription_admins(),
        apps(),
    ];
    [ASSETS.clone()]
        .into_iter()
        .chain(others.map(Arc::new))
        .collect()
}

pub static ASSETS: LazyLock<Arc<Endpoint>> = LazyLock::new(|| Arc::new(assets()));

fn by_asset() -> Parent {
    Parent {
        endpoint: ASSETS.clone(),
        column: "adam_id".to_owned(),
    }
}

fn adam_id() -> Column {
    Column::text("adam_id", "adamId").key()
}

fn pricing_param() -> Column {
    Column::text("pricing_param", "pricingParam").optional_key()
}

fn client_user_id() -> Column {
    Column::text("client_user_id", "clientUserId")
}

fn assets() -> Endpoint {
    Endpoint {
        confirm_by: ["adam_id"].map(String::from).into(),
        ..Endpoint::new(
            "assets",
            "assets",
            "assets",
            Table {
                on_commit: Some(super::sql::RECORD_DAILY_USAGE),
                ..Table::new(
                    "vpp.assets",
                    Rest::Extra,
                    [
                        adam_id(),
                        pricing_param(),
                        Column::text("product_type", "productType"),
                        Column::integer("assigned_count", "assignedCount"),
                        Column::integer("available_count", "availableCount"),
                        Column::integer("retired_count", "retiredCount"),
                        Column::integer("total_count", "totalCount"),
                        Column::derived("unlimited", ColumnType::Boolean, unlimited),
                        Column::boolean("device_assignable", "deviceAssignable"),
                        Column::boolean("revocable", "revocable"),
                        Column::new(
                            "supported_platforms",
                            ColumnType::TextList,
                            "supportedPlatforms",
                        ),
                    ],
                )
            },
        )
    }
}

fn assignments() -> Endpoint {
    Endpoint {
        tracking: Tracking::Counted {
            parent: by_asset(),
            count_column: "assigned_count".to_owned(),
        },
        confirm_by: ["adam_id", "serial_number", "client_user_id"]
            .map(String::from)
            .into(),
        ..Endpoint::new(
            "assignments",
            "assignments",
            "assignments",
            Table {
                on_change: Some(super::sql::NOTE_ASSIGNMENTS),
                ..Table::new(
                    "vpp.assignments",
                    Rest::Extra,
                    [
                        adam_id(),
                        pricing_param(),
                        Column::text("serial_number", "serialNumber").optional_key(),
                        client_user_id().optional_key(),
                    ],
                )
            },
        )
    }
}

fn users() -> Endpoint {
    Endpoint {
        tracking: Tracking::Sets {
            group: "client_user_id".to_owned(),
        },
        confirm_by: ["client_user_id"].map(String::from).into(),
        ..Endpoint::new(
            "users",
            "users",
            "users",
            Table {
                // An id has at most one active user.
                repeats: Some(Repeats {
                    column: "occurrence".to_owned(),
                    merge_identical_if: "s.slot = 'active'",
                }),
                ..Table::new(
                    "vpp.users",
                    Rest::Extra,
                    [
                        client_user_id().optional_key(),
                        Column::derived("slot", ColumnType::Text, slot).key(),
                        Column::derived("occurrence", ColumnType::Integer, |_| {
                            Some("1".to_owned())
                        })
                        .key(),
                        Column::text("status", "status"),
                        Column::text("email", "email"),
                        Column::text("id_hash", "idHash"),
                    ],
                )
            },
        )
    }
}

fn subscriptions() -> Endpoint {
    Endpoint {
        availability: Availability::Optional,
        ..Endpoint::new(
            "subscriptions",
            "subscriptions",
            "subscriptions",
            Table::new(
                "vpp.subscriptions",
                Rest::Extra,
                [
                    adam_id(),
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
    }
}

fn subscription_assignments() -> Endpoint {
    Endpoint {
        availability: Availability::Optional,
        tracking: Tracking::Vouched {
            parent: Parent {
                endpoint: Arc::new(subscriptions()),
                column: "adam_id".to_owned(),
            },
            count_column: "assigned_renewing + assigned_expiring".to_owned(),
        },
        ..Endpoint::new(
            "subscription_assignments",
            "subscriptions/assignments",
            "assignments",
            Table::new(
                "vpp.subscription_assignments",
                Rest::Extra,
                [
                    adam_id(),
                    client_user_id().optional_key(),
                    Column::boolean("renewing", "renewing"),
                ],
            ),
        )
    }
}

fn subscription_admins() -> Endpoint {
    Endpoint {
        availability: Availability::Optional,
        ..Endpoint::new(
            "subscription_admins",
            "subscriptions/admins",
            "admins",
            Table::new(
                "vpp.subscription_admins",
                Rest::Extra,
                [
                    adam_id(),
                    client_user_id().optional_key(),
                    Column::text("id_hash", "idHash"),
                ],
            ),
        )
    }
}

fn apps() -> Endpoint {
    Endpoint {
        tracking: Tracking::Lookup { parent: by_asset() },
        ..Endpoint::new(
            "apps",
            "",
            "results",
            Table::new(
                "vpp.apps",
                Rest::Extra,
                [
                    Column::derived("adam_id", ColumnType::Text, |app| app.context("adamId")).key(),
                    Column::text("name", "name"),
                    Column::text("bundle_id", "bundleId"),
                    Column::text("kind", "kind"),
                    Column::text("publisher", "artistName"),
                    Column::derived("version", ColumnType::Text, |app| {
                        super::apps::offer(app, "version.display")
                    }),
                    Column::derived("icon_url", ColumnType::Text, super::apps::icon_url),
                    Column::derived("price", ColumnType::Decimal, |app| {
                        super::apps::offer(app, "price").filter(|price| is_plain_decimal(price))
                    }),
                    Column::derived("price_text", ColumnType::Text, |app| {
                        super::apps::offer(app, "priceFormatted")
                    }),
                    Column::derived("storefront", ColumnType::Text, |app| {
                        super::apps::offer(app, "price").and(app.context("storefront"))
                    }),
                ],
            ),
        )
    }
}

fn unlimited(asset: &Record<'_>) -> Option<String> {
    let by_count = asset
        .text("totalCount")
        .is_some_and(|total| total == "2147483647");
    Some((by_count || asset.context("unlimited").is_some()).to_string())
}

/// Users have no key. An id has at most one active row, so accepting an invitation is an update;
/// its other rows are told apart by what does not change once they are retired.
fn slot(user: &Record<'_>) -> Option<String> {
    Some(match user.text("status").unwrap_or_default().as_ref() {
        "Registered" | "Associated" => "active".to_owned(),
        status => format!("{status}/{}", user.text("idHash").unwrap_or_default()),
    })
}
