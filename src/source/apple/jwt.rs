//! The signed tokens that Apple's APIs take: JWTs with ES256.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use openssl::ec::EcKey;
use openssl::ecdsa::EcdsaSig;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use secrecy::SecretString;
use serde_json::{Value, json};

pub struct SigningKey {
    key: EcKey<Private>,
    id: String,
}

impl SigningKey {
    /// `None` unless `pem` has a P-256 key, as PKCS#8 or SEC1. Its label is ignored, as Apple's can be wrong.
    pub fn read(pem: &str, id: &str) -> Option<Self> {
        let read = |body: &str| {
            let der = STANDARD
                .decode(
                    body.replace("\\n", "")
                        .split_whitespace()
                        .collect::<String>(),
                )
                .ok()?;
            PKey::private_key_from_pkcs8(&der)
                .and_then(|key| key.ec_key())
                .or_else(|_| EcKey::private_key_from_der(&der))
                .ok()
        };
        let key = pem.split("-----").find_map(read)?;
        (key.group().curve_name() == Some(Nid::X9_62_PRIME256V1)).then(|| Self {
            key,
            id: id.to_owned(),
        })
    }

    pub fn sign(&self, claims: &Value) -> Option<SecretString> {
        let header = json!({ "alg": "ES256", "typ": "JWT", "kid": self.id });
        let signed = [&header, claims]
            .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()))
            .join(".");
        let signature = EcdsaSig::sign(&openssl::sha::sha256(signed.as_bytes()), &self.key).ok()?;
        let halves = [
            signature.r().to_vec_padded(32).ok()?,
            signature.s().to_vec_padded(32).ok()?,
        ];
        Some(format!("{signed}.{}", URL_SAFE_NO_PAD.encode(halves.concat())).into())
    }
}
