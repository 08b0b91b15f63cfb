//! The client-credentials grant of RFC 6749.

use crate::config::{Mistake, Secret, Section, is_confidential};
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{Body, Client, Issuer, Reply, Request, RequestClass, secret_header};
use crate::source::bad_credentials;
use async_trait::async_trait;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use parking_lot::Mutex;
use reqwest::header::{AUTHORIZATION, HeaderMap};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::time::Duration;
use url::{Url, form_urlencoded};

/// In seconds, of a token whose reply does not say.
const USUAL_LIFE: f64 = 300.0;
const LONGEST_LIFE: f64 = 86_400.0;
/// Those of RFC 6749, 8707 and 6750. Any other text of upstream's may hold a secret.
const ERRORS: [&str; 9] = [
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "unauthorized_client",
    "unsupported_grant_type",
    "invalid_scope",
    "invalid_target",
    "invalid_resource",
    "access_denied",
];

#[derive(Clone)]
pub struct Settings {
    client_id: Secret,
    client_secret: Secret,
    token_url: Url,
    /// `scope` and `token_params`.
    fields: BTreeMap<String, String>,
    client_auth: Option<ClientAuth>,
}

/// Where the client's id and secret go.
#[derive(Clone, Copy, PartialEq, Eq, strum::EnumString)]
#[strum(ascii_case_insensitive)]
enum ClientAuth {
    Body,
    Basic,
}

pub struct Grant {
    settings: Settings,
    id: SecretString,
    secret: SecretString,
    /// The way that has last worked.
    learnt: Mutex<Option<ClientAuth>>,
}

#[derive(Deserialize)]
struct Granted {
    access_token: SecretString,
    #[serde(default)]
    expires_in: serde_json::Value,
}

#[derive(Clone, Copy)]
struct Refusal {
    status: u16,
    error: Option<&'static str>,
}

impl Settings {
    pub fn read(section: &Section, base_url: &Url) -> Result<Self, Mistake> {
        let mut fields: BTreeMap<String, String> = section.get("token_params")?.unwrap_or_default();
        if let Some(name) = ["client_id", "client_secret"]
            .into_iter()
            .find(|name| fields.contains_key(*name))
        {
            return Err(section.error(
                "token_params",
                format_args!("has {name}, which is a key of the source"),
            ));
        }
        let origin = base_url.origin().ascii_serialization();
        fields.extend(
            section
                .get::<String>("scope")?
                .map(|scope| ("scope".to_owned(), scope.replace("{origin}", &origin))),
        );
        let client_auth = section
            .get::<String>("client_auth")?
            .map(|way| way.trim().parse())
            .transpose();
        Ok(Self {
            client_id: section.required_secret("client_id")?,
            client_secret: section.required_secret("client_secret")?,
            token_url: token_url(section, base_url)?,
            client_auth: client_auth
                .map_err(|_| section.error("client_auth", "must be basic or body"))?,
            fields,
        })
    }

    /// One client can serve several tenants, which the address or a field then names.
    pub fn account(&self) -> String {
        serde_json::json!([self.token_url.as_str(), self.fields]).to_string()
    }

    /// Also gives the secrets, as they are on disk now.
    pub fn open(&self) -> Result<(Grant, Vec<SecretString>), Fault> {
        let id = self.client_id.read_line().map_err(bad_credentials)?;
        let secret = self.client_secret.read_line().map_err(bad_credentials)?;
        let secrets = vec![secret.clone(), id.clone()];
        Ok((
            Grant {
                settings: self.clone(),
                id,
                secret,
                learnt: Mutex::default(),
            },
            secrets,
        ))
    }
}

/// `allow_plain_http` does not reach it.
fn token_url(section: &Section, base_url: &Url) -> Result<Url, Mistake> {
    let typed = section.get::<String>("token_url")?;
    let url = typed.and_then(|url| {
        base_url
            .join(&url.replace("{base_url}", base_url.as_str().trim_end_matches('/')))
            .ok()
    });
    url.filter(is_confidential).ok_or_else(|| {
        section.error(
            "token_url",
            "must be set to an https address, or to one on loopback",
        )
    })
}

