//! Where a connection string leads, and what it demands on the way.

use super::conninfo::{Conninfo, refusal};
use super::files;
use super::tls::Tls;
use crate::config::ConfigError;
use crate::http::encode;
use nix::unistd::{User, geteuid};
use secrecy::SecretString;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use std::path::PathBuf;
use std::time::Duration;

/// The names of `require_auth`, with the protocol's numbers for them.
const AUTH_METHODS: [(&str, u32); 7] = [
    ("none", 0),
    ("password", 3),
    ("md5", 5),
    ("gss", 7),
    ("sspi", 9),
    ("scram-sha-256", 10),
    ("oauth", 10),
];
const SOCKET_FOLDERS: [&str; 3] = ["/var/run/postgresql", "/private/tmp", "/tmp"];

pub struct DatabaseAddress {
    pub hosts: Vec<Host>,
    pub tls: Tls,
    /// One for each host. It is empty where there is none.
    pub passwords: Vec<SecretString>,
    /// The role, the database and the session's settings.
    pub login: PgConnectOptions,
    /// What `target_session_attrs` demands of a session, if anything.
    pub wants_read_only: Option<bool>,
    pub connect_timeout: Duration,
    /// The requests for authentication that are answered.
    pub auth_methods: Vec<u32>,
    pub required_peer: Option<String>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Host {
    /// A name, or the folder of a socket.
    pub name: String,
    /// To connect to in its place.
    pub address: Option<String>,
    pub port: u16,
}

impl Host {
    pub fn socket(&self) -> Option<PathBuf> {
        let folder = self.name.strip_prefix('@').map(|name| format!("\0{name}"));
        let folder = folder.or_else(|| self.name.starts_with('/').then(|| self.name.clone()));
        folder
            .filter(|_| self.address.is_none())
            .map(|folder| format!("{folder}/.s.PGSQL.{}", self.port).into())
    }
}

impl DatabaseAddress {
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        Self::of(Conninfo::parse(text, |name| std::env::var(name).ok())?)
    }

    /// For the private Postgres, in which no variable has a say.
    pub fn parse_alone(text: &str) -> Result<Self, ConfigError> {
        Self::of(Conninfo::parse(&format!("{text}&sslmode=disable"), |_| {
            None
        })?)
    }

    fn of(mut conninfo: Conninfo) -> Result<Self, ConfigError> {
        if conninfo
            .get("replication")
            .is_some_and(|value| !["0", "false", "off", "no"].contains(&value))
        {
            return Err(refusal(
                "a replication connection cannot sync. Remove that parameter.",
            ));
        }
        let sessions = [
            ("any", None),
            ("prefer-standby", None),
            ("read-write", Some(false)),
            ("primary", Some(false)),
            ("read-only", Some(true)),
            ("standby", Some(true)),
        ];
        let hosts = hosts(&conninfo)?;
        // With several, the first must leave time for the next.
        let patience = Duration::from_secs(if hosts.len() > 1 { 4 } else { 12 });
        let stated = conninfo
            .number::<i64>("connect_timeout")?
            .and_then(|seconds| u64::try_from(seconds).ok());
        let login = login(&conninfo)?;
        Ok(Self {
            tls: Tls::read(&mut conninfo)?,
            passwords: hosts
                .iter()
                .map(|host| password(&mut conninfo, host, &login).into())
                .collect(),
            login,
            wants_read_only: conninfo
                .choice("target_session_attrs", &sessions)?
                .flatten(),
            connect_timeout: stated
                .filter(|seconds| *seconds > 0)
                .map_or(patience, Duration::from_secs)
                .min(patience),
            auth_methods: auth_methods(&conninfo)?,
            required_peer: conninfo.get("requirepeer").map(str::to_owned),
            warnings: conninfo.warnings,
            hosts,
        })
    }

    /// Whether sqlx can reach it by itself, as nothing is to be checked or chosen on the way.
    pub fn is_plain_socket(&self) -> bool {
        let has_no_demands =
            self.required_peer.is_none() && self.auth_methods.len() == AUTH_METHODS.len();
        matches!(&self.hosts[..], [only] if only.name.starts_with('/') && only.address.is_none())
            && has_no_demands
    }
}

