//! What psql connects with, pagemirror connects with, and as safely.

use crate::support::*;
use openssl::asn1::Asn1Time;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::ssl::{Ssl, SslAcceptor, SslMethod};
use openssl::x509::{X509, X509Name};
use std::pin::Pin;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::task::AbortOnDropHandle;

async fn migrate(site: &Site, url: &str) -> Ran {
    site.run_with("migrate", "DATABASE_URL", url).await
}

/// Serves each connection on a free port.
async fn listen<F>(serve: impl Fn(TcpStream) -> F + Send + 'static) -> (u16, AbortOnDropHandle<()>)
where
    F: Future<Output = Option<()>> + Send + 'static,
{
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    let accept = async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(serve(client));
        }
    };
    (port, AbortOnDropHandle::new(tokio::spawn(accept)))
}

#[tokio::test]
async fn a_named_ca_is_checked_and_is_the_only_one_trusted() {
    let (site, own, other) = (
        Site::new("").await,
        Certificate::generate(),
        Certificate::generate(),
    );
    let link = Link::postgres_tls(site.db.peer(), &own).await;
    site.write("own.pem", &own.pem);
    site.write("other.pem", &other.pem);
    site.write("bundle.pem", format!("{}{}", other.pem, own.pem));
    let url = site.db.url_at(link.port);
    for (query, is_system_trusted, code) in [
        ("sslmode=require", false, 0),
        ("sslmode=require&sslrootcert=other.pem", false, 1),
        ("sslmode=verify-full&sslrootcert=other.pem", true, 1),
        ("sslmode=verify-full&sslrootcert=~/bundle.pem", false, 0),
        ("sslmode=verify-full", false, 1),
        ("sslrootcert=system", true, 0),
        ("sslrootcert=system", false, 1),
        ("sslmode=require&channel_binding=require", false, 1),
        ("sslmode=require&channel_binding=require", true, 0),
        (
            "sslmode=verify-ca&sslrootcert=own.pem&host=127.0.0.1",
            false,
            0,
        ),
        (
            "sslmode=verify-full&sslrootcert=own.pem&host=127.0.0.1",
            false,
            1,
        ),
        (
            "sslmode=verify-full&sslrootcert=own.pem&hostaddr=127.0.0.1",
            false,
            0,
        ),
    ] {
        let mut command = site.command("migrate");
        command.env("DATABASE_URL", format!("{url}?{query}"));
        command.env(
            "SSL_CERT_FILE",
            if is_system_trusted {
                "own.pem"
            } else {
                "other.pem"
            },
        );
        let ran = Process::spawn(&mut command).ended().await;
        assert_eq!(ran.code, Some(code), "{query}: {}", ran.text());
        assert_eq!(
            ran.text().contains("is not trusted"),
            code == 1,
            "{query}: {}",
            ran.text()
        );
        assert_eq!(
            ran.text().contains("channel binding is not done"),
            query.contains("binding")
        );
    }
    site.write(".postgresql/root.crt", &other.pem);
    migrate(&site, &format!("{url}?sslmode=require"))
        .await
        .exited(1)
        .says("is not trusted");
}

#[tokio::test]
async fn no_way_of_asking_for_tls_ends_in_plain_text() {
    let site = Site::new("").await;
    let (link, url) = site.db.link().await;
    let port = link.port;
    let (plain, _server) = listen(move |mut client| async move {
        let mut first = [0; 8];
        client.peek(&mut first).await.ok()?;
        if first[3] == 8 {
            client.read_exact(&mut first).await.ok()?;
            client.write_all(b"N").await.ok()?;
        }
        tokio::io::copy_bidirectional(
            &mut client,
            &mut TcpStream::connect(("127.0.0.1", port)).await.ok()?,
        )
        .await
        .ok()
        .map(drop)
    })
    .await;
    for query in [
        "channel_binding=require",
        "ssl=true",
        "ssl_mode=require",
        "sslmode=require",
        "requiressl=1",
    ] {
        migrate(&site, &format!("{}?{query}", site.db.url_at(plain)))
            .await
            .exited(1)
            .says("does not offer TLS");
    }
    for query in [
        "sslaccept=strict",
        "gssencmode=require",
        "sslmode=required",
        "sslrootcert=nowhere.pem",
        "ssl=require",
    ] {
        migrate(&site, &format!("{url}?{query}"))
            .await
            .exited(2)
            .says(query.split('=').next().unwrap());
    }
    assert_eq!(
        site.db.count("pg_namespace WHERE nspname = 'mirror'").await,
        0
    );
    migrate(
        &site,
        &format!(
            "{}?pgbouncer=true&connect_timeout=10",
            site.db.url_at(plain)
        ),
    )
    .await
    .exited(0)
    .says("pgbouncer is no");
}

