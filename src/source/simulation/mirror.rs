//! A model of the store and of a declared source, between the real planner and the real walks.

use super::server::{Confirm, Reply, Row, Server, Style};
use crate::fault::{Cause, Fault};
use crate::http::Progress;
use crate::paging::chained::{self, Begin, Order};
use crate::paging::numbered::open::{self, Numbering};
use crate::paging::{Earlier, Listing, Page, Reach};
use crate::plan::*;
use crate::source::mark::Mark;
use crate::table::Sighting;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::task::Poll;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Each id with its revision.
pub type Table = BTreeMap<u64, u64>;

#[derive(Default)]
pub struct Mirror {
    pub rows: Table,
    pub checkpoint: Option<Checkpoint>,
    /// The pages of a full read that was cut short, each with its bookmark.
    pub leftover: Vec<(Vec<Row>, String)>,
}

pub struct ModelRun<'a> {
    pub mirror: &'a mut Mirror,
    pub server: &'a RefCell<Server>,
    pub is_incremental: bool,
    pub is_traced: bool,
    /// The request that fails for good.
    pub fails_at: Option<u64>,
    pub passes: Vec<Vec<Row>>,
    /// Each with the number of passes that there then were.
    pub covered: Vec<(usize, Option<BTreeSet<u64>>)>,
}

impl ModelRun<'_> {
    /// The rows that a commit would leave.
    pub fn after(&self) -> Table {
        let mut table = self.mirror.rows.clone();
        for (index, pass) in self.passes.iter().enumerate() {
            for (_, ids) in self
                .covered
                .iter()
                .filter(|(passes, _)| *passes == index + 1)
            {
                table.retain(|id, _| ids.as_ref().is_some_and(|ids| !ids.contains(id)));
            }
            for row in pass {
                let _ = if row.is_tombstone {
                    table.remove(&row.id)
                } else {
                    table.insert(row.id, row.revision)
                };
            }
        }
        table
    }

    /// Answers come in any order.
    async fn fetch(
        &self,
        since: u64,
        position: Option<i64>,
    ) -> Result<(Page<Vec<Row>>, Reply), Fault> {
        let mut turns = self.server.borrow_mut().random.u8(..3);
        std::future::poll_fn(|context| {
            context.waker().wake_by_ref();
            turns
                .checked_sub(1)
                .map(|left| turns = left)
                .map_or(Poll::Ready(()), |()| Poll::Pending)
        })
        .await;
        let mut server = self.server.borrow_mut();
        let reply = server.page(since, position);
        if self.is_traced {
            let rows = |reply: &Reply| {
                (
                    reply
                        .rows
                        .iter()
                        .map(|row| (row.id, row.revision))
                        .collect::<Vec<_>>(),
                    reply.total,
                    reply.onward.clone(),
                )
            };
            println!(
                "    {position:?}: {:?}",
                reply.as_ref().map(rows).map_err(Fault::refusal)
            );
        }
        if self.fails_at == Some(server.requests) {
            return Err(Fault::new(Cause::GaveUp, "down"));
        }
        let reply = reply?;
        let chatter = if server.habits.chatters && server.percent_with_write > 0 {
            server.requests
        } else {
            0
        };
        let sighting = |row: &Row| {
            let key = xxh3_64_with_seed(b"", row.id);
            Sighting {
                key,
                record: xxh3_64_with_seed(&(row.revision + (chatter << 32)).to_le_bytes(), key),
            }
        };
        let sightings = reply.rows.iter().map(sighting).collect();
        Ok((
            Page {
                rows: reply.rows.clone(),
                sightings,
                total: reply.total,
                version: None,
            },
            reply,
        ))
    }

    async fn walk(
        &self,
        since: Option<&str>,
        earlier: &Earlier,
        pages: &RefCell<Vec<(Vec<Row>, String)>>,
    ) -> Result<Listing, Fault> {
        let (habits, mark) = (self.server.borrow().habits, &RefCell::new(Mark::new(since)));
        let since = since.map_or(0, |since| since.parse().unwrap());
        let keep = |rows: Vec<Row>, bookmark: Option<chained::Bookmark>| {
            let revisions: Vec<_> = rows
                .iter()
                .map(|row| Some(row.revision.to_string()))
                .collect();
            mark.borrow_mut()
                .see_page("", &revisions, pages.borrow().is_empty());
            pages.borrow_mut().push((
                rows,
                serde_json::to_string(&(bookmark, &*mark.borrow())).unwrap(),
            ));
            async { Ok(()) }
        };
        let listing = if let Style::Page | Style::Offset = habits.style {
            let numbering = if habits.style == Style::Page {
                Numbering::Pages
            } else {
                Numbering::Records
            };
            let fetch = |at| async move {
                self.fetch(since, at)
                    .await
                    .map(|(page, reply)| (page, reply.more))
            };
            let (first, pool) = (fetch(None).await?, (5, &Progress::default()));
            open::walk(
                (numbering, earlier),
                pool,
                first,
                |at, _| fetch(Some(at as i64)),
                |rows| keep(rows, None),
            )
            .await?
        } else {
            let fetch = |at| async move {
                self.fetch(since, at)
                    .await
                    .map(|(page, reply)| (page, reply.onward))
            };
            let mut bookmarks = Vec::new();
            for (_, bookmark) in pages.borrow().iter().filter(|(rows, _)| !rows.is_empty()) {
                let (chain, earlier_mark) = serde_json::from_str(bookmark).unwrap();
                mark.replace(earlier_mark);
                bookmarks.push(chain);
            }
            let begin = if bookmarks.is_empty() {
                Begin::With(fetch(None).await?)
            } else {
                Begin::After(bookmarks)
            };
            let order = if self.is_keyset() {
                Order::Keyset
            } else {
                Order::Unknown
            };
            let fetch = |at: String, _| fetch(Some(at.parse().unwrap()));
            chained::walk((order, earlier), begin, fetch, |rows, chain| {
                keep(rows, Some(chain))
            })
            .await?
        };
        let (version, latest_version) = if self.is_incremental {
            mark.borrow().versions()
        } else {
            (None, None)
        };
        Ok(Listing {
            version,
            latest_version,
            ..listing
        })
    }

    fn is_keyset(&self) -> bool {
        let habits = self.server.borrow().habits;
        habits.is_declared_keyset || habits.style == Style::After
    }
}

