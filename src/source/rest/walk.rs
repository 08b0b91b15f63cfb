//! One reading of a declared endpoint: how to ask for each page, for the walks in `paging`.

use super::auth::Credentials;
use super::declaration::{Declaration, Style};
use super::page::{self, Parsed};
use super::query::Disguise;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, Request, address, with_query};
use crate::paging::chained::{self, Begin, Onward, Order};
use crate::paging::numbered::open::{self, Numbering};
use crate::paging::{Listing, Page, links};
use crate::plan::Doubt;
use crate::source::mark::Mark;
use crate::source::{Sink, read_bookmark};
use crate::table::Rows;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use url::Url;

/// Listed keys that are kept, with which to try `confirm`.
const SAMPLES: usize = 3;

pub struct Walk<'a> {
    credentials: &'a Credentials,
    client: &'a Client,
    name: &'a str,
    declared: &'a Declaration,
    sink: &'a Sink,
    since: Option<&'a str>,
    seen: Mutex<Seen>,
}

/// What the pages have shown beside their rows.
struct Seen {
    mark: Mark,
    samples: Vec<String>,
    warnings: BTreeSet<String>,
}

/// A page that a walk only looks at must not move the checkpoint, so its stamps travel with its rows.
struct Stamped {
    rows: Rows,
    date: String,
    increments: Vec<Option<String>>,
}

#[derive(Serialize, Deserialize)]
struct Bookmark {
    path: String,
    mark: Mark,
    chain: chained::Bookmark,
}

impl<'a> Walk<'a> {
    pub fn new(
        credentials: &'a Credentials,
        client: &'a Client,
        (name, declared): (&'a str, &'a Declaration),
        sink: &'a Sink,
        since: Option<&'a str>,
    ) -> Self {
        let seen = Seen { mark: Mark::new(since), samples: Vec::new(), warnings: BTreeSet::new() };
        Self { credentials, client, name, declared, sink, since, seen: Mutex::new(seen) }
    }

    pub async fn run(&self) -> Result<Listing, Fault> {
        let (path, first) = self.first_page().await?;
        let (leads_on, is_round) = (!first.hints.sure.is_empty(), first.rows.count() % 5 == 0);
        let mut listing = match self.declared.paging.style() {
            Style::Page => self.follow_numbers(path, Numbering::Pages, first).await?,
            Style::Offset => self.follow_numbers(path, Numbering::Records, first).await?,
            _ => self.follow_chain(path, Begin::With(chained_answer(first))).await?,
        };
        let is_one_page_for_ever = listing
            .reach
            .as_ref()
            .is_some_and(|reach| reach.pages == 1 && reach.past_end.is_some_and(|end| end.repeats));
        if is_one_page_for_ever && is_round {
            self.warn("every page is the same as the first, as when upstream does not know `paging.param`".to_owned());
        }
        if leads_on && listing.doubt.is_none() {
            let is_unpaged = self.declared.paging.style.is_none();
            listing.doubt =
                is_one_page_for_ever.then_some(Doubt::ParameterIgnored).or(is_unpaged.then_some(Doubt::Unpaged));
        }
        Ok(self.conclude(listing))
    }

    pub async fn resume(&self, bookmarks: &[String]) -> Result<Listing, Fault> {
        let (mut last_path, mut chain) = (String::new(), Vec::new());
        for bookmark in bookmarks {
            let bookmark: Bookmark = read_bookmark(bookmark)?;
            (last_path, self.seen.lock().mark) = (bookmark.path, bookmark.mark);
            chain.push(bookmark.chain);
        }
        let listing = self.follow_chain(&last_path, Begin::After(chain)).await?;
        Ok(self.conclude(listing))
    }

    /// Also gives the first of the declared paths that upstream has.
    pub async fn first_page(&self) -> Result<(&'a str, Parsed), Fault> {
        let mut paths = self.declared.path.0.iter().peekable();
        loop {
            let path = paths.next().map_or("", String::as_str);
            let url =
                if self.declared.paging.is_numbered() { self.numbered(path, 0) } else { self.address(path, None) };
            match self.fetch(url, Expect::Anything, true).await {
                Err(fault) if fault.cause == Cause::NotFound && paths.peek().is_some() => {}
                Err(fault) if fault.cause == Cause::Rejected && self.since.is_some() => {
                    return Err(fault.into_cause(Cause::QueryRejected));
                }
                other => return other.map(|page| (path, page)),
            }
        }
    }

    /// Where the listing goes on after its `first` page.
    pub async fn second_address(&self, path: &str, first: &Parsed) -> Result<Option<Url>, Fault> {
        let rows = u64::from(first.rows.count().cast_unsigned());
        let goes_on = rows > 0 && first.more != Some(false) && first.total.is_none_or(|total| rows < total);
        Ok(match (self.declared.paging.style(), &first.onward) {
            (Style::Page, _) => goes_on.then(|| self.numbered(path, 1)),
            (Style::Offset, _) => goes_on.then(|| self.numbered(path, rows)),
            (_, Onward::To(position) | Onward::After(position)) => Some(self.chained(path, position).await?),
            _ => None,
        })
    }

