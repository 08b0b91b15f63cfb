//! A named time zone for chrono, with jiff's copy of the rules. Those of chrono-tz are tables of pointers, which
//! every process has to load whole: a tenth of its memory.

use crate::text::nearest;
use chrono::{
    FixedOffset, MappedLocalTime, NaiveDate, NaiveDateTime, NaiveTime, Offset, TimeZone, Utc,
};
use jiff::Timestamp;
use jiff::tz::{self, AmbiguousOffset, TimeZoneDatabase};
use parking_lot::Mutex;
use serde::Deserialize;
use std::fmt;

static UTC: tz::TimeZone = tz::TimeZone::UTC;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Zone(&'static tz::TimeZone);

/// A zone as it is at one instant.
#[derive(Debug, Clone, Copy)]
pub struct ZoneOffset {
    zone: Zone,
    at: Timestamp,
}

impl Zone {
    pub const UTC: Self = Self(&UTC);

    /// Each is kept for good, as the search for a schedule's turn takes only a zone that is `Copy`.
    fn kept(rules: tz::TimeZone) -> Self {
        static KEPT: Mutex<Vec<&tz::TimeZone>> = Mutex::new(Vec::new());
        let mut kept = KEPT.lock();
        Self(
            kept.iter()
                .copied()
                .find(|known| known.iana_name() == rules.iana_name())
                .unwrap_or_else(|| *kept.push_mut(Box::leak(Box::new(rules)))),
        )
    }
}

impl TryFrom<String> for Zone {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let (zones, name) = (TimeZoneDatabase::bundled(), text.trim().replace(' ', "_"));
        zones
            .get(&name)
            .ok()
            .filter(|zone| !zone.is_unknown())
            .map(Self::kept)
            .ok_or_else(|| {
                let names: Vec<String> = zones.available().map(|name| name.to_string()).collect();
                let meant = nearest(&name, names.iter().map(String::as_str)).unwrap_or_default();
                format!("`{text}` is not a time zone. Did you mean `{meant}`?")
            })
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.iana_name().unwrap_or_default())
    }
}

impl TimeZone for Zone {
    type Offset = ZoneOffset;

    fn from_offset(offset: &ZoneOffset) -> Self {
        offset.zone
    }

    fn offset_from_local_date(&self, local: &NaiveDate) -> MappedLocalTime<ZoneOffset> {
        self.offset_from_local_datetime(&local.and_time(NaiveTime::MIN))
    }

    fn offset_from_local_datetime(&self, local: &NaiveDateTime) -> MappedLocalTime<ZoneOffset> {
        let seconds = local.and_utc().timestamp();
        let by = |offset: tz::Offset| ZoneOffset {
            zone: *self,
            at: clamped(seconds - i64::from(offset.seconds())),
        };
        match self
            .0
            .to_ambiguous_timestamp(tz::Offset::UTC.to_datetime(clamped(seconds)))
            .offset()
        {
            AmbiguousOffset::Unambiguous { offset } => MappedLocalTime::Single(by(offset)),
            AmbiguousOffset::Fold { before, after } => {
                MappedLocalTime::Ambiguous(by(before), by(after))
            }
            AmbiguousOffset::Gap { .. } => MappedLocalTime::None,
        }
    }

    fn offset_from_utc_date(&self, utc: &NaiveDate) -> ZoneOffset {
        self.offset_from_utc_datetime(&utc.and_time(NaiveTime::MIN))
    }

    fn offset_from_utc_datetime(&self, utc: &NaiveDateTime) -> ZoneOffset {
        ZoneOffset {
            zone: *self,
            at: clamped(utc.and_utc().timestamp()),
        }
    }
}

impl Offset for ZoneOffset {
    fn fix(&self) -> FixedOffset {
        FixedOffset::east_opt(self.zone.0.to_offset(self.at).seconds()).unwrap_or(Utc.fix())
    }
}

/// What `%Z` gives.
impl fmt::Display for ZoneOffset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.zone.0.to_offset_info(self.at).abbreviation())
    }
}

/// chrono has more years than jiff.
fn clamped(seconds: i64) -> Timestamp {
    Timestamp::from_second(seconds).unwrap_or(if seconds < 0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    })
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
        assert!(
            zone("Europe/Berln")
                .unwrap_err()
                .contains("`Europe/Berlin`")
        );
    }

    #[test]
    fn a_local_time_has_one_instant_or_two_or_none() {
        let paris = zone("Europe/Paris").unwrap();
        let instants = |local: &str| {
            paris
                .from_local_datetime(&local.parse().unwrap())
                .map(|time| time.format("%R %Z %z").to_string())
        };
        let (summer, winter) = ("02:30 CEST +0200".to_owned(), "02:30 CET +0100".to_owned());
        assert_eq!(
            instants("2030-07-01T02:30:00"),
            MappedLocalTime::Single(summer.clone())
        );
        assert_eq!(
            instants("2030-10-27T02:30:00"),
            MappedLocalTime::Ambiguous(summer, winter.clone())
        );
        assert_eq!(instants("2030-03-31T02:30:00"), MappedLocalTime::None);
        assert_eq!(
            instants("+20000-01-01T02:30:00"),
            MappedLocalTime::Single(winter)
        );
    }
}
