//! The rules for the URLs in the config, which keep secrets off unencrypted connections.

use super::Secret;
use percent_encoding::percent_decode_str;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use std::net::Ipv4Addr;
use url::{Host, Url};

/// Returns whether a request to `url` is safe from eavesdropping, because it uses HTTPS or does not
/// leave this host.
pub fn is_confidential(url: &Url) -> bool {
    url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url))
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => {
            // The `url` crate parses an IPv4 address only for web schemes. With a scheme such as
            // `smtp`, the address arrives here as a domain.
            let is_localhost = name.trim_end_matches('.') == "localhost";
            is_localhost
                || name
                    .parse::<Ipv4Addr>()
                    .is_ok_and(|address| address.is_loopback())
        }
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.to_canonical().is_loopback(),
        None => false,
    }
}

/// Reads a web address that is itself a secret, such as a Slack webhook's. No error quotes it.
pub fn read_secret_url(secret: &Secret) -> Result<Url, String> {
    match Url::parse(secret.read_line()?.expose_secret()) {
        Ok(url) if is_confidential(&url) => Ok(url),
        _ => Err(format!(
            "{} must be a whole https:// address; plain http is allowed only for this host",
            secret.key_or_file()
        )),
    }
}

pub fn password_in(url: &Url) -> Option<SecretString> {
    let password = percent_decode_str(url.password()?).decode_utf8_lossy();
    Some(password.into_owned().into())
}

/// Returns a secret address, and each part of it that a server might repeat alone.
pub fn secrets_in(url: &Url) -> Vec<SecretString> {
    /// The shorter parts are words such as `services` or `webhook`.
    const MIN_PART_LENGTH: usize = 9;

    let segments = url
        .path()
        .split('/')
        .map(|it| percent_decode_str(it).decode_utf8_lossy());
    let values = url.query_pairs().map(|(_, value)| value);
    let mut parts: Vec<SecretString> = segments
        .chain(values)
        .chain([url.path().into(), url.as_str().into()])
        .filter(|part| part.len() >= MIN_PART_LENGTH)
        .map(|part| part.into_owned().into())
        .collect();
    parts.extend(password_in(url));
    parts
}

/// Reads the URL of a mail server. TLS can be turned off only for a server on this host.
pub fn read_smtp_url(secret: &Secret) -> Result<Url, String> {
    let place = secret.key_or_file();
    let is_mail_server = |url: &Url| {
        matches!(url.scheme(), "smtp" | "smtps")
            && url.has_host()
            && url.path().len() <= 1
            && url.fragment().is_none()
    };
    let parsed = Url::parse(secret.read_line()?.expose_secret()).ok();
    let Some(url) = parsed.filter(is_mail_server) else {
        return Err(format!(
            "{place} must be like smtp://user:password@mail.example.org:587, \
             with any / ? or # in the password percent-encoded"
        ));
    };

    match url.query() {
        None | Some("tls=required") => Ok(url),
        Some("tls=none") if is_loopback(&url) => Ok(url),
        Some(_) => Err(format!(
            "{place} may only end in ?tls=required, or in ?tls=none for a server on this host"
        )),
    }
}

/// The address at which people reach the console. It always ends in a slash.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct PublicUrl(pub Url);

impl TryFrom<String> for PublicUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const EXPECTED: &str =
            "expected an address such as https://pagemirror.example.org, with no password or query";

        let with_slash = format!("{}/", text.trim().trim_end_matches('/'));
        let url = Url::parse(&with_slash).map_err(|_| EXPECTED)?;
        let is_web = matches!(url.scheme(), "http" | "https");
        let has_credentials = !url.username().is_empty() || url.password().is_some();
        let has_suffix = url.query().is_some() || url.fragment().is_some();
        if !is_web || has_credentials || has_suffix {
            return Err(EXPECTED);
        }
        Ok(Self(url))
    }
}
