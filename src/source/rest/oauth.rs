//! Reads the settings of `auth = "oauth2"`, which gets tokens with the client-credentials grant.

use crate::config::{ConfigMistake, Secret, SourceSection, is_confidential};
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::{ClientProof, Grant, OAuthError, Rejection, SecretPlacement};
use crate::source::bad_credentials;
use parking_lot::Mutex;
use secrecy::SecretString;
use std::collections::BTreeMap;
use std::time::Duration;
use url::Url;

/// A token is assumed to last this long if the token endpoint does not state its lifetime.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(300);
const MAX_LIFETIME: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone)]
pub struct OAuthSettings {
    pub client_id: Secret,
    client_secret: Secret,
    token_url: Url,
    /// The form fields that `scope` and `token_params` give.
    fields: BTreeMap<String, String>,
    /// Where the client's secret is sent, if the config says.
    client_auth: Option<SecretPlacement>,
}

impl OAuthSettings {
    pub fn read(section: &SourceSection, base_url: &Url) -> Result<Self, ConfigMistake> {
        let mut fields: BTreeMap<String, String> = section.get("token_params")?.unwrap_or_default();
        for name in ["client_id", "client_secret"] {
            if fields.contains_key(name) {
                let problem = format_args!("has {name}, which must be set on the source itself");
                return Err(section.error("token_params", problem));
            }
        }

        if let Some(scope) = section.get::<String>("scope")? {
            let origin = base_url.origin().ascii_serialization();
            fields.insert("scope".to_owned(), scope.replace("{origin}", &origin));
        }

        let client_auth = section
            .get::<String>("client_auth")?
            .map(|placement| placement.trim().parse())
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

    /// Returns the settings that select the account, apart from the secrets. One client can serve
    /// several tenants, and then the token's address or a form field names the tenant.
    pub fn account(&self) -> String {
        serde_json::json!([self.token_url.as_str(), self.fields]).to_string()
    }

    /// Reads the client's id and secret from disk. Returns the grant, and those two values.
    pub fn open(&self) -> Result<(Grant, Vec<SecretString>), Fault> {
        let id = self.client_id.read_line().map_err(bad_credentials)?;
        let secret = self.client_secret.read_line().map_err(bad_credentials)?;
        let secrets = vec![secret.clone(), id.clone()];
        let grant = Grant {
            token_url: self.token_url.clone(),
            client_id: id,
            proof: ClientProof::Secret {
                secret,
                placement: Mutex::new(self.client_auth),
            },
            fields: self.fields.clone(),
            default_lifetime: DEFAULT_LIFETIME,
            max_lifetime: MAX_LIFETIME,
            explain: explain_rejection,
        };
        Ok((grant, secrets))
    }
}

/// Reads `token_url`, which may be relative to `base_url`. The client's secret is sent there, so it
/// must use https or loopback even if `allow_plain_http` is set.
fn token_url(section: &SourceSection, base_url: &Url) -> Result<Url, ConfigMistake> {
    let base = base_url.as_str().trim_end_matches('/');
    let typed = section.get::<String>("token_url")?;
    let url = typed.and_then(|url| base_url.join(&url.replace("{base_url}", base)).ok());

    let problem = "must be set to an https address, or to one on loopback";
    url.filter(is_confidential)
        .ok_or_else(|| section.error("token_url", problem))
}

/// Turns the token endpoint's rejection into a fault, with advice on which keys to check.
fn explain_rejection(rejection: Rejection) -> Fault {
    use OAuthError::*;
    let detail = format!("token_url rejected the client: {}", rejection.description);
    let advice = match rejection.error {
        Some(InvalidScope) => "Check scope, and that the client has been granted it",
        Some(InvalidTarget | InvalidResource) => "Check scope and token_params",
        Some(UnauthorizedClient | UnsupportedGrantType) => {
            "Allow this client to use the client-credentials grant"
        }
        _ => "Check client_id, client_secret, scope, token_params and token_url",
    };
    Fault::new(Cause::Token(TokenFault::Invalid), detail).advise(advice)
}
