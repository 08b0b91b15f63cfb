//! Hints for a name that the user has mistyped.
//!
//! Only a near match is suggested. A poor match misleads: someone who follows it may switch on a
//! setting that has nothing to do with what they wanted.

use super::normalise_name;

/// A name may have one wrong character in every four, up to this many.
const MAX_TYPOS: usize = 3;
/// A longer list of names would bury the error.
const MAX_LISTED_NAMES: usize = 16;

/// Returns the sentence "Did you mean …?", if one of the `known` names is close to `typed`.
pub fn did_you_mean<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let typed = normalise_name(typed);
    let (_, closest) = known
        .into_iter()
        .filter_map(|name| Some((distance(&typed, &normalise_name(name))?, name)))
        .min_by_key(|(distance, _)| *distance)?;
    Some(format!("Did you mean `{closest}`?"))
}

/// Returns a sentence that suggests a close name, or else one that lists the `known` names.
pub fn suggest_or_list<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    if let Some(suggestion) = did_you_mean(typed, known.iter().copied()) {
        return suggestion;
    }
    if known.is_empty() {
        return "There is none to choose from.".to_owned();
    }

    let (listed, others) = known.split_at(known.len().min(MAX_LISTED_NAMES));
    let listed = listed.join(", ");
    match others.len() {
        0 => format!("The choices are: {listed}."),
        count => format!("The choices are: {listed}, and {count} more."),
    }
}

/// Returns how far `typed` is from `name`, or `None` if it is too far for a slip.
fn distance(typed: &str, name: &str) -> Option<usize> {
    // People leave out a prefix, such as the `Europe/` of a time zone or the `vpp.` of a view.
    let without_prefix = name.rsplit(['/', '.']).next().unwrap_or(name);
    let typos = strsim::damerau_levenshtein(typed, name)
        .min(strsim::damerau_levenshtein(typed, without_prefix));

    let length = typed.chars().count();
    let allowed = (length / 4).clamp(1, MAX_TYPOS);
    if typos <= allowed && typos < length {
        return Some(typos);
    }
    lacks_one_word(typed, without_prefix).then_some(MAX_TYPOS + 1)
}

/// Returns whether `typed` is `name` without its first or its last word, as `timeout` is for
/// `request_timeout`.
fn lacks_one_word(typed: &str, name: &str) -> bool {
    let without_first = name.split_once('_').map(|(_, rest)| rest);
    let without_last = name.rsplit_once('_').map(|(rest, _)| rest);
    without_first == Some(typed) || without_last == Some(typed)
}

#[cfg(test)]
mod tests {
    use super::*;

    const KNOWN: [&str; 7] = [
        "allow_plain_http",
        "max_concurrency",
        "request_timeout",
        "token",
        "token_file",
        "hq",
        "Europe/London",
    ];

    #[test]
    fn a_slip_gets_the_name_that_was_meant() {
        for (typed, meant) in [
            ("max_concurency", "max_concurrency"),
            ("Token-File", "token_file"),
            ("tokne", "token"),
            ("timeout", "request_timeout"),
            ("hp", "hq"),
            ("Londn", "Europe/London"),
        ] {
            assert_eq!(
                did_you_mean(typed, KNOWN),
                Some(format!("Did you mean `{meant}`?"))
            );
        }
    }

    #[test]
    fn an_unrelated_name_gets_no_suggestion() {
        for typed in [
            "low_threshold",
            "http",
            "allow",
            "max_devices",
            "tenant",
            "x",
            "",
        ] {
            assert_eq!(did_you_mean(typed, KNOWN), None, "{typed}");
        }
    }

    #[test]
    fn without_a_near_match_the_first_names_are_listed() {
        assert_eq!(
            suggest_or_list("south", ["hq", "mdm"]),
            "The choices are: hq, mdm."
        );
        assert!(suggest_or_list("south", ["hq"; 20]).ends_with("hq, and 4 more."));
        assert_eq!(
            suggest_or_list("south", []),
            "There is none to choose from."
        );
    }
}
