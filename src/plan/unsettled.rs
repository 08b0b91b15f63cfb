//! Why a run that succeeded could not prove its table exact, and what would.

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Unsettled {
    #[error(
        "upstream's counts could not be read, so a revocation would not show. The first run after the endpoint \
         that has them succeeds settles it."
    )]
    NoCounts,
    #[error(
        "upstream refused a filter, so some rows could not be checked. `pagemirror sync --full` \
         settles it."
    )]
    FilterRefused,
    #[error(
        "the repairs need more requests than one run may send. The next runs go on with them, and \
         `pagemirror sync --full` settles it at once."
    )]
    OverBudget,
    #[error(
        "upstream was written to while a listing of several pages was read, so rows may be missing or stale. \
         A run during which nothing is written settles it."
    )]
    ListingMoved,
    #[error(
        "upstream was written to while a delta of several pages was read, so some changes may be missing. \
         A run during which nothing is written settles it."
    )]
    DeltaMoved,
    #[error(
        "upstream's counts disagree with its own listings, as when they lag. It settles when they catch up, or \
         when later runs have checked each one."
    )]
    CountsDisagree,
    #[error(
        "rows are being added between the reading of the counts and of the delta, which could hide a revocation. \
         Every third run looks for one, and the first run after the writes end settles it."
    )]
    CountsMoving,
    #[error(
        "a delta wrote rows beside this full read, and the counts do not confirm them. The next delta settles it."
    )]
    Overtaken,
    #[error(
        "upstream gives no version, and no two readings in a row had the same records, so a row may be missing or \
         stale. A run during which nothing is written settles it. A declared listing that is always busy needs \
         `confirm` or `paging.keyset`."
    )]
    ReadingsDiffer,
    #[error("{0}")]
    InDoubt(Doubt),
}

/// Why a listing may not have had every row, although it came to an end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    FallsShort {
        records: u64,
        total: u64,
    },
    TooFewBatches,
    /// Enough records came, but some of them twice. `which` is a digest of their keys.
    Repeats {
        keys: u64,
        total: u64,
        which: u64,
    },
    SharedKeys {
        records: u64,
        which: u64,
    },
    /// Upstream refused to go past this many records.
    Window(u64),
    /// It ended in a way in which this listing never has.
    EndsDifferently,
    /// A page was refused or repeated, and a later one had records.
    Hole,
    /// No page led on, and one that the last reading knew still has records.
    LostTheWay,
    /// A row that it lacks answers when it is asked after.
    LacksLiveRow,
    /// The declared pointer is missing, and something else seems to lead on.
    Misplaced,
    /// Every page is the first again, which seems to lead on.
    ParameterIgnored,
    /// No paging is declared, and something seems to lead on.
    Unpaged,
    EndlessEmptyPages,
}

impl Doubt {
    /// Whether a write between two pages would explain it.
    pub fn may_be_movement(self) -> bool {
        matches!(self, Self::Repeats { .. } | Self::SharedKeys { .. })
    }

    pub fn is_short_of_total(self) -> bool {
        matches!(self, Self::FallsShort { .. } | Self::Repeats { .. })
    }
}

impl std::fmt::Display for Doubt {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let pointer =
            "Correct `paging.next`, for which `pagemirror check` names what seems to lead on";
        let narrow =
            "Declare `paging.more`, page by cursor or by `after`, or narrow the listing in `query`";
        let again = "A run in which upstream sends them all settles it";
        let key = "Check that `key` tells its records apart, and sort the listing by it in `query`";
        let (cause, cure) = match *self {
            Self::FallsShort { records, total } => (
                format!(
                    "the listing ended after {records} of the {total}, with fewer records than upstream says that it has"
                ),
                again,
            ),
            Self::TooFewBatches => (
                "the listing ended with fewer records than upstream says that it has".to_owned(),
                again,
            ),
            Self::Repeats { keys, total, .. } => (
                format!("the listing had {keys} different keys, where its total states {total}"),
                key,
            ),
            Self::SharedKeys { records, .. } => (
                format!("{records} records have the key of a different record"),
                key,
            ),
            Self::Window(records) => (
                format!(
                    "upstream refused to go past {records} records, which may be a window and not the end"
                ),
                narrow,
            ),
            Self::EndsDifferently => (
                "the listing ended with a refusal or a repeated page, which it never has before"
                    .to_owned(),
                narrow,
            ),
            Self::Hole => (
                "upstream refused or repeated a page in the middle of the listing".to_owned(),
                "A run in which it sends that page settles it",
            ),
            Self::LostTheWay => (
                "no page led on, although the last reading went further".to_owned(),
                pointer,
            ),
            Self::LacksLiveRow => (
                "it lacks a record that upstream still has".to_owned(),
                "If that lasts, tell the vendor",
            ),
            Self::Misplaced => (
                "the reply has nothing at `paging.next`, but seems to lead on".to_owned(),
                pointer,
            ),
            Self::ParameterIgnored => (
                "every page is the same as the first, which seems to lead on".to_owned(),
                "Correct `paging.param`",
            ),
            Self::Unpaged => (
                "the reply seems to lead on to more pages".to_owned(),
                "Declare `paging`, with `style = \"single\"` if one page is all that is wanted",
            ),
            Self::EndlessEmptyPages => (
                "empty pages kept leading on".to_owned(),
                "Declare `paging.more`",
            ),
        };
        write!(
            f,
            "{cause}, so no row was removed for being absent. {cure}. If you have checked that the listing is \
             whole, `pagemirror sync --full --allow-mass-delete` for this endpoint believes it."
        )
    }
}
