//! What a plan can ask for, and the answers that it takes.

use super::unsettled::Doubt;
use super::verdict::{Checkpoint, Counts, GroupCount};
use std::collections::BTreeMap;

/// The values that a listing is filtered by. The plan does not look into them.
pub type Key = Vec<String>;

/// One run's access to upstream and to its staging. `sync` answers with HTTP and SQL, and the
/// simulation from a model. Each listing stages one *pass*, and a key's latest sighting wins.
pub trait Run {
    type Error;

    /// Shuts the endpoint's other runs out until the commit.
    async fn lock(&mut self) -> Result<Locked, Self::Error>;
    /// Lets them in again, drops all that is staged, and becomes the endpoint's only full read.
    /// Answers whether another had to end first.
    async fn start_over(&mut self) -> Result<bool, Self::Error>;

    async fn list(&mut self, selection: Selection, limit: Limit) -> Result<Listed, Self::Error>;
    /// Side by side, as one pass. The answers are in the order of the keys.
    async fn list_each(&mut self, parts: &Parts, limit: Limit) -> Result<Vec<Listed>, Self::Error>;
    async fn read_counts(&mut self, from: CountsFrom) -> Result<Option<Counts>, Self::Error>;
    /// `None` if upstream moved meanwhile.
    async fn read_total(&mut self) -> Result<Option<Total>, Self::Error>;

    /// The last pass had every row that upstream has of these parts, so the others go.
    fn cover(&mut self, parts: Parts);
    fn cover_all(&mut self);
    /// Forgets the last pass.
    async fn discard(&mut self) -> Result<(), Self::Error>;

    async fn compare(&mut self) -> Result<Comparison, Self::Error>;
    async fn find_unseen(&mut self, search: Search) -> Result<Vec<Unseen>, Self::Error>;
    /// Up to `most` of the groups that the passes had.
    async fn find_groups(&mut self, most: usize) -> Result<Vec<String>, Self::Error>;
    async fn find_ids(&mut self) -> Result<Ids, Self::Error>;
    /// The rows that would go and whose group goes with them.
    async fn count_departures(&mut self) -> Result<i64, Self::Error>;
    /// The rows that would be added or changed and that the last pass, a delta, did not name.
    async fn count_unexplained(&mut self) -> Result<i64, Self::Error>;
}

pub struct Locked {
    /// Another run has moved the checkpoint since this one began, whether or not it wrote a row.
    pub has_moved: bool,
    pub checkpoint: Checkpoint,
    /// If a delta has changed rows beside this full read, the version from before both.
    pub overtaken_from: Option<String>,
}

#[derive(Debug, Clone)]
pub enum Selection {
    /// Everything, as a full read's first pass. It may go on from an earlier run's pages.
    Full,
    All,
    Since(String),
    Ids(Vec<String>),
}

/// When to give a listing up. Only those with a page index and a version can be.
#[derive(Debug, Clone, Copy)]
pub struct Limit {
    /// By what the first page says.
    pub pages: u64,
    /// Once it has moved, no page is asked for past this many.
    pub pages_if_moved: u64,
    /// So that the next try begins straight after the write that ended this one, or is not jumbled.
    pub is_serial: bool,
    /// The rows of an earlier reading, so that as many of this one's can be compared with them.
    pub rows_to_compare: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum By {
    /// Such as an asset.
    Group,
    /// Such as a device, which has rows in many groups.
    Holder,
    /// As narrowly as upstream can filter.
    Row,
}

#[derive(Debug, Clone)]
pub struct Parts {
    pub by: By,
    pub keys: Vec<Key>,
}

#[derive(Debug, Clone, Default)]
pub struct Listed {
    pub end: End,
    pub doubt: Option<Doubt>,
    /// From which a delta misses nothing, if this listing missed nothing.
    pub version: Option<String>,
    /// A later version that it saw. That will do once another listing has caught up with the writes made meanwhile.
    pub latest_version: Option<String>,
    pub requests: u64,
    pub rows: u64,
    pub page_size: Option<u64>,
    /// Of a listing that came to its end, and has no version that tells of movement.
    pub witness: Option<Witness>,
    pub reach: Option<String>,
    /// Where upstream's word that a row is gone has to be tried first, a few rows that it had.
    /// Asked after, a row that is there is [`End::Unproven`].
    pub samples: Option<Vec<Key>>,
    pub was_resumed: bool,
}

/// What another reading is compared by.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Witness {
    pub all: Digest,
    /// Of as many rows as the limit said.
    pub first_rows: Digest,
    /// It had a row of its own for each place in numbered pages.
    pub fills_every_place: bool,
    /// Its pages were read side by side, and it shows movement. A row that was added may have pushed
    /// another onto a page that had already been read, which no later reading would give away.
    pub is_jumbled: bool,
}

