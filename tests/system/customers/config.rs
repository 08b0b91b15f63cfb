//! The sections for customers and readers, and `include`.

use super::*;
use nix::sys::signal::Signal;

const CUSTOMER: &str = "[customers.oakfield]\nsources = ['hq']\n";

#[tokio::test]
async fn a_reader_that_could_be_taken_for_somebody_else_is_an_error() {
    let apple = Apple::new(SMALL, "").await;
    let reader =
        |name, token| format!("[readers.{name}]\ncustomers = ['oakfield']\ntoken = '{token}'\n");
    let http = format!("[http]\nauth_token = '{OPERATOR}'\n");
    for (sections, problem) in [
        (reader("a", BURSAR), "needs http.auth_token"),
        (
            http.clone() + &reader("a", OPERATOR),
            "the same as http.auth_token",
        ),
        (
            http.clone() + &reader("a", "fifteen-letters"),
            "16 characters",
        ),
        (
            http.clone() + &reader("a", BURSAR) + &reader("b", BURSAR),
            "the same as that of readers.a",
        ),
        (
            format!("{http}[readers.a]\ntoken = '{BURSAR}'"),
            "readers.a.customers is missing",
        ),
        (
            "[readers.a]\ncustomers = []\nsql_role = 'a'".to_owned(),
            "is empty",
        ),
        (
            "[readers.a]\ncustomers = 'oakfeld'\nsql_role = 'a'".to_owned(),
            "not a customer",
        ),
    ] {
        apple.reconfigure(&format!("{CUSTOMER}{sections}"));
        let ran = apple.run("check --offline").await.exited(2).says(problem);
        assert!(!ran.text().contains(BURSAR));
    }
}

fn include_customers(apple: &Apple) {
    let main = std::fs::read_to_string(apple.path("pagemirror.toml")).unwrap();
    apple.configure(&format!("include = ['customers/*.toml']\n{main}"));
}

#[tokio::test]
async fn an_error_in_an_included_file_names_that_file_and_its_line() {
    let apple = Apple::new(SMALL, "").await;
    include_customers(&apple);
    apple.write("customers/a.toml", CUSTOMER);
    apple.write("customers/.a.toml", "an editor's copy");
    apple.ok("check --offline").await;

    for (text, problem) in [
        (
            "\n[customers.b]\nsources = ['qh']",
            "b.toml: line 3: customers.b.sources",
        ),
        (
            "\n[customers.oakfield]\nname = 'Again'",
            "b.toml: line 2: customers.oakfield is defined twice",
        ),
        ("[sources.hq]\nretry_for = '1s'", "of the main file"),
        ("include = ['c.toml']", "only the main config file"),
        ("\n\nnot toml", "b.toml: "),
    ] {
        apple.write("customers/b.toml", text);
        apple.run("check --offline").await.exited(2).says(problem);
    }
}

#[tokio::test]
async fn a_reload_finds_a_new_file_whose_paths_start_in_its_own_folder() {
    let apple = Apple::new(SMALL, &format!("[http]\nauth_token = '{OPERATOR}'")).await;
    include_customers(&apple);
    let daemon = apple.daemon().await;
    assert_eq!(get_as(&daemon, BURSAR, "/").await.0, 401);

    apple.write("customers/bursar.token", BURSAR);
    let reader = "[readers.bursar]\ncustomers = ['oakfield']\ntoken_file = 'bursar.token'";
    apple.write("customers/oakfield.toml", format!("{CUSTOMER}{reader}"));
    daemon.process.signal(Signal::SIGHUP);
    daemon.process.logs("reloaded the config").await;
    assert_eq!(get_as(&daemon, BURSAR, "/").await.0, 200);
}

#[tokio::test]
async fn a_mistake_is_not_reported_again_where_its_section_is_named() {
    let apple = Apple::new(SMALL, "").await;
    let reader = |token| format!("[readers.a]\ncustomers = ['oakfield']\ntoken = '{token}'\n");
    let http = format!("[http]\nauth_token = '{OPERATOR}'\n");
    for (sections, problem) in [
        (
            format!(
                "{http}[customers.oakfield]\nsources = ['qh']\n{}",
                reader(BURSAR)
            ),
            "`qh` is not a source",
        ),
        (format!("{http}{CUSTOMER}{}", reader("short")), "too short"),
        (
            format!(
                "[http]\nauth_token_file = 'gone'\n{CUSTOMER}{}",
                reader(BURSAR)
            ),
            "gone",
        ),
        (
            "[sources.b]\nkind = 'nothing'\n[customers.b]\nsources = ['b']".to_owned(),
            "sources.b.kind",
        ),
        ("include = ['a.toml']".to_owned(), "Move it to the top"),
    ] {
        apple.reconfigure(&sections);
        let ran = apple.run("check --offline").await.exited(2).says(problem);
        assert!(!ran.text().contains("mistakes"), "{}", ran.text());
    }
}

#[tokio::test]
async fn check_warns_of_an_alert_in_one_customers_file_that_covers_another() {
    let apple = Apple::new(SMALL, "").await;
    include_customers(&apple);
    apple
        .ok("check --offline")
        .await
        .says("no file matches `customers/*.toml`");

    let file =
        "[customers.b]\nsources = ['hq']\n[alerts.b]\nkind = 'slack'\nurl = 'http://127.0.0.1:1'\n";
    let other = apple_source("other", &apple.simulator, "");
    apple.write(
        "customers/a.toml",
        other + "[customers.a]\nsources = ['other']",
    );
    apple.write("customers/b.toml", file);
    apple
        .ok("check --offline")
        .await
        .says("b.toml: line 3: alerts.b is in the file of b, but it also sends the data of a");

    apple.write("customers/b.toml", format!("{file}customers = ['b']"));
    let ran = apple.ok("check --offline").await;
    assert!(!ran.text().contains("warning"), "{}", ran.text());
}

#[tokio::test]
async fn check_warns_of_an_inventory_that_two_customers_see() {
    let district = District::new().await;
    district.configure("[customers.third]\nsources = ['mdm', 'hq']");
    let ran = district
        .ok("check --offline")
        .await
        .says("mdm: third and zebra both see all its devices");
    assert!(!ran.text().contains("warning  hq"));
}

#[tokio::test]
async fn a_deleted_token_file_ends_the_access_and_does_not_stop_a_reload() {
    let district = District::new().await;
    let daemon = district.daemon().await;
    std::fs::remove_file(district.path("bursar.token")).unwrap();
    daemon.process.signal(Signal::SIGHUP);
    daemon.process.logs("reloaded the config").await;
    assert_eq!(get_as(&daemon, BURSAR, "/").await.0, 401);
    district
        .run("check --offline")
        .await
        .exited(2)
        .says("This reader cannot log in");

    district.write("bursar.token", BURSAR);
    assert_eq!(get_as(&daemon, BURSAR, "/").await.0, 200);
}

#[tokio::test]
async fn only_the_operator_is_told_that_a_reload_failed() {
    let district = District::new().await;
    let daemon = district.daemon().await;
    let is_told = async |token, path| {
        get_as(&daemon, token, path)
            .await
            .1
            .contains("was not reloaded")
    };
    district.configure("zebra = 1");
    daemon.process.signal(Signal::SIGHUP);
    until(async || is_told(OPERATOR, "/").await).await;
    assert!(!is_told(BURSAR, "/?source=hq").await);

    district.configure("");
    daemon.process.signal(Signal::SIGHUP);
    daemon.process.logs("reloaded the config").await;
    assert!(!is_told(OPERATOR, "/").await);
}
