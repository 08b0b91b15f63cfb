//! A time zone, as a person names it in the config.

use crate::text::did_you_mean;
use chrono_tz::{TZ_VARIANTS, Tz};
use serde::Deserialize;
use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Zone(pub Tz);

impl Zone {
    pub const UTC: Self = Self(Tz::UTC);
}

impl TryFrom<String> for Zone {
    type Error = String;

    /// Accepts a name in any letter case, and with spaces in place of underscores.
    fn try_from(text: String) -> Result<Self, String> {
        let name = text.trim().replace(' ', "_");
        let has_name = |zone: &&Tz| zone.name().eq_ignore_ascii_case(&name);
        if let Some(zone) = TZ_VARIANTS.iter().find(has_name) {
            return Ok(Self(*zone));
        }
        let names = TZ_VARIANTS.iter().map(|zone| zone.name());
        let hint = did_you_mean(&name, names)
            .unwrap_or_else(|| "Use a name such as `Europe/London`.".to_owned());
        Err(format!("`{text}` is not a time zone. {hint}"))
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn zone(name: &str) -> Result<Zone, String> {
        name.to_owned().try_into()
    }

    #[test]
    fn a_name_is_found_as_people_write_it() {
        assert_eq!(
            zone(" america/new york").unwrap().to_string(),
            "America/New_York"
        );
        assert_eq!(zone("US/Eastern").unwrap().to_string(), "US/Eastern");
        assert_eq!(zone("utc").unwrap().to_string(), "UTC");
    }

    #[test]
    fn a_misspelt_name_gets_a_suggestion() {
        assert!(
            zone("Europe/Berln")
                .unwrap_err()
                .contains("`Europe/Berlin`")
        );
    }
}
