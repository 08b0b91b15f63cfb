//! Answers a server's request for a password. The relay does this itself, as each host can have its own.

use super::message::{CANNOT_CONNECT, CONFIG_ERROR, Message};
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{ChannelBinding, SCRAM_SHA_256, ScramSha256};
use std::io;
use tokio::io::{AsyncRead, AsyncWrite};

const ACCEPTED: u32 = 0;
pub const CLEARTEXT: u32 = 3;
const MD5: u32 = 5;
const SASL: u32 = 10;
const SASL_CONTINUE: u32 = 11;
const SASL_FINAL: u32 = 12;

/// `request` is the server's first message. Gives its acceptance, or else an error for the client.
pub async fn log_in(
    server: &mut (impl AsyncRead + AsyncWrite + Unpin),
    request: Message,
    user: &str,
    password: &str,
) -> Result<Message, Message> {
    match request.auth_method() {
        Some(ACCEPTED) => Ok(request),
        Some(CLEARTEXT | MD5 | SASL) if password.is_empty() => Err(Message::error(
            "28P01",
            "the server asks for a password, and none is given for this host",
        )),
        Some(CLEARTEXT) => exchange(server, &[password.as_bytes(), b"\0"], ACCEPTED).await,
        Some(MD5) => {
            let salt = request.1.last_chunk().copied().unwrap_or_default();
            exchange(
                server,
                &[
                    md5_hash(user.as_bytes(), password.as_bytes(), salt).as_bytes(),
                    b"\0",
                ],
                ACCEPTED,
            )
            .await
        }
        Some(SASL) => {
            let unproved = |error: io::Error| {
                Message::error("28P01", &format!("the server failed SCRAM: {error}"))
            };
            let mut scram = ScramSha256::new(password.as_bytes(), ChannelBinding::unsupported());
            let length = (scram.message().len() as u32).to_be_bytes();
            let first = [SCRAM_SHA_256.as_bytes(), b"\0", &length, scram.message()];
            let challenge = exchange(server, &first, SASL_CONTINUE).await?;
            scram.update(&challenge.1[4..]).map_err(unproved)?;
            let proof = exchange(server, &[scram.message()], SASL_FINAL).await?;
            scram.finish(&proof.1[4..]).map_err(unproved)?;
            expect(server, ACCEPTED).await
        }
        _ => Err(Message::error(
            CONFIG_ERROR,
            "the server's way to authenticate is not supported",
        )),
    }
}

async fn exchange(
    server: &mut (impl AsyncRead + AsyncWrite + Unpin),
    parts: &[&[u8]],
    next: u32,
) -> Result<Message, Message> {
    Message(b'p', parts.concat())
        .write(server)
        .await
        .map_err(cut_off)?;
    expect(server, next).await
}

/// A server that changes its method, or skips its own proof, gets nothing more.
async fn expect(server: &mut (impl AsyncRead + Unpin), step: u32) -> Result<Message, Message> {
    match Message::read(server).await.map_err(cut_off)? {
        message if message.auth_method() == Some(step) => Ok(message),
        error @ Message(b'E', _) => Err(error),
        _ => Err(Message::error(
            CONFIG_ERROR,
            "the server did not keep to its way to authenticate",
        )),
    }
}

fn cut_off(error: io::Error) -> Message {
    Message::error(
        CANNOT_CONNECT,
        &format!("the connection ended during the login: {error}"),
    )
}