#[tokio::test]
async fn a_certificate_of_version_one_works_and_can_be_verified() {
    let key = PKey::from_rsa(openssl::rsa::Rsa::generate(2048).unwrap()).unwrap();
    let (mut name, mut certificate) = (X509Name::builder().unwrap(), X509::builder().unwrap());
    name.append_entry_by_text("CN", "localhost").unwrap();
    let name = name.build();
    certificate
        .set_subject_name(&name)
        .and(certificate.set_issuer_name(&name))
        .and(certificate.set_pubkey(&key))
        .unwrap();
    certificate
        .set_not_before(&Asn1Time::from_unix(0).unwrap())
        .unwrap();
    certificate
        .set_not_after(&Asn1Time::days_from_now(1).unwrap())
        .unwrap();
    certificate.sign(&key, MessageDigest::sha256()).unwrap();
    let (certificate, mut acceptor) = (
        certificate.build(),
        SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap(),
    );
    assert_eq!(certificate.version(), 0);
    acceptor
        .set_certificate(&certificate)
        .and(acceptor.set_private_key(&key))
        .unwrap();

    let (site, acceptor) = (Site::new("").await, acceptor.build());
    let (link, _) = site.db.link().await;
    let behind = link.port;
    let (port, _server) = listen(move |mut client| {
        let session = Ssl::new(acceptor.context()).unwrap();
        async move {
            client
                .read_exact(&mut [0; 8])
                .await
                .and(client.write_all(b"S").await)
                .ok()?;
            let mut client = tokio_openssl::SslStream::new(session, client).ok()?;
            Pin::new(&mut client).accept().await.ok()?;
            let mut server = TcpStream::connect(("127.0.0.1", behind)).await.ok()?;
            tokio::io::copy_bidirectional(&mut client, &mut server)
                .await
                .ok()
                .map(drop)
        }
    })
    .await;
    site.write("server.crt", certificate.to_pem().unwrap());
    for query in ["", "sslmode=verify-full&sslrootcert=server.crt"] {
        migrate(&site, &format!("{}?{query}", site.db.url_at(port)))
            .await
            .exited(0);
    }
}

#[tokio::test]
async fn of_several_hosts_the_primary_is_found_and_a_reader_takes_a_standby() {
    let apple = Apple::new(SMALL, "").await;
    let servers =
        ["standby", "primary"].map(|name| PrivatePostgres::start(&apple.path(name)).unwrap());
    let mut links = Vec::new();
    for server in &servers {
        links.push(
            Link::plain(Peer::Unix(
                server
                    .connect_options()
                    .get_socket()
                    .unwrap()
                    .join(".s.PGSQL.5432"),
            ))
            .await,
        );
    }
    let url = |hosts: &str| format!("postgres://pagemirror@{hosts}/postgres");
    let [standby, primary] = [0, 1].map(|index| format!("localhost:{}", links[index].port));
    apple
        .run_with("sync", "DATABASE_URL", &url(&standby))
        .await
        .exited(0);
    let pool = sqlx::PgPool::connect_lazy(&servers[0].url()).unwrap();
    rows(
        &pool,
        "ALTER DATABASE postgres SET default_transaction_read_only = on",
    )
    .await
    .unwrap();

    let closed = TcpListener::bind("127.0.0.1:0")
        .await
        .unwrap()
        .local_addr()
        .unwrap();
    let all = url(&format!("{closed},{standby},{primary}")) + "?target_session_attrs=read-write";
    apple
        .run_with("sync", "DATABASE_URL", &all)
        .await
        .exited(0)
        .says("full");
    for command in ["sync", "check"] {
        apple
            .run_with(command, "DATABASE_URL", &url(&standby))
            .await
            .exited(1)
            .says("read-only");
    }
    for command in ["status", "export assets"] {
        apple
            .run_with(command, "DATABASE_URL", &url(&standby))
            .await
            .exited(0)
            .says("hq");
    }
}

#[tokio::test]
async fn pairs_a_service_and_the_variables_all_connect() {
    let site = Site::new("").await;
    let (link, _) = site.db.link().await;
    let (user, name) = (
        site.db.pool.connect_options().get_username().to_owned(),
        site.db.name(),
    );
    let pairs = format!(
        "host=localhost port={} user={user} password={} dbname={name}",
        link.port,
        site.db.password()
    );
    site.write(
        ".pg_service.conf",
        format!("[other]\nport=1\n[mirror]\n{}", pairs.replace(' ', "\n")),
    );
    for url in [
        pairs.as_str(),
        "service=mirror",
        "postgresql:///?service=mirror",
    ] {
        migrate(&site, url).await.exited(0);
    }
    let mut command = site.command("migrate");
    Process::spawn(
        command
            .env("DATABASE_URL", "postgres://")
            .env("PGSERVICE", "mirror"),
    )
    .ended()
    .await
    .exited(0);
    migrate(&site, &format!("{pairs} require_auth=gss"))
        .await
        .exited(1)
        .says("require_auth");
}

