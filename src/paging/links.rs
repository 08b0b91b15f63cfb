//! Where a next link may lead.

use crate::fault::{Cause, Fault};
use url::Url;

/// For a link whose path starts at upstream's root.
pub fn below(base: &Url, link: &str) -> Result<Url, Fault> {
    let mut url = resolve(base, base, link)?;
    // Behind a gateway, `base_url` has a path that upstream's links know nothing of.
    let prefix = base.path().trim_end_matches('/');
    if !url.path().starts_with(prefix) {
        url.set_path(&format!("{prefix}{}", url.path()));
    }
    Ok(url)
}

/// `link` was on the page at `from`, and must stay within the origin of `base`.
pub fn resolve(base: &Url, from: &Url, link: &str) -> Result<Url, Fault> {
    let mut link = from
        .join(link)
        .map_err(|_| Fault::new(Cause::Refused, "a next link is not a URL"))?;
    // A server behind a proxy that ends TLS takes itself for plain http.
    let is_ours = |port| {
        link.host() == base.host() && (port == base.port() || port == base.port_or_known_default())
    };
    if (base.scheme(), link.scheme()) == ("https", "http") && is_ours(link.port()) {
        link.set_scheme("https").ok();
    }
    if link.origin() != base.origin() || !link.username().is_empty() {
        let detail = format!(
            "a next link leads to another origin, {}",
            link.origin().ascii_serialization()
        );
        return Err(Fault::new(Cause::Refused, detail));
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
