//! The `[readers.NAME]` sections. A reader is a person or a program that may see some customers.

use super::customers::{CustomerChoice, KnownNames};
use super::section::check_section_name;
use super::string_list::StringList;
use super::{ConfigMistake, Secret, read_text};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const MIN_TOKEN_CHARS: usize = 16;
/// Postgres cuts a longer name short, so that it could become another role's.
const MAX_ROLE_BYTES: usize = 63;

#[derive(Debug)]
pub struct Reader {
    pub name: String,
    pub customers: CustomerChoice,
    pub token: Option<ReaderToken>,
    pub sql_role: Option<String>,
}

#[derive(Debug)]
pub struct ReaderToken {
    pub secret: Secret,
    /// The token as it was when the config was loaded, or `None` if its file could not be read. The file
    /// may have changed since.
    pub loaded: Option<SecretString>,
}

/// The keys of one `[readers.NAME]` section, before they are validated.
#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct ReaderKeys {
    customers: Option<StringList>,
    token: Option<SecretString>,
    token_file: Option<PathBuf>,
    sql_role: Option<String>,
}

impl ReaderKeys {
    pub fn into_reader(
        self,
        name: &str,
        known: KnownNames<'_>,
        folder: &Path,
    ) -> Result<Reader, ConfigMistake> {
        let section = format!("readers.{name}");
        let path = |key: &str| format!("{section}.{key}");
        check_section_name(&section, name)?;

        let Some(customers) = self.customers else {
            let problem =
                "is missing; list the customers that this reader may see, or write \"all\"";
            return Err(ConfigMistake::new(&path("customers"), problem));
        };
        let customers = known.customers(customers, &path("customers"))?;

        let mut token = None;
        if let Some(secret) = Secret::choose(&path("token"), self.token, self.token_file, folder)? {
            // To delete the file is one way to end the access, so that must not stop a reload.
            let is_unreadable =
                || matches!(&secret, Secret::File(file) if read_text(file).is_err());
            let loaded = match read_token(&secret) {
                Ok(token) => Some(token),
                Err(_) if is_unreadable() => None,
                Err(problem) => return Err(secret.mistake(&path("token"), problem)),
            };
            token = Some(ReaderToken { secret, loaded });
        }
        if let Some(role) = &self.sql_role
            && (!(1..=MAX_ROLE_BYTES).contains(&role.len()) || role.contains(char::is_control))
        {
            let problem = "must be the name of a Postgres role, of up to 63 bytes";
            return Err(ConfigMistake::new(&path("sql_role"), problem));
        }
        if token.is_none() && self.sql_role.is_none() {
            let problem = "has no way to log in; set token, token_file or sql_role";
            return Err(ConfigMistake::new(&section, problem));
        }
        Ok(Reader {
            name: name.to_owned(),
            customers,
            token,
            sql_role: self.sql_role,
        })
    }
}

impl Reader {
    /// Says why the reader cannot log in, if its token could not be read with the config.
    pub fn token_problem(&self) -> Option<String> {
        let token = self.token.as_ref().filter(|it| it.loaded.is_none())?;
        let problem = token.read().err()?;
        Some(format!(
            "{problem}. This reader cannot log in. Put its token there, or remove the reader"
        ))
    }
}

impl ReaderToken {
    /// Reads the token as it is now.
    pub fn read(&self) -> Result<SecretString, String> {
        read_token(&self.secret)
    }
}

fn read_token(secret: &Secret) -> Result<SecretString, String> {
    let token = secret.read_line()?;
    if token.expose_secret().chars().count() < MIN_TOKEN_CHARS {
        return Err(format!(
            "{} is too short. A reader's token needs {MIN_TOKEN_CHARS} characters or more; \
             make one with `openssl rand -hex 16`",
            secret.key_or_file()
        ));
    }
    Ok(token)
}

/// Checks that a reader's token tells it from the operator and from each `earlier` reader.
pub(super) fn check_token_is_own(
    reader: &Reader,
    earlier: &[Arc<Reader>],
    operators_token: Option<&SecretString>,
) -> Result<(), ConfigMistake> {
    let Some(token) = &reader.token else {
        return Ok(());
    };
    let key = format!("readers.{}.token", reader.name);
    let mistake = |problem: &str| Err(token.secret.mistake(&key, format!("{key} {problem}")));
    let own = token.loaded.as_ref().map(ExposeSecret::expose_secret);
    let is_same = |other: &SecretString| own == Some(other.expose_secret());

    match operators_token {
        None => {
            return mistake("needs http.auth_token to be set, or everyone could see everything");
        }
        Some(other) if is_same(other) => {
            return mistake("is the same as http.auth_token; give the reader a token of its own");
        }
        Some(_) => {}
    }
    let has_same = |it: &&Arc<Reader>| {
        let other = it.token.as_ref().and_then(|token| token.loaded.as_ref());
        other.is_some_and(is_same)
    };
    match earlier.iter().find(has_same) {
        Some(other) => mistake(&format!(
            "is the same as that of readers.{}; give each reader a token of its own",
            other.name
        )),
        None => Ok(()),
    }
}