    /// A link on the page is checked, and comes back as it may be stored.
    pub async fn fetch(&self, url: Url, expect: Expect, is_first: bool) -> Result<Parsed, Fault> {
        let request = Request { expect, ..Request::get(url.clone(), &Default::default()) };
        let read = |reply: &_| page::parse(self.declared, self.name, reply, self.sink.rows(), is_first);
        let mut page = self.credentials.fetch(self.client, request, read).await?;
        if let (Style::NextUrl, Onward::To(link)) = (self.declared.paging.style(), &page.onward) {
            let link = links::resolve(&self.client.config().base_url, &url, link)?;
            page.onward = Onward::To(self.disguise().await.put_on(&link));
        }
        if let Some(more) =
            self.declared.paging.more.as_ref().filter(|_| page.more.is_none() && is_first && page.rows.count() > 0)
        {
            self.warn(format!("`paging.more` has no effect, as there is no true or false at {more}"));
        }
        if let (Onward::Elsewhere, Some(hints)) = (&page.onward, page.hints.describe()) {
            self.warn(format!("the declared way to the next page is missing, and these look like one: {hints}"));
        }
        let mut seen = self.seen.lock();
        if is_first {
            seen.mark.see_page(&page.date, &std::mem::take(&mut page.increments), true);
        }
        let room = SAMPLES - seen.samples.len();
        seen.samples.extend(page.keys.iter().rev().take(room).cloned());
        Ok(page)
    }

    /// Of the declaration's keys, those that the pages so far have shown to have no effect.
    pub fn warnings(&self) -> Vec<String> {
        let seen = self.seen.lock();
        let is_unread = !seen.samples.is_empty() && seen.mark.beyond_every_record().is_none();
        let incremental = self.declared.incremental.as_ref().filter(|_| is_unread).map(|incremental| {
            format!(
                "`incremental` has no effect, as no record has an RFC 3339 time or a number at {}; every run reads everything, unless `format` says how to read it",
                incremental.field
            )
        });
        seen.warnings.iter().cloned().chain(incremental).collect()
    }

    pub fn beyond_every_record(&self) -> Option<String> {
        self.seen.lock().mark.beyond_every_record()
    }

    async fn follow_numbers(&self, path: &str, numbering: Numbering, first: Parsed) -> Result<Listing, Fault> {
        let answer = |page: Parsed| {
            let more = page.more;
            (chained_answer(page).0, more)
        };
        let fetch = |position, expect| async move {
            self.fetch(self.numbered(path, position), expect, false).await.map(answer)
        };
        let keep = |page| self.sink.send(self.take_stamps(page));
        let pool = (self.client.config().max_concurrency, &**self.client.progress());
        open::walk((numbering, &self.sink.earlier), pool, answer(first), fetch, keep).await
    }

    fn take_stamps(&self, page: Stamped) -> Rows {
        self.seen.lock().mark.see_page(&page.date, &page.increments, false);
        page.rows
    }

    async fn follow_chain(&self, path: &str, begin: Begin<Stamped>) -> Result<Listing, Fault> {
        let order = if self.declared.paging.is_keyset() { Order::Keyset } else { Order::Unknown };
        let fetch = |position: String, expect| async move {
            self.fetch(self.chained(path, &position).await?, expect, false).await.map(chained_answer)
        };
        let may_resume =
            order == Order::Keyset && self.since.is_none() && self.declared.paging.style() != Style::Single;
        let keep = |page, chain| {
            let rows = self.take_stamps(page);
            let bookmark = Bookmark { path: path.to_owned(), mark: self.seen.lock().mark.clone(), chain };
            self.sink.send_with(rows, may_resume.then_some(bookmark))
        };
        chained::walk((order, &self.sink.earlier), begin, fetch, keep).await
    }

    fn conclude(&self, listing: Listing) -> Listing {
        let idle = self.declared.idle_keys().filter(|_| self.since.is_none());
        idle.chain(self.warnings()).for_each(|warning| tracing::warn!("{warning}"));
        let seen = self.seen.lock();
        let (version, latest_version) = seen.mark.versions();
        let samples = seen.samples.iter().map(|id| vec![self.name.to_owned(), id.clone()]).collect();
        Listing { version, latest_version, samples: Some(samples), ..listing }
    }

    fn warn(&self, warning: String) {
        self.seen.lock().warnings.insert(warning);
    }

    fn numbered(&self, path: &str, position: u64) -> Url {
        let paging = &self.declared.paging;
        let first = if paging.style() == Style::Page { paging.first.unwrap_or(1) } else { 0 };
        self.address(path, Some(first.saturating_add(position).to_string()))
    }

    async fn chained(&self, path: &str, position: &str) -> Result<Url, Fault> {
        if self.declared.paging.style() != Style::NextUrl {
            return Ok(self.address(path, Some(position.to_owned())));
        }
        let base = &self.client.config().base_url;
        links::resolve(base, base, &self.disguise().await.take_off(position))
    }

    async fn disguise(&self) -> Disguise {
        self.declared.query.disguise(&self.credentials.secrets().await)
    }

    fn address(&self, path: &str, position: Option<String>) -> Url {
        let Declaration { query, paging, incremental, .. } = self.declared;
        let size = paging.size_param.as_deref().zip(paging.size.map(|size| size.to_string()));
        let since = incremental.as_ref().zip(self.since).map(|(it, since)| (it.param.as_str(), it.lower_bound(since)));
        let start =
            address(&self.client.config().base_url, path, &query.pairs().chain(size).chain(since).collect::<Vec<_>>());
        with_query(start, paging.param.as_deref().zip(position).as_slice())
    }
}

fn chained_answer(page: Parsed) -> chained::Answer<Stamped> {
    let Parsed { rows, date, increments, total, onward, .. } = page;
    let sightings = rows.sightings().to_vec();
    (Page { rows: Stamped { rows, date, increments }, sightings, total, version: None }, onward)
}
