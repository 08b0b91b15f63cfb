//! A message by SMTP. Beyond this host it never travels without TLS.

use super::formats::Message;
use super::refusal::Refusal;
use crate::config::{Mailbox, is_loopback, read_text};
use crate::text::one_line;
use base64::prelude::{BASE64_STANDARD, Engine};
use lettre::address::Envelope;
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use openssl::x509::X509;
use percent_encoding::percent_decode_str;
use std::path::Path;
use url::Url;

pub async fn send(
    url: &Url,
    from: &Mailbox,
    to: &[Mailbox],
    message: Message<'_>,
    ca_file: Option<&Path>,
) -> Result<(), Refusal> {
    let envelope = Envelope::new(
        Some(from.address.clone()),
        to.iter().map(|to| to.address.clone()).collect(),
    );
    let envelope = envelope.map_err(|error| Refusal::Lasting(error.to_string()))?;
    match server(url, ca_file)?
        .send_raw(&envelope, compose(from, to, message).as_bytes())
        .await
    {
        Ok(_) => Ok(()),
        // The server's own words could repeat the login.
        Err(error) => Err(match error.status() {
            Some(code) if error.is_transient() => {
                Refusal::passing(format!("the mail server answered {code}"))
            }
            Some(code) if ["530", "534", "535"].contains(&&*code.to_string()) => Refusal::Lasting(
                format!("the mail server answered {code}, and wants another user or password"),
            ),
            Some(code) => Refusal::Lasting(format!(
                "the mail server refused the login or an address with {code}"
            )),
            None if error.is_response() => Refusal::passing("the mail server's reply was not SMTP"),
            None if error.is_client() || error.to_string().contains("certificate") => {
                Refusal::Lasting(format!(
                    "the mail server cannot be used: {}",
                    one_line(&error.to_string(), 200)
                ))
            }
            None => Refusal::passing(format!(
                "the mail server was not reached: {}",
                one_line(&error.to_string(), 200)
            )),
        }),
    }
}

/// No header has outside text.
fn compose(from: &Mailbox, to: &[Mailbox], message: Message<'_>) -> String {
    let written = |Mailbox { name, address }: &Mailbox| match name.is_empty() {
        true => address.to_string(),
        false => format!("=?utf-8?b?{}?= <{address}>", BASE64_STANDARD.encode(name)),
    };
    let headers = [
        format!("From: {}", written(from)),
        format!(
            "To: {}",
            to.iter().map(written).collect::<Vec<_>>().join(",\r\n ")
        ),
        format!("Subject: pagemirror: {}", message.title()),
        format!("Date: {}", message.draft.composed_at.to_rfc2822()),
        format!(
            "Message-ID: <{}@{}>",
            message.draft.id,
            from.address.domain()
        ),
        "Auto-Submitted: auto-generated".to_owned(),
        "MIME-Version: 1.0".to_owned(),
        "Content-Type: text/plain; charset=utf-8".to_owned(),
        "Content-Transfer-Encoding: quoted-printable".to_owned(),
    ];
    let body = quoted_printable::encode_to_str(message.plain_text().replace('\n', "\r\n"));
    format!("{}\r\n\r\n{body}", headers.join("\r\n"))
}

fn server(
    url: &Url,
    ca_file: Option<&Path>,
) -> Result<AsyncSmtpTransport<Tokio1Executor>, Refusal> {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let parameters = tls_parameters(host, ca_file).map_err(Refusal::Lasting)?;
    let (tls, port) = encryption(url, parameters);
    let server = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(host)
        .port(url.port().unwrap_or(port))
        .tls(tls);
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    Ok(match url.password() {
        Some(password) => server
            .credentials(Credentials::new(decoded(url.username()), decoded(password)))
            .build(),
        None => server.build(),
    })
}

/// With its usual port.
fn encryption(url: &Url, parameters: TlsParameters) -> (Tls, u16) {
    match (url.scheme(), url.query()) {
        ("smtps", _) => (Tls::Wrapper(parameters), 465),
        (_, Some("tls=none")) if is_loopback(url) => (Tls::None, 25),
        (_, None) if is_loopback(url) => (Tls::Opportunistic(parameters), 25),
        _ => (Tls::Required(parameters), 587),
    }
}

fn tls_parameters(host: &str, ca_file: Option<&Path>) -> Result<TlsParameters, String> {
    let pem = ca_file.map(read_text).transpose()?.unwrap_or_default();
    let roots = X509::stack_from_pem(pem.as_bytes())
        .unwrap_or_default()
        .into_iter();
    let roots = roots.filter_map(|root| Certificate::from_der(root.to_der().ok()?).ok());
    let builder = roots.fold(TlsParameters::builder(host.to_owned()), |builder, root| {
        builder.add_root_certificate(root)
    });
    builder
        .build()
        .map_err(|error| format!("TLS cannot be set up: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_server_on_this_host_may_do_without_tls() {
        let tls = |url: &str| {
            encryption(
                &url.parse().unwrap(),
                TlsParameters::new("a".to_owned()).unwrap(),
            )
            .0
        };
        for url in [
            "smtp://mail.invalid",
            "smtp://mail.invalid?tls=none",
            "smtp://10.0.0.1:25",
            "smtp://localhost?tls=required",
        ] {
            assert!(matches!(tls(url), Tls::Required(_)), "{url}");
        }
        for url in ["smtp://localhost", "smtp://127.0.0.1:2525", "smtp://[::1]"] {
            assert!(matches!(tls(url), Tls::Opportunistic(_)), "{url}");
        }
    }
}
