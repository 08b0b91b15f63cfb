//! Matches search text in any letter case, with or without accents.
//!
//! Postgres knows the upper and lower case of non-ASCII letters only in some locales, so the
//! pattern lists the cases of each letter itself.

use std::ops::RangeInclusive;
use unicode_normalization::UnicodeNormalization;

/// The combining marks that Unicode decomposition (NFD) separates from their letters.
const ACCENTS: RangeInclusive<char> = '\u{300}'..='\u{36f}';

pub struct SearchPattern {
    /// The search text in upper case and without accents. A value that is all ASCII is searched for
    /// this text, which is several times quicker than the regular expression.
    pub upper: String,
    /// The regular expression for any other value, once the value's accents have been removed.
    pub expression: String,
}

impl SearchPattern {
    pub fn new(typed: &str) -> Self {
        let folded = typed.trim().to_lowercase().to_uppercase();
        let unaccented = without_accents(&folded);

        // Text that is nothing but accents would become empty, and so match everything.
        let upper = if unaccented.is_empty() {
            folded
        } else {
            unaccented
        };
        let expression = expression_for_any_case(&upper);
        Self { upper, expression }
    }

    /// Returns the SQL condition that `column` contains the search text. The query must pass
    /// `upper` as `$3` and `expression` as `$4`.
    pub fn sql(column: &str) -> String {
        format!(
            "CASE WHEN octet_length({column}) = length({column})
                  THEN strpos(upper({column} COLLATE \"C\"), $3) > 0
                  ELSE normalize(regexp_replace(normalize({column}, NFD) COLLATE \"C\",
                                                '[{}-{}]', '', 'g')) ~ $4
             END",
            ACCENTS.start(),
            ACCENTS.end()
        )
    }
}

/// Removes the accents from upper-case text. Unicode does not decompose a letter with a stroke, so
/// those letters are replaced one by one.
fn without_accents(upper: &str) -> String {
    upper
        .nfd()
        .filter(|letter| !ACCENTS.contains(letter))
        .map(|letter| match letter {
            'Ø' => 'O',
            'Ł' => 'L',
            'Đ' => 'D',
            letter => letter,
        })
        .nfc()
        .collect()
}

/// Returns a regular expression that matches upper-case text in any case and variant spelling.
fn expression_for_any_case(upper: &str) -> String {
    let mut letters = upper.chars().peekable();
    let mut expression = String::new();
    while let Some(letter) = letters.next() {
        match letter {
            'S' if letters.next_if_eq(&'S').is_some() => expression.push_str("(?:[Ss][Ss]|[ßẞ])"),
            'S' => expression.push_str("[Ss]"),
            'I' => expression.push_str("[Iiı]"),
            'O' => expression.push_str("[OoØø]"),
            'L' => expression.push_str("[LlŁł]"),
            'D' => expression.push_str("[DdĐđ]"),
            'Σ' => expression.push_str("[Σσς]"),
            ' ' => expression.push_str("[ \u{a0}]"),
            letter => {
                let cases = std::iter::once(letter).chain(letter.to_lowercase());
                expression.push('[');
                expression.extend(cases.map(escaped));
                expression.push(']');
            }
        }
    }
    expression
}

/// Writes a letter as its code point, so that it has no special meaning in a regular expression.
fn escaped(letter: char) -> String {
    format!("\\U{:08x}", u32::from(letter))
}
