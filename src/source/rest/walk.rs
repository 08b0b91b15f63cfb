//! One reading of a declared endpoint: how to ask for each page, for the walks in `paging`.

use super::auth::Credentials;
use super::declaration::{Declaration, Style};
use super::disguise::Disguise;
use super::fixed::Fixed;
use super::page::{self, Owner, Parsed};
use super::placeholders::Filling;
use crate::fault::{Cause, Fault};
use crate::http::{Client, Expect, Request};
use crate::paging::chained::{self, Begin, Onward, Order};
use crate::paging::numbered::open::{self, Numbering};
use crate::paging::{Listing, Page, links};
use crate::plan::Doubt;
use crate::source::mark::Mark;
use crate::source::{Sink, read_bookmark};
use crate::table::{ParentRow, Rows};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::borrow::Cow;
use std::collections::BTreeSet;

/// Listed keys that are kept, with which to try `confirm`.
const SAMPLES: usize = 3;

/// What any request of an endpoint needs.
#[derive(Clone, Copy)]
pub struct Asker<'a> {
    pub credentials: &'a Credentials,
    pub client: &'a Client,
    pub name: &'a str,
    pub declared: &'a Declaration,
    pub fixed: &'a Fixed,
}

pub struct Walk<'a> {
    credentials: &'a Credentials,
    client: &'a Client,
    name: &'a str,
    declared: &'a Declaration,
    /// These two with any parent's values filled in.
    paths: Vec<String>,
    fixed: Cow<'a, Fixed>,
    parent: Option<&'a str>,
    sink: &'a Sink,
    since: Option<&'a str>,
    seen: Mutex<Seen>,
}

/// What the pages have shown beside their rows.
struct Seen {
    mark: Mark,
    samples: Vec<String>,
    warnings: BTreeSet<String>,
    /// Upstream gives its cursors or keys as numbers, so a body has them so too.
    has_numeric_positions: bool,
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
    has_numeric_positions: bool,
}

impl<'a> Walk<'a> {
    pub fn new(
        Asker {
            credentials,
            client,
            name,
            declared,
            fixed,
        }: Asker<'a>,
        sink: &'a Sink,
        since: Option<&'a str>,
    ) -> Self {
        let seen = Seen {
            mark: Mark::new(since),
            samples: Vec::new(),
            warnings: BTreeSet::new(),
            has_numeric_positions: false,
        };
        let (paths, fixed) = (declared.path.0.clone(), Cow::Borrowed(fixed));
        Self {
            credentials,
            client,
            name,
            declared,
            paths,
            fixed,
            parent: None,
            sink,
            since,
            seen: Mutex::new(seen),
        }
    }

    /// A whole reading, of one parent's children if there is a parent.
    pub fn below(
        asker: Asker<'a>,
        sink: &'a Sink,
        parent: Option<&'a ParentRow>,
    ) -> Result<Self, Fault> {
        let walk = Self::new(asker, sink, None);
        let Some(parent) = parent else {
            return Ok(walk);
        };
        let filling = Filling::new(&asker.declared.parent_pointers, parent)?;
        Ok(Self {
            paths: walk
                .paths
                .iter()
                .map(|path| filling.path(path))
                .collect::<Result<_, _>>()?,
            fixed: Cow::Owned(asker.fixed.map_texts(&|text| filling.text(text))),
            parent: Some(&parent.id),
            ..walk
        })
    }

    pub async fn run(&self) -> Result<Listing, Fault> {
        let (path, first) = self.first_page().await?;
        let (leads_on, is_round) = (!first.hints.sure.is_empty(), first.rows.count() % 5 == 0);
        let mut listing = match self.declared.paging.style() {
            Style::Page => self.follow_numbers(path, Numbering::Pages, first).await?,
            Style::Offset => self.follow_numbers(path, Numbering::Records, first).await?,
            _ => {
                self.follow_chain(path, Begin::With(chained_answer(first)))
                    .await?
            }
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
            listing.doubt = is_one_page_for_ever
                .then_some(Doubt::ParameterIgnored)
                .or(is_unpaged.then_some(Doubt::Unpaged));
        }
        Ok(self.conclude(listing))
    }

