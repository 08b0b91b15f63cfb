//! Splits JSON text into its tokens in one pass.
//!
//! Parsing each nested value again takes time in proportion to size times depth. `serde_json::Value`
//! needs only one pass, but it rounds numbers. These tokens keep the text as it was written.

use std::borrow::Cow;

/// A token of valid JSON, with its text exactly as it was written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Token<'a> {
    pub kind: TokenKind,
    pub text: &'a str,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TokenKind {
    BeginObject,
    BeginArray,
    /// The end of an object or of an array.
    End,
    /// A comma or a colon.
    Separator,
    /// A string that is the name of a field.
    Name,
    String,
    Number,
    /// `true`, `false` or `null`.
    Literal,
}

impl<'a> Token<'a> {
    /// Returns the contents of a string or a name, without its quotes and escapes.
    pub fn unquoted(self) -> Cow<'a, str> {
        let between_quotes = self
            .text
            .strip_prefix('"')
            .and_then(|rest| rest.strip_suffix('"'));
        match between_quotes {
            Some(plain) if !plain.contains('\\') => Cow::Borrowed(plain),
            _ => serde_json::from_str(self.text).map_or(Cow::Borrowed(self.text), Cow::Owned),
        }
    }
}

/// Returns the tokens of `json`, without the white space between them. Text that is not JSON gives
/// meaningless tokens, but never a panic.
pub fn tokens(json: &str) -> impl Iterator<Item = Token<'_>> {
    let mut rest = json;
    std::iter::from_fn(move || {
        rest = rest.trim_ascii_start();
        let (kind, length) = first_token(rest)?;
        let (text, after) = rest.split_at(length);
        rest = after;
        Some(Token { kind, text })
    })
}

/// Returns the kind and the length of the token with which `json` starts.
fn first_token(json: &str) -> Option<(TokenKind, usize)> {
    let word_length = || {
        json.find([',', '}', ']', ' ', '\t', '\r', '\n'])
            .unwrap_or(json.len())
    };
    Some(match json.bytes().next()? {
        b'{' => (TokenKind::BeginObject, 1),
        b'[' => (TokenKind::BeginArray, 1),
        b'}' | b']' => (TokenKind::End, 1),
        b',' | b':' => (TokenKind::Separator, 1),
        b'"' => {
            let length = string_length(json);
            if json[length..].trim_ascii_start().starts_with(':') {
                (TokenKind::Name, length)
            } else {
                (TokenKind::String, length)
            }
        }
        b'-' | b'0'..=b'9' => (TokenKind::Number, word_length()),
        _ => (TokenKind::Literal, word_length()),
    })
}

/// Returns the length of the string with which `json` starts, including both quotes.
fn string_length(json: &str) -> usize {
    let mut at = 1;
    while let Some(byte) = json.as_bytes().get(at) {
        match byte {
            b'"' => return at + 1,
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
    json.len()
}

/// Appends `text` to `json` as a JSON string.
pub fn push_string(json: &mut String, text: &str) {
    json.push_str(&serde_json::Value::from(text).to_string());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_token_keeps_its_text() {
        use TokenKind::*;
        let found: Vec<_> = tokens(r#" {"a\"" : [1.10e3, "b:\\",null]}"#)
            .filter(|token| token.kind != Separator)
            .map(|token| (token.kind, token.text))
            .collect();
        let expected = [
            (BeginObject, "{"),
            (Name, r#""a\"""#),
            (BeginArray, "["),
            (Number, "1.10e3"),
            (String, r#""b:\\""#),
            (Literal, "null"),
            (End, "]"),
            (End, "}"),
        ];
        assert_eq!(found, expected);
    }
}
