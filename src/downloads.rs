//! The views that leave the database as downloads, as JSON and through the schema for readers.
//!
//! They have only what the pages show. Other tables are left out because they have invitation codes
//! and whole records.

#[derive(Clone, Copy)]
pub struct Download {
    pub schema: &'static str,
    pub name: &'static str,
}

pub const DOWNLOADS: [Download; 11] = [
    Download::of_licences("license_usage"),
    Download::of_licences("assets_running_low"),
    Download::of_licences("daily_usage"),
    Download::of_licences("device_apps"),
    Download::of_licences("user_apps"),
    Download::of_licences("assignment_history"),
    Download::of_licences("reclaimable_licenses"),
    Download::of_licences("retired_user_licenses"),
    Download::of_devices("device_overview"),
    Download::of_devices("warranties"),
    Download::of_devices("unenrolled_devices"),
];

impl Download {
    pub const fn of_licences(name: &'static str) -> Self {
        Self {
            schema: "vpp",
            name,
        }
    }

    pub const fn of_devices(name: &'static str) -> Self {
        Self {
            schema: "business",
            name,
        }
    }

    /// Finds a download by its name, with or without its schema.
    pub fn named(name: &str) -> Option<Self> {
        DOWNLOADS
            .into_iter()
            .find(|it| name == it.name || name == it.full_name())
    }

    pub fn full_name(self) -> String {
        format!("{}.{}", self.schema, self.name)
    }
}
