//! Requests to `/assignments` for what happens in a school. They are counts, and the same in every run.

use crate::measure::{Limit, Report};
use crate::site::{Site, source};
use crate::upstream::{Order, Shape, Upstream};
use anyhow::{Result, ensure};
use pagemirror::harness::{PrivatePostgres, SCHOOL_DEVICES, Size};

const ROLLOUT_DELTAS: usize = 9;
const PROVIDER: Size = Size {
    assets: 2000,
    assignments: 84 * 549,
    users: 50,
    page_size: 549,
};

struct Location {
    site: Site,
    upstream: Upstream,
}

pub async fn run(postgres: &PrivatePostgres, report: &mut Report) -> Result<()> {
    report.heading("Requests to /assignments in the school, whose full read has 353 pages");
    let mut school = Location::load(postgres, Shape::School(SCHOOL_DEVICES)).await?;
    for (name, event, most) in [
        (
            "one device retired",
            Order::RetireOne {
                with_small_app: false,
            },
            25.0,
        ),
        (
            "one that held a small app",
            Order::RetireOne {
                with_small_app: true,
            },
            3.0,
        ),
        ("ten devices retired", Order::Retire(10), 40.0),
        ("a hundred", Order::Retire(100), 451.0),
        (
            "the July purge, which leaves 35 pages",
            Order::Retire(8900),
            53.0,
        ),
    ] {
        report.target(name, school.after(event, &[]).await?, Limit::AtMost(most));
    }

    report.heading("In the smaller school, of 177 pages");
    school = Location::load(postgres, Shape::School(SCHOOL_DEVICES / 2)).await?;
    let nightly = school.after(Order::RevokeAtPage(90), &["--full"]).await?;
    report.target(
        "a full read with one write",
        nightly,
        Limit::AtMost(177.0 + 30.0),
    );
    school.upstream.tell(Order::RollOut(25)).await?;
    let mut most: f64 = 0.0;
    for delta in 0..ROLLOUT_DELTAS {
        if delta == 1 {
            school
                .upstream
                .tell(Order::RetireOne {
                    with_small_app: false,
                })
                .await?;
        }
        most = most.max(school.requests(&[]).await?);
    }
    report.target(
        "the dearest delta of a rollout, with a device retired",
        most,
        Limit::AtMost(40.0),
    );
    report.target(
        "the first delta after it",
        school.after(Order::RollOut(0), &[]).await?,
        Limit::AtMost(40.0),
    );

    report.heading("With 2,000 assets in 84 pages");
    let mut provider = Location::load(postgres, Shape::Even(PROVIDER)).await?;
    let nightly = provider.after(Order::RevokeAtPage(40), &["--full"]).await?;
    report.target(
        "a full read with one write",
        nightly,
        Limit::AtMost(84.0 + 30.0),
    );
    Ok(())
}

impl Location {
    async fn load(postgres: &PrivatePostgres, shape: Shape) -> Result<Self> {
        let mut upstream = Upstream::start(shape).await?;
        let mut site = Site::new(postgres, &source("hq", &upstream)).await?;
        site.sync(&[], &mut upstream).await?;
        Ok(Self { site, upstream })
    }

    /// The run must leave the mirror exact and settled.
    async fn after(&mut self, event: Order, flags: &[&str]) -> Result<f64> {
        self.upstream.tell(event).await?;
        let requests = self.requests(flags).await?;
        self.site
            .check_exact("vpp.assignments", &mut self.upstream)
            .await?;
        ensure!(
            self.site
                .holds("bool_and(settled) FROM mirror.checkpoints")
                .await?,
            "it is not settled"
        );
        Ok(requests)
    }

    async fn requests(&mut self, flags: &[&str]) -> Result<f64> {
        self.upstream.ask::<f64>(Order::Requests).await?;
        self.site.run(&[&["sync"], flags].concat()).await?;
        self.upstream.ask(Order::Requests).await
    }
}
