//! One traversal of a declared endpoint. Every style is a cursor walk, whose cursor is the next URL.
//!
//! A server may cap a page below the size asked for, so a short page is never the end.

use super::auth::Credentials;
use super::declaration::{Declaration, Style};
use super::device;
use super::pointer::{Json, Pointer};
use crate::fault::{Cause, Fault};
use crate::http::{Client, Reply, address, with_query};
use crate::paging::{Listing, cursor, next_link};
use crate::plan::End;
use crate::source::Sink;
use crate::source::watermark::Watermark;
use crate::table::{Record, Rows};
use crate::text::parse_instant;
use parking_lot::Mutex;
use serde_json::value::{RawValue, to_raw_value};
use url::Url;
use xxhash_rust::xxh3::xxh3_64;

const DECLARATION_ADVICE: &str = "Check the endpoint's declaration; `pagemirror check` shows how it is understood";
/// Of so many keys, eight bytes each are kept to see that none comes twice.
const KEYS_REMEMBERED: usize = 1 << 19;

pub struct Walk<'a> {
    credentials: &'a Credentials,
    client: &'a Client,
    name: &'a str,
    declared: &'a Declaration,
    sink: &'a Sink,
    since: Option<&'a str>,
    state: Mutex<State>,
}

struct State {
    /// Without the parameter that says where a page starts.
    start: Option<Url>,
    pages: u64,
    rows: u64,
    /// The last page's keys, to catch a server that ignores where a page is to start.
    keys: Vec<String>,
    total: Option<u64>,
    /// Of the keys, where there is a total to compare them with.
    hashes: Vec<u64>,
    /// The incremental field's highest value, as a time or else as a number.
    time: Watermark,
    number: Option<(f64, String)>,
    has_times: bool,
}

/// What a reply says.
pub struct Page {
    pub keys: Vec<String>,
    pub total: Option<u64>,
    pub next: Option<Url>,
}

struct Parsed {
    rows: Rows,
    keys: Vec<String>,
    total: Option<u64>,
    onward: Option<String>,
    has_more: Option<bool>,
}

impl<'a> Walk<'a> {
    pub fn new(
        credentials: &'a Credentials,
        client: &'a Client,
        (name, declared): (&'a str, &'a Declaration),
        sink: &'a Sink,
        since: Option<&'a str>,
    ) -> Self {
        let (time, number) =
            (since.and_then(parse_instant), since.and_then(|since| Some((since.parse().ok()?, since.to_owned()))));
        let state = State {
            start: None,
            pages: 0,
            rows: 0,
            keys: Vec::new(),
            total: None,
            hashes: Vec::new(),
            time: Watermark::new(time),
            number,
            has_times: time.is_some(),
        };
        Self { credentials, client, name, declared, sink, since, state: Mutex::new(state) }
    }

    pub async fn run(&self) -> Result<Listing, Fault> {
        // A total stands in for the version: one that changes is movement.
        let as_cursor = |page: Page| cursor::Page {
            next: page.next.map(String::from),
            version: page.total.map(|total| total.to_string()),
        };
        let fetch = |url: String| async move {
            self.page(Url::parse(&url).map_err(|_| Fault::new(Cause::Refused, "a next link is not a URL"))?, true)
                .await
                .map(as_cursor)
        };
        let listing = cursor::walk(as_cursor(self.first_page().await?), fetch).await?;
        let mut state = self.state.lock();
        if let Some(total) = state.total.filter(|total| listing.end != End::Moved && state.rows < *total) {
            let detail = format!("the listing ended after {} of the {total} records that its total states", state.rows);
            return Err(Fault::new(Cause::Rejected, detail).advise(DECLARATION_ADVICE));
        }
        // A record that came twice has taken the place of one that did not come.
        state.hashes.sort_unstable();
        let distinct = state.rows - state.hashes.windows(2).filter(|pair| pair[0] == pair[1]).count() as u64;
        if let Some(total) = state.total.filter(|total| listing.end != End::Moved && distinct < *total) {
            let detail = format!("the listing had {distinct} different keys, where its total states {total}");
            return Err(Fault::new(Cause::TraversalExpired, detail)
                .advise("Sort it by its key in `query`, and check that `key` tells its records apart"));
        }
        let end = match (self.declared.paging.style, listing.end) {
            // No change can move a row past a key.
            (Style::After | Style::Single, _) => End::Stable,
            (_, End::Moved) => End::Moved,
            _ => End::Unproven,
        };
        let version =
            if state.has_times { Some(state.time.version()) } else { state.number.clone().map(|(_, text)| text) };
        Ok(Listing { version, end, pages: listing.pages })
    }

