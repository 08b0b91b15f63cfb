//! The endpoints of Apple's legacy API.

use crate::source::{Endpoint, Tracking, apple};
use crate::table::Column;
use std::sync::Arc;

pub fn all() -> Vec<Arc<Endpoint>> {
    [licenses(), users()].map(Arc::new).into()
}

/// The name of the endpoint that lists users.
pub const USERS: &str = "users";

fn licenses() -> Endpoint {
    Endpoint {
        tracking: Tracking::Upserts,
        ..Endpoint::new(
            "licenses",
            "getVPPLicensesSrv",
            "licenses",
            apple::table(
                "vpp.legacy_licenses",
                [
                    Column::text("license_id", "licenseIdStr")
                        .or_field("licenseId")
                        .key(),
                    Column::text("adam_id", "adamIdStr").or_field("adamId"),
                    Column::text("pricing_param", "pricingParam"),
                    Column::text("product_type_name", "productTypeName"),
                    Column::text("status", "status"),
                    Column::boolean("irrevocable", "isIrrevocable"),
                    Column::text("serial_number", "serialNumber"),
                    Column::text("user_id", "userIdStr")
                        .or_field("userId")
                        .or_field("user.userIdStr")
                        .or_field("user.userId"),
                    Column::text("client_user_id", "clientUserIdStr")
                        .or_field("user.clientUserIdStr"),
                    Column::text("id_hash", "itsIdHash").or_field("user.itsIdHash"),
                ],
            ),
        )
    }
}

pub fn users() -> Endpoint {
    Endpoint {
        tracking: Tracking::Upserts,
        ..Endpoint::new(
            USERS,
            "getVPPUsersSrv",
            "users",
            apple::table(
                "vpp.legacy_users",
                [
                    Column::text("user_id", "userIdStr")
                        .or_field("userId")
                        .key(),
                    Column::text("client_user_id", "clientUserIdStr"),
                    Column::text("status", "status"),
                    Column::text("email", "email"),
                    Column::text("id_hash", "itsIdHash"),
                ],
            ),
        )
    }
}
