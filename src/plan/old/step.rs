//! Puts each step of a plan to a [`Run`].

use super::*;

/// Gives a step's answer to the plan, for the next step.
pub type Then<T> = fn(&mut Plan, T) -> Step;

pub enum Step {
    Lock(Then<Locked>),
    StartOver(Then<bool>),
    List(Selection, Limit, Then<Listed>),
    ListEach(Parts, Limit, Then<Vec<Listed>>),
    Cover(Parts, Then<()>),
    CoverAll(Then<()>),
    Discard(Then<()>),
    ReadCounts(CountsFrom, Then<Option<Counts>>),
    ReadTotal(Then<Option<Total>>),
    Compare(Then<Comparison>),
    FindUnseen(Search, Then<Vec<Unseen>>),
    FindGroups(usize, Then<Vec<String>>),
    FindIds(Then<Ids>),
    CountDepartures(Then<i64>),
    CountUnexplained(Then<i64>),
    Commit(Verdict),
    Hold { removed: i64, of: i64 },
}

pub async fn decide<R: Run>(run: &mut R, options: Options) -> Result<Outcome, R::Error> {
    let plan = &mut Plan::new(options);
    let mut step = plan.first_step();
    loop {
        step = match step {
            Step::Lock(then) => then(plan, run.lock().await?),
            Step::StartOver(then) => then(plan, run.start_over().await?),
            Step::List(selection, limit, then) => then(plan, run.list(selection, limit).await?),
            Step::ListEach(parts, limit, then) => then(plan, run.list_each(&parts, limit).await?),
            Step::Cover(parts, then) => {
                run.cover(parts);
                then(plan, ())
            }
            Step::CoverAll(then) => {
                run.cover_all();
                then(plan, ())
            }
            Step::Discard(then) => {
                run.discard().await?;
                then(plan, ())
            }
            Step::ReadCounts(from, then) => then(plan, run.read_counts(from).await?),
            Step::ReadTotal(then) => then(plan, run.read_total().await?),
            Step::Compare(then) => then(plan, run.compare().await?),
            Step::FindUnseen(search, then) => then(plan, run.find_unseen(search).await?),
            Step::FindGroups(most, then) => then(plan, run.find_groups(most).await?),
            Step::FindIds(then) => then(plan, run.find_ids().await?),
            Step::CountDepartures(then) => then(plan, run.count_departures().await?),
            Step::CountUnexplained(then) => then(plan, run.count_unexplained().await?),
            Step::Commit(verdict) => return Ok(Outcome::Commit(Box::new(verdict))),
            Step::Hold { removed, of } => return Ok(Outcome::Hold { removed, of }),
        };
    }
}
