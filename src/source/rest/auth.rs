//! The ways in which a source of kind `rest` can authenticate.

use super::login::Login;
use super::oauth;
use super::request_template::RequestSettings;
use crate::config::{ConfigMistake, Secret, SourceSection};
use crate::fault::{Cause, Fault};
use crate::http::{Client, Reply, Request, TokenCache, secret_header, without_scheme};
use crate::source::bad_credentials;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName};
use secrecy::{ExposeSecret, SecretString};
use url::Url;

const AUTH_VALUES: &str = "none, bearer, basic, header, oauth2 or login";
/// Pairs each optional config key with the values of `auth` that use it.
const OPTIONAL_KEYS: [(&str, &[&str]); 7] = [
    ("auth_header", &["header", "login"]),
    ("username", &["basic"]),
    ("token_url", &["oauth2"]),
    ("scope", &["oauth2"]),
    ("client_auth", &["oauth2"]),
    ("token_params", &["oauth2"]),
    ("login", &["login"]),
];

/// The authentication that the config asks for, before any secret has been read.
#[derive(Clone)]
pub enum Auth {
    None,
    Bearer(Secret),
    /// Holds the user name and the token. The token is the password. If there is no user name, the
    /// token is sent as the user name, and the password is empty.
    Basic(Option<String>, Secret),
    /// The token is the whole value of the named header.
    Header(HeaderName, Secret),
    ClientCredentials(Box<oauth::OAuthSettings>),
    Login(Box<Login<RequestSettings>>),
}

/// The credentials that are added to each request, once their secrets have been read.
pub enum RestCredentials {
    /// Holds headers that never change, and the secrets that are in them.
    Fixed(HeaderMap, Vec<SecretString>),
    /// A token is requested when it is needed, and is renewed when it expires.
    ShortLived(TokenCache),
}

impl Auth {
    pub fn read(section: &SourceSection, base_url: &Url) -> Result<Self, ConfigMistake> {
        let token = || section.required_secret("token");
        let no_header = || section.error("auth_header", "must name a header, such as X-Api-Key");
        let header = || {
            section
                .get::<String>("auth_header")?
                .map(|name| name.parse().map_err(|_| no_header()))
                .transpose()
        };
        Ok(match auth_value(section)?.as_str() {
            "none" => Self::None,
            "bearer" => Self::Bearer(token()?),
            "basic" => Self::Basic(section.get("username")?, token()?),
            "header" => Self::Header(header()?.ok_or_else(no_header)?, token()?),
            "login" => Self::Login(Box::new(Login::read(section, header()?)?)),
            "oauth2" => {
                Self::ClientCredentials(Box::new(oauth::OAuthSettings::read(section, base_url)?))
            }
            _ => return Err(section.error("auth", format_args!("must be {AUTH_VALUES}"))),
        })
    }

    /// Returns a warning for each key that is set but that the chosen `auth` does not use.
    pub fn unused_key_warnings(section: &SourceSection) -> Result<Vec<String>, ConfigMistake> {
        let auth = auth_value(section)?;
        let mut warnings = Vec::new();
        for (key, used_by) in OPTIONAL_KEYS {
            let is_set = section.keys().any(|set| set == key);
            if is_set && !used_by.contains(&auth.as_str()) {
                warnings.push(format!("`{key}` has no effect with auth = \"{auth}\""));
            }
        }
        Ok(warnings)
    }

    /// Returns the settings that select the account, apart from the secrets.
    pub fn account(&self) -> String {
        match self {
            Self::ClientCredentials(settings) => settings.account(),
            Self::Login(login) => login.account(),
            _ => String::new(),
        }
    }

    /// Reads the OAuth client's id, if there is one.
    pub fn client_id(&self) -> Option<SecretString> {
        match self {
            Self::ClientCredentials(settings) => settings.client_id.read_line().ok(),
            _ => None,
        }
    }

