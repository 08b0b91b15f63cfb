//! A small history for each rule of the planner, which costs more or ends worse without that rule.

use super::grid::Grid;
use super::mirror::{Job, Mirror, Ran};
use super::upstream::{Counting, Habits, Order, Upstream};
use crate::plan::{Method, Mode, Unsettled};
use std::ops::Range;

const PLAIN: Habits = Habits {
    page_size: 4,
    order: Order::ByHolder,
    counting: Counting::Honest,
    revocations_look_live: false,
    filters_have_own_versions: false,
    versions_expire: false,
    lists_empty_groups: true,
    refuses_groups: false,
    refuses_holders: false,
    ignores_holders: false,
    uncounted: None,
    workers: 1,
};

struct Site {
    upstream: Upstream,
    mirror: Mirror,
}

fn seats(apps: Range<usize>, devices: Range<usize>) -> Grid {
    let devices = devices.fold(0, |all, device| all | 1 << device);
    Grid::EMPTY.map(|app, _| if apps.contains(&app) { devices } else { 0 })
}

fn devices(devices: Range<usize>) -> Grid {
    seats(0..16, devices)
}

/// Sixty devices with apps 0 to 2, of 15 pages each. Each of the apps 3 to 14 is on the three
/// devices from three times its number. A full read is 54 pages, and a device is one.
fn school() -> Grid {
    (3..15).fold(seats(0..3, 0..60), |all, app| {
        all | seats(app..app + 1, 3 * app..3 * app + 3)
    })
}

impl Site {
    fn new(method: Method, live: Grid, habits: Habits) -> Self {
        Self {
            upstream: Upstream::with(live, habits),
            mirror: Mirror::new(method),
        }
    }

    fn synced(live: Grid, habits: Habits) -> Self {
        let mut site = Self::new(Method::Counted, live, habits);
        site.run(Mode::Full);
        site
    }

    fn school() -> Self {
        Self::synced(school(), PLAIN)
    }

    fn revoke(mut self, rows: Grid) -> Self {
        self.upstream.set(self.upstream.live - rows);
        self
    }

    fn assign(mut self, rows: Grid) -> Self {
        self.upstream.set(self.upstream.live | rows);
        self
    }

    /// `write` is given the number of each request from now on, counted from 1.
    fn writing(mut self, write: impl Fn(usize, Grid) -> Grid + 'static) -> Self {
        let mut requests = 1..;
        self.upstream.script = Some(Box::new(move |live| write(requests.next().unwrap(), live)));
        self
    }

    /// One seat of app 15 comes or goes before every so many requests.
    fn churning(self, every: usize) -> Self {
        self.writing(move |request, live| {
            if request % every == 0 {
                live ^ seats(15..16, 63..64)
            } else {
                live
            }
        })
    }

    fn run(&mut self, mode: Mode) -> Ran {
        self.upstream.lived_throughout = self.upstream.live;
        self.mirror.run(&mut self.upstream, Job::plain(mode))
    }

    fn unsettled_by(&mut self, mode: Mode) -> (u64, Option<Unsettled>) {
        let ran = self.run(mode);
        (ran.requests, ran.verdict.unwrap().unsettled)
    }

    /// The requests of a delta, which must leave the mirror exact and settled.
    #[track_caller]
    fn settle(&mut self) -> u64 {
        let (requests, unsettled) = self.unsettled_by(Mode::Delta);
        assert_eq!(
            (self.mirror.rows ^ self.upstream.live, unsettled),
            (Grid::EMPTY, None)
        );
        requests
    }

    /// The requests of each delta, while `apps` gain a device just after each reading of the counts.
    fn roll_out<const RUNS: usize>(mut self, apps: Range<usize>) -> [u64; RUNS] {
        std::array::from_fn(|run| {
            let (mut requests, apps) = (0, apps.clone());
            self.upstream.script = Some(Box::new(move |live| {
                requests += 1;
                let device = 63 - 2 * run - requests / 4;
                if requests == 2 || requests == 4 {
                    live | seats(apps.clone(), device..device + 1)
                } else {
                    live
                }
            }));
            self.run(Mode::Delta).requests
        })
    }
}

#[test]
fn a_retired_device_costs_one_app_and_one_guess() {
    assert_eq!(Site::school().revoke(devices(0..1)).settle(), 1 + 15 + 1);
}

#[test]
fn of_apps_that_differ_alike_the_smallest_is_listed() {
    assert_eq!(Site::school().revoke(devices(9..10)).settle(), 1 + 1 + 1);
}

#[test]
fn the_app_that_differs_most_is_listed_first() {
    let retired = [0, 9, 12, 15, 18]
        .into_iter()
        .fold(Grid::EMPTY, |all, it| all | devices(it..it + 1));
    assert_eq!(Site::school().revoke(retired).settle(), 1 + 14 + 5);
}

