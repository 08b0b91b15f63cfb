//! The pager of a declared endpoint. It builds the request for each page and parses the reply. The
//! shared pagers in `paging` decide which page comes next and where the listing ends.

use super::auth::RestCredentials;
use super::declaration::{Declaration, PagingStyle};
use super::page::{self, ParsedPage, RecordContext, WhichPage};
use super::placeholders::ParentValues;
use super::request_template::RequestTemplate;
use super::stored_position::PositionPlaceholders;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, Request};
use crate::paging::chained::{self, ChainStart, NextPage};
use crate::paging::numbered::unversioned::{self, Numbering};
use crate::paging::{Page, links};
use crate::plan::{ParentRecord, Traversal};
use crate::source::declared_watermark::DeclaredWatermark;
use crate::source::{Sink, read_bookmark};
use crate::table::Rows;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::borrow::Cow;
use std::collections::BTreeSet;

/// A traversal keeps this many of its keys, with which to test that `confirm` works.
const MAX_SAMPLE_KEYS: usize = 3;

/// Everything that is needed to send a request for one endpoint.
#[derive(Clone, Copy)]
pub struct EndpointContext<'a> {
    pub credentials: &'a RestCredentials,
    pub client: &'a Client,
    pub name: &'a str,
    pub declared: &'a Declaration,
    pub template: &'a RequestTemplate,
}

/// Does one traversal of a declared endpoint, or of one parent's children.
pub struct RestPager<'a> {
    credentials: &'a RestCredentials,
    client: &'a Client,
    name: &'a str,
    declared: &'a Declaration,
    /// The declared paths, with the parent's values filled in if there is a parent.
    paths: Vec<String>,
    /// The request template, with the parent's values filled in if there is a parent.
    template: Cow<'a, RequestTemplate>,
    /// The id of the parent record.
    parent: Option<&'a str>,
    sink: &'a Sink,
    /// The checkpoint from which a delta starts. A full traversal has none.
    since: Option<&'a str>,
    observed: Mutex<Observations>,
}

/// What the pager has learnt from the pages so far, apart from their rows.
struct Observations {
    watermark: DeclaredWatermark,
    /// The keys of a few records.
    samples: Vec<String>,
    warnings: BTreeSet<String>,
    /// Upstream gives its cursors or keys as numbers, so a request's body has them as numbers too.
    has_numeric_positions: bool,
}

/// A page's rows, together with the values that move the watermark. The watermark moves only when
/// the rows are kept, because a page that is fetched only as a test must not move the checkpoint.
struct FetchedRows {
    rows: Rows,
    date: String,
    watermark_values: Vec<Option<String>>,
}

/// What a later run needs in order to resume a traversal. It is stored as JSON with each staged
/// page, so the names of its fields must stay.
#[derive(Serialize, Deserialize)]
struct RestBookmark {
    path: String,
    #[serde(rename = "mark")]
    watermark: DeclaredWatermark,
    chain: chained::Bookmark,
    has_numeric_positions: bool,
}

impl<'a> RestPager<'a> {
    /// Returns a pager for a delta from the checkpoint `since`, or else for the whole listing.
    pub fn new(context: EndpointContext<'a>, sink: &'a Sink, since: Option<&'a str>) -> Self {
        let observed = Observations {
            watermark: DeclaredWatermark::new(since),
            samples: Vec::new(),
            warnings: BTreeSet::new(),
            has_numeric_positions: false,
        };
        Self {
            credentials: context.credentials,
            client: context.client,
            name: context.name,
            declared: context.declared,
            paths: context.declared.path.to_vec(),
            template: Cow::Borrowed(context.template),
            parent: None,
            sink,
            since,
            observed: Mutex::new(observed),
        }
    }

    /// Returns a pager for all the children of `parent`, or for the whole listing if there is no
    /// parent. Fails if the parent's values cannot be put into the request.
    pub fn for_parent(
        context: EndpointContext<'a>,
        sink: &'a Sink,
        parent: Option<&'a ParentRecord>,
    ) -> Result<Self, Fault> {
        let pager = Self::new(context, sink, None);
        let Some(parent) = parent else {
            return Ok(pager);
        };
        let parent_values = ParentValues::new(&context.declared.parent_pointers, parent)?;
        Ok(Self {
            paths: pager
                .paths
                .iter()
                .map(|path| parent_values.path(path))
                .collect::<Result<_, _>>()?,
            template: Cow::Owned(context.template.for_parent(&parent_values)),
            parent: Some(&parent.id),
            ..pager
        })
    }

