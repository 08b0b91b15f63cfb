//! Implements `auth = "login"`. One POST returns a token, which is used until upstream rejects it
//! or a day has passed.

use super::locator::Locator;
use super::pointer::Json;
use super::request_template::{RequestSettings, RequestTemplate};
use crate::config::{ConfigMistake, SourceSection};
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{Client, Reply, Request, RequestClass, TokenIssuer, secret_header};
use async_trait::async_trait;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName};
use secrecy::SecretString;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use serde_json::value::RawValue;
use std::time::Duration;

/// A token is replaced after this long. A login does not state its token's lifetime, and not every
/// API rejects an expired token with a 401.
const TOKEN_LIFETIME: Duration = Duration::from_secs(86_400);

/// A login that fails with the status 200 usually says why in one of these fields.
const ERROR_FIELDS: [&str; 5] = ["error", "errors", "error_description", "message", "detail"];

/// The keys of the `login` table in the config.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LoginKeys {
    path: String,
    token: Locator,
    scheme: Option<String>,
    /// The body is read separately, with its secrets. This field only makes the key acceptable.
    #[serde(rename = "body")]
    _body: Option<IgnoredAny>,
}

/// A login request and the use of its token. `T` is the request's headers, query and body, either
/// before or after their secrets have been read.
#[derive(Clone)]
pub struct Login<T> {
    path: String,
    /// Where the token is in the login's reply.
    token: Locator,
    /// The header that carries the token in later requests.
    header: HeaderName,
    /// The word to put before the token, such as `Bearer`, unless the token already starts with it.
    scheme: Option<String>,
    request: T,
    account: String,
}

impl Login<RequestSettings> {
    /// Reads the `login` table. `header` is the value of `auth_header`. Without it, the token goes
    /// in `Authorization`, and the scheme defaults to `Bearer`.
    pub fn read(
        section: &SourceSection,
        header: Option<HeaderName>,
    ) -> Result<Self, ConfigMistake> {
        let Some(keys) = section.get::<LoginKeys>("login")? else {
            let problem = "is missing; write it like \
                { path = \"/login\", body = { user = \"…\" }, token = \"/token\" }";
            return Err(section.error("login", problem));
        };

        let written: Value = section.get("login")?.unwrap_or_default();
        let is_post = true;
        let request =
            RequestSettings::of_source(section)?.with(section, "login.", &written, is_post)?;

        let default_scheme = header.is_none().then(|| "Bearer".to_owned());
        Ok(Self {
            path: keys.path,
            token: keys.token,
            header: header.unwrap_or(AUTHORIZATION),
            scheme: keys.scheme.or(default_scheme),
            request,
            account: super::setting::without_secrets(&written).to_string(),
        })
    }

    /// Returns the settings that select the account, apart from the secrets.
    pub fn account(&self) -> String {
        self.account.clone()
    }

    /// Reads the request's secrets from disk. Returns a login that is ready to send, and the
    /// secrets to redact.
    pub fn open(&self) -> Result<(Login<RequestTemplate>, Vec<SecretString>), Fault> {
        let request = self.request.open()?;
        let secrets = request.secrets.clone();
        let login = Login {
            path: self.path.clone(),
            token: self.token.clone(),
            header: self.header.clone(),
            scheme: self.scheme.clone(),
            request,
            account: self.account.clone(),
        };
        Ok((login, secrets))
    }
}

#[async_trait]
impl TokenIssuer for Login<RequestTemplate> {
    async fn issue(&self, client: &Client) -> Result<(HeaderMap, Duration), Fault> {
        let base_url = &client.config().base_url;
        let request = Request {
            class: RequestClass::Token,
            ..self.request.request(base_url, &self.path, &[])?
        };
        let token = client
            .fetch(request, |reply| self.extract_token(reply))
            .await?;

        let value = secret_header(&self.with_scheme(token))?;
        Ok((
            HeaderMap::from_iter([(self.header.clone(), value)]),
            TOKEN_LIFETIME,
        ))
    }

    fn issues_sessions(&self) -> bool {
        true
    }
}

impl Login<RequestTemplate> {
    /// Puts the scheme before the token, unless the token already starts with it.
    fn with_scheme(&self, token: String) -> String {
        let Some(scheme) = &self.scheme else {
            return token;
        };
        match token.split_once(' ') {
            Some((first_word, _)) if first_word.eq_ignore_ascii_case(scheme) => token,
            _ => format!("{scheme} {token}"),
        }
    }

    /// Extracts the token from the login's reply.
    fn extract_token(&self, reply: &Reply) -> Result<String, Fault> {
        let rejected = |why: &str| {
            let detail = format!("the login was rejected: {why}");
            Fault::new(Cause::Token(TokenFault::Invalid), detail)
                .advise("Check the credentials in `login.body` and `headers`, and `login.token`")
        };
        reply.require_success().map_err(|fault| match fault.cause {
            Cause::Token(_) | Cause::Forbidden | Cause::Rejected => rejected(fault.detail()),
            _ => fault.map_detail(|detail| format!("login.path: {detail}")),
        })?;

        // The token may be in a header, so the body need not be JSON.
        let parsed = reply.json::<&RawValue>();
        let body = Json::from(parsed.as_ref().map_or(RawValue::NULL, |body| *body));
        if let Some(token) = self.token.text(reply, &body) {
            return Ok(token);
        }

        // A body that is not JSON is more likely a proxy's page than a rejection of the login.
        parsed?;
        // The reply may have the token in another place, so only an error in it is quoted.
        let problem = format!("the reply has no token at {}", self.token);
        let error = body
            .fields()
            .find(|(name, _)| ERROR_FIELDS.contains(&&*name.to_lowercase()));
        Err(rejected(&reply.with_reason_in(
            error.map_or("", |(_, error)| error.get()),
            problem,
        )))
    }
}
