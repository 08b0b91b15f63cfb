//! A model of one run of `sync`. It answers the planner's requests, and checks each step.

use super::grid::{Grid, HOLDERS};
use super::mirror::ModelMirror;
use super::run_to_end;
use super::upstream::{ListingFilter, ModelUpstream};
use crate::plan::*;

/// What a run is asked to do, and what goes wrong during it.
#[derive(Debug, Clone, Copy)]
pub struct RunSetup {
    pub mode: Mode,
    pub parent: ParentRun,
    pub may_read_all: bool,
    /// The run ends after this many steps, as after a crash or a request that fails for good.
    pub ends_at_step: Option<u32>,
    /// Whether a delta commits after this full read's last page and before it takes its lock.
    pub is_overtaken: bool,
    pub guard: Option<RemovalGuard>,
}

/// What a run cost, and how it ended.
#[derive(Debug)]
pub struct RunResult {
    pub began_as: Mode,
    pub requests: u64,
    /// The number of requests that were for the pages of a delta.
    pub delta_pages: u64,
    /// The number of times that a set of listings was read in parallel.
    pub rounds: u64,
    /// Whether all the delta pages that were read before the first proof had the same version.
    pub seemed_unchanged: bool,
    pub is_held: bool,
    /// The verdict that the run committed. A run that crashed or was held has none.
    pub verdict: Option<RunVerdict>,
}

#[derive(Clone, Copy)]
struct ModelStaging {
    /// The rows that a commit would write.
    seen: Grid,
    /// The rows that the last traversal had.
    last_traversal: Grid,
    /// The rows that a proof covers. A commit deletes those of them that were not seen.
    covered: Grid,
}

/// One run. Before each step, it checks that a commit would not remove a live row.
struct VersionedRun<'a> {
    mirror: &'a mut ModelMirror,
    upstream: &'a mut ModelUpstream,
    /// The mirror as it was when the run began.
    before: ModelMirror,
    /// The counts that the parent endpoint stored just before this run.
    parents_counts: Option<Counts>,
    staging: ModelStaging,
    /// The staging to go back to if the planner discards the last traversal.
    before_last_traversal: ModelStaging,
    is_overtaken: bool,
    crashes_at: Option<u32>,
    steps: u32,
    /// Upstream's version at the end of the run's first delta.
    delta_version: Option<usize>,
    result: RunResult,
}

pub struct Crash;

const EMPTY_STAGING: ModelStaging = ModelStaging {
    seen: Grid::EMPTY,
    last_traversal: Grid::EMPTY,
    covered: Grid::EMPTY,
};

impl RunSetup {
    /// Returns a run with no faults and no removal guard.
    pub fn plain(mode: Mode) -> Self {
        Self {
            mode,
            parent: ParentRun::Settled,
            may_read_all: true,
            ends_at_step: None,
            is_overtaken: false,
            guard: None,
        }
    }
}

impl ModelMirror {
    /// Plans one run against `upstream`, and commits it unless it crashes or is held.
    pub fn run(&mut self, upstream: &mut ModelUpstream, setup: RunSetup) -> RunResult {
        let start = StartingPoint::of(self.method, self.checkpoint.as_ref(), self.is_held);
        let mode = start.mode(setup.mode);
        let options = RunOptions {
            method: self.method,
            mode,
            parent: setup.parent,
            guard: setup.guard,
            may_read_all: setup.may_read_all,
            rules: ProofRules {
                row_check: RowCheck::Filter,
                ..ProofRules::default()
            },
            start,
        };

        let is_overtaken = setup.is_overtaken && setup.mode == Mode::Full && self.can_run_delta();
        let mut run = VersionedRun {
            parents_counts: Some(upstream.counts()),
            before: self.clone(),
            staging: EMPTY_STAGING,
            before_last_traversal: EMPTY_STAGING,
            is_overtaken,
            crashes_at: setup.ends_at_step,
            steps: 0,
            delta_version: None,
            result: RunResult {
                began_as: mode,
                requests: 0,
                delta_pages: 0,
                rounds: 0,
                seemed_unchanged: true,
                is_held: false,
                verdict: None,
            },
            mirror: self,
            upstream,
        };

        let outcome = run_to_end(decide(&mut run, options));
        // The commit is a step too, so it is checked and it can crash.
        match outcome.and_then(|outcome| run.step().map(|()| outcome)) {
            Ok(Decision::Commit(verdict)) => {
                run.mirror.commit(run.rows_after_commit(), &verdict);
                run.result.verdict = Some(*verdict);
            }
            Ok(Decision::Fail(doubt)) => unreachable!("{doubt:?}"),
            Ok(Decision::Hold(_)) => {
                run.mirror.is_held = true;
                run.result.is_held = true;
            }
            Err(Crash) => {}
        }
        run.result
    }
}

