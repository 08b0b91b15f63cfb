//! One customer's answers among 500, beside the same customer alone.

use crate::console::school_config;
use crate::measure::{Limit, ROUNDS, Report, median, peak_memory};
use crate::site::Site;
use crate::upstream::{Shape, Upstream};
use anyhow::{Result, ensure};
use pagemirror::harness::PrivatePostgres;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use std::time::Instant;

const CUSTOMERS: usize = 500;
const REPORTS: usize = 100;
const DEVICES: usize = 300;
const OPERATOR: &str = "the-operators-own-token";
const ROLE: &str = "bench_reader";
const PAGES: [&str; 9] = [
    "/",
    "/report",
    "/apps",
    "/apps/c0_hq/1000000001",
    "/devices",
    "/devices?enrolment=not_enrolled",
    "/reclaim",
    "/search?q=a",
    "/users/c0_hq/user-000007",
];
/// Each download's schema and name, and the source that has its rows.
const VIEWS: [(&str, &str, &str); 11] = [
    ("vpp", "license_usage", "hq"),
    ("vpp", "assets_running_low", "hq"),
    ("vpp", "daily_usage", "hq"),
    ("vpp", "device_apps", "hq"),
    ("vpp", "user_apps", "hq"),
    ("vpp", "assignment_history", "hq"),
    ("vpp", "reclaimable_licenses", "hq"),
    ("vpp", "retired_user_licenses", "hq"),
    ("business", "device_overview", "owned"),
    ("business", "warranties", "owned"),
    ("business", "unenrolled_devices", "owned"),
];
/// The views that are no download, each with the source that has its rows.
const OTHER_VIEWS: [(&str, &str); 8] = [
    ("vpp.current_users", "hq"),
    ("vpp.device_evidence", "hq"),
    ("vpp.device_signs", "hq"),
    ("vpp.expiring_subscriptions", "hq"),
    ("vpp.inventory_coverage", "hq"),
    ("business.device_servers", "owned"),
    ("mirror.conditions", "hq"),
    ("mirror.freshness", "hq"),
];
/// Copies the customer `c0` for each of the others, with devices and users of their own. Syncing them
/// all would take most of an hour.
const COPY_CUSTOMER: &str = r#"DO $$
DECLARE
    relation regclass;
    names text;
    copies text;
BEGIN
    FOR relation, names, copies IN
        SELECT attrelid, string_agg(quote_ident(attname), ', '),
               string_agg(CASE WHEN attname = 'source' THEN $x$replace(source, 'c0_', 'c' || n || '_')$x$
                               WHEN attname = 'settings' THEN $x$replace(settings::text, 'c0_', 'c' || n || '_')::jsonb$x$
                               WHEN attname IN ('serial_number', 'serial_key', 'client_user_id', 'parent_id', 'location_id')
                                   OR (attname, relname) = ('id', 'devices') THEN format($x$n || 'X' || %I$x$, attname)
                               ELSE quote_ident(attname) END, ', ')
        FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
        WHERE relkind = 'r' AND attnum > 0 AND NOT attisdropped AND attidentity = '' AND attgenerated = ''
          AND relnamespace::regnamespace::text IN ('mirror', 'vpp', 'inventory', 'business') AND relname <> 'reader_roles'
        GROUP BY attrelid HAVING bool_or(attname = 'source')
    LOOP
        EXECUTE format('INSERT INTO %s (%s) SELECT %s FROM generate_series(1, {last}) n, LATERAL (SELECT * FROM %1$s WHERE n > 0 OFFSET 0) r',
                       relation, names, copies);
    END LOOP;
END
$$"#;

fn token_of(customer: usize) -> String {
    format!("the-token-of-customer-{customer}")
}

fn config(upstream: &Upstream, customers: usize) -> String {
    let mut config = format!("[http]\nauth_token = '{OPERATOR}'\n");
    for number in 0..customers {
        let id = format!("c{number}");
        config += &school_config(upstream, &format!("{id}_"));
        config += &format!(
            "[customers.{id}]\nsources = ['{id}_hq', '{id}_mdm', '{id}_owned']\n\
             [readers.{id}]\ncustomers = ['{id}']\ntoken = '{}'\n",
            token_of(number)
        );
    }
    config + &format!("[readers.dashboard]\ncustomers = ['c0']\nsql_role = '{ROLE}'\n")
}

