//! One suite for all traversal styles. A new style gets a [`Style`] and a line in `conform!`.

mod styles;

use crate::support::*;

/// Twelve pages of ten.
const RECORDS: usize = 120;

trait Style: 'static {
    type Upstream: SimulatedApi;
    /// The source and the endpoint under test.
    const TARGET: (&str, &str);
    const TABLE: &str;
    /// Those that [`Self::rows`] gives, the key first.
    const COLUMNS: &str;
    /// Where a page has its records, and what leads to the next page, as JSON pointers.
    const LIST: &str;
    const ONWARD: Option<&str>;
    const HAS_DELTA: bool;
    const IS_PARALLEL: bool;

    fn upstream() -> Self::Upstream;
    fn section(server: &Loopback<Self::Upstream>, keys: &str) -> String;
    /// Which page of the endpoint under test this asks for, counted from 0.
    fn page(asked: &ReceivedRequest) -> Option<usize>;
    /// In the listing's order.
    fn rows(upstream: &Self::Upstream) -> Vec<String>;
    fn add(upstream: &mut Self::Upstream);
    fn edit(upstream: &mut Self::Upstream, position: usize);
    fn remove(upstream: &mut Self::Upstream, position: usize);
}

struct Trial<S: Style> {
    site: Site,
    server: Loopback<S::Upstream>,
}

impl<S: Style> Trial<S> {
    async fn new(keys: &str) -> Self {
        let server = Loopback::start(S::upstream()).await.unwrap();
        Self {
            site: Site::new(&S::section(&server, keys)).await,
            server,
        }
    }

    async fn synced(keys: &str) -> Self {
        let trial = Self::new(keys).await;
        trial.run("sync").await.exited(0);
        trial
    }

    async fn run(&self, command: &str) -> Ran {
        self.site
            .run(&format!("{command} {}/{}", S::TARGET.0, S::TARGET.1))
            .await
    }

    async fn mirrored(&self) -> Vec<String> {
        self.site
            .db
            .rows(&format!("SELECT {} FROM {}", S::COLUMNS, S::TABLE))
            .await
    }

    async fn snapshot(&self) -> String {
        self.site.snapshot(S::TABLE, S::TARGET.1).await
    }

    async fn assert_exact(&self) {
        assert_same(self.mirrored().await, S::rows(&self.server.state()));
    }
}

async fn full<S: Style>() {
    for keys in ["", "max_concurrency = 1"] {
        let trial = Trial::<S>::synced(keys).await;
        trial.assert_exact().await;
        assert_eq!(trial.mirrored().await.len(), RECORDS);
        trial.run("verify").await.exited(0);
        trial.site.ok("check").await;
    }
}

async fn changes<S: Style>() {
    let trial = Trial::<S>::synced("").await;
    S::edit(&mut trial.server.state(), 4);
    S::add(&mut trial.server.state());
    trial.run("verify").await.exited(1);
    trial.run("sync").await.exited(0);
    trial.assert_exact().await;
    let run = trial
        .site
        .last_run(S::TARGET.1, "mode, requests < 12")
        .await;
    assert_eq!(run, if S::HAS_DELTA { "delta|t" } else { "full|f" });
}

async fn removal<S: Style>() {
    let trial = Trial::<S>::synced("").await;
    S::remove(&mut trial.server.state(), 55);
    trial.run("sync --full").await.exited(0);
    trial.assert_exact().await;
    assert_eq!(
        trial.site.db.rows("SELECT op FROM mirror.changes").await,
        ["delete"]
    );
}

async fn fault_on_a_middle_page<S: Style>() {
    let trial = Trial::<S>::synced("retry_for = '300ms'").await;
    let before = trial.snapshot().await;
    S::remove(&mut trial.server.state(), 0);
    for fault in [SimulatedReply::raw(500, ""), SimulatedReply::raw(200, "{}")] {
        trial
            .server
            .set_hook(move |asked, _| (S::page(asked) == Some(5)).then(|| reply(fault.clone()))?);
        trial.run("sync --full").await.exited(1);
        assert_eq!(trial.snapshot().await, before);
    }
    trial.site.configure(&S::section(&trial.server, ""));
    let mut faults = vec![
        InjectedFault::Reset,
        InjectedFault::CutBody,
        InjectedFault::Reply(SimulatedReply::raw(200, "{}")),
    ];
    trial
        .server
        .set_hook(move |asked, _| (S::page(asked) == Some(5)).then(|| faults.pop())?);
    trial.run("sync --full").await.exited(0);
    trial.assert_exact().await;
}

