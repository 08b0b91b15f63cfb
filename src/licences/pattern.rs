//! Finds typed text in any letter case. Postgres knows the cases of letters beyond ASCII only in some
//! locales, so the pattern spells them out.

use unicode_normalization::UnicodeNormalization;

pub struct Pattern {
    /// For a value that is all ASCII, where this is several times quicker than the expression.
    pub upper: String,
    pub expression: String,
}

impl Pattern {
    pub fn new(typed: &str) -> Self {
        // The capital of the Turkish i has a dot, which comes apart from it in lower case.
        let folded = typed.trim().nfc().collect::<String>().to_lowercase().to_uppercase().replace("I\u{307}", "I");
        let upper: String = folded.nfc().collect();
        let (mut letters, mut expression) = (upper.chars().peekable(), String::new());
        while let Some(letter) = letters.next() {
            match letter {
                'S' if letters.next_if_eq(&'S').is_some() => expression.push_str("(?:[Ss][Ss]|[ßẞ])"),
                'S' => expression.push_str("[Ss]"),
                'I' => expression.push_str("[Iiİı]"),
                'Σ' => expression.push_str("[Σσς]"),
                ' ' => expression.push_str("[ \u{a0}]"),
                letter => {
                    let cases = std::iter::once(letter).chain(letter.to_lowercase());
                    expression.extend(["[".to_owned(), cases.map(escaped).collect(), "]".to_owned()]);
                }
            }
        }
        Self { upper, expression }
    }

    /// The condition on `column`, where `$3` is `upper` and `$4` the expression.
    pub fn sql(column: &str) -> String {
        format!(
            "CASE WHEN octet_length({column}) = length({column}) THEN strpos(upper({column} COLLATE \"C\"), $3) > 0
                  ELSE normalize({column}) COLLATE \"C\" ~ $4 END"
        )
    }
}

fn escaped(letter: char) -> String {
    format!("\\U{:08x}", u32::from(letter))
}
