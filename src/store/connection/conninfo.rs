//! Resolves a connection string into keywords and values, as libpq does.
//!
//! The string itself, a URL or `keyword=value` pairs, has the highest priority. A service file
//! comes next, and the `PG` environment variables come last. No error quotes a value, because any
//! value may be a misplaced password.

use super::files;
use super::keywords::KEYWORDS;
use super::syntax::parse_pairs;
use crate::config::ConfigError;
use std::collections::BTreeMap;

/// An unknown parameter whose name contains one of these words is an error and not just a warning,
/// because it may ask for a protection that the connection would then lack.
const SECURITY_WORDS: [&str; 8] = [
    "ssl", "tls", "cert", "auth", "encrypt", "secur", "verify", "binding",
];
/// An unknown name that is longer than this is not quoted, because it may be part of a password.
const MAX_NAME_LENGTH: usize = 40;

/// The value of each keyword that is set, from whichever source has the highest priority.
#[derive(Default)]
pub struct Conninfo {
    values: BTreeMap<&'static str, String>,
    pub warnings: Vec<String>,
}

/// Returns an error that names the setting that contains the connection string.
pub fn invalid_url(problem: impl std::fmt::Display) -> ConfigError {
    ConfigError(format!("database.url (or DATABASE_URL): {problem}"))
}

impl Conninfo {
    /// Parses `text` and fills in its defaults. `variable` looks up an environment variable.
    pub fn parse(
        text: &str,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, ConfigError> {
        let pairs = parse_pairs(text).ok_or_else(|| {
            invalid_url(
                "it is not a Postgres URL. Write it as postgres://user:password@host/database, \
                 with any special characters in the password percent-encoded, \
                 or as host=… dbname=… pairs.",
            )
        })?;

        let mut conninfo = Self::default();
        for (key, value) in pairs {
            conninfo.set(&key, value)?;
        }
        conninfo.add_defaults_from_service(&variable)?;
        conninfo.add_defaults_from_variables(&variable);
        Ok(conninfo)
    }

    fn add_defaults_from_service(
        &mut self,
        variable: &impl Fn(&str) -> Option<String>,
    ) -> Result<(), ConfigError> {
        // An empty `service` still overrides `PGSERVICE`, and means that there is no service.
        let stated = self.values.get("service").cloned();
        let service = stated.or_else(|| variable("PGSERVICE")).unwrap_or_default();
        if service.is_empty() {
            return Ok(());
        }

        for (key, value) in files::read_service(&service, variable).map_err(invalid_url)? {
            let mut line = Self::default();
            line.set(&key, value)?;
            self.warnings.append(&mut line.warnings);
            for (keyword, value) in line.values {
                self.set_default(keyword, value);
            }
        }
        Ok(())
    }

    fn add_defaults_from_variables(&mut self, variable: &impl Fn(&str) -> Option<String>) {
        for (keyword, name) in KEYWORDS.into_iter().filter(|(_, name)| !name.is_empty()) {
            if let Some(value) = variable(name) {
                self.set_default(keyword, value);
            }
        }
        if variable("PGREQUIRESSL").is_some_and(|value| value.starts_with('1')) {
            self.set_default("sslmode", "require".to_owned());
        }
    }

    /// Sets `keyword` unless it has a value. An empty value counts, so it overrides any default.
    fn set_default(&mut self, keyword: &'static str, value: String) {
        self.values.entry(keyword).or_insert(value);
    }

    /// Returns the value of `keyword`, unless that is unset or empty.
    pub fn get(&self, keyword: &str) -> Option<&str> {
        self.values
            .get(keyword)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }

    /// Reads a keyword whose value must be one of the names in `choices`, in either case. An empty
    /// value is an error, except for a TLS version, where it means that the keyword is not set.
    pub fn choice<T: Copy>(
        &self,
        keyword: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, ConfigError> {
        let Some(value) = self.values.get(keyword) else {
            return Ok(None);
        };
        if value.is_empty() && keyword.ends_with("_version") {
            return Ok(None);
        }

        let found = choices
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(value));
        if let Some((_, choice)) = found {
            return Ok(Some(*choice));
        }

        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        Err(invalid_url(format_args!(
            "{keyword} must be one of {}. If the URL does not set it, check the service file and \
             the PG environment variables.",
            names.join(", ")
        )))
    }

    pub fn number<T: std::str::FromStr>(&self, keyword: &str) -> Result<Option<T>, ConfigError> {
        let parse = |value: &str| {
            value
                .trim()
                .parse()
                .map_err(|_| invalid_url(format_args!("{keyword} must be a number.")))
        };
        self.get(keyword).map(parse).transpose()
    }

    /// Sets one parameter. A later value replaces an earlier value, but `options` accumulate.
    fn set(&mut self, key: &str, value: String) -> Result<(), ConfigError> {
        let Some((keyword, value)) = self.translate_alias(key, value) else {
            return Ok(());
        };

        match KEYWORDS.iter().find(|(known, _)| *known == keyword) {
            Some(("options", _)) => {
                let options = self.values.entry("options").or_default();
                *options = format!("{options} {value}").trim_start().to_owned();
            }
            Some((known, _)) => {
                self.values.insert(known, value);
            }
            None => self.report_unknown(key)?,
        }
        Ok(())
    }

    /// Translates the spellings of JDBC and sqlx into libpq's keyword and value. Returns `None` for
    /// a parameter that has no effect.
    fn translate_alias<'a>(&self, key: &'a str, value: String) -> Option<(&'a str, String)> {
        let option_name = key
            .strip_prefix("options[")
            .and_then(|rest| rest.strip_suffix(']'));
        if let Some(name) = option_name {
            let escaped = value.replace('\\', "\\\\").replace(' ', "\\ ");
            return Some(("options", format!("-c {name}={escaped}")));
        }

        match (key, value.as_str()) {
            ("ssl", "true" | "1") | ("requiressl", "1") => {
                // Asking for TLS must not weaken an earlier `verify-ca` or `verify-full`.
                let already_verifies = self
                    .get("sslmode")
                    .is_some_and(|mode| mode.starts_with("verify"));
                if already_verifies {
                    None
                } else {
                    Some(("sslmode", "require".to_owned()))
                }
            }
            ("ssl", "false" | "0") | ("requiressl", "0") => None,
            ("ssl_mode" | "ssl-mode", _) => Some(("sslmode", value)),
            ("ssl-root-cert" | "ssl-ca", _) => Some(("sslrootcert", value)),
            ("ssl-cert", _) => Some(("sslcert", value)),
            ("ssl-key", _) => Some(("sslkey", value)),
            _ => Some((key, value)),
        }
    }