#[test]
fn guessing_stops_after_five_wrong_guesses() {
    let mut site = Site::school().revoke(seats(0..1, 0..20) | seats(1..2, 20..32));
    assert_eq!(site.settle(), 1 + 10 + 5 + 12);
}

#[test]
fn no_guess_is_made_where_listing_is_cheaper() {
    assert_eq!(
        Site::school()
            .revoke(seats(0..1, 0..20) | seats(3..4, 9..12))
            .settle(),
        1 + 10 + 1
    );
}

#[test]
fn small_apps_are_listed_in_ever_larger_rounds() {
    let ran = Site::school().revoke(seats(3..15, 0..60)).run(Mode::Delta);
    assert_eq!((ran.requests, ran.rounds), (1 + 12, 4));
}

#[test]
fn a_purge_is_a_full_read() {
    assert_eq!(
        Site::synced(
            seats(0..16, 0..20),
            Habits {
                page_size: 20,
                ..PLAIN
            }
        )
        .revoke(devices(5..20))
        .settle(),
        1 + 4
    );
}

#[test]
fn guesses_that_keep_being_right_go_on_where_a_full_read_would_no_longer_fit() {
    let site = Site::synced(
        seats(0..16, 0..60),
        Habits {
            page_size: 16,
            ..PLAIN
        },
    );
    assert_eq!(site.revoke(devices(14..30)).settle(), 1 + 3 + 16);
}

#[test]
fn other_guesses_leave_room_to_list_the_apps() {
    let site = Site::synced(
        seats(0..3, 0..60),
        Habits {
            page_size: 16,
            refuses_holders: true,
            ..PLAIN
        },
    );
    assert_eq!(site.revoke(devices(44..50)).settle(), 1 + 3 * 4 + 5);
}

#[test]
fn a_full_read_is_made_while_it_still_fits() {
    let site = Site::synced(
        seats(0..16, 0..20),
        Habits {
            page_size: 8,
            refuses_holders: true,
            ..PLAIN
        },
    );
    assert_eq!(site.revoke(devices(18..20)).settle(), 1 + 11 + 36);
}

#[test]
fn a_full_read_follows_a_delta_that_has_used_the_budget_up() {
    let mut site = Site::synced(seats(0..2, 0..8), PLAIN)
        .assign(seats(0..2, 14..56))
        .revoke(devices(0..3));
    assert_eq!(site.settle(), 21 + 25);
}

#[test]
fn a_full_read_follows_where_an_app_without_a_count_has_upset_the_plan() {
    let site = Site::synced(
        seats(0..3, 0..60),
        Habits {
            page_size: 20,
            uncounted: Some(0),
            ..PLAIN
        },
    );
    assert_eq!(
        site.revoke(seats(0..2, 22..34) | devices(30..33)).settle(),
        18
    );
}

#[test]
fn a_full_read_closes_a_gap_that_is_too_long() {
    let site = Site::synced(seats(0..4, 0..8), PLAIN).assign(seats(1..4, 8..55));
    let mut site = site.writing(|request, live| {
        if request == 9 {
            live | seats(15..16, 63..64)
        } else {
            live
        }
    });
    assert_eq!(
        site.unsettled_by(Mode::Delta).1,
        Some(Unsettled::DeltaMoved)
    );
    assert_eq!(site.settle(), 2 + 44);
}

#[test]
fn a_full_read_stands_in_for_a_filter_that_is_refused() {
    assert_eq!(
        Site::synced(
            school(),
            Habits {
                refuses_groups: true,
                ..PLAIN
            }
        )
        .revoke(devices(0..1))
        .settle(),
        2 + 54
    );
}

#[test]
fn pages_in_flight_do_not_break_the_budget() {
    let site = Site::synced(
        seats(0..8, 0..20),
        Habits {
            workers: 5,
            ..PLAIN
        },
    );
    let mut site = site.revoke(devices(0..15)).churning(1);
    let full_pages = site.upstream.pages(8 * 5 + 1);
    assert!(site.run(Mode::Delta).requests <= full_pages + full_pages / 4 + 10);
}

#[test]
fn a_long_delta_gives_way_to_a_full_read() {
    let mut site = Site::synced(
        school(),
        Habits {
            revocations_look_live: true,
            ..PLAIN
        },
    )
    .revoke(devices(4..60));
    assert_eq!(site.settle(), 1 + 3);
}

#[test]
fn a_long_delta_of_nothing_but_growth_is_read() {
    assert_eq!(Site::school().assign(seats(3..6, 0..60)).settle(), 43);
}

