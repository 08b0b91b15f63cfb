//! A forwarded copy of one of Apple's notifications. It has no version and may come late, twice or
//! never, so its payload is not read: it only says where to look.

use serde::Deserialize;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Notification {
    pub notification_id: Option<String>,
    notification_type: String,
}

impl Notification {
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
