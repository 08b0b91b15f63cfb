//! Plans the `verify` command, which reads everything as a sync would and compares it with the
//! mirror. Nothing is committed.

use super::ask::{Query, Run, TraversalLimit};
use super::children::batch::{self, BatchSettings};
use super::children::{ChildrenRun, ChildrenSettings, FailureKind, LoadedParent, RetryMode};
use super::comparison::{Changes, ExampleKeys};
use super::listing::{self, ListingFinding};
use super::lookup;
use super::method::SyncMethod;
use super::options::RunOptions;
use super::proof::{self, ParentTable};
use super::scope::Scope;
use super::unsettled::Unsettled;

/// This many keys are shown for each sort of difference.
const EXAMPLES: usize = 5;

/// How one endpoint's table differs from upstream.
#[derive(Debug, Default)]
pub struct Verification {
    /// The changes that a sync would have to write.
    pub differences: Changes,
    pub examples: ExampleKeys,
    pub mirrored_rows: i64,
    /// Why the verification may not have seen all of upstream's records.
    pub unproved: Option<Unsettled>,
    /// The id and the error of a parent whose children could not be read. Such a failure ends the
    /// verification.
    pub failed_parent: Option<(String, String)>,
}

impl Verification {
    fn add(&mut self, differences: Changes, more: ExampleKeys) {
        self.differences += differences;
        let ExampleKeys {
            missing,
            stale,
            different,
        } = &mut self.examples;
        for (keys, more_keys) in [
            (missing, more.missing),
            (stale, more.stale),
            (different, more.different),
        ] {
            keys.extend(more_keys);
            keys.truncate(EXAMPLES);
        }
    }
}

/// Verifies a top-level endpoint.
pub async fn listing<R: Run>(run: &mut R, options: RunOptions) -> Result<Verification, R::Error> {
    let mut verification = Verification::default();
    if options.method == SyncMethod::Lookup {
        lookup::look_up(run, options.mode).await?;
    } else {
        let first = run.traverse(Query::All, TraversalLimit::NONE).await?;
        let (_, finding) = listing::prove(run, options, first).await?;
        if let ListingFinding::Unproved(why) = finding {
            verification.unproved = Some(why);
        }
    }
    if let Some(proof) = proof::of_tombstones(options.rules) {
        run.accept(proof);
    }

    let comparison = run.compare().await?;
    verification.mirrored_rows = comparison.rows_before;
    verification.add(comparison.changes, run.find_examples(EXAMPLES).await?);
    Ok(verification)
}

/// Verifies the children of up to `max_parents` parents, a batch at a time. The children of absent
/// parents need no request, so all of those are checked.
pub async fn children<R: ChildrenRun>(
    run: &mut R,
    settings: ChildrenSettings,
    max_parents: usize,
) -> Result<Verification, R::Error> {
    let table = run.read_parent_table().await?;
    let batch_size = settings.sizes.largest_batch;
    let batch_settings = BatchSettings {
        rules: settings.rules,
        retry_mode: RetryMode::AllRetries,
        parents_with_values: count_parents_with_values(run, settings).await?,
    };

    let mut verification = Verification::default();
    let mut parents_left = max_parents;
    let mut after = None;
    while verification.failed_parent.is_none() {
        let states = run.scan_parents(after.as_deref(), batch_size).await?;
        let Some(last) = states.last() else { break };
        after = Some(last.id.clone());

        let (listed, absent): (Vec<_>, Vec<_>) =
            states.into_iter().partition(|state| state.digest.is_some());
        let sampled = listed.len().min(parents_left);
        parents_left -= sampled;
        let ids: Vec<String> = listed
            .into_iter()
            .take(sampled)
            .chain(absent)
            .map(|state| state.id)
            .collect();
        if !ids.is_empty() {
            let parents = run.load_parents(&ids).await?;
            verify_batch(run, parents, table, batch_settings, &mut verification).await?;
        }
    }

    verify_strays(run, table, settings.sizes.chunk, &mut verification).await?;
    Ok(verification)
}

/// Counts the parents that have the values for a request. Only whether there are any matters, so
/// the count stops after the first chunk that has one.
async fn count_parents_with_values<R: ChildrenRun>(
    run: &mut R,
    settings: ChildrenSettings,
) -> Result<u64, R::Error> {
    let mut after = None;
    loop {
        let states = run
            .scan_parents(after.as_deref(), settings.sizes.chunk)
            .await?;
        let count = states.iter().filter(|state| state.has_values).count();
        match states.last() {
            Some(last) if count == 0 => after = Some(last.id.clone()),
            _ => return Ok(count as u64),
        }
    }
}

async fn verify_batch<R: ChildrenRun>(
    run: &mut R,
    parents: Vec<LoadedParent>,
    table: ParentTable,
    batch_settings: BatchSettings,
    verification: &mut Verification,
) -> Result<(), R::Error> {
    verification.mirrored_rows += parents.iter().map(|parent| parent.rows).sum::<i64>();
    let (listed, absent): (Vec<_>, Vec<_>) = parents
        .into_iter()
        .partition(|parent| parent.absence.is_none());

    let mut staged = run.new_batch();
    let findings = batch::read(run, &mut staged, &listed, batch_settings).await?;
    for (parent, finding) in listed.iter().zip(findings) {
        match finding {
            batch::ParentFinding::Unproved(why) => verification.unproved = Some(why),
            // A 404 means that the parent has gone. Verifying the parent's endpoint reports that.
            batch::ParentFinding::Failed(failure) if failure.kind != FailureKind::NotFound => {
                verification
                    .failed_parent
                    .get_or_insert((parent.state.id.clone(), failure.message));
            }
            _ => {}
        }
    }

    for parent in absent.iter().filter(|parent| parent.rows > 0) {
        let proof = parent
            .absence
            .and_then(|absence| proof::of_absent_parent(&parent.state.id, absence, table));
        match proof {
            Some(proof) => run.accept(&mut staged, proof),
            None => verification.unproved = Some(Unsettled::ParentNotProved),
        }
    }

    let differences = run.compare(&mut staged).await?.changes;
    verification.add(differences, run.find_examples(&mut staged, EXAMPLES).await?);
    run.discard(staged).await
}

/// Reports the rows that belong to no known parent.
async fn verify_strays<R: ChildrenRun>(
    run: &mut R,
    table: ParentTable,
    limit: usize,
    verification: &mut Verification,
) -> Result<(), R::Error> {
    let strays = run.find_strays(limit).await?;
    if strays.count == 0 {
        return Ok(());
    }
    let Some(proof) = proof::of_rows_without_parent(Scope::rows(strays.keys), table) else {
        verification.unproved = Some(Unsettled::ParentNotProved);
        return Ok(());
    };
    let mut staged = run.new_batch();
    run.accept(&mut staged, proof);
    let differences = Changes {
        deleted: strays.count,
        ..Changes::default()
    };
    verification.add(differences, run.find_examples(&mut staged, EXAMPLES).await?);
    run.discard(staged).await
}
