//! Artwork links can be signed anew in every reply. The signature would soon expire in the mirror
//! anyway, so it is left out, and the rest of the link is compared.

use serde_json::value::RawValue;

const MARK: &str = "x-amz-";

pub fn without_signatures(resource: Box<RawValue>) -> Box<RawValue> {
    if !resource.get().to_ascii_lowercase().contains(MARK) {
        return resource;
    }
    // Between two quotes that JSON has not escaped is a string, or else what separates two.
    let pieces: Vec<String> = resource
        .get()
        .split('"')
        .map(|piece| unsigned(piece).unwrap_or_else(|| piece.to_owned()))
        .collect();
    RawValue::from_string(pieces.join("\"")).unwrap_or(resource)
}

fn unsigned(piece: &str) -> Option<String> {
    let link: String = serde_json::from_str(&format!("\"{piece}\""))
        .ok()
        .filter(|_| piece.starts_with("http"))?;
    let (address, query) = link.split_once('?')?;
    let kept: Vec<&str> = query
        .split('&')
        .filter(|pair| !pair.to_ascii_lowercase().starts_with(MARK))
        .collect();
    let link = if kept.is_empty() {
        address.to_owned()
    } else {
        format!("{address}?{}", kept.join("&"))
    };
    Some(
        serde_json::to_string(&link)
            .ok()?
            .trim_matches('"')
            .to_owned(),
    )
}