    /// Reads the listing from its first page, and sends the rows to the sink.
    pub async fn run(&self) -> Result<Traversal, Fault> {
        let (path, first) = self.first_page().await?;
        let seems_to_have_next_page = !first.hints.strong.is_empty();
        let is_single =
            self.declared.paging.style() == PagingStyle::Single && first.more != Some(false);
        let unfollowed_hints = first
            .hints
            .describe()
            .filter(|_| is_single && seems_to_have_next_page);
        // Page sizes are round numbers, so a page with any other count is probably the only one.
        let has_round_count = first.rows.count() % 5 == 0;

        let mut traversal = match self.declared.paging.style() {
            PagingStyle::Page => self.follow_numbers(path, Numbering::Pages, first).await?,
            PagingStyle::Offset => self.follow_numbers(path, Numbering::Records, first).await?,
            _ => {
                let begin = ChainStart::FirstPage(into_shared_page(first));
                self.follow_chain(path, begin).await?
            }
        };

        if traversal.repeats_its_only_page() && has_round_count {
            let warning = "every page is the same as the first, \
                           so upstream may not recognise `paging.param`";
            self.warn(warning.to_owned());
        }
        if let Some(hints) = unfollowed_hints {
            self.warn(format!(
                "only one page is read, but the reply seems to have a next page: {hints}. \
                 Records may be missing until `paging` says how to follow it"
            ));
        }
        traversal.first_page_has_pointer = seems_to_have_next_page;
        Ok(self.finish(traversal))
    }

    /// Continues a traversal after the pages that an earlier run staged. There is one bookmark for
    /// each of those pages.
    pub async fn resume(&self, bookmarks: &[String]) -> Result<Traversal, Fault> {
        let mut last_path = String::new();
        let mut chain = Vec::new();
        for bookmark in bookmarks {
            let bookmark: RestBookmark = read_bookmark(bookmark)?;
            last_path = bookmark.path;
            chain.push(bookmark.chain);

            let mut observed = self.observed.lock();
            observed.watermark = bookmark.watermark;
            observed.has_numeric_positions = bookmark.has_numeric_positions;
        }

        let traversal = self
            .follow_chain(&last_path, ChainStart::Resume(chain))
            .await?;
        Ok(self.finish(traversal))
    }

    /// Fetches the first page, and tries the next declared path after each 404. Returns the path
    /// that answered, and its page.
    pub async fn first_page(&self) -> Result<(&str, ParsedPage), Fault> {
        let mut paths = self.paths.iter().peekable();
        loop {
            let path = paths.next().map_or("", String::as_str);
            let request = if self.declared.paging.is_numbered() {
                self.numbered_request(path, 0)
            } else {
                self.request(path, None)
            };
            match self
                .fetch(request?, Expect::Anything, WhichPage::First)
                .await
            {
                Err(fault) if fault.cause == Cause::NotFound && paths.peek().is_some() => {}
                // Upstream may have rejected the delta's filter, and a full read may still work.
                Err(fault) if fault.cause == Cause::Rejected && self.since.is_some() => {
                    return Err(fault.with_cause(Cause::QueryRejected));
                }
                other => return other.map(|page| (path, page)),
            }
        }
    }

    /// Returns the request for the second page, or `None` if the `first` page seems to be the last.
    pub async fn second_request(
        &self,
        path: &str,
        first: &ParsedPage,
    ) -> Result<Option<Request>, Fault> {
        let rows = u64::from(first.rows.count().cast_unsigned());
        let may_have_more =
            rows > 0 && first.more != Some(false) && first.total.is_none_or(|total| rows < total);

        let request = match (self.declared.paging.style(), &first.next_page) {
            (PagingStyle::Page | PagingStyle::Offset, _) if !may_have_more => return Ok(None),
            (PagingStyle::Page, _) => self.numbered_request(path, 1)?,
            (PagingStyle::Offset, _) => self.numbered_request(path, rows)?,
            (_, NextPage::To(position) | NextPage::After(position)) => {
                self.chained_request(path, position).await?
            }
            _ => return Ok(None),
        };
        Ok(Some(request))
    }

