//! A small, fixed history for each rule of the planner. Without the rule, its history would cost
//! more requests or end with a worse mirror.
//!
//! An expected cost is written as a sum of its steps. For example, `1 + 15 + 1` is one request for
//! the delta, 15 to list an app, and one to list a device's licences.

use super::grid::Grid;
use super::mirror::ModelMirror;
use super::run::{RunResult, RunSetup};
use super::upstream::{CountAccuracy, ListingOrder, ModelUpstream, UpstreamBehaviour};
use crate::plan::Unsettled;
use crate::plan::method::{Mode, SyncMethod};
use std::ops::Range;

/// An upstream with small pages and no quirks.
const PLAIN: UpstreamBehaviour = UpstreamBehaviour {
    page_size: 4,
    order: ListingOrder::ByHolder,
    count_accuracy: CountAccuracy::Honest,
    revocations_look_live: false,
    filters_have_own_versions: false,
    versions_expire: false,
    lists_empty_groups: true,
    rejects_group_filter: false,
    rejects_holder_filter: false,
    ignores_holder_filter: false,
    uncounted_group: None,
    workers: 1,
};

/// An upstream and its mirror.
struct Scenario {
    upstream: ModelUpstream,
    mirror: ModelMirror,
}

/// Returns a licence for each of the apps on each of the devices.
fn licences(apps: Range<usize>, devices: Range<usize>) -> Grid {
    let devices = devices.fold(0, |all, device| all | 1 << device);
    Grid::EMPTY.map(|app, _| if apps.contains(&app) { devices } else { 0 })
}

/// Returns a licence for every app on each of the devices.
fn devices(devices: Range<usize>) -> Grid {
    licences(0..16, devices)
}

/// Returns the licences of a school with 60 devices. Apps 0 to 2 are on every device, and take 15
/// pages each. Each app `n` from 3 to 14 is on the three devices from `3 * n` on. A full read takes
/// 54 pages, and one device's licences fit on one page.
fn school() -> Grid {
    (3..15).fold(licences(0..3, 0..60), |all, app| {
        all | licences(app..app + 1, 3 * app..3 * app + 3)
    })
}

impl Scenario {
    fn new(method: SyncMethod, live: Grid, behaviour: UpstreamBehaviour) -> Self {
        Self {
            upstream: ModelUpstream::with(live, behaviour),
            mirror: ModelMirror::new(method),
        }
    }

