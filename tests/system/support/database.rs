//! An empty database for one test, on the first Postgres that can be had.

use super::{Link, Peer, PrivatePostgres, installed_binaries, until};
use sqlx::postgres::PgPoolOptions;
use sqlx::{AssertSqlSafe, Connection, PgConnection, PgPool, Row};
use std::env;
use std::path::Path;
use testcontainers::runners::AsyncRunner;
use testcontainers::{ContainerAsync, ImageExt};
use testcontainers_modules::postgres::Postgres;
use tokio::sync::{OnceCell, Semaphore, SemaphorePermit};
use url::Url;

/// Keeps a machine with many cores within Postgres's default of 100 connections.
static AT_ONCE: Semaphore = Semaphore::const_new(5);

pub struct Database {
    pub url: String,
    pub pool: PgPool,
    name: String,
    server_url: String,
    _server: Server,
    _turn: Option<SemaphorePermit<'static>>,
}

/// Kept for its `Drop`, which stops it.
type Server = (Option<PrivatePostgres>, Option<ContainerAsync<Postgres>>);

async fn server() -> (String, Server) {
    let wants_container = env::var_os("TEST_IN_CONTAINER").is_some();
    if let Some(url) = env::var("TEST_DATABASE_URL")
        .ok()
        .filter(|_| !wants_container)
    {
        return (url, (None, None));
    }
    static IS_INSTALLED: std::sync::LazyLock<bool> =
        std::sync::LazyLock::new(|| installed_binaries(None).is_some());
    if wants_container || !*IS_INSTALLED {
        match Postgres::default().with_tag("15-alpine").start().await {
            Ok(container) => {
                let (host, port) = (
                    container.get_host().await.unwrap(),
                    container.get_host_port_ipv4(5432).await.unwrap(),
                );
                return (
                    format!("postgres://postgres:postgres@{host}:{port}/postgres"),
                    (None, Some(container)),
                );
            }
            Err(error) => assert!(
                !wants_container,
                "TEST_IN_CONTAINER is set, but no container starts: {error}"
            ),
        }
    }
    // Downloads the programs if none are installed.
    let private = PrivatePostgres::start(Path::new(env!("CARGO_TARGET_TMPDIR"))).unwrap();
    // Nothing on it outlives a test, and dropping each database forces a checkpoint.
    static NO_FSYNC: OnceCell<()> = OnceCell::const_new();
    let turn_off = async || {
        for sql in ["ALTER SYSTEM SET fsync = off", "SELECT pg_reload_conf()"] {
            administer(&private.url(), sql.to_owned()).await.unwrap();
        }
    };
    NO_FSYNC.get_or_init(turn_off).await;
    (private.url(), (Some(private), None))
}

impl Database {
    pub async fn create() -> Self {
        let turn = AT_ONCE.acquire().await.unwrap();
        let (server_url, server) = server().await;
        Self::create_on(server_url, server, Some(turn)).await
    }

    /// A second one for the same test.
    pub async fn beside(other: &Self) -> Self {
        Self::create_on(other.server_url.clone(), (None, None), None).await
    }

    async fn create_on(
        server_url: String,
        server: Server,
        turn: Option<SemaphorePermit<'static>>,
    ) -> Self {
        let name = format!("pagemirror_test_{:016x}", fastrand::u64(..));
        administer(
            &server_url,
            format!("CREATE DATABASE {name} TEMPLATE template0 ENCODING 'UTF8'"),
        )
        .await
        .unwrap();
        let mut url = Url::parse(&server_url).unwrap();
        url.set_path(&name);
        let pool = PgPoolOptions::new()
            .max_connections(3)
            .connect_lazy(url.as_str())
            .unwrap();
        Self {
            url: url.into(),
            pool,
            name,
            server_url,
            _server: server,
            _turn: turn,
        }
    }

    /// Each row as its cells joined by `|`, with NULL as `-`.
    pub async fn rows(&self, sql: &str) -> Vec<String> {
        rows(&self.pool, sql)
            .await
            .unwrap_or_else(|error| panic!("{error}: {sql}"))
    }

    pub async fn row(&self, sql: &str) -> String {
        let [row] = self
            .rows(sql)
            .await
            .try_into()
            .unwrap_or_else(|rows| panic!("{sql} gave {rows:?}"));
        row
    }

    pub async fn count(&self, from: &str) -> usize {
        self.row(&format!("SELECT count(*) FROM {from}"))
            .await
            .parse()
            .unwrap()
    }

    /// Waits for a condition in SQL. An error counts as false, as the schema may not be there yet.
    #[track_caller]
    pub fn until(&self, condition: &str) -> impl Future<Output = ()> {
        let sql = format!("SELECT {condition}");
        until(async move || rows(&self.pool, &sql).await.is_ok_and(|rows| rows == ["t"]))
    }

    /// A role with no special rights, and the URL that logs in as it. It goes with the database.
    pub async fn add_role(&self) -> (String, String) {
        let role = self.name.clone();
        self.rows(&format!(
            "CREATE ROLE {role} LOGIN PASSWORD 'role-password'"
        ))
        .await;
        let mut url = Url::parse(&self.url).unwrap();
        url.query_pairs_mut()
            .append_pair("user", &role)
            .append_pair("password", "role-password");
        (role, url.into())
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn peer(&self) -> Peer {
        let options = self.pool.connect_options();
        match options.get_socket() {
            Some(folder) => Peer::Unix(folder.join(format!(".s.PGSQL.{}", options.get_port()))),
            None => Peer::Tcp(format!("{}:{}", options.get_host(), options.get_port())),
        }
    }

    pub fn password(&self) -> String {
        Url::parse(&self.url)
            .unwrap()
            .password()
            .unwrap_or("database-password")
            .to_owned()
    }

    pub fn url_at(&self, port: u16) -> String {
        let options = self.pool.connect_options();
        format!(
            "postgres://{}:{}@localhost:{port}/{}",
            options.get_username(),
            self.password(),
            self.name
        )
    }

    /// A relay to this database that a test can cut, and the URL that goes through it.
    pub async fn link(&self) -> (Link, String) {
        let link = Link::plain(self.peer()).await;
        let url = self.url_at(link.port);
        (link, url)
    }
}

pub async fn rows(executor: impl sqlx::PgExecutor<'_>, sql: &str) -> sqlx::Result<Vec<String>> {
    let rows = sqlx::raw_sql(AssertSqlSafe(sql))
        .fetch_all(executor)
        .await?;
    let line = |row: &sqlx::postgres::PgRow| {
        let cells =
            (0..row.len()).map(|index| row.get_unchecked::<Option<&str>, _>(index).unwrap_or("-"));
        cells.collect::<Vec<_>>().join("|")
    };
    Ok(rows.iter().map(line).collect())
}

async fn administer(url: &str, sql: String) -> sqlx::Result<()> {
    let mut connection = PgConnection::connect(url).await?;
    rows(&mut connection, &sql).await?;
    connection.close().await
}

impl Drop for Database {
    fn drop(&mut self) {
        let (url, name) = (&self.server_url, &self.name);
        let tidy = async {
            administer(url, format!("DROP DATABASE {name} WITH (FORCE)"))
                .await
                .ok();
            administer(url, format!("DROP ROLE IF EXISTS {name}"))
                .await
                .ok();
        };
        let runtime = || {
            tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .unwrap()
        };
        std::thread::scope(|scope| drop(scope.spawn(|| runtime().block_on(tidy))));
    }
}
