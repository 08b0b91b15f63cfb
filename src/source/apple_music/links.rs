//! Removes the signatures from artwork links. Apple may sign a link differently in every reply,
//! which would look like a change. A stored signature would soon expire anyway.

use serde_json::value::RawValue;

/// The query parameters of a signature start with this prefix.
const SIGNATURE_PREFIX: &str = "x-amz-";

pub fn without_signatures(resource: Box<RawValue>) -> Box<RawValue> {
    if !resource
        .get()
        .to_ascii_lowercase()
        .contains(SIGNATURE_PREFIX)
    {
        return resource;
    }

    // Splitting the JSON at its quotes gives the contents of strings, and the text between strings.
    let pieces: Vec<String> = resource
        .get()
        .split('"')
        .map(|piece| unsigned_link(piece).unwrap_or_else(|| piece.to_owned()))
        .collect();
    RawValue::from_string(pieces.join("\"")).unwrap_or(resource)
}

/// Removes the signature from a link, or returns `None` if `piece` is not a link with a query. Both
/// `piece` and the result are the contents of a JSON string, with its escapes but without quotes.
fn unsigned_link(piece: &str) -> Option<String> {
    if !piece.starts_with("http") {
        return None;
    }
    let link: String = serde_json::from_str(&format!("\"{piece}\"")).ok()?;
    let (address, query) = link.split_once('?')?;

    let kept: Vec<&str> = query
        .split('&')
        .filter(|pair| !pair.to_ascii_lowercase().starts_with(SIGNATURE_PREFIX))
        .collect();
    let link = if kept.is_empty() {
        address.to_owned()
    } else {
        format!("{address}?{}", kept.join("&"))
    };

    let json = serde_json::to_string(&link).ok()?;
    Some(json.trim_matches('"').to_owned())
}