pub async fn run(postgres: &PrivatePostgres, report: &mut Report) -> Result<()> {
    report.heading(&format!(
        "One customer among {CUSTOMERS} of {DEVICES} devices (ms)"
    ));
    let upstream = Upstream::start(Shape::School(DEVICES)).await?;
    let mut site = Site::new(postgres, &config(&upstream, 1)).await?;
    site.lines(&format!("CREATE ROLE {ROLE}")).await?;
    site.run(&["sync"]).await?;
    let (alone, _) = measure(&mut site, report, 1).await?;

    site.lines(&COPY_CUSTOMER.replace("{last}", &(CUSTOMERS - 1).to_string()))
        .await?;
    site.configure(&config(&upstream, CUSTOMERS))?;
    let (among_many, operators_list) = measure(&mut site, report, CUSTOMERS).await?;

    for ((name, alone), (_, among_many)) in alone.into_iter().zip(among_many) {
        let name = format!("{name} (alone {alone:.1})");
        let [most, aim] =
            [alone * 3.0 + 20.0, alone * 1.2].map(|limit| (limit * 10.0).round() / 10.0);
        report.target_and_aim(&name, among_many, most, aim);
    }
    report.target(
        "the operator's list of customers",
        operators_list,
        Limit::AtMost(1000.0),
    );
    Ok(())
}

async fn milliseconds(mut work: impl AsyncFnMut() -> Result<()>) -> Result<f64> {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let began = Instant::now();
        work().await?;
        rounds.push(began.elapsed().as_secs_f64() * 1000.0);
    }
    Ok(median(rounds))
}

/// Returns the time of each of the first customer's questions, and that of the operator's first page.
async fn measure(
    site: &mut Site,
    report: &Report,
    customers: usize,
) -> Result<(Vec<(String, f64)>, f64)> {
    site.lines("VACUUM ANALYZE").await?;
    let port = std::net::TcpListener::bind("127.0.0.1:0")?
        .local_addr()?
        .port();
    let mut daemon = site.start_daemon_on(port)?;
    let client = reqwest::Client::builder().no_proxy().build()?;
    let get = async |token: &str, path: &str| -> Result<()> {
        let request = client
            .get(format!("http://127.0.0.1:{port}{path}"))
            .bearer_auth(token);
        request.send().await?.error_for_status()?.bytes().await?;
        Ok(())
    };
    site.until("count(*) > 0 FROM pg_stat_activity WHERE application_name = 'pagemirror'")
        .await?;
    while get(OPERATOR, "/readyz").await.is_err() {
        ensure!(daemon.try_wait()?.is_none(), "the daemon has ended");
    }
    // Each source checks once whether a run is due.
    site.until(
        "bool_and(state = 'idle' AND state_change < now() - interval '300ms')
         FROM pg_stat_activity WHERE application_name = 'pagemirror'",
    )
    .await?;

    let mut times = Vec::new();
    let token = token_of(0);
    let json = VIEWS.map(|(_, name, _)| format!("/api/v1/{name}"));
    let paths = PAGES.into_iter().chain(json.iter().map(String::as_str));
    for path in paths.chain(["/export/reclaimable_licenses.csv"]) {
        times.push((
            path.to_owned(),
            milliseconds(async || get(&token, path).await).await?,
        ));
    }
    if customers > 1 {
        let began = Instant::now();
        let mut peaks = Vec::new();
        for customer in 0..REPORTS {
            get(&token_of(customer), "/report").await?;
            peaks.extend(daemon.id().and_then(peak_memory));
        }
        let seconds = began.elapsed().as_secs_f64();
        let growth = peaks
            .last()
            .zip(peaks.get(REPORTS / 10))
            .map(|(last, early)| last - early);
        report.figure(&format!("the reports of {REPORTS} customers"), seconds, "s");
        report.figure(
            "growth of the peak memory after the first tenth",
            growth.unwrap_or_default(),
            "MiB",
        );
    }
    let operators_list = milliseconds(async || get(OPERATOR, "/").await).await?;
    site.stop_daemon(daemon).await?;

    times.extend(measure_views(site).await?);
    Ok((times, operators_list))
}

/// Returns the time of the first customer's rows of each view, for the owner and for a reader's role.
async fn measure_views(site: &Site) -> Result<Vec<(String, f64)>> {
    let of_source = |view: &str, source| format!("{view} WHERE source = 'c0_{source}'");
    let downloads =
        VIEWS.map(|(schema, name, source)| of_source(&format!("{schema}.{name}"), source));
    let others = OTHER_VIEWS.map(|(view, source)| of_source(view, source));
    let of_reader = VIEWS.map(|(_, name, _)| format!("mirror_customer.{name}"));

    let mut times = Vec::new();
    for (role, relations) in [
        ("NONE", [&downloads[..], &others].concat()),
        (ROLE, of_reader.to_vec()),
    ] {
        let mut connection = PgConnection::connect(&site.url).await?;
        // JIT is on by default in Postgres, but not in the private server.
        connection
            .execute(AssertSqlSafe(format!("SET ROLE {role}; SET jit = on")))
            .await?;
        for rows in relations {
            let read = async || {
                connection
                    .execute(AssertSqlSafe(format!("SELECT * FROM {rows}")))
                    .await?;
                Ok(())
            };
            let time = milliseconds(read).await?;
            times.push((rows, time));
        }
    }
    Ok(times)
}
