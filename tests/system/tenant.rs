//! Sharing a Postgres: nothing in it waits on upstream.

use crate::support::*;

const OURS: &str =
    "pg_stat_activity WHERE datname = current_database() AND application_name = 'pagemirror'";

/// Passes only at a moment when pagemirror has no transaction, snapshot or lock on a table.
async fn holds_nothing(site: &Site) {
    site.db
        .until(&format!(
            "NOT EXISTS (SELECT FROM {OURS} AND (state <> 'idle' OR backend_xid IS NOT NULL OR backend_xmin IS NOT NULL))
             AND NOT EXISTS (SELECT FROM pg_locks WHERE locktype <> 'advisory' AND pid IN (SELECT pid FROM {OURS}))"
        ))
        .await;
}

fn pause_repairs(
    simulator: &Simulator,
    is_paused: impl Fn(&ReceivedRequest) -> bool + Send + 'static,
) {
    simulator.set_hook(move |asked, _| {
        (is_for(asked, "assignments") && asked.param("adamId").is_some() && is_paused(asked))
            .then(|| reply(SimulatedReply::raw(503, "").with_header("retry-after", 240)))?
    });
}

#[tokio::test]
async fn a_paused_repair_holds_nothing_and_an_index_can_be_dropped_meanwhile() {
    let apple = Apple::synced(SMALL, "retry_for = '1h'").await;
    apple
        .db
        .rows("CREATE INDEX mine ON vpp.assignments (pricing_param)")
        .await;
    apple.upstream().assign_new_device(FIRST_APP, 0);
    apple.upstream().revoke(5);
    pause_repairs(&apple.simulator, |_| true);
    let _sync = apple.spawn("sync");
    apple
        .db
        .until("paused_until > now() FROM mirror.sources")
        .await;
    holds_nothing(&apple).await;
    apple
        .db
        .rows("SET lock_timeout = '30s'; DROP INDEX vpp.mine")
        .await;
    assert_eq!(apple.last_run("assignments", "outcome").await, "running");
}

#[tokio::test]
async fn vacuum_frees_rows_during_a_slow_load() {
    let apple = Apple::new(LARGE, "").await;
    // A server of its own, as a transaction in any database holds VACUUM back.
    let server = PrivatePostgres::start(&apple.path("own")).unwrap();
    let pool = sqlx::PgPool::connect_lazy(&server.url()).unwrap();
    rows(
        &pool,
        "CREATE TABLE unrelated AS SELECT generate_series(1, 1000)",
    )
    .await
    .unwrap();
    let release = hold(&apple.simulator, |asked| is_page(asked, 39));
    let mut sync = Process::spawn(
        apple
            .command("sync hq/assignments")
            .env("DATABASE_URL", server.url()),
    );
    until(async || apple.requests_to("assignments").len() == 40).await;
    rows(&pool, "DELETE FROM unrelated").await.unwrap();
    until(async || {
        rows(&pool, "VACUUM unrelated").await.unwrap();
        rows(&pool, "SELECT pg_relation_size('unrelated')")
            .await
            .unwrap()
            == ["0"]
    })
    .await;
    release.cancel();
    sync.ended().await.exited(0).says("20,000");
}

#[tokio::test]
async fn the_ninth_source_keeps_its_schedule_while_eight_are_paused() {
    let simulator = Simulator::start(Organisation::new(SMALL)).await.unwrap();
    let tokens: Vec<String> = (0..9)
        .map(|number| token(&number.to_string(), 300))
        .collect();
    let sections = tokens.iter().enumerate().map(|(number, token)| {
        let keys =
            "kind = 'apple_vpp'\nretry_for = '1h'\nendpoints.assignments.delta_schedule = '300ms'";
        source(
            &format!("s{number}"),
            &format!(
                "base_url = '{}'\ntoken = '{token}'\n{keys}",
                simulator.base_url()
            ),
        )
    });
    let site = Site::new(&format!(
        "database.max_connections = 4\n{}",
        sections.collect::<String>()
    ))
    .await;
    site.ok("sync").await;
    simulator.state().assign_new_device(FIRST_APP, 0);
    simulator.state().revoke(5);
    pause_repairs(&simulator, move |asked| {
        !asked.header("authorization").unwrap().ends_with(&tokens[8])
    });
    let _daemon = site.daemon().await;
    site.db
        .until("count(*) = 8 FROM mirror.sources WHERE paused_until > now()")
        .await;
    for left in [399, 398] {
        simulator.state().revoke(0);
        site.db
            .until(&format!(
                "count(*) = {left} FROM vpp.assignments WHERE source = 's8'"
            ))
            .await;
    }
}

