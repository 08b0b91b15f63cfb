//! Generated connection strings, variables and files lead where they lead psql.

use crate::support::*;
use fastrand::Rng;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, UnixListener};
use tokio::process::Command;
use tokio::task::JoinSet;

/// What reached a server: which one, by which transport, as whom, and with which password.
type Visits = Arc<parking_lot::Mutex<Vec<String>>>;

async fn body(client: &mut (impl AsyncRead + Unpin)) -> Option<Vec<u8>> {
    let mut body = vec![0; client.read_u32().await.ok()? as usize - 4];
    client.read_exact(&mut body).await.ok().map(|_| body)
}

/// Asks for a password, and refuses it.
async fn note(
    mut client: impl AsyncRead + AsyncWrite + Unpin,
    startup: Vec<u8>,
    place: String,
    visits: Visits,
) -> Option<()> {
    let words: Vec<&str> = str::from_utf8(&startup[4..]).ok()?.split('\0').collect();
    let value = |name| {
        words
            .chunks(2)
            .find(|pair| pair[0] == name)
            .map(|pair| pair[1])
    };
    visits.lock().push(format!(
        "{place} as {:?} to {:?}",
        value("user"),
        value("database")
    ));
    client
        .write_all(b"R\0\0\0\x08\0\0\0\x03")
        .await
        .and(client.read_u8().await)
        .ok()?;
    // psql hangs up where it has no password, and sqlx sends an empty one.
    let password = body(&mut client)
        .await
        .filter(|password| password != b"\0")?;
    visits
        .lock()
        .last_mut()?
        .push_str(&format!(" with {:?}", String::from_utf8_lossy(&password)));
    let fields = b"SFATAL\0VFATAL\0C28P01\0Mno\0\0";
    client
        .write_all(&[&b"E"[..], &(fields.len() as u32 + 4).to_be_bytes(), fields].concat())
        .await
        .ok()
}

async fn serve(
    mut client: impl AsyncRead + AsyncWrite + Unpin,
    name: &str,
    tls: Option<&Certificate>,
    visits: Visits,
) -> Option<()> {
    loop {
        let startup = body(&mut client).await?;
        match (&startup[..], tls) {
            ([4, 210, 22, 47], Some(certificate)) => {
                client.write_all(b"S").await.ok()?;
                let mut client = certificate.acceptor.accept(client).await.ok()?;
                let startup = body(&mut client).await?;
                return note(client, startup, format!("{name} by TLS"), visits).await;
            }
            ([4, 210, ..], _) => client.write_all(b"N").await.ok()?,
            _ => return note(client, startup, name.to_owned(), visits).await,
        }
    }
}

/// Each place's host and port. The last is down.
type Places = [(String, u16); 4];

/// Some settings, which may repeat or be empty. A host always comes with its port, so nothing leads elsewhere.
fn settings(random: &mut Rng, places: &Places, has_host: bool) -> Vec<(&'static str, String)> {
    let choices: [(&str, &[&str]); 7] = [
        (
            "sslmode",
            &[
                "require",
                "require",
                "prefer",
                "disable",
                "allow",
                "verify-full",
                "verify-ca",
                "",
            ],
        ),
        ("sslmode", &["require", "prefer", "disable"]),
        ("user", &["ann", "b:o b", "*", ""]),
        ("dbname", &["one", "two", ""]),
        ("password", &["stated", "a b'c\\d&e@f", ""]),
        ("passfile", &["other.pass", "nowhere", ""]),
        ("target_session_attrs", &["any", "read-write"]),
    ];
    let pick = |random: &mut Rng| {
        let (keyword, values) = random.choice(choices).unwrap();
        (keyword, random.choice(values).unwrap().to_string())
    };
    let mut settings: Vec<_> = (0..random.usize(..4)).map(|_| pick(random)).collect();
    if has_host {
        let chosen: Vec<_> = (0..random.usize(1..=3))
            .map(|_| random.choice(places).unwrap())
            .collect();
        settings.push((
            "host",
            chosen
                .iter()
                .map(|(host, _)| host.clone())
                .collect::<Vec<_>>()
                .join(","),
        ));
        settings.push((
            "port",
            chosen
                .iter()
                .map(|(_, port)| port.to_string())
                .collect::<Vec<_>>()
                .join(","),
        ));
    }
    settings
}