    pub async fn resume(&self, bookmarks: &[String]) -> Result<Listing, Fault> {
        let (mut last_path, mut chain) = (String::new(), Vec::new());
        for bookmark in bookmarks {
            let bookmark: Bookmark = read_bookmark(bookmark)?;
            let mut seen = self.seen.lock();
            (last_path, seen.mark, seen.has_numeric_positions) =
                (bookmark.path, bookmark.mark, bookmark.has_numeric_positions);
            chain.push(bookmark.chain);
        }
        let listing = self.follow_chain(&last_path, Begin::After(chain)).await?;
        Ok(self.conclude(listing))
    }

    /// Also gives the first of the declared paths that upstream has.
    pub async fn first_page(&self) -> Result<(&str, Parsed), Fault> {
        let mut paths = self.paths.iter().peekable();
        loop {
            let path = paths.next().map_or("", String::as_str);
            let request = if self.declared.paging.is_numbered() {
                self.numbered(path, 0)
            } else {
                self.request(path, None)
            };
            match self.fetch(request?, Expect::Anything, true).await {
                Err(fault) if fault.cause == Cause::NotFound && paths.peek().is_some() => {}
                Err(fault) if fault.cause == Cause::Rejected && self.since.is_some() => {
                    return Err(fault.into_cause(Cause::QueryRejected));
                }
                other => return other.map(|page| (path, page)),
            }
        }
    }

    /// Where the listing goes on after its `first` page.
    pub async fn second_request(
        &self,
        path: &str,
        first: &Parsed,
    ) -> Result<Option<Request>, Fault> {
        let rows = u64::from(first.rows.count().cast_unsigned());
        let goes_on =
            rows > 0 && first.more != Some(false) && first.total.is_none_or(|total| rows < total);
        Ok(match (self.declared.paging.style(), &first.onward) {
            (Style::Page, _) => goes_on.then(|| self.numbered(path, 1)).transpose()?,
            (Style::Offset, _) => goes_on.then(|| self.numbered(path, rows)).transpose()?,
            (_, Onward::To(position) | Onward::After(position)) => {
                Some(self.chained(path, position).await?)
            }
            _ => None,
        })
    }

