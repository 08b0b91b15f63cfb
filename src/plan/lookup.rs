//! Endpoints with no listing, whose rows are looked up by their parent's ids.
//!
//! A row goes when its parent does, and not when a lookup comes back empty, which can also mean
//! that the lookup failed. The checkpoint is a digest of the parent's ids, so an id that the lookup
//! does not know is not asked for again on every delta. With it goes a digest of the table's
//! columns, so that one which a release adds is filled at once.

use super::ask::{Ids, Limit, Parts, Run, Selection};
use super::options::Mode;
use super::verdict::Verdict;
use std::collections::BTreeSet;

pub async fn look_up<R: Run>(run: &mut R, mode: Mode) -> Result<Verdict, R::Error> {
    let mut checkpoint = run.lock().await?.checkpoint;
    let Ids {
        mut in_parent,
        parent_digest,
        columns_digest,
        mirrored,
    } = run.find_ids().await?;
    let before = checkpoint
        .version
        .replace(format!("{columns_digest} {parent_digest}"));
    let wants_all = mode == Mode::Full
        || !before
            .as_ref()
            .is_some_and(|it| it.starts_with(&columns_digest));
    if wants_all || before != checkpoint.version {
        let mut orphans: BTreeSet<String> = mirrored.into_iter().collect();
        in_parent.retain(|id| !orphans.remove(id) || wants_all);
        if !in_parent.is_empty() {
            run.list(Selection::Ids(in_parent), Limit::NONE).await?;
        }
        run.cover(Parts::groups(orphans));
    }
    Ok(Verdict::new(checkpoint, None))
}
