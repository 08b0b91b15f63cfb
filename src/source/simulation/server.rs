//! A model of a REST server with no version. By seed, it has each way of paging, sorting and ending.

use crate::fault::{Cause, Fault};
use crate::paging::chained::Onward;
use fastrand::Rng;
use std::collections::BTreeSet;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Style {
    Page,
    Offset,
    /// A link with an offset in it.
    Link,
    /// The last row's place in the sort order.
    Cursor,
    After,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Sort {
    ById,
    NewestFirst,
    ByChange,
    LatestChangeFirst,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Empty,
    Status(u16),
    LastPageAgain,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Confirm {
    Undeclared,
    Works,
    WrongPath,
}

#[derive(Debug, Clone, Copy)]
pub struct Habits {
    pub style: Style,
    pub sort: Sort,
    pub page_size: usize,
    pub ending: Ending,
    pub confirm: Confirm,
    pub has_total: bool,
    pub has_more_flag: bool,
    pub ends_with_null: bool,
    pub has_tombstones: bool,
    pub is_declared_keyset: bool,
    /// Every reading of a record differs.
    pub chatters: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trouble {
    TotalStopsAt(usize),
    /// No page is served that reaches past so many rows.
    Window(usize, u16),
    /// The rows at these places are left out of their pages.
    Gap(usize, usize),
    /// The page at this index is a 404.
    Hole(usize),
    /// From the page at this index on, nothing leads on.
    WayDropped(usize),
    WayMoved,
    ParameterIgnored,
    /// Every key comes with two records.
    SharedKeys,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Row {
    pub id: u64,
    /// A counter, which each write raises.
    pub revision: u64,
    pub is_tombstone: bool,
}

#[derive(Debug)]
pub struct Reply {
    pub rows: Vec<Row>,
    pub total: Option<u64>,
    pub more: Option<bool>,
    pub onward: Onward,
}

pub struct Server {
    pub habits: Habits,
    pub random: Rng,
    pub trouble: Option<Trouble>,
    pub percent_with_write: u8,
    pub rows: Vec<Row>,
    /// The ids that have been removed, or left out of a page, since this was last cleared.
    pub lost: BTreeSet<u64>,
    pub requests: u64,
    pub revision: u64,
    /// By a trouble, or by having no rows at all.
    pub has_ended_otherwise: bool,
}

impl Server {
    pub fn new(mut random: Rng) -> Self {
        let style = random
            .choice([
                Style::Page,
                Style::Offset,
                Style::Link,
                Style::Cursor,
                Style::After,
            ])
            .unwrap();
        let sorts = [
            Sort::ById,
            Sort::NewestFirst,
            Sort::ByChange,
            Sort::LatestChangeFirst,
        ];
        let sort = sorts[random.usize(..if style == Style::After { 2 } else { 4 })];
        let refusal = Ending::Status(random.choice([400, 404, 416, 422]).unwrap());
        let endings = [Ending::Empty, Ending::Empty, refusal, Ending::LastPageAgain];
        let habits = Habits {
            style,
            sort,
            // Only the largest reaches a round count.
            page_size: if random.u8(..100) == 0 {
                250
            } else {
                random.usize(2..6)
            },
            ending: endings[random.usize(
                ..if matches!(style, Style::Page | Style::Offset) {
                    4
                } else {
                    3
                },
            )],
            confirm: random
                .choice([
                    Confirm::Undeclared,
                    Confirm::Undeclared,
                    Confirm::Works,
                    Confirm::WrongPath,
                ])
                .unwrap(),
            has_total: random.u8(..3) == 0,
            has_more_flag: random.u8(..6) == 0,
            ends_with_null: random.bool(),
            has_tombstones: random.u8(..5) == 0,
            is_declared_keyset: style == Style::Cursor
                && sorts[..2].contains(&sort)
                && random.bool(),
            chatters: random.u8(..10) == 0,
        };
        let rows = random.usize(..=habits.page_size * 6);
        let mut server = Self {
            habits,
            random,
            trouble: None,
            percent_with_write: 0,
            rows: Vec::new(),
            lost: BTreeSet::new(),
            requests: 0,
            revision: 0,
            has_ended_otherwise: false,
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
            .retain(|row| self.habits.has_tombstones || !row.is_tombstone);
    }

    fn touch(&mut self, at: usize) {
        if let Some(row) = self.rows.get_mut(at) {
            self.revision += 1;
            row.revision = self.revision;
        }
    }

    fn request(&mut self) {
        self.requests += 1;
        assert!(self.requests < 5000, "a walk does not end");
        // An order by change that is rewritten faster than it is read has no end until the writes have one.
        if self.random.u8(..100) < self.percent_with_write && self.revision < 3000 {
            self.write();
        }
    }

    pub fn has(&mut self, id: u64) -> bool {
        self.request();
        self.habits.confirm == Confirm::Works && self.live().any(|row| row.id == id)
    }

    pub fn page(&mut self, since: u64, position: Option<i64>) -> Result<Reply, Fault> {
        self.request();
        let (
            Habits {
                style,
                page_size: size,
                ..
            },
            trouble,
        ) = (self.habits, self.trouble);
        let mut rows: Vec<Row> = self
            .rows
            .iter()
            .copied()
            .filter(|row| row.revision > since)
            .collect();
        rows.sort_by_key(|row| self.place_in_order(row));
        let position = position.filter(|_| trouble != Some(Trouble::ParameterIgnored));
        let mut start = position.map_or(0, |position| match style {
            Style::Page => position as usize * size,
            Style::Offset | Style::Link => position as usize,
            Style::Cursor | Style::After => {
                rows.partition_point(|row| self.place_in_order(row) <= position)
            }
        });
        let is_past_end = position > Some(0) && start >= rows.len();
        self.has_ended_otherwise |= is_past_end && (rows.is_empty() || trouble.is_some());
        match (trouble, self.habits.ending) {
            (Some(Trouble::Window(most, status)), _) if start + size > most => {
                return Err(refusal(status));
            }
            (Some(Trouble::Hole(index)), _) if start / size == index => return Err(refusal(404)),
            (_, Ending::Status(status)) if is_past_end => return Err(refusal(status)),
            (_, Ending::LastPageAgain) if is_past_end => {
                start = rows.len().saturating_sub(1) / size * size
            }
            _ => {}
        }
        let (start, end) = (start.min(rows.len()), rows.len().min(start + size));
        let mut shown = rows[start..end].to_vec();
        if let Some(Trouble::Gap(from, to)) = trouble {
            let hidden: Vec<u64> = rows.iter().take(to).skip(from).map(|row| row.id).collect();
            shown.retain(|row| !hidden.contains(&row.id));
            self.lost.extend(hidden);
            self.has_ended_otherwise |= shown.is_empty() && end == rows.len();
        }
        if trouble == Some(Trouble::SharedKeys) {
            shown
                .iter_mut()
                .zip(start..)
                .for_each(|(row, place)| row.id = rows[place / 2 * 2].id);
        }
        let more = (end < rows.len(), self.habits.has_more_flag);
        let place = |row: &Row| self.place_in_order(row).to_string();
        let onward = match (style, trouble) {
            (Style::After, _) if more == (false, true) => Onward::End,
            (Style::After, _) => shown.last().map(place).map_or(
                Onward::Missing,
                if more.1 { Onward::To } else { Onward::After },
            ),
            (_, Some(Trouble::WayMoved)) if more.0 => Onward::Elsewhere,
            (_, Some(Trouble::WayDropped(index))) if start / size >= index => Onward::Missing,
            (Style::Link, _) if more.0 => Onward::To(end.to_string()),
            _ if more.0 => Onward::To(place(&rows[end - 1])),
            _ if more.1 || self.habits.ends_with_null => Onward::End,
            _ => Onward::Missing,
        };
        let total = if let Some(Trouble::TotalStopsAt(most)) = trouble {
            rows.len().min(most)
        } else {
            rows.len()
        };
        Ok(Reply {
            rows: shown,
            total: self.habits.has_total.then_some(total as u64),
            more: more.1.then_some(more.0),
            onward,
        })
    }

    fn place_in_order(&self, row: &Row) -> i64 {
        match self.habits.sort {
            Sort::ById => row.id as i64,
            Sort::NewestFirst => 1_000_000 - row.id as i64,
            Sort::ByChange => row.revision as i64,
            Sort::LatestChangeFirst => 1_000_000 - row.revision as i64,
        }
    }
}

fn refusal(status: u16) -> Fault {
    Fault::new(
        if status == 404 {
            Cause::NotFound
        } else {
            Cause::Rejected
        },
        "refused",
    )
    .with_status(status)
}
