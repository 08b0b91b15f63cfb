//! A parsed connection string: which hosts to try, how to log in, and what to require of a server.

use super::conninfo::{Conninfo, invalid_url};
use super::files;
use super::tls::Tls;
use crate::config::ConfigError;
use crate::http::percent_encode;
use nix::unistd::{User, geteuid};
use secrecy::SecretString;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use std::path::PathBuf;
use std::time::Duration;

/// The methods that `require_auth` can name, each with its number in Postgres's protocol.
const AUTH_METHODS: [(&str, u32); 7] = [
    ("none", 0),
    ("password", 3),
    ("md5", 5),
    ("gss", 7),
    ("sspi", 9),
    ("scram-sha-256", 10),
    ("oauth", 10),
];
/// Debian's folder for the server's socket.
const DEFAULT_SOCKET_FOLDER: &str = "/var/run/postgresql";
/// The folders that are searched for a socket when the connection string names no host.
const SOCKET_FOLDERS: [&str; 3] = [DEFAULT_SOCKET_FOLDER, "/private/tmp", "/tmp"];
const DEFAULT_PORT: u16 = 5432;
/// The values of `target_session_attrs`, each with what it means for `wants_read_only`.
const SESSION_KINDS: [(&str, Option<bool>); 6] = [
    ("any", None),
    ("prefer-standby", None),
    ("read-write", Some(false)),
    ("primary", Some(false)),
    ("read-only", Some(true)),
    ("standby", Some(true)),
];
const MAX_TIMEOUT_FOR_ONE_HOST: Duration = Duration::from_secs(12);
/// With several hosts the limit is lower, so that a dead host leaves time to try the next.
const MAX_TIMEOUT_FOR_SEVERAL_HOSTS: Duration = Duration::from_secs(4);

/// Everything that is needed to connect to the database.
pub struct DatabaseAddress {
    pub hosts: Vec<Host>,
    pub tls: Tls,
    /// The password for each of `hosts`, in the same order. It is empty for a host without one.
    pub passwords: Vec<SecretString>,
    /// The role, the database and the session's settings.
    pub login: PgConnectOptions,
    /// Whether `target_session_attrs` requires a read-only session or a writable one. With `None`,
    /// either is accepted.
    pub wants_read_only: Option<bool>,
    /// The time allowed for one attempt to connect to one host.
    pub connect_timeout: Duration,
    /// The protocol's numbers for the authentication methods that a server may ask for.
    pub auth_methods: Vec<u32>,
    /// The account that a server on a Unix socket must run as (`requirepeer`).
    pub required_peer: Option<String>,
    /// Problems with the connection string that do not prevent a connection.
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Host {
    /// A host name, or the folder of a Unix socket.
    pub name: String,
    /// The address to connect to instead of resolving `name` (`hostaddr`).
    pub address: Option<String>,
    pub port: u16,
}

impl Host {
    /// Returns the path of the host's Unix socket, or `None` if the host is reached over TCP. As in
    /// libpq, a name that starts with `@` is in Linux's abstract namespace.
    pub fn socket(&self) -> Option<PathBuf> {
        if self.address.is_some() {
            return None;
        }

        let folder = match self.name.strip_prefix('@') {
            Some(abstract_name) => format!("\0{abstract_name}"),
            None if self.name.starts_with('/') => self.name.clone(),
            None => return None,
        };
        Some(format!("{folder}/.s.PGSQL.{}", self.port).into())
    }
}

impl DatabaseAddress {
    /// Parses a connection string. The `PG` environment variables supply what it leaves out.
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        Self::from_conninfo(Conninfo::parse(text, |name| std::env::var(name).ok())?)
    }

    /// Parses the URL of the private Postgres. The `PG` environment variables are ignored.
    pub fn parse_private(text: &str) -> Result<Self, ConfigError> {
        let without_tls = format!("{text}&sslmode=disable");
        Self::from_conninfo(Conninfo::parse(&without_tls, |_| None)?)
    }

