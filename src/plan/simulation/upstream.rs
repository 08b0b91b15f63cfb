//! A model of an API with versions. The seed decides each point that Apple's documentation leaves
//! open.

use super::grid::{GROUPS, Grid, HOLDERS};
use crate::plan::traversal::{Traversal, TraversalEnd};
use crate::plan::{Counts, TraversalLimit};
use fastrand::Rng;

/// The order of the rows in a listing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ListingOrder {
    ByGroup,
    ByHolder,
    NewestFirst,
    /// Every write shuffles the rows.
    ByVersion,
}

/// How far upstream's count of each group's rows can be trusted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum CountAccuracy {
    Honest,
    /// During the fault phase, the counts lag by up to this many writes.
    Lagging(usize),
    /// Some counts are always wrong.
    Wrong,
}

/// The properties of upstream that stay the same throughout a history.
#[derive(Debug, Clone, Copy)]
pub struct UpstreamBehaviour {
    pub page_size: usize,
    pub order: ListingOrder,
    pub count_accuracy: CountAccuracy,
    /// Whether a delta also lists revoked rows, with nothing to show that they are revoked.
    pub revocations_look_live: bool,
    /// Whether a filtered listing has a version from which no delta can start.
    pub filters_have_own_versions: bool,
    /// Whether upstream sometimes stops accepting older versions as the start of a delta.
    pub versions_expire: bool,
    /// Whether the counts include the groups whose count is 0.
    pub lists_empty_groups: bool,
    /// Whether upstream rejects a filter by group.
    pub rejects_group_filter: bool,
    /// Whether upstream rejects a filter by holder or by row.
    pub rejects_holder_filter: bool,
    /// Whether upstream ignores a filter by holder or by row, and lists every row.
    pub ignores_holder_filter: bool,
    /// A group that is listed without a count.
    pub uncounted_group: Option<usize>,
    /// The number of pages that are requested in parallel.
    pub workers: usize,
}

pub struct ModelUpstream {
    pub behaviour: UpstreamBehaviour,
    pub random: Rng,
    /// The rows that upstream has.
    pub live: Grid,
    /// The rows that have been live without a break since this field was last reset.
    pub lived_throughout: Grid,
    pub version: usize,
    /// The chance, in percent, that a random write comes before a request.
    pub percent_with_write: u8,
    /// A function that is given the live rows before each request, and returns the new ones.
    pub script: Option<Box<dyn FnMut(Grid) -> Grid>>,
    pub is_fault_phase: bool,
    pub is_traced: bool,
    /// The largest number of live rows since this field was last reset.
    pub peak_rows: usize,
    /// The groups that have been listed with a filter since this field was last reset.
    pub listed_groups: Grid,
    groups: usize,
    holders: usize,
    /// The rows at each version.
    history: Vec<Grid>,
    /// The oldest version from which a delta can start.
    oldest_version: usize,
    /// The error in each group's count.
    pub count_errors: [i64; GROUPS],
}

#[derive(Clone, Copy)]
pub enum ListingFilter {
    None,
    Since(usize),
    Only(Grid),
}

impl UpstreamBehaviour {
    fn random(random: &mut Rng, groups: usize, holders: usize) -> Self {
        Self {
            page_size: random
                .choice([2, 3, 5, 8, 20])
                .unwrap()
                .max(groups * holders / 60),
            order: random
                .choice([
                    ListingOrder::ByGroup,
                    ListingOrder::ByHolder,
                    ListingOrder::NewestFirst,
                    ListingOrder::ByVersion,
                ])
                .unwrap(),
            count_accuracy: match random.u8(..10) {
                0..6 => CountAccuracy::Honest,
                6..9 => CountAccuracy::Lagging(random.usize(1..20)),
                _ => CountAccuracy::Wrong,
            },
            revocations_look_live: random.bool(),
            filters_have_own_versions: random.bool(),
            versions_expire: random.u8(..5) == 0,
            lists_empty_groups: random.bool(),
            rejects_group_filter: false,
            rejects_holder_filter: random.u8(..15) == 0,
            ignores_holder_filter: random.u8(..15) == 0,
            uncounted_group: (random.u8(..10) == 0).then(|| random.usize(..groups)),
            workers: random.choice([1, 5]).unwrap(),
        }
    }
}

