//! The JSON routes and their OpenAPI document.

use super::*;

#[tokio::test]
async fn a_location_without_its_inventory_has_only_the_reason_and_the_date_from_it() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    let path = "/api/v1/reclaimable_licenses?serial_number=SN0003";
    let own = &json_as(&daemon, BURSAR, path).await["rows"][0];
    let whole = &json_as(&daemon, OPERATOR, path).await["rows"][0];

    assert_eq!(own["reason"], "device_silent");
    assert_eq!(own["last_seen_at"], whole["last_seen_at"]);
    for column in ["device_name", "user_name", "mdm_id"] {
        assert!(
            own[column].is_null() && whole[column].is_string(),
            "{column}"
        );
    }
}

#[tokio::test]
async fn a_device_with_licences_at_two_customers_counts_only_the_readers() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    let path = "/api/v1/device_overview?serial_number=SN0000";
    assert_eq!(
        json_as(&daemon, BURSAR, path).await["rows"][0]["licenses"],
        1
    );
    assert_eq!(
        json_as(&daemon, OPERATOR, path).await["rows"][0]["licenses"],
        2
    );
}

#[tokio::test]
async fn a_hidden_inventory_that_fails_makes_the_answer_incomplete_without_being_named() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    let path = "/api/v1/reclaimable_licenses";
    assert_eq!(json_as(&daemon, BURSAR, path).await["complete"], true);

    district
        .db
        .rows("UPDATE mirror.endpoints SET last_outcome = 'failed' WHERE source = 'mdm'")
        .await;
    let reply = json_as(&daemon, BURSAR, path).await;
    assert_eq!(reply["complete"], false);
    assert!(!reply["warnings"].to_string().contains("mdm"), "{reply}");
    assert_eq!(
        get_as(&daemon, BURSAR, &format!("{path}?strict=1")).await.0,
        503
    );
    assert!(
        get_as(&daemon, BURSAR, "/reclaim")
            .await
            .1
            .contains("It is not known")
    );
}

#[tokio::test]
async fn an_unknown_or_empty_parameter_is_a_400() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    for query in [
        "cachebust=1",
        "source=",
        "customer=",
        "adam_id",
        "warranty=ended",
    ] {
        let (status, body) =
            get_as(&daemon, OPERATOR, &format!("/api/v1/device_apps?{query}")).await;
        assert_eq!(status, 400, "{query}");
        assert!(serde_json::from_str::<Value>(&body).unwrap()["error"].is_string());
    }
}

#[tokio::test]
#[ignore = "needs openapi-spec-validator; tests/run installs it and runs this"]
async fn a_validator_accepts_the_document_and_every_reply() {
    let district = District::new().await;
    let daemon = district.school.console().await;
    for name in DOWNLOADS.into_iter().chain(["openapi.json"]) {
        let (_, body) = get_as(&daemon, OPERATOR, &format!("/api/v1/{name}")).await;
        district.write(&format!("{}.json", name.trim_end_matches(".json")), body);
    }
    let mut validator = python::python(&district.path(""));
    let ran = Process::spawn(validator.args(["-m", "check_openapi"]))
        .ended()
        .await
        .exited(0);
    assert_eq!(ran.stdout.matches("valid:").count(), DOWNLOADS.len());
}
