//! The reasons why a successful run could not prove its table exact, and what would settle each.

/// Why an endpoint is unsettled. The order of the variants matters: when the repair of a counted
/// endpoint ends with several reasons, the earliest variant is reported.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Unsettled {
    #[error(
        "upstream's counts could not be read, so a revoked licence would not be noticed. This \
         settles in the first run after the endpoint that has the counts succeeds."
    )]
    NoCounts,
    #[error(
        "upstream rejected a filter, so some rows could not be checked. `pagemirror sync --full` \
         settles it."
    )]
    FilterRejected,
    #[error(
        "the repairs need more requests than one run may send. The next runs continue them, and \
         `pagemirror sync --full` settles it at once."
    )]
    OverBudget,
    #[error(
        "upstream's data changed while a listing of several pages was read, so rows may be \
         missing or stale. A run during which nothing changes settles it."
    )]
    ListingMoved,
    #[error(
        "upstream's data changed while a delta of several pages was read, so some changes may be \
         missing. A run during which nothing changes settles it."
    )]
    DeltaMoved,
    #[error(
        "upstream's counts disagree with its own listings, as when they lag. This settles when \
         the counts catch up, or when later runs have checked each count."
    )]
    CountsDisagree,
    #[error(
        "upstream added rows after the counts were read and before the delta was read, which \
         could hide a revoked licence. Every third run checks for that. The first run after the \
         changes stop settles it."
    )]
    CountsMoving,
    #[error(
        "a delta changed rows while this full read was running, and upstream's counts do not \
         confirm those rows. The next delta settles it."
    )]
    Overtaken,
    #[error(
        "the listing had different records each time it was read, and upstream gives no version, \
         so a row may be missing or stale. A run during which nothing changes settles it. A \
         declared listing that changes all the time needs `confirm` or `paging.keyset`."
    )]
    TraversalsDiffer,
    #[error(
        "some rows have gone from upstream, but too few rows have been read to rule out a mass \
         removal, so they are kept for now. Later runs settle it. If you know that they are gone, \
         run `pagemirror sync --allow-mass-delete` for this endpoint to remove them."
    )]
    LossesWaiting,
    #[error(
        "some rows belong to a parent that is not mirrored, but the parent's endpoint may be \
         incomplete, so they are kept. This settles after the parent's endpoint does."
    )]
    ParentNotProved,
    #[error("{0}")]
    InDoubt(Doubt),
}

/// Why a listing may not have had every row, although it came to an end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    /// The listing had fewer records than its total states.
    FallsShort { records: u64, total: u64 },
    /// The listing had fewer batches than upstream announced.
    TooFewBatches,
    /// Enough records came, but some of them twice. `which` is a digest of their keys.
    Repeats { keys: u64, total: u64, which: u64 },
    /// Different records had the same key. `which` is a digest of those keys.
    SharedKeys { records: u64, which: u64 },
    /// Upstream rejected the request that went past this many records, which may be its limit.
    PagingLimit(u64),
    /// The listing ended in a way in which it has never ended before.
    EndsDifferently,
    /// A page was rejected or repeated, and a later page had records.
    SkippedPage,
    /// A page that an earlier one had promised came with this error status.
    PromisedPageMissing(u16),
    /// Upstream rejected page two with this status. It also failed a control request, which should
    /// have returned a known record.
    ParameterRejected(u16),
    /// Upstream rejected page two with this status. Page one had a single record, so no control
    /// request is possible.
    RejectedAfterOnlyRecord(u16),
    /// Paging is by key, and a page repeated records from before the key that was sent.
    WrongOrder,
    /// No page pointed to a next page, but the previous traversal shows that there may be more.
    NextPointerMissing,
    /// A lookup found a record that the listing lacks.
    LacksLiveRow,
    /// The declared pointer to the next page is missing, and something else looks like one.
    NextPointerMisplaced,
    /// Every page repeats the first page, which seems to point to a next page.
    ParameterIgnored,
    /// No paging is declared, but the reply seems to point to a next page.
    Unpaged,
    /// Too many empty pages in a row each pointed to a next page.
    EndlessEmptyPages,
}

impl Doubt {
    /// Returns whether a write between two pages would explain the doubt.
    pub fn may_be_movement(self) -> bool {
        matches!(self, Self::Repeats { .. } | Self::SharedKeys { .. })
    }