impl VersionedRun<'_> {
    /// Returns the rows that a commit would leave.
    fn rows_after_commit(&self) -> Grid {
        (self.mirror.rows - self.staging.covered) | self.staging.seen
    }

    /// Checks that a commit would be safe at this point, and crashes if the run is set to.
    fn step(&mut self) -> Result<(), Crash> {
        assert!(self.steps < 5000, "the plan does not end");
        let live = self.mirror.rows & self.upstream.lived_throughout;
        assert_eq!(
            live - self.rows_after_commit(),
            Grid::EMPTY,
            "a live row would be removed"
        );
        self.steps += 1;
        if self.crashes_at.is_some_and(|step| self.steps > step) {
            Err(Crash)
        } else {
            Ok(())
        }
    }

    fn stage(&mut self, rows: Grid) {
        self.before_last_traversal = self.staging;
        self.staging.seen = self.staging.seen | rows;
        self.staging.last_traversal = rows;
    }
}

impl Run for VersionedRun<'_> {
    type Error = Crash;

    async fn lock(&mut self) -> Result<LockedCheckpoint, Crash> {
        self.step()?;
        if std::mem::take(&mut self.is_overtaken) {
            let delta = RunSetup {
                may_read_all: false,
                ..RunSetup::plain(Mode::Delta)
            };
            self.mirror.run(self.upstream, delta);
        }

        // Like the store, leave alone every row that another run has written since this run began.
        let written = self.before.rows ^ self.mirror.rows;
        let staging = &mut self.staging;
        staging.seen = (staging.seen - written) | (self.mirror.rows & written);
        staging.last_traversal = staging.last_traversal | written;

        let checkpoint_before = self.before.checkpoint.as_ref();
        let version_before = checkpoint_before.and_then(|stored| stored.version().cloned());
        let checkpoint = self.mirror.checkpoint.clone().unwrap_or_default();
        let has_advanced = checkpoint.version() != version_before.as_ref();
        let overtaken_from = if written == Grid::EMPTY {
            None
        } else {
            version_before
        };
        Ok(LockedCheckpoint {
            has_advanced,
            checkpoint,
            overtaken_from,
        })
    }

    async fn become_only_full_read(&mut self) -> Result<bool, Crash> {
        self.step()?;
        self.staging = EMPTY_STAGING;
        Ok(false)
    }

    async fn begin_full_read(&mut self) -> Result<Traversal, Crash> {
        self.traverse(Query::All, TraversalLimit::NONE).await
    }

    async fn traverse(&mut self, query: Query, limit: TraversalLimit) -> Result<Traversal, Crash> {
        self.step()?;
        if let Query::Ids(ids) = &query {
            self.result.requests += 1;
            // A lookup returns one row for each group, which the model gives to holder 0.
            let groups = ids.iter().fold(Grid::EMPTY, |all, id| {
                all | rows_in(ScopeBy::Group, &vec![id.clone()])
            });
            self.stage(groups & Grid::holder(0));
            return Ok(Traversal {
                end: TraversalEnd::Stable,
                requests: 1,
                ..Traversal::default()
            });
        }

        let filter = filter(&query);
        let mut rows = Grid::EMPTY;
        let traversal = self.upstream.list(filter, limit, &mut rows);
        self.result.requests += traversal.requests;
        if matches!(filter, ListingFilter::Since(_)) {
            self.result.delta_pages += traversal.requests;
            let first_version = *self.delta_version.get_or_insert(self.upstream.version);
            let is_unchanged =
                first_version == self.upstream.version && traversal.end != TraversalEnd::Moved;
            let has_proof = self.staging.covered != Grid::EMPTY;
            self.result.seemed_unchanged &= has_proof || is_unchanged;
        }
        self.stage(rows);
        Ok(traversal)
    }

    async fn traverse_each(
        &mut self,
        scope: &Scope,
        limit: TraversalLimit,
    ) -> Result<Vec<Traversal>, Crash> {
        self.step()?;
        self.result.rounds += 1;
        let mut rows = Grid::EMPTY;
        let answers = scope
            .keys
            .iter()
            .map(|key| traverse_filtered(self.upstream, scope.by, key, limit, &mut rows));
        let answers: Vec<Traversal> = answers.collect();
        self.result.requests += answers
            .iter()
            .map(|traversal| traversal.requests)
            .sum::<u64>();
        self.stage(rows);
        Ok(answers)
    }

    async fn read_counts(&mut self, from: CountsFrom) -> Result<Option<Counts>, Crash> {
        self.step()?;
        Ok(if from == CountsFrom::ParentTable {
            self.parents_counts.take()
        } else {
            Some(self.upstream.counts())
        })
    }

    async fn read_total(&mut self) -> Result<Option<Total>, Crash> {
        self.step()?;
        self.result.requests += 2;
        let (version, records) = self.upstream.total();
        Ok(Some(Total {
            version: Some(version.to_string()),
            records: records as i64,
        }))
    }

    async fn look_up(&mut self, _: &[Key]) -> Result<Vec<Existence>, Crash> {
        unreachable!("rows are checked by a filter")
    }

    fn accept(&mut self, proof: Proof) {
        self.staging.cover(match proof.into_reason() {
            RemovalReason::CompleteListing => Grid::ALL,
            RemovalReason::CompleteScope(scope) | RemovalReason::ParentGone(scope) => scope
                .keys
                .iter()
                .fold(Grid::EMPTY, |all, key| all | rows_in(scope.by, key)),
            other => unreachable!("{other:?}"),
        });
    }

    fn note_every_row_seen(&mut self) {
        unreachable!("every listing has a version")
    }

    async fn find_examples(&mut self, _: usize) -> Result<ExampleKeys, Crash> {
        unreachable!("only a verification asks for examples")
    }

    async fn discard(&mut self) -> Result<(), Crash> {
        self.step()?;
        self.staging = self.before_last_traversal;
        Ok(())
    }

    async fn compare(&mut self) -> Result<Comparison, Crash> {
        self.step()?;
        Ok(self.mirror.compare(self.rows_after_commit()))
    }

    async fn find_unseen(&mut self, search: UnseenSearch) -> Result<Vec<Unseen>, Crash> {
        self.step()?;
        Ok(search_unseen(
            search,
            self.rows_after_commit() - self.staging.last_traversal,
            self.mirror.rows | self.staging.seen,
        ))
    }

    async fn find_groups(&mut self, most: usize) -> Result<Vec<String>, Crash> {
        self.step()?;
        Ok(self.staging.seen.groups().into_iter().take(most).collect())
    }

    async fn find_ids(&mut self) -> Result<LookupIds, Crash> {
        self.step()?;
        let in_parent = self.upstream.live.groups();
        let parent_digest = in_parent.join(",");
        let columns_digest = "columns".to_owned();
        Ok(LookupIds {
            parent_table: ParentTable::Complete,
            parent_digest,
            columns_digest,
            in_parent,
            mirrored: self.mirror.rows.groups(),
        })
    }

    async fn count_rows_of_removed_groups(&mut self) -> Result<i64, Crash> {
        self.step()?;
        let after = self.rows_after_commit();
        let removed = self.mirror.rows - after;
        Ok(removed.without_groups_of(after).len() as i64)
    }

    async fn count_changes_missing_from_delta(&mut self) -> Result<i64, Crash> {
        self.step()?;
        Ok(
            (self.rows_after_commit() - self.mirror.rows - self.staging.last_traversal).len()
                as i64,
        )
    }
}

