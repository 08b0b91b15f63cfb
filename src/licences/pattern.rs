//! Matches each word of a search in any letter case, with or without accents, and with any style of
//! apostrophe or dash.
//!
//! Postgres knows the upper and lower case of non-ASCII letters only in some locales, so the
//! pattern lists the cases of each letter itself.

use std::ops::RangeInclusive;
use unicode_normalization::UnicodeNormalization;

/// The combining marks that Unicode decomposition (NFD) separates from their letters.
const ACCENTS: RangeInclusive<char> = '\u{300}'..='\u{36f}';

const APOSTROPHES: &str = "'‘’ʼ´`′";
const DASHES: &str = "-‐‑‒–—−";
/// Further words are ignored, because each one makes the search slower.
const MAX_WORDS: usize = 8;

pub struct SearchPattern {
    /// Each word in upper case and without accents. A value that is all ASCII is searched for this
    /// text, which is several times quicker than the regular expression.
    pub words: Vec<String>,
    /// Each word's regular expression, for any other value once its accents have been removed.
    pub expressions: Vec<String>,
}

impl SearchPattern {
    pub fn new(typed: &str) -> Self {
        // A name is often typed as "Doe, Jane".
        let words = typed
            .split_whitespace()
            .map(|word| match word.trim_end_matches(',') {
                "" => word,
                trimmed => trimmed,
            });
        let words: Vec<String> = words.take(MAX_WORDS).map(fold).collect();
        Self {
            expressions: words
                .iter()
                .map(|word| expression_for_any_case(word))
                .collect(),
            words,
        }
    }

    /// Returns the SQL condition that each word is in at least one of the columns. The query must
    /// pass `words` as `$3` and `expressions` as `$4`.
    pub fn sql(&self, columns: &[&str]) -> String {
        let text = match columns {
            [only] => (*only).to_owned(),
            several => format!("concat_ws(' ', {})", several.join(", ")),
        };
        let has_word = |number: usize| {
            format!(
                "CASE WHEN octet_length({text}) = length({text})
                      THEN strpos(upper({text} COLLATE \"C\"), ($3::text[])[{number}]) > 0
                      ELSE normalize(regexp_replace(normalize({text}, NFD) COLLATE \"C\",
                                                    '[{}-{}]', '', 'g')) ~ ($4::text[])[{number}]
                 END",
                ACCENTS.start(),
                ACCENTS.end()
            )
        };
        Vec::from_iter((1..=self.words.len()).map(has_word)).join(" AND ")
    }
}

fn fold(word: &str) -> String {
    let upper = word
        .to_lowercase()
        .to_uppercase()
        .replace(|c| APOSTROPHES.contains(c), "'")
        .replace(|c| DASHES.contains(c), "-");
    // Text that is nothing but accents would become empty, and so match everything.
    Some(without_accents(&upper))
        .filter(|it| !it.is_empty())
        .unwrap_or(upper)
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
            '\'' => expression.push_str(&format!("[{APOSTROPHES}]")),
            '-' => expression.push_str(&format!("[{DASHES}]")),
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
