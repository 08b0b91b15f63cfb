//! Answers a server's request for a password.
//!
//! The relay logs in on behalf of sqlx, because each host can have its own password.

use super::message::{CANNOT_CONNECT, CONFIG_ERROR, INVALID_PASSWORD, PASSWORD, ProtocolMessage};
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{ChannelBinding, SCRAM_SHA_256, ScramSha256};
use std::io;
use tokio::io::{AsyncRead, AsyncWrite};

// The numbers with which an authentication message names its method or step.
const ACCEPTED: u32 = 0;
pub const CLEARTEXT: u32 = 3;
const MD5: u32 = 5;
const SASL: u32 = 10;
const SASL_CONTINUE: u32 = 11;
const SASL_FINAL: u32 = 12;

/// Answers `request`, which is the server's first message. Returns the message with which the
/// server accepts the login, or else an error to send to the client.
pub async fn log_in(
    server: &mut (impl AsyncRead + AsyncWrite + Unpin),
    request: ProtocolMessage,
    user: &str,
    password: &str,
) -> Result<ProtocolMessage, ProtocolMessage> {
    match request.auth_method() {
        Some(ACCEPTED) => Ok(request),
        Some(CLEARTEXT | MD5 | SASL) if password.is_empty() => Err(ProtocolMessage::error(
            INVALID_PASSWORD,
            "the server asks for a password, and none is given for this host",
        )),
        Some(CLEARTEXT) => exchange(server, &[password.as_bytes(), b"\0"], ACCEPTED).await,
        Some(MD5) => {
            let salt = request.body.last_chunk().copied().unwrap_or_default();
            let hash = md5_hash(user.as_bytes(), password.as_bytes(), salt);
            exchange(server, &[hash.as_bytes(), b"\0"], ACCEPTED).await
        }
        Some(SASL) => log_in_with_scram(server, password).await,
        _ => Err(ProtocolMessage::error(
            CONFIG_ERROR,
            "the server asks for an authentication method that is not supported",
        )),
    }
}

async fn log_in_with_scram(
    server: &mut (impl AsyncRead + AsyncWrite + Unpin),
    password: &str,
) -> Result<ProtocolMessage, ProtocolMessage> {
    let scram_failed = |error: io::Error| {
        let problem = format!("the server's SCRAM authentication reply is not valid: {error}");
        ProtocolMessage::error(INVALID_PASSWORD, &problem)
    };
    let mut scram = ScramSha256::new(password.as_bytes(), ChannelBinding::unsupported());

    // In each of the server's replies, the SCRAM data follows the four bytes that name the step.
    let length = (scram.message().len() as u32).to_be_bytes();
    let first = [SCRAM_SHA_256.as_bytes(), b"\0", &length, scram.message()];
    let challenge = exchange(server, &first, SASL_CONTINUE).await?;
    scram.update(&challenge.body[4..]).map_err(scram_failed)?;

    let signature = exchange(server, &[scram.message()], SASL_FINAL).await?;
    scram.finish(&signature.body[4..]).map_err(scram_failed)?;

    expect_step(server, ACCEPTED).await
}

/// Sends `parts` as one password message, and returns the reply, which must be the step `next`.
async fn exchange(
    server: &mut (impl AsyncRead + AsyncWrite + Unpin),
    parts: &[&[u8]],
    next: u32,
) -> Result<ProtocolMessage, ProtocolMessage> {
    let message = ProtocolMessage {
        kind: PASSWORD,
        body: parts.concat(),
    };
    message.write(server).await.map_err(connection_lost)?;
    expect_step(server, next).await
}

/// Reads the server's next message, which must be the authentication step `step`. The login stops
/// if a server changes its method midway, or skips proving that it knows the password.
async fn expect_step(
    server: &mut (impl AsyncRead + Unpin),
    step: u32,
) -> Result<ProtocolMessage, ProtocolMessage> {
    match ProtocolMessage::read(server)
        .await
        .map_err(connection_lost)?
    {
        message if message.auth_method() == Some(step) => Ok(message),
        message if message.is_error() => Err(message),
        _ => Err(ProtocolMessage::error(
            CONFIG_ERROR,
            "the server sent an unexpected message during authentication",
        )),
    }
}

fn connection_lost(error: io::Error) -> ProtocolMessage {
    ProtocolMessage::error(
        CANNOT_CONNECT,
        &format!("the connection ended during the login: {error}"),
    )
}