impl ModelUpstream {
    pub fn new(mut random: Rng) -> Self {
        let groups = random.usize(1..=GROUPS);
        let holders = random.choice([3, 8, 20, HOLDERS]).unwrap();
        let behaviour = UpstreamBehaviour::random(&mut random, groups, holders);

        // Every holder is in the first few groups, as with the apps that a school gives everyone.
        let everyone = Grid::rectangle(groups, holders);
        let universal_groups = random.usize(0..4);
        let live = everyone.map(|group, all| {
            if group < universal_groups {
                all
            } else {
                all & random_holders(&mut random, group)
            }
        });
        let is_wrong = behaviour.count_accuracy == CountAccuracy::Wrong;
        let count_errors = std::array::from_fn(|_| {
            if is_wrong && random.bool() {
                random.i64(-3..4)
            } else {
                0
            }
        });
        Self {
            count_errors,
            groups,
            holders,
            random,
            ..Self::with(live, behaviour)
        }
    }

    pub fn with(live: Grid, behaviour: UpstreamBehaviour) -> Self {
        Self {
            count_errors: [0; GROUPS],
            script: None,
            lived_throughout: live,
            version: 0,
            percent_with_write: 0,
            is_fault_phase: true,
            is_traced: false,
            peak_rows: 0,
            listed_groups: Grid::EMPTY,
            history: vec![live],
            oldest_version: 0,
            behaviour,
            random: Rng::with_seed(0),
            live,
            groups: GROUPS,
            holders: HOLDERS,
        }
    }

    /// Replaces the live rows, as one write.
    pub fn set(&mut self, live: Grid) {
        self.live = live;
        self.lived_throughout = self.lived_throughout & live;
        self.peak_rows = self.peak_rows.max(live.len());
        self.history.push(live);
        self.version += 1;
    }