    /// Reads the secrets from disk. Returns the credentials, and the secrets to redact.
    pub fn open(&self) -> Result<(RestCredentials, Vec<SecretString>), Fault> {
        match self {
            Self::None => Ok((
                RestCredentials::Fixed(HeaderMap::new(), Vec::new()),
                Vec::new(),
            )),
            Self::Bearer(token) => {
                let token = token.read_line().map_err(bad_credentials)?;
                let value = format!("Bearer {}", token.expose_secret());
                fixed_header(AUTHORIZATION, value, token)
            }
            Self::Header(name, token) => {
                let line = token.read_line_with_scheme().map_err(bad_credentials)?;
                let value = line.expose_secret();
                fixed_header(name.clone(), value.to_owned(), without_scheme(value).into())
            }
            Self::Basic(Some(user), password) => {
                let password = password.read_line_with_scheme().map_err(bad_credentials)?;
                let value = basic_auth(user, password.expose_secret());
                fixed_header(AUTHORIZATION, value, password)
            }
            Self::Basic(None, token) => {
                let token = token.read_line().map_err(bad_credentials)?;
                let value = basic_auth(token.expose_secret(), "");
                fixed_header(AUTHORIZATION, value, token)
            }
            Self::Login(login) => {
                let (login, secrets) = login.open()?;
                Ok((RestCredentials::ShortLived(TokenCache::new(login)), secrets))
            }
            Self::ClientCredentials(settings) => {
                let (grant, secrets) = settings.open()?;
                Ok((RestCredentials::ShortLived(TokenCache::new(grant)), secrets))
            }
        }
    }
}

/// Returns credentials that consist of one header, and the secrets to redact. Those are `secret`
/// and the header's whole value, which is built from it.
fn fixed_header(
    name: HeaderName,
    value: String,
    secret: SecretString,
) -> Result<(RestCredentials, Vec<SecretString>), Fault> {
    let headers = HeaderMap::from_iter([(name, secret_header(&value)?)]);
    let secrets = vec![secret, value.into()];
    Ok((RestCredentials::Fixed(headers, secrets.clone()), secrets))
}

fn basic_auth(user: &str, password: &str) -> String {
    format!("Basic {}", STANDARD.encode(format!("{user}:{password}")))
}

/// Returns the value of `auth`. The default is `bearer` if a token is set, and otherwise `none`.
fn auth_value(section: &SourceSection) -> Result<String, ConfigMistake> {
    let has_token = section.secret("token")?.is_some();
    let default = if has_token { "bearer" } else { "none" };
    let typed = section.get::<String>("auth")?;
    Ok(typed.as_deref().unwrap_or(default).to_lowercase())
}

impl RestCredentials {
    /// Sends a request with these credentials, and parses the reply with `read`.
    pub async fn fetch<T: Send>(
        &self,
        client: &Client,
        mut request: Request,
        read: impl Fn(&Reply) -> Result<T, Fault> + Send + Sync,
    ) -> Result<T, Fault> {
        match self {
            Self::ShortLived(cache) => {
                let read = |reply: &Reply| read(reply).map_err(advise_on_issued_token);
                cache.fetch(client, request, read).await
            }
            Self::Fixed(headers, _) => {
                client.secrets().add_headers(headers);
                request.headers.extend(headers.clone());
                client.fetch(request, read).await
            }
        }
    }

    /// Returns the secrets that are sent to the API, which could repeat them in a reply.
    pub async fn secrets(&self) -> Vec<SecretString> {
        match self {
            Self::Fixed(_, secrets) => secrets.clone(),
            Self::ShortLived(cache) => {
                let headers = cache.current().await;
                let values = headers.values().filter_map(|value| value.to_str().ok());
                values.map(|value| without_scheme(value).into()).collect()
            }
        }
    }
}

/// A token that was only just issued cannot be replaced by the operator, as the usual advice says.
fn advise_on_issued_token(fault: Fault) -> Fault {
    match fault.cause {
        Cause::Token(_) => fault.advise(
            "The API rejects each new token. Check that the account may use this API, and check \
             base_url and `scope` or `login`",
        ),
        _ => fault,
    }
}