#[tokio::test]
async fn a_password_comes_from_the_password_file_and_an_error_in_another_encoding_is_read() {
    let (port, _server) = listen(|mut client| async move {
        let skip = async |client: &mut TcpStream| {
            let mut body = vec![0; client.read_u32().await.ok()? as usize - 4];
            client.read_exact(&mut body).await.ok().map(|_| body)
        };
        skip(&mut client).await?;
        client
            .write_all(b"R\0\0\0\x08\0\0\0\x03")
            .await
            .and(client.read_u8().await)
            .ok()?;
        let password = skip(&mut client).await?;
        let fields = [
            &b"SSCHWERWIEGEND\0VFATAL\0C28P01\0MPasswort f\xfcr Benutzer: "[..],
            &password,
            b"\0",
        ]
        .concat();
        client
            .write_all(&[&b"E"[..], &(fields.len() as u32 + 4).to_be_bytes(), &fields].concat())
            .await
            .ok()
    })
    .await;
    let site = Site::new("").await;
    site.write(
        ".pgpass",
        format!("localhost:1:*:*:wrong\nlocalhost:{port}:*:me:a\\:b\n"),
    );
    let url = format!("postgres://me@localhost:{port}/db?sslmode=disable");
    migrate(&site, &url).await.exited(1).says("chmod 600");
    std::fs::set_permissions(
        site.path(".pgpass"),
        std::os::unix::fs::PermissionsExt::from_mode(0o600),
    )
    .unwrap();
    migrate(&site, &url)
        .await
        .exited(1)
        .says("r Benutzer: a:b")
        .says("Check the user and password");
}

#[tokio::test]
async fn each_way_to_ask_for_a_password_works_against_real_postgres() {
    let site = Site::new("").await;
    let server = PrivatePostgres::start(&site.path("own")).unwrap();
    let pool = sqlx::PgPool::connect_lazy(&server.url()).unwrap();
    let link = Link::plain(Peer::Unix(
        server
            .connect_options()
            .get_socket()
            .unwrap()
            .join(".s.PGSQL.5432"),
    ))
    .await;
    let roles =
        "CREATE ROLE scram LOGIN SUPERUSER PASSWORD 'pä ss'; CREATE ROLE clear LOGIN SUPERUSER PASSWORD 'pä ss';
                 SET password_encryption = md5; CREATE ROLE md5 LOGIN SUPERUSER PASSWORD 'pä ss'";
    rows(&pool, roles).await.unwrap();
    let rules = "local all scram scram-sha-256\nlocal all md5 md5\nlocal all clear password\nlocal all all trust\n";
    std::fs::write(site.path("own/postgres/server/data/pg_hba.conf"), rules).unwrap();
    rows(&pool, "SELECT pg_reload_conf()").await.unwrap();
    for user in ["scram", "md5", "clear"] {
        let url = |password| {
            format!(
                "postgres://{user}:{password}@localhost:{}/postgres",
                link.port
            )
        };
        until(async || {
            migrate(&site, &url("wrong"))
                .await
                .text()
                .contains("password authentication failed")
        })
        .await;
        migrate(&site, &url("p%C3%A4%20ss")).await.exited(0);
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn another_process_cannot_log_in_through_the_relay() {
    let apple = Apple::new(SMALL, "").await;
    let (_link, url) = apple.db.link().await;
    let daemon = Daemon::spawn(apple.command("run").env("DATABASE_URL", url)).await;
    daemon.ready().await;
    let files = std::fs::read_dir(format!("/proc/{}/fd", daemon.process.pid)).unwrap();
    let own: Vec<_> = files
        .filter_map(|file| std::fs::read_link(file.ok()?.path()).ok())
        .collect();
    let sockets = std::fs::read_to_string("/proc/net/unix").unwrap();
    let relay = sockets.lines().find_map(|line| {
        let (before, name) = line.split_once(" @pagemirror-")?;
        own.contains(&format!("socket:[{}]", before.rsplit(' ').next()?).into())
            .then(|| name.split('/').next())?
    });
    let options = (*apple.db.pool.connect_options())
        .clone()
        .socket(format!("\0pagemirror-{}", relay.unwrap()))
        .port(5432);
    let refused =
        sqlx::ConnectOptions::connect(&options.ssl_mode(sqlx::postgres::PgSslMode::Disable))
            .await
            .unwrap_err();
    assert!(
        refused
            .to_string()
            .contains("only for the process that opened it"),
        "{refused}"
    );
}