impl ModelStaging {
    /// Applies a proof that the last traversal had every row within `scope`.
    fn cover(&mut self, scope: Grid) {
        self.seen = (self.seen - scope) | (self.last_traversal & scope);
        self.covered = self.covered | scope;
    }
}

fn filter(query: &Query) -> ListingFilter {
    match query {
        Query::Since(version) => ListingFilter::Since(
            version
                .parse()
                .expect("a delta starts from the version of a filtered listing"),
        ),
        _ => ListingFilter::None,
    }
}

/// Returns every possible row of the group, holder or single row that `key` names.
fn rows_in(by: ScopeBy, key: &Key) -> Grid {
    let number = key[0].parse().unwrap();
    match by {
        ScopeBy::Group => Grid::group(number),
        ScopeBy::Holder => Grid::holder(number),
        ScopeBy::Row => Grid::group(number / HOLDERS) & Grid::holder(number % HOLDERS),
    }
}

/// Traverses the listing of one group, holder or row, and adds its rows to `rows`.
fn traverse_filtered(
    upstream: &mut ModelUpstream,
    by: ScopeBy,
    key: &Key,
    limit: TraversalLimit,
    rows: &mut Grid,
) -> Traversal {
    let scope = rows_in(by, key);
    let behaviour = upstream.behaviour;
    if by == ScopeBy::Group {
        upstream.listed_groups = upstream.listed_groups | scope;
    }
    let is_rejected = if by == ScopeBy::Group {
        behaviour.rejects_group_filter
    } else {
        behaviour.rejects_holder_filter
    };
    if is_rejected {
        return Traversal {
            requests: 1,
            ..Traversal::default()
        };
    }

    let is_ignored = by != ScopeBy::Group && behaviour.ignores_holder_filter;
    let filter = ListingFilter::Only(if is_ignored { Grid::ALL } else { scope });
    let mut all_rows = Grid::EMPTY;
    let answer = upstream.list(filter, limit, &mut all_rows);
    *rows = *rows | (all_rows & scope);
    Traversal {
        rows: if is_ignored {
            (all_rows & scope).len() as u64
        } else {
            answer.rows
        },
        page_size: None,
        ..answer
    }
}

/// Answers a search among the rows that the last traversal `lacked`. Each holder is returned with
/// its groups among the `known` rows.
fn search_unseen(search: UnseenSearch, lacked: Grid, known: Grid) -> Vec<Unseen> {
    let within = |groups: Vec<String>| {
        groups.iter().fold(Grid::EMPTY, |all, it| {
            all | Grid::group(it.parse().unwrap())
        })
    };
    let lacked = lacked & search.within.map_or(Grid::ALL, within);
    if search.by == ScopeBy::Row {
        let cells = lacked.cells().into_iter().take(search.limit);
        return cells
            .map(|cell| Unseen {
                key: vec![cell.to_string()],
                groups: Vec::new(),
            })
            .collect();
    }

    let holder_bits = lacked.0.iter().fold(0, |all, holders| all | holders);
    (0..HOLDERS)
        .filter(|holder| (holder_bits >> holder) & 1 == 1)
        .take(search.limit)
        .map(|holder| Unseen {
            key: vec![holder.to_string()],
            groups: (known & Grid::holder(holder)).groups(),
        })
        .collect()
}
