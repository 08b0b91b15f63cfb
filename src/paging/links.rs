//! Turns a link to the next page into a URL, and refuses a link that leads to another origin.

use crate::fault::{Cause, Fault};
use url::Url;

/// Resolves a link whose path starts at upstream's root, and keeps it under the path of `base`.
pub fn resolve_under_base(base: &Url, link: &str) -> Result<Url, Fault> {
    let mut url = resolve(base, base, link)?;
    // Behind a gateway, `base_url` has a path prefix that upstream leaves out of its links.
    let prefix = base.path().trim_end_matches('/');
    if !url.path().starts_with(prefix) {
        url.set_path(&format!("{prefix}{}", url.path()));
    }
    Ok(url)
}

/// Resolves a link that was on the page at `from`. The result must have the origin of `base`.
pub fn resolve(base: &Url, from: &Url, link: &str) -> Result<Url, Fault> {
    let mut link = from
        .join(link)
        .map_err(|_| Fault::new(Cause::UnusableReply, "a next link is not a URL"))?;

    // A server behind a proxy that terminates TLS writes its own links with plain http.
    let is_same_host = link.host() == base.host();
    let is_same_port = link.port() == base.port() || link.port() == base.port_or_known_default();
    let is_downgrade = base.scheme() == "https" && link.scheme() == "http";
    if is_downgrade && is_same_host && is_same_port {
        link.set_scheme("https").ok();
    }

    // The origin does not include a user name, which has to be checked separately.
    if link.origin() != base.origin() || !link.username().is_empty() {
        let detail = format!(
            "a next link leads to another origin, {}",
            link.origin().ascii_serialization()
        );
        return Err(Fault::new(Cause::UnusableReply, detail));
    }
    Ok(link)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_http_to_our_own_host_and_port_is_followed_over_https() {
        let follow = |base: &str, link| {
            let base = base.parse().unwrap();
            resolve(&base, &base, link).ok().map(String::from)
        };
        assert_eq!(
            follow("https://a.test:8443", "http://a.test:8443/x").unwrap(),
            "https://a.test:8443/x"
        );
        for link in ["http://a.test/x", "http://a.test:443/x"] {
            assert_eq!(follow("https://a.test", link).unwrap(), "https://a.test/x");
        }
        for link in [
            "http://a.test/x",
            "http://a.test:8080/x",
            "http://b.test:8443/x",
        ] {
            assert_eq!(follow("https://a.test:8443", link), None);
        }
    }
}