    /// Fetches and parses one page. Its next link is checked, and its next link or cursor is
    /// redacted, so that it is safe to store.
    pub async fn fetch(
        &self,
        request: Request,
        expect: Expect,
        which: WhichPage,
    ) -> Result<ParsedPage, Fault> {
        let url = request.url.clone();
        let record_context = RecordContext {
            name: self.name,
            parent: self.parent,
        };
        let read = |reply: &_| {
            page::parse(
                self.declared,
                record_context,
                reply,
                self.sink.new_rows(),
                which,
            )
        };
        let mut page = self
            .credentials
            .fetch(self.client, Request { expect, ..request }, read)
            .await?;

        match (self.declared.paging.style(), &mut page.next_page) {
            (PagingStyle::NextUrl, NextPage::To(link)) => {
                let placeholders = self.placeholders().await;
                let resolved = links::resolve(&self.client.config().base_url, &url, link)?;
                *link = placeholders.redact_link(&resolved);
            }
            (PagingStyle::Cursor, NextPage::To(cursor)) => {
                *cursor = self.placeholders().await.redact_text(cursor)
            }
            _ => {}
        }

        self.warn_about_paging_keys(&page, which);
        self.observe(&mut page, which);
        Ok(page)
    }

    /// Notes a warning if `page` lacks something that the `paging` keys say it has.
    fn warn_about_paging_keys(&self, page: &ParsedPage, which: WhichPage) {
        if let Some(more) = &self.declared.paging.more
            && page.more.is_none()
            && which == WhichPage::First
            && page.rows.count() > 0
        {
            self.warn(format!(
                "`paging.more` has no effect, as there is no true or false at {more}"
            ));
        }

        if page.next_page == NextPage::Elsewhere
            && let Some(hints) = page.hints.describe()
        {
            self.warn(format!(
                "the reply has no next page where the declaration expects it; \
                 these may point to the next page: {hints}"
            ));
        }
    }

    /// Learns from a page that has been fetched. Only the first page moves the watermark here, and
    /// its values are taken out of it so that they are not counted again when its rows are kept.
    fn observe(&self, page: &mut ParsedPage, which: WhichPage) {
        let mut observed = self.observed.lock();
        observed.has_numeric_positions |= page.is_next_position_numeric;

        if which == WhichPage::First {
            let values = std::mem::take(&mut page.watermark_values);
            observed.watermark.observe_page(&page.date, &values, true);
        }

        let room = MAX_SAMPLE_KEYS - observed.samples.len();
        observed
            .samples
            .extend(page.keys.iter().rev().take(room).cloned());
    }

    /// Returns a warning for each problem with the declaration that the pages so far have shown.
    pub fn warnings(&self) -> Vec<String> {
        let observed = self.observed.lock();
        let mut warnings: Vec<String> = observed.warnings.iter().cloned().collect();

        let has_records = !observed.samples.is_empty();
        if let Some(incremental) = &self.declared.incremental
            && has_records
            && observed.watermark.beyond_every_record().is_none()
        {
            warnings.push(format!(
                "`incremental` has no effect, as no record has a time with an offset or a number \
                 at {}; every run reads everything, unless `format` says how to read that field",
                incremental.field
            ));
        }
        warnings
    }

    /// Returns a checkpoint from which a delta should be empty, or `None` if no record so far has
    /// had a time or a counter.
    pub fn beyond_every_record(&self) -> Option<String> {
        self.observed.lock().watermark.beyond_every_record()
    }

    /// Reads the rest of a listing whose pages are requested by number or by offset.
    async fn follow_numbers(
        &self,
        path: &str,
        numbering: Numbering,
        first: ParsedPage,
    ) -> Result<Traversal, Fault> {
        let answer = |page: ParsedPage| {
            let more = page.more;
            let (page, _onward) = into_shared_page(page);
            (page, more)
        };
        let fetch = |position, expect| async move {
            let request = self.numbered_request(path, position)?;
            self.fetch(request, expect, WhichPage::Later)
                .await
                .map(answer)
        };
        let keep = |page| self.sink.send(self.advance_watermark(page));
        unversioned::traverse(
            numbering,
            &self.sink.context,
            self.client.config().max_concurrency,
            self.client.progress(),
            answer(first),
            fetch,
            keep,
        )
        .await
    }

    /// Moves the watermark for a page that is being kept, and returns the page's rows.
    fn advance_watermark(&self, page: FetchedRows) -> Rows {
        self.observed
            .lock()
            .watermark
            .observe_page(&page.date, &page.watermark_values, false);
        page.rows
    }

    /// Reads the rest of a listing in which each page leads to the next.
    async fn follow_chain(
        &self,
        path: &str,
        begin: ChainStart<FetchedRows>,
    ) -> Result<Traversal, Fault> {
        let order = self.declared.paging.order();
        let fetch = |position: String, expect| async move {
            let request = self.chained_request(path, &position).await?;
            self.fetch(request, expect, WhichPage::Later)
                .await
                .map(into_shared_page)
        };

        // Resuming misses no record only if writes cannot move records between pages.
        let may_resume = order.is_keyset()
            && self.since.is_none()
            && self.parent.is_none()
            && self.declared.paging.style() != PagingStyle::Single;
        let keep = |page, chain| {
            let rows = self.advance_watermark(page);
            let observed = self.observed.lock();
            let bookmark = RestBookmark {
                path: path.to_owned(),
                watermark: observed.watermark.clone(),
                chain,
                has_numeric_positions: observed.has_numeric_positions,
            };
            self.sink
                .send_with_bookmark(rows, may_resume.then_some(bookmark))
        };
        chained::traverse(order, &self.sink.context, begin, fetch, keep).await
    }