#[tokio::test]
async fn a_round_in_which_nothing_changed_leaves_the_catalog_alone_and_writes_little_wal() {
    let apple = Apple::new(
        Size {
            assets: 400,
            page_size: 549,
            ..LARGE
        },
        "",
    )
    .await;
    // A server of its own, whose WAL no other test adds to.
    let server = PrivatePostgres::start(&apple.path("own")).unwrap();
    let pool = sqlx::PgPool::connect_lazy(&server.url()).unwrap();
    let number = async |sql: &str| rows(&pool, sql).await.unwrap()[0].parse::<u64>().unwrap();
    for setting in [
        "ALTER SYSTEM SET autovacuum = off",
        "ALTER SYSTEM SET full_page_writes = off",
        "SELECT pg_reload_conf()",
    ] {
        rows(&pool, setting).await.unwrap();
    }
    let after = async |command| {
        apple
            .run_with(command, "DATABASE_URL", &server.url())
            .await
            .exited(0);
        // A session reports its statistics as it ends.
        until(async || number(&format!("SELECT count(*) FROM {OURS}")).await == 0).await;
        let catalog = "SELECT sum(n_tup_ins + n_tup_upd + n_tup_del) FROM pg_stat_sys_tables WHERE schemaname = 'pg_catalog'";
        (
            number(catalog).await,
            number("SELECT pg_current_wal_insert_lsn() - '0/0'").await,
        )
    };
    let mut before = after("sync").await;
    for command in ["sync", "sync --full"] {
        let now = after(command).await;
        assert_eq!(now.0, before.0, "{command}");
        assert!(
            now.1 - before.1 < 7 * 2500,
            "{command} wrote {} bytes for seven runs",
            now.1 - before.1
        );
        before = now;
    }
    assert_eq!(number("SELECT count(*) FROM mirror.staged_pages").await, 0);
}

#[tokio::test]
async fn a_busy_first_load_reads_what_it_has_staged_only_a_few_times() {
    const ROWS: usize = 40_000;
    let apple = Apple::new(
        Size {
            assets: 100,
            assignments: ROWS,
            page_size: 200,
            ..LARGE
        },
        "",
    )
    .await;
    // Every asset is then listed, and the listings of some move, so that their holders are asked after.
    let mut second_pages = 0;
    apple.simulator.set_hook(move |asked, upstream| {
        (asked.param("pageIndex") == Some("1")).then(|| second_pages += 1)?;
        if second_pages % 10 == 1 {
            let own = upstream
                .assignments()
                .position(|row| asked.param("adamId").is_none_or(|id| *row.adam_id == *id));
            upstream.revoke(own?);
        }
        None
    });
    apple.ok("sync hq/assets hq/assignments").await;
    // A session reports its statistics as it ends.
    apple
        .db
        .until(&format!("NOT EXISTS (SELECT FROM {OURS})"))
        .await;
    let read = "SELECT seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes i WHERE i.relid = t.relid)
                FROM pg_stat_user_tables t WHERE relid = 'mirror.staged_rows'::regclass";
    let read: usize = apple.db.row(read).await.parse().unwrap();
    assert!((ROWS..20 * ROWS).contains(&read), "{read}");
    apple.simulator.clear_hook();
    apple.ok("sync").await;
    apple.assert_assignments_exact().await;
}

#[tokio::test]
async fn no_users_object_is_taken_for_ours_and_no_temporary_table_is_needed() {
    let apple = Apple::new(SMALL, "").await;
    let ((role, url), database) = (apple.db.add_role().await, apple.db.name());
    let names = [
        "stage",
        "staged",
        "diff",
        "scope",
        "moved",
        "staged_pages",
        "staged_changes",
        "assignments",
        "runs",
    ];
    for name in names {
        apple
            .db
            .rows(&format!(
                "CREATE TABLE public.{name} AS SELECT 'mine'; GRANT ALL ON public.{name} TO {role}"
            ))
            .await;
    }
    apple
        .db
        .rows(&format!(
            "GRANT CREATE ON DATABASE {database} TO {role}; REVOKE TEMPORARY ON DATABASE {database} FROM public;
             ALTER DATABASE {database} SET search_path = public, pg_temp"
        ))
        .await;
    let mut random = fastrand::Rng::with_seed(1);
    for command in ["sync", "sync", "sync --full"] {
        (0..20).for_each(|_| apple.upstream().churn(&mut random));
        apple
            .run_with(command, "DATABASE_URL", &url)
            .await
            .exited(0);
        apple.assert_exact().await;
    }
    for name in names {
        assert_eq!(
            apple.db.rows(&format!("TABLE public.{name}")).await,
            ["mine"]
        );
    }
}
