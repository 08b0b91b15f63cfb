//! `auth = "login"`: one POST gives a token, which serves until upstream refuses it.

use super::fixed::{Declared, Fixed};
use super::locator::Locator;
use super::pointer::Json;
use crate::config::{Mistake, Section};
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{Client, Issuer, Reply, Request, RequestClass, secret_header};
use async_trait::async_trait;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName};
use secrecy::SecretString;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use serde_json::value::RawValue;
use std::time::Duration;

/// A login does not say, and not every API refuses an old token with a 401.
const LIFE: Duration = Duration::from_secs(86_400);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    path: String,
    token: Locator,
    scheme: Option<String>,
    #[serde(rename = "body")]
    _body: Option<IgnoredAny>,
}

/// `T` is the request, before or after its secrets are read.
#[derive(Clone)]
pub struct Login<T> {
    path: String,
    token: Locator,
    header: HeaderName,
    /// The word before the token, unless that has it already.
    scheme: Option<String>,
    request: T,
    account: String,
}

impl Login<Declared> {
    pub fn read(section: &Section, header: Option<HeaderName>) -> Result<Self, Mistake> {
        let example = "is missing; write it like { path = \"/login\", body = { user = \"…\" }, token = \"/token\" }";
        let Keys {
            path,
            token,
            scheme,
            ..
        } = section
            .get("login")?
            .ok_or_else(|| section.error("login", example))?;
        let written: Value = section.get("login")?.unwrap_or_default();
        let request = Declared::of_source(section)?.with(section, "login.", &written, true)?;
        let scheme = scheme.or_else(|| header.is_none().then(|| "Bearer".to_owned()));
        Ok(Self {
            path,
            token,
            header: header.unwrap_or(AUTHORIZATION),
            scheme,
            request,
            account: super::setting::without_secrets(&written).to_string(),
        })
    }

    /// Whom it logs in as, beyond the secrets.
    pub fn account(&self) -> String {
        self.account.clone()
    }

    /// Also gives the secrets, as they are on disk now.
    pub fn open(&self) -> Result<(Login<Fixed>, Vec<SecretString>), Fault> {
        let (
            Self {
                path,
                token,
                header,
                scheme,
                account,
                ..
            },
            request,
        ) = (self.clone(), self.request.open()?);
        let secrets = request.secrets.clone();
        Ok((
            Login {
                path,
                token,
                header,
                scheme,
                request,
                account,
            },
            secrets,
        ))
    }
}

#[async_trait]
impl Issuer for Login<Fixed> {
    async fn issue(&self, client: &Client) -> Result<(HeaderMap, Duration), Fault> {
        let request = self
            .request
            .request(&client.config().base_url, &self.path, &[])?;
        let token = client
            .fetch(
                Request {
                    class: RequestClass::Token,
                    ..request
                },
                |reply| self.token_in(reply),
            )
            .await?;
        let has_scheme = |scheme: &&String| {
            token
                .split_once(' ')
                .is_some_and(|(word, _)| word.eq_ignore_ascii_case(scheme))
        };
        let value = self
            .scheme
            .as_ref()
            .filter(|scheme| !has_scheme(scheme))
            .map_or(token.clone(), |scheme| format!("{scheme} {token}"));
        Ok((
            HeaderMap::from_iter([(self.header.clone(), secret_header(&value)?)]),
            LIFE,
        ))
    }
}

impl Login<Fixed> {
    fn token_in(&self, reply: &Reply) -> Result<String, Fault> {
        let refused = |why: &str| {
            Fault::new(
                Cause::Token(TokenFault::Invalid),
                format!("the login was refused: {why}"),
            )
            .advise("Check the credentials in `login.body` and `headers`, and `login.token`")
        };
        reply.require_success().map_err(|fault| match fault.cause {
            Cause::Token(_) | Cause::Forbidden | Cause::Rejected => refused(fault.detail()),
            _ => fault.map_detail(|detail| format!("login.path: {detail}")),
        })?;
        let parsed = reply.json::<&RawValue>();
        let body = Json::from(parsed.as_ref().map_or(RawValue::NULL, |body| *body));
        // What is no JSON is more likely a proxy's page than a refusal.
        self.token.text(reply, &body).ok_or_else(|| {
            parsed
                .err()
                .unwrap_or_else(|| refused(&format!("it has no token at {}", self.token)))
        })
    }
}
