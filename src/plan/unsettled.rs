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
    #[error("a delta wrote rows beside this full read, and the counts do not confirm them. The next delta settles it.")]
    Overtaken,
    #[error(
        "upstream gives no version, and no two readings in a row had the same rows, so nothing was removed. \
         A run during which no row comes or goes settles it."
    )]
    ReadingsDiffer,
    #[error(
        "the listing ended with fewer records than upstream says that it has, so nothing was removed. \
         A run in which upstream sends them all settles it."
    )]
    FallsShort,
}
