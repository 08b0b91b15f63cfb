//! Signs the JSON Web Tokens that Apple's APIs accept. The algorithm is ES256.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use openssl::ec::EcKey;
use openssl::ecdsa::EcdsaSig;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use secrecy::SecretString;
use serde_json::{Value, json};

/// A private key, with the id that Apple gave to it.
pub struct SigningKey {
    key: EcKey<Private>,
    id: String,
}

impl SigningKey {
    /// Returns `None` unless `pem` has a P-256 key, as PKCS#8 or SEC1. The PEM label is ignored,
    /// because the label in Apple's files can be wrong.
    pub fn read(pem: &str, id: &str) -> Option<Self> {
        let key = pem.split("-----").find_map(decode_key)?;
        if key.group().curve_name() != Some(Nid::X9_62_PRIME256V1) {
            return None;
        }
        Some(Self {
            key,
            id: id.to_owned(),
        })
    }

    /// Returns a signed token with these claims, or `None` if OpenSSL fails.
    pub fn sign(&self, claims: &Value) -> Option<SecretString> {
        let header = json!({ "alg": "ES256", "typ": "JWT", "kid": self.id });
        let message = [&header, claims]
            .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()))
            .join(".");

        let signature =
            EcdsaSig::sign(&openssl::sha::sha256(message.as_bytes()), &self.key).ok()?;
        let halves = [
            signature.r().to_vec_padded(32).ok()?,
            signature.s().to_vec_padded(32).ok()?,
        ];
        Some(format!("{message}.{}", URL_SAFE_NO_PAD.encode(halves.concat())).into())
    }
}

/// Decodes the Base64 body of a PEM file. Its line breaks may be written as a literal `\n`.
fn decode_key(body: &str) -> Option<EcKey<Private>> {
    let base64: String = body.replace("\\n", "").split_whitespace().collect();
    let der = STANDARD.decode(base64).ok()?;
    PKey::private_key_from_pkcs8(&der)
        .and_then(|key| key.ec_key())
        .or_else(|_| EcKey::private_key_from_der(&der))
        .ok()
}
