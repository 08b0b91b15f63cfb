//! Reading a whole listing until the rows that it lacks are proved gone, or cannot be.
//!
//! A page is enough to add or update a row. To remove one takes an end that is not in doubt, and a
//! witness that the row did not slide between two pages: a stable listing, a second reading that
//! agrees, or upstream's own word on that row.

use super::ask::{By, End, Key, Limit, Listed, Parts, Run, Search, Selection};
use super::options::{Method, Mode, Options, Start};
use super::unsettled::{Doubt, Unsettled};
use std::collections::BTreeSet;

const TRIES: u32 = 3;
/// A second traversal that moves is given up, unless it is this short. Then it still brings the latest changes.
const SHORT_LISTING: u64 = 10;
/// Suspected removals that one run confirms one by one. The rest wait for the next.
const CONFIRMATIONS: usize = 500;
/// A cut takes far more live rows than real removals do, so a few find it.
const SPOT_CHECKS: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Proof {
    /// The reading had every row, and covers all.
    Whole,
    /// Each mirrored row was seen, or is confirmed gone. A new row may have been missed.
    AccountedFor,
    Lacking(Unsettled),
}

/// Goes on from a first `reading`, and returns the last that reached its end.
pub async fn prove<R: Run>(
    run: &mut R,
    options: Options,
    mut reading: Listed,
) -> Result<(Listed, Proof), R::Error> {
    let (mut before, mut gone) = (None::<Listed>, BTreeSet::new());
    for tries_left in (0..TRIES).rev() {
        let doubt = doubt_of(run, options, &reading, before.as_ref()).await?;
        if doubt.is_none() {
            if let Some(first) = before.as_ref().filter(|first| reading.confirms(first)) {
                if options.spot_checks && !options.overrules_doubt && lacks_live_row(run).await? {
                    return Ok((
                        reading,
                        Proof::Lacking(Unsettled::InDoubt(Doubt::LacksLiveRow)),
                    ));
                }
                // What is proved is the first, and the second has had the edits made during it.
                (reading.version, reading.latest_version) =
                    (first.latest_version.clone().or(first.version.clone()), None);
                reading.end = End::Stable;
            }
            if reading.end == End::Stable {
                run.cover_all();
                return Ok((reading, Proof::Whole));
            }
            // Asking after more rows than it has pages is dearer than reading it again.
            let most = usize::try_from(reading.requests).unwrap_or(0);
            if may_miss_new_rows(run, options, &reading).await?
                && accounts_for_every_row(run, options, &reading, &mut gone, most).await?
            {
                if before.is_none() && gone.is_empty() {
                    // It removes nothing, and lets the store compare the quick way.
                    run.cover_all();
                }
                return Ok((reading, Proof::AccountedFor));
            }
        }
        let is_lasting =
            doubt.is_some() && before.as_ref().is_some_and(|before| before.doubt == doubt);
        let has_cheaper_repair =
            options.method == Method::Counted && matches!(reading.end, End::Moved | End::Abandoned);
        if tries_left == 0 || is_lasting || has_cheaper_repair {
            reading.doubt = doubt;
            break;
        }
        let limit = Limit {
            pages_if_moved: SHORT_LISTING,
            ..reading.limit_of_next()
        };
        let again = run.list(Selection::All, limit).await?;
        if again.end.is_whole() {
            let again = Listed {
                was_resumed: reading.was_resumed,
                ..again
            };
            before = Some(std::mem::replace(&mut reading, again));
        } else {
            run.discard().await?;
        }
    }
    if reading.witness.is_some()
        && accounts_for_every_row(run, options, &reading, &mut gone, usize::MAX).await?
        && reading.doubt.is_none()
        && may_miss_new_rows(run, options, &reading).await?
    {
        return Ok((reading, Proof::AccountedFor));
    }
    let why = match (reading.doubt, reading.witness) {
        (Some(doubt), _) => Unsettled::InDoubt(doubt),
        (None, Some(_)) => Unsettled::ReadingsDiffer,
        (None, None) => Unsettled::ListingMoved,
    };
    Ok((reading, Proof::Lacking(why)))
}

/// For `verify`: leaves in staging what a sync would have to write, and returns how far that is proved.
pub async fn verify<R: Run>(run: &mut R, options: Options) -> Result<Proof, R::Error> {
    let reading = run.list(Selection::All, Limit::NONE).await?;
    if reading.witness.is_none() && reading.doubt.is_none() {
        run.cover_all();
        return Ok(if reading.end == End::Stable {
            Proof::Whole
        } else {
            Proof::Lacking(Unsettled::ListingMoved)
        });
    }
    Ok(prove(run, options, reading).await?.1)
}