fn hosts(conninfo: &Conninfo) -> Result<Vec<Host>, ConfigError> {
    let list = |keyword| {
        conninfo
            .get(keyword)
            .map_or(Vec::new(), |list| list.split(',').map(str::trim).collect())
    };
    let (names, addresses, ports) = (list("host"), list("hostaddr"), list("port"));
    let count = names.len().max(addresses.len()).max(1);
    if ![0, 1, count].contains(&ports.len())
        || ![names.len(), addresses.len()]
            .iter()
            .all(|it| [0, count].contains(it))
    {
        return Err(refusal(
            "it has another number of ports or addresses than of hosts. Give each host one.",
        ));
    }
    let host = |index: usize| {
        let own = |list: &[&str]| {
            list.get(index)
                .filter(|value| !value.is_empty())
                .map(|value| (*value).to_owned())
        };
        let port = own(&ports).or_else(|| {
            ports
                .first()
                .filter(|_| ports.len() == 1)
                .map(|port| (*port).to_owned())
        });
        let port = port.map_or(Ok(5432), |port| port.parse()).map_err(|_| {
            refusal(
                "its port is not a number. Percent-encode any special characters in the password, such as / as %2F.",
            )
        })?;
        let name = own(&names)
            .or(own(&addresses))
            .unwrap_or_else(|| default_host(port));
        Ok(Host {
            name,
            address: own(&addresses),
            port,
        })
    };
    (0..count).map(host).collect()
}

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

fn password(conninfo: &mut Conninfo, host: &Host, login: &PgConnectOptions) -> String {
    if let Some(stated) = conninfo.get("password") {
        return stated.to_owned();
    }
    let Some(file) = conninfo
        .get("passfile")
        .map(PathBuf::from)
        .or_else(|| files::in_home(".pgpass"))
    else {
        return String::new();
    };
    let is_default = conninfo.get("host").or(conninfo.get("hostaddr")).is_none()
        || host.name == SOCKET_FOLDERS[0];
    let name = if is_default { "localhost" } else { &host.name };
    let wanted = [
        name,
        &host.port.to_string(),
        login.get_database().unwrap_or_default(),
        login.get_username(),
    ];
    let found = files::password(&file, wanted).unwrap_or_else(|warning| {
        conninfo.warnings.retain(|known| *known != warning);
        conninfo.warnings.push(warning);
        None
    });
    found.unwrap_or_default()
}

fn login(conninfo: &Conninfo) -> Result<PgConnectOptions, ConfigError> {
    // Only as a URL does sqlx take these as they are.
    let passed = ["options", "statement-cache-capacity"];
    let query: String = passed
        .iter()
        .filter_map(|key| Some(format!("{key}={}&", encode(conninfo.get(key)?))))
        .collect();
    let login: PgConnectOptions = format!("postgres:///?{query}")
        .parse()
        .map_err(|_| refusal("statement-cache-capacity must be a number."))?;
    // Left unset, sqlx would take these from variables that an empty value has hidden.
    let own_name = || Some(User::from_uid(geteuid()).ok()??.name);
    let user = conninfo
        .get("user")
        .map(str::to_owned)
        .or_else(own_name)
        .ok_or_else(|| refusal("it names no user."))?;
    let login = login
        .username(&user)
        .database(conninfo.get("dbname").unwrap_or(&user));
    let name = conninfo
        .get("application_name")
        .or(conninfo.get("fallback_application_name"))
        .unwrap_or("pagemirror");
    // PgBouncer refuses a connection that asks for extra_float_digits. TLS is the relay's job.
    Ok(login
        .application_name(name)
        .extra_float_digits(None)
        .ssl_mode(PgSslMode::Disable))
}

fn auth_methods(conninfo: &Conninfo) -> Result<Vec<u32>, ConfigError> {
    let listed: Vec<&str> = conninfo
        .get("require_auth")
        .map_or(Vec::new(), |list| list.split(',').collect());
    let is_negated = listed.iter().all(|name| name.starts_with('!'));
    let names: Vec<&str> = listed
        .iter()
        .map(|name| if is_negated { &name[1..] } else { name })
        .collect();
    if !names
        .iter()
        .all(|name| AUTH_METHODS.iter().any(|(known, _)| known == name))
    {
        return Err(refusal(
            "require_auth must list methods such as scram-sha-256, either all or none with `!`.",
        ));
    }
    // Whoever asks for channel binding would never send a password that a server could read or replay.
    let is_bound = conninfo.get("channel_binding") == Some("require");
    let is_allowed = |name: &str| {
        names.contains(&name) != is_negated && (!is_bound || !["password", "md5"].contains(&name))
    };
    Ok(AUTH_METHODS
        .into_iter()
        .filter(|(name, _)| is_allowed(name))
        .map(|(_, number)| number)
        .collect())
}
