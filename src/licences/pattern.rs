//! Finds typed text in any letter case, with or without accents. Postgres knows the cases of letters beyond ASCII only in some
//! locales, so the pattern spells them out.

use std::ops::RangeInclusive;
use unicode_normalization::UnicodeNormalization;

const ACCENTS: RangeInclusive<char> = '\u{300}'..='\u{36f}';

pub struct Pattern {
    /// For a value that is all ASCII, where this is several times quicker than the expression.
    pub upper: String,
    pub expression: String,
}

impl Pattern {
    pub fn new(typed: &str) -> Self {
        let folded = typed.trim().to_lowercase().to_uppercase();
        let bare =
            folded
                .nfd()
                .filter(|letter| !ACCENTS.contains(letter))
                .map(|letter| match letter {
                    'Ø' => 'O',
                    'Ł' => 'L',
                    'Đ' => 'D',
                    letter => letter,
                });
        // Nothing but accents would otherwise match everything.
        let upper = Some(bare.nfc().collect::<String>())
            .filter(|bare| !bare.is_empty())
            .unwrap_or(folded);
        let (mut letters, mut expression) = (upper.chars().peekable(), String::new());
        while let Some(letter) = letters.next() {
            match letter {
                'S' if letters.next_if_eq(&'S').is_some() => {
                    expression.push_str("(?:[Ss][Ss]|[ßẞ])")
                }
                'S' => expression.push_str("[Ss]"),
                'I' => expression.push_str("[Iiı]"),
                'O' => expression.push_str("[OoØø]"),
                'L' => expression.push_str("[LlŁł]"),
                'D' => expression.push_str("[DdĐđ]"),
                'Σ' => expression.push_str("[Σσς]"),
                ' ' => expression.push_str("[ \u{a0}]"),
                letter => {
                    let cases = std::iter::once(letter).chain(letter.to_lowercase());
                    expression.extend([
                        "[".to_owned(),
                        cases.map(escaped).collect(),
                        "]".to_owned(),
                    ]);
                }
            }
        }
        Self { upper, expression }
    }

    /// The condition on `column`, where `$3` is `upper` and `$4` the expression.
    pub fn sql(column: &str) -> String {
        format!(
            "CASE WHEN octet_length({column}) = length({column}) THEN strpos(upper({column} COLLATE \"C\"), $3) > 0
                  ELSE normalize(regexp_replace(normalize({column}, NFD) COLLATE \"C\", '[{}-{}]', '', 'g')) ~ $4 END",
            ACCENTS.start(),
            ACCENTS.end()
        )
    }
}

fn escaped(letter: char) -> String {
    format!("\\U{:08x}", u32::from(letter))
}