/// After a listing whose version moved, removes those of the rows it lacked that upstream says are gone.
pub async fn confirm_removals<R: Run>(
    run: &mut R,
    options: Options,
    reading: &Listed,
) -> Result<(), R::Error> {
    if options.can_confirm && reading.witness.is_none() {
        let lacked = run
            .find_unseen(Search::everywhere(By::Row, CONFIRMATIONS))
            .await?;
        ask_after(
            run,
            reading,
            lacked.into_iter().map(|row| row.key).collect(),
        )
        .await?;
    }
    Ok(())
}

async fn doubt_of<R: Run>(
    run: &mut R,
    options: Options,
    reading: &Listed,
    before: Option<&Listed>,
) -> Result<Option<Doubt>, R::Error> {
    let doubt = reading
        .doubt_after(before)
        .filter(|_| !options.overrules_doubt);
    // One page may be all that is wanted, so this doubt stands only in the way of a removal.
    if doubt == Some(Doubt::Unpaged)
        && run
            .find_unseen(Search::everywhere(By::Row, 1))
            .await?
            .is_empty()
    {
        return Ok(None);
    }
    Ok(doubt)
}

/// Whether a row that this reading missed would soon come anyway: with the next reading, or with a
/// delta from the stored checkpoint. Otherwise it does only if it brought nothing new.
async fn may_miss_new_rows<R: Run>(
    run: &mut R,
    options: Options,
    reading: &Listed,
) -> Result<bool, R::Error> {
    if reading.witness.is_none() {
        return Ok(false);
    }
    let comes_later = match options.method {
        Method::Whole => options.start != Start::FirstLoad,
        _ => options.start == Start::Checkpoint && options.mode == Mode::Full,
    };
    let is_trusted =
        reading.end == End::Unproven && (!options.needs_second_look || reading.requests <= 1);
    if comes_later || is_trusted || reading.rows == 0 {
        return Ok(true);
    }
    Ok(options.start != Start::FirstLoad && run.compare().await?.inserted == 0)
}

/// Asks after the mirrored rows that no reading has had, unless they are over `most`, and adds those that are `gone`.
async fn accounts_for_every_row<R: Run>(
    run: &mut R,
    options: Options,
    reading: &Listed,
    gone: &mut BTreeSet<Key>,
    most: usize,
) -> Result<bool, R::Error> {
    let search = Search {
        by_every_pass: true,
        ..Search::everywhere(By::Row, gone.len() + most.min(CONFIRMATIONS) + 1)
    };
    let lacked = run
        .find_unseen(search)
        .await?
        .into_iter()
        .map(|row| row.key);
    let lacked: Vec<Key> = lacked.filter(|key| !gone.contains(key)).collect();
    if options.can_confirm && lacked.len() <= most {
        gone.extend(
            ask_after(
                run,
                reading,
                lacked.iter().take(CONFIRMATIONS).cloned().collect(),
            )
            .await?,
        );
    }
    Ok(lacked.iter().all(|key| gone.contains(key)))
}

/// Two readings that are cut at the same place agree.
async fn lacks_live_row<R: Run>(run: &mut R) -> Result<bool, R::Error> {
    let lacked = run
        .find_unseen(Search {
            by_every_pass: true,
            ..Search::everywhere(By::Row, SPOT_CHECKS)
        })
        .await?;
    if lacked.is_empty() {
        return Ok(false);
    }
    let rows = Parts {
        by: By::Row,
        keys: lacked.into_iter().map(|row| row.key).collect(),
    };
    let answers = run.list_each(&rows, Limit::at_most(1)).await?;
    run.discard().await?;
    Ok(answers.iter().any(|answer| answer.end == End::Unproven))
}

/// Covers the rows whose own listing is stable, and returns them. Such a listing is one page, so it is
/// stable however busy upstream is.
async fn ask_after<R: Run>(
    run: &mut R,
    reading: &Listed,
    keys: Vec<Key>,
) -> Result<Vec<Key>, R::Error> {
    if keys.is_empty() || !answers_for_listed_row(run, reading).await? {
        return Ok(Vec::new());
    }
    let rows = Parts { by: By::Row, keys };
    let answers = run.list_each(&rows, Limit::at_most(1)).await?;
    let proved = rows.proved_by(&answers);
    if proved.keys.is_empty() || !answers_for_listed_row(run, reading).await? {
        return Ok(Vec::new());
    }
    run.cover(proved.clone());
    Ok(proved.keys)
}

/// A wrong path says of every row that it is gone. So where "gone" is a 404, it counts only between two
/// answers for a row that was listed.
async fn answers_for_listed_row<R: Run>(run: &mut R, reading: &Listed) -> Result<bool, R::Error> {
    let Some(samples) = &reading.samples else {
        return Ok(true);
    };
    // In a busy listing, one of them may have gone since.
    for key in samples {
        let answers = run
            .list_each(
                &Parts {
                    by: By::Row,
                    keys: vec![key.clone()],
                },
                Limit::at_most(1),
            )
            .await?;
        run.discard().await?;
        if answers.iter().all(|answer| answer.end == End::Unproven) {
            return Ok(true);
        }
    }
    Ok(false)
}
