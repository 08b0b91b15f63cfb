//! Other loaders, each of which is optional. Both only insert, into a table without indexes.

use crate::measure::{Cost, Report};
use crate::site::Site;
use anyhow::Result;
use serde_json::json;
use tokio::process::Command;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tool {
    Dlt,
    Faucet,
}

pub struct Peer {
    pub tool: Tool,
    /// With its version.
    pub name: String,
    program: String,
}

/// A listing by page number.
pub struct Feed<'a> {
    pub base_url: &'a str,
    pub path: &'a str,
    pub records: &'a str,
    pub page_param: &'a str,
    pub first_page: usize,
    pub pages: usize,
    pub token: &'a str,
}

/// Says how to install those that are missing.
pub async fn installed(report: &Report) -> Vec<Peer> {
    let dlt_version =
        "import importlib.metadata, psycopg2; print('dlt', importlib.metadata.version('dlt'))";
    let mut peers = Vec::new();
    for (tool, variable, usual, arguments) in [
        (
            Tool::Dlt,
            "BENCH_PYTHON",
            "python3",
            &["-c", dlt_version][..],
        ),
        (Tool::Faucet, "BENCH_FAUCET", "faucet", &["--version"]),
    ] {
        let program = std::env::var(variable).unwrap_or_else(|_| usual.to_owned());
        match Command::new(&program)
            .args(arguments)
            .output()
            .await
            .ok()
            .filter(|found| found.status.success())
        {
            Some(found) => peers.push(Peer {
                tool,
                name: String::from_utf8_lossy(&found.stdout).trim().to_owned(),
                program,
            }),
            None => report.heading(&format!(
                "A peer is skipped, as {variable} does not lead to it. See docs/performance.md."
            )),
        }
    }
    peers
}

impl Peer {
    /// Leaves the records in the view `peer.loaded`, as the JSON column `data`.
    pub async fn load(&self, site: &mut Site, feed: &Feed<'_>) -> Result<Cost> {
        let Feed {
            base_url,
            path,
            records,
            page_param,
            first_page,
            pages,
            token,
        } = *feed;
        let mut command = site.command(&self.program);
        if self.tool == Tool::Dlt {
            command.arg(concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/benches/load/dlt_load.py"
            ));
            command.args([
                &format!("{base_url}/{path}"),
                records,
                page_param,
                &first_page.to_string(),
                &pages.to_string(),
                token,
            ]);
            let cost = Cost::of(&mut command).await?;
            site.lines("CREATE VIEW peer.loaded AS SELECT to_jsonb(r) AS data FROM peer.records r")
                .await?;
            return Ok(cost);
        }
        site.lines("CREATE SCHEMA peer").await?;
        site.lines("CREATE TABLE peer.loaded (data jsonb)").await?;
        let source = json!({
            "base_url": base_url, "path": path, "method": "GET", "auth": { "type": "bearer", "config": { "token": token } },
            "query_params": {}, "records_path": format!("$.{records}[*]"), "max_pages": pages,
            "pagination": { "type": "PageNumber", "param_name": page_param, "start_page": first_page },
            "max_retries": 0, "retry_backoff": 1, "tolerated_http_errors": [], "replication_method": { "type": "FullTable" },
            "primary_keys": [], "partitions": [], "schema_sample_size": 0,
        });
        let sink = json!({
            "connection_url": site.url, "schema": "peer", "table_name": "loaded",
            "column_mapping": { "jsonb": { "column": "data" } }, "max_connections": 5,
        });
        let pipeline = json!({ "source": { "type": "rest", "config": source }, "sink": { "type": "postgres", "config": sink } });
        let file = site.folder.path().join("faucet.json");
        std::fs::write(
            &file,
            json!({ "version": 1, "name": "bench", "pipeline": pipeline }).to_string(),
        )?;
        Cost::of(command.arg("run").arg(file)).await
    }
}