    /// Adds a warning about an unknown parameter, or fails if it would be unsafe to ignore.
    fn report_unknown(&mut self, key: &str) -> Result<(), ConfigError> {
        let is_name_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"_-".contains(&byte);
        let looks_like_a_name = key.bytes().all(is_name_byte) && key.len() <= MAX_NAME_LENGTH;
        if !looks_like_a_name {
            return Err(invalid_url(
                "the name of a parameter is not valid. \
                 Percent-encode special characters in the password.",
            ));
        }

        let lowercase = key.to_lowercase();
        if SECURITY_WORDS.iter().any(|word| lowercase.contains(word)) {
            let keywords = KEYWORDS.map(|(known, _)| known);
            let hint = crate::text::did_you_mean(key, keywords)
                .unwrap_or_else(|| "Use the names that psql accepts.".to_owned());
            return Err(invalid_url(format_args!(
                "the parameter {key}, or its value, is not recognised. {hint}"
            )));
        }

        let warning = format!("{key} is not a Postgres parameter, and is ignored");
        self.warnings.push(warning);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the parsed values as `key=value;` pairs, or else the error. Only `PGUSER` is set.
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
    fn an_unknown_security_parameter_is_an_error_that_names_it() {
        let error = read("postgres://h?sslmod=verify-full");
        assert!(error.contains("sslmod, or its value, is not recognised. Did you mean `sslmode`?"));
    }

    #[test]
    fn no_error_quotes_a_value() {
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