impl Run for ModelRun<'_> {
    type Error = Fault;

    async fn lock(&mut self) -> Result<Locked, Fault> {
        Ok(Locked {
            has_moved: false,
            checkpoint: self.mirror.checkpoint.clone().unwrap_or_default(),
            overtaken_from: None,
        })
    }

    async fn start_over(&mut self) -> Result<bool, Fault> {
        (self.passes, self.covered) = Default::default();
        Ok(false)
    }

    async fn list(&mut self, selection: Selection, limit: Limit) -> Result<Listed, Fault> {
        let stored = self.mirror.checkpoint.clone().unwrap_or_default();
        let estimate = Reach::estimate(stored.row_count as u64, stored.full_pages as u64);
        let reach = stored
            .reach
            .map_or(estimate, |reach| serde_json::from_str(&reach).unwrap());
        let since = if let Selection::Since(since) = &selection {
            Some(since.as_str())
        } else {
            None
        };
        let (earlier, is_full) = (
            Earlier::new(reach, since.is_some(), limit),
            matches!(selection, Selection::Full),
        );
        let pages = RefCell::new(if is_full {
            std::mem::take(&mut self.mirror.leftover)
        } else {
            Vec::new()
        });
        let was_resumed = Cell::new(!pages.borrow().is_empty());
        if self.is_traced {
            println!("  {selection:?}");
        }
        let mut walked = self.walk(since, &earlier, &pages).await;
        if walked
            .as_ref()
            .is_err_and(|fault| fault.cause == Cause::TraversalExpired)
        {
            pages.take();
            was_resumed.set(false);
            walked = self.walk(since, &earlier, &pages).await;
        }
        if walked.is_err() && is_full && self.is_keyset() {
            self.mirror.leftover = pages.take();
            self.mirror.leftover.retain(|(rows, _)| !rows.is_empty());
        }
        let Listing {
            version,
            latest_version,
            end,
            doubt,
            pages: requests,
            witness,
            reach,
            ..
        } = walked?;
        let pass: Vec<Row> = pages
            .take()
            .into_iter()
            .flat_map(|(rows, _)| rows)
            .collect();
        let samples = pass
            .iter()
            .filter(|row| !row.is_tombstone)
            .take(3)
            .map(|row| vec![row.id.to_string()])
            .collect();
        let listed = Listed {
            reach: reach.map(|reach| serde_json::to_string(&reach).unwrap()),
            rows: pass.len() as u64,
            samples: Some(samples),
            was_resumed: was_resumed.get(),
            page_size: None,
            end,
            doubt,
            version,
            latest_version,
            requests,
            witness,
        };
        if self.is_traced {
            println!(
                "  {end:?} {doubt:?} {:?} {:?}",
                listed.version, listed.latest_version
            );
        }
        self.passes.push(pass);
        Ok(listed)
    }

    async fn list_each(&mut self, parts: &Parts, _: Limit) -> Result<Vec<Listed>, Fault> {
        let mut server = self.server.borrow_mut();
        assert_ne!(server.habits.confirm, Confirm::Undeclared);
        self.passes.push(Vec::new());
        let ends = parts.keys.iter().map(|key| {
            if server.has(key[0].parse().unwrap()) {
                End::Unproven
            } else {
                End::Stable
            }
        });
        Ok(ends
            .map(|end| Listed {
                end,
                requests: 1,
                ..Listed::default()
            })
            .collect())
    }

    async fn read_counts(&mut self, _: CountsFrom) -> Result<Option<Counts>, Fault> {
        Ok(None)
    }

    async fn read_total(&mut self) -> Result<Option<Total>, Fault> {
        unreachable!("only sets have one")
    }

    fn cover(&mut self, parts: Parts) {
        self.covered.push((
            self.passes.len(),
            Some(
                parts
                    .keys
                    .iter()
                    .map(|key| key[0].parse().unwrap())
                    .collect(),
            ),
        ));
    }

    fn cover_all(&mut self) {
        self.covered.push((self.passes.len(), None));
    }

    async fn discard(&mut self) -> Result<(), Fault> {
        assert!(
            self.covered
                .iter()
                .all(|(passes, _)| *passes < self.passes.len()),
            "it has covered something"
        );
        self.passes.pop();
        Ok(())
    }

    async fn compare(&mut self) -> Result<Comparison, Fault> {
        let (before, after) = (&self.mirror.rows, self.after());
        let only_in = |one: &Table, other: &Table| {
            one.keys().filter(|id| !other.contains_key(id)).count() as i64
        };
        Ok(Comparison {
            rows_before: before.len() as i64,
            inserted: only_in(&after, before),
            updated: after
                .iter()
                .filter(|(id, now)| before.get(id).is_some_and(|then| then != *now))
                .count() as i64,
            deleted: only_in(before, &after),
            groups: BTreeMap::new(),
        })
    }

    async fn find_unseen(&mut self, search: Search) -> Result<Vec<Unseen>, Fault> {
        let (earlier, looked_at) = self.passes.split_at(if search.by_every_pass {
            0
        } else {
            self.passes.len() - 1
        });
        let mut ids: BTreeSet<u64> = self
            .mirror
            .rows
            .keys()
            .copied()
            .chain(earlier.iter().flatten().map(|row| row.id))
            .collect();
        looked_at
            .iter()
            .flatten()
            .for_each(|row| _ = ids.remove(&row.id));
        Ok(ids
            .iter()
            .take(search.most)
            .map(|id| Unseen {
                key: vec![id.to_string()],
                groups: Vec::new(),
            })
            .collect())
    }

    async fn find_groups(&mut self, _: usize) -> Result<Vec<String>, Fault> {
        unreachable!("only sets have any")
    }

    async fn find_ids(&mut self) -> Result<Ids, Fault> {
        unreachable!("only a lookup has any")
    }

    async fn count_departures(&mut self) -> Result<i64, Fault> {
        unreachable!("only sets have any")
    }

    async fn count_unexplained(&mut self) -> Result<i64, Fault> {
        Ok(0)
    }
}