    /// Gives the warnings to the run, and adds the watermark and the sample keys to the `traversal`.
    fn finish(&self, traversal: Traversal) -> Traversal {
        self.report_warnings();

        let observed = self.observed.lock();
        let (version, latest_version) = observed.watermark.versions();
        let samples = observed
            .samples
            .iter()
            .map(|id| vec![self.name.to_owned(), id.clone()])
            .collect();
        Traversal {
            version,
            latest_version,
            samples,
            ..traversal
        }
    }

    fn report_warnings(&self) {
        // A key without effect harms nothing, so it is only logged, and only once in a run.
        if self.since.is_none() && self.parent.is_none() {
            for warning in self.declared.unused_key_warnings() {
                tracing::warn!("{warning}");
            }
        }
        for warning in self.warnings() {
            let warning = self.client.secrets().redactor().message(&warning);
            self.client.progress().warn(warning);
        }
    }

    fn warn(&self, warning: String) {
        self.observed.lock().warnings.insert(warning);
    }

    /// Builds the request for a numbered page. `position` counts pages or records from 0.
    fn numbered_request(&self, path: &str, position: u64) -> Result<Request, Fault> {
        let paging = &self.declared.paging;
        let first = if paging.style() == PagingStyle::Page {
            paging.first.unwrap_or(1)
        } else {
            0
        };
        self.request(path, Some(first.saturating_add(position).into()))
    }

    /// Builds the request for the page at `position`, which is a key, or a redacted cursor or link.
    pub async fn chained_request(&self, path: &str, position: &str) -> Result<Request, Fault> {
        let style = self.declared.paging.style();
        let base = &self.client.config().base_url;
        let position = if style == PagingStyle::After {
            position.to_owned()
        } else {
            self.placeholders().await.restore(position)
        };
        if style == PagingStyle::NextUrl {
            return Ok(self
                .template
                .request_for_link(links::resolve(base, base, &position)?));
        }

        let is_numeric = self.observed.lock().has_numeric_positions;
        let position = if is_numeric {
            number_or_text(position)
        } else {
            position.into()
        };
        self.request(path, Some(position))
    }

    /// Returns the placeholders for the current secrets. A token can change between pages.
    pub async fn placeholders(&self) -> PositionPlaceholders {
        PositionPlaceholders::new(&self.template, &self.credentials.secrets().await)
    }

    /// Builds a request with the page size, the delta's lower bound and the page's `position`, as
    /// far as each of them applies.
    fn request(&self, path: &str, position: Option<Value>) -> Result<Request, Fault> {
        let paging = &self.declared.paging;
        let mut parameters: Vec<(&str, Value)> = Vec::new();
        if let (Some(name), Some(size)) = (&paging.size_param, paging.size) {
            parameters.push((name, size.into()));
        }
        if let (Some(incremental), Some(since)) = (&self.declared.incremental, self.since) {
            let lower_bound = number_or_text(incremental.lower_bound(since));
            parameters.push((&incremental.param, lower_bound));
        }
        if let (Some(name), Some(position)) = (&paging.param, position) {
            parameters.push((name, position));
        }
        self.template
            .request(&self.client.config().base_url, path, &parameters)
    }
}

/// Returns `text` as a JSON number if that number is written in exactly the same way, and otherwise
/// as a string. So `007` stays a string.
fn number_or_text(text: String) -> Value {
    match text.parse::<serde_json::Number>() {
        Ok(number) if number.to_string() == text => Value::Number(number),
        _ => Value::String(text),
    }
}

/// Converts a parsed page into the form that the shared pagers take.
fn into_shared_page(page: ParsedPage) -> chained::ChainedPage<FetchedRows> {
    let ParsedPage {
        rows,
        date,
        watermark_values,
        total,
        next_page,
        error_status,
        control_position,
        ..
    } = page;
    let digests = rows.digests().to_vec();
    let rows = FetchedRows {
        rows,
        date,
        watermark_values,
    };
    let page = Page {
        total,
        error_status,
        control_position,
        ..Page::new(rows, digests)
    };
    (page, next_page)
}