    pub async fn first_page(&self) -> Result<Page, Fault> {
        let mut paths = self.declared.path.0.iter().peekable();
        loop {
            let start = address(&self.client.config().base_url, paths.next().map_or("", String::as_str), &self.query());
            self.state.lock().start = Some(start.clone());
            let position = match self.declared.paging.style {
                Style::Page => Some(self.declared.paging.first.unwrap_or(1)),
                Style::Offset => Some(0),
                _ => None,
            };
            match self.page(self.at(start, position.map(|position| position.to_string())), false).await {
                Err(fault) if fault.cause == Cause::NotFound && paths.peek().is_some() => {}
                Err(fault) if fault.cause == Cause::Rejected && self.since.is_some() => {
                    return Err(fault.into_cause(Cause::QueryRejected));
                }
                other => return other,
            }
        }
    }

    pub async fn page(&self, url: Url, is_promised: bool) -> Result<Page, Fault> {
        let parsed = self.credentials.fetch(self.client, &url, is_promised, |reply| self.parse(reply)).await?;
        let next = self.advance(&url, &parsed)?;
        self.sink.send(parsed.rows).await?;
        Ok(Page { keys: parsed.keys, total: parsed.total, next })
    }

    /// A checkpoint from which a delta should be empty, if the endpoint has deltas.
    pub fn beyond_every_record(&self) -> Option<String> {
        let state = self.state.lock();
        let far_ahead = state.has_times.then(|| (crate::clock::now() + chrono::TimeDelta::days(3650)).to_rfc3339());
        far_ahead.or_else(|| state.number.as_ref().map(|(most, _)| format!("{:.0}", most.abs() + 1e9)))
    }

    fn query(&self) -> Vec<(&str, String)> {
        let Declaration { query, paging, incremental, .. } = self.declared;
        let text = |value: &serde_json::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let fixed =
            query.iter().flat_map(|(name, values)| values.0.iter().map(move |value| (name.as_str(), text(value))));
        let size = paging.size_param.as_deref().zip(paging.size.map(|size| size.to_string()));
        let since = self.since.map(|since| parse_instant(since).map_or(since.to_owned(), Watermark::lower_bound));
        fixed.chain(size).chain(incremental.as_ref().map(|it| it.param.as_str()).zip(since)).collect()
    }

    fn at(&self, start: Url, position: Option<String>) -> Url {
        with_query(start, self.declared.paging.param.as_deref().zip(position).as_slice())
    }

    /// Where the listing goes on.
    fn advance(&self, url: &Url, page: &Parsed) -> Result<Option<Url>, Fault> {
        let (mut state, paging) = (self.state.lock(), &self.declared.paging);
        if !page.keys.is_empty() && page.keys == std::mem::replace(&mut state.keys, page.keys.clone()) {
            let detail = "upstream repeated a page, so the listing is a cycle that would never end";
            return Err(Fault::new(Cause::Refused, detail).advise(DECLARATION_ADVICE));
        }
        (state.pages, state.rows) = (state.pages + 1, state.rows + page.keys.len() as u64);
        state.total = page.total.or(state.total);
        let room = if paging.total.is_some() { KEYS_REMEMBERED - state.hashes.len() } else { 0 };
        state.hashes.extend(page.keys.iter().take(room).map(|key| xxh3_64(key.as_bytes())));
        let goes_on = !page.keys.is_empty() && page.total.is_none_or(|total| state.rows < total);
        let position = match paging.style {
            _ if page.has_more == Some(false) => None,
            Style::Single => None,
            Style::Page => goes_on.then(|| paging.first.unwrap_or(1).saturating_add(state.pages).to_string()),
            Style::Offset => goes_on.then(|| state.rows.to_string()),
            Style::After => page.keys.last().cloned(),
            Style::Cursor | Style::NextUrl => page.onward.clone(),
        };
        match (position, state.start.clone()) {
            (None, _) if page.has_more == Some(true) => {
                Err(Fault::new(Cause::Rejected, "a page says that more follow, and does not lead to them")
                    .advise(DECLARATION_ADVICE))
            }
            (Some(link), _) if paging.style == Style::NextUrl => {
                let link = url.join(&link).map_err(|_| Fault::new(Cause::Refused, "a next link is not a URL"))?;
                next_link::within_origin(&self.client.config().base_url, link).map(Some)
            }
            (position, start) => Ok(start.zip(position).map(|(start, position)| self.at(start, Some(position)))),
        }
    }