/// The same for the same rows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Digest {
    pub keys: u64,
    pub records: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum End {
    /// No record that existed throughout can have been missed.
    Stable,
    /// Upstream changed under it.
    Moved,
    /// Offsets may have moved, and nothing would have told us.
    Unproven,
    /// Given up when upstream changed.
    Abandoned,
    /// Given up after its first page.
    TooLong,
    /// Upstream does not take this version or this filter.
    #[default]
    Refused,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CountsFrom {
    ParentTable,
    /// A failure is the run's.
    Upstream,
    UpstreamIfItAnswers,
}

/// How many records an endpoint had at one version.
pub struct Total {
    pub version: Option<String>,
    pub records: i64,
}

/// What a commit would write.
#[derive(Debug, Clone, Default)]
pub struct Comparison {
    pub rows_before: i64,
    pub inserted: i64,
    pub updated: i64,
    pub deleted: i64,
    /// For a counted endpoint. One that is not here has no rows.
    pub groups: BTreeMap<String, GroupCount>,
}

/// For the rows, mirrored or seen earlier, that the last pass lacked.
#[derive(Debug)]
pub struct Search {
    /// Only the mirrored rows that every pass lacked.
    pub by_every_pass: bool,
    /// Groups, or else everywhere.
    pub within: Option<Vec<String>>,
    pub by: By,
    pub most: usize,
}

#[derive(Debug, Clone)]
pub struct Unseen {
    pub key: Key,
    /// For a holder, every group in which it has a row.
    pub groups: Vec<String>,
}

/// For a lookup.
#[derive(Default)]
pub struct Ids {
    pub in_parent: Vec<String>,
    pub parent_digest: String,
    /// Of the table that the lookup fills.
    pub columns_digest: String,
    pub mirrored: Vec<String>,
}

impl Limit {
    pub const NONE: Self = Self {
        pages: u64::MAX,
        pages_if_moved: u64::MAX,
        is_serial: false,
        rows_to_compare: 0,
    };
    pub const WHILE_STABLE: Self = Self {
        pages_if_moved: 0,
        ..Self::NONE
    };

    pub fn at_most(pages: u64) -> Self {
        Self {
            pages,
            pages_if_moved: pages,
            ..Self::NONE
        }
    }
}

impl Parts {
    pub fn groups(groups: impl IntoIterator<Item = String>) -> Self {
        Self {
            by: By::Group,
            keys: groups.into_iter().map(|group| vec![group]).collect(),
        }
    }

    /// Those whose listing was stable, and so can be covered.
    pub(super) fn proved_by(self, answers: &[Listed]) -> Self {
        let stable = self
            .keys
            .into_iter()
            .zip(answers)
            .filter(|(_, listed)| listed.end == End::Stable);
        Self {
            by: self.by,
            keys: stable.map(|(key, _)| key).collect(),
        }
    }
}

impl Digest {
    /// Takes a row's two hashes.
    pub fn add(&mut self, key: u64, record: u64) {
        *self = Self {
            keys: self.keys.wrapping_add(key),
            records: self.records.wrapping_add(record),
        };
    }
}

impl Search {
    pub(super) fn everywhere(by: By, most: usize) -> Self {
        Self {
            by_every_pass: false,
            within: None,
            by,
            most,
        }
    }
}

impl Listed {
    /// Whether this reading proves that `first` missed nothing, by beginning with the same records.
    /// Whatever hid a row from `first` took a row out of the part that had been read, or put one in.
    /// The keys alone would not show that where the order is by time of change.
    ///
    /// They are enough where `first` had another row for each place. All of those were still there at
    /// its end, so there was no place for one more. That spares a listing whose records chatter.
    pub(super) fn confirms(&self, first: &Self) -> bool {
        let Some((again, first)) = self.witness.zip(first.witness) else {
            return false;
        };
        let has_same_keys = again.first_rows.keys == first.all.keys;
        !first.is_jumbled
            && (again.first_rows == first.all || (first.fills_every_place && has_same_keys))
    }

    /// For the reading that is to confirm this one.
    pub(super) fn limit_of_next(&self) -> Limit {
        let is_serial = self.witness.is_some_and(|witness| witness.is_jumbled);
        Limit {
            rows_to_compare: self.rows,
            is_serial,
            ..Limit::NONE
        }
    }

    /// Its doubt, unless the reading `before` it shows that to have been movement.
    pub(super) fn doubt_after(&self, before: Option<&Self>) -> Option<Doubt> {
        let has_passed =
            self.end != End::Stable && before.is_some_and(|before| before.doubt != self.doubt);
        self.doubt
            .filter(|doubt| !(doubt.may_be_movement() && has_passed))
    }
}

impl End {
    /// Whether it was read, and upstream may have changed meanwhile.
    pub(super) fn has_moved(self) -> bool {
        !matches!(self, Self::Stable | Self::TooLong | Self::Refused)
    }

    /// Whether every page was read.
    pub(super) fn is_whole(self) -> bool {
        matches!(self, Self::Stable | Self::Moved | Self::Unproven)
    }
}