#[test]
fn a_new_licence_is_recounted_and_not_listed() {
    let mut site = Site::school().writing(|request, live| {
        if request == 2 {
            live | seats(0..1, 60..61)
        } else {
            live
        }
    });
    assert_eq!(site.settle(), 1 + 1);
}

#[test]
fn a_revocation_during_a_full_read_goes_in_that_run_without_a_second_read() {
    let mut site = Site::school().writing(|request, live| {
        if request == 30 {
            live - seats(3..4, 9..10)
        } else {
            live
        }
    });
    assert_eq!(site.unsettled_by(Mode::Full), (54 + 4, None));
    assert_eq!(site.mirror.rows, site.upstream.live);
}

#[test]
fn a_full_read_that_moved_still_finds_what_no_count_shows() {
    let mut site = Site::school().revoke(seats(0..1, 5..6)).churning(30);
    site.upstream.offsets[0] = 1;
    site.run(Mode::Full);
    assert_eq!(site.mirror.rows & seats(0..1, 5..6), Grid::EMPTY);
}

#[test]
fn removals_go_on_while_every_listing_moves() {
    let mut site = Site::school().revoke(seats(0..1, 0..40)).churning(1);
    let dead = |site: &Site| (site.mirror.rows & seats(0..1, 0..40)).len();
    site.run(Mode::Delta);
    assert_eq!(dead(&site), 40 - 24);
    site.run(Mode::Delta);
    assert_eq!(dead(&site), 0);
}

#[test]
fn an_app_that_is_being_rolled_out_is_listed_in_every_third_run() {
    assert_eq!(
        Site::synced(seats(0..3, 0..12), PLAIN).roll_out(0..1),
        [2, 2, 2 + 5, 2, 2, 2 + 6]
    );
}

#[test]
fn a_large_app_that_is_being_rolled_out_is_listed_more_rarely() {
    let site = Site::synced(
        seats(0..3, 0..44),
        Habits {
            page_size: 2,
            ..PLAIN
        },
    );
    assert_eq!(site.roll_out(0..1), [2, 2, 2, 2 + 26, 2]);
}

#[test]
fn audits_that_are_due_together_begin_with_the_largest_and_keep_to_the_allowance() {
    let site = Site::synced(seats(0..1, 0..48) | seats(1..4, 0..12), PLAIN);
    assert_eq!(site.roll_out(0..4), [2, 2, 2 + 14 + 2 * 5, 2 + 5]);
}

#[test]
fn a_count_that_stays_off_is_checked_ever_more_rarely() {
    let mut site = Site::school();
    site.upstream.offsets[0] = 2;
    let requests: [u64; 9] = std::array::from_fn(|run| {
        site.upstream
            .set(site.upstream.live | seats(15..16, run..run + 1));
        site.settle()
    });
    assert_eq!(
        requests,
        [1 + 15 + 1, 1 + 15, 1, 1 + 15, 1, 1, 1, 1 + 15, 1]
    );
}

#[test]
fn counts_that_lag_are_not_chased_through_every_app() {
    let mut site = Site::synced(seats(0..8, 0..40), PLAIN);
    site.upstream.offsets[..8].fill(-1);
    assert_eq!(
        site.unsettled_by(Mode::Delta),
        (1 + 2 * 10 + 1, Some(Unsettled::CountsDisagree))
    );
}

#[test]
fn a_first_load_that_moved_gives_up_on_proofs_that_keep_moving() {
    let mut site = Site::new(Method::Counted, seats(0..3, 0..60), PLAIN).churning(2);
    assert_eq!(
        site.unsettled_by(Mode::Full),
        (45 + 12, Some(Unsettled::ListingMoved))
    );
}

#[test]
fn proofs_go_a_page_at_a_time_once_one_has_moved() {
    let mut site = Site::new(
        Method::Counted,
        seats(0..3, 0..60),
        Habits {
            workers: 5,
            ..PLAIN
        },
    )
    .churning(2);
    assert_eq!(
        site.unsettled_by(Mode::Full),
        (45 + 16, Some(Unsettled::ListingMoved))
    );
}

#[test]
fn a_short_listing_that_moves_is_read_to_its_end_each_time() {
    let mut site = Site::new(Method::Whole, seats(0..1, 0..20), PLAIN);
    site.run(Mode::Full);
    let mut site = site.writing(|request, live| {
        if request % 5 == 0 {
            live - devices(request / 5..request / 5 + 1)
        } else {
            live
        }
    });
    site.run(Mode::Full);
    assert_eq!(site.mirror.rows & devices(1..2), Grid::EMPTY);
}

#[test]
fn a_few_changed_sets_are_read_by_themselves() {
    let mut site = Site::new(Method::Sets, seats(0..4, 0..1), PLAIN);
    site.run(Mode::Full);
    assert_eq!(site.assign(seats(0..3, 1..2)).run(Mode::Delta).rounds, 1);
}
