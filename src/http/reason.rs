//! Finds the server's own explanation in the body of an error, so that a message can quote it.
//!
//! No two APIs agree on the shape of an error. So nothing is required of it: the fields that look
//! like a message come first, and the others follow for as long as there is room.

use crate::json_tokens::{TokenKind, tokens};
use crate::redact::Redactor;
use crate::text::quotation;
use serde::de::IgnoredAny;

/// Only the start of a body is examined.
const MAX_EXAMINED_BYTES: usize = 64 << 10;
const MAX_FIELDS: usize = 40;

// These names are compared in lower case and without punctuation.

/// A field has the error's code or message if its name ends in one of these.
const MESSAGE_NAMES: [&str; 15] = [
    "error",
    "errors",
    "code",
    "message",
    "messages",
    "msg",
    "description",
    "detail",
    "details",
    "title",
    "reason",
    "summary",
    "hint",
    "info",
    "value",
];
/// A field tells a person nothing about the cause if its name ends in one of these.
const NOISE_NAMES: [&str; 13] = [
    "ok",
    "success",
    "requestid",
    "traceid",
    "correlationid",
    "timestamp",
    "date",
    "url",
    "uri",
    "stack",
    "trace",
    "errorcodes",
    "instance",
];
/// A field may hold a secret that we do not know if its name contains one of these.
const SECRET_NAMES: [&str; 9] = [
    "token",
    "secret",
    "password",
    "authorization",
    "cookie",
    "session",
    "apikey",
    "credential",
    "invite",
];

/// Returns the explanation in `body` as one short line without secrets, or `None` if it has none.
/// The body may be JSON, HTML, XML or plain text.
pub fn reason_in(body: &str, redactor: &Redactor) -> Option<String> {
    let body = body.trim();
    let examined = &body[..body.floor_char_boundary(MAX_EXAMINED_BYTES)];
    let is_json =
        body.starts_with(['{', '[', '"']) && serde_json::from_str::<IgnoredAny>(body).is_ok();

    let text = if is_json {
        describe_json(examined)
    } else if body.starts_with('<') {
        // A secret with `<` in it would not survive the removal of the tags whole.
        text_of_markup(&redactor.message(examined))
    } else {
        examined.to_owned()
    };
    let reason = quotation(&redactor.message(&text));
    (!reason.is_empty()).then_some(reason)
}

fn describe_json(json: &str) -> String {
    let mut messages: Vec<String> = Vec::new();
    let mut other_fields = Vec::new();
    for (name, value) in scalar_fields(json).into_iter().take(MAX_FIELDS) {
        let letters = letters_of(&name);
        let ends_in = |names: &[&str]| names.iter().any(|it| letters.ends_with(it));
        let is_http_status = letters.contains("status") && value.parse::<u16>().is_ok();
        if ends_in(&NOISE_NAMES) || is_http_status || letters == "id" {
            continue;
        }

        if !name.is_empty() && !ends_in(&MESSAGE_NAMES) {
            other_fields.push(format!("{name}: {value}"));
        } else if !messages.contains(&value) {
            messages.push(value);
        }
    }
    messages.append(&mut other_fields);
    messages.join("; ")
}

/// Returns each string and number with the name of its field, at any depth. The items of an array
/// have the array's name. A value under a name that suggests a secret is left out, unless it is a
/// sentence, as in `"token": ["is not valid"]`.
fn scalar_fields(json: &str) -> Vec<(String, String)> {
    let mut fields = Vec::new();
    // This has the name of the current field in each open object or array.
    let mut names = vec![String::new()];
    for token in tokens(json) {
        let name = names.last().map_or("", String::as_str);
        match token.kind {
            // A long name is data, and repeating it for each item of an array would waste memory.
            TokenKind::Name => {
                names.pop();
                names.push(
                    Some(token.unquoted())
                        .filter(|it| it.len() <= 60)
                        .unwrap_or_default()
                        .into(),
                );
            }
            TokenKind::BeginObject | TokenKind::BeginArray => names.push(name.to_owned()),
            TokenKind::End => drop(names.pop()),
            TokenKind::String | TokenKind::Number => {
                let value = token.unquoted();
                let is_sentence = value.split_whitespace().count() > 2;
                if !value.trim().is_empty() && (is_sentence || !suggests_secret(name)) {
                    fields.push((name.to_owned(), value.into_owned()));
                }
            }
            TokenKind::Separator | TokenKind::Literal => {}
        }
    }
    fields
}

