//! A model of a declared source. It connects the real pagers to the model of a server.

use super::behaviour::Style;
use super::server::{ModelReply, ModelServer, Row};
use crate::fault::{Cause, Fault};
use crate::http::RunProgress;
use crate::paging::chained::{self, ChainStart, PositionOrder};
use crate::paging::numbered::unversioned::{self, Numbering};
use crate::paging::{Page, TraversalContext};
use crate::plan::Traversal;
use crate::source::declared_watermark::DeclaredWatermark;
use crate::table::RowDigest;
use std::cell::RefCell;
use std::task::Poll;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub struct ModelSource<'a> {
    pub server: &'a RefCell<ModelServer>,
    /// Whether the source tracks a watermark, from which a delta can start.
    pub is_incremental: bool,
    pub is_traced: bool,
    /// The request with this number, in the server's count, fails for good.
    pub fails_at: Option<u64>,
}

#[derive(Debug)]
pub struct StagedPage {
    pub rows: Vec<Row>,
    /// The pager's bookmark and the watermark after this page, as JSON.
    pub bookmark: String,
}

impl ModelSource<'_> {
    /// Traverses the listing, and adds each page to `pages`. A chained listing resumes after any
    /// pages that are already there.
    pub async fn traverse(
        &self,
        since: Option<&str>,
        context: &TraversalContext,
        pages: &RefCell<Vec<StagedPage>>,
    ) -> Result<Traversal, Fault> {
        let watermark = RefCell::new(DeclaredWatermark::new(since));
        let since = since.map_or(0, |since| since.parse().unwrap());
        let style = self.server.borrow().behaviour.style;
        let traversal = if style.is_numbered() {
            self.traverse_numbered(since, context, pages, &watermark)
                .await?
        } else {
            self.traverse_chained(since, context, pages, &watermark)
                .await?
        };

        if !self.is_incremental {
            return Ok(Traversal {
                version: None,
                latest_version: None,
                ..traversal
            });
        }
        let (version, latest_version) = watermark.borrow().versions();
        Ok(Traversal {
            version,
            latest_version,
            ..traversal
        })
    }

    pub fn is_keyset(&self) -> bool {
        self.server.borrow().behaviour.is_keyset()
    }

    async fn traverse_numbered(
        &self,
        since: u64,
        context: &TraversalContext,
        pages: &RefCell<Vec<StagedPage>>,
        watermark: &RefCell<DeclaredWatermark>,
    ) -> Result<Traversal, Fault> {
        let numbering = match self.server.borrow().behaviour.style {
            Style::Page => Numbering::Pages,
            _ => Numbering::Records,
        };
        let fetch = |position| async move {
            let (page, reply) = self.fetch(since, position).await?;
            Ok::<_, Fault>((page, reply.more))
        };

        let first = fetch(None).await?;
        let workers = 5;
        unversioned::traverse(
            numbering,
            context,
            workers,
            &RunProgress::default(),
            first,
            |position, _| fetch(Some(position as i64)),
            |rows| stage_page(pages, watermark, rows, None),
        )
        .await
    }

    async fn traverse_chained(
        &self,
        since: u64,
        context: &TraversalContext,
        pages: &RefCell<Vec<StagedPage>>,
        watermark: &RefCell<DeclaredWatermark>,
    ) -> Result<Traversal, Fault> {
        let fetch = |position| async move {
            let (page, reply) = self.fetch(since, position).await?;
            Ok::<_, Fault>((page, reply.next_page))
        };

        let mut bookmarks = Vec::new();
        for page in pages.borrow().iter().filter(|page| !page.rows.is_empty()) {
            let (bookmark, staged_watermark) = serde_json::from_str(&page.bookmark).unwrap();
            watermark.replace(staged_watermark);
            bookmarks.push(bookmark);
        }
        let begin = if bookmarks.is_empty() {
            ChainStart::FirstPage(fetch(None).await?)
        } else {
            ChainStart::Resume(bookmarks)
        };

        let behaviour = self.server.borrow().behaviour;
        let order = if behaviour.style == Style::After {
            PositionOrder::ByKey
        } else if behaviour.is_declared_keyset {
            PositionOrder::Keyset
        } else {
            PositionOrder::Unknown
        };
        chained::traverse(
            order,
            context,
            begin,
            |position: String, _| fetch(Some(position.parse().unwrap())),
            |rows, bookmark| stage_page(pages, watermark, rows, Some(bookmark)),
        )
        .await
    }

    /// Requests one page, and returns it both as the pagers take it and as the server sent it.
    async fn fetch(
        &self,
        since: u64,
        position: Option<i64>,
    ) -> Result<(Page<Vec<Row>>, ModelReply), Fault> {
        // A random delay makes the replies to parallel requests arrive in any order.
        let polls = self.server.borrow_mut().random.u8(..3);
        stay_pending(polls).await;

        let mut server = self.server.borrow_mut();
        let reply = server.page(since, position);
        if self.is_traced {
            print_reply(position, &reply);
        }
        if self.fails_at == Some(server.requests) {
            return Err(Fault::new(Cause::GaveUp, "down"));
        }
        let reply = reply?;

        let has_volatile_field =
            server.behaviour.has_volatile_field && server.percent_with_write > 0;
        let volatile_value = if has_volatile_field {
            server.requests
        } else {
            0
        };
        let digest = |row: &Row| {
            let key = xxh3_64_with_seed(b"", row.id);
            let contents = row.revision + (volatile_value << 32);
            RowDigest {
                key,
                record: xxh3_64_with_seed(&contents.to_le_bytes(), key),
            }
        };
        let digests = reply.rows.iter().map(digest).collect();
        let page = Page {
            total: reply.total,
            error_status: reply.error_status,
            control_position: reply.control_position.clone(),
            ..Page::new(reply.rows.clone(), digests)
        };
        Ok((page, reply))
    }
}

/// Raises the watermark by the page's rows, and adds the page to `pages`.
async fn stage_page(
    pages: &RefCell<Vec<StagedPage>>,
    watermark: &RefCell<DeclaredWatermark>,
    rows: Vec<Row>,
    bookmark: Option<chained::Bookmark>,
) -> Result<(), Fault> {
    let revisions: Vec<_> = rows
        .iter()
        .map(|row| Some(row.revision.to_string()))
        .collect();
    let is_first_page = pages.borrow().is_empty();
    watermark
        .borrow_mut()
        .observe_page("", &revisions, is_first_page);

    let bookmark = serde_json::to_string(&(bookmark, &*watermark.borrow())).unwrap();
    pages.borrow_mut().push(StagedPage { rows, bookmark });
    Ok(())
}

/// Stays pending for the first `polls` polls.
async fn stay_pending(mut polls: u8) {
    std::future::poll_fn(|context| {
        context.waker().wake_by_ref();
        if polls == 0 {
            return Poll::Ready(());
        }
        polls -= 1;
        Poll::Pending
    })
    .await;
}

fn print_reply(position: Option<i64>, reply: &Result<ModelReply, Fault>) {
    let summary = reply
        .as_ref()
        .map_err(Fault::rejection_status)
        .map(|reply| {
            let rows: Vec<_> = reply
                .rows
                .iter()
                .map(|row| (row.id, row.revision))
                .collect();
            (rows, reply.total, &reply.next_page)
        });
    println!("    {position:?}: {summary:?}");
}
