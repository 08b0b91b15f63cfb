//! Connection strings as libpq reads them: a URL or `keyword=value` pairs, then a service file,
//! then the `PG` variables. No error quotes a value, as any of them may be a misplaced password.

use super::files;
use crate::config::ConfigError;
use percent_encoding::percent_decode_str;
use std::collections::BTreeMap;

/// libpq's keywords, each with its variable.
const KEYWORDS: [(&str, &str); 44] = [
    ("application_name", "PGAPPNAME"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("client_encoding", ""),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("dbname", "PGDATABASE"),
    ("fallback_application_name", ""),
    ("gssdelegation", ""),
    ("gssencmode", "PGGSSENCMODE"),
    ("gsslib", ""),
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("keepalives", ""),
    ("keepalives_count", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("krbsrvname", ""),
    ("load_balance_hosts", ""),
    ("max_protocol_version", ""),
    ("min_protocol_version", ""),
    // sqlx adds PGOPTIONS itself.
    ("options", ""),
    ("passfile", "PGPASSFILE"),
    ("password", "PGPASSWORD"),
    ("port", "PGPORT"),
    ("replication", ""),
    ("require_auth", "PGREQUIREAUTH"),
    ("requirepeer", "PGREQUIREPEER"),
    ("service", "PGSERVICE"),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("sslcert", "PGSSLCERT"),
    ("sslcertmode", "PGSSLCERTMODE"),
    ("sslcompression", ""),
    ("sslcrl", "PGSSLCRL"),
    ("sslcrldir", "PGSSLCRLDIR"),
    ("sslkey", "PGSSLKEY"),
    ("sslmode", "PGSSLMODE"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("sslpassword", ""),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslsni", "PGSSLSNI"),
    ("statement-cache-capacity", ""),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("tcp_user_timeout", ""),
    ("user", "PGUSER"),
];
/// An unknown parameter with one of these in its name may ask for a protection that we would not give.
const SAFETY_WORDS: [&str; 8] = [
    "ssl", "tls", "cert", "auth", "encrypt", "secur", "verify", "binding",
];

#[derive(Default)]
pub struct Conninfo {
    values: BTreeMap<&'static str, String>,
    pub warnings: Vec<String>,
}

pub fn refusal(problem: impl std::fmt::Display) -> ConfigError {
    ConfigError(format!("database.url (or DATABASE_URL): {problem}"))
}

impl Conninfo {
    pub fn parse(
        text: &str,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, ConfigError> {
        let mut conninfo = Self::default();
        let pairs = match ["postgres://", "postgresql://"].iter().find_map(|scheme| text.strip_prefix(scheme)) {
            Some(rest) => url_pairs(rest),
            None => keyword_pairs(text).ok_or_else(|| {
                refusal(
                    "it is not a Postgres URL. Write it as postgres://user:password@host/database, with any special \
                     characters in the password percent-encoded, or as host=… dbname=… pairs.",
                )
            })?,
        };
        for (key, value) in pairs {
            conninfo.set(&key, value)?;
        }
        // An empty value is a value, and hides those below it.
        if let Some(service) = conninfo
            .values
            .get("service")
            .cloned()
            .or_else(|| variable("PGSERVICE"))
            .filter(|it| !it.is_empty())
        {
            for (key, value) in files::service(&service, &variable).map_err(refusal)? {
                let mut line = Self::default();
                line.set(&key, value)?;
                conninfo.warnings.append(&mut line.warnings);
                line.values
                    .into_iter()
                    .for_each(|(keyword, value)| conninfo.set_default(keyword, value));
            }
        }
        for (keyword, name) in KEYWORDS.into_iter().filter(|(_, name)| !name.is_empty()) {
            variable(name)
                .into_iter()
                .for_each(|value| conninfo.set_default(keyword, value));
        }
        if variable("PGREQUIRESSL").is_some_and(|value| value.starts_with('1')) {
            conninfo.set_default("sslmode", "require".to_owned());
        }
        Ok(conninfo)
    }

    fn set_default(&mut self, keyword: &'static str, value: String) {
        self.values.entry(keyword).or_insert(value);
    }

    pub fn get(&self, keyword: &str) -> Option<&str> {
        self.values
            .get(keyword)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }

    /// A keyword that takes one of `choices`. An empty value is none of them, except for a version of TLS.
    pub fn choice<T: Copy>(
        &self,
        keyword: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, ConfigError> {
        let stated = self
            .values
            .get(keyword)
            .filter(|value| !value.is_empty() || !keyword.ends_with("_version"));
        let Some(value) = stated else { return Ok(None) };
        let found = choices
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(value));
        found.map(|(_, choice)| Some(*choice)).ok_or_else(|| {
            let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
            refusal(format_args!(
                "{keyword} must be one of {}, also where a service or a PG variable sets it.",
                names.join(", ")
            ))
        })
    }

    pub fn number<T: std::str::FromStr>(&self, keyword: &str) -> Result<Option<T>, ConfigError> {
        let parse = |value: &str| {
            value
                .trim()
                .parse()
                .map_err(|_| refusal(format_args!("{keyword} must be a number.")))
        };
        self.get(keyword).map(parse).transpose()
    }

    /// Also takes the spellings of JDBC and sqlx.
    fn set(&mut self, key: &str, value: String) -> Result<(), ConfigError> {
        let (keyword, value) = match (key, value.as_str()) {
            ("ssl", "true" | "1") | ("requiressl", "1")
                if self
                    .get("sslmode")
                    .is_some_and(|mode| mode.starts_with("verify")) =>
            {
                return Ok(());
            }
            ("ssl", "true" | "1") | ("requiressl", "1") => ("sslmode", "require".to_owned()),
            ("ssl", "false" | "0") | ("requiressl", "0") => return Ok(()),
            ("ssl_mode" | "ssl-mode", _) => ("sslmode", value),
            ("ssl-root-cert" | "ssl-ca", _) => ("sslrootcert", value),
            ("ssl-cert", _) => ("sslcert", value),
            ("ssl-key", _) => ("sslkey", value),
            _ => match key
                .strip_prefix("options[")
                .and_then(|rest| rest.strip_suffix(']'))
            {
                Some(setting) => (
                    "options",
                    format!(
                        "-c {setting}={}",
                        value.replace('\\', "\\\\").replace(' ', "\\ ")
                    ),
                ),
                None => (key, value),
            },
        };
        match KEYWORDS.iter().find(|(known, _)| *known == keyword) {
            Some(("options", _)) => {
                let options = self.values.entry("options").or_default();
                *options = format!("{options} {value}").trim_start().to_owned();
            }
            Some((known, _)) => drop(self.values.insert(known, value)),
            None if !key
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
                || key.len() > 40 =>
            {
                return Err(refusal(
                    "a parameter has no proper name. Percent-encode special characters in the password.",
                ));
            }
            None if SAFETY_WORDS
                .iter()
                .any(|word| key.to_lowercase().contains(word)) =>
            {
                let meant =
                    crate::text::nearest(key, KEYWORDS.map(|(known, _)| known)).unwrap_or_default();
                return Err(refusal(format_args!(
                    "{key} is not understood as it is given. Did you mean {meant}?"
                )));
            }
            None => self
                .warnings
                .push(format!("{key} is no Postgres parameter, and is ignored")),
        }
        Ok(())
    }
}

/// `user:password@host:port,host:port/dbname?key=value`, in which every part is optional.
fn url_pairs(text: &str) -> Vec<(String, String)> {
    let decode = |part: &str| percent_decode_str(part).decode_utf8_lossy().into_owned();
    let starts_query = |at: &usize| {
        KEYWORDS
            .iter()
            .any(|(keyword, _)| text[at + 1..].starts_with(&format!("{keyword}=")))
    };
    let query_at = text.match_indices('?').map(|(at, _)| at).find(starts_query);
    let authority = &text[..text
        .find('/')
        .into_iter()
        .chain(query_at)
        .min()
        .unwrap_or(text.len())];
    let (login, rest) = authority
        .rfind('@')
        .map_or(("", text), |at| (&text[..at], &text[at + 1..]));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (addresses, dbname) = rest.split_once('/').unwrap_or((rest, ""));
    let (hosts, ports): (Vec<&str>, Vec<&str>) = addresses
        .split(',')
        .map(|address| {
            match address
                .strip_prefix('[')
                .and_then(|address| address.split_once(']'))
            {
                Some((ipv6, port)) => (ipv6, port.trim_start_matches(':')),
                None => address.split_once(':').unwrap_or((address, "")),
            }
        })
        .unzip();
    let (hosts, ports) = (hosts.join(","), ports.join(","));
    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", dbname),
    ];
    let parts = parts.into_iter().filter(|(_, value)| !value.is_empty());
    let parameters = query
        .split('&')
        .filter(|pair| !pair.is_empty())
        .map(|pair| {
            let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
            // To libpq a plus is a plus, but in these it can only have been meant as a space.
            let is_prose = key.starts_with("options") || key == "application_name";
            (
                decode(key),
                decode(&if is_prose {
                    value.replace('+', " ")
                } else {
                    value.to_owned()
                }),
            )
        });
    parts
        .map(|(key, value)| (key.to_owned(), decode(value)))
        .chain(parameters)
        .collect()
}

fn keyword_pairs(text: &str) -> Option<Vec<(String, String)>> {
    let (mut pairs, mut rest) = (Vec::new(), text.trim());
    while !rest.is_empty() {
        let (key, after) = rest.split_once('=')?;
        let key = Some(key.trim()).filter(|key| {
            key.bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        })?;
        let (after, mut value) = (after.trim_start(), String::new());
        let mut chars = after.strip_prefix('\'').unwrap_or(after).chars();
        let is_quoted = after.starts_with('\'');
        loop {
            match chars.next() {
                None if is_quoted => return None,
                Some('\'') if is_quoted => break,
                None => break,
                Some(c) if c.is_whitespace() && !is_quoted => break,
                Some('\\') => value.extend(chars.next()),
                Some(c) => value.push(c),
            }
        }
        pairs.push((key.to_owned(), value));
        rest = chars.as_str().trim_start();
    }
    Some(pairs)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> String {
        let variable = |name: &str| (name == "PGUSER").then(|| "env".to_owned());
        match Conninfo::parse(text, variable) {
            Ok(conninfo) => conninfo
                .values
                .iter()
                .map(|(key, value)| format!("{key}={value};"))
                .collect(),
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn urls_and_pairs_mean_what_they_do_to_libpq() {
        for (text, expected) in [
            ("postgres://", "user=env;"),
            (
                "postgresql://a:1,[::1]:2,c/d",
                "dbname=d;host=a,::1,c;port=1,2,;user=env;",
            ),
            (
                "postgres://me%40x:p#a?s+@s@h/d",
                "dbname=d;host=h;password=p#a?s+@s;user=me@x;",
            ),
            (
                "postgres://%2Frun%2Fpg/d?port=7",
                "dbname=d;host=/run/pg;port=7;user=env;",
            ),
            (
                "postgres://h?user=a@b&password=c+d",
                "host=h;password=c+d;user=a@b;",
            ),
            (
                "postgres://h/?options=endpoint%3Dx&options[a]=b+c",
                "host=h;options=endpoint=x -c a=b\\ c;user=env;",
            ),
            (
                "postgres://h?ssl=true&supa=base-pooler.x&pgbouncer=true",
                "host=h;sslmode=require;user=env;",
            ),
            (
                "postgres://h?sslmode=verify-full&ssl=true",
                "host=h;sslmode=verify-full;user=env;",
            ),
            (
                "host = h password='a \\'b' user=u\\ v",
                "host=h;password=a 'b;user=u v;",
            ),
        ] {
            assert_eq!(read(text), expected, "{text}");
        }
    }

    #[test]
    fn what_may_ask_for_safety_is_refused_by_name_and_no_value_is_quoted() {
        assert!(
            read("postgres://h?sslmod=verify-full")
                .contains("sslmod is not understood as it is given. Did you mean sslmode?")
        );
        for text in [
            "mysql://u:hunter2@h/d?a=b",
            "password='hunter2",
            "postgres://u:a/b?hunter2@h/d",
        ] {
            let error = read(text);
            assert!(
                error.starts_with("database.url") && !error.contains("hunter2"),
                "{error}"
            );
        }
    }
}