fn connection_string(random: &mut Rng, mut settings: Vec<(&'static str, String)>) -> String {
    if random.bool() {
        let pair = |(key, value): &(_, String)| {
            format!(
                "{key} = '{}'",
                value.replace('\\', "\\\\").replace('\'', "\\'")
            )
        };
        return format!(
            "application_name=x {}",
            settings.iter().map(pair).collect::<Vec<_>>().join("  ")
        );
    }
    let encode = |value: &str| {
        value
            .bytes()
            .map(|byte| format!("%{byte:02x}"))
            .collect::<String>()
    };
    let mut take = |name| {
        Some(
            settings
                .remove(settings.iter().position(|(key, _)| *key == name)?)
                .1,
        )
    };
    let hosts = take("host")
        .zip(take("port"))
        .map_or(String::new(), |(hosts, ports)| {
            hosts
                .split(',')
                .zip(ports.split(','))
                .map(|(host, port)| format!("{}:{port}", encode(host)))
                .collect::<Vec<_>>()
                .join(",")
        });
    let login = random
        .choice(["", "", "cy@", "cy:@", ":in%20url@"])
        .unwrap();
    let query: Vec<String> = settings
        .iter()
        .map(|(key, value)| format!("{key}={}", encode(value)))
        .collect();
    format!(
        "postgresql://{login}{hosts}/{}?{}",
        random.choice(["", "three"]).unwrap(),
        query.join("&")
    )
}

fn service_file(random: &mut Rng, places: &Places) -> Vec<u8> {
    let has_host = random.bool();
    let mut lines: Vec<String> = settings(random, places, has_host)
        .iter()
        .map(|(key, value)| format!("{key}={value}"))
        .collect();
    let untidy = [
        "",
        "",
        "  # a=b",
        "  sslmode=require  ",
        "sslmode=prefer",
        "sslmode require",
        "service=other",
        "[site]",
    ];
    lines.insert(
        random.usize(..=lines.len().saturating_sub(2)),
        random.choice(untidy).unwrap().to_owned(),
    );
    let (heading, end) = (
        random.choice(["[site]", " [site] # ours"]).unwrap(),
        random.choice(["\n", "\r\n"]).unwrap(),
    );
    let text = format!(
        "[other]{end}sslmode=disable{end}{heading}{end}{}{end}[last]{end}user=last",
        lines.join(end)
    );
    [b"# caf\xe9\n", text.as_bytes()].concat()
}

fn password_file(random: &mut Rng, places: &Places) -> String {
    let line = |number| {
        let (host, port) = random.choice(places).unwrap();
        let (host, port) = (
            random.choice([host, host, "*", "localhost"]).unwrap(),
            random.choice([port.to_string(), "*".into()]).unwrap(),
        );
        let (database, user) = (
            random.choice(["*", "*", "one"]).unwrap(),
            random
                .choice(["*", "*", "*", "ann", "b\\:o b", "\\*"])
                .unwrap(),
        );
        let end = random
            .choice(["\n", "\r\n", ":more\n", "\\:x\n", "\\\n", " \n"])
            .unwrap();
        format!("{host}:{port}:{database}:{user}:line{number}{end}")
    };
    (0..5).map(line).collect()
}

#[tokio::test]
#[ignore = "needs psql; tests/run installs it and runs this"]
async fn we_go_where_psql_goes_as_whom_it_goes_and_as_safely() {
    let (site, certificate) = (Site::new("").await, Arc::new(Certificate::generate()));
    let (visits, mut servers) = (Visits::default(), JoinSet::new());
    let mut listen = async |name, has_tls: bool| {
        let (listener, visits, certificate) = (
            TcpListener::bind("127.0.0.1:0").await.unwrap(),
            visits.clone(),
            certificate.clone(),
        );
        let port = listener.local_addr().unwrap().port();
        servers.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                serve(
                    client,
                    name,
                    has_tls.then_some(&*certificate),
                    visits.clone(),
                )
                .await;
            }
        });
        port
    };
    let (plain, secure) = (listen("plain", false).await, listen("secure", true).await);
    let (socket, noted) = (
        UnixListener::bind(site.path(&format!(".s.PGSQL.{plain}"))).unwrap(),
        visits.clone(),
    );
    servers.spawn(async move {
        while let Ok((client, _)) = socket.accept().await {
            serve(client, "socket", None, noted.clone()).await;
        }
    });
    // Bound, so that it is nobody else's, and not listening.
    let down = TcpSocket::new_v4().unwrap();
    down.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let folder = site
        .path("x")
        .parent()
        .unwrap()
        .to_str()
        .unwrap()
        .to_owned();
    let places = [
        ("127.0.0.1".into(), plain),
        ("localhost".into(), secure),
        (folder, plain),
        ("127.0.0.1".into(), down.local_addr().unwrap().port()),
    ];
    site.write(".postgresql/root.crt", &certificate.pem);

    let number = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let (first, cases, mut arrivals) = (number("PROPERTY_SEED", 0), number("PSQL_CASES", 200), 0);
    for seed in first..first + cases {
        let random = &mut Rng::with_seed(seed);
        site.write(".pg_service.conf", service_file(random, &places));
        for name in [".pgpass", "other.pass"] {
            site.write(name, password_file(random, &places));
            let mode = if random.u8(..8) == 0 { 0o644 } else { 0o600 };
            std::fs::set_permissions(site.path(name), PermissionsExt::from_mode(mode)).unwrap();
        }
        let variable = |(key, value): (&str, _)| {
            (
                format!(
                    "PG{}",
                    key.replace("dbname", "database")
                        .replace('_', "")
                        .to_uppercase()
                ),
                value,
            )
        };
        let mut variables: Vec<_> = settings(random, &places, true)
            .into_iter()
            .map(variable)
            .collect();
        let more = [
            ("PGREQUIRESSL", "1"),
            ("PGREQUIRESSL", "0"),
            ("PGSERVICE", "site"),
            ("PGSERVICEFILE", "nowhere"),
        ];
        variables.extend(
            more.into_iter()
                .filter(|_| random.u8(..5) == 0)
                .map(|(name, value)| (name.into(), value.into())),
        );
        let has_host = random.bool();
        let mut own = settings(random, &places, has_host);
        own.extend((random.u8(..3) == 0).then(|| ("service", "site".to_owned())));
        let text = connection_string(random, own);

        let (mut psql, mut ours) = (Command::new("psql"), site.command("migrate"));
        psql.args(["-wX", "-c", "", &text])
            .current_dir(&places[2].0)
            .env_clear()
            .env("HOME", &places[2].0)
            .env("PATH", env!("PATH"));
        ours.env("DATABASE_URL", &text);
        let mut first_visits = Vec::new();
        for command in [&mut psql, &mut ours] {
            let ran = Process::spawn(command.envs(variables.clone()))
                .ended()
                .await;
            first_visits.push((
                std::mem::take(&mut *visits.lock()).into_iter().next(),
                ran.stderr,
            ));
        }
        assert_eq!(
            first_visits[1].0, first_visits[0].0,
            "seed {seed}: {text} with {variables:?}: {first_visits:#?}"
        );
        arrivals += u64::from(first_visits[0].0.is_some());
    }
    assert!(arrivals > cases / 3, "{arrivals}");
}
