//! A forwarded copy of one of Apple's notifications. A notification has no version, and may arrive
//! late, twice or never. So its payload is not read, and only its type decides what to sync.

use serde::Deserialize;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Notification {
    pub notification_id: Option<String>,
    notification_type: String,
}

impl Notification {
    /// Returns whether the endpoint may have changed. An unknown type concerns every endpoint.
    pub fn concerns(&self, endpoint: &str) -> bool {
        let endpoints: &[&str] = match self.notification_type.as_str() {
            "TEST_NOTIFICATION" => &[],
            "ASSET_COUNT" | "UNLIMITED_ASSET" => &["assets"],
            "ASSET_MANAGEMENT" => &["assets", "assignments"],
            "USER_MANAGEMENT" | "USER_ASSOCIATED" => &["users"],
            "SUBSCRIPTION_COUNT" => &["subscriptions"],
            "SUBSCRIPTION_MANAGEMENT" => &["subscriptions", "subscription_assignments"],
            _ => return true,
        };
        endpoints.contains(&endpoint)
    }
}
