//! Parses the `Link` header of RFC 8288. Values without quotes are accepted too, because servers
//! often leave the quotes out.

use crate::fault::{Cause, Fault};
use url::Url;

#[derive(Debug, PartialEq, Eq)]
pub struct Link {
    pub target: String,
    /// The link's parameters as names and values. The names are in lower case.
    parameters: Vec<(String, String)>,
}

impl Link {
    /// Returns a parameter's value. If the parameter is repeated, only the first value counts.
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, value)| value.as_str())
    }

    /// Returns whether this link leads to the page after `page`.
    fn is_next(&self, page: &Url) -> bool {
        let mut relations = self
            .parameter("rel")
            .unwrap_or_default()
            .split_ascii_whitespace();
        relations.any(|name| name.eq_ignore_ascii_case("next"))
            && self
                .parameter("anchor")
                .is_none_or(|anchor| is_page_itself(anchor, page))
    }
}

/// Returns whether a link's `anchor` names `page`, and not a part of it or something else.
///
/// The origin is not compared, because a server behind a proxy may not know its own. The server may
/// also leave parameters out, or put them in another order.
fn is_page_itself(anchor: &str, page: &Url) -> bool {
    let Ok(anchor) = page.join(anchor) else {
        return false;
    };
    anchor.fragment().is_none_or(str::is_empty)
        && anchor.path().trim_end_matches('/') == page.path().trim_end_matches('/')
        && anchor.query_pairs().all(|(name, value)| {
            let mut requested = page
                .query_pairs()
                .filter(|(known, _)| *known == name)
                .peekable();
            // The first page is often requested without the parameter that the server adds for it.
            requested.peek().is_none() || requested.any(|(_, known)| known == value)
        })
}

/// Finds the link to the next page in the values of the `Link` header that `page` came with.
///
/// Fails if no such link is found and one of the values cannot be parsed, because the link may be
/// in that value.
pub fn next_link(
    headers: impl IntoIterator<Item = impl AsRef<str>>,
    page: &Url,
) -> Result<Option<Link>, Fault> {
    let mut is_all_read = true;
    for header in headers {
        let mut rest = header.as_ref();
        while !skip(&mut rest, &[' ', '\t', ',']).is_empty() {
            match take_link(&mut rest) {
                Some(link) if link.is_next(page) => return Ok(Some(link)),
                Some(_) => {}
                None => {
                    is_all_read = false;
                    break;
                }
            }
        }
    }
    if is_all_read {
        return Ok(None);
    }
    Err(Fault::new(
        Cause::UnusableReply,
        "a Link header cannot be read, so the listing may have more pages",
    )
    .advise("Declare another way of paging, such as by page number or by a pointer into the reply"))
}

/// Parses the link at the start of `rest`, and moves `rest` past it. Returns `None` if it is
/// malformed.
fn take_link(rest: &mut &str) -> Option<Link> {
    let (target, after_target) = rest.strip_prefix('<')?.split_once('>')?;
    *rest = after_target;
    let mut parameters = Vec::new();
    while let Some(after) = skip(rest, &[' ', '\t']).strip_prefix(';') {
        *rest = after;
        let name = take_until(rest, &['=', ';', ',']).to_ascii_lowercase();
        let value = match rest.strip_prefix('=').map(str::trim_start) {
            Some(value) => {
                *rest = value;
                take_value(rest)?
            }
            None => String::new(),
        };
        // A name like this is part of another link, and the comma between the two is missing.
        if name.contains(['<', '"']) {
            return None;
        }
        parameters.push((name, value));
    }

    let is_at_end_of_link = rest.is_empty() || rest.starts_with(',');
    if !is_at_end_of_link {
        return None;
    }
    Some(Link {
        target: target.trim().to_owned(),
        parameters,
    })
}

fn take_value(rest: &mut &str) -> Option<String> {
    let Some(quoted) = rest.strip_prefix('"') else {
        let value = take_until(rest, &[';', ',']).trim_matches('\'');
        if value.contains('<') {
            return None;
        }
        return Some(value.to_owned());
    };

    let mut characters = quoted.chars();
    let mut value = String::new();
    loop {
        match characters.next()? {
            '"' => break,
            '\\' => value.push(characters.next()?),
            other => value.push(other),
        }
    }
    *rest = characters.as_str();
    Some(value)
}

fn take_until<'a>(rest: &mut &'a str, ends: &[char]) -> &'a str {
    let end = rest.find(ends).unwrap_or(rest.len());
    let (taken, remainder) = rest.split_at(end);
    *rest = remainder;
    taken.trim()
}

/// Moves `rest` past any leading `blanks`, and returns what is left.
fn skip<'a>(rest: &mut &'a str, blanks: &[char]) -> &'a str {
    *rest = rest.trim_start_matches(blanks);
    rest
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next(headers: &[&str]) -> Result<Option<String>, ()> {
        next_link(
            headers,
            &"https://a.test/items?page=2&size=5".parse().unwrap(),
        )
        .map(|link| Some(link?.target))
        .map_err(drop)
    }

    #[test]
    fn every_spelling_of_a_next_link_is_found() {
        for header in [
            r#"<b>; title="price < 5"; rel="next""#,
            r#"<a,1;2>; rel=prev; title="x, <y>; rel=\"next\"", <b>;rel=next"#,
            r#", <a>; rel=first,, <b> ; crossorigin ; REL = "last  Next" ; type=text/html"#,
            r#"<a>; rel=prev; rel=next, <b>; title*=UTF-8'de'n%c3%a4chste; title="é"; rel='next';"#,
            r##"<a>; rel=next; anchor="#comments", <b>; rel=next"##,
            r#"<a>; rel=next; anchor="?page=1", <b>; rel=next; anchor="/items?size=5&page=2""#,
            r#"<a>; rel=next; anchor="/other", <b>; rel=next; anchor="http://a.test/items""#,
        ] {
            assert_eq!(next(&[header]), Ok(Some("b".to_owned())), "{header}");
        }
        assert_eq!(
            next(&["nonsense", "<b>; rel=next"]),
            Ok(Some("b".to_owned()))
        );
    }

    #[test]
    fn a_header_without_one_is_the_end_only_if_it_can_be_read() {
        for header in [
            "",
            r#"<a>; title="rel=next"; rel=prev"#,
            "<a>; rel=next-archive",
        ] {
            assert_eq!(next(&[header]), Ok(None), "{header}");
        }
        for header in [
            "b; rel=next",
            "<b; rel=next",
            r#"<b>; title="open; rel=next"#,
            "<a>; rel=prev <b>; rel=next",
        ] {
            assert_eq!(next(&[header]), Err(()), "{header}");
        }
    }
}
