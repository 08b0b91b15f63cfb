//! Servers that we did not write.

use crate::support::python::{python, serve};
use crate::support::*;

const ORDERS: &str = "CREATE TABLE orders (id integer PRIMARY KEY, name text);
    WITH n(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n WHERE id < 45) INSERT INTO orders SELECT id, 'Thé' FROM n";

/// Runs statements on the servers' file, and gives its orders.
async fn write(site: &Site, sql: &str) -> Vec<String> {
    let script = "import sqlite3, sys; db = sqlite3.connect('shop.db'); db.executescript(sys.argv[1])\n\
                  for row in db.execute('SELECT id, name FROM orders'): print(*row, sep='|')";
    let ran = Process::spawn(python(&site.path("")).args(["-c", script, sql]))
        .ended()
        .await
        .exited(0);
    ran.stdout.lines().map(String::from).collect()
}

/// Each endpoint is a path with its other keys.
async fn follow_changes(site: &Site, port: u16, keys: &str, endpoints: &[&str]) {
    let endpoints = endpoints
        .iter()
        .enumerate()
        .map(|(at, own)| format!("[sources.shop.endpoints.e{at}]\nkey = '/id'\n{own}"));
    let endpoints: Vec<String> = endpoints.collect();
    let keys = format!(
        "kind = 'rest'\nbase_url = 'http://127.0.0.1:{port}'\n{keys}\n{}",
        endpoints.join("\n")
    );
    site.configure(&source("shop", &keys));
    assert!(!site.ok("check").await.text().contains("warning"));
    for change in [
        "",
        "DELETE FROM orders WHERE id % 9 = 0; UPDATE orders SET name = 'Café' WHERE id = 2",
        "INSERT INTO orders VALUES (100, 'New')",
        "DELETE FROM orders WHERE id > 11",
    ] {
        let orders = write(site, change).await;
        site.ok("sync").await;
        for at in 0..endpoints.len() {
            let mirrored =
                format!("SELECT id, data ->> 'name' FROM rest.records WHERE endpoint = 'e{at}'");
            assert_same(site.db.rows(&mirrored).await, orders.clone());
            assert_eq!(
                site.state(&format!("e{at}")).await,
                "fresh",
                "e{at} after `{change}`"
            );
        }
    }
    site.ok("verify").await;
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn django_rest_framework_is_mirrored_by_each_of_its_ways_to_page() {
    let site = Site::new("").await;
    write(&site, ORDERS).await;
    let (_server, port) =
        serve(python(&site.path("")).args(["-m", "django_shop", "shop.db", "0"])).await;
    let endpoints = [
        "path = '/pages'\nrecords = '/results'\npaging = { style = 'page', param = 'page' }",
        "path = '/pages'\nrecords = '/results'\npaging = { style = 'page', param = 'page', total = '/count' }",
        "path = '/offsets'\nrecords = '/results'\nconfirm = '/offsets/{/id}'\npaging = { style = 'offset', param = 'offset' }",
        "path = '/cursors'\nrecords = '/results'\npaging = { style = 'next_url', next = '/next', keyset = true }",
    ];
    follow_changes(
        &site,
        port,
        "auth = 'header'\nauth_header = 'Authorization'\ntoken = 'Token abc123'",
        &endpoints,
    )
    .await;
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn datasette_is_mirrored_by_its_cursor_and_by_its_link_header() {
    let site = Site::new("").await;
    write(&site, ORDERS).await;
    let (_server, port) =
        serve(python(&site.path("")).args(["-m", "datasette", "shop.db", "--port", "0"])).await;
    let endpoints = [
        "path = '/shop/orders.json'\nquery = { _shape = 'objects', _size = 10 }\nrecords = '/rows'\n\
         paging = { style = 'cursor', param = '_next', next = '/next', total = '/filtered_table_rows_count', keyset = true }",
        "path = '/shop/orders.json'\nquery = { _shape = 'array', _size = 10 }\nrecords = ''\npaging = { style = 'next_url' }",
    ];
    follow_changes(&site, port, "", &endpoints).await;
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn django_rest_framework_is_mirrored_with_a_login_and_children() {
    let site = Site::new("").await;
    write(
        &site,
        &format!("{ORDERS}; DELETE FROM orders WHERE id > 14"),
    )
    .await;
    let (_server, port) =
        serve(python(&site.path("")).args(["-m", "django_shop", "shop.db", "0"])).await;
    let keys = format!(
        "kind = 'rest'\nbase_url = 'http://127.0.0.1:{port}'\nauth = 'login'
         login = {{ path = '/login', body = {{ username = 'mirror', password.secret = 'sesame' }}, token = '/token', scheme = 'Token' }}
         [sources.shop.endpoints.orders]\npath = '/pages'\nrecords = '/results'\nkey = '/id'\npaging = {{ style = 'page', param = 'page' }}
         [sources.shop.endpoints.earlier]\nparent = 'orders'\npath = '/pages/{{/id}}/earlier'\nrecords = '/results'\nkey = '/id'
         paging = {{ style = 'next_url', next = '/next' }}"
    );
    site.configure(&source("shop", &keys));
    for change in ["", "DELETE FROM orders WHERE id IN (1, 7)"] {
        let orders = write(&site, change).await.len();
        site.ok("sync --full").await;
        assert_eq!(
            site.db
                .count("rest.records WHERE endpoint = 'earlier'")
                .await,
            orders * (orders - 1) / 2
        );
        assert_eq!(site.state("earlier").await, "fresh");
    }
    site.ok("verify").await;
}