    fn from_conninfo(mut conninfo: Conninfo) -> Result<Self, ConfigError> {
        let asks_for_replication = conninfo
            .get("replication")
            .is_some_and(|value| !["0", "false", "off", "no"].contains(&value));
        if asks_for_replication {
            return Err(invalid_url(
                "a replication connection cannot be used to sync. \
                 Remove the replication parameter.",
            ));
        }

        let hosts = parse_hosts(&conninfo)?;
        let connect_timeout = connect_timeout(&conninfo, hosts.len())?;
        let login = login_options(&conninfo)?;
        let tls = Tls::read(&mut conninfo)?;
        let passwords = hosts
            .iter()
            .map(|host| password_for(&mut conninfo, host, &login).into())
            .collect();
        let wants_read_only = conninfo
            .choice("target_session_attrs", &SESSION_KINDS)?
            .flatten();

        Ok(Self {
            hosts,
            tls,
            passwords,
            login,
            wants_read_only,
            connect_timeout,
            auth_methods: allowed_auth_methods(&conninfo)?,
            required_peer: conninfo.get("requirepeer").map(str::to_owned),
            warnings: conninfo.warnings,
        })
    }

    /// Returns whether `other` names the same database on the same hosts, and reaches it in the
    /// same way (with or without the relay). The credentials may differ.
    pub(super) fn is_same_database(&self, other: &Self) -> bool {
        self.hosts == other.hosts && self.database_name() == other.database_name()
    }

    fn database_name(&self) -> &str {
        self.login
            .get_database()
            .unwrap_or(self.login.get_username())
    }

    /// Returns whether sqlx can connect without the relay. It can if the only host is a Unix socket
    /// in the file system, and neither the server's account nor its authentication is restricted.
    pub fn is_plain_socket(&self) -> bool {
        let is_one_socket = matches!(
            &self.hosts[..],
            [only] if only.name.starts_with('/') && only.address.is_none()
        );
        let allows_every_method = self.auth_methods.len() == AUTH_METHODS.len();
        is_one_socket && allows_every_method && self.required_peer.is_none()
    }
}

/// Combines the comma-separated lists in `host`, `hostaddr` and `port`. A single port applies to
/// every host.
fn parse_hosts(conninfo: &Conninfo) -> Result<Vec<Host>, ConfigError> {
    let list = |keyword| {
        conninfo
            .get(keyword)
            .map_or(Vec::new(), |list| list.split(',').map(str::trim).collect())
    };
    let names = list("host");
    let addresses = list("hostaddr");
    let ports = list("port");

    let count = names.len().max(addresses.len()).max(1);
    let lengths_agree = [0, count].contains(&names.len())
        && [0, count].contains(&addresses.len())
        && [0, 1, count].contains(&ports.len());
    if !lengths_agree {
        return Err(invalid_url(
            "the number of ports or addresses differs from the number of hosts. \
             Give one for each host.",
        ));
    }

    let host_at = |index: usize| {
        let port = match ports[..] {
            [shared] => Some(shared),
            _ => non_empty_entry(&ports, index),
        };
        let port = port.map_or(Ok(DEFAULT_PORT), parse_port)?;
        let address = non_empty_entry(&addresses, index);
        let name = non_empty_entry(&names, index).or(address);
        Ok(Host {
            name: name.map_or_else(|| default_host(port), str::to_owned),
            address: address.map(str::to_owned),
            port,
        })
    };
    (0..count).map(host_at).collect()
}

fn non_empty_entry<'a>(list: &[&'a str], index: usize) -> Option<&'a str> {
    list.get(index).copied().filter(|value| !value.is_empty())
}

/// Parses a port. The error mentions the password because a `/` in a URL's password makes the
/// start of that password look like a port.
fn parse_port(text: &str) -> Result<u16, ConfigError> {
    text.parse().map_err(|_| {
        invalid_url(
            "its port is not a number. Percent-encode any special characters in the password, \
             such as / as %2F.",
        )
    })
}

/// Returns the time allowed for each host. `connect_timeout` can lower the limit, but not raise it.
fn connect_timeout(conninfo: &Conninfo, host_count: usize) -> Result<Duration, ConfigError> {
    let limit = if host_count > 1 {
        MAX_TIMEOUT_FOR_SEVERAL_HOSTS
    } else {
        MAX_TIMEOUT_FOR_ONE_HOST
    };
    Ok(match conninfo.number::<i64>("connect_timeout")? {
        Some(seconds) if seconds > 0 => Duration::from_secs(seconds.unsigned_abs()).min(limit),
        _ => limit,
    })
}

