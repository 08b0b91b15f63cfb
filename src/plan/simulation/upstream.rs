//! A model of upstream. By seed, it makes each choice that Apple's documentation leaves open.

use super::grid::{GROUPS, Grid, HOLDERS};
use crate::plan::{Counts, End, Limit, Listed};
use fastrand::Rng;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Order {
    ByGroup,
    ByHolder,
    NewestFirst,
    /// Every write deals the rows anew.
    ByVersion,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Counting {
    Honest,
    /// By up to this many writes, during the storm.
    Lagging(usize),
    /// Some are always off.
    Wrong,
}

#[derive(Debug, Clone, Copy)]
pub struct Habits {
    pub page_size: usize,
    pub order: Order,
    pub counting: Counting,
    pub revocations_look_live: bool,
    pub filters_have_own_versions: bool,
    pub versions_expire: bool,
    pub lists_empty_groups: bool,
    pub refuses_groups: bool,
    pub refuses_holders: bool,
    pub ignores_holders: bool,
    /// A group that is listed without a count.
    pub uncounted: Option<usize>,
    pub workers: usize,
}

pub struct Upstream {
    pub habits: Habits,
    pub random: Rng,
    pub live: Grid,
    /// Live ever since it was last set.
    pub lived_throughout: Grid,
    pub version: usize,
    pub percent_with_write: u8,
    /// Is given the live rows before each request, and changes them or not.
    pub script: Option<Box<dyn FnMut(Grid) -> Grid>>,
    pub is_stormy: bool,
    pub is_traced: bool,
    pub most_rows: usize,
    pub group_listings: Grid,
    groups: usize,
    holders: usize,
    /// The rows at each version.
    history: Vec<Grid>,
    oldest_version: usize,
    /// How far each count is off.
    pub offsets: [i64; GROUPS],
}

#[derive(Clone, Copy)]
pub enum Filter {
    None,
    Since(usize),
    Only(Grid),
}

impl Upstream {
    pub fn new(mut random: Rng) -> Self {
        let (groups, holders) = (
            random.usize(1..=GROUPS),
            random.choice([3, 8, 20, HOLDERS]).unwrap(),
        );
        let habits = Habits {
            page_size: random
                .choice([2, 3, 5, 8, 20])
                .unwrap()
                .max(groups * holders / 60),
            order: random
                .choice([
                    Order::ByGroup,
                    Order::ByHolder,
                    Order::NewestFirst,
                    Order::ByVersion,
                ])
                .unwrap(),
            counting: match random.u8(..10) {
                0..6 => Counting::Honest,
                6..9 => Counting::Lagging(random.usize(1..20)),
                _ => Counting::Wrong,
            },
            revocations_look_live: random.bool(),
            filters_have_own_versions: random.bool(),
            versions_expire: random.u8(..5) == 0,
            lists_empty_groups: random.bool(),
            refuses_groups: false,
            refuses_holders: random.u8(..15) == 0,
            ignores_holders: random.u8(..15) == 0,
            uncounted: (random.u8(..10) == 0).then(|| random.usize(..groups)),
            workers: random.choice([1, 5]).unwrap(),
        };
        let everyone = Grid::rectangle(groups, holders);
        let core = random.usize(0..4);
        let live = everyone.map(|group, all| {
            if group < core {
                all
            } else {
                all & sparse(&mut random, group)
            }
        });
        let is_wrong = habits.counting == Counting::Wrong;
        let offsets = std::array::from_fn(|_| {
            if is_wrong && random.bool() {
                random.i64(-3..4)
            } else {
                0
            }
        });
        Self {
            offsets,
            groups,
            holders,
            random,
            ..Self::with(live, habits)
        }
    }

    pub fn with(live: Grid, habits: Habits) -> Self {
        Self {
            offsets: [0; GROUPS],
            script: None,
            lived_throughout: live,
            version: 0,
            percent_with_write: 0,
            is_stormy: true,
            is_traced: false,
            most_rows: 0,
            group_listings: Grid::EMPTY,
            history: vec![live],
            oldest_version: 0,
            habits,
            random: Rng::with_seed(0),
            live,
            groups: GROUPS,
            holders: HOLDERS,
        }
    }

    pub fn set(&mut self, live: Grid) {
        self.live = live;
        self.lived_throughout = self.lived_throughout & live;
        self.most_rows = self.most_rows.max(live.len());
        self.history.push(live);
        self.version += 1;
    }

    pub fn write(&mut self) {
        let everyone = Grid::rectangle(self.groups, self.holders);
        let group = Grid::group(self.random.usize(..self.groups)) & everyone;
        let holder = Grid::holder(self.random.usize(..self.holders)) & everyone;
        let many = Grid::holders(self.random.u64(..) | self.random.u64(..)) & everyone;
        let live = match self.random.u8(..100) {
            0..40 => self.live | (group & holder),
            40..60 => self.live - (group & holder),
            60..72 => self.live - holder,
            72..84 => self.live | (holder & Grid::rectangle(3, HOLDERS)),
            84..90 => self.live | (group & many),
            90..94 => self.live - (group & many),
            94..96 => self.live - group,
            96..98 => self.live - many,
            _ => self.live | many,
        };
        self.set(live);
        if self.habits.versions_expire && self.random.u8(..20) == 0 {
            self.oldest_version = self.version;
        }
    }

    fn request(&mut self) {
        if let Some(live) = self
            .script
            .as_mut()
            .map(|script| script(self.live))
            .filter(|live| *live != self.live)
        {
            self.set(live);
        }
        if self.percent_with_write > 0 && self.random.u8(..100) < self.percent_with_write {
            self.write();
        }
    }

    pub fn counts(&mut self) -> Counts {
        self.request();
        let lag = match self.habits.counting {
            Counting::Lagging(most) if self.is_stormy => {
                self.random.usize(..=most.min(self.version))
            }
            _ => 0,
        };
        let rows = self.history[self.version - lag];
        let counts = (0..self.groups).map(|group| {
            (
                group,
                rows.0[group].count_ones() as i64 + self.offsets[group],
            )
        });
        let listed = counts.filter(|(_, count)| *count != 0 || self.habits.lists_empty_groups);
        let stated = |group, count| Some(count).filter(|_| self.habits.uncounted != Some(group));
        listed
            .map(|(group, count)| (group.to_string(), stated(group, count)))
            .collect()
    }

    pub fn total(&mut self) -> (usize, usize) {
        self.request();
        (self.version, self.live.len())
    }

    pub fn pages(&self, rows: usize) -> u64 {
        rows.div_ceil(self.habits.page_size).max(1) as u64
    }

    /// With several workers, pages are answered in any order, and those that were sent all count.
    pub fn list(&mut self, filter: Filter, limit: Limit, seen: &mut Grid) -> Listed {
        self.request();
        if matches!(filter, Filter::Since(version) if version < self.oldest_version) {
            return Listed {
                requests: 1,
                ..Listed::default()
            };
        }
        let (first, size) = (self.version, self.habits.page_size);
        let (mut rows, mut rows_at) = (self.in_order(filter), first);
        let mut count = self.pages(rows.len()) as usize;
        let suffix = if matches!(filter, Filter::Only(_)) && self.habits.filters_have_own_versions {
            "f"
        } else {
            ""
        };
        let mut listed = Listed {
            end: if count as u64 > limit.pages {
                End::TooLong
            } else {
                End::Stable
            },
            version: Some(format!("{first}{suffix}")),
            requests: 1,
            page_size: (count > 1 && suffix.is_empty()).then_some(size as u64),
            ..Listed::default()
        };
        let workers = if limit.is_serial {
            1
        } else {
            self.habits.workers
        };
        let (mut sent, mut next, most) = (vec![], 1, 2 * count + 100);
        let mut index = 0;
        loop {
            for cell in rows.iter().skip(index * size).take(size) {
                seen.insert(*cell);
                listed.rows += 1;
            }
            let end = match listed.end {
                End::TooLong => 0,
                End::Moved => most.min(limit.pages_if_moved.min(1 << 20) as usize),
                _ => count,
            };
            while sent.len() < workers && next < count.min(end) {
                sent.push(next);
                next += 1;
            }
            if sent.is_empty() {
                break;
            }
            index = sent.swap_remove(self.random.usize(..sent.len()));
            self.request();
            listed.requests += 1;
            if rows_at != self.version {
                (rows, rows_at, listed.end) = (self.in_order(filter), self.version, End::Moved);
                count = self.pages(rows.len()) as usize;
            }
        }
        if listed.end == End::Moved && next < count {
            listed.end = End::Abandoned;
        }
        if self.is_traced {
            let asked = match filter {
                Filter::None => "all".to_owned(),
                Filter::Since(version) => format!("since {version}"),
                Filter::Only(rows) if rows.groups().len() == 1 => {
                    format!("group {}", rows.groups()[0])
                }
                Filter::Only(rows) => format!("holder {}", rows.0[0].trailing_zeros()),
            };
            println!(
                "  {asked}: {:?} at {first}, {} pages, {} rows",
                listed.end, listed.requests, listed.rows
            );
        }
        listed
    }

    fn in_order(&self, filter: Filter) -> Vec<usize> {
        let rows = match filter {
            Filter::None => self.live,
            Filter::Only(rows) => self.live & rows,
            Filter::Since(version) => {
                let changed = self.history[version..]
                    .windows(2)
                    .fold(Grid::EMPTY, |all, pair| all | (pair[0] ^ pair[1]));
                if self.habits.revocations_look_live {
                    changed
                } else {
                    changed & self.live
                }
            }
        };
        let mut cells = rows.cells();
        match self.habits.order {
            _ if cells.len() <= self.habits.page_size => {}
            Order::ByGroup => {}
            Order::ByHolder => cells = rows.cells_by_holder(),
            Order::NewestFirst => cells.reverse(),
            Order::ByVersion => Rng::with_seed(self.version as u64).shuffle(&mut cells),
        }
        cells
    }
}

/// Later groups have ever fewer holders.
fn sparse(random: &mut Rng, group: usize) -> u64 {
    (0..=group / 4).fold(u64::MAX, |holders, _| holders & random.u64(..))
}
