use super::*;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

fn knowing(secrets: &[&str]) -> Redactor {
    let secrets: Vec<SecretString> = secrets.iter().map(|secret| (*secret).into()).collect();
    Redactor::default().with(&secrets)
}

/// Escapes as one real encoder might: each character that it must, and some that it need not.
fn escape(text: &str, random: &mut fastrand::Rng) -> String {
    let scheme = random.u8(..4);
    let mut escaped = String::new();
    for character in text.chars() {
        let must_escape = character == ['\\', '%', '&', '&'][usize::from(scheme)];
        if !must_escape && (character.is_ascii_alphanumeric() || random.bool()) {
            escaped.push(character);
            continue;
        }
        match scheme {
            0 if "\\/\"".contains(character) && random.bool() => {
                escaped.extend(['\\', character]);
            }
            0 => {
                for unit in character.encode_utf16(&mut [0; 2]) {
                    escaped += &format!("\\u{unit:04X}");
                }
            }
            1 => {
                for byte in character.to_string().bytes() {
                    escaped += &format!("%{byte:02x}");
                }
            }
            2 if character == '&' => escaped += "&amp;",
            2 => escaped += &format!("&#{:03};", u32::from(character)),
            _ => escaped += &format!("&#x{:X};", u32::from(character)),
        }
    }
    escaped
}

#[test]
fn a_secret_is_found_under_any_three_layers_of_escapes() {
    let alphabet: Vec<char> = "ab4u1+/= %&\\\"';#é😀".chars().collect();
    for seed in 0..3000 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let middle: String = (0..random.usize(5..20))
            .map(|_| alphabet[random.usize(..alphabet.len())])
            .collect();
        let secret = format!("{middle}Z");
        let mut planted = secret.clone();
        for _ in 0..random.usize(..=3) {
            planted = escape(&planted, random);
        }
        let redacted = knowing(&[&secret]).message(&format!("bad <{planted}>"));
        assert_eq!(redacted, "bad <[secret]>", "seed {seed}: {planted}");
    }
}

#[test]
fn a_secret_is_found_just_after_the_start_of_an_escape() {
    let redactor = knowing(&["41abcdefg", "nightmare"]);
    assert_eq!(redactor.message("100%41abcdefg"), "100%[secret]");
    assert_eq!(redactor.message(r"C:\nightmare"), r"C:\[secret]");
}

#[test]
fn a_password_is_found_in_base64_after_a_user_name_of_any_length() {
    let redactor = knowing(&["correct?horse>battery"]);
    for user in ["a", "ab", "abc"] {
        let header = BASE64_STANDARD.encode(format!("{user}:correct?horse>battery"));
        let left = redactor.message(&header).replace(PLACEHOLDER, "");
        assert!(left.len() <= 9, "{left}");
    }
}

#[test]
fn secrets_that_overlap_are_both_hidden() {
    let redactor = knowing(&["abcdefgh", "efghijklmn"]);
    assert_eq!(redactor.message("<abcdefghijklmn>"), "<[secret]>");
}

#[test]
fn a_secret_of_six_characters_stays_in_a_record_but_not_in_a_message() {
    let redactor = knowing(&["abc123"]);
    assert_eq!(redactor.json(r#"["abc123"]"#), r#"["abc123"]"#);
    assert_eq!(redactor.message("abc123"), "[secret]");
}

#[test]
fn json_stays_valid_and_keeps_every_field() {
    let redactor = knowing(&["nightmare", "12345678", "other-one"]);
    let record = r#"{"nightmare": 12345678, "other-one": 9912345678, "text": "a\nightmare"}"#;
    let redacted: Value = serde_json::from_str(&redactor.json(record)).unwrap();

    assert_eq!(redacted["text"], "a\nightmare");
    assert_eq!(redacted[&*redactor.key("nightmare")], "[secret]");
    assert_eq!(redacted[&*redactor.key("other-one")], json!(9912345678_u64));
}

#[test]
fn keys_that_differ_only_in_how_they_spell_a_secret_stay_different() {
    let redactor = knowing(&["abc+defg"]);
    let keys = ["abc+defg", "abc%2Bdefg", "[secret]"].map(|key| redactor.key(key));
    assert!(keys.iter().all(|key| is_redacted(key)));
    assert!(keys[0] != keys[1] && keys[0] != keys[2] && keys[1] != keys[2]);
}

#[test]
fn a_secret_beyond_ascii_is_found_as_latin_1_and_as_pythons_bytes() {
    let redactor = Redactor::default().with(&["clé/secrète".into()]);
    for text in [
        "clÃ©/secrÃ¨te",
        "cl%E9%2Fsecr%E8te",
        r"cl\xc3\xa9/secr\xc3\xa8te",
    ] {
        assert_eq!(redactor.message(text), "[secret]");
    }
}
