//! The keys `low_at` and `low_at_by_app`, which say when an app is running low. The SQL function
//! `vpp.low_threshold` applies them.

use crate::config::{ConfigMistake, SourceSection};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const DEFAULT: &str = "10%";

/// A threshold in the form that the SQL function reads: `10%`, `25` or `never`.
#[derive(Deserialize, Serialize)]
#[serde(try_from = "String")]
pub struct LowAt(String);

impl TryFrom<String> for LowAt {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let compact: String = text.split_whitespace().collect::<String>().to_lowercase();
        let threshold = match compact.strip_suffix('%') {
            Some(share) => {
                let percent = share.replace(',', ".").parse::<f64>().ok();
                percent
                    .filter(|it| (0.0..=100.0).contains(it))
                    .map(|it| format!("{it}%"))
            }
            None if compact == "never" => Some(compact),
            None => compact.parse::<u32>().ok().map(|count| count.to_string()),
        };
        threshold.map(Self).ok_or_else(|| {
            format!("`{text}` is not a share such as \"10%\", a number of licences, or \"never\"")
        })
    }
}

/// Returns each app's threshold by its id, and the location's under the empty key. Returns `None` if
/// neither key is set.
pub fn read(section: &SourceSection) -> Result<Option<BTreeMap<String, LowAt>>, ConfigMistake> {
    let of_location: Option<LowAt> = section.get("low_at")?;
    let mut rules: BTreeMap<String, LowAt> = section.get("low_at_by_app")?.unwrap_or_default();
    let is_id = |key: &str| !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_digit());
    if let Some(key) = rules.keys().find(|key| !is_id(key)) {
        let problem = format_args!(
            "has `{key}`, which is not an app's id; the id is the number on the app's page in the console"
        );
        return Err(section.error("low_at_by_app", problem));
    }

    if of_location.is_none() && rules.is_empty() {
        return Ok(None);
    }
    rules.insert(
        String::new(),
        of_location.unwrap_or_else(|| LowAt(DEFAULT.to_owned())),
    );
    Ok(Some(rules))
}
