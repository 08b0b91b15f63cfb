//! Opens a session with a mail server. TLS is required unless the server is on this host.

use super::failure::SmtpErrors;
use crate::alerts::error::DeliveryError;
use crate::config::{is_loopback, read_text};

use lettre::transport::smtp::client::{AsyncSmtpConnection, Certificate, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use openssl::x509::X509;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::time::Duration;
use tokio::net::{UdpSocket, lookup_host};
use url::Url;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
const RELAY_PORT: u16 = 25;
const SUBMISSION_PORT: u16 = 587;
/// A server on this port speaks TLS from the start, and sends no greeting until the client does so.
const IMPLICIT_TLS_PORT: u16 = 465;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Encryption {
    FromTheStart,
    StartTls,
    StartTlsIfOffered,
    None,
}

pub(super) async fn open(
    url: &Url,
    helo_name: Option<&str>,
    ca_file: Option<&Path>,
    errors: &SmtpErrors,
) -> Result<AsyncSmtpConnection, DeliveryError> {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let encryption = Encryption::of(url);
    let server = (host, url.port().unwrap_or(encryption.default_port()));
    let tls = tls_parameters(host, ca_file).map_err(DeliveryError::permanent)?;
    let own_name = match helo_name {
        Some(name) => ClientId::Domain(name.to_owned()),
        None => own_name(server).await,
    };

    let implicit_tls = (encryption == Encryption::FromTheStart).then(|| tls.clone());
    let connecting = AsyncSmtpConnection::connect_tokio1(
        server,
        Some(CONNECT_TIMEOUT),
        &own_name,
        implicit_tls,
        None,
    );
    let mut connection = errors
        .step(connecting)
        .await
        .map_err(|error| explain(error, server))?;
    match encryption {
        Encryption::StartTls => errors.step(connection.starttls(tls, &own_name)).await?,
        Encryption::StartTlsIfOffered if connection.can_starttls() => {
            errors
                .step(connection.starttls(tls, &own_name))
                .await
                .map_err(suggest_no_tls)?;
        }
        _ => {}
    }

    Ok(connection)
}

impl Encryption {
    fn of(url: &Url) -> Self {
        if url.scheme() == "smtps" {
            return Self::FromTheStart;
        }
        match url.query() {
            Some("tls=none") if is_loopback(url) => Self::None,
            _ if url.port() == Some(IMPLICIT_TLS_PORT) => Self::FromTheStart,
            None if is_loopback(url) => Self::StartTlsIfOffered,
            _ => Self::StartTls,
        }
    }

    fn default_port(self) -> u16 {
        match self {
            Self::FromTheStart => IMPLICIT_TLS_PORT,
            Self::StartTls => SUBMISSION_PORT,
            Self::StartTlsIfOffered | Self::None => RELAY_PORT,
        }
    }
}

/// Adds to a failed connection what the operator needs to correct the address.
fn explain(error: DeliveryError, (host, port): (&str, u16)) -> DeliveryError {
    // This is OpenSSL's complaint about a greeting in plain text.
    if error.problem().contains("wrong version number") {
        let problem = format!("the mail server does not start with TLS on port {port}");
        return DeliveryError::permanent(problem)
            .advise("Use smtp:// with this port, or smtps:// with port 465");
    }
    match error {
        DeliveryError::Transient { problem, .. } => {
            DeliveryError::transient(format!("{problem} (at {host}, port {port})"))
        }
        other => other,
    }
}

/// Debian's Postfix offers TLS with a self-signed certificate, which cannot be verified.
fn suggest_no_tls(error: DeliveryError) -> DeliveryError {
    error.advise("The server is on this host, so you can add `?tls=none` to its address")
}

/// Returns the name for `EHLO`. RFC 5321 allows a full domain name or an address, and some servers
/// reject a bare host name.
async fn own_name(server: (&str, u16)) -> ClientId {
    let host_name = nix::unistd::gethostname().unwrap_or_default();
    if let Some(name) = host_name.to_str().filter(|name| name.contains('.')) {
        return ClientId::Domain(name.to_owned());
    }
    match own_address(server).await {
        Some(IpAddr::V4(address)) => ClientId::Ipv4(address),
        Some(IpAddr::V6(address)) => ClientId::Ipv6(address),
        None => ClientId::Ipv4(Ipv4Addr::LOCALHOST),
    }
}

/// Returns the address from which this host reaches the server. Connecting a UDP socket chooses
/// that address, and sends nothing.
async fn own_address(server: (&str, u16)) -> Option<IpAddr> {
    let server = lookup_host(server).await.ok()?.next()?;
    let any_address: IpAddr = match server.ip() {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((any_address, 0)).await.ok()?;
    socket.connect(server).await.ok()?;
    Some(socket.local_addr().ok()?.ip())
}

fn tls_parameters(host: &str, ca_file: Option<&Path>) -> Result<TlsParameters, String> {
    let pem = ca_file.map(read_text).transpose()?.unwrap_or_default();
    let roots = X509::stack_from_pem(pem.as_bytes())
        .unwrap_or_default()
        .into_iter()
        .filter_map(|root| Certificate::from_der(root.to_der().ok()?).ok());

    let mut builder = TlsParameters::builder(host.to_owned());
    for root in roots {
        builder = builder.add_root_certificate(root);
    }
    builder
        .build()
        .map_err(|error| format!("TLS cannot be set up: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encryption(url: &str) -> Encryption {
        Encryption::of(&url.parse().unwrap())
    }

    #[test]
    fn only_a_server_on_this_host_may_do_without_tls() {
        for url in [
            "smtp://mail.invalid",
            "smtp://mail.invalid?tls=none",
            "smtp://10.0.0.1:25",
            "smtp://localhost?tls=required",
        ] {
            assert_eq!(encryption(url), Encryption::StartTls, "{url}");
        }
        for url in ["smtp://localhost", "smtp://127.0.0.1:2525", "smtp://[::1]"] {
            assert_eq!(encryption(url), Encryption::StartTlsIfOffered, "{url}");
        }
    }

    #[test]
    fn port_465_has_tls_from_the_start_whatever_the_scheme() {
        for url in [
            "smtp://mail.invalid:465",
            "smtp://localhost:465?tls=required",
            "smtps://mail.invalid",
        ] {
            assert_eq!(encryption(url), Encryption::FromTheStart, "{url}");
        }
    }
}
