//! The endpoints of Apple's v2 API.

use crate::plan::{ProofRules, RowCheck};
use crate::source::{Availability, Endpoint, ParentEndpoint, Tracking, apple};
use crate::table::{Column, ColumnType, Record, RepeatedKeys, Table, is_plain_decimal};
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

/// Returns `assets` as the parent of an endpoint whose rows each belong to one app or book.
fn assets_as_parent() -> ParentEndpoint {
    ParentEndpoint {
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
    let columns = [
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
    ];
    let table = Table {
        on_commit: Some(super::sql::RECORD_DAILY_USAGE),
        ..apple::table("vpp.assets", columns)
    };
    Endpoint {
        confirm_by: ["adam_id"].map(String::from).into(),
        rules: ProofRules {
            row_check: RowCheck::Filter,
            ..ProofRules::default()
        },
        ..Endpoint::new("assets", "assets", "assets", table)
    }
}

fn assignments() -> Endpoint {
    let columns = [
        adam_id(),
        pricing_param(),
        Column::text("serial_number", "serialNumber").optional_key(),
        client_user_id().optional_key(),
    ];
    let table = Table {
        on_change: Some(super::sql::RECORD_NEW_ASSIGNMENTS),
        ..apple::table("vpp.assignments", columns)
    };
    Endpoint {
        tracking: Tracking::Counted {
            parent: assets_as_parent(),
            count_column: "assigned_count".to_owned(),
        },
        // These are the filters of a listing. Without `adam_id`, they name the holder.
        confirm_by: ["adam_id", "serial_number", "client_user_id"]
            .map(String::from)
            .into(),
        rules: ProofRules {
            row_check: RowCheck::Filter,
            ..ProofRules::default()
        },
        ..Endpoint::new("assignments", "assignments", "assignments", table)
    }
}

fn users() -> Endpoint {
    let columns = [
        client_user_id().optional_key(),
        Column::derived("slot", ColumnType::Text, slot).key(),
        Column::derived("occurrence", ColumnType::Integer, |_| Some("1".to_owned())).key(),
        Column::text("status", "status"),
        Column::text("email", "email"),
        Column::text("id_hash", "idHash"),
    ];
    let table = Table {
        // An id has at most one active user, so identical active records are the same user. Other
        // records with the same key are numbered in `occurrence`.
        repeated_keys: Some(RepeatedKeys {
            column: "occurrence".to_owned(),
            merge_identical_if: "s.slot = 'active'",
        }),
        ..apple::table("vpp.users", columns)
    };
    Endpoint {
        tracking: Tracking::Sets {
            group: "client_user_id".to_owned(),
        },
        confirm_by: ["client_user_id"].map(String::from).into(),
        rules: ProofRules {
            row_check: RowCheck::Filter,
            ..ProofRules::default()
        },
        ..Endpoint::new("users", "users", "users", table)
    }
}

fn subscriptions() -> Endpoint {
    let columns = [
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
    ];
    let table = apple::table("vpp.subscriptions", columns);
    Endpoint {
        availability: Availability::Optional,
        ..Endpoint::new("subscriptions", "subscriptions", "subscriptions", table)
    }
}

fn subscription_assignments() -> Endpoint {
    let columns = [
        adam_id(),
        client_user_id().optional_key(),
        Column::boolean("renewing", "renewing"),
    ];
    let table = apple::table("vpp.subscription_assignments", columns);
    Endpoint {
        availability: Availability::Optional,
        tracking: Tracking::WholeWithCounts {
            parent: ParentEndpoint {
                endpoint: Arc::new(subscriptions()),
                column: "adam_id".to_owned(),
            },
            count_column: "assigned_renewing + assigned_expiring".to_owned(),
        },
        ..Endpoint::new(
            "subscription_assignments",
            "subscriptions/assignments",
            "assignments",
            table,
        )
    }
}

fn subscription_admins() -> Endpoint {
    let columns = [
        adam_id(),
        client_user_id().optional_key(),
        Column::text("id_hash", "idHash"),
    ];
    let table = apple::table("vpp.subscription_admins", columns);
    Endpoint {
        availability: Availability::Optional,
        ..Endpoint::new(
            "subscription_admins",
            "subscriptions/admins",
            "admins",
            table,
        )
    }
}

fn apps() -> Endpoint {
    let columns = [
        Column::derived("adam_id", ColumnType::Text, |app| app.context("adamId")).key(),
        Column::text("name", "name"),
        Column::text("bundle_id", "bundleId"),
        Column::text("kind", "kind"),
        Column::text("publisher", "artistName"),
        Column::derived("version", ColumnType::Text, |app| {
            super::apps::offer_field(app, "version.display")
        }),
        Column::derived("icon_url", ColumnType::Text, super::apps::icon_url),
        Column::derived("price", ColumnType::Decimal, |app| {
            super::apps::offer_field(app, "price").filter(|price| is_plain_decimal(price))
        }),
        Column::derived("price_text", ColumnType::Text, |app| {
            super::apps::offer_field(app, "priceFormatted")
        }),
        // The storefront is stored only with a price.
        Column::derived("storefront", ColumnType::Text, |app| {
            super::apps::offer_field(app, "price").and(app.context("storefront"))
        }),
    ];
    Endpoint {
        tracking: Tracking::Lookup {
            parent: assets_as_parent(),
        },
        ..Endpoint::new("apps", "", "results", apple::table("vpp.apps", columns))
    }
}

/// Derives the `unlimited` column. Apple either lists such an asset under `unlimitedAssets`, or
/// gives it the largest 32-bit integer as its total.
fn unlimited(asset: &Record<'_>) -> Option<String> {
    let by_count = asset
        .text("totalCount")
        .is_some_and(|total| total == "2147483647");
    Some((by_count || asset.context("unlimited").is_some()).to_string())
}

/// Derives part of a user's key, because Apple gives users no unique key. An id has at most one
/// active record, and both active statuses share a slot, so accepting an invitation is an update.
/// The id's other records are told apart by their status and `idHash`, which do not change once a
/// user is retired.
fn slot(user: &Record<'_>) -> Option<String> {
    Some(match user.text("status").unwrap_or_default().as_ref() {
        "Registered" | "Associated" => "active".to_owned(),
        status => format!("{status}/{}", user.text("idHash").unwrap_or_default()),
    })
}
