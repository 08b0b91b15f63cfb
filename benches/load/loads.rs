//! Rounds of a plain `COPY`, a first load and an unchanged re-sync of one listing.
//!
//! Whatever is to be compared takes turns, so that a slow minute weighs on both sides of a ratio.

use crate::measure::{Cost, ROUNDS, Report, median};
use crate::site::{Site, TARGET, source};
use crate::upstream::{Order, Upstream};
use anyhow::Result;
use pagemirror::harness::PrivatePostgres;

/// The most memory that a process with one source may use.
pub const MAX_MEBIBYTES: f64 = 48.0;
/// Memory counts as flat if ten times the rows take at most this much more of it.
pub const MAX_MEMORY_GROWTH: f64 = 1.25;

#[derive(Default)]
pub struct Loads {
    copies: Vec<f64>,
    firsts: Vec<Cost>,
    agains: Vec<Cost>,
    pub rewritten: f64,
}

impl Loads {
    pub async fn measure(postgres: &PrivatePostgres, upstream: &mut Upstream) -> Result<Self> {
        let mut loads = Self::default();
        for _ in 0..ROUNDS {
            loads.add_round(postgres, upstream).await?;
        }
        Ok(loads)
    }

    /// Returns the site with the listing in it.
    pub async fn add_round(
        &mut self,
        postgres: &PrivatePostgres,
        upstream: &mut Upstream,
    ) -> Result<Site> {
        let (config, rows) = (source("hq", upstream), tempfile::NamedTempFile::new()?);
        upstream.tell(Order::Dump(rows.path().to_owned())).await?;
        let mut site = Site::new(postgres, &config).await?;
        self.copies.push(site.copy(rows.path()).await?);
        site.check_exact("vpp.assignments", upstream).await?;

        site = Site::new(postgres, &config).await?;
        self.firsts.push(site.sync(&[TARGET], upstream).await?);
        let newest = site
            .number("max(xmin::text::bigint) FROM vpp.assignments")
            .await?;
        self.agains
            .push(site.sync(&["--full", TARGET], upstream).await?);
        self.rewritten += site
            .number(&format!(
                "count(*) FROM vpp.assignments WHERE xmin::text::bigint > {newest}"
            ))
            .await?;
        Ok(site)
    }

    pub fn copy(&self) -> f64 {
        median(self.copies.clone())
    }

    pub fn first(&self) -> Cost {
        Cost::typical(&self.firsts)
    }

    pub fn again(&self) -> Cost {
        Cost::typical(&self.agains)
    }

    pub fn mebibytes(&self) -> f64 {
        self.first().mebibytes.max(self.again().mebibytes)
    }

    pub fn print(&self, report: &Report) {
        report.figure("plain COPY into the same table", self.copy(), "s");
        report.cost("first load", self.first());
        report.cost("unchanged full re-sync", self.again());
    }
}