/// Returns the first of the usual folders that has a socket for `port`, or else `localhost`.
fn default_host(port: u16) -> String {
    let has_socket = |folder: &&str| {
        std::path::Path::new(folder)
            .join(format!(".s.PGSQL.{port}"))
            .exists()
    };
    SOCKET_FOLDERS
        .into_iter()
        .find(has_socket)
        .unwrap_or("localhost")
        .to_owned()
}

/// Returns the password for `host`, from the connection string or else from the password file.
/// The result is empty if neither has a password.
fn password_for(conninfo: &mut Conninfo, host: &Host, login: &PgConnectOptions) -> String {
    if let Some(stated) = conninfo.get("password") {
        return stated.to_owned();
    }

    let named_file = conninfo.get("passfile").map(PathBuf::from);
    let Some(file) = named_file.or_else(|| files::in_home(".pgpass")) else {
        return String::new();
    };

    // As in libpq, the password file calls the default host and the default socket `localhost`.
    let names_no_host = conninfo.get("host").is_none() && conninfo.get("hostaddr").is_none();
    let is_default = names_no_host || host.name == DEFAULT_SOCKET_FOLDER;
    let name = if is_default { "localhost" } else { &host.name };
    let wanted = [
        name,
        &host.port.to_string(),
        login.get_database().unwrap_or_default(),
        login.get_username(),
    ];

    match files::find_password(&file, wanted) {
        Ok(found) => found.unwrap_or_default(),
        Err(warning) => {
            // The file is read once for each host, but the warning should appear only once.
            conninfo.warnings.retain(|known| *known != warning);
            conninfo.warnings.push(warning);
            String::new()
        }
    }
}

/// Builds sqlx's options for the role, the database and the session's settings.
fn login_options(conninfo: &Conninfo) -> Result<PgConnectOptions, ConfigError> {
    // sqlx accepts these two parameters verbatim only as part of a URL.
    let passed = ["options", "statement-cache-capacity"];
    let query: String = passed
        .iter()
        .filter_map(|key| Some(format!("{key}={}&", percent_encode(conninfo.get(key)?))))
        .collect();
    let login: PgConnectOptions = format!("postgres:///?{query}")
        .parse()
        .map_err(|_| invalid_url("statement-cache-capacity must be a number."))?;

    // The user and the database are always set. Otherwise sqlx would take them from environment
    // variables, even where an empty value in the connection string overrides the variable.
    let own_name = || Some(User::from_uid(geteuid()).ok()??.name);
    let user = conninfo
        .get("user")
        .map(str::to_owned)
        .or_else(own_name)
        .ok_or_else(|| invalid_url("it names no user."))?;
    let login = login
        .username(&user)
        .database(conninfo.get("dbname").unwrap_or(&user));

    // The session's name in `pg_stat_activity`.
    let name = conninfo
        .get("application_name")
        .or(conninfo.get("fallback_application_name"))
        .unwrap_or("pagemirror");
    // PgBouncer rejects a connection that sets extra_float_digits. TLS is the relay's job.
    Ok(login
        .application_name(name)
        .extra_float_digits(None)
        .ssl_mode(PgSslMode::Disable))
}

/// Returns the protocol's numbers for the methods that `require_auth` and `channel_binding` allow.
fn allowed_auth_methods(conninfo: &Conninfo) -> Result<Vec<u32>, ConfigError> {
    let listed: Vec<&str> = conninfo
        .get("require_auth")
        .map_or(Vec::new(), |list| list.split(',').collect());

    // An empty list counts as negated, so it allows every method.
    let is_negated = listed.iter().all(|name| name.starts_with('!'));
    let names: Vec<&str> = listed
        .iter()
        .map(|name| if is_negated { &name[1..] } else { name })
        .collect();
    let is_known = |name: &&str| AUTH_METHODS.iter().any(|(known, _)| known == name);
    if !names.iter().all(is_known) {
        return Err(invalid_url(
            "require_auth must list methods such as scram-sha-256. \
             Put `!` before all of them or before none.",
        ));
    }

    // A user who requires channel binding does not want to send a password that a server could
    // read or replay.
    let wants_binding = conninfo.get("channel_binding") == Some("require");
    let is_allowed = |name: &str| {
        let passes_require_auth = names.contains(&name) != is_negated;
        let exposes_password = ["password", "md5"].contains(&name);
        passes_require_auth && !(wants_binding && exposes_password)
    };
    Ok(AUTH_METHODS
        .into_iter()
        .filter(|(name, _)| is_allowed(name))
        .map(|(_, number)| number)
        .collect())
}