    /// Returns whether the listing is probably complete, so that the doubt matters only if a row
    /// would be removed.
    pub fn only_prevents_removal(self) -> bool {
        matches!(self, Self::Unpaged | Self::RejectedAfterOnlyRecord(_))
    }

    pub fn is_short_of_total(self) -> bool {
        matches!(self, Self::FallsShort { .. } | Self::Repeats { .. })
    }

    /// Says what happened, as the first clause of the message.
    fn cause(self) -> String {
        match self {
            Self::FallsShort { records, total } => format!(
                "the listing ended after {records} of the {total} records, with fewer records \
                 than upstream says that it has"
            ),
            Self::TooFewBatches => {
                "the listing ended with fewer records than upstream says that it has".to_owned()
            }
            Self::Repeats { keys, total, .. } => {
                format!("the listing had {keys} different keys, where its total states {total}")
            }
            Self::SharedKeys { records, .. } => {
                format!("{records} records have the key of a different record")
            }
            Self::PagingLimit(records) => format!(
                "upstream rejected the request to go past {records} records, which may be a limit \
                 on paging and not the end"
            ),
            Self::EndsDifferently => {
                "the listing ended with an error or a repeated page for the first time".to_owned()
            }
            Self::SkippedPage => {
                "upstream rejected or repeated a page in the middle of the listing".to_owned()
            }
            Self::PromisedPageMissing(status) => {
                format!("upstream answered HTTP {status} for a page that it had promised")
            }
            Self::ParameterRejected(status) => format!(
                "upstream answered HTTP {status} for page two, and does not seem to accept the \
                 paging parameter"
            ),
            Self::RejectedAfterOnlyRecord(status) => format!(
                "upstream answered HTTP {status} for the page after its only record, which may \
                 not be the end"
            ),
            Self::WrongOrder => {
                "the order is wrong for paging by `after`, because a page repeated earlier records"
                    .to_owned()
            }
            Self::NextPointerMissing => {
                "no page pointed to a next page, although the listing went further the last time"
                    .to_owned()
            }
            Self::LacksLiveRow => "the listing lacks a record that upstream still has".to_owned(),
            Self::NextPointerMisplaced => {
                "the reply has nothing at `paging.next`, but seems to point to a next page"
                    .to_owned()
            }
            Self::ParameterIgnored => {
                "every page is the same as the first, which seems to point to a next page"
                    .to_owned()
            }
            Self::Unpaged => "the reply seems to point to more pages".to_owned(),
            Self::EndlessEmptyPages => "empty pages kept pointing to a next page".to_owned(),
        }
    }

    /// Says what would clear the doubt, as a sentence without its full stop.
    fn advice(self) -> &'static str {
        match self {
            Self::FallsShort { .. } | Self::TooFewBatches => {
                "A run in which upstream sends all the records settles it"
            }
            Self::Repeats { .. } | Self::SharedKeys { .. } => {
                "Check that `key` is different for each record, and sort the listing by it in \
                 `query`"
            }
            Self::PagingLimit(_) | Self::EndsDifferently => {
                "Declare `paging.more`, choose another style of paging, or narrow the listing in \
                 `query`"
            }
            Self::SkippedPage | Self::PromisedPageMissing(_) => {
                "A run in which upstream sends that page settles it"
            }
            Self::ParameterRejected(_) => {
                "Check `paging.param` and the form of its value. `pagemirror check` shows \
                 upstream's answer"
            }
            Self::RejectedAfterOnlyRecord(_) => {
                "A run in which the listing has two records settles it"
            }
            Self::WrongOrder => {
                "Sort the listing by its key in `query`, or choose another style of paging"
            }
            Self::NextPointerMissing => {
                "Check `paging` and the listing's order. `pagemirror check` names any field that \
                 seems to point to a next page"
            }
            Self::LacksLiveRow => "If that continues, tell the vendor",
            Self::NextPointerMisplaced => {
                "Correct `paging.next`. `pagemirror check` names the likely field or header"
            }
            Self::ParameterIgnored => "Correct `paging.param`",
            Self::Unpaged => {
                "Declare `paging`, with `style = \"single\"` if you want only one page"
            }
            Self::EndlessEmptyPages => "Declare `paging.more`",
        }
    }
}

impl std::fmt::Display for Doubt {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}, so no row was removed for being absent. {}. If you have checked that the listing \
             is complete, run `pagemirror sync --full --allow-mass-delete` for this endpoint to \
             accept it.",
            self.cause(),
            self.advice()
        )
    }
}
