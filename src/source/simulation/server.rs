//! A model of a REST server with no version.

use super::behaviour::{Confirm, Ending, PagingDefect, ServerBehaviour, Sort, Style};
use crate::fault::{Cause, Fault};
use crate::paging::chained::NextPage;
use fastrand::Rng;
use std::collections::BTreeSet;
use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Row {
    pub id: u64,
    /// The server's write counter at the time of this row's last change.
    pub revision: u64,
    pub is_tombstone: bool,
}

#[derive(Debug)]
pub struct ModelReply {
    pub rows: Vec<Row>,
    pub total: Option<u64>,
    pub more: Option<bool>,
    pub next_page: NextPage,
    pub control_position: Option<String>,
    pub error_status: Option<u16>,
}

pub struct ModelServer {
    pub behaviour: ServerBehaviour,
    pub random: Rng,
    pub defect: Option<PagingDefect>,
    /// The chance, in percent, that a random write comes before a request.
    pub percent_with_write: u8,
    pub rows: Vec<Row>,
    /// The ids that have been removed, or left out of a page, since this set was last cleared.
    pub lost: BTreeSet<u64>,
    pub requests: u64,
    /// Counts the writes. A new row takes the next value as its id.
    pub revision: u64,
    /// Whether a traversal has met an unusual ending, caused by a defect or by an empty listing.
    pub has_had_unusual_ending: bool,
}

impl ModelServer {
    pub fn new(mut random: Rng) -> Self {
        let behaviour = ServerBehaviour::random(&mut random);
        let rows = random.usize(..=behaviour.page_size * 6);
        Self::with(behaviour, random, 0, rows)
    }

    /// Returns a server with `rows` rows, whose ids and revisions start after `revision`.
    pub fn with(behaviour: ServerBehaviour, random: Rng, revision: u64, rows: usize) -> Self {
        let mut server = Self {
            behaviour,
            random,
            defect: None,
            percent_with_write: 0,
            rows: Vec::new(),
            lost: BTreeSet::new(),
            requests: 0,
            revision,
            has_had_unusual_ending: false,
        };
        (0..rows).for_each(|_| server.add());
        server
    }