    fn synced(live: Grid, behaviour: UpstreamBehaviour) -> Self {
        let mut scenario = Self::new(SyncMethod::Counted, live, behaviour);
        scenario.run(Mode::Full);
        scenario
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

    /// Calls `write` before each later request. It is given the request's number, counted from 1,
    /// and the live rows, and returns the new live rows.
    fn writing(mut self, write: impl Fn(usize, Grid) -> Grid + 'static) -> Self {
        let mut requests = 1..;
        self.upstream.script = Some(Box::new(move |live| write(requests.next().unwrap(), live)));
        self
    }

    /// Assigns or revokes one licence of app 15, once in every `every` requests.
    fn churning(self, every: usize) -> Self {
        self.writing(move |request, live| {
            if request % every == 0 {
                live ^ licences(15..16, 63..64)
            } else {
                live
            }
        })
    }

    fn run(&mut self, mode: Mode) -> RunResult {
        self.upstream.lived_throughout = self.upstream.live;
        self.mirror.run(&mut self.upstream, RunSetup::plain(mode))
    }

    /// Does a run, and returns its number of requests and any reason why it is unsettled.
    fn unsettled_by(&mut self, mode: Mode) -> (u64, Option<Unsettled>) {
        let result = self.run(mode);
        (result.requests, result.verdict.unwrap().unsettled)
    }

    /// Runs a delta, checks that the mirror is exact and settled, and returns the requests it took.
    #[track_caller]
    fn settle(&mut self) -> u64 {
        let (requests, unsettled) = self.unsettled_by(Mode::Delta);
        assert_eq!(self.mirror.rows, self.upstream.live);
        assert_eq!(unsettled, None);
        requests
    }

    /// Runs `RUNS` deltas, and returns the requests of each. Just after each read of the counts,
    /// `apps` are assigned to another device.
    fn roll_out<const RUNS: usize>(mut self, apps: Range<usize>) -> [u64; RUNS] {
        std::array::from_fn(|run| {
            let apps = apps.clone();
            let mut requests = 0;
            self.upstream.script = Some(Box::new(move |live| {
                requests += 1;
                let device = 63 - 2 * run - requests / 4;
                if requests == 2 || requests == 4 {
                    live | licences(apps.clone(), device..device + 1)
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
    assert_eq!(
        Scenario::school().revoke(devices(0..1)).settle(),
        1 + 15 + 1
    );
}

#[test]
fn of_apps_that_differ_alike_the_smallest_is_listed() {
    assert_eq!(
        Scenario::school().revoke(devices(9..10)).settle(),
        1 + 1 + 1
    );
}

#[test]
fn the_app_that_differs_most_is_listed_first() {
    let retired = [0, 9, 12, 15, 18]
        .into_iter()
        .fold(Grid::EMPTY, |all, it| all | devices(it..it + 1));
    assert_eq!(Scenario::school().revoke(retired).settle(), 1 + 14 + 5);
}

#[test]
fn guessing_stops_after_five_wrong_guesses() {
    let mut scenario = Scenario::school().revoke(licences(0..1, 0..20) | licences(1..2, 20..32));
    assert_eq!(scenario.settle(), 1 + 10 + 5 + 12);
}

#[test]
fn no_guess_is_made_where_listing_is_cheaper() {
    assert_eq!(
        Scenario::school()
            .revoke(licences(0..1, 0..20) | licences(3..4, 9..12))
            .settle(),
        1 + 10 + 1
    );
}

#[test]
fn small_apps_are_listed_in_ever_larger_rounds() {
    let result = Scenario::school()
        .revoke(licences(3..15, 0..60))
        .run(Mode::Delta);
    assert_eq!((result.requests, result.rounds), (1 + 12, 4));
}

#[test]
fn a_purge_is_a_full_read() {
    let behaviour = UpstreamBehaviour {
        page_size: 20,
        ..PLAIN
    };
    let scenario = Scenario::synced(licences(0..16, 0..20), behaviour);
    assert_eq!(scenario.revoke(devices(5..20)).settle(), 1 + 4);
}

#[test]
fn guesses_that_keep_being_right_go_on_where_a_full_read_would_no_longer_fit() {
    let scenario = Scenario::synced(
        licences(0..16, 0..60),
        UpstreamBehaviour {
            page_size: 16,
            ..PLAIN
        },
    );
    assert_eq!(scenario.revoke(devices(14..30)).settle(), 1 + 3 + 16);
}

#[test]
fn other_guesses_leave_room_to_list_the_apps() {
    let scenario = Scenario::synced(
        licences(0..3, 0..60),
        UpstreamBehaviour {
            page_size: 16,
            rejects_holder_filter: true,
            ..PLAIN
        },
    );
    assert_eq!(scenario.revoke(devices(44..50)).settle(), 1 + 3 * 4 + 5);
}

#[test]
fn a_full_read_is_made_while_it_still_fits() {
    let scenario = Scenario::synced(
        licences(0..16, 0..20),
        UpstreamBehaviour {
            page_size: 8,
            rejects_holder_filter: true,
            ..PLAIN
        },
    );
    assert_eq!(scenario.revoke(devices(18..20)).settle(), 1 + 11 + 36);
}

#[test]
fn a_full_read_follows_a_delta_that_has_used_the_budget_up() {
    let mut scenario = Scenario::synced(licences(0..2, 0..8), PLAIN)
        .assign(licences(0..2, 14..56))
        .revoke(devices(0..3));
    assert_eq!(scenario.settle(), 21 + 25);
}

#[test]
fn a_full_read_follows_where_an_app_without_a_count_has_upset_the_plan() {
    let scenario = Scenario::synced(
        licences(0..3, 0..60),
        UpstreamBehaviour {
            page_size: 20,
            uncounted_group: Some(0),
            ..PLAIN
        },
    );
    assert_eq!(
        scenario
            .revoke(licences(0..2, 22..34) | devices(30..33))
            .settle(),
        18
    );
}

#[test]
fn a_full_read_closes_a_gap_that_is_too_long() {
    let scenario = Scenario::synced(licences(0..4, 0..8), PLAIN).assign(licences(1..4, 8..55));
    let mut scenario = scenario.writing(|request, live| {
        if request == 9 {
            live | licences(15..16, 63..64)
        } else {
            live
        }
    });
    let (_, unsettled) = scenario.unsettled_by(Mode::Delta);
    assert_eq!(unsettled, Some(Unsettled::DeltaMoved));
    assert_eq!(scenario.settle(), 2 + 44);
}

#[test]
fn a_full_read_stands_in_for_a_filter_that_is_rejected() {
    let behaviour = UpstreamBehaviour {
        rejects_group_filter: true,
        ..PLAIN
    };
    let scenario = Scenario::synced(school(), behaviour);
    assert_eq!(scenario.revoke(devices(0..1)).settle(), 2 + 54);
}

#[test]
fn pages_in_flight_do_not_break_the_budget() {
    let scenario = Scenario::synced(
        licences(0..8, 0..20),
        UpstreamBehaviour {
            workers: 5,
            ..PLAIN
        },
    );
    let mut scenario = scenario.revoke(devices(0..15)).churning(1);
    let full_pages = scenario.upstream.pages(8 * 5 + 1);
    assert!(scenario.run(Mode::Delta).requests <= full_pages + full_pages / 4 + 10);
}

#[test]
fn a_long_delta_gives_way_to_a_full_read() {
    let behaviour = UpstreamBehaviour {
        revocations_look_live: true,
        ..PLAIN
    };
    let mut scenario = Scenario::synced(school(), behaviour).revoke(devices(4..60));
    assert_eq!(scenario.settle(), 1 + 3);
}

#[test]
fn a_long_delta_of_nothing_but_growth_is_read() {
    assert_eq!(
        Scenario::school().assign(licences(3..6, 0..60)).settle(),
        43
    );
}

#[test]
fn a_new_licence_is_recounted_and_not_listed() {
    let mut scenario = Scenario::school().writing(|request, live| {
        if request == 2 {
            live | licences(0..1, 60..61)
        } else {
            live
        }
    });
    assert_eq!(scenario.settle(), 1 + 1);
}

#[test]
fn a_revocation_during_a_full_read_goes_in_that_run_without_a_second_read() {
    let mut scenario = Scenario::school().writing(|request, live| {
        if request == 30 {
            live - licences(3..4, 9..10)
        } else {
            live
        }
    });
    assert_eq!(scenario.unsettled_by(Mode::Full), (54 + 4, None));
    assert_eq!(scenario.mirror.rows, scenario.upstream.live);
}

#[test]
fn a_full_read_that_moved_still_finds_what_no_count_shows() {
    let mut scenario = Scenario::school().revoke(licences(0..1, 5..6)).churning(30);
    scenario.upstream.count_errors[0] = 1;
    scenario.run(Mode::Full);
    assert_eq!(scenario.mirror.rows & licences(0..1, 5..6), Grid::EMPTY);
}

#[test]
fn removals_go_on_while_every_listing_moves() {
    let mut scenario = Scenario::school().revoke(licences(0..1, 0..40)).churning(1);
    let dead = |scenario: &Scenario| (scenario.mirror.rows & licences(0..1, 0..40)).len();
    scenario.run(Mode::Delta);
    assert_eq!(dead(&scenario), 40 - 24);
    scenario.run(Mode::Delta);
    assert_eq!(dead(&scenario), 0);
}

#[test]
fn an_app_that_is_being_rolled_out_is_listed_in_every_third_run() {
    assert_eq!(
        Scenario::synced(licences(0..3, 0..12), PLAIN).roll_out(0..1),
        [2, 2, 2 + 5, 2, 2, 2 + 6]
    );
}

#[test]
fn a_large_app_that_is_being_rolled_out_is_listed_more_rarely() {
    let scenario = Scenario::synced(
        licences(0..3, 0..44),
        UpstreamBehaviour {
            page_size: 2,
            ..PLAIN
        },
    );
    assert_eq!(scenario.roll_out(0..1), [2, 2, 2, 2 + 26, 2]);
}

#[test]
fn audits_that_are_due_together_begin_with_the_largest_and_keep_to_the_allowance() {
    let scenario = Scenario::synced(licences(0..1, 0..48) | licences(1..4, 0..12), PLAIN);
    assert_eq!(scenario.roll_out(0..4), [2, 2, 2 + 14 + 2 * 5, 2 + 5]);
}

#[test]
fn a_count_that_stays_off_is_checked_ever_more_rarely() {
    let mut scenario = Scenario::school();
    scenario.upstream.count_errors[0] = 2;
    let requests: [u64; 9] = std::array::from_fn(|run| {
        scenario
            .upstream
            .set(scenario.upstream.live | licences(15..16, run..run + 1));
        scenario.settle()
    });
    assert_eq!(
        requests,
        [1 + 15 + 1, 1 + 15, 1, 1 + 15, 1, 1, 1, 1 + 15, 1]
    );
}

#[test]
fn counts_that_lag_are_not_chased_through_every_app() {
    let mut scenario = Scenario::synced(licences(0..8, 0..40), PLAIN);
    scenario.upstream.count_errors[..8].fill(-1);
    assert_eq!(
        scenario.unsettled_by(Mode::Delta),
        (1 + 2 * 10 + 1, Some(Unsettled::CountsDisagree))
    );
}

#[test]
fn a_first_load_that_moved_gives_up_on_proofs_that_keep_moving() {
    let mut scenario = Scenario::new(SyncMethod::Counted, licences(0..3, 0..60), PLAIN).churning(2);
    assert_eq!(
        scenario.unsettled_by(Mode::Full),
        (45 + 12, Some(Unsettled::ListingMoved))
    );
}

#[test]
fn proofs_go_a_page_at_a_time_once_one_has_moved() {
    let behaviour = UpstreamBehaviour {
        workers: 5,
        ..PLAIN
    };
    let mut scenario =
        Scenario::new(SyncMethod::Counted, licences(0..3, 0..60), behaviour).churning(2);
    assert_eq!(
        scenario.unsettled_by(Mode::Full),
        (45 + 16, Some(Unsettled::ListingMoved))
    );
}

#[test]
fn a_short_listing_that_moves_is_read_to_its_end_each_time() {
    let mut scenario = Scenario::new(SyncMethod::Whole, licences(0..1, 0..20), PLAIN);
    scenario.run(Mode::Full);
    let mut scenario = scenario.writing(|request, live| {
        if request % 5 == 0 {
            live - devices(request / 5..request / 5 + 1)
        } else {
            live
        }
    });
    scenario.run(Mode::Full);
    assert_eq!(scenario.mirror.rows & devices(1..2), Grid::EMPTY);
}

#[test]
fn a_few_changed_sets_are_read_by_themselves() {
    let mut scenario = Scenario::new(SyncMethod::Sets, licences(0..4, 0..1), PLAIN);
    scenario.run(Mode::Full);
    assert_eq!(
        scenario
            .assign(licences(0..3, 1..2))
            .run(Mode::Delta)
            .rounds,
        1
    );
}