    /// Makes one random write, which changes anything from a single row to most of the table.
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
        if self.behaviour.versions_expire && self.random.u8(..20) == 0 {
            self.oldest_version = self.version;
        }
    }

    /// Makes any scripted or random write that comes before a request.
    fn before_request(&mut self) {
        if let Some(script) = &mut self.script {
            let live = script(self.live);
            if live != self.live {
                self.set(live);
            }
        }
        if self.percent_with_write > 0 && self.random.u8(..100) < self.percent_with_write {
            self.write();
        }
    }

    pub fn counts(&mut self) -> Counts {
        self.before_request();
        let lag = match self.behaviour.count_accuracy {
            CountAccuracy::Lagging(max_lag) if self.is_fault_phase => {
                self.random.usize(..=max_lag.min(self.version))
            }
            _ => 0,
        };
        let rows = self.history[self.version - lag];

        let mut counts = Counts::new();
        for group in 0..self.groups {
            let count = rows.0[group].count_ones() as i64 + self.count_errors[group];
            if count != 0 || self.behaviour.lists_empty_groups {
                let is_counted = self.behaviour.uncounted_group != Some(group);
                counts.insert(group.to_string(), is_counted.then_some(count));
            }
        }
        counts
    }

    /// Returns the version, and the number of rows at that version.
    pub fn total(&mut self) -> (usize, usize) {
        self.before_request();
        (self.version, self.live.len())
    }

    pub fn pages(&self, rows: usize) -> u64 {
        rows.div_ceil(self.behaviour.page_size).max(1) as u64
    }

    /// Models a pager's traversal of one listing, and adds the rows that it reads to `seen`.
    pub fn list(
        &mut self,
        filter: ListingFilter,
        limit: TraversalLimit,
        seen: &mut Grid,
    ) -> Traversal {
        self.before_request();
        if matches!(filter, ListingFilter::Since(version) if version < self.oldest_version) {
            return Traversal {
                requests: 1,
                ..Traversal::default()
            };
        }

        let first_version = self.version;
        let rows = self.in_order(filter);
        let pages = self.pages(rows.len());
        let has_own_version =
            matches!(filter, ListingFilter::Only(_)) && self.behaviour.filters_have_own_versions;
        let suffix = if has_own_version { "f" } else { "" };
        let mut traversal = Traversal {
            end: if pages > limit.pages {
                TraversalEnd::TooLong
            } else {
                TraversalEnd::Stable
            },
            version: Some(format!("{first_version}{suffix}")),
            requests: 1,
            page_size: (pages > 1 && !has_own_version).then_some(self.behaviour.page_size as u64),
            ..Traversal::default()
        };

        self.read_pages(filter, limit, rows, &mut traversal, seen);
        if self.is_traced {
            println!(
                "  {}: {:?} at {first_version}, {} pages, {} rows",
                filter.describe(),
                traversal.end,
                traversal.requests,
                traversal.rows
            );
        }
        traversal
    }

    /// Reads the first page from `rows`, and then requests the other pages. With several workers,
    /// the replies arrive in any order, and every request that was sent counts.
    fn read_pages(
        &mut self,
        filter: ListingFilter,
        limit: TraversalLimit,
        mut rows: Vec<usize>,
        traversal: &mut Traversal,
        seen: &mut Grid,
    ) {
        let size = self.behaviour.page_size;
        let workers = if limit.is_serial {
            1
        } else {
            self.behaviour.workers
        };
        let mut version_of_rows = self.version;
        let mut pages = self.pages(rows.len()) as usize;
        let growth_limit = 2 * pages + 100;

        let mut in_flight = Vec::new();
        let mut index = 0;
        let mut next = 1;
        loop {
            for cell in rows.iter().skip(index * size).take(size) {
                seen.insert(*cell);
                traversal.rows += 1;
            }

            let end = match traversal.end {
                TraversalEnd::TooLong => 0,
                TraversalEnd::Moved => growth_limit.min(limit.pages_if_moved.min(1 << 20) as usize),
                _ => pages,
            };
            while in_flight.len() < workers && next < pages.min(end) {
                in_flight.push(next);
                next += 1;
            }
            if in_flight.is_empty() {
                break;
            }

            index = in_flight.swap_remove(self.random.usize(..in_flight.len()));
            self.before_request();
            traversal.requests += 1;
            if version_of_rows != self.version {
                traversal.end = TraversalEnd::Moved;
                version_of_rows = self.version;
                rows = self.in_order(filter);
                pages = self.pages(rows.len()) as usize;
            }
        }

        if traversal.end == TraversalEnd::Moved && next < pages {
            traversal.end = TraversalEnd::Abandoned;
        }
    }

    /// Returns the cells of the rows that match the filter, in the order of the listing.
    fn in_order(&self, filter: ListingFilter) -> Vec<usize> {
        let rows = match filter {
            ListingFilter::None => self.live,
            ListingFilter::Only(rows) => self.live & rows,
            ListingFilter::Since(version) => {
                let changed = self.history[version..]
                    .windows(2)
                    .fold(Grid::EMPTY, |all, pair| all | (pair[0] ^ pair[1]));
                if self.behaviour.revocations_look_live {
                    changed
                } else {
                    changed & self.live
                }
            }
        };

        let mut cells = rows.cells();
        // The order within a single page makes no difference.
        if cells.len() <= self.behaviour.page_size {
            return cells;
        }
        match self.behaviour.order {
            ListingOrder::ByGroup => {}
            ListingOrder::ByHolder => cells = rows.cells_by_holder(),
            ListingOrder::NewestFirst => cells.reverse(),
            ListingOrder::ByVersion => Rng::with_seed(self.version as u64).shuffle(&mut cells),
        }
        cells
    }
}

impl ListingFilter {
    fn describe(self) -> String {
        match self {
            Self::None => "all".to_owned(),
            Self::Since(version) => format!("since {version}"),
            Self::Only(rows) if rows.groups().len() == 1 => format!("group {}", rows.groups()[0]),
            Self::Only(rows) => format!("holder {}", rows.0[0].trailing_zeros()),
        }
    }
}

/// Returns a random set of holders. Groups with higher numbers tend to have fewer holders.
fn random_holders(random: &mut Rng, group: usize) -> u64 {
    (0..=group / 4).fold(u64::MAX, |holders, _| holders & random.u64(..))
}
