//! Alerts that are limited to a customer.

use super::*;
use crate::alerts::Inbox;

#[tokio::test]
async fn a_customers_alert_has_its_name_its_own_links_and_no_error_text() {
    let district = District::new().await;
    let inbox = Inbox::start().await;
    district.configure(&inbox.section("school", "webhook", "customers = ['oakfield']"));
    district.add_error_text().await;
    district.ok("sync owned").await;

    let body = &inbox.bodies()[0];
    assert_no_trace_if(true, "the alert", &body.to_string());
    let counts = body["data"]["counts"].as_array().unwrap();
    assert!(
        counts.iter().any(|count| count["event"] == "sync.failing"),
        "{body}"
    );
    for count in counts {
        assert!(
            count["summary"]
                .as_str()
                .unwrap()
                .contains("Oakfield School"),
            "{count}"
        );
        assert!(
            count["url"]
                .as_str()
                .unwrap()
                .ends_with("customer=oakfield"),
            "{count}"
        );
    }
}
