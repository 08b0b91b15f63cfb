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
                    Column::either("license_id", "licenseIdStr", "licenseId").key(),
                    Column::either("adam_id", "adamIdStr", "adamId"),
                    Column::text("pricing_param", "pricingParam"),
                    Column::text("product_type_name", "productTypeName"),
                    Column::text("status", "status"),
                    Column::boolean("irrevocable", "isIrrevocable"),
                    Column::text("serial_number", "serialNumber"),
                    Column::either("user_id", "userIdStr", "userId"),
                    Column::text("client_user_id", "clientUserIdStr"),
                    Column::text("id_hash", "itsIdHash"),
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
                    Column::either("user_id", "userIdStr", "userId").key(),
                    Column::text("client_user_id", "clientUserIdStr"),
                    Column::text("status", "status"),
                    Column::text("email", "email"),
                    Column::text("id_hash", "itsIdHash"),
                ],
            ),
        )
    }
}
