//! Answers what a plan asks, from upstream and staging. It decides nothing.

use super::lease::EndpointLocks;
use super::listing::Lister;
use super::{Lease, RunError};
use crate::fault::Remedy;
use crate::plan::{
    By, Comparison, Counts, CountsFrom, Ids, Key, Limit, Listed, Locked, Method, Mode, Parts,
};
use crate::plan::{Run, Search, Selection, Total, Unseen};
use crate::source::Query;
use crate::store::{Changes, Scope, Staging};
use crate::table::Column;
use std::collections::HashMap;
use tokio::sync::MutexGuard;
use xxhash_rust::xxh3::xxh3_64;

pub(super) struct Executor<'a> {
    pub lease: &'a Lease,
    pub lister: Lister<'a>,
    pub staging: Staging<'a>,
    /// A delta becomes a full run by reading everything.
    pub mode: Mode,
    /// Of the credentials and settings, for a full read that may be resumed.
    pub fingerprint: u64,
    pub may_resume: bool,
    pub locks: &'a EndpointLocks,
    /// Held until this is dropped, which is after the commit.
    pub commit_lock: Option<MutexGuard<'a, ()>>,
    pub full_read_lock: Option<MutexGuard<'a, ()>>,
}

impl Run for Executor<'_> {
    type Error = RunError;

    async fn lock(&mut self) -> Result<Locked, RunError> {
        self.commit_lock = Some(self.locks.commit.lock().await);
        if self.lister.endpoint.method() == Method::Whole {
            // It has no delta, so nothing has committed beside this run.
            self.staging.exclude_absent_deltas();
            return Ok(Locked {
                has_moved: false,
                overtaken_from: None,
                checkpoint: self.lister.stored.clone(),
            });
        }
        let checkpoint = self
            .lease
            .checkpoint(self.lister.endpoint)
            .await?
            .unwrap_or_default();
        let has_moved = checkpoint.version != self.lister.stored.version;
        Ok(Locked {
            has_moved,
            overtaken_from: self.staging.exclude_deltas(checkpoint.row_count).await?,
            checkpoint,
        })
    }

    async fn start_over(&mut self) -> Result<bool, RunError> {
        (self.commit_lock, self.full_read_lock) = (None, None);
        self.staging.clear().await?;
        self.full_read_lock = self.locks.full_read.try_lock().ok();
        let has_to_wait = self.full_read_lock.is_none();
        if has_to_wait {
            self.full_read_lock = Some(self.locks.full_read.lock().await);
        }
        Ok(has_to_wait)
    }

    async fn list(&mut self, selection: Selection, limit: Limit) -> Result<Listed, RunError> {
        let query = match selection {
            Selection::Full => {
                self.mode = Mode::Full;
                return self
                    .lister
                    .list_full(&mut self.staging, self.fingerprint, self.may_resume)
                    .await;
            }
            Selection::All => Query::All,
            Selection::Since(version) => Query::Since(version),
            Selection::Ids(ids) => Query::Ids(ids),
        };
        self.lister.list(&mut self.staging, &query, limit).await
    }

    async fn list_each(&mut self, parts: &Parts, limit: Limit) -> Result<Vec<Listed>, RunError> {
        let columns = self.columns(parts.by);
        self.lister
            .list_each(&mut self.staging, &columns, &parts.keys, limit)
            .await
    }

    async fn read_counts(&mut self, from: CountsFrom) -> Result<Option<Counts>, RunError> {
        let (
            store,
            token,
            Lister {
                upstream,
                client,
                endpoint,
                ..
            },
        ) = (&self.lease.store, &self.lease.token, self.lister);
        let Some((parent, count_column)) = endpoint.counted_by() else {
            return Ok(None);
        };
        let counts = async {
            if from == CountsFrom::ParentTable {
                return Ok(Some(
                    store
                        .mirrored_counts(
                            token,
                            &parent.endpoint.table,
                            &parent.column,
                            count_column,
                        )
                        .await?,
                ));
            }
            match upstream.counts(client).await {
                Err(fault)
                    if from == CountsFrom::UpstreamIfItAnswers
                        && fault.remedy() != Remedy::StopSource =>
                {
                    Ok(None)
                }
                other => Ok::<_, RunError>(Some(other?)),
            }
        };
        // A comparison nearly always follows, and that of a large listing takes as long as a request.
        Ok(tokio::try_join!(counts, async { Ok(self.staging.compare().await?) })?.0)
    }

    async fn read_total(&mut self) -> Result<Option<Total>, RunError> {
        let Lister {
            upstream,
            client,
            endpoint,
            ..
        } = self.lister;
        match upstream.total(client, endpoint).await {
            Err(fault) if fault.remedy() == Remedy::Restart => Ok(None),
            other => Ok(Some(other?)),
        }
    }

    fn cover(&mut self, parts: Parts) {
        self.scopes(parts)
            .into_iter()
            .for_each(|scope| self.staging.cover(scope));
    }

    fn cover_all(&mut self) {
        self.mode = Mode::Full;
        self.staging.cover_all();
    }

    async fn discard(&mut self) -> Result<(), RunError> {
        Ok(self.staging.discard_pass().await?)
    }

    async fn compare(&mut self) -> Result<Comparison, RunError> {
        let is_counted = self.lister.endpoint.counted_by().is_some();
        let groups = if is_counted {
            self.staging.tallies().await?
        } else {
            Default::default()
        };
        let comparison = self.staging.compare().await?;
        let Changes {
            inserted,
            updated,
            deleted,
        } = comparison.changes;
        Ok(Comparison {
            rows_before: comparison.rows_before,
            inserted,
            updated,
            deleted,
            groups,
        })
    }

    async fn find_unseen(
        &mut self,
        Search {
            by_every_pass,
            within,
            by,
            most,
        }: Search,
    ) -> Result<Vec<Unseen>, RunError> {
        let within = within.and_then(|groups| self.scopes(Parts::groups(groups)).pop());
        let columns = self.columns(by);
        let mut keys = self
            .staging
            .absent_rows(within.as_ref(), by_every_pass, &columns, most)
            .await?;
        if by != By::Holder {
            return Ok(keys
                .into_iter()
                .map(|key| Unseen {
                    key,
                    groups: Vec::new(),
                })
                .collect());
        }
        // A row that names both a device and a user is the first one's.
        for key in &mut keys {
            key.iter_mut()
                .filter(|value| !value.is_empty())
                .skip(1)
                .for_each(String::clear);
        }
        let mut groups = HashMap::new();
        for (position, scope) in self
            .scopes(Parts {
                by,
                keys: keys.clone(),
            })
            .iter()
            .enumerate()
        {
            let found = if scope.values.is_empty() {
                Vec::new()
            } else {
                self.staging.groups_of(scope).await?
            };
            groups.extend(
                found
                    .into_iter()
                    .map(|(holder, groups)| ((position, holder), groups)),
            );
        }
        let with_groups = |key: Key| {
            let holder = key
                .iter()
                .cloned()
                .enumerate()
                .find(|(_, value)| !value.is_empty());
            Unseen {
                groups: holder
                    .and_then(|holder| groups.get(&holder).cloned())
                    .unwrap_or_default(),
                key,
            }
        };
        Ok(keys.into_iter().map(with_groups).collect())
    }

    async fn find_groups(&mut self, most: usize) -> Result<Vec<String>, RunError> {
        Ok(self
            .staging
            .staged_groups(&self.columns(By::Group), most)
            .await?)
    }

    async fn find_ids(&mut self) -> Result<Ids, RunError> {
        let (store, token, endpoint) = (&self.lease.store, &self.lease.token, self.lister.endpoint);
        let Some(parent) = endpoint.parent() else {
            return Ok(Ids::default());
        };
        let in_parent = store
            .mirrored_ids(token, &parent.endpoint.table, &parent.column)
            .await?;
        let digest = |text: String| format!("{:016x}", xxh3_64(text.as_bytes()));
        Ok(Ids {
            parent_digest: digest(in_parent.join(",")),
            columns_digest: digest(endpoint.table.column_names().collect::<Vec<_>>().join(",")),
            mirrored: store
                .mirrored_ids(token, &endpoint.table, &parent.column)
                .await?,
            in_parent,
        })
    }

    async fn count_departures(&mut self) -> Result<i64, RunError> {
        Ok(self.staging.departures(&self.columns(By::Group)).await?)
    }

    async fn count_unexplained(&mut self) -> Result<i64, RunError> {
        let (endpoint, sets) = (self.lister.endpoint, self.columns(By::Group));
        let by = if endpoint.method() == Method::Sets {
            sets
        } else {
            endpoint.table.keys().cloned().collect()
        };
        Ok(self.staging.unexplained(&by).await?)
    }
}

impl Executor<'_> {
    fn columns(&self, by: By) -> Vec<Column> {
        let endpoint = self.lister.endpoint;
        match by {
            By::Group => endpoint.table.columns_named(endpoint.group().as_slice()),
            By::Holder => endpoint.holders(),
            By::Row => endpoint.table.columns_named(&endpoint.confirm_by),
        }
    }

    /// A holder is named in one of its columns, and each of those has an index of its own.
    fn scopes(&self, Parts { by, keys }: Parts) -> Vec<Scope> {
        let columns = self.columns(by);
        if by != By::Holder {
            return vec![Scope {
                columns,
                values: keys,
            }];
        }
        let of_column = |(position, column)| {
            let values = keys.iter().filter_map(|key: &Key| {
                key.get(position)
                    .filter(|value: &&String| !value.is_empty())
            });
            Scope {
                columns: vec![column],
                values: values.map(|value| vec![value.clone()]).collect(),
            }
        };
        columns.into_iter().enumerate().map(of_column).collect()
    }
}