    /// No error quotes a value, as a reply may hold secrets.
    fn parse(&self, reply: &Reply) -> Result<Parsed, Fault> {
        reply.require_success()?;
        let (body, Declaration { records, error, paging, .. }) =
            (&Json::from(reply.json::<&RawValue>()?), self.declared);
        let is_set = |found: &RawValue| !["false", "\"\"", "[]", "{}"].contains(&found.get());
        if let Some(error) = error.as_ref().filter(|error| error.find(body).is_some_and(is_set)) {
            return Err(Fault::not_a_page(format_args!("it has an error at {error}")));
        }
        let found = records.find(body).and_then(|list| serde_json::from_str::<Vec<&RawValue>>(list.get()).ok());
        let found = found.ok_or_else(|| {
            Fault::not_a_page(format_args!("it has no records at {records}; {}", records.fields_nearby(body)))
                .advise(DECLARATION_ADVICE)
        })?;
        let total = paging.total.as_ref().and_then(|total| total.text(body)?.parse().ok());
        if let Some(pointer) = paging.total.as_ref().filter(|_| total.is_none() && !found.is_empty()) {
            let problem = format_args!("it has no total at {pointer}; {}", pointer.fields_nearby(body));
            return Err(Fault::not_a_page(problem).advise(DECLARATION_ADVICE));
        }
        self.state.lock().time.see_page(reply.header("date").unwrap_or_default(), found.len());
        let (mut rows, mut keys) = (self.sink.rows(), Vec::new());
        for record in found {
            let record = &Json::from(record);
            let key = self.key(record)?;
            let mapped = self.declared.device.as_ref().and_then(|map| to_raw_value(&map.apply(record)).ok());
            let kept =
                if self.declared.device.is_some() { mapped.as_deref().unwrap_or(RawValue::NULL) } else { record.whole };
            rows.push(Record::parse(kept)?.with("endpoint", self.name).with("id", &key))?;
            self.see_increment(record);
            keys.push(key);
        }
        let onward = paging.next.as_ref().map_or_else(|| next_in_link_headers(reply), |next| next.text(body));
        let has_more = paging.more.as_ref().and_then(|more| more.text(body)?.parse().ok());
        Ok(Parsed { rows, keys, total, onward, has_more })
    }

    /// Several parts make a JSON array, so that no two keys can run together.
    fn key(&self, record: &Json<'_>) -> Result<String, Fault> {
        let missing = |pointer: &Pointer| {
            let detail = format!("a record has no key at {pointer}; {}", pointer.fields_nearby(record));
            Fault::new(Cause::Rejected, detail).advise(DECLARATION_ADVICE)
        };
        if let Some(map) = self.declared.device.as_ref().filter(|map| !map.id.0.is_empty()) {
            return device::first(&map.id, record).ok_or_else(|| missing(&map.id.0[0]));
        }
        let parts = self.declared.key.0.iter().map(|pointer| pointer.text(record).ok_or_else(|| missing(pointer)));
        Ok(match <[String; 1]>::try_from(parts.collect::<Result<Vec<_>, _>>()?) {
            Ok([only]) => only,
            Err(several) => serde_json::Value::from(several).to_string(),
        })
    }

    fn see_increment(&self, record: &Json<'_>) {
        let Some(value) = self.declared.incremental.as_ref().and_then(|incremental| incremental.field.text(record))
        else {
            return;
        };
        let mut state = self.state.lock();
        if parse_instant(&value).is_some() {
            state.has_times = true;
            state.time.see(&value);
        } else if let Some(number) =
            value.parse().ok().filter(|number| state.number.as_ref().is_none_or(|(most, _)| number > most))
        {
            state.number = Some((number, value));
        }
    }
}

fn next_in_link_headers(reply: &Reply) -> Option<String> {
    let mut links = reply.headers("link").flat_map(|header| header.split('<')).filter_map(|link| link.split_once('>'));
    let is_next = |parameters: &str| {
        let relations = parameters.split([';', ',']).filter_map(|parameter| parameter.split_once('='));
        let mut relations = relations.filter(|(name, _)| name.trim().eq_ignore_ascii_case("rel"));
        relations
            .any(|(_, names)| names.trim().trim_matches('"').split(' ').any(|name| name.eq_ignore_ascii_case("next")))
    };
    links.find(|(_, parameters)| is_next(parameters)).map(|(url, _)| url.to_owned())
}
