//! What `deploy/` and the manual ask of the database and the daemon.

use crate::support::*;

async fn with_history() -> Apple {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().revoke(0);
    apple.upstream().edit_assets()[1].available_count = 0;
    apple.ok("sync").await;
    apple
}

#[tokio::test]
async fn the_dashboard_role_reads_everything_even_future_tables_and_writes_nothing() {
    let apple = with_history().await;
    let (role, url) = apple.db.add_role().await;
    let script =
        include_str!("../../deploy/dashboard-role.sql").replace("pagemirror_reader", &role);
    for _ in 0..2 {
        apple.db.rows(&script).await;
    }
    apple
        .db
        .rows("CREATE TABLE vpp.future AS SELECT 1; CREATE TABLE fleetio.future AS SELECT 1")
        .await;
    let reader = sqlx::PgPool::connect(&url).await.unwrap();
    for query in [
        "TABLE vpp.future",
        "TABLE fleetio.future",
        "TABLE mirror.freshness",
        "SELECT vpp.holders_at('1000000001', now())",
    ] {
        assert!(!rows(&reader, query).await.unwrap().is_empty(), "{query}");
    }
    for query in [
        "DELETE FROM vpp.assets",
        "UPDATE mirror.checkpoints SET settled = false",
        "CREATE TABLE vpp.mine ()",
    ] {
        assert!(
            rows(&reader, query)
                .await
                .unwrap_err()
                .to_string()
                .contains("permission denied"),
            "{query}"
        );
    }
}

#[tokio::test]
async fn every_query_of_the_grafana_dashboard_gives_rows() {
    let apple = with_history().await;
    let dashboard: Value = serde_json::from_str(include_str!(
        "../../deploy/grafana/dashboards/licences.json"
    ))
    .unwrap();
    let panels = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|panel| panel["targets"].as_array().unwrap());
    let variables = dashboard["templating"]["list"]
        .as_array()
        .unwrap()
        .iter()
        .map(|variable| &variable["query"]);
    let queries: Vec<&Value> = panels
        .map(|target| &target["rawSql"])
        .chain(variables)
        .collect();
    assert!(queries.len() >= 10);
    for query in queries {
        let query = query
            .as_str()
            .unwrap()
            .replace("${source:sqlstring}", "'hq'");
        let query = query
            .replace("$__timeFrom()", "(now() - interval '30 days')")
            .replace("$__timeTo()", "now()");
        assert!(!apple.db.rows(&query).await.is_empty(), "{query}");
    }
}

#[tokio::test]
async fn every_query_in_the_manual_runs() {
    let apple = with_history().await;
    apple
        .db
        .rows("UPDATE mirror.checkpoints SET history_from = '2001-01-01'")
        .await;
    let blocks: Vec<&str> = include_str!("../../docs/dashboards.md")
        .split("```sql")
        .skip(1)
        .collect();
    assert!(blocks.len() >= 3);
    for block in blocks {
        assert!(
            !apple
                .db
                .rows(block.split("```").next().unwrap())
                .await
                .is_empty(),
            "{block}"
        );
    }
}

#[tokio::test]
async fn the_alert_rules_use_real_metrics_and_the_manual_lists_every_metric_and_alert() {
    let apple = with_history().await;
    apple.reconfigure(&format!(
        "[alerts.it]\nkind = 'slack'\nurl = '{}'",
        apple.simulator.origin()
    ));
    let metrics = apple.daemon().await.get("/metrics").await;
    let (rules, manual) = (
        include_str!("../../deploy/prometheus/alerts.yml"),
        include_str!("../../docs/http.md"),
    );
    let exposed: Vec<&str> = metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next())
        .collect();
    let words = || rules.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    assert!(words().any(|word| word.starts_with("pagemirror_")));
    for metric in words().filter(|word| word.starts_with("pagemirror_")) {
        assert!(exposed.contains(&metric), "{metric}");
    }
    let alerts = words().filter(|word| word.starts_with("Pagemirror"));
    for name in exposed
        .iter()
        .map(|metric| metric.trim_start_matches("pagemirror_"))
        .chain(alerts)
    {
        assert!(manual.contains(&format!("`{name}`")), "{name}");
    }
}

#[tokio::test]
async fn the_tables_have_statistics_once_a_first_load_or_a_large_change_is_done() {
    let apple = Apple::new(SMALL, "").await;
    apple.ok("migrate").await;
    apple
        .db
        .rows("ALTER TABLE vpp.assignments SET (autovacuum_enabled = off)")
        .await;
    let estimate = "SELECT reltuples, (SELECT count(*) > 0 FROM pg_stats WHERE tablename = relname) FROM pg_class
                    WHERE oid = 'vpp.assignments'::regclass";
    for (revoked, expected) in [(0, "400|t"), (5, "400|t"), (150, "245|t")] {
        (0..revoked).for_each(|_| drop(apple.upstream().revoke(0)));
        apple.ok("sync").await;
        assert_eq!(apple.db.row(estimate).await, expected);
    }
}

