//! The endpoints of Apple's legacy API.

use crate::source::{Endpoint, Tracking};
use crate::table::{Column, Rest, Table};
use std::sync::Arc;

pub fn all() -> Vec<Arc<Endpoint>> {
    [licenses(), users()].map(Arc::new).into()
}

pub const USERS: &str = "users";

fn licenses() -> Endpoint {
    Endpoint {
        tracking: Tracking::Upserts,
        ..Endpoint::new(
            "licenses",
            "getVPPLicensesSrv",
            "licenses",
            Table::new(
                "vpp.legacy_licenses",
                Rest::Extra,
                [
                    Column::text("license_id", "licenseIdStr")
                        .or("licenseId")
                        .key(),
                    Column::text("adam_id", "adamIdStr").or("adamId"),
                    Column::text("pricing_param", "pricingParam"),
                    Column::text("product_type_name", "productTypeName"),
                    Column::text("status", "status"),
                    Column::boolean("irrevocable", "isIrrevocable"),
                    Column::text("serial_number", "serialNumber"),
                    Column::text("user_id", "userIdStr")
                        .or("userId")
                        .or("user.userIdStr")
                        .or("user.userId"),
                    Column::text("client_user_id", "clientUserIdStr").or("user.clientUserIdStr"),
                    Column::text("id_hash", "itsIdHash").or("user.itsIdHash"),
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
            Table::new(
                "vpp.legacy_users",
                Rest::Extra,
                [
                    Column::text("user_id", "userIdStr").or("userId").key(),
                    Column::text("client_user_id", "clientUserIdStr"),
                    Column::text("status", "status"),
                    Column::text("email", "email"),
                    Column::text("id_hash", "itsIdHash"),
                ],
            ),
        )
    }
}
