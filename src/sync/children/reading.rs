//! One batch of parents: their listings go to a staging of its own.

use crate::fault::Fault;
use crate::http::Client;
use crate::plan::children::{self, Batch, Finding, Known};
use crate::plan::{Checkpoint, Limit, Listed};
use crate::source::Endpoint;
use crate::store::{Destination, DueParent, Family, Scope, Staging};
use crate::sync::listing::Lister;
use crate::sync::{Lease, RunError};
use std::collections::HashMap;
use std::time::{Duration, Instant};

/// After this a batch takes no more parents, so that a restart loses under a minute's answers.
const LONGEST_BATCH: Duration = Duration::from_secs(40);

/// An endpoint with a parent, within a lease.
#[derive(Clone, Copy)]
pub struct Children<'a> {
    pub lease: &'a Lease,
    pub endpoint: &'a Endpoint,
    pub family: Family<'a>,
}

struct Reading<'r, 'a> {
    children: Children<'a>,
    lister: Lister<'r>,
    staging: &'r mut Staging<'a>,
    parents: &'r [DueParent],
    faults: HashMap<usize, Fault>,
    deadline: Option<Instant>,
}

impl<'a> Children<'a> {
    pub fn of(lease: &'a Lease, endpoint: &'a Endpoint) -> Option<Self> {
        let (lineage, parent) = endpoint.table.lineage.as_ref().zip(endpoint.parent())?;
        let (token, table, parent_endpoint) =
            (&*lease.token, &*endpoint.table, &*parent.endpoint.name);
        Some(Self {
            lease,
            endpoint,
            family: Family {
                token,
                endpoint: &endpoint.name,
                table,
                lineage,
                parent_endpoint,
            },
        })
    }

    pub fn staging(self, rows: i64) -> Staging<'a> {
        let Family {
            token,
            endpoint,
            table,
            lineage,
            ..
        } = self.family;
        Staging::new(
            &self.lease.store,
            Destination {
                token,
                endpoint,
                table,
                group: Some(lineage.column),
                holders: Vec::new(),
            },
            rows,
        )
    }

    pub fn scope(self, ids: impl IntoIterator<Item = String>) -> Scope {
        let columns = self
            .family
            .table
            .columns_named(&[self.family.lineage.column]);
        Scope {
            columns,
            values: ids.into_iter().map(|id| vec![id]).collect(),
        }
    }

    /// Leaves in `staging` what a commit would write for these parents. One that is unread and has no fault was
    /// left for the next batch, as are all after it.
    pub async fn read(
        self,
        client: &Client,
        staging: &mut Staging<'a>,
        parents: &[DueParent],
        overrules_doubt: bool,
    ) -> Result<Vec<Result<Finding, Fault>>, RunError> {
        let Self {
            lease, endpoint, ..
        } = self;
        let (upstream, stored) = (&*lease.account().await?.upstream, &Checkpoint::default());
        let lister = Lister {
            upstream,
            client,
            endpoint,
            selection: lease.selection(endpoint)?,
            stored,
        };
        let deadline = Some(Instant::now() + LONGEST_BATCH);
        let mut reading = Reading {
            children: self,
            lister,
            staging,
            parents,
            faults: HashMap::new(),
            deadline,
        };
        let known: Vec<Known> = parents
            .iter()
            .map(|it| Known {
                has_rows: it.rows > 0,
                was_read: it.was_read,
            })
            .collect();
        let findings = children::read(&mut reading, &known, overrules_doubt).await?;
        reading
            .staging
            .exclude(reading.scope(&reading.faults.keys().copied().collect::<Vec<_>>()));
        Ok(findings
            .into_iter()
            .enumerate()
            .map(|(at, finding)| reading.faults.remove(&at).map_or(Ok(finding), Err))
            .collect())
    }
}

impl Reading<'_, '_> {
    fn scope(&self, parents: &[usize]) -> Scope {
        self.children.scope(
            parents
                .iter()
                .map(|parent| self.parents[*parent].id.clone()),
        )
    }
}

impl Batch for Reading<'_, '_> {
    type Error = RunError;

    async fn list(&mut self, parents: &[(usize, Limit)]) -> Result<Vec<Option<Listed>>, RunError> {
        let asked: Vec<_> = parents
            .iter()
            .map(|(parent, limit)| (&self.parents[*parent], *limit))
            .collect();
        let answers = self
            .lister
            .list_children(self.staging, &asked, self.deadline.take())
            .await?;
        let note_fault = |(answer, (parent, _)): (Option<Result<_, _>>, &(usize, Limit))| {
            answer?
                .map_err(|fault| self.faults.insert(*parent, fault))
                .ok()
        };
        Ok(answers.into_iter().zip(parents).map(note_fault).collect())
    }

    async fn find_lacking(&mut self, parents: &[usize]) -> Result<Vec<usize>, RunError> {
        let scope = self.scope(parents);
        let ids = self
            .staging
            .absent_rows(Some(&scope), false, &scope.columns, parents.len())
            .await?
            .concat();
        Ok(parents
            .iter()
            .copied()
            .filter(|parent| ids.contains(&self.parents[*parent].id))
            .collect())
    }

    fn cover(&mut self, parents: &[usize]) {
        self.staging.cover(self.scope(parents));
    }
}