#[test]
fn the_operators_rules_are_the_alerts() {
    let made = std::process::Command::new(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/deploy/prometheus/to-prometheus-rule"
    ))
    .output();
    let shipped = include_str!("../../deploy/kubernetes/prometheus-operator/rules.yaml");
    assert_eq!(String::from_utf8(made.unwrap().stdout).unwrap(), shipped);
}

const DEPLOYMENT: &str = include_str!("../../deploy/kubernetes/base/deployment.yaml");
const KUBERNETES_CONFIG: &str = include_str!("../../deploy/kubernetes/base/pagemirror.toml");
const CLUSTER: &str = include_str!("../../deploy/kubernetes/cloudnative-pg/cluster.yaml");

#[test]
fn every_aggregation_in_the_alert_rules_keeps_the_namespace() {
    let rules = include_str!("../../deploy/prometheus/alerts.yml");
    let groupings: Vec<&str> = rules.split(" by (").skip(1).collect();
    assert!(groupings.len() >= rules.matches("- alert:").count());
    for grouping in groupings {
        assert!(grouping.starts_with("namespace, job"), "{grouping}");
    }
}

#[test]
fn the_image_listens_on_both_families_without_overriding_the_config() {
    let dockerfile = include_str!("../../Dockerfile");
    assert!(dockerfile.contains("PAGEMIRROR_DEFAULT_LISTEN=:9470"));
    assert!(!dockerfile.contains("PAGEMIRROR__HTTP__LISTEN"));
    assert!(KUBERNETES_CONFIG.contains(r#"listen = ":9470""#));
}

#[test]
fn the_deployment_keeps_the_released_selector() {
    let released = "\n  selector:\n    matchLabels: {app.kubernetes.io/name: pagemirror}\n";
    assert!(DEPLOYMENT.contains(released));
    let kustomization = include_str!("../../deploy/kubernetes/base/kustomization.yaml");
    assert!(!kustomization.contains("includeSelectors"));
    assert!(!kustomization.contains("commonLabels"));
}

#[test]
fn the_pods_read_secrets_from_mounts_that_kubernetes_updates() {
    assert!(!DEPLOYMENT.contains("subPath:"));
    assert!(!DEPLOYMENT.contains("secretKeyRef"));
    let files: Vec<&str> = KUBERNETES_CONFIG
        .lines()
        .filter_map(|line| line.split_once("_file = \""))
        .map(|(_, file)| file)
        .collect();
    assert_eq!(files.len(), 3);
    for file in files {
        let (folder, _) = file.rsplit_once('/').unwrap();
        let mount = format!("mountPath: {folder},");
        assert!(DEPLOYMENT.contains(&mount), "{folder}");
    }
}

#[test]
fn each_mounted_secret_has_a_placeholder_that_takes_a_name_prefix() {
    let placeholders = include_str!("../../deploy/kubernetes/base/secret-names.yaml");
    let mounts: Vec<&str> = DEPLOYMENT.split("secretName: ").skip(1).collect();
    assert_eq!(mounts.len(), 2);
    for mount in mounts {
        let (name, _) = mount.split_once(',').unwrap();
        assert!(placeholders.contains(&format!("name: {name}\n")), "{name}");
    }
}

#[test]
fn the_cluster_pins_the_major_version_that_the_guide_names() {
    let (_, tag) = CLUSTER.split_once("/postgresql:").unwrap();
    let major: String = tag.chars().take_while(char::is_ascii_digit).collect();
    let guide = include_str!("../../docs/kubernetes.md");
    assert!(guide.contains(&format!("asks for Postgres {major}.")));
}

#[test]
fn the_cluster_has_the_label_that_protects_it_from_deletion() {
    let label = r#"pagemirror/protected: "true""#;
    let policy = include_str!("../../deploy/kubernetes/protect-database/policy.yaml");
    assert!(CLUSTER.contains(label));
    assert!(policy.contains(label));
}

#[tokio::test]
async fn the_man_page_has_each_command_with_its_options() {
    let page = Site::new("")
        .await
        .ok("manual")
        .await
        .says(".SS probe")
        .says("allow\\-mass\\-delete");
    assert!(!page.stdout.contains("hold-postgres"));
}
