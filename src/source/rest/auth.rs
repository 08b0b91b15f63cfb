//! The ways to authenticate.

use super::fixed::Declared;
use super::login::Login;
use super::oauth;
use crate::config::{Mistake, Secret, Section};
use crate::fault::Fault;
use crate::http::{Client, Reply, Request, TokenHolder, secret_header};
use crate::source::bad_credentials;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName};
use secrecy::{ExposeSecret, SecretString};
use url::Url;

const KINDS: &str = "none, bearer, basic, header, oauth2 or login";
/// Each key, with the values of `auth` that read it.
const READ_BY: [(&str, &[&str]); 7] = [
    ("auth_header", &["header", "login"]),
    ("username", &["basic"]),
    ("token_url", &["oauth2"]),
    ("scope", &["oauth2"]),
    ("client_auth", &["oauth2"]),
    ("token_params", &["oauth2"]),
    ("login", &["login"]),
];

#[derive(Clone)]
pub enum Auth {
    None,
    Bearer(Secret),
    /// Without a user name, the token is that and the password is empty.
    Basic(Option<String>, Secret),
    Header(HeaderName, Secret),
    ClientCredentials(Box<oauth::Settings>),
    Login(Box<Login<Declared>>),
}

pub enum Credentials {
    Fixed(HeaderMap, Vec<SecretString>),
    ShortLived(TokenHolder),
}

impl Auth {
    pub fn read(section: &Section, base_url: &Url) -> Result<Self, Mistake> {
        let token = || section.required_secret("token");
        let no_header = || section.error("auth_header", "must name a header, such as X-Api-Key");
        let header = || {
            section
                .get::<String>("auth_header")?
                .map(|name| name.parse().map_err(|_| no_header()))
                .transpose()
        };
        Ok(match name(section)?.as_str() {
            "none" => Self::None,
            "bearer" => Self::Bearer(token()?),
            "basic" => Self::Basic(section.get("username")?, token()?),
            "header" => Self::Header(header()?.ok_or_else(no_header)?, token()?),
            "login" => Self::Login(Box::new(Login::read(section, header()?)?)),
            "oauth2" => {
                Self::ClientCredentials(Box::new(oauth::Settings::read(section, base_url)?))
            }
            _ => return Err(section.error("auth", format_args!("must be {KINDS}"))),
        })
    }

    /// A warning for each key that is set, and that this way to authenticate does not read.
    pub fn idle_keys(section: &Section) -> Result<Vec<String>, Mistake> {
        let auth = name(section)?;
        let idle = READ_BY.iter().filter(|(key, readers)| {
            section.keys().any(|set| set == *key) && !readers.contains(&&*auth)
        });
        Ok(idle
            .map(|(key, _)| format!("`{key}` has no effect with auth = \"{auth}\""))
            .collect())
    }

    /// What chooses the account, beyond the secrets.
    pub fn account(&self) -> String {
        match self {
            Self::ClientCredentials(settings) => settings.account(),
            Self::Login(login) => login.account(),
            _ => String::new(),
        }
    }

    /// Also gives the secrets, as they are on disk now.
    pub fn open(&self) -> Result<(Credentials, Vec<SecretString>), Fault> {
        let (name, secret, value) = match self {
            Self::None => {
                return Ok((Credentials::Fixed(HeaderMap::new(), Vec::new()), Vec::new()));
            }
            Self::Bearer(token) => {
                let token = token.read_line().map_err(bad_credentials)?;
                let value = format!("Bearer {}", token.expose_secret());
                (AUTHORIZATION, token, value)
            }
            Self::Header(name, token) => {
                let value = token
                    .read_whole_line()
                    .map_err(bad_credentials)?
                    .expose_secret()
                    .to_owned();
                (
                    name.clone(),
                    value.rsplit(' ').next().unwrap_or_default().into(),
                    value,
                )
            }
            Self::Basic(user, token) => {
                let token = if user.is_some() {
                    token.read_whole_line()
                } else {
                    token.read_line()
                };
                let token = token.map_err(bad_credentials)?;
                let pair = user
                    .as_ref()
                    .map_or(format!("{}:", token.expose_secret()), |user| {
                        format!("{user}:{}", token.expose_secret())
                    });
                (
                    AUTHORIZATION,
                    token,
                    format!("Basic {}", STANDARD.encode(pair)),
                )
            }
            Self::Login(login) => {
                let (login, secrets) = login.open()?;
                return Ok((Credentials::ShortLived(TokenHolder::new(login)), secrets));
            }
            Self::ClientCredentials(settings) => {
                let (grant, secrets) = settings.open()?;
                return Ok((Credentials::ShortLived(TokenHolder::new(grant)), secrets));
            }
        };
        let headers = HeaderMap::from_iter([(name, secret_header(&value)?)]);
        let secrets = vec![secret, value.into()];
        Ok((Credentials::Fixed(headers, secrets.clone()), secrets))
    }
}

fn name(section: &Section) -> Result<String, Mistake> {
    let usual = if section.secret("token")?.is_some() {
        "bearer"
    } else {
        "none"
    };
    Ok(section
        .get::<String>("auth")?
        .map_or(usual.to_owned(), |auth| auth.to_lowercase()))
}

impl Credentials {
    pub async fn fetch<T: Send>(
        &self,
        client: &Client,
        mut request: Request,
        read: impl Fn(&Reply) -> Result<T, Fault> + Send + Sync,
    ) -> Result<T, Fault> {
        match self {
            Self::ShortLived(holder) => holder.fetch(client, request, read).await,
            Self::Fixed(headers, _) => {
                request.headers.extend(headers.clone());
                client.fetch(request, read).await
            }
        }
    }

    /// Those that go to the API, and that it could echo.
    pub async fn secrets(&self) -> Vec<SecretString> {
        match self {
            Self::Fixed(_, secrets) => secrets.clone(),
            Self::ShortLived(holder) => {
                let headers = holder.current().await;
                headers
                    .values()
                    .filter_map(|value| Some(value.to_str().ok()?.rsplit(' ').next()?.into()))
                    .collect()
            }
        }
    }
}