#[async_trait]
impl Issuer for Grant {
    async fn issue(&self, client: &Client) -> Result<(HeaderMap, Duration), Fault> {
        let known = self.settings.client_auth.or(*self.learnt.lock());
        let (mut way, mut earlier) = (known.unwrap_or(ClientAuth::Body), None);
        let Granted {
            access_token,
            expires_in,
        } = loop {
            let may_try_basic = known.is_none() && way == ClientAuth::Body;
            let answer = client.fetch(self.request(way)?, |reply| match Refusal::of(reply)? {
                None => reply.object().map(Ok),
                Some(refusal) if may_try_basic && refusal.may_be_about_the_way() => {
                    Ok(Err(refusal))
                }
                Some(refusal) => Err(refusal.into_fault(earlier)),
            });
            match answer.await? {
                Ok(granted) => break granted,
                Err(refusal) => (way, earlier) = (ClientAuth::Basic, Some(refusal)),
            }
        };
        *self.learnt.lock() = Some(way);
        let life = expires_in
            .as_f64()
            .or_else(|| expires_in.as_str()?.parse().ok())
            .filter(|life| *life > 0.0);
        let bearer = secret_header(&format!("Bearer {}", access_token.expose_secret()))?;
        Ok((
            HeaderMap::from_iter([(AUTHORIZATION, bearer)]),
            Duration::from_secs_f64(life.unwrap_or(USUAL_LIFE).min(LONGEST_LIFE)),
        ))
    }
}

impl Grant {
    fn request(&self, way: ClientAuth) -> Result<Request, Fault> {
        let (id, secret, fields) = (
            self.id.expose_secret(),
            self.secret.expose_secret(),
            &self.settings.fields,
        );
        let (mut form, mut headers) = (
            form_urlencoded::Serializer::new(String::new()),
            HeaderMap::new(),
        );
        if !fields.contains_key("grant_type") {
            form.append_pair("grant_type", "client_credentials");
        }
        match way {
            ClientAuth::Body => {
                drop(form.extend_pairs([("client_id", id), ("client_secret", secret)]))
            }
            ClientAuth::Basic => {
                let pair = [id, secret].map(crate::http::encode).join(":");
                headers.insert(
                    AUTHORIZATION,
                    secret_header(&format!("Basic {}", STANDARD.encode(pair)))?,
                );
            }
        }
        let body = Some(Body::Form(form.extend_pairs(fields).finish().into()));
        Ok(Request {
            body,
            class: RequestClass::Token,
            ..Request::get(self.settings.token_url.clone(), &headers)
        })
    }
}

impl Refusal {
    /// An error of another kind is a fault.
    fn of(reply: &Reply) -> Result<Option<Self>, Fault> {
        let named = reply.json::<serde_json::Value>().ok();
        let error = ERRORS
            .into_iter()
            .find(|known| named.as_ref().is_some_and(|body| body["error"] == *known));
        let refusal = Self {
            status: reply.status.as_u16(),
            error,
        };
        match reply.require_success() {
            Ok(()) => Ok(error.map(|_| refusal)),
            Err(fault)
                if matches!(fault.cause, Cause::Rejected | Cause::Forbidden)
                    || reply.status == 401 =>
            {
                Ok(Some(refusal))
            }
            Err(fault) => Err(fault.map_detail(|detail| format!("token_url: {detail}"))),
        }
    }

    fn may_be_about_the_way(self) -> bool {
        matches!(
            self.error,
            None | Some(
                "invalid_client" | "invalid_request" | "unauthorized_client" | "access_denied"
            )
        )
    }

    /// `earlier` is the answer to the other way.
    fn into_fault(self, earlier: Option<Self>) -> Fault {
        let telling = earlier
            .filter(|_| self.may_be_about_the_way())
            .filter(|it| it.error.is_some())
            .unwrap_or(self);
        let error = telling
            .error
            .map(|error| format!(", {error}"))
            .unwrap_or_default();
        let fault = Fault::new(
            Cause::Token(TokenFault::Invalid),
            format!(
                "token_url refused the client: HTTP {}{error}",
                telling.status
            ),
        );
        fault.advise(match telling.error {
            Some("invalid_scope") => "Check scope, and that the client has been granted it",
            Some("invalid_target" | "invalid_resource") => "Check scope and token_params",
            Some("unauthorized_client" | "unsupported_grant_type") => {
                "Allow the client the client-credentials grant"
            }
            _ => "Check client_id, client_secret, scope, token_params and token_url",
        })
    }
}
