//! A relay on loopback, which can be cut and can stand in for a server's TLS.

use std::path::PathBuf;
use std::sync::Arc;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream, UnixStream};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_util::task::AbortOnDropHandle;

#[derive(Clone)]
pub enum Peer {
    Tcp(String),
    Unix(PathBuf),
}

/// For `localhost`, signed by itself.
pub struct Certificate {
    pub pem: String,
    pub key_pem: String,
    pub acceptor: TlsAcceptor,
}

#[derive(Clone)]
enum Front {
    Plain,
    Https(TlsAcceptor),
    /// Postgres asks for TLS in a message of its own before the handshake.
    Postgres(TlsAcceptor),
}

pub struct Link {
    pub port: u16,
    is_cut: watch::Sender<bool>,
    silences: watch::Sender<()>,
    _task: AbortOnDropHandle<()>,
}

impl Certificate {
    pub fn generate() -> Self {
        let (mut params, signer) = (
            rcgen::CertificateParams::new(["localhost".to_owned()]).unwrap(),
            rcgen::KeyPair::generate().unwrap(),
        );
        // A bundle is searched by name.
        params
            .distinguished_name
            .push(rcgen::DnType::CommonName, fastrand::u64(..).to_string());
        let (made, key) = (
            params.self_signed(&signer).unwrap(),
            PrivateKeyDer::try_from(signer.serialize_der()).unwrap(),
        );
        #[expect(
            deprecated,
            reason = "a test's server needs no post-quantum keys, and ring builds quickly"
        )]
        let provider = Arc::new(tokio_rustls::rustls::crypto::ring::default_provider());
        let builder = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap();
        let config = builder
            .with_no_client_auth()
            .with_single_cert(vec![made.der().clone()], key)
            .unwrap();
        Self {
            pem: made.pem(),
            key_pem: signer.serialize_pem(),
            acceptor: Arc::new(config).into(),
        }
    }
}

impl Link {
    pub async fn plain(peer: Peer) -> Self {
        Self::start(peer, Front::Plain).await
    }

    pub async fn https(peer: Peer, certificate: &Certificate) -> Self {
        Self::start(peer, Front::Https(certificate.acceptor.clone())).await
    }

    pub async fn postgres_tls(peer: Peer, certificate: &Certificate) -> Self {
        Self::start(peer, Front::Postgres(certificate.acceptor.clone())).await
    }

    /// While cut, every connection is closed.
    pub fn set_cut(&self, is_cut: bool) {
        self.is_cut.send_replace(is_cut);
    }

    /// The open connections carry nothing more, and neither end is told. New ones work.
    pub fn silence(&self) {
        self.silences.send_replace(());
    }

    async fn start(peer: Peer, front: Front) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let (is_cut, cuts) = watch::channel(false);
        let silences = watch::Sender::new(());
        let silencer = silences.clone();
        let task = tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let (mut cuts, served) = (cuts.clone(), serve(client, front.clone(), peer.clone()));
                let (mut silenced, mut served) = (silencer.subscribe(), Box::pin(served));
                tokio::spawn(async move {
                    tokio::select! {
                        biased;
                        _ = cuts.wait_for(|is_cut| *is_cut) => return,
                        _ = silenced.changed() => {}
                        _ = &mut served => return,
                    }
                    cuts.wait_for(|is_cut| *is_cut).await.ok();
                });
            }
        });
        Self {
            port,
            is_cut,
            silences,
            _task: AbortOnDropHandle::new(task),
        }
    }
}

async fn serve(mut client: TcpStream, front: Front, peer: Peer) -> std::io::Result<(u64, u64)> {
    client.set_nodelay(true)?;
    match front {
        Front::Plain => relay(client, peer).await,
        Front::Https(acceptor) => relay(acceptor.accept(client).await?, peer).await,
        Front::Postgres(acceptor) => {
            client.read_exact(&mut [0; 8]).await?;
            client.write_all(b"S").await?;
            relay(acceptor.accept(client).await?, peer).await
        }
    }
}

async fn relay(
    mut client: impl AsyncRead + AsyncWrite + Unpin,
    peer: Peer,
) -> std::io::Result<(u64, u64)> {
    match peer {
        Peer::Tcp(address) => {
            copy_bidirectional(&mut client, &mut TcpStream::connect(address).await?).await
        }
        Peer::Unix(path) => {
            copy_bidirectional(&mut client, &mut UnixStream::connect(path).await?).await
        }
    }
}
