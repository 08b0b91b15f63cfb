//! Databases that earlier releases wrote. Each dump is of [`site`] after a sync, [`change`] and another sync.
//! Format 2's also has the sources of [`Declared`].

use crate::support::*;
use crate::upstreams::fleetio::{self, Fleetio};
use crate::upstreams::legacy::{self, Legacy};
use crate::upstreams::mdm::{self, Mdm};
use crate::upstreams::music::{self, Music};
use crate::upstreams::shop::{self, Shop};

const FORMAT_1: &str = include_str!("../formats/1.sql");
const FORMAT_2: &str = include_str!("../formats/2.sql");
const SIZE: Size = Size {
    assets: 5,
    assignments: 40,
    users: 8,
    page_size: 10,
};

type Others = (Loopback<Fleetio>, Loopback<Legacy>, Loopback<Music>);

async fn site(keys: &str) -> (Apple, Others) {
    let fleet = Loopback::start(Fleetio::new(1)).await.unwrap();
    let legacy = Loopback::start(Legacy::new(3)).await.unwrap();
    let music = Loopback::start(Music::new(2)).await.unwrap();
    let never = "full_schedule = '0 0 29 2 *'";
    let sections = [
        fleetio::section(&fleet, ""),
        legacy::section(&legacy, ""),
        music::section(&music, ""),
    ];
    (
        Apple::new(SIZE, &format!("{never}\n{keys}\n{}", sections.concat())).await,
        (fleet, legacy, music),
    )
}

fn change(apple: &Apple) {
    apple.upstream().revoke(0);
    apple.upstream().edit_user(0).email = Some("moved@example.org".into());
    apple.upstream().edit_assets()[1].assigned_count += 2;
}

struct Declared {
    shop: Loopback<Shop>,
    mdm: Loopback<Mdm>,
}

impl Declared {
    /// The MDM has each of the simulator's eight devices, seen on that day of December.
    async fn start() -> Self {
        let serials: BTreeSet<_> = Organisation::new(SIZE)
            .assignments()
            .filter_map(|it| it.serial_number.clone())
            .collect();
        let device = |(serial, id)| json!({ "device_id": id, "serial_number": serial, "mdm_enabled": true, "last_check_in": format!("2026-12-0{id}T08:00:00Z") });
        let devices = serials.into_iter().zip(1..).map(device).collect();
        let mdm = Loopback::start(Mdm(vec![("/api/v1/devices", devices)]))
            .await
            .unwrap();
        Self {
            shop: Loopback::start(Shop::new(12)).await.unwrap(),
            mdm,
        }
    }

    fn keys(&self) -> String {
        let incremental = "incremental = { param = 'since', field = '/revision' }";
        let shop = shop::section(&self.shop, shop::STYLES[1], "", incremental);
        format!(
            "inventories = ['mdm']\n{shop}{}",
            mdm::section(&self.mdm, "iru")
        )
    }

    /// The last device goes, the first loses its serial number, and the second checks in.
    fn change(&self) {
        self.shop.state().edit(3);
        let devices = &mut self.mdm.state().0[0].1;
        devices.as_array_mut().unwrap().pop();
        devices[0]["serial_number"] = json!("");
        devices[1]["last_check_in"] = json!("2026-12-20T08:00:00Z");
    }
}

/// Every row of every table but those of the engine's own state.
async fn contents(site: &Site, tables: &[String]) -> Vec<String> {
    let mut contents = Vec::new();
    for table in tables {
        let (name, columns) = table.split_once('|').unwrap();
        contents.extend(
            site.db
                .rows(&format!("SELECT '{name}', {columns} FROM {name}"))
                .await,
        );
    }
    contents
}

#[tokio::test]
async fn a_database_of_format_1_opens_whole_and_carries_on_with_a_delta() {
    let (apple, _others) = site("").await;
    change(&apple);
    apple.db.rows(FORMAT_1).await;
    apple
        .db
        .rows("CREATE VIEW public.mine AS SELECT endpoint, state FROM mirror.freshness")
        .await;
    migrate_whole(&apple).await;
    assert_eq!(apple.db.count("public.mine").await, 28);
    carry_on(&apple).await;
}

#[tokio::test]
async fn a_database_of_format_2_opens_whole_and_carries_on_with_a_delta() {
    let declared = Declared::start().await;
    let (apple, _others) = site(&declared.keys()).await;
    change(&apple);
    declared.change();
    apple.db.rows(FORMAT_2).await;
    let assigned = r#"('hq', 'assignments', 'insert', '{"adam_id": "1", "serial_number": "new"}')"#;
    apple
        .db
        .rows(&format!(
            "INSERT INTO mirror.changes (source, endpoint, op, key) VALUES {assigned}"
        ))
        .await;
    apple.db.rows("CREATE VIEW public.mine AS SELECT r.*, f.* FROM (SELECT count(*) FROM (TABLE vpp.reclaimable_licenses) r) r, mirror.freshness f").await;
    migrate_whole(&apple).await;
    assert_eq!(apple.db.count("public.mine").await, 30);
    // One record lost its serial number, one reported again and one went.
    let signs = "SELECT serial_key, (last_seen_at AT TIME ZONE 'UTC')::date FROM inventory.past_signs ORDER BY 1";
    assert_eq!(
        apple.db.rows(signs).await,
        [
            "5E7178000004|2026-12-01",
            "63673B000006|2026-12-02",
            "F42E7D000003|2026-12-08"
        ]
    );
    assert_eq!(
        apple
            .db
            .rows("SELECT serial_key FROM vpp.latest_assignments")
            .await,
        ["NEW"]
    );
    declared.shop.state().edit(5);
    carry_on(&apple).await;
    assert_eq!(apple.last_run("orders", "mode, updated").await, "delta|1");
}

