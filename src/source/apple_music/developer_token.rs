//! The developer token: given ready-made, or signed from a `.p8` key and renewed before it runs out.

use super::keys::DeveloperKey;
use crate::fault::Fault;
use crate::source::apple::SigningKey;
use crate::source::bad_credentials;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::{DateTime, TimeDelta, Utc};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::json;

const LIFETIME: TimeDelta = TimeDelta::hours(12);
/// Apple does not say how much clock skew it tolerates.
const SKEW: TimeDelta = TimeDelta::minutes(1);

pub struct DeveloperToken {
    /// The ready token or the key, as it was read.
    pub secret: SecretString,
    signer: Option<Signer>,
}

struct Signer {
    key: SigningKey,
    team_id: String,
    signed: Mutex<Option<(DateTime<Utc>, SecretString)>>,
}

impl DeveloperToken {
    pub fn read(developer: &DeveloperKey) -> Result<Self, Fault> {
        let (key, key_id, team_id) = match developer {
            DeveloperKey::ReadyToken(token) => {
                return Ok(Self {
                    secret: token.read_line().map_err(bad_credentials)?,
                    signer: None,
                });
            }
            DeveloperKey::Signing {
                key,
                key_id,
                team_id,
            } => (key, key_id, team_id.clone()),
        };
        let unusable = || {
            bad_credentials(format!("{} is not a P-256 private key in PEM", key.place()))
                .advise("Use the AuthKey .p8 file from Keys in the Apple Developer account")
        };
        let secret = key.read().map_err(bad_credentials)?;
        let key = SigningKey::read(secret.expose_secret(), key_id).ok_or_else(unusable)?;
        Ok(Self {
            secret,
            signer: Some(Signer {
                key,
                team_id,
                signed: Mutex::default(),
            }),
        })
    }

    pub fn at(&self, now: DateTime<Utc>) -> Result<SecretString, Fault> {
        let Some(signer) = &self.signer else {
            return Ok(self.secret.clone());
        };
        let mut signed = signer.signed.lock();
        if let Some((_, token)) = signed.as_ref().filter(|(at, _)| now - *at < LIFETIME / 2) {
            return Ok(token.clone());
        }
        let claims = json!({ "iss": signer.team_id, "iat": (now - SKEW).timestamp(), "exp": (now + LIFETIME).timestamp() });
        let token = signer
            .key
            .sign(&claims)
            .ok_or_else(|| bad_credentials("the key cannot sign a developer token".to_owned()))?;
        Ok(signed.insert((now, token)).1.clone())
    }

    /// Only a ready-made token needs a person to renew it.
    pub fn expires_at(&self) -> Option<DateTime<Utc>> {
        #[derive(Deserialize)]
        struct Expiry {
            exp: u32,
        }
        let payload = self
            .signer
            .is_none()
            .then(|| self.secret.expose_secret().split('.').nth(1))??;
        let Expiry { exp } = serde_json::from_slice(&URL_SAFE_NO_PAD.decode(payload).ok()?).ok()?;
        DateTime::from_timestamp(exp.into(), 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Secret;

    #[test]
    fn a_signed_token_is_reused_and_then_renewed_well_before_it_expires() {
        let pem = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)
            .unwrap()
            .serialize_pem();
        let key = Secret::Inline {
            key: "key".into(),
            value: pem.into(),
        };
        let token = DeveloperToken::read(&DeveloperKey::Signing {
            key,
            key_id: "K".into(),
            team_id: "T".into(),
        })
        .unwrap();
        let after = |hours| {
            token
                .at(Utc::now() + TimeDelta::hours(hours))
                .unwrap()
                .expose_secret()
                .to_owned()
        };
        assert_eq!(after(0), after(5));
        assert_ne!(after(5), after(7));
    }
}
