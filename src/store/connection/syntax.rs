//! The two syntaxes of a connection string: a URL, and `keyword=value` pairs.

use super::keywords::KEYWORDS;
use percent_encoding::percent_decode_str;

/// Splits a connection string into its keys and values, in order. Returns `None` if the text is
/// neither a Postgres URL nor a list of `keyword=value` pairs.
pub fn parse_pairs(text: &str) -> Option<Vec<(String, String)>> {
    let after_scheme = ["postgres://", "postgresql://"]
        .iter()
        .find_map(|scheme| text.strip_prefix(scheme));
    match after_scheme {
        Some(rest) => Some(url_pairs(rest)),
        None => keyword_pairs(text),
    }
}

/// Parses `user:password@host:port,host:port/dbname?key=value`, in which every part is optional.
fn url_pairs(text: &str) -> Vec<(String, String)> {
    let (login, rest) = split_off_login(text);
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (addresses, dbname) = rest.split_once('/').unwrap_or((rest, ""));
    let (hosts, ports): (Vec<&str>, Vec<&str>) =
        addresses.split(',').map(split_host_and_port).unzip();
    let hosts = hosts.join(",");
    let ports = ports.join(",");

    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", dbname),
    ];
    let parameters = query
        .split('&')
        .filter(|pair| !pair.is_empty())
        .map(decode_parameter);
    parts
        .into_iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(key, value)| (key.to_owned(), percent_decode(value)))
        .chain(parameters)
        .collect()
}

/// Returns the `user:password` part of a URL, which may be empty, and the text after its `@`.
///
/// A password may contain an unencoded `@` or `?`. So the last `@` before the path or the query is
/// the separator, and a `?` starts the query only if a known keyword follows it.
fn split_off_login(text: &str) -> (&str, &str) {
    let starts_query = |at: &usize| {
        KEYWORDS
            .iter()
            .any(|(keyword, _)| text[at + 1..].starts_with(&format!("{keyword}=")))
    };
    let query_at = text.match_indices('?').map(|(at, _)| at).find(starts_query);
    let path_at = text.find('/');
    let authority_end = path_at.into_iter().chain(query_at).min();
    let authority = &text[..authority_end.unwrap_or(text.len())];

    match authority.rfind('@') {
        Some(at) => (&text[..at], &text[at + 1..]),
        None => ("", text),
    }
}

/// Splits `host:port` or `[ipv6]:port`. The port is empty if the address has none.
fn split_host_and_port(address: &str) -> (&str, &str) {
    let bracketed = address
        .strip_prefix('[')
        .and_then(|address| address.split_once(']'));
    match bracketed {
        Some((ipv6, port)) => (ipv6, port.trim_start_matches(':')),
        None => address.split_once(':').unwrap_or((address, "")),
    }
}

/// Returns the key and the value of one parameter of a URL's query.
fn decode_parameter(pair: &str) -> (String, String) {
    let (key, value) = pair.split_once('=').unwrap_or((pair, ""));

    // libpq takes a `+` literally, but in these parameters it can only have been meant as a space.
    let plus_is_space = key.starts_with("options") || key == "application_name";
    let value = if plus_is_space {
        percent_decode(&value.replace('+', " "))
    } else {
        percent_decode(value)
    };
    (percent_decode(key), value)
}

fn percent_decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// Parses `keyword=value` pairs that are separated by spaces. Returns `None` if they are malformed.
fn keyword_pairs(text: &str) -> Option<Vec<(String, String)>> {
    let is_keyword_byte = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    let mut pairs = Vec::new();
    let mut rest = text.trim();

    while !rest.is_empty() {
        let (key, after_equals) = rest.split_once('=')?;
        let key = key.trim();
        if !key.bytes().all(is_keyword_byte) {
            return None;
        }

        let (value, after_value) = split_off_value(after_equals.trim_start())?;
        pairs.push((key.to_owned(), value));
        rest = after_value.trim_start();
    }
    Some(pairs)
}

/// Returns the unescaped value at the start of `text`, and the text that follows the value. Returns
/// `None` if the value opens a quote and does not close it.
fn split_off_value(text: &str) -> Option<(String, &str)> {
    let is_quoted = text.starts_with('\'');
    let mut chars = text.strip_prefix('\'').unwrap_or(text).chars();
    let mut value = String::new();

    loop {
        match chars.next() {
            None if is_quoted => return None,
            Some('\'') if is_quoted => break,
            None => break,
            Some(c) if c.is_whitespace() && !is_quoted => break,
            Some('\\') => value.extend(chars.next()),
            Some(c) => value.push(c),
        }
    }
    Some((value, chars.as_str()))
}