/// Migrates, and checks that no row of any table has changed.
pub async fn migrate_whole(site: &Site) {
    let tables = site
        .db
        .rows(
            "SELECT table_schema || '.' || table_name, string_agg(quote_ident(column_name), ', ')
             FROM information_schema.columns JOIN information_schema.tables USING (table_schema, table_name)
             WHERE table_schema IN ('vpp', 'fleetio', 'music', 'rest', 'inventory', 'mirror') AND table_type = 'BASE TABLE'
               AND table_name NOT IN ('sources', 'endpoints', 'tallies', '_sqlx_migrations') GROUP BY 1",
        )
        .await;
    let before = contents(site, &tables).await;
    assert!(before.len() > 200, "{}", before.len());
    site.ok("migrate").await;
    assert_same(contents(site, &tables).await, before);
}

async fn carry_on(apple: &Apple) {
    // However old the dump is, no full read is due.
    apple
        .db
        .rows("UPDATE mirror.endpoints SET last_full_success_at = now()")
        .await;
    apple.upstream().assign_new_device(FIRST_APP, 0);
    apple.upstream().revoke(2);
    apple.ok("sync").await;
    apple.assert_exact().await;
    assert_eq!(
        apple
            .last_run("assignments", "mode, inserted, deleted")
            .await,
        "delta|1|1"
    );
    for endpoint in ["vehicles", "licenses"] {
        assert_eq!(
            apple.last_run(endpoint, "mode, outcome").await,
            "delta|success",
            "{endpoint}"
        );
    }
    apple.ok("verify").await;
}

#[tokio::test]
async fn a_migration_gives_way_to_a_long_reader_and_tries_again() {
    let site = Site::new("").await;
    site.db.rows(FORMAT_1).await;
    let mut reader = site.db.pool.begin().await.unwrap();
    rows(&mut *reader, "TABLE mirror.freshness").await.unwrap();
    let mut migrate = site.spawn("migrate");
    site.db.until("count(*) > 0 FROM pg_locks WHERE NOT granted AND relation = 'mirror.endpoints'::regclass").await;
    // This one queues behind the migration, and so ends only if that gives way.
    site.db.until("count(*) = 28 FROM mirror.freshness").await;
    migrate.logs("waiting for a lock").await;
    reader.rollback().await.unwrap();
    migrate.ended().await.exited(0).says("applied");
}

#[tokio::test]
async fn a_role_that_may_not_create_the_new_schemas_changes_nothing_and_is_told_what_to_run() {
    let site = Site::new("").await;
    let (role, url) = site.db.add_role().await;
    let database = site.db.name();
    site.db
        .rows(&format!("GRANT CREATE ON DATABASE {database} TO {role}"))
        .await;
    rows(&sqlx::PgPool::connect(&url).await.unwrap(), FORMAT_1)
        .await
        .unwrap();
    site.db
        .rows(&format!("REVOKE CREATE ON DATABASE {database} FROM {role}"))
        .await;
    let said = site
        .run_with("migrate", "DATABASE_URL", &url)
        .await
        .exited(1)
        .says("CREATE SCHEMA inventory")
        .text();
    assert_eq!(site.db.count("mirror._sqlx_migrations").await, 5);
    site.db
        .rows(
            said.split_once("owner run: ")
                .unwrap()
                .1
                .lines()
                .next()
                .unwrap(),
        )
        .await;
    site.run_with("migrate", "DATABASE_URL", &url)
        .await
        .exited(0)
        .says("applied");
}

#[tokio::test]
async fn the_dashboards_role_can_read_what_an_upgrade_adds() {
    let site = Site::new("").await;
    site.db.rows(FORMAT_1).await;
    site.db
        .rows(
            "DO $$ BEGIN CREATE ROLE pagemirror_reader; EXCEPTION WHEN duplicate_object THEN END $$;
             GRANT USAGE ON SCHEMA mirror, vpp TO pagemirror_reader;
             GRANT SELECT ON ALL TABLES IN SCHEMA mirror, vpp TO pagemirror_reader",
        )
        .await;
    site.ok("migrate").await;
    let queries = "BEGIN; SET LOCAL ROLE pagemirror_reader;
                   TABLE rest.records; TABLE inventory.devices; TABLE vpp.device_evidence; SELECT count(*) >= 0 FROM vpp.reclaimable_licenses; COMMIT";
    assert_eq!(site.db.rows(queries).await, ["t"]);
}

#[tokio::test]
async fn a_roles_statement_timeout_does_not_cut_a_migration_short() {
    let site = Site::new("").await;
    site.db.rows(FORMAT_1).await;
    site.db
        .rows(&format!(
            "CREATE FUNCTION public.overrun() RETURNS event_trigger LANGUAGE plpgsql AS $$
             BEGIN ASSERT current_setting('statement_timeout') = '0'; END $$;
             CREATE EVENT TRIGGER overrun ON ddl_command_start WHEN TAG IN ('CREATE INDEX') EXECUTE FUNCTION public.overrun();
             ALTER DATABASE {} SET statement_timeout = '30s'",
            site.db.name()
        ))
        .await;
    site.ok("migrate").await.says("applied");
}
