//! The five ways to authenticate. An OAuth token is fetched when needed, and before it expires.

use crate::config::{Mistake, Secret, Section};
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{Body, Client, Reply, Request, RequestClass, secret_header};
use crate::source::bad_credentials;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use std::time::{Duration, Instant};
use url::Url;

const KINDS: &str = "none, bearer, basic, header or oauth2";
/// Of a token whose reply does not say.
const USUAL_LIFE: f64 = 300.0;

#[derive(Clone)]
pub enum Auth {
    None,
    Bearer(Secret),
    /// Without a user name, the token is that and the password is empty.
    Basic(Option<String>, Secret),
    Header(HeaderName, Secret),
    ClientCredentials {
        client_id: Secret,
        client_secret: Secret,
        token_url: Url,
        scope: Option<String>,
    },
}

pub enum Credentials {
    Fixed(HeaderMap),
    OAuth { request: Box<Request>, token: tokio::sync::Mutex<Option<(HeaderMap, Instant)>> },
}

#[derive(Deserialize)]
struct Grant {
    access_token: SecretString,
    #[serde(default)]
    expires_in: serde_json::Value,
}

impl Auth {
    pub fn read(section: &Section, base_url: &Url) -> Result<Self, Mistake> {
        let token = || section.required_secret("token");
        let usual = if section.secret("token")?.is_some() { "bearer" } else { "none" };
        Ok(match section.get::<String>("auth")?.map_or(usual.to_owned(), |auth| auth.to_lowercase()).as_str() {
            "none" => Self::None,
            "bearer" => Self::Bearer(token()?),
            "basic" => Self::Basic(section.get("username")?, token()?),
            "header" => {
                let name = section.get::<String>("auth_header")?.and_then(|name| name.parse().ok());
                Self::Header(
                    name.ok_or_else(|| section.error("auth_header", "must name a header, such as X-Api-Key"))?,
                    token()?,
                )
            }
            "oauth2" => Self::ClientCredentials {
                client_id: section.required_secret("client_id")?,
                client_secret: section.required_secret("client_secret")?,
                token_url: token_url(section, base_url)?,
                scope: section
                    .get::<String>("scope")?
                    .map(|scope| scope.replace("{origin}", &base_url.origin().ascii_serialization())),
            },
            _ => return Err(section.error("auth", format_args!("must be {KINDS}"))),
        })
    }

    /// Also gives the secrets, as they are on disk now.
    pub fn open(&self) -> Result<(Credentials, Vec<SecretString>), Fault> {
        let read = |secret: &Secret| secret.read_line().map_err(bad_credentials);
        let (name, secret, value) = match self {
            Self::None => return Ok((Credentials::Fixed(HeaderMap::new()), Vec::new())),
            Self::Bearer(token) => {
                read(token).map(|token| (AUTHORIZATION, token.clone(), format!("Bearer {}", token.expose_secret())))?
            }
            Self::Header(name, token) => {
                read(token).map(|token| (name.clone(), token.clone(), token.expose_secret().to_owned()))?
            }
            Self::Basic(user, token) => {
                let token = read(token)?;
                let pair = user
                    .as_ref()
                    .map_or(format!("{}:", token.expose_secret()), |user| format!("{user}:{}", token.expose_secret()));
                (AUTHORIZATION, token, format!("Basic {}", STANDARD.encode(pair)))
            }
            Self::ClientCredentials { client_id, client_secret, token_url, scope } => {
                let (id, secret) = (read(client_id)?, read(client_secret)?);
                let fields = [
                    ("grant_type", "client_credentials"),
                    ("client_id", id.expose_secret()),
                    ("client_secret", secret.expose_secret()),
                ];
                let mut form = url::form_urlencoded::Serializer::new(String::new());
                let form =
                    form.extend_pairs(fields).extend_pairs(scope.as_ref().map(|scope| ("scope", scope))).finish();
                let (body, class) = (Some(Body::Form(form.into())), RequestClass::Token);
                let request = Box::new(Request { body, class, ..Request::get(token_url.clone(), &HeaderMap::new()) });
                return Ok((Credentials::OAuth { request, token: Default::default() }, vec![secret, id]));
            }
        };
        Ok((Credentials::Fixed(HeaderMap::from_iter([(name, secret_header(&value)?)])), vec![secret, value.into()]))
    }
}

/// `allow_plain_http` does not reach it.
fn token_url(section: &Section, base_url: &Url) -> Result<Url, Mistake> {
    let url = section.get::<String>("token_url")?.and_then(|url| base_url.join(&url).ok());
    let is_safe = |url: &Url| url.scheme() == "https" || (url.scheme() == "http" && crate::config::is_loopback(url));
    url.filter(is_safe)
        .ok_or_else(|| section.error("token_url", "must be set to an https address, or to one on loopback"))
}

impl Credentials {
    /// A GET with these credentials. An OAuth token that is refused is renewed, once.
    pub async fn fetch<T: Send>(
        &self,
        client: &Client,
        url: &Url,
        is_promised: bool,
        read: impl Fn(&Reply) -> Result<T, Fault> + Send + Sync,
    ) -> Result<T, Fault> {
        let mut refused = None;
        loop {
            let headers = self.headers(client, refused.as_ref()).await?;
            let may_renew = matches!(self, Self::OAuth { .. }) && refused.is_none();
            let request = Request { is_promised, ..Request::get(url.clone(), &headers) };
            match client
                .fetch(request, |reply| if may_renew && reply.status == 401 { Ok(None) } else { read(reply).map(Some) })
                .await?
            {
                Some(answer) => return Ok(answer),
                None => refused = Some(headers),
            }
        }
    }

    async fn headers(&self, client: &Client, refused: Option<&HeaderMap>) -> Result<HeaderMap, Fault> {
        let (request, mut token) = match self {
            Self::Fixed(headers) => return Ok(headers.clone()),
            Self::OAuth { request, token } => (request, token.lock().await),
        };
        if let Some((headers, _)) =
            token.as_ref().filter(|(headers, until)| Instant::now() < *until && Some(headers) != refused)
        {
            return Ok(headers.clone());
        }
        let asked_at = Instant::now();
        let Grant { access_token, expires_in } = client.fetch(Request::clone(request), read_grant).await?;
        let life = expires_in.as_f64().or_else(|| expires_in.as_str()?.parse().ok()).filter(|life| *life > 0.0);
        let headers = HeaderMap::from_iter([(
            AUTHORIZATION,
            secret_header(&format!("Bearer {}", access_token.expose_secret()))?,
        )]);
        *token =
            Some((headers.clone(), asked_at + Duration::from_secs_f64(life.unwrap_or(USUAL_LIFE).min(86_400.0) * 0.7)));
        Ok(headers)
    }
}

fn read_grant(reply: &Reply) -> Result<Grant, Fault> {
    reply.require_success().map_err(|fault| match fault.cause {
        Cause::Rejected | Cause::Forbidden | Cause::Token(_) => fault
            .into_cause(Cause::Token(TokenFault::Invalid))
            .map_detail(|detail| format!("token_url refused the client: {detail}"))
            .advise("Check client_id, client_secret, scope and token_url"),
        _ => fault.map_detail(|detail| format!("token_url: {detail}")),
    })?;
    reply.object()
}