async fn empty_middle_page<S: Style>() {
    for keys in ["", "max_concurrency = 1"] {
        let trial = Trial::<S>::new(keys).await;
        trial.server.set_hook(|asked, upstream| {
            S::page(asked).filter(|page| *page == 5)?;
            altered(upstream, asked, |page| {
                *page.pointer_mut(S::LIST).unwrap() = json!([]);
                page.pointer_mut("/size")
                    .into_iter()
                    .for_each(|size| *size = json!(0));
            })
        });
        trial.run("sync").await.exited(0);
        let mut expected = S::rows(&trial.server.state());
        expected.drain(50..60);
        assert_same(trial.mirrored().await, expected);
    }
}

async fn cycle<S: Style>() {
    let trial = Trial::<S>::synced("max_concurrency = 1\nretry_for = '300ms'").await;
    let before = trial.snapshot().await;
    for back_to in [1, 7, 8] {
        let mut earlier = None;
        trial.server.record();
        trial
            .server
            .set_hook(move |asked, upstream| match (S::page(asked)?, S::ONWARD) {
                (page, _) if page == back_to - 1 => {
                    reply(earlier.insert(upstream.answer(asked)).clone())
                }
                (8, None) => reply(earlier.clone()?),
                (8, Some(onward)) => {
                    let earlier: Value = serde_json::from_slice(&earlier.as_ref()?.body).unwrap();
                    altered(upstream, asked, |page| {
                        *page.pointer_mut(onward).unwrap() =
                            earlier.pointer(onward).unwrap().clone()
                    })
                }
                _ => None,
            });
        trial
            .run("sync --full")
            .await
            .exited(1)
            .says(if S::ONWARD.is_some() {
                "cycle"
            } else {
                "another page"
            });
        assert!(trial.server.log().len() < 30);
        assert_eq!(trial.snapshot().await, before);
    }
}

async fn moving_data<S: Style>() {
    for mut moves in [1, usize::MAX] {
        let trial = Trial::<S>::synced("max_concurrency = 1").await;
        let before = trial.mirrored().await;
        // The total stays the same, and an unchanged row slides onto a page that has been read.
        trial.server.set_hook(move |asked, upstream| {
            moves = moves.checked_sub((S::page(asked)? == 5).then_some(1)?)?;
            S::remove(upstream, 2);
            S::add(upstream);
            None
        });
        trial.run("sync --full").await.exited(0);
        let (after, live) = (trial.mirrored().await, S::rows(&trial.server.state()));
        let lost: Vec<_> = before
            .iter()
            .filter(|row| live.contains(row) && !after.contains(row))
            .collect();
        assert!(lost.is_empty(), "falsely removed: {lost:?}");
        trial.server.clear_hook();
        trial.run("sync --full").await.exited(0);
        trial.assert_exact().await;
        assert_eq!(trial.site.state(S::TARGET.1).await, "fresh");
    }
}

async fn the_cap<S: Style>() {
    let trial = Trial::<S>::new("").await;
    trial.server.set_latency(Duration::from_millis(10));
    let release = hold(&trial.server, |asked| {
        S::IS_PARALLEL && (Some(1)..=Some(5)).contains(&S::page(asked))
    });
    let mut sync = trial.site.spawn("sync");
    until(async || !S::IS_PARALLEL || trial.server.in_flight() >= 5).await;
    release.cancel();
    sync.ended().await.exited(0);
    assert!(trial.server.peak_in_flight() <= 5);
    trial.assert_exact().await;
}

macro_rules! conform {
    ($($module:ident: $style:ty,)*) => {$(
        mod $module {
            conform!($style => full changes removal fault_on_a_middle_page empty_middle_page cycle moving_data the_cap);
        }
    )*};
    ($style:ty => $($check:ident)*) => {$(
        #[tokio::test]
        async fn $check() {
            super::$check::<$style>().await;
        }
    )*};
}

conform! {
    apple_page_index: super::styles::PageIndex,
    apple_cursor: super::styles::Cursor,
    legacy_batch_token: super::styles::BatchToken,
    fleetio_cursor: super::styles::FleetioList<false>,
    fleetio_page_number: super::styles::FleetioList<true>,
    business_next_link: super::styles::OwnedDevices<false>,
    business_with_each_unknown_turned: super::styles::OwnedDevices<true>,
    music_next_link: super::styles::NextLink,
    declared_cursor: super::styles::Declared<2>,
    declared_next_url: super::styles::Declared<4>,
}

/// In these styles an empty page is the end, and there is no link that could lead back.
macro_rules! conform_by_position {
    ($($module:ident: $style:literal,)*) => {$(
        mod $module {
            conform!(super::styles::Declared<$style> => full changes removal fault_on_a_middle_page moving_data the_cap);
        }
    )*};
}

conform_by_position! {
    declared_page: 0,
    declared_offset: 1,
    declared_after: 3,
}
