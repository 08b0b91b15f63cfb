//! What changes around a daemon in a cluster: the database's Secret, and the family of addresses.

use crate::support::*;
use reqwest::Method;

/// Returns a site that reads the database's URL from a file, a role, and that role's URL.
async fn with_url_file() -> (Apple, String, String) {
    let apple = Apple::new(SMALL, "[database]\nurl_file = 'database.url'").await;
    let (role, url) = apple.db.add_role().await;
    let grant = format!("GRANT CREATE ON DATABASE {} TO {role}", apple.db.name());
    apple.db.rows(&grant).await;
    (apple, role, url)
}

#[tokio::test]
async fn a_rotated_login_is_picked_up_without_a_signal() {
    let (apple, role, url) = with_url_file().await;
    apple.write("database.url", &url);
    let daemon = apple.daemon().await;
    apple.idle().await;

    // The tests' own Postgres may trust every password, so the role itself is turned away.
    apple.db.rows(&format!("ALTER ROLE {role} NOLOGIN")).await;
    let end_sessions =
        format!("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = '{role}'");
    apple.db.rows(&end_sessions).await;
    until(async || daemon.status(Method::GET, "/readyz").await == 503).await;
    apple.write("database.url", &apple.db.url);

    daemon.ready().await;
    apple.upstream().revoke(0);
    daemon.trigger("hq").await;
    apple.db.until("count(*) = 399 FROM vpp.assignments").await;
}

#[tokio::test]
async fn a_wrong_url_file_is_waited_for_until_it_is_corrected() {
    let (apple, _, url) = with_url_file().await;
    // The port is ours and is not listening, so it refuses every connection.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let wrong_port = apple.db.url_at(closed.local_addr().unwrap().port());

    for wrong in [
        wrong_port,
        format!("{url}&user=mistyped"),
        format!("{url}&dbname=mistyped"),
    ] {
        apple.write("database.url", wrong);
        let daemon = Daemon::spawn(&mut apple.command("run")).await;
        daemon.process.logs("waiting for the database").await;
        apple.write("database.url", &url);
        daemon.ready().await;
    }
}

#[tokio::test]
async fn after_the_first_connection_the_file_cannot_lead_to_another_database() {
    let (apple, role, url) = with_url_file().await;
    apple.write("database.url", &url);
    let daemon = apple.daemon().await;

    let other = Database::beside(&apple.db).await;
    apple.write("database.url", &other.url);
    apple.db.rows(&format!("ALTER ROLE {role} NOLOGIN")).await;
    let end_sessions =
        format!("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = '{role}'");
    apple.db.rows(&end_sessions).await;
    daemon.process.logs("names another host or database").await;
    assert_eq!(daemon.status(Method::GET, "/readyz").await, 503);
}

#[tokio::test]
async fn a_port_alone_listens_on_each_family_that_the_host_has() {
    let apple = Apple::new(SMALL, "[http]\nauth_token = 'sesame'").await;
    let daemon = Daemon::spawn(apple.command("run").env("PAGEMIRROR__HTTP__LISTEN", ":0")).await;
    let port: u16 = daemon.address.rsplit(':').next().unwrap().parse().unwrap();
    for host in ["127.0.0.1", "::1"] {
        let has_family = std::net::TcpListener::bind((host, 0)).is_ok();
        let connected = std::net::TcpStream::connect((host, port));
        assert_eq!(connected.is_ok(), has_family, "{host}");
    }
}

#[tokio::test]
async fn the_images_address_is_used_only_when_the_config_and_the_user_are_silent() {
    for (keys, variable, expected) in [
        ("", None, "127.0.0.2:"),
        ("[http]\nlisten = '127.0.0.3:0'", None, "127.0.0.3:"),
        (
            "[http]\nlisten = '127.0.0.3:0'",
            Some("127.0.0.4:0"),
            "127.0.0.4:",
        ),
    ] {
        let apple = Apple::new(SMALL, keys).await;
        let mut command = apple.command("run");
        command.env("PAGEMIRROR_DEFAULT_LISTEN", "127.0.0.2:0");
        match variable {
            Some(address) => command.env("PAGEMIRROR__HTTP__LISTEN", address),
            None => command.env_remove("PAGEMIRROR__HTTP__LISTEN"),
        };
        let daemon = Daemon::spawn(&mut command).await;
        let log = daemon.process.log();
        assert!(log.contains(&format!("address={expected}")), "{log}");
    }
}