    pub fn live(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| !row.is_tombstone)
    }

    pub fn add(&mut self) {
        self.revision += 1;
        self.rows.push(Row {
            id: self.revision,
            revision: self.revision,
            is_tombstone: false,
        });
    }

    /// Makes one random write.
    pub fn write(&mut self) {
        let at = self.random.usize(..=self.rows.len());
        match self.random.u8(..10) {
            0..3 => self.add(),
            3..6 => self.touch(at),
            6..9 => self.remove(at),
            _ => (at..self.rows.len()).for_each(|at| self.touch(at)),
        }
    }

    pub fn remove(&mut self, at: usize) {
        let Some(id) = self.rows.get(at).map(|row| row.id) else {
            return;
        };
        self.lost.insert(id);
        self.touch(at);
        self.rows[at].is_tombstone = true;
        self.rows
            .retain(|row| self.behaviour.has_tombstones || !row.is_tombstone);
    }

    fn touch(&mut self, at: usize) {
        if let Some(row) = self.rows.get_mut(at) {
            self.revision += 1;
            row.revision = self.revision;
        }
    }

    /// Counts a request, and makes any random write that comes before it.
    fn before_request(&mut self) {
        self.requests += 1;
        assert!(self.requests < 5000, "a traversal does not end");
        // The writes stop in the end. A listing that is sorted by change, and is rewritten faster
        // than it is read, would otherwise never end.
        if self.random.u8(..100) < self.percent_with_write && self.revision < 3000 {
            self.write();
        }
    }

    /// Answers a lookup of one record, and returns whether the record was found.
    pub fn has(&mut self, id: u64) -> bool {
        self.before_request();
        self.behaviour.confirm == Confirm::Works && self.live().any(|row| row.id == id)
    }

    /// Returns a page of the rows that changed after the revision `since`, as the source's
    /// declaration interprets the reply. The first page has no `position`.
    pub fn page(&mut self, since: u64, position: Option<i64>) -> Result<ModelReply, Fault> {
        match self.answer(since, position) {
            Err(fault)
                if fault.rejection_status() == Some(404)
                    && self.behaviour.is_404_declared_empty =>
            {
                Ok(ModelReply {
                    rows: Vec::new(),
                    total: None,
                    more: None,
                    next_page: NextPage::End,
                    control_position: None,
                    error_status: Some(404),
                })
            }
            other => other,
        }
    }

    fn answer(&mut self, since: u64, position: Option<i64>) -> Result<ModelReply, Fault> {
        self.before_request();
        let mut rows: Vec<Row> = self
            .rows
            .iter()
            .copied()
            .filter(|row| row.revision > since)
            .collect();
        rows.sort_by_key(|row| self.sort_value(row));

        let places = self.find_page(&rows, position)?;
        let shown = self.shown_rows(&rows, places.clone());
        let points_past_end = self.behaviour.last_page_has_pointer && !places.is_empty();
        let has_more = places.end < rows.len() || points_past_end;
        let next_page = if self.behaviour.style == Style::After {
            self.next_page_by_key(&shown, has_more)
        } else {
            self.next_page_by_pointer(&rows, places, has_more)
        };
        let total = match self.defect {
            Some(PagingDefect::TotalStopsAt(cap)) => rows.len().min(cap),
            _ => rows.len(),
        };

        Ok(ModelReply {
            control_position: shown.iter().nth_back(1).map(|row| self.cursor(row)),
            error_status: None,
            rows: shown,
            total: self.behaviour.has_total.then_some(total as u64),
            more: self.behaviour.has_more_flag.then_some(has_more),
            next_page,
        })
    }

    /// Returns which of the sorted `rows` are on the page at `position`, or rejects the request.
    fn find_page(&mut self, rows: &[Row], position: Option<i64>) -> Result<Range<usize>, Fault> {
        let size = self.behaviour.page_size;
        let position = match self.defect {
            Some(PagingDefect::ParameterIgnored) => None,
            _ => position,
        };
        let mut start = position.map_or(0, |position| match self.behaviour.style {
            Style::Page => position as usize * size,
            Style::Offset | Style::Link => position as usize,
            Style::Cursor | Style::After => {
                rows.partition_point(|row| self.sort_value(row) <= position)
            }
        });
        let is_past_end = position > Some(0) && start >= rows.len();
        self.has_had_unusual_ending |= is_past_end && (rows.is_empty() || self.defect.is_some());

        match self.defect {
            Some(PagingDefect::Window { rows, status }) if start + size > rows => {
                return Err(rejection(status));
            }
            Some(PagingDefect::ParameterRejected(status)) if position.is_some() => {
                return Err(rejection(status));
            }
            Some(PagingDefect::Hole(index)) if start / size == index => return Err(rejection(404)),
            _ => {}
        }
        if is_past_end {
            match self.behaviour.ending {
                Ending::Status(status) => return Err(rejection(status)),
                Ending::LastPageAgain => start = rows.len().saturating_sub(1) / size * size,
                Ending::Empty => {}
            }
        }
        Ok(start.min(rows.len())..rows.len().min(start + size))
    }

    /// Returns the rows at `places`, as the current defect distorts them.
    fn shown_rows(&mut self, rows: &[Row], places: Range<usize>) -> Vec<Row> {
        let mut shown = rows[places.clone()].to_vec();
        match self.defect {
            Some(PagingDefect::Gap { from, to }) => {
                let hidden: Vec<u64> = rows.iter().take(to).skip(from).map(|row| row.id).collect();
                shown.retain(|row| !hidden.contains(&row.id));
                self.lost.extend(hidden);
                self.has_had_unusual_ending |= shown.is_empty() && places.end == rows.len();
            }
            Some(PagingDefect::SharedKeys) => {
                for (row, place) in shown.iter_mut().zip(places) {
                    row.id = rows[place / 2 * 2].id;
                }
            }
            _ => {}
        }
        shown
    }

    fn next_page_by_key(&self, shown: &[Row], has_more: bool) -> NextPage {
        if self.behaviour.has_more_flag && !has_more {
            return NextPage::End;
        }
        match shown.last() {
            Some(last) if self.behaviour.has_more_flag => NextPage::To(self.cursor(last)),
            Some(last) => NextPage::After(self.cursor(last)),
            None => NextPage::Missing,
        }
    }

    fn next_page_by_pointer(&self, rows: &[Row], places: Range<usize>, has_more: bool) -> NextPage {
        let page_index = places.start / self.behaviour.page_size;
        match self.defect {
            Some(PagingDefect::PointerMisplaced) if has_more => return NextPage::Elsewhere,
            Some(PagingDefect::PointerDropped(index)) if page_index >= index => {
                return NextPage::Missing;
            }
            _ => {}
        }

        if has_more && self.behaviour.style == Style::Link {
            NextPage::To(places.end.to_string())
        } else if has_more {
            NextPage::To(self.cursor(&rows[places.end - 1]))
        } else if self.behaviour.has_more_flag || self.behaviour.ends_with_null {
            NextPage::End
        } else {
            NextPage::Missing
        }
    }

    /// Returns the position that requests the rows after `row`.
    fn cursor(&self, row: &Row) -> String {
        self.sort_value(row).to_string()
    }

    fn sort_value(&self, row: &Row) -> i64 {
        match self.behaviour.sort {
            Sort::ById => row.id as i64,
            Sort::NewestFirst => 1_000_000 - row.id as i64,
            Sort::ByChange => row.revision as i64,
            Sort::LatestChangeFirst => 1_000_000 - row.revision as i64,
        }
    }
}

pub(super) fn rejection(status: u16) -> Fault {
    let cause = if status == 404 {
        Cause::NotFound
    } else {
        Cause::Rejected
    };
    Fault::new(cause, "rejected").with_status(status)
}
