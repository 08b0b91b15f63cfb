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