    /// A link on the page is checked, and comes back as it may be stored.
    pub async fn fetch(
        &self,
        request: Request,
        expect: Expect,
        is_first: bool,
    ) -> Result<Parsed, Fault> {
        let (url, owner) = (
            request.url.clone(),
            Owner {
                name: self.name,
                parent: self.parent,
                secrets: &self.fixed.secrets,
            },
        );
        let read = |reply: &_| page::parse(self.declared, owner, reply, self.sink.rows(), is_first);
        let mut page = self
            .credentials
            .fetch(self.client, Request { expect, ..request }, read)
            .await?;
        match (self.declared.paging.style(), &mut page.onward) {
            (Style::NextUrl, Onward::To(link)) => {
                *link = self.disguise().await.put_on(&links::resolve(
                    &self.client.config().base_url,
                    &url,
                    link,
                )?);
            }
            (Style::Cursor, Onward::To(cursor)) => {
                *cursor = self.disguise().await.put_on_text(cursor)
            }
            _ => {}
        }
        if let Some(more) = self
            .declared
            .paging
            .more
            .as_ref()
            .filter(|_| page.more.is_none() && is_first && page.rows.count() > 0)
        {
            self.warn(format!(
                "`paging.more` has no effect, as there is no true or false at {more}"
            ));
        }
        if let (Onward::Elsewhere, Some(hints)) = (&page.onward, page.hints.describe()) {
            self.warn(format!(
                "the declared way to the next page is missing, and these look like one: {hints}"
            ));
        }
        let mut seen = self.seen.lock();
        seen.has_numeric_positions |= page.is_onward_numeric;
        if is_first {
            seen.mark
                .see_page(&page.date, &std::mem::take(&mut page.increments), true);
        }
        let room = SAMPLES - seen.samples.len();
        seen.samples
            .extend(page.keys.iter().rev().take(room).cloned());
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

    async fn follow_numbers(
        &self,
        path: &str,
        numbering: Numbering,
        first: Parsed,
    ) -> Result<Listing, Fault> {
        let answer = |page: Parsed| {
            let more = page.more;
            (chained_answer(page).0, more)
        };
        let fetch = |position, expect| async move {
            self.fetch(self.numbered(path, position)?, expect, false)
                .await
                .map(answer)
        };
        let keep = |page| self.sink.send(self.take_stamps(page));
        let pool = (
            self.client.config().max_concurrency,
            &**self.client.progress(),
        );
        open::walk(
            (numbering, &self.sink.earlier),
            pool,
            answer(first),
            fetch,
            keep,
        )
        .await
    }

    fn take_stamps(&self, page: Stamped) -> Rows {
        self.seen
            .lock()
            .mark
            .see_page(&page.date, &page.increments, false);
        page.rows
    }

    async fn follow_chain(&self, path: &str, begin: Begin<Stamped>) -> Result<Listing, Fault> {
        let order = if self.declared.paging.is_keyset() {
            Order::Keyset
        } else {
            Order::Unknown
        };
        let fetch = |position: String, expect| async move {
            self.fetch(self.chained(path, &position).await?, expect, false)
                .await
                .map(chained_answer)
        };
        let may_resume = order == Order::Keyset
            && self.since.is_none()
            && self.parent.is_none()
            && self.declared.paging.style() != Style::Single;
        let keep = |page, chain| {
            let rows = self.take_stamps(page);
            let Seen {
                mark,
                has_numeric_positions,
                ..
            } = &*self.seen.lock();
            let bookmark = Bookmark {
                path: path.to_owned(),
                mark: mark.clone(),
                chain,
                has_numeric_positions: *has_numeric_positions,
            };
            self.sink.send_with(rows, may_resume.then_some(bookmark))
        };
        chained::walk((order, &self.sink.earlier), begin, fetch, keep).await
    }

    fn conclude(&self, listing: Listing) -> Listing {
        let idle = self.declared.idle_keys().filter(|_| self.since.is_none());
        // For children, `check` says it once.
        idle.chain(self.warnings())
            .filter(|_| self.parent.is_none())
            .for_each(|warning| tracing::warn!("{warning}"));
        // Records with no key may well come twice.
        let doubt = listing
            .doubt
            .filter(|doubt| !(doubt.may_be_movement() && self.declared.is_keyless()));
        let seen = self.seen.lock();
        let (version, latest_version) = seen.mark.versions();
        let samples = seen
            .samples
            .iter()
            .map(|id| vec![self.name.to_owned(), id.clone()])
            .collect();
        Listing {
            version,
            latest_version,
            doubt,
            samples: Some(samples),
            ..listing
        }
    }

    fn warn(&self, warning: String) {
        self.seen.lock().warnings.insert(warning);
    }

    fn numbered(&self, path: &str, position: u64) -> Result<Request, Fault> {
        let paging = &self.declared.paging;
        let first = if paging.style() == Style::Page {
            paging.first.unwrap_or(1)
        } else {
            0
        };
        self.request(path, Some(first.saturating_add(position).into()))
    }

    async fn chained(&self, path: &str, position: &str) -> Result<Request, Fault> {
        let (style, base) = (self.declared.paging.style(), &self.client.config().base_url);
        let position = if style == Style::After {
            position.to_owned()
        } else {
            self.disguise().await.take_off(position)
        };
        if style == Style::NextUrl {
            return Ok(self.fixed.follow(links::resolve(base, base, &position)?));
        }
        let is_numeric = self.seen.lock().has_numeric_positions;
        self.request(
            path,
            Some(if is_numeric {
                number_or_text(position)
            } else {
                position.into()
            }),
        )
    }

    pub async fn disguise(&self) -> Disguise {
        Disguise::new(&self.fixed, &self.credentials.secrets().await)
    }

    fn request(&self, path: &str, position: Option<Value>) -> Result<Request, Fault> {
        let Declaration {
            paging,
            incremental,
            ..
        } = self.declared;
        let size = paging
            .size_param
            .as_deref()
            .zip(paging.size.map(Value::from));
        let since = incremental.as_ref().zip(self.since);
        let since =
            since.map(|(it, since)| (it.param.as_str(), number_or_text(it.lower_bound(since))));
        let parameters: Vec<_> = size
            .into_iter()
            .chain(since)
            .chain(paging.param.as_deref().zip(position))
            .collect();
        self.fixed
            .request(&self.client.config().base_url, path, &parameters)
    }
}

/// A number only if that is spelt just as the text is.
fn number_or_text(text: String) -> Value {
    text.parse::<serde_json::Number>()
        .ok()
        .filter(|number| number.to_string() == text)
        .map_or(text.into(), Value::Number)
}

fn chained_answer(page: Parsed) -> chained::Answer<Stamped> {
    let Parsed {
        rows,
        date,
        increments,
        total,
        onward,
        ..
    } = page;
    let sightings = rows.sightings().to_vec();
    (
        Page {
            rows: Stamped {
                rows,
                date,
                increments,
            },
            sightings,
            total,
            version: None,
        },
        onward,
    )
}