fn suggests_secret(name: &str) -> bool {
    let letters = letters_of(name);
    SECRET_NAMES.iter().any(|word| letters.contains(word))
}

fn letters_of(name: &str) -> String {
    let letters = name.chars().filter(char::is_ascii_alphanumeric);
    letters.map(|letter| letter.to_ascii_lowercase()).collect()
}

/// Returns the text of an HTML or XML page, without its tags, scripts and styles.
fn text_of_markup(markup: &str) -> String {
    let markup = markup.replace("<![CDATA[", "").replace("]]>", "");
    let mut texts: Vec<&str> = Vec::new();
    let mut awaited_end: Option<&str> = None;
    for piece in markup.split('<') {
        let (tag, text) = piece.split_once('>').unwrap_or((piece, ""));
        let tag = tag.to_ascii_lowercase();
        if awaited_end.is_some_and(|end| !tag.starts_with(end)) {
            continue;
        }
        awaited_end = ["/script", "/style"]
            .into_iter()
            .find(|end| tag.starts_with(&end[1..]));

        // A page often has the same text as its title and its heading.
        let text = text.trim();
        if awaited_end.is_none() && !text.is_empty() && texts.last() != Some(&text) {
            texts.push(text);
        }
    }
    html_escape::decode_html_entities(&texts.join(" ")).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reason(body: &str) -> String {
        let redactor = Redactor::default().with(&["s3cret+key".into()]);
        reason_in(body, &redactor).unwrap_or_default()
    }

    #[test]
    fn the_explanation_is_found_in_each_common_shape() {
        for (body, expected) in [
            (
                r#"{"message": "Property \"titel\" does not exist"}"#,
                r#"Property "titel" does not exist"#,
            ),
            (
                r#"{"errors": [{"id": "a1", "status": "400", "code": "PARAMETER_ERROR.INVALID",
                    "detail": "too large", "source": {"parameter": "limit"}}]}"#,
                "PARAMETER_ERROR.INVALID; too large; parameter: limit",
            ),
            (
                r#"{"ok": false, "needed": "users:read", "error": "missing_scope"}"#,
                "missing_scope; needed: users:read",
            ),
            (
                r#"{"since": ["Enter a valid date."]}"#,
                "since: Enter a valid date.",
            ),
            ("no_service\n", "no_service"),
            (
                "<html><title>Blocked</title><style>a<b{}</style><h1>Blocked</h1><p>Ask IT &amp; wait",
                "Blocked Ask IT & wait",
            ),
            (
                "<Error><Code>Bad</Code><Message><![CDATA[no foo]]></Message></Error>",
                "Bad no foo",
            ),
            ("{}", ""),
        ] {
            assert_eq!(reason(body), expected);
        }
    }

    #[test]
    fn a_field_that_may_be_a_secret_is_not_quoted() {
        let body = r#"{"error": "try_again", "refresh_token": "r1", "token": ["is not valid"]}"#;
        assert_eq!(reason(body), "try_again; token: is not valid");
    }

    #[test]
    fn a_secret_is_redacted_before_the_reason_is_cut() {
        for padding in 280..310 {
            let cut = reason(&format!("{} s3cret%2Bkey", "x".repeat(padding)));
            assert!(!cut.contains("s3") && cut.chars().count() <= 301, "{cut}");
        }
    }
}
